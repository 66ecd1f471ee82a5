#!/usr/bin/env python3
"""Time functions, folds and parameters: functions.py SPARFLOW DATA_DIR.

It holds 10,000 connections open on loopback. Exits 1 where an answer is wrong or a figure misses its bar.
"""

import json
import random
import resource
import socket
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import quote

from serving import Server, report, serving

PREFIX = "PREFIX : <http://example.org/> "
BY_FUNCTION = """FUNCTION :total(?whole) { SELECT (SUM(?w) AS ?t) { ?whole :part/:weight ?w } }
    SELECT (SUM(:total(?car)) AS ?n) { ?car a :Car }"""
BY_HAND = "SELECT (SUM(?t) AS ?n) { SELECT (SUM(?w) AS ?t) { ?car a :Car ; :part/:weight ?w } GROUP BY ?car }"
FOLD = "AGGREGATE :squares(?sum = 0, ?x) { ?sum + ?x * ?x } MERGE SELECT (:squares(STRLEN(STR(?p)) + ?w) AS ?n) { ?p :weight ?w }"
CO_STARS = "PARAMETERS ?actor SELECT DISTINCT ?other { ?film :actor ?actor, ?other FILTER(?other != ?actor) }"
ACTOR = "<http://example.org/actor>"
WEIGHT = "<http://example.org/weight>"
CARS, IN_USE = 100_000, 10_000


def timed(server: Server, method: str, path: str, body: str | None = None) -> tuple[float, bytes]:
    start = time.perf_counter()
    reply = server.send(method, path, body)
    return (time.perf_counter() - start) * 1e3, reply


def select_body(server: Server) -> bool:
    """A function with a SELECT body, against GROUP BY. The two take turns, so that noise falls on both."""
    runs = [[timed(server, "GET", f"/sparql?query={quote(PREFIX + text)}") for text in (BY_FUNCTION, BY_HAND)] for _ in range(15)]
    if len({answer for run in runs for _, answer in run}) != 1:
        sys.exit("the function and GROUP BY differ")
    function, by_hand = (statistics.median(run[side][0] for run in runs) for side in (0, 1))
    return report(f"function, {function:.0f} ms, over GROUP BY's {by_hand:.0f}", function / by_hand, "times", at_most=1.5)


def column(reply: bytes, variable: str) -> list[str]:
    return sorted(row[variable]["value"] for row in json.loads(reply)["results"]["bindings"])


def change_to_view(server: Server, path: str, triples: list[str]) -> tuple[float, list[bytes]]:
    """The median time to delete or restore a triple and then read a view, and what each read gave."""
    rows = (f"{code} {triple}\n" for triple in triples for code in "DA")
    runs = [(timed(server, "PATCH", "/store", row)[0], *timed(server, "GET", path)) for row in rows]
    return statistics.median(write + read for write, read, _ in runs), [reply for _, _, reply in runs]


def folds(server: Server, weights: dict[str, int]) -> None:
    squares = {part: (len(part) + weight) ** 2 for part, weight in weights.items()}
    total, changed = sum(squares.values()), list(weights)[1:11]
    triples = [f'<{part}> {WEIGHT} "{weights[part]}"^^<http://www.w3.org/2001/XMLSchema#integer> .' for part in changed]
    expected = [[str(result)] for part in changed for result in (total - squares[part], total)]
    for name, merge in [("with", "MERGE (?a, ?b) { ?a + ?b }"), ("without", "")]:
        server.define("fold", PREFIX + FOLD.replace("MERGE", merge))
        server.send("GET", "/views/fold")
        median, replies = change_to_view(server, "/views/fold", triples)
        if [column(reply, "n") for reply in replies] != expected:
            sys.exit(f"the fold {name} MERGE is wrong after a change")
        report(f"change to a fold {name} MERGE, p50", median, "ms")


def check_co_stars(server: Server, casts: list[str], changed: list[str]) -> None:
    """Deletes the changed triples and restores them. After each step, the view must be right for their actors."""
    for code, absent in [("D", set(changed)), ("A", set())]:
        server.send("PATCH", "/store", "".join(f"{code} {cast}\n" for cast in changed))
        films, actors = defaultdict(list), defaultdict(list)
        for film, _, actor, _ in (cast.split() for cast in casts if cast not in absent):
            films[actor].append(film)
            actors[film].append(actor)
        server.connection.close()
        for actor in (cast.split()[2] for cast in changed):
            expected = sorted({other[1:-1] for film in films[actor] for other in actors[film] if other != actor})
            if column(server.send("GET", f"/views/co-stars?$actor={quote(actor)}"), "other") != expected:
                sys.exit(f"the co-stars of {actor} are wrong after a change")


def co_stars(server: Server, casts: list[str]) -> bool:
    actors = sorted({cast.split()[2] for cast in casts})
    random.Random(1).shuffle(actors)
    used, new = set(actors[:IN_USE]), actors[IN_USE : IN_USE + 500]
    server.define("co-stars", PREFIX + CO_STARS)
    with ExitStack() as connections:
        for actor in used:
            connection = connections.enter_context(socket.create_connection(("127.0.0.1", server.port)))
            connection.sendall(f"GET /views/co-stars/changes?$actor={quote(actor)} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
            connection.recv(1)
        time.sleep(1)
        server.connection.close()
        if json.loads(server.send("GET", "/views"))[0]["valuesInUse"] != IN_USE:
            sys.exit("not all the values are in use")
        changed = random.Random(1).sample([cast for cast in casts if cast.split()[2] in used], 300)
        update, _ = change_to_view(server, f"/views/co-stars?$actor={quote(actors[0])}", changed)
        reads = [timed(server, "GET", f"/views/co-stars?$actor={quote(actor)}") for actor in new]
        check_co_stars(server, casts, changed)
    for actor, (_, answer) in zip(new[:20], reads, strict=False):
        if answer != server.send("GET", f"/sparql?query={quote(PREFIX + CO_STARS)}&$actor={quote(actor)}"):
            sys.exit(f"the co-stars of {actor} differ")
    met = report("co-stars: an update and a read, p50", update, "ms", at_most=5)
    return report("co-stars: a new value, p50", statistics.median(read[0] for read in reads), "ms", at_most=10) and met


def main(sparflow: str, movies: Path, cars: Path) -> bool:
    weights = {f"urn:part:{part}": part * 7919 % 1_000_003 for part in range(3 * CARS)}
    parts = (f"<urn:car:{part // 3}> a :Car ; :part <urn:part:{part}> ." for part in range(3 * CARS))
    cars.write_text("\n".join([PREFIX, *parts, *(f"<{part}> {WEIGHT} {weight} ." for part, weight in weights.items())]))
    command = [sparflow, "serve", "--workers", "2", "--max-connections", str(2 * IN_USE), "--data"]
    with serving(*command, cars) as server:
        met = select_body(server)
        folds(server, weights)
    with serving(*command, movies) as server:
        return co_stars(server, [line for line in movies.read_text().splitlines() if ACTOR in line]) and met


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with tempfile.TemporaryDirectory(dir=sys.argv[2]) as folder:
        sys.exit(not main(sys.argv[1], Path(sys.argv[2], "movies/data.nt"), Path(folder, "cars.ttl")))
