#!/usr/bin/env python3
"""Time one change to a group of a million rows: aggregates.py SPARFLOW.

Each change removes or restores the least or the greatest value, which is the worst case for MIN,
MAX and LIMIT. Exits 1 if a median passes 5 ms.
"""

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
    "LIMIT 10": "SELECT ?s ?v { ?s <urn:value> ?v } ORDER BY DESC(?v) LIMIT 10",
}


def triple(number: int, value: float) -> str:
    return f'<urn:row:{number}> <urn:value> "{value!r}"^^<http://www.w3.org/2001/XMLSchema#double> .\n'


def main(sparflow: str) -> bool:
    rng = random.Random(1)
    rows = [(number, rng.uniform(-1e6, 1e6)) for number in range(ROWS)]
    ranked = sorted(rows, key=lambda row: row[1])
    extremes = [row for pair in zip(ranked[:CHANGES], reversed(ranked), strict=False) for row in pair]
    changes = [("D", row) for row in extremes] + [("A", row) for row in reversed(extremes)]
    patch = "".join(f"TX .\n{code} {triple(*row)}TC .\n" for code, row in changes).encode()
    medians = []
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "data.nt")
        data.write_text("".join(triple(*row) for row in rows))
        for name, query in QUERIES.items():
            inputs: list[str | Path] = ["-e", query, "--data", data, "--workers", "2"]
            start = time.perf_counter()
            subprocess.run([sparflow, "query", *inputs], stdout=subprocess.DEVNULL, check=True)
            again = time.perf_counter() - start
            latencies, _, _ = time_updates([sparflow, "watch", *inputs], patch)
            median, tail = statistics.median(latencies), statistics.quantiles(latencies, n=100)[-1]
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
