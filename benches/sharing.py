#!/usr/bin/env python3
"""Time a server that many share: sharing.py SPARFLOW DATA_DIR [views|subscribers|fairness|busy...].

It needs Linux. Exits 1 where an answer is wrong or a figure misses its bar.
"""

import resource
import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import cycle
from pathlib import Path
from urllib.parse import quote

from compare import batch
from serving import Server, report, serving
from watching import time_updates

EX = "http://example.org/"
PREFIX = f"PREFIX : <{EX}> "
VIEWS, SUBSCRIBERS = 10_000, 5_000
# The last two read a predicate that the timed writes change.
SMALL_VIEWS = [
    "SELECT ?later {{ <{EX}film/{n}> :remadeAs+ ?later }}",
    "SELECT * {{ ?film :director <{EX}director/{n}> }}",
    "SELECT (COUNT(?film) AS ?films) {{ ?film :actor <{EX}actor/{n}> }}",
    "SELECT ?name {{ <{EX}film/{n}> :actor/:actorName ?name }}",
]
CASTING = f"<{EX}unreleased> <{EX}actor> <{EX}newcomer>"
CAST = PREFIX + "SELECT ?who { :unreleased :actor ?who }"


def toggler(server: Server, triple: str, view: str) -> Callable[[], float]:
    """Gives a function that adds or removes the view's only triple, reads the view, and says how many milliseconds that took."""
    steps = cycle([("A", 1), ("D", 0)])

    def toggle() -> float:
        (code, rows), start = next(steps), time.perf_counter()
        server.send("PATCH", "/store", f"{code} {triple} .\n")
        if server.count(f"/views/{view}") != rows:
            sys.exit(f"the view {view} is wrong")
        return (time.perf_counter() - start) * 1e3

    return toggle


def views(sparflow: str, data: Path) -> list[bool]:
    with serving(sparflow, "serve", "--data", data / "movies/data.nt") as server:
        server.define("cast", CAST)
        toggle = toggler(server, CASTING, "cast")
        alone, memory = statistics.median(toggle() for _ in range(2000)), server.megabytes()
        for number, shape in zip(range(VIEWS), cycle(SMALL_VIEWS)):
            server.define(f"v{number}", PREFIX + shape.format(EX=EX, n=number + 1000))
        server.count(f"/views/v{VIEWS - 1}")
        beside = statistics.median(toggle() for _ in range(2000))
        kilobytes = (server.megabytes() - memory) * 1e3 / VIEWS
        remakes = {f"v{number}": f"<{EX}film/{number + 1000}> <{EX}remadeAs> <{EX}unreleased>" for number in range(0, 400, 4)}
        woken = statistics.median(toggler(server, triple, view)() for view, triple in remakes.items())
        return [
            report(f"beside {VIEWS:,} views, over {alone:.2f} ms alone", beside / alone, "times", at_most=2),
            report("the first write to one of them, over the same", woken / alone, "times", at_most=10),
            report("memory for each", kilobytes, "kB", at_most=50),
        ]


def subscribers(sparflow: str, _: Path) -> list[bool]:
    """Half follow a named view, and half send its query to /sparql."""
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 2 * SUBSCRIBERS), most_files))
    with serving(sparflow, "serve", "--max-connections", str(SUBSCRIBERS + 10)) as server, ExitStack() as sockets:
        server.define("cast", CAST)
        memory, streams = server.megabytes(), []
        for path in ["/views/cast/changes", f"/sparql?query={quote(CAST)}"] * (SUBSCRIBERS // 2):
            client = sockets.enter_context(socket.create_connection(("127.0.0.1", server.port)))
            client.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\nAccept: text/event-stream\r\n\r\n".encode())
            streams.append(sockets.enter_context(client.makefile("rb")))
            next(line for line in streams[-1] if line.startswith(b"event: up-to-date"))
        latencies = []
        for number in range(20):
            start = time.perf_counter()
            server.send("PATCH", "/store", f'A <{EX}unreleased> <{EX}actor> "extra {number}" .\n')
            events = {next(line for line in stream if line.startswith(b'data: {"additions"')) for stream in streams}
            latencies.append((time.perf_counter() - start) * 1e3)
            if [f'"extra {number}"'.encode() in event for event in events] != [True]:
                sys.exit("a subscriber got the wrong event")
        dataflows = server.metric("awake_queries") + server.metric("sleeping_queries")
        return [
            report(f"from a write to the last of {SUBSCRIBERS:,} events, p50", statistics.median(latencies), "ms"),
            report("memory for each subscriber", (server.megabytes() - memory) * 1e3 / SUBSCRIBERS, "kB"),
            report("standing queries for them all", dataflows, "", at_most=1),
        ]


def fairness(sparflow: str, data: Path) -> list[bool]:
    co_stars = PREFIX + "SELECT DISTINCT ?pair { ?film :actor ?a, ?b BIND(CONCAT(STR(?a), STR(?b)) AS ?pair) }"
    count = f"{PREFIX}SELECT (COUNT(*) AS ?n) {{ {co_stars.removeprefix(PREFIX)} }}"
    lookup = "/sparql?query=" + quote(f"{PREFIX}SELECT ?name {{ <{EX}actor/7> :actorName ?name }}")

    def build_view(client: Server) -> None:
        client.define("heavy", count)
        client.count("/views/heavy")

    met = []
    with serving(sparflow, "serve", "--data", data / "movies/data.nt") as server, ThreadPoolExecutor() as pool:
        server.define("other", PREFIX + "SELECT * { :unreleased :title ?title }")
        toggle = toggler(server, f'<{EX}unreleased> <{EX}title> "Untitled"', "other")
        loads: dict[str, Callable[[Server], object]] = {
            "query": lambda client: client.count(f"/sparql?query={quote(count)}"),
            "view's start": build_view,
        }
        for name, load in loads.items():
            start, waits = time.perf_counter(), []
            heavy = pool.submit(load, Server(server.process, server.port))
            while not heavy.done():
                before = time.perf_counter()
                if server.count(lookup) != 1:
                    sys.exit("the lookup is wrong")
                waits.append((time.perf_counter() - before) * 1e3 + toggle())
            heavy.result()
            whole = time.perf_counter() - start
            name = f"longest wait, {max(waits):.0f} ms, in a {name} of {whole:.1f} s"
            met.append(report(name, max(waits) / whole / 10, "%", at_most=1.5))
    return met


def busy(sparflow: str, data: Path) -> list[bool]:
    """Compares two workers with one on the recursion with the most rounds, while other processes want both cores."""
    inputs: list[str | Path] = [
        Path(__file__).resolve().parent / "queries/taxonomy/types.rq",
        "--data",
        data / "taxonomy/data.nt",
    ]
    patch = b"TC .\n".join([*(data / "taxonomy/updates.rdfp").read_bytes().split(b"TC .\n")[:50], b""])

    def query(workers: str) -> float:
        return batch([sparflow, "query", *inputs, "--workers", workers])[0]

    def watch(workers: str) -> float:
        start = time.perf_counter()
        time_updates([sparflow, "watch", *inputs, "--workers", workers], patch)
        return time.perf_counter() - start

    met = []
    with ExitStack() as rivals:
        for _ in range(2):
            rivals.callback(rivals.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"])).kill)
        for measure, bar in [(query, 1.5), (watch, 4)]:
            one, two = map(statistics.median, zip(*((measure("1"), measure("2")) for _ in range(5)), strict=True))
            met.append(report(f"{measure.__name__} on a busy host: two workers, over {one:.2f} s", two / one, "times", bar))
    return met


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    parts = {part.__name__: part for part in (views, subscribers, fairness, busy)}
    sys.exit(not all([met for name in sys.argv[3:] or parts for met in parts[name](sys.argv[1], Path(sys.argv[2]))]))
