#!/usr/bin/env python3
"""Run the workloads' Datalog here and in Nemo: datalog.py SPARFLOW DATA_DIR [--all].

`--all` adds taxonomy/types, over which Nemo takes minutes.
Both times are for loading and evaluating. Exits 1 where the answers differ, or Nemo is not twice as slow.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from peers import EX, NEMO, PROV, nemo

AT_LEAST = 2.0
SLOW = "taxonomy/types"


def compare(sparflow: str, data: Path, program: str) -> tuple[int, int, float, float]:
    """The rows and the seconds of each engine."""
    with tempfile.NamedTemporaryFile("w", suffix=".rls") as file:
        file.write(f"@prefix ex: <{EX}>. @prefix prov: <{PROV}>. @output out. " + program.replace(" t(", " triple("))
        file.flush()
        runs = []
        for _ in range(3):
            start = time.perf_counter()
            printed = subprocess.check_output(
                [sparflow, "infer", "--rules", file.name, "--data", data, "--output", "out", "--count"]
            )
            runs.append(time.perf_counter() - start)
    start = time.perf_counter()
    rows, _, end = nemo(data, program)
    return int(printed), rows, sorted(runs)[1], end - start


def main(sparflow: str, folder: str, everything: bool) -> bool:
    missed = False
    # Aggregates are not in the core of the language, so that query stops before its count.
    programs = {program.replace("#count(?x)", "?x"): query for query, program in reversed(NEMO.items())}
    programs = {program: query for program, query in programs.items() if query != SLOW or everything}
    for program, query in reversed(programs.items()):
        rows, theirs, seconds, their_seconds = compare(sparflow, Path(folder, query.split("/")[0], "data.nt").resolve(), program)
        verdict = "WRONG ANSWER" if rows != theirs else "misses" if their_seconds < AT_LEAST * seconds else ""
        print(
            f"{query:24} {rows:>9,} rows {seconds:6.2f} s  Nemo {their_seconds:6.2f} s = {their_seconds / seconds:5.1f}x", verdict
        )
        missed |= bool(verdict)
    return missed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], sys.argv[2], "--all" in sys.argv) if len(sys.argv) in (3, 4) else __doc__)
