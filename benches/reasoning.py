#!/usr/bin/env python3
"""Time OWL 2 RL on Brick against `reasonable`, and Deep Taxonomy: reasoning.py SPARFLOW.

Brick's types are checked against those of owl_rl.py, before the deletions and after them.
Exits 1 if an answer is wrong or a figure misses its bar.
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

import owl_rl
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


def derived_types(ontology: rdflib.Graph, instances: list[str]) -> dict[tuple[str, ...], str]:
    """Each resource and class that the naive reasoner pairs, with the rule that first did so."""
    stated = [
        tuple(f'"{term}"{term.datatype}@{term.language}' if isinstance(term, rdflib.Literal) else str(term) for term in triple)
        for triple in ontology
    ]
    stated += [tuple(term[1:-1] for term in triple.split()) for triple in instances]
    return {(s, o): rule for (s, p, o), rule in owl_rl.closure(stated).items() if p == TYPE[1:-1] and not s.startswith('"')}


def brick(sparflow: str, folder: Path) -> bool:
    package = importlib.util.find_spec("brickschema")
    assert package and package.origin, "pip install -r benches/requirements.txt"
    published, instances = Path(package.origin).parent / "ontologies/1.4/Brick.ttl", folder / "building.ttl"
    instances.write_text("".join(f"{triple} .\n" for triple in building()))
    # Each reasoner labels blank nodes in its own way, so answers are compared on a copy that has IRIs in their place.
    ontology, skolemised = rdflib.Graph().parse(published).skolemize(), folder / "brick.ttl"
    ontology.serialize(skolemised, format="nt", encoding="utf-8")

    def options(schema: Path) -> list[str | Path]:
        return [
            "-e",
            "SELECT ?x ?c { ?x a ?c }",
            "--entailment",
            "owl2rl",
            "--workers",
            "2",
            "--data",
            schema,
            "--data",
            instances,
        ]

    def theirs(schema: Path) -> list[tuple[rdflib.term.Node, ...]]:
        reasoner = reasonable.PyReasoner()
        for file in (schema, instances):
            reasoner.load_file(str(file))
        return reasoner.reason()

    def ours(schema: Path) -> list[str]:
        return subprocess.check_output([sparflow, "query", *options(schema), "--format", "raw-csv"], text=True).splitlines()[1:]

    their_time, our_time = median_time(lambda: theirs(published)), median_time(lambda: ours(published))
    deleted = random.Random(1).sample(building(), DELETIONS)
    patch = "".join(f"TX .\nD {triple} .\nTC .\n" for triple in deleted).encode()
    watched = time_updates([sparflow, "watch", *options(skolemised)], patch, keeps_rows=True)
    deletion = statistics.median(watched.latencies)

    found = watched.answer(0, "x", "c")
    assert found == Counter(map(tuple, csv.reader(ours(skolemised)))) and found.total() == len(ours(published))
    their_types: set[tuple[str, ...]] = {
        (str(s), str(o)) for s, p, o in theirs(skolemised) if p == rdflib.RDF.type and not isinstance(s, rdflib.Literal)
    }
    before = derived_types(ontology, building())
    after = derived_types(ontology, [triple for triple in building() if triple not in deleted])
    assert before.keys() != after.keys()
    for rule, count in Counter(before.get(row, "NO RULE") for row in found.keys() - their_types).most_common():
        report(f"Brick: types beyond reasonable's, by {rule}", count, "")
    faults: dict[str, set[tuple[str, ...]]] = {
        f"types that are missing, of reasonable's {len(their_types):,}": their_types - found.keys(),
        "types that no rule justifies": found.keys() - before.keys(),
        "types that follow and are missing": before.keys() - found.keys(),
        "types that are wrong after the deletions": watched.answer(DELETIONS, "x", "c").keys() ^ after.keys(),
    }
    return all(
        [
            *(
                report(f"Brick: {what}", len(rows), f"such as {min(rows)}" if rows else "", not rows)
                for what, rows in faults.items()
            ),
            report(
                f"Brick: all {found.total():,} types, over reasonable's {their_time:.2f} s",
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
