#!/usr/bin/env python3
"""Time one change to a group of a million rows: aggregates.py SPARFLOW.

Each change removes or restores the least or the greatest value, which is the worst case for MIN,
MAX and LIMIT. The answer is checked before the changes, after the removals, and at the end.
Exits 1 if it is wrong, or if a median passes 5 ms.
"""

import math
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from watching import time_updates

ROWS = 1_000_000
CHANGES = 100
MEDIAN_AT_MOST = 0.005
QUERIES = {
    **{name: f"SELECT ({name}(?v) AS ?result) {{ ?s <urn:value> ?v }}" for name in ["COUNT", "SUM", "AVG", "MIN", "MAX"]},
    "LIMIT 10": "SELECT ?s ?result { ?s <urn:value> ?result } ORDER BY DESC(?result) LIMIT 10",
}


def triple(number: int, value: float) -> str:
    return f'<urn:row:{number}> <urn:value> "{value!r}"^^<http://www.w3.org/2001/XMLSchema#double> .\n'


def expected_results(values: list[float]) -> dict[str, list[float]]:
    """Each query's `?result` column, for values in ascending order. `fsum` adds exactly and rounds once, as `SUM` does."""
    total = math.fsum(values)
    return {
        "COUNT": [len(values)],
        "SUM": [total],
        "AVG": [total / len(values)],
        "MIN": values[:1],
        "MAX": values[-1:],
        "LIMIT 10": values[-10:],
    }


def main(sparflow: str) -> bool:
    rng = random.Random(1)
    rows = [(number, rng.uniform(-1e6, 1e6)) for number in range(ROWS)]
    ranked = sorted(rows, key=lambda row: row[1])
    extremes = [row for pair in zip(ranked[:CHANGES], reversed(ranked), strict=False) for row in pair]
    changes = [("D", row) for row in extremes] + [("A", row) for row in reversed(extremes)]
    patch = "".join(f"TX .\n{code} {triple(*row)}TC .\n" for code, row in changes).encode()
    values, medians = [value for _, value in ranked], []
    whole, reduced = expected_results(values), expected_results(values[CHANGES:-CHANGES])
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "data.nt")
        data.write_text("".join(triple(*row) for row in rows))
        for name, query in QUERIES.items():
            inputs: list[str | Path] = ["-e", query, "--data", data, "--workers", "2"]
            start = time.perf_counter()
            subprocess.run([sparflow, "query", *inputs], stdout=subprocess.DEVNULL, check=True)
            again = time.perf_counter() - start
            watched = time_updates([sparflow, "watch", *inputs], patch, keeps_rows=True)
            for epoch, expected in [(0, whole), (watched.midpoint, reduced), (len(changes), whole)]:
                found = sorted(float(result) for (result,) in watched.answer(epoch, "result").elements())
                if found != expected[name]:
                    sys.exit(f"{name}: {found} after {epoch} changes, and not {expected[name]}")
            median, tail = statistics.median(watched.latencies), statistics.quantiles(watched.latencies, n=100)[-1]
            print(
                f"{name:9} p50 {median * 1e3:.2f} ms  p99 {tail * 1e3:.2f} ms  {again / median:.0f}x faster than `query`",
                flush=True,
            )
            medians.append(median)
    return max(medians) <= MEDIAN_AT_MOST


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    sys.exit(not main(sys.argv[1]))
