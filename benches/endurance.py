#!/usr/bin/env python3
"""Check that memory stays flat, and comes back: endurance.py SPARFLOW SCRATCH_DIR [watch|serve|sleep|store|return...].

50,000 triples are live while 4,000,000 with new terms come and go, under a query that computes more.
It needs Linux. Exits 1 where an answer is wrong or a figure misses its bar.
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from serving import Server, report, serving

LIVE, BATCH, EARLY, INSERTIONS = 50_000, 2_000, 1_000_000, 4_000_000
SLEEPERS = 1000
QUERY = """SELECT ?last (COUNT(*) AS ?n)
    { { SELECT DISTINCT ?s (UCASE(?o) AS ?upper) { ?s <urn:says> ?o } } BIND(SUBSTR(?upper, STRLEN(?upper)) AS ?last) }
    GROUP BY ?last"""


def rows(code: str, first: int, count: int) -> str:
    """Rows of a patch, for `count` numbered triples. Their terms are scattered over the store's keys, and all of one length."""
    numbers = (f"{at * 7919 % 10**7:07}" for at in range(first, first + count))
    return "".join(f'{code} <urn:item:{number}> <urn:says> "reading number {number}" .\n' for number in numbers)


def peak_megabytes(process: int) -> float:
    lines = Path(f"/proc/{process}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1e3


def churn(name: str, commit: Callable[[str], int], sizes: dict[str, Callable[[], float]]) -> bool:
    """Keeps about LIVE triples live while others come and go. `commit` applies a patch, and sums the query's counts."""
    latencies, early, peaks = [], {}, dict.fromkeys(sizes, 0.0)
    deleted = 0
    for first in range(0, INSERTIONS, BATCH):
        # The deletions lag by up to six triples, so that each transaction changes the answer.
        oldest = max(first + BATCH - LIVE - first // BATCH % 7, 0)
        patch = f"TX .\n{rows('A', first, BATCH)}{rows('D', deleted, oldest - deleted)}TC .\n"
        start, deleted = time.perf_counter(), oldest
        if commit(patch) != first + BATCH - deleted:
            sys.exit(f"{name}: the answer is wrong after {first + BATCH} insertions")
        latencies.append((time.perf_counter() - start) * 1e3)
        peaks = {what: max(peaks[what], size()) for what, size in sizes.items()}
        if first + BATCH == EARLY:
            early = peaks
    met = [
        report(f"{name}: {what}, over {early[what]:.0f} MB at first", peak / early[what], "times", at_most=1.25)
        for what, peak in peaks.items()
    ]
    before, after = statistics.median(latencies[: EARLY // BATCH]), statistics.median(latencies[-EARLY // BATCH :])
    report(f"{name}: p99 of a transaction", statistics.quantiles(latencies, n=100)[-1], "ms")
    return report(f"{name}: its p50, over {before:.1f} ms at first", after / before, "times", at_most=1.25) and all(met)


def watch(sparflow: str, _: Path) -> bool:
    command = [sparflow, "watch", "-e", QUERY, "--workers", "2"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        total = 0

        def commit(patch: str) -> int:
            nonlocal total
            assert process.stdin and process.stdout
            print(patch, end="", file=process.stdin, flush=True)
            while "binding" in (event := json.loads(process.stdout.readline())):
                total += event["diff"] * int(event["binding"]["n"]["value"])
            return total

        commit("")
        return churn("watch", commit, {"peak memory": lambda: peak_megabytes(process.pid)})


def through(server: Server) -> Callable[[str], int]:
    def commit(patch: str) -> int:
        server.send("PATCH", "/store", patch)
        return sum(int(row["n"]["value"]) for row in json.loads(server.send("GET", "/views/counts"))["results"]["bindings"])

    server.define("counts", QUERY)
    return commit


def serve(sparflow: str, _: Path) -> bool:
    with serving(sparflow, "serve", "--workers", "2") as server:
        return churn("serve", through(server), {"peak memory": lambda: peak_megabytes(server.process)})


def sleep(sparflow: str, _: Path) -> bool:
    """Churns beside 1,000 views that read the same predicate, and then checks that each still wakes."""
    shapes = [
        "SELECT ?o {{ <urn:quiet:{}> <urn:says> ?o }}",
        "SELECT ?o {{ <urn:quiet:{}> <urn:says>+ ?o }}",
        "SELECT (MAX(?o) AS ?last) {{ <urn:quiet:{}> <urn:is>?/<urn:says> ?o }} HAVING (COUNT(*) > 0)",
    ]
    with serving(sparflow, "serve", "--workers", "2") as server:
        for number in range(SLEEPERS):
            server.define(f"quiet{number}", shapes[number % len(shapes)].format(number))
        met = churn("1,000 sleepers", through(server), {"peak memory": lambda: peak_megabytes(server.process)})
        if (asleep := server.metric("sleeping_queries")) != SLEEPERS:
            sys.exit(f"sleep: {asleep} views are asleep")
        server.send("PATCH", "/store", "".join(f'A <urn:quiet:{number}> <urn:says> "hello" .\n' for number in range(SLEEPERS)))
        if any(server.count(f"/views/quiet{number}") != 1 for number in range(SLEEPERS)):
            sys.exit("sleep: a view has missed its change")
        return met


def store(sparflow: str, folder: Path) -> bool:
    with serving(sparflow, "serve", "--workers", "2", "--store", folder) as server:
        sizes = {
            "peak memory": lambda: peak_megabytes(server.process),
            "peak file size": lambda: (folder / "data.redb").stat().st_size / 1e6,
        }
        return churn("--store", through(server), sizes)


def comes_back(sparflow: str, _: Path) -> bool:
    with serving(sparflow, "serve", "--workers", "2") as server:

        def at_rest(seconds: float) -> float:
            time.sleep(seconds)
            return server.megabytes()

        commit = through(server)
        totals = [commit(rows("A", 0, 1000))]
        before = at_rest(2)
        totals.append(commit(rows("A", 1000, EARLY)))
        full = at_rest(2)
        totals.append(commit(rows("D", 1000, EARLY)))
        if totals != [1000, 1000 + EARLY, 1000]:
            sys.exit(f"return: the answers {totals} are wrong")
        emptied = at_rest(8)
        met = report(
            f"after a deletion, of the {full - before:.0f} MB gained", (emptied - before) / (full - before), "stay", at_most=0.25
        )
        for number in range(10_000):
            server.define("passing", f'SELECT DISTINCT (CONCAT(?o, "{number}") AS ?v) {{ ?s <urn:says> ?o ; <urn:says> ?p }}')
            server.send("DELETE", "/views/passing")
        return report(f"after 10,000 views, over {emptied:.0f} MB before", at_rest(3) / emptied, "times", at_most=1.25) and met


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    parts = {"watch": watch, "serve": serve, "sleep": sleep, "store": store, "return": comes_back}
    with tempfile.TemporaryDirectory(dir=sys.argv[2]) as scratch:
        results = [parts[part](sys.argv[1], Path(scratch)) for part in sys.argv[3:] or parts]
    sys.exit(not all(results))
