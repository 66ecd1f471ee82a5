"""Timing `sparflow watch` from outside, as a program that feeds it would see it."""

import json
import subprocess
import sys
import time
from pathlib import Path


def time_updates(command: list[str | Path], patch: bytes) -> tuple[list[float], int, int]:
    """Each transaction's seconds, and the row counts before the first and after the last."""
    process = subprocess.Popen([*command, "--updates", "-", "--format", "jsonl"], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert process.stdin and process.stdout
    lines = process.stdout

    def next_epoch() -> int:
        rows = 0
        for line in lines:
            event = json.loads(line)
            if event.get("complete"):
                return rows
            rows += event["diff"]
        sys.exit("watch ended early")

    first = last = next_epoch()
    latencies = []
    for transaction in patch.split(b"TC .\n")[:-1]:
        start = time.perf_counter()
        process.stdin.write(transaction + b"TC .\n")
        process.stdin.flush()
        last += next_epoch()
        latencies.append(time.perf_counter() - start)
    process.stdin.close()
    process.wait()
    return latencies, first, last
