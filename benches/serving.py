#!/usr/bin/env python3
"""Time `sparflow serve` on loopback: serving.py SPARFLOW DATA_DIR.

The server holds WordNet, with wordnet/ancestors as a view that has one subscriber. It needs Linux,
and Oxigraph's server on the PATH. Exits 1 where an answer is wrong or a figure misses its bar.
"""

import json
import os
import random
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.client import HTTPConnection
from itertools import accumulate
from pathlib import Path
from urllib.parse import quote

ANCESTORS = (Path(__file__).resolve().parent / "queries/wordnet/ancestors.rq").read_text()
HYPERNYM = "<http://example.org/hypernym>"
LABEL = "<http://www.w3.org/2000/01/rdf-schema#label>"
CHURNED_EDGES = 20_000
SMALL_VIEWS = [
    f"SELECT ?y {{ SYNSET {HYPERNYM}+ ?y }}",
    f"SELECT ?label {{ ?x {HYPERNYM} SYNSET ; {LABEL} ?label }}",
    f"SELECT (COUNT(*) AS ?siblings) {{ SYNSET {HYPERNYM} ?y . ?x {HYPERNYM} ?y }}",
    "SELECT ?p ?o { SYNSET ?p ?o }",
]


class Server:
    def __init__(self, process: int, port: int) -> None:
        self.process, self.port = process, port
        self.connection = HTTPConnection("127.0.0.1", port)

    def send(self, method: str, path: str, body: str | None = None, content_type: str = "application/rdf-patch") -> bytes:
        headers = {"Accept": "application/sparql-results+json"} | ({"Content-Type": content_type} if body else {})
        self.connection.request(method, path, body and body.encode(), headers)
        reply = self.connection.getresponse()
        content = reply.read()
        if reply.status >= 300:
            sys.exit(f"{method} {path}: {reply.status} {content.decode()}")
        return content

    def define(self, name: str, query: str) -> None:
        self.send("PUT", f"/views/{name}", query, "application/sparql-query")

    def count(self, path: str) -> int:
        """The number of rows in the answer at a path."""
        return len(json.loads(self.send("GET", path))["results"]["bindings"])

    def metric(self, name: str) -> float:
        return float(self.send("GET", "/metrics").decode().split(f"\nsparflow_{name} ")[1].split()[0])

    def updates(self, view: str) -> Iterator[bytes]:
        """The data of each `update` event from now on."""
        connection = HTTPConnection("127.0.0.1", self.port)
        connection.request("GET", f"/views/{view}/changes")
        lines = connection.getresponse()
        next(line for line in lines if line.startswith(b"event: up-to-date"))
        return (line.removeprefix(b"data: ") for line in lines if line.startswith(b'data: {"additions"'))

    def megabytes(self) -> float:
        return int(Path(f"/proc/{self.process}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6

    def cpu_seconds(self) -> float:
        return sum(map(int, Path(f"/proc/{self.process}/stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")


@contextmanager
def serving(*command: str | Path) -> Iterator[Server]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with subprocess.Popen([*command, "--bind", f"127.0.0.1:{port}"], stderr=subprocess.DEVNULL) as process:
        try:
            while process.poll() is None:
                with suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.05)
            yield Server(process.pid, port)
        finally:
            process.terminate()


def report(name: str, value: float, unit: str, at_most: float = float("inf"), at_least: float = 0) -> bool:
    meets = at_least <= value <= at_most
    print(f"{name:44} {value:10,.2f} {unit}{'' if meets else '  MISSES ITS BAR'}", flush=True)
    return meets


def write_to_event(server: Server, edges: list[str]) -> float:
    """The median time from a write to its event and its reply, over deleting each edge and putting it back."""
    updates, latencies, events = server.updates("ancestors"), [], []
    for row in (f"{code} {edge}\n" for edge in edges for code in "DA"):
        start = time.perf_counter()
        server.send("PATCH", "/store", row)
        events.append(next(updates))
        latencies.append((time.perf_counter() - start) * 1e3)
    for edge, deleted, restored in zip(edges, events[::2], events[1::2], strict=True):
        (added, lost), (regained, removed) = changed_pairs(deleted), changed_pairs(restored)
        if added or removed or lost != regained or frozenset(edge.split()[:3:2]) not in lost:
            sys.exit(f"the events for {edge} are wrong")
    return statistics.median(latencies)


def changed_pairs(event: bytes) -> list[set[frozenset[str]]]:
    """The rows that an event adds, and those that it deletes, each as the set of its IRIs."""
    sides = (json.loads(event)[side] for side in ("additions", "deletions"))
    return [{frozenset(f"<{term['value']}>" for term in row.values()) for row in rows} for rows in sides]


def closure_size(edges: list[str]) -> int:
    """The number of rows that wordnet/ancestors has for these triples, by a search from each synset."""
    parents, pairs = defaultdict(list), 0
    for child, _, parent, _ in map(str.split, edges):
        parents[child].append(parent)
    for first in parents.values():
        reached, waiting = set(), list(first)
        while waiting:
            if (synset := waiting.pop()) not in reached:
                reached.add(synset)
                waiting += parents.get(synset, [])
        pairs += len(reached)
    return pairs


def changes_per_second(server: Server, edges: list[str]) -> float:
    """Deletes and restores the first edges, a thousand at a time. Each patch waits for the event of the one before."""
    updates, rows = server.updates("ancestors"), json.loads(server.send("GET", "/views"))[0]["rows"]
    starts = range(0, CHURNED_EDGES, 1000)
    patches = ["".join(f"{code} {edge}\n" for edge in edges[at : at + 1000]) for at in starts for code in "DA"]
    start, events = time.perf_counter(), []
    for patch in patches:
        server.send("PATCH", "/store", patch)
        events.append(next(updates))
    seconds = time.perf_counter() - start
    counts = accumulate((len(event["additions"]) - len(event["deletions"]) for event in map(json.loads, events)), initial=rows)
    whole = closure_size(edges)
    expected = [whole, *(size for at in starts for size in (closure_size(edges[:at] + edges[at + 1000 :]), whole))]
    server.connection.close()  # The server may have dropped the idle connection meanwhile.
    if list(counts) != expected or json.loads(server.send("GET", "/views"))[0]["rows"] != whole:
        sys.exit("the view's number of rows is wrong after a patch")
    return 2 * CHURNED_EDGES / seconds


def lookups(ours: Server, theirs: Server, synsets: list[str]) -> tuple[float, float]:
    """The median time of a point lookup on each server. The servers take turns, so that noise falls on both."""
    latencies: dict[Server, list[float]] = {ours: [], theirs: []}
    for synset in synsets:
        query, answers = quote(f"SELECT ?label {{ {synset} {LABEL} ?label }}"), []
        for server, path in [(ours, "/sparql"), (theirs, "/query")]:
            start = time.perf_counter()
            answer = server.send("GET", f"{path}?query={query}")
            latencies[server].append((time.perf_counter() - start) * 1e3)
            answers.append(sorted(row["label"]["value"] for row in json.loads(answer)["results"]["bindings"]))
        if answers[0] != answers[1] or not answers[0]:
            sys.exit(f"the answers for {synset} differ")
    return statistics.median(latencies[ours]), statistics.median(latencies[theirs])


def main(sparflow: str, data: Path, scratch: Path) -> bool:
    edges = sorted({line for line in data.read_text().splitlines() if HYPERNYM in line})
    random.Random(1).shuffle(edges)
    synsets = [edge.split()[0] for edge in edges]
    # Deleting the only edge out of a synset is sure to change the view.
    exits = Counter(synsets)
    sole = [edge for edge, synset in zip(edges, synsets, strict=True) if exits[synset] == 1][:500]
    command, met = [sparflow, "serve", "--workers", "2", "--data", str(data)], []
    with serving(*command, "--store", scratch / "store") as server:
        server.define("ancestors", ANCESTORS)
        report("write to event, p50, with --store", write_to_event(server, sole), "ms")
        report("changes, with --store", changes_per_second(server, edges), "a second")
    with serving(*command) as server:
        server.define("ancestors", ANCESTORS)
        met.append(report("write to event, p50", write_to_event(server, sole), "ms", at_most=3))
        time.sleep(2)
        before = server.megabytes()
        for number, synset in enumerate(synsets[:100]):
            server.define(f"small{number}", SMALL_VIEWS[number % len(SMALL_VIEWS)].replace("SYNSET", synset))
        met.append(report("write to event, p50, with 100 more views", write_to_event(server, sole), "ms", at_most=3))
        time.sleep(2)
        met.append(report(f"memory with them, over {before:.0f} MB without", server.megabytes() / before, "times", at_most=1.5))
        start = server.cpu_seconds()
        time.sleep(10)
        met.append(report("idle CPU with them", (server.cpu_seconds() - start) * 10, "%", at_most=1))
        for number in range(100):
            server.send("DELETE", f"/views/small{number}")
        met.append(report("changes", changes_per_second(server, edges), "a second", at_least=10_000))
        subprocess.run(["oxigraph", "load", "-l", scratch / "peer", "-f", data], check=True, capture_output=True)
        with serving("oxigraph", "serve", "-l", scratch / "peer") as peer:
            ours, theirs = lookups(server, peer, synsets[:2000])
        met.append(report(f"lookup, p50 {ours:.3f} ms, over Oxigraph's {theirs:.3f}", ours / theirs, "times", at_most=2))
    return all(met)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory(dir=sys.argv[2]) as folder:
        sys.exit(not main(sys.argv[1], Path(sys.argv[2], "wordnet/data.nt"), Path(folder)))
