#!/usr/bin/env python3
"""Time stored conclusions under OWL 2 RL: conclusions.py SPARFLOW.

The data is a generated company, of about a million triples. A server that reasons is compared with one that is
given the conclusions as data, and with sparq, whose answers it must also have. It needs Linux.
Exits 1 if an answer is wrong or a figure misses its bar.
"""

import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from urllib.parse import quote

import sparq
from serving import Server, report, serving

PREFIXES = """PREFIX : <http://example.org/> PREFIX owl: <http://www.w3.org/2002/07/owl#>
PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> """
ONTOLOGY = """
:Engineer rdfs:subClassOf :Employee . :Analyst rdfs:subClassOf :Employee . :Employee rdfs:subClassOf :Person .
:Team rdfs:subClassOf :Unit . :Division rdfs:subClassOf :Unit . :Bug rdfs:subClassOf :Ticket .
:leads rdfs:subPropertyOf :inTeam . :inTeam rdfs:subPropertyOf :memberOf ; rdfs:range :Team .
:hasMember owl:inverseOf :memberOf . :partOf a owl:TransitiveProperty ; rdfs:domain :Unit .
:assignedTo rdfs:domain :Ticket ; rdfs:range :Person . :contributesTo rdfs:range :Project .
:Lead owl:intersectionOf (:Person [ owl:onProperty :leads ; owl:someValuesFrom :Team ]) .
:Contributor owl:intersectionOf (:Person [ owl:onProperty :contributesTo ; owl:someValuesFrom :Project ]) .
"""
PATTERNS = [
    "?x a :Contributor ; :contributesTo :project7",
    "?x a :Lead ; :inTeam ?t . ?t :partOf :company",
    "?x a :Contributor",
    "?x a :Person ; :memberOf :team3 ; :name ?n ; :email ?e",
    ":team3 :hasMember ?x . ?b :assignedTo ?x ; a :Ticket",
    "?u a :Unit ; :partOf :division1",
    "?x :leads ?t ; :contributesTo ?p . ?p :ownedBy ?t",
    ":person5 :name ?n",
]
TEAMS, TEAM_SIZE = 4000, 24


def company() -> Iterator[str]:
    choose = random.Random(1)
    for team in range(TEAMS):
        yield f":team{team} a :Team ; :partOf :division{team // 100} . :division{team // 100} :partOf :company ."
        yield f":project{team} :ownedBy :team{team} . :person{team * TEAM_SIZE} :leads :team{team} ."
        for person in range(team * TEAM_SIZE, (team + 1) * TEAM_SIZE):
            projects = ", ".join(f":project{(team + choose.randrange(8)) % TEAMS}" for _ in range(3))
            yield f":person{person} a :{choose.choice(['Engineer', 'Analyst'])} ; :inTeam :team{team} ;"
            yield f' :name "Person {person}" ; :email "{person}@example.org" ; :contributesTo {projects} .'
            yield f':bug{person} a :Bug ; :assignedTo :person{person} ; :title "Bug {person}" .'


def seconds(work: Callable[[], object], runs: int = 1) -> float:
    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return statistics.median(once() for _ in range(runs))


def path_of(pattern: str) -> str:
    return "/sparql?query=" + quote(f"{PREFIXES}SELECT * {{ {pattern} }}")


def select(server: Server, pattern: str) -> bytes:
    return server.send("GET", path_of(pattern))


def query_times(server: Server) -> list[float]:
    def timed(pattern: str) -> float:
        runs = 5 if seconds(lambda: select(server, pattern)) > 0.05 else 201
        return seconds(lambda: select(server, pattern), runs)

    return [timed(pattern) for pattern in PATTERNS]


def write_and_read(server: Server) -> float:
    """The median time to add or remove a contribution, and to find it in the first view."""
    rows = server.count("/views/v0")
    steps = iter([("A", 1), ("D", 0)] * 100)

    def step() -> None:
        code, extra = next(steps)
        names = ("person9000", "contributesTo", "project7")
        server.send("PATCH", "/store", f"{code} {' '.join(f'<http://example.org/{name}>' for name in names)} .\n")
        assert server.count("/views/v0") == rows + extra

    return seconds(step, 200)


def settled_megabytes(server: Server) -> float:
    time.sleep(2)
    return server.megabytes()


def reasoning(sparflow: str, folder: Path) -> list[bool]:
    source, data, closure = (folder / name for name in ("company.ttl", "company.nt", "closure.nt"))
    source.write_text(PREFIXES + ONTOLOGY + "\n".join(company()))
    with data.open("wb") as out:
        subprocess.run([sparflow, "infer", "--all", "--data", source], stdout=out, check=True)
    start = time.perf_counter()
    peer = sparq.Graph.load(data)
    peer_reasoning = seconds(lambda: peer.reason("owl"))
    peer_total = time.perf_counter() - start
    expected = [len(peer.query(f"{PREFIXES}SELECT * {{ {pattern} }}").rows) for pattern in PATTERNS]

    infer: list[str | Path] = [sparflow, "infer", "--all", "--entailment", "owl2rl", "--data", data]
    batch = seconds(lambda: subprocess.check_output([*infer, "--count"]), 3)
    closure.write_bytes(subprocess.check_output(infer))
    facts = closure.read_bytes().count(b"\n")
    with serving(sparflow, "serve", "--data", closure) as server:
        as_data = query_times(server)
    start = time.perf_counter()
    with serving(sparflow, "serve", "--data", data, "--entailment", "owl2rl") as server:
        select(server, PATTERNS[2])
        ready = time.perf_counter() - start
        assert [server.count(path_of(pattern)) for pattern in PATTERNS] == expected, "the answers differ from sparq's"
        slowest = max(ours / theirs for ours, theirs in zip(query_times(server), as_data, strict=True))
        server.define("v0", f"{PREFIXES}SELECT * {{ {PATTERNS[0]} }}")
        one, memory = write_and_read(server), settled_megabytes(server)
        for number, pattern in enumerate(PATTERNS[1:], 1):
            server.define(f"v{number}", f"{PREFIXES}SELECT * {{ {pattern} }}")
            server.send("GET", f"/views/v{number}")
        return [
            report(f"infer, {batch:.2f} s, over sparq's {peer_total:.2f} s", batch / peer_total, "times", 0.5),
            report("start to first answer, over the same", ready / peer_total, "times", 1.5),
            report("slowest query, over conclusions as data", slowest, "times", 2),
            report(f"sparq's reasoning over {one * 1e3:.2f} ms write and read", peer_reasoning / one, "times", at_least=1000),
            report(f"memory for each of {facts:,} facts", memory * 1e6 / facts, "bytes", 200),
            report(f"memory with {len(PATTERNS)} views, over one", settled_megabytes(server) / memory, "times", 1.25),
            report(f"write and read with {len(PATTERNS)} views, over one", write_and_read(server) / one, "times", 2),
        ]


def equality(sparflow: str, folder: Path) -> list[bool]:
    def clique(link: str, size: int) -> float:
        data = folder / "clique.ttl"
        records = (f":r{n} :name {n} ; {link.format(n + 1 if n + 1 < size else n)} ." for n in range(size))
        data.write_text(f"{PREFIXES} :key a owl:InverseFunctionalProperty . :other :name 0 . {' '.join(records)}")
        start = time.perf_counter()
        with serving(sparflow, "serve", "--data", data, "--entailment", "owl2rl") as server:
            assert [server.count(path_of(f"{who} :name ?n")) for who in (":other", ":r0")] == [1, size]
            return time.perf_counter() - start

    results = []
    for name, link in [("a shared key", ":key 1"), ("a chain of sameAs", "owl:sameAs :r{}")]:
        small, large = clique(link, 5_000), clique(link, 50_000)
        results.append(report(f"{name}: 50,000 in {large:.2f} s, over 5,000", large / small, "times", 15))
    return results


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not all([*reasoning(sys.argv[1], Path(scratch)), *equality(sys.argv[1], Path(scratch))]))
