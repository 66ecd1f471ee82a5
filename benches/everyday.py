#!/usr/bin/env python3
"""Time the queries that people type first, and loading Turtle: everyday.py SPARFLOW.

The data is the company of conclusions.py, without reasoning. Queries are compared with Oxigraph's server, which must
be on the PATH, and loading with sparq. Exits 1 if an answer is wrong or a figure misses its bar.
"""

import gzip
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.parse import quote

import sparq
from conclusions import PREFIXES, company, seconds
from serving import Server, report, serving

LOOKUPS = [
    "SELECT * { :person5 :name ?n }",
    "SELECT * { :person5 ?p ?o OPTIONAL { ?o :ownedBy ?t } }",
    "SELECT * { ?s ?p :project7 }",
    "SELECT * { :team3 :partOf+ ?u }",
    "SELECT (COUNT(*) AS ?n) { ?x :inTeam :team3 ; :contributesTo ?p }",
    "ASK { ?a :inTeam ?t . ?b :inTeam ?t FILTER(?a != ?b) }",
]
LIMITS = [
    "SELECT * { ?s ?p ?o } LIMIT 10",
    "SELECT * { ?x a :Engineer ; :name ?n OPTIONAL { ?x :leads ?t } } LIMIT 20",
    "SELECT * { ?a :contributesTo ?p . ?b :contributesTo ?p } LIMIT 10",
]
EQUALITIES = ["?x = ?y", "LCASE(?x) = LCASE(?y)"]


def timed(server: Server, query: str, path: str = "/sparql?", runs: int = 21) -> float:
    return seconds(lambda: server.send("GET", f"{path}query={quote(PREFIXES + query)}"), runs)


def in_turns(ours: Server, path: str, peer: Server, query: str) -> float:
    """Our time over the peer's. They take turns, so that a change in the machine's speed affects both."""
    if query.startswith("SELECT"):
        counts = {server.count(f"{at}query={quote(PREFIXES + query)}") for server, at in [(ours, path), (peer, "/query?")]}
        assert len(counts) == 1, f"the number of rows differs from Oxigraph's for {query}"
    return statistics.median(timed(ours, query, path) / timed(peer, query, "/query?") for _ in range(9))


def queries(sparflow: str, data: Path) -> list[bool]:
    with serving("oxigraph", "serve") as peer, serving(sparflow, "serve", "--data", data) as ours:
        peer.send("POST", "/store?default&no_transaction", data.read_text(), "text/turtle")
        lookups = [in_turns(ours, "/sparql?", peer, query) for query in LOOKUPS]
        unordered = max(in_turns(ours, "/sparql?unordered-limit=true&", peer, query) for query in LIMITS)
        least = max(timed(ours, query) for query in LIMITS)
        scan = timed(peer, "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }", "/query?", 5)
        shared = timed(ours, "SELECT * { ?a :email ?x . ?b :email ?x }", runs=5)
        joins = (f"SELECT * {{ ?a :email ?x . ?b :email ?y FILTER({test}) }}" for test in EQUALITIES)
        return [
            report(f"slowest lookup over Oxigraph's; mean {statistics.geometric_mean(lookups):.2f}", max(lookups), "times", 1.5),
            report("slowest unordered LIMIT, over Oxigraph's", unordered, "times", 1.5),
            report(f"slowest LIMIT, {least * 1e3:.0f} ms, over Oxigraph's count", least / scan, "times", 0.2),
            report("slowest join by FILTER, over a variable", max(timed(ours, it, runs=5) for it in joins) / shared, "times", 4),
        ]


def loading(sparflow: str, data: Path) -> list[bool]:
    def load(*files: Path) -> float:
        options = [word for file in files for word in ("--data", str(file))]
        return seconds(lambda: subprocess.check_output([sparflow, "query", "-e", "ASK { ?s ?p ?o }", *options]), 5)

    lines = data.read_text().splitlines(keepends=True)
    halves = [data.with_suffix(f".{half}.ttl.gz") for half in range(2)]
    middle = next(at for at in range(len(lines) // 2, len(lines)) if lines[at].startswith(":team"))
    for half, text in zip(halves, ["".join(lines[:middle]), PREFIXES + "".join(lines[middle:])], strict=True):
        half.write_bytes(gzip.compress(text.encode()))
    ours, theirs = load(data), seconds(lambda: sparq.Graph.load(data), 5)
    return [
        report(f"Turtle, {ours:.2f} s, over sparq's {theirs:.2f} s", ours / theirs, "times", 0.6),
        report("the same as two gzipped files, over one plain", load(*halves) / ours, "times"),
    ]


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        turtle = Path(scratch) / "company.ttl"
        turtle.write_text(PREFIXES + "\n".join(company()))
        sys.exit(not all([*queries(sys.argv[1], turtle), *loading(sys.argv[1], turtle)]))
