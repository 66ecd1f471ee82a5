#!/usr/bin/env python3
"""Time a write under enforced shapes: shapes.py SPARFLOW [CAMPUS.nt].

The data is a university, which is generated unless it is given. The smaller size is its first tenth.
Exits 1 if a bad write is accepted, or a figure misses its bar.
"""

import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from serving import Server, report, serving

SHAPES = """PREFIX : <http://example.org/> PREFIX sh: <http://www.w3.org/ns/shacl#> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>
[] sh:targetClass :Undergraduate, :Graduate ; sh:property
    [ sh:path :name ; sh:minCount 1 ; sh:maxCount 1 ; sh:datatype xsd:string ],
    [ sh:path :email ; sh:maxCount 1 ; sh:pattern "^[^@]+@[^@]+$" ],
    [ sh:path :phone ; sh:minLength 3 ],
    [ sh:path :memberOf ; sh:minCount 1 ; sh:class :Department ],
    [ sh:path :takes ; sh:nodeKind sh:IRI ; sh:or ([ sh:class :Course ] [ sh:class :GraduateCourse ]) ],
    [ sh:path :advisor ; sh:maxCount 1 ; sh:node :Staff ] .
:Staff sh:targetSubjectsOf :teaches ; sh:property
    [ sh:path :worksFor ; sh:minCount 1 ; sh:class :Department ],
    [ sh:path :teaches ; sh:disjoint :takes ] .
[] sh:targetClass :Course ; sh:property [ sh:path [ sh:inversePath :teaches ] ; sh:maxCount 1 ] .
[] sh:targetClass :Department ; sh:property
    [ sh:path [ sh:oneOrMorePath :unitOf ] ; sh:qualifiedValueShape [ sh:class :University ] ; sh:qualifiedMinCount 1 ] .
[] sh:targetClass :Paper ; sh:property [ sh:path :author ; sh:minCount 1 ] .
"""
BASE = "http://example.org/"
STUDENT, COURSE = f"<{BASE}u0/d0/student0>", f"<{BASE}u0/d0/course3>"


def university() -> Iterator[str]:
    def triple(subject: str, predicate: str, value: str) -> str:
        verb = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type" if predicate == "a" else BASE + predicate
        return f"<{BASE}{subject}> <{verb}> {value if value.startswith(chr(34)) else f'<{BASE}{value}>'} .\n"

    yield triple("u0", "a", "University")
    for unit in (f"u0/d{number}" for number in range(250)):
        yield triple(unit, "a", "Department") + triple(unit, "unitOf", "u0")
        for course, staff in ((f"{unit}/course{number}", f"{unit}/staff{number}") for number in range(30)):
            yield triple(course, "a", "Course") + triple(staff, "teaches", course) + triple(staff, "worksFor", unit)
        for number in range(500):
            student = f"{unit}/student{number}"
            facts = [
                ("a", "Undergraduate"),
                ("name", f'"{student}"'),
                ("email", f'"{student}@example.org"'),
                ("phone", '"unlisted"'),
            ]
            facts += [("memberOf", unit), ("advisor", f"{unit}/staff{number % 30}")]
            facts += [("takes", f"{unit}/course{(number + step) % 30}") for step in (0, 12)]
            yield from (triple(student, *fact) for fact in facts)


def write_seconds(server: Server, turn: int) -> float:
    start = time.perf_counter()
    server.send("PATCH", "/store", f"{'AD'[turn % 2]} {STUDENT} <{BASE}takes> {COURSE} .\n")
    return time.perf_counter() - start


def measure(sparflow: str, data: Path) -> tuple[float, float]:
    with serving(sparflow, "serve", "--data", data) as plain, serving(sparflow, "serve", "--data", data) as guarded:
        plain.send("PUT", "/shapes/campus", SHAPES, "text/turtle")
        guarded.send("PUT", "/shapes/campus?enforce=true", SHAPES, "text/turtle")
        # The two take turns, so that a change in the host's speed falls on both.
        rounds = [[[write_seconds(server, turn) for turn in range(50)] for server in (plain, guarded)] for _ in range(20)]
        unenforced, enforced = (statistics.median(chain.from_iterable(times)) for times in zip(*rounds, strict=True))
        guarded.connection.request(
            "PATCH", "/store", f"A {STUDENT} <{BASE}takes> {STUDENT} .\n", {"Content-Type": "application/rdf-patch"}
        )
        if guarded.connection.getresponse().status != 422:
            sys.exit("a write that violates the shapes was not refused")
        print(f"{unenforced * 1e3:.2f} ms and {plain.megabytes():.0f} MB unenforced; ", end="")
        print(f"{enforced * 1e3:.2f} ms and {guarded.megabytes():.0f} MB enforced")
        return unenforced, enforced


def main(sparflow: str, given: str | None = None) -> bool:
    lines = (Path(given).read_text() if given else "".join(university())).splitlines(keepends=True)
    with tempfile.TemporaryDirectory() as folder:
        data, results = Path(folder, "data.nt"), []
        for count in (len(lines) // 10, len(lines)):
            data.write_text("".join(lines[:count]))
            print(f"{count:,} triples: ", end="")
            results.append(measure(sparflow, data))
    (_, small), (unenforced, large) = results
    met = [report("an enforced write, over an unenforced one", large / unenforced, "times", at_most=3)]
    met.append(report("over the same on a tenth of the data", large / small, "times", at_most=2))
    return all(met)


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]) if len(sys.argv) in (2, 3) else __doc__)
