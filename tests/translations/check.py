#!/usr/bin/env python3
"""Check that translations answer as their queries do: check.py SPARFLOW EYEREASONER.

Each query's N3 runs in EYE, its Datalog in Nemo, and both in sparflow.
"""

import json
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from nmo_python import NemoEngine, load_string
from pyoxigraph import BlankNode, Literal, NamedNode, RdfFormat, parse, serialize

HERE = Path(__file__).resolve().parent
DATA = HERE / "data.ttl"
OWN = "urn:sparflow:"
UNBOUND = f"<{OWN}unbound>"


def run(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, f"{command}: {done.stderr}"
    return done.stdout


def spelling(term):
    return "[]" if isinstance(term, BlankNode) else str(term)


def table(text):
    """The variables and the rows of SPARQL Results JSON."""
    results = json.loads(text)
    if "boolean" in results:
        return [], {()} if results["boolean"] else set()

    def cell(term):
        if term is None:
            return UNBOUND
        if term["type"] != "literal":
            return f"<{term['value']}>" if term["type"] == "uri" else "[]"
        datatype = NamedNode(term["datatype"]) if "datatype" in term else None
        return str(Literal(term["value"], datatype=datatype, language=term.get("xml:lang")))

    names = results["head"]["vars"]
    return names, {tuple(cell(row.get(name)) for name in names) for row in results["results"]["bindings"]}


def concluded(turtle, names):
    """The rows that N3 rules gave. Without names, they are triples."""
    try:
        triples = list(parse(turtle, format=RdfFormat.TURTLE))
    except SyntaxError as fault:
        raise AssertionError(f"{fault} in\n{turtle}") from None
    if names is None:
        wanted = (triple for triple in triples if not triple.predicate.value.startswith(OWN))
        return {tuple(map(spelling, (triple.subject, triple.predicate, triple.object))) for triple in wanted}
    values = {(triple.subject, triple.predicate.value): spelling(triple.object) for triple in triples}
    solutions = (node for node, predicate in values if predicate == f"{OWN}solution")
    return {tuple(values[node, f"{OWN}variable:{name}"] for name in names) for node in solutions}


def in_nemo(program, triples):
    engine = NemoEngine(load_string(f'@import triple :- ntriples{{resource="{triples}"}} .\n{program}'))
    try:
        engine.reason()
    except BaseException as panic:
        raise AssertionError(f"Nemo failed on {program}: {panic}") from None
    return {tuple(value if isinstance(value, str) else str(Literal(value)) for value in row) for row in engine.result("answer")}


def check(query, folder, sparflow, eye):
    """Gives the engines in which it agreed."""
    folder.mkdir()
    (folder / "query.rq").write_text(f"PREFIX : <http://example.org/>\n{query}")
    names, expected = table(run(sparflow, "query", folder / "query.rq", "--data", DATA, "--format", "json"))
    variables = None if query.removeprefix("# n3\n").startswith("CONSTRUCT") else names

    (folder / "rules.n3").write_text(run(sparflow, "translate", folder / "query.rq", "--to", "n3"))
    (folder / "all.n3").write_text((folder.parent / "data.nt").read_text() + (folder / "rules.n3").read_text())
    found = {
        "EYE": concluded(run(eye, "--nope", "--quiet", "--pass-only-new", "all.n3", cwd=folder), variables),
        "sparflow, N3": concluded(run(sparflow, "infer", "--rules", folder / "rules.n3", "--data", DATA), variables),
    }
    if not query.startswith("# n3"):
        program = run(sparflow, "translate", folder / "query.rq", "--to", "datalog")
        (folder / "rules.rls").write_text(program)
        own = run(sparflow, "infer", "--rules", folder / "rules.rls", "--data", DATA, "--output", "answer", "--format", "json")
        for engine, rows in {"Nemo": in_nemo(program, folder.parent / "data.nt"), "sparflow, Datalog": table(own)[1]}.items():
            found[engine] = {row[: len(names)] for row in rows}
    for engine, rows in found.items():
        assert rows == expected, f"{query}\n{engine} lacks {expected - rows}, and adds {rows - expected}"
    return list(found)


def main(sparflow, eye):
    queries = (HERE / "queries.rq").read_text().strip().split("\n\n")[1:]
    with tempfile.TemporaryDirectory() as name, ProcessPoolExecutor(2) as pool:
        folder = Path(name)
        serialize(parse(path=DATA), folder / "data.nt", RdfFormat.N_TRIPLES)
        jobs = [
            pool.submit(check, query, folder / str(number), sparflow, Path(eye).resolve()) for number, query in enumerate(queries)
        ]
        faults = [job.exception() for job in jobs if job.exception()]
    for fault in faults:
        print(fault, end="\n\n")
    agreed = [engine for job in jobs if not job.exception() for engine in job.result()]
    print({engine: agreed.count(engine) for engine in sorted(set(agreed))}, f"of {len(queries)} queries agree")
    return bool(faults) or agreed.count("Nemo") < 30


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) == 3 else __doc__)
