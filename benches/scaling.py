#!/usr/bin/env python3
"""Measure how sparflow scales: scaling.py SPARFLOW DATA_DIR [workers|processes|triples|triangles|tenfold|filling...].

`tenfold` reads DATA_DIR/tenfold, which `make.py --scale 10` fills. It needs Linux. Exits 1 where an
answer is wrong or a figure misses its bar.
"""

import json
import os
import random
import socket
import statistics
import subprocess
import sys
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from compare import HERE, QUERIES, batch
from serving import report, serving
from watching import data_at_midpoint, time_updates

Arguments = list[str | Path]
TRIANGLES = "SELECT (COUNT(*) AS ?n) { ?a <urn:to> ?b . ?b <urn:to> ?c . ?c <urn:to> ?a }"


def inputs(query: str, data: Path, workers: int = 2) -> Arguments:
    return [HERE / "queries" / f"{query}.rq", "--data", data / query.split("/")[0] / "data.nt", "--workers", str(workers)]


def workers(sparflow: str, data: Path) -> list[bool]:
    """One worker and two take turns, so that noise falls on both."""
    met = []
    for query in QUERIES:
        runs = [[batch([sparflow, "query", *inputs(query, data, count)]) for count in (1, 2)] for _ in range(3)]
        if len({rows for run in runs for _, rows, _ in run}) > 1:
            sys.exit(f"{query}: one worker and two give different answers")
        one, two = (statistics.median(run[side][0] for run in runs) for side in (0, 1))
        met.append(report(f"{query}: two workers", one / two, "times as fast", at_least=1.6))
    return met


def processes(sparflow: str, data: Path) -> list[bool]:
    """Two workers in one process, and one in each of two. Both are clusters, so that they run the loop in the same way."""
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        (data / "hosts").write_text("".join(f"127.0.0.1:{free.getsockname()[1]}\n" for free in (first, second)))
        (data / "host").write_text(f"127.0.0.1:{first.getsockname()[1]}\n")
    seconds, rows, peak = batch([sparflow, "query", *inputs("dense/closure", data), "--cluster", data / "host"])
    worker = subprocess.Popen([sparflow, "worker", "--cluster", data / "hosts", "--process", "1"])
    shared = batch([sparflow, "query", *inputs("dense/closure", data, 1), "--cluster", data / "hosts"])
    peaks = [shared[2], os.wait4(worker.pid, 0)[2].ru_maxrss // 1024]
    if shared[1] != rows:
        sys.exit("two processes give another answer")
    report(f"two processes: time, over {seconds:.2f} s", shared[0] / seconds, "times")
    return [report(f"process {at}: memory, over {peak} MB", own / peak, "times", at_most=0.65) for at, own in enumerate(peaks)]


def triples(sparflow: str, data: Path) -> list[bool]:
    with serving(sparflow, "serve", "--workers", "2", "--data", data / "movies/data.nt") as server:
        answer = json.loads(server.send("GET", "/sparql?query=SELECT(COUNT(*)AS?n)%7B?s?p?o%7D"))
        time.sleep(3)
        each = server.megabytes() * 1e6 / int(answer["results"]["bindings"][0]["n"]["value"])
    return [report("serve, for each triple of movies", each, "bytes", at_most=150)]


def write_skewed(path: Path, size: int) -> tuple[int, str, list[int]]:
    """Writes a graph. Gives its number of edges, a patch that deletes and restores 200, and TRIANGLES' answer at each epoch."""
    rng = random.Random(1)
    pairs = {tuple(int(size / 5 * rng.random() ** 4) for _ in "ab") for _ in range(size * 105 // 100)}
    lines = {(a, b): f"<urn:n:{a}> <urn:to> <urn:n:{b}> .\n" for a, b in pairs if a != b}
    path.write_text("".join(lines.values()))
    successors, predecessors = defaultdict(set), defaultdict(set)
    for a, b in lines:
        successors[a].add(b)
        predecessors[b].add(a)
    cycles_through = {(a, b): len(successors[b] & predecessors[a]) for a, b in lines}
    total, changed = sum(cycles_through.values()), list(lines)[:200]
    patch = "".join(f"TX .\n{code} {lines[edge]}TC .\n" for edge in changed for code in "DA")
    # The query matches each cycle three times, once from each of its nodes.
    return len(lines), patch, [total, *(count for edge in changed for count in (total - 3 * cycles_through[edge], total))]


def triangles(sparflow: str, data: Path) -> list[bool]:
    """Half a million edges, and then a million. A few nodes have tens of thousands each."""
    peaks = []
    for size in (500_000, 1_000_000):
        # A child's peak starts from its parent's, so this process must stay small.
        with ProcessPoolExecutor(1) as pool:
            edges, patch, expected = pool.submit(write_skewed, data / "skewed.nt", size).result()
        options: Arguments = ["-e", TRIANGLES, "--data", data / "skewed.nt", "--workers", "2"]
        runs = [
            batch([sparflow, *command, *options], counts=False) for command in (["query"], ["watch", "--updates", os.devnull])
        ]
        peaks.append([run[2] for run in runs])
        for name, (seconds, _, peak) in zip(("query", "watch"), runs, strict=True):
            report(f"triangles of {edges:,} edges, {name}: {peak} MB", seconds, "s")
    watched = time_updates([sparflow, "watch", *options], patch.encode(), keeps_rows=True)
    if len(set(expected)) == 1:
        sys.exit("triangles: no update changes the count")
    if any(watched.answer(epoch, "n") != {(str(count),): 1} for epoch, count in enumerate(expected)):
        sys.exit("triangles: a count is wrong")
    report("triangles: an update, p50", statistics.median(watched.latencies) * 1e3, "ms")
    return [
        report("triangles: memory for twice the edges", full / half, "times", at_most=2.2)
        for half, full in zip(*peaks, strict=True)
    ]


def filling(sparflow: str, data: Path) -> list[bool]:
    """A view made before one large write, against one made after it. Both times include the write."""
    met = []
    for query in QUERIES:
        text, body = (HERE / "queries" / f"{query}.rq").read_text(), (data / query.split("/")[0] / "data.nt").read_text()
        seconds, sizes = [], set()
        for is_early in (True, False):
            with serving(sparflow, "serve", "--workers", "2") as server:
                start = time.perf_counter()
                if is_early:
                    server.define("view", text)
                server.send("POST", "/store?default", body, "application/n-triples")
                if not is_early:
                    server.define("view", text)
                while (view := json.loads(server.send("GET", "/views"))[0])["epoch"] < 1 and not view["error"]:
                    pass
                seconds.append(time.perf_counter() - start)
                if view["error"]:
                    sys.exit(f"{query}: {view['error']}")
                sizes.add(view["rows"])
        if len(sizes) > 1:
            sys.exit(f"{query}: the two views differ")
        met.append(report(f"{query}: made first, over {seconds[1]:.1f} s", seconds[0] / seconds[1], "times", at_most=3))
    return met


def checked_update_time(sparflow: str, query: str, data: Path, rows: int) -> float:
    """The median time of an update. The row counts must be those of `query`: `rows` at both ends, and others between."""
    workload = query.split("/")[0]
    watched = time_updates([sparflow, "watch", *inputs(query, data)], (data / workload / "updates.rdfp").read_bytes())
    with data_at_midpoint(data, workload) as folder:
        midpoint = batch([sparflow, "query", *inputs(query, folder)])[1]
    if [watched.counts[epoch] for epoch in (0, watched.midpoint, -1)] != [rows, midpoint, rows]:
        sys.exit(f"{query}: `watch` and `query` differ on {data}")
    if midpoint == rows:
        sys.exit(f"{query}: the deletions change no count on {data}, so its updates cannot be checked")
    return statistics.median(watched.latencies)


def tenfold(sparflow: str, data: Path) -> list[bool]:
    met = []
    for query in (query for query in QUERIES if (data / "tenfold" / query.split("/")[0]).exists()):
        figures = []
        for folder in (data, data / "tenfold"):
            seconds, rows, peak = min(batch([sparflow, "query", *inputs(query, folder)]) for _ in range(2))
            figures.append([seconds, peak])
            if not query.startswith("dense"):
                figures[-1].append(checked_update_time(sparflow, query, folder, rows))
        for (name, bar), small, large in zip([("time", 13), ("memory", 13), ("update p50", 2)], *figures, strict=False):
            met.append(report(f"{query}: tenfold {name}", large / small, "times", at_most=bar))
    return met


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    parts = {part.__name__: part for part in (workers, processes, triples, triangles, tenfold, filling)}
    results = [met for part in sys.argv[3:] or parts for met in parts[part](sys.argv[1], Path(sys.argv[2]))]
    sys.exit(not all(results))
