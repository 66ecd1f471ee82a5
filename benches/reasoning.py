#!/usr/bin/env python3
"""Time OWL 2 RL on Brick against `reasonable`, and Deep Taxonomy: reasoning.py SPARFLOW.

Exits 1 if a figure misses its bar.
"""

import csv
import importlib.util
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import rdflib
import reasonable
from watching import time_updates

BRICK = "https://brickschema.org/schema/Brick#"
TYPE = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"
SUBCLASS = "<http://www.w3.org/2000/01/rdf-schema#subClassOf>"
SENSORS = ["Zone_Air_Temperature_Sensor", "Supply_Air_Flow_Sensor", "Damper_Position_Command", "CO2_Sensor"]
ROOMS = 250
DELETIONS = 200
RUNS = 3
DEPTHS = (10_000, 100_000)


def building() -> list[str]:
    """Rooms on floors, each fed by a terminal unit that has four points."""
    triples = []
    for room in range(ROOMS):
        unit, floor = f"<urn:unit:{room}>", f"<urn:floor:{room // 25}>"
        triples += [f"<urn:room:{room}> {TYPE} <{BRICK}Room>", f"{floor} <{BRICK}hasPart> <urn:room:{room}>"]
        triples += [f"{unit} {TYPE} <{BRICK}VAV>", f"{unit} <{BRICK}feeds> <urn:room:{room}>"]
        for kind in SENSORS:
            point = f"<urn:point:{room}:{kind}>"
            triples += [f"{point} {TYPE} <{BRICK}{kind}>", f"{unit} <{BRICK}hasPoint> {point}"]
    return triples


def median_time(work: Callable[[], object]) -> float:
    times = []
    for _ in range(RUNS):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def report(what: str, figure: float, unit: str, holds: bool = True) -> bool:
    print(f"{what:64}{figure:12,.2f} {unit}{'' if holds else '  MISSED'}", flush=True)
    return holds


def brick(sparflow: str, folder: Path) -> bool:
    package = importlib.util.find_spec("brickschema")
    assert package and package.origin, "pip install -r benches/requirements.txt"
    files = [Path(package.origin).parent / "ontologies/1.4/Brick.ttl", folder / "building.ttl"]
    files[1].write_text("".join(f"{triple} .\n" for triple in building()))
    options: list[str | Path] = ["-e", "SELECT ?x ?c { ?x a ?c }", "--entailment", "owl2rl", "--workers", "2"]
    options += [part for file in files for part in ("--data", file)]

    def theirs() -> list[tuple[rdflib.term.Node, ...]]:
        reasoner = reasonable.PyReasoner()
        for file in files:
            reasoner.load_file(str(file))
        return reasoner.reason()

    def ours() -> str:
        return subprocess.check_output([sparflow, "query", *options, "--format", "raw-csv"], text=True)

    # The two label blank nodes differently, so those are compared by their number in each class.
    expected = Counter(
        tuple("_" if isinstance(term, rdflib.BNode) else str(term) for term in (subject, kind))
        for subject, predicate, kind in theirs()
        if predicate == rdflib.RDF.type and not isinstance(subject, rdflib.Literal)
    )
    found = Counter(tuple("_" if cell.startswith("_:") else cell for cell in row) for row in csv.reader(ours().splitlines()[1:]))
    missing = (expected - found).total()
    their_time, our_time = median_time(theirs), median_time(ours)

    deleted = random.Random(1).sample(building(), DELETIONS)
    patch = "".join(f"TX .\nD {triple} .\nTC .\n" for triple in deleted).encode()
    latencies, first, last = time_updates([sparflow, "watch", *options], patch)
    assert first == found.total() > last
    deletion = statistics.median(latencies)
    return all(
        [
            report(f"Brick: types that are missing, of reasonable's {expected.total():,}", missing, "", missing == 0),
            report(
                f"Brick: all {first:,} types, over reasonable's {their_time:.2f} s",
                our_time / their_time,
                "times",
                our_time <= their_time,
            ),
            report("Brick: deleting one instance triple, p50", deletion * 1e3, "ms"),
            report("Brick: that deletion, faster than reasonable", their_time / deletion, "times", their_time >= 100 * deletion),
        ]
    )


def deep_taxonomy(sparflow: str, folder: Path) -> bool:
    for depth in DEPTHS:
        links = (f"<urn:N{level}> {SUBCLASS} <urn:{family}{level + 1}> .\n" for level in range(depth) for family in "NIJ")
        ends = f"<urn:ind> {TYPE} <urn:N0> .\n<urn:N{depth}> {SUBCLASS} <urn:A2> .\n"
        (folder / f"{depth}.nt").write_text("".join(links) + ends)
    rules = folder / "cax-sco.rq"
    rules.write_text(f"CONSTRUCT {{ ?x a ?d }} WHERE {{ ?c {SUBCLASS} ?d . ?x a ?c }}")

    def seconds(depth: int, reasoning: list[str]) -> float:
        command = [
            sparflow,
            "query",
            "-e",
            "SELECT ?x { ?x a <urn:A2> }",
            "--data",
            str(folder / f"{depth}.nt"),
            "--workers",
            "2",
        ]

        def run() -> None:
            assert subprocess.check_output(command + reasoning) == b"?x\n<urn:ind>\n"

        return median_time(run)

    results = []
    for name, reasoning in [
        ("one rule", ["--rules", str(rules)]),
        *((name, ["--entailment", name]) for name in ("rdfs", "owl2rl")),
    ]:
        shallow, deep = (seconds(depth, reasoning) for depth in DEPTHS)
        what = f"Deep Taxonomy, {name}: {deep:.2f} s over {shallow:.2f} s"
        results.append(report(what, deep / shallow, "times", deep <= 12 * shallow))
    return all(results)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not all([benchmark(sys.argv[1], Path(scratch)) for benchmark in (brick, deep_taxonomy)]))
