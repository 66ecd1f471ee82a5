#!/usr/bin/env python3
"""Check that rule files give what their own engines give: check.py SPARFLOW EYEREASONER.

Each program of programs.rls runs in Nemo, each rule of rules.n3 in EYE, and both in sparflow.
"""

import gzip
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from nmo_python import NemoEngine, NemoOutputManager, load_string
from pyoxigraph import BlankNode, RdfFormat, parse

HERE = Path(__file__).resolve().parent
RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, f"{command}: {done.stderr}"
    return done.stdout


def exported(folder):
    return {(path.name, line) for path in Path(folder).iterdir() for line in path.read_text().splitlines()}


def datalog(program, sparflow):
    engine = NemoEngine(load_string(program))
    engine.reason()
    engine.write_result("r", NemoOutputManager("nemo", True, False))
    Path("program.rls").write_text(program)
    run(sparflow, "infer", "--rules", "program.rls", "--export-dir", "ours")
    found = exported("nemo"), exported("ours")
    shutil.rmtree("nemo")
    shutil.rmtree("ours")
    return found


def conclusions(turtle):
    """The triples, with their lists written out."""
    triples = list(parse(turtle, format=RdfFormat.TURTLE))
    cells = {(triple.subject, triple.predicate.value): triple.object for triple in triples}

    def spelling(term):
        return (
            tuple(spelling(cells[term, RDF + link]) for link in ("first", "rest")) if isinstance(term, BlankNode) else str(term)
        )

    plain = (triple for triple in triples if not isinstance(triple.subject, BlankNode))
    return {(str(triple.subject), str(triple.predicate), spelling(triple.object)) for triple in plain}


def main(sparflow, eye):
    sparflow, eye = Path(sparflow).resolve(), Path(eye).resolve()
    preamble, *programs = (HERE / "programs.rls").read_text().strip().split("\n\n")
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(HERE, folder, dirs_exist_ok=True)
        os.chdir(folder)
        Path("cells.csv.gz").write_bytes(gzip.compress(Path("cells.csv").read_bytes()))
        results = {program: datalog(f"{preamble}\n{program}", sparflow) for program in programs}
        results["rules.n3"] = (
            conclusions(run(eye, "--nope", "--quiet", "--pass-only-new", "rules.n3")),
            conclusions(run(sparflow, "infer", "--rules", "rules.n3", "--format", "nt")),
        )
    faults = {name: pair for name, pair in results.items() if pair[0] != pair[1] or not pair[0]}
    for name, (theirs, ours) in faults.items():
        print(f"{name}\nsparflow lacks {theirs - ours}, and adds {ours - theirs}\n")
    facts = sum(len(theirs) for theirs, _ in results.values())
    print(f"{len(results) - len(faults)} of {len(results)} programs agree, on {facts} facts")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) == 3 else __doc__)
