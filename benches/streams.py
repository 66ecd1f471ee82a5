#!/usr/bin/env python3
"""Time the store, the clock and a Kafka source: streams.py SPARFLOW [store] [clock] [kafka].

The data is generated, and the broker is Tansu on loopback. Exits 1 where an answer is wrong or a figure misses its bar.
"""

import json
import statistics
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

from brokers import PATCH, broker, produce, tansu
from serving import Server, report, serving
from shapes import BASE, university

LOAD = f"SELECT (COUNT(*) AS ?n) {{ ?x <{BASE}takes> ?c . ?y <{BASE}teaches> ?c }}"
DATE_TIME = "^^<http://www.w3.org/2001/XMLSchema#dateTime>"


def total(server: Server, view: str) -> int:
    return int(json.loads(server.send("GET", f"/views/{view}"))["results"]["bindings"][0]["n"]["value"])


def expect(found: object, expected: object) -> None:
    if found != expected:
        sys.exit(f"expected {expected}, but found {found}")


def campus(folder: Path) -> tuple[Path, list[str]]:
    """A file of a million triples, and 100,000 rows of a patch that delete some and put them back."""
    data = folder / "data.nt"
    data.write_text("".join(university()))
    edges = [line for line in data.open() if "/takes>" in line][::5]
    return data, [f"{code} {edge}" for code in "DA" for at in range(50) for edge in edges[at::50]]


def patches(rows: list[str], size: int) -> list[str]:
    return ["".join(rows[at : at + size]) for at in range(0, len(rows), size)]


def store(sparflow: str, folder: Path) -> bool:
    data, rows = campus(folder)

    def stream(*options: str | Path) -> tuple[float, float]:
        start = time.perf_counter()
        with serving(sparflow, "serve", "--data", data, *options) as server:
            server.send("GET", "/health")
            loaded = time.perf_counter() - start
            server.define("load", LOAD)
            before, start = total(server, "load"), time.perf_counter()
            for patch in patches(rows, 1000):
                server.send("PATCH", "/store", patch)
            expect(total(server, "load"), before)
            return loaded, time.perf_counter() - start

    def restart(place: Path) -> float:
        start = time.perf_counter()
        with serving(sparflow, "serve", "--store", place) as server:
            expect(total(server, "load"), 250_000)
            return time.perf_counter() - start

    places = [folder / f"store-{run}" for run in range(5)]
    runs = [(*stream(), stream("--store", place)[1], restart(place)) for place in places]
    load, in_memory, on_disk, restarted = map(statistics.median, zip(*runs, strict=True))
    size = (places[0] / "data.redb").stat().st_size
    report("changes with a store", len(rows) / on_disk, "a second")
    met = [report("their time, over that without a store", on_disk / in_memory, "times", at_most=2)]
    met.append(report("a restart, over loading the N-Triples", restarted / load, "times", at_most=1))
    met.append(report("the store's size, over theirs", size / data.stat().st_size, "times", at_most=0.5))
    return all(met)


def instant(second: int) -> str:
    return f'"{datetime.fromtimestamp(second, UTC):%Y-%m-%dT%H:%M:%SZ}"{DATE_TIME}'


def median_write(server: Server, writes: list[str]) -> float:
    times = []
    for patch in writes:
        start = time.perf_counter()
        server.send("PATCH", "/store", patch)
        server.send("GET", "/views/late")
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def clock(sparflow: str, folder: Path) -> bool:
    far, data = 4_000_000_000, folder / "deadlines.nt"
    data.write_text("".join(f"<x:a{number}> <x:due> {instant(far + number)} .\n" for number in range(1_000_000)))
    with serving(sparflow, "serve", "--data", data, "--clock", "patch") as server:
        server.define("late", "SELECT (COUNT(*) AS ?n) { ?a <x:due> ?t FILTER(?t <= NOW()) }")
        total(server, "late")
        write = median_write(server, [f"{'AD'[turn % 2]} <x:b> <x:due> {instant(0)} .\n" for turn in range(500)])
        idle = median_write(server, [f"H time {instant(turn)} .\n" for turn in range(500)])
        busy = median_write(server, [f"H time {instant(far + turn)} .\n" for turn in range(500)])
        expect(total(server, "late"), 500)
    met = [report("a tick that changes nothing, over a write", idle / write, "times", at_most=1)]
    report("one that changes a row, over a write", busy / write, "times")
    with serving(sparflow, "serve", "--store", folder / "expiring", "--clock", "patch") as server:
        server.define("live", "SELECT (COUNT(DISTINCT ?o) AS ?n) { ?e <x:p> ?o }")
        sizes = []
        for second in range(2000):
            rows = "".join(f'A <x:e{second}-{number}> <x:p> "{second} {number}" .\n' for number in range(1000))
            server.send("PATCH", "/store", f"H time {instant(second)} .\nH expires {instant(second + 50)} .\n{rows}")
            sizes.append(server.megabytes())
        expect(total(server, "live"), 50_000)
    report("2 million expiring insertions: peak memory", max(sizes), "MB")
    met.append(report("its last quarter's, over its second's", max(sizes[1500:]) / max(sizes[500:1000]), "times", at_most=1.25))
    report("the store's size", (folder / "expiring/data.redb").stat().st_size / 1e6, "MB")
    return all(met)


def kafka(sparflow: str, folder: Path) -> bool:
    (data, rows), rates = campus(folder), {}
    for size, count in [(1000, 5 * len(rows)), (100, len(rows)), (1, 20_000)]:
        options = ["--store", str(folder / f"kafka-{size}")]
        with serving(sparflow, "serve", "--data", data, *options) as server:
            server.define("load", LOAD)
        messages = patches((rows * 5)[:count], size)
        with broker() as address:
            tansu(address, "topic", "create", "changes", "--partitions", "1")
            produce(address, "changes", messages, PATCH, compression_type="lz4")
            with serving(sparflow, "serve", *options, "--source", f"kafka://{address}/changes") as server:
                first, start = server.metric("epoch"), time.perf_counter()
                while server.metric("epoch") < len(messages):
                    time.sleep(0.01)
                expect(total(server, "load"), 250_000 - count % len(rows))
                rates[size] = (len(messages) - first) * size / (time.perf_counter() - start)
    name = "from Kafka to a view, {:,} in a message"
    return all([report(name.format(size), rate, "a second", at_least=100_000 * (size == 1000)) for size, rate in rates.items()])


def main(sparflow: str, *chosen: str) -> bool:
    parts = {part.__name__: part for part in (store, clock, kafka)}
    with tempfile.TemporaryDirectory() as folder:
        return all([parts[name](sparflow, Path(folder)) for name in chosen or parts])


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]) if len(sys.argv) > 1 else __doc__)
