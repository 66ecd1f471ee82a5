#!/usr/bin/env python3
"""Answer one workload query with another engine: peers.py ENGINE DATA_DIR WORKLOAD/QUERY.

Prints JSON: rows, seconds (load and evaluation, without writing the rows), the evaluation's part
of them (Nemo loads while it reasons, so all of them), and peak memory.
ENGINE is nemo, duckdb, oxigraph or sparq (see requirements.txt). Exits 3 where the
engine's language cannot state the query. Each query is written the way that suits the engine.
"""

import json
import resource
import sys
import time
from pathlib import Path

Run = tuple[int, float | None, float]  # rows, when loading ended (if the engine tells), when evaluation ended

EX = "http://example.org/"
PROV = "http://www.w3.org/ns/prov#"
TYPE = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"
SUBCLASS = "<http://www.w3.org/2000/01/rdf-schema#subClassOf>"
BACON = f"<{EX}actor/0>"

NEMO = {
    "wordnet/ancestors": "e(?x,?y) :- t(?x,ex:hypernym,?y). out(?x,?y) :- e(?x,?y). out(?x,?z) :- out(?x,?y), e(?y,?z).",
    "wordnet/leaf-counts": """e(?x,?y) :- t(?x,ex:hypernym,?y). inner(?y) :- e(?x,?y). up(?x,?y) :- e(?x,?y), ~inner(?x).
        up(?x,?z) :- up(?x,?y), e(?y,?z). out(?y,#count(?x)) :- up(?x,?y).""",
    "movies/bacon": f"""a(?f,?x) :- t(?f,ex:actor,?x). out({BACON}).
        out(?x) :- f(?f), a(?f,?x). f(?f) :- out(?x), a(?f,?x).""",
    "movies/same-director": f"""a(?f,?d,?x) :- t(?f,ex:actor,?x), t(?f,ex:director,?d). f(?f) :- a(?f,?d,{BACON}).
        out(?d,?x) :- f(?f), a(?f,?d,?x). f(?f) :- out(?d,?x), a(?f,?d,?x).""",
    "movies/acting-director": f"""n(?n) :- t(?s,ex:actorName,?n). d(?d) :- t(?d,ex:directorName,?n), n(?n).
        ok(?f) :- t(?f,ex:director,?d), d(?d). a(?f,?x) :- t(?f,ex:actor,?x), ok(?f). f(?f) :- a(?f,{BACON}).
        out(?x) :- f(?f), a(?f,?x). f(?f) :- out(?x), a(?f,?x).""",
    "provenance/same-user": """e(?n,?u,?o) :- t(?n,prov:wasRevisionOf,?o), t(?n,prov:wasGeneratedBy,?e),
        t(?e,prov:used,?o), t(?e,prov:wasAssociatedWith,?u).
        out(?n,?u,?o) :- e(?n,?u,?o). out(?n,?u,?o) :- out(?n,?u,?m), e(?m,?u,?o).""",
    "dense/closure": "e(?x,?y) :- t(?x,ex:edge,?y). out(?x,?y) :- e(?x,?y). out(?x,?z) :- out(?x,?y), e(?y,?z).",
    "taxonomy/types": f"e(?c,?d) :- t(?c,{SUBCLASS},?d). out(?x,?c) :- t(?x,{TYPE},?c). out(?x,?d) :- out(?x,?c), e(?c,?d).",
}
NEMO["movies/bacon-path"] = NEMO["movies/bacon"]


def edges(predicate: str) -> str:
    return f"(select s, o from t where p = '{predicate}')"


def closure(predicate: str) -> str:
    return f"""with recursive e as materialized {edges(predicate)},
        r as (from e union select r.s, e.o from r join e on r.o = e.s) select count(*) from r"""


def bacon(cast: str, carried: str) -> str:
    return f"""with recursive a as materialized ({cast}),
        r as (select b.{carried} as d, b.o from a join a b using (s) where a.o = '{BACON}'
              union select b.{carried}, b.o from (select distinct a.s from r join a on a.o = r.o and a.{carried} = r.d) f
              join a b using (s)) select count(*) from r"""


ACTOR, DIRECTOR = edges(f"<{EX}actor>"), edges(f"<{EX}director>")
DUCKDB = {
    "wordnet/ancestors": closure(f"<{EX}hypernym>"),
    "wordnet/leaf-counts": f"""with recursive e as materialized {edges(f"<{EX}hypernym>")},
        r as (from e where s not in (select o from e) union select r.s, e.o from r join e on r.o = e.s)
        select count(n) from (select o, count(s) as n from r group by o)""",
    "movies/bacon": bacon(f"select s, o, 0 as k from {ACTOR}", "k"),
    "movies/same-director": bacon(f"select s, a.o, d.o as k from {ACTOR} a join {DIRECTOR} d using (s)", "k"),
    "movies/acting-director": bacon(
        f"""select s, o, 0 as k from {ACTOR} where s in (select s from {DIRECTOR} where o in
        (select s from {edges(f"<{EX}directorName>")} where o in (select o from {edges(f"<{EX}actorName>")})))""",
        "k",
    ),
    "provenance/same-user": f"""with recursive e as materialized (select v.s, w.o as u, v.o
        from {edges(f"<{PROV}wasRevisionOf>")} v join {edges(f"<{PROV}wasGeneratedBy>")} g on g.s = v.s
        join {edges(f"<{PROV}used>")} d on d.s = g.o and d.o = v.o join {edges(f"<{PROV}wasAssociatedWith>")} w on w.s = g.o),
        r as (from e union select r.s, r.u, e.o from r join e on r.o = e.s and r.u = e.u) select count(*) from r""",
    "dense/closure": closure(f"<{EX}edge>"),
    "taxonomy/types": f"""with recursive e as materialized {edges(SUBCLASS)},
        r as (from {edges(TYPE)} union select r.s, e.o from r join e on r.o = e.s) select count(*) from r""",
}
DUCKDB["movies/bacon-path"] = DUCKDB["movies/bacon"]

OXIGRAPH = {
    "wordnet/ancestors": "?x :hypernym+ ?y",
    "wordnet/leaf-counts": "SELECT ?y (COUNT(?x) AS ?k) { ?x :hypernym+ ?y FILTER NOT EXISTS { ?z :hypernym ?x } } GROUP BY ?y",
    "movies/bacon": f"{BACON} (^:actor/:actor)+ ?x",
    "movies/bacon-path": f"?x (^:actor/:actor)* {BACON}",
    "dense/closure": "?x :edge+ ?y",
    "taxonomy/types": f"?x a/{SUBCLASS}* ?class",
}


def nemo(data: Path, program: str) -> Run:
    from nmo_python import NemoEngine, load_string

    header = f'@prefix ex: <{EX}>. @prefix prov: <{PROV}>. @import t :- ntriples{{resource="{data}"}}. @output out. '
    engine = NemoEngine(load_string(header + program))
    engine.reason()
    done = time.perf_counter()
    return sum(1 for _ in engine.result("out")), None, done


def duckdb(data: Path, sql: str) -> Run:
    import duckdb

    db = duckdb.connect()
    db.execute("set enable_progress_bar = false")
    db.execute(f"""create table t as select split_part(l, ' ', 1) s, split_part(l, ' ', 2) p, l[len(s) + len(p) + 3 : -3] o
        from read_csv('{data}', columns = {{'l': 'varchar'}}, delim = '\\t', quote = '', escape = '', auto_detect = false)""")
    loaded = time.perf_counter()
    return db.execute(sql).fetchall()[0][0], loaded, time.perf_counter()


def oxigraph(data: Path, pattern: str) -> Run:
    from pyoxigraph import QuerySolutions, Store

    store = Store()
    store.bulk_load(path=data)
    loaded = time.perf_counter()
    rows = store.query(f"PREFIX : <{EX}> SELECT (COUNT(*) AS ?n) {{ {pattern} }}")
    assert isinstance(rows, QuerySolutions)
    [row] = rows
    return int(row["n"].value), loaded, time.perf_counter()


def sparq(data: Path, pattern: str) -> Run:
    import sparq

    store = sparq.Graph.load(data)
    loaded = time.perf_counter()
    counts = store.query(f"PREFIX : <{EX}> SELECT (COUNT(*) AS ?n) {{ {pattern} }}").rows
    return int(counts[0]["n"].value), loaded, time.perf_counter()


ENGINES = {"nemo": (nemo, NEMO), "duckdb": (duckdb, DUCKDB), "oxigraph": (oxigraph, OXIGRAPH), "sparq": (sparq, OXIGRAPH)}

if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    engine_name, folder, query = sys.argv[1:]
    run, programs = ENGINES[engine_name]
    if query not in programs:
        sys.exit(3)
    start = time.perf_counter()
    rows, loaded, end = run(Path(folder, query.split("/")[0], "data.nt").resolve(), programs[query])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    print(
        json.dumps(
            {"rows": rows, "seconds": round(end - start, 3), "evaluation": round(end - (loaded or start), 3), "peak_mb": peak}
        )
    )
