"""Timing `sparflow watch` from outside, as a program that feeds it would see it."""

import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass
class Watched:
    """What one run of `watch` reported. Epoch 0 is the first answer, and epoch n follows the nth transaction."""

    latencies: list[float] = field(default_factory=list)  # each transaction's seconds
    counts: list[int] = field(default_factory=list)  # the number of rows at each epoch
    changes: list[list[dict[str, Any]]] = field(default_factory=list)  # each epoch's events, if they were kept

    @property
    def midpoint(self) -> int:
        """The epoch at which a patch that deletes triples and then restores them has deleted them all."""
        return len(self.latencies) // 2

    def answer(self, epoch: int, *variables: str) -> Counter[tuple[str, ...]]:
        """The rows at an epoch, as the text of these variables' values. The run must have kept its rows."""
        rows: Counter[tuple[str, ...]] = Counter()
        for events in self.changes[: epoch + 1]:
            for event in events:
                rows[tuple(event["binding"][name]["value"] for name in variables)] += event["diff"]
        return Counter({row: copies for row, copies in rows.items() if copies})


def time_updates(command: list[str | Path], patch: bytes, keeps_rows: bool = False) -> Watched:
    """Sends each transaction of a patch once the changes of the one before have been read."""
    process = subprocess.Popen([*command, "--updates", "-", "--format", "jsonl"], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert process.stdin and process.stdout
    lines, watched = process.stdout, Watched()

    def read_epoch(rows: int) -> None:
        events: list[dict[str, Any]] = []
        for line in lines:
            event = json.loads(line)
            if event.get("complete"):
                watched.counts.append(rows)
                watched.changes.append(events)
                return
            rows += event["diff"]
            if keeps_rows:
                events.append(event)
        sys.exit("watch ended early")

    read_epoch(0)
    for transaction in patch.split(b"TC .\n")[:-1]:
        start = time.perf_counter()
        process.stdin.write(transaction + b"TC .\n")
        process.stdin.flush()
        read_epoch(watched.counts[-1])
        watched.latencies.append(time.perf_counter() - start)
    process.stdin.close()
    if process.wait():
        sys.exit("watch failed")
    return watched


@contextmanager
def data_at_midpoint(data: Path, workload: str) -> Iterator[Path]:
    """A temporary folder like `data`, in which one workload lacks the triples that its updates delete."""
    with (data / workload / "updates.rdfp").open() as patch:
        deleted = {line.removeprefix("D ") for line in patch if line.startswith("D ")}
    with tempfile.TemporaryDirectory(dir=data) as folder:
        Path(folder, workload).mkdir()
        with (data / workload / "data.nt").open() as whole, Path(folder, workload, "data.nt").open("w") as rest:
            rest.writelines(line for line in whole if line not in deleted)
        yield Path(folder)
