#!/usr/bin/env python3
"""Run `sparflow watch` beside circuits that are written by hand on dbsp: incremental.py SPARFLOW DBSP_PEER DATA_DIR.

Both programs read the same patches and print the same events, whose rows are compared at every epoch. The peer
is the package in dbsp/. Exits 1 if the answers differ, or if sparflow is slower than the peer at its best.
"""

import json
import random
import statistics
import subprocess
import sys
import time
from pathlib import Path

from serving import report

HERE = Path(__file__).resolve().parent
PREDICATES = {"wordnet/ancestors": b"<http://example.org/hypernym>", "movies/bacon": b"<http://example.org/actor>"}
BATCH, BATCHES = 1000, 20
EPOCH_END = b'"complete":true}\n'


def run(command: list[str | Path], transactions: list[bytes]) -> tuple[list[float], list[int]]:
    """The seconds that each epoch took, with the first answer as epoch 0, and a digest of each one's changes."""
    seconds, outputs, start = [], [], time.perf_counter()
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        assert process.stdin and process.stdout
        for transaction in [b"", *transactions]:
            process.stdin.write(transaction)
            # The events are parsed only afterwards, since Python would take longer over them than either program.
            output = bytearray()
            while not output.endswith(EPOCH_END):
                output += process.stdout.read(1 << 16) or sys.exit(f"{command[0]} ended early")
            outputs.append(output)
            seconds.append(time.perf_counter() - start)
            start = time.perf_counter()
    return seconds, [digest(output) for output in outputs]


def digest(output: bytearray) -> int:
    changes = map(json.loads, output.splitlines()[:-1])
    return sum(change["diff"] * hash(tuple(term["value"] for term in change["binding"].values())) for change in changes)


def compare(sparflow: str, peer: str, data: Path, query: str) -> list[bool]:
    folder = data / query.split("/")[0]
    single = [transaction + b"TC .\n" for transaction in (folder / "updates.rdfp").read_bytes().split(b"TC .\n")[:-1]]
    edges = sorted({line for line in (folder / "data.nt").read_bytes().splitlines(True) if PREDICATES[query] in line})
    chosen = random.Random(1).sample(edges, BATCH * BATCHES)
    batches = [
        b"TX .\n" + b"".join(code + edge for edge in chosen[at : at + BATCH]) + b"TC .\n"
        for at in range(0, len(chosen), BATCH)
        for code in (b"D ", b"A ")
    ]
    watch: list[str | Path] = [sparflow, "watch", HERE / f"queries/{query}.rq", "--updates", "-", "--format", "jsonl"]
    commands: dict[str, list[str | Path]] = {
        "sparflow, 2 workers": [*watch, "--data", folder / "data.nt", "--workers", "2"],
        "dbsp, 1 worker": [peer, query, folder / "data.nt", "1"],
        "dbsp, 2 workers": [peer, query, folder / "data.nt", "2"],
    }
    medians, rates, answers = [], [], []
    for name, command in commands.items():
        seconds, digests = run(command, single + batches)
        latencies = [1e3 * each for each in seconds[1 : 1 + len(single)]]
        medians.append(statistics.median(latencies))
        rates.append(BATCH * len(batches) / sum(seconds[-len(batches) :]))
        answers.append(digests)
        print(
            f"{query:18} {name:20} first answer {seconds[0]:.2f} s  update p50 {medians[-1]:.2f} ms"
            f" p99 {statistics.quantiles(latencies, n=100)[-1]:.2f} ms  {rates[-1]:,.0f} changes a second",
            flush=True,
        )
    if any(digests != answers[0] for digests in answers):
        sys.exit(f"{query}: the answers differ")
    return [
        report("update p50, over dbsp's best", medians[0] / min(medians[1:]), "times", at_most=1),
        report("changes a second, over dbsp's best", rates[0] / max(rates[1:]), "times", at_least=1),
    ]


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    sys.exit(not all([met for query in PREDICATES for met in compare(sys.argv[1], sys.argv[2], Path(sys.argv[3]), query)]))
