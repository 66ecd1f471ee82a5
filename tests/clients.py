#!/usr/bin/env python3
"""Check that common clients work as their users call them: clients.py SPARFLOW."""

import json
import subprocess
import sys
import unittest
from pathlib import Path
from urllib.request import Request, urlopen

from rdflib import RDF, XSD, Graph, Literal, Namespace
from rdflib.plugins.stores.sparqlstore import SPARQLUpdateStore
from SPARQLWrapper import CSV, JSON, JSONLD, POST, POSTDIRECTLY, RDFXML, TURTLE, XML, SPARQLWrapper
from SPARQLWrapper.SPARQLExceptions import QueryBadFormed

EX = Namespace("http://example.org/")
EXAMPLE = Path(__file__).parent.parent / "examples" / "dependencies"


class Clients(unittest.TestCase):
    def setUp(self):
        server = self.enterContext(
            subprocess.Popen([SPARFLOW, "serve", "--bind", "127.0.0.1:0"], stderr=subprocess.PIPE, text=True)
        )
        self.addCleanup(server.terminate)
        self.url = server.stderr.readline().split()[-1]
        self.endpoint = f"{self.url}/sparql"

    def test_rdflib(self):
        for method in ["GET", "POST", "POST_FORM"]:
            graph = Graph(SPARQLUpdateStore(self.endpoint, self.endpoint, method=method), identifier=EX[method])
            values = {Literal('a "quoted"\nline ☃', lang="en"), Literal(7), Literal("2020-01-01", datatype=XSD.date)}
            graph.addN((EX.a, RDF.value, value, graph) for value in values)
            graph.add((EX.a, EX.next, EX.b))
            graph.update("INSERT { ?b ex:next ex:c } WHERE { ?a ex:next ?b }", initNs={"ex": EX})
            self.assertEqual(set(graph.objects(EX.a, RDF.value)), values)
            reached = graph.query("SELECT ?b { ?a ex:next+ ?b }", initNs={"ex": EX}, initBindings={"a": EX.a})
            self.assertEqual({row.b for row in reached}, {EX.b, EX.c})
            self.assertEqual(len(graph.query("CONSTRUCT WHERE { ?s ?p ?o }").graph), 5)
            graph.remove((EX.a, None, None))
            self.assertEqual(len(graph), 1)
            self.assertIn((EX.b, EX.next, EX.c), graph)
        self.assertEqual(len(list(graph.store.contexts())), 3)

    def test_sparqlwrapper(self):
        def ask(text, result_format=JSON, directly=False):
            client = SPARQLWrapper(self.endpoint, returnFormat=result_format)
            client.setQuery(text)
            if client.isSparqlUpdateRequest() or directly:
                client.setMethod(POST)
            if directly:
                client.setRequestMethod(POSTDIRECTLY)
            return client.query()

        ask("INSERT DATA { <x:a> <x:p> 1 }")
        ask("INSERT DATA { <x:a> <x:p> 2 }", directly=True)
        select, construct = "SELECT ?o { ?s ?p ?o } ORDER BY ?o", "CONSTRUCT WHERE { ?s ?p ?o }"
        self.assertEqual([row["o"]["value"] for row in ask(select).convert()["results"]["bindings"]], ["1", "2"])
        self.assertEqual(len(ask(select, XML, directly=True).convert().getElementsByTagName("result")), 2)
        self.assertEqual(ask(select, CSV).convert(), b"o\r\n1\r\n2\r\n")
        self.assertIs(ask("ASK { ?s ?p 2 }").convert()["boolean"], True)
        for result_format in [XML, RDFXML, JSONLD]:
            self.assertEqual(len(ask(construct, result_format).convert()), 2)
        self.assertEqual(len(Graph().parse(data=ask(construct, TURTLE).convert())), 2)
        self.assertRaises(QueryBadFormed, ask, "SELECT {")

    def test_curl(self):
        def curl(path, *arguments):
            command = ["curl", "--silent", "--show-error", "--fail-with-body", "--noproxy", "*", self.url + path, *arguments]
            return subprocess.run(command, cwd=EXAMPLE, check=True, stdout=subprocess.PIPE, text=True).stdout

        def rows(text):
            return json.loads(text)["results"]["bindings"]

        curl("/store?default", "-T", "data.ttl", "-H", "Content-Type: text/turtle")
        curl("/views/exposure", "-T", "query.rq")
        self.assertEqual(len(rows(curl("/views/exposure"))), 1)
        self.assertEqual(rows(curl("/sparql", "--data-urlencode", "query@query.rq")), rows(curl("/views/exposure")))
        curl("/store", "--data-binary", "@updates.rdfp", "-H", "Content-Type: application/rdf-patch")
        self.assertEqual(rows(curl("/views/exposure")), [])
        curl("/sparql", "--data-urlencode", "update=CLEAR ALL")
        curl("/store?default", "-F", "file=@data.ttl")
        self.assertEqual(len(rows(curl("/sparql", "-G", "--data-urlencode", "query@query.rq"))), 1)

    def test_the_example_follows_a_view(self):
        def send(method, path, text):
            urlopen(Request(self.url + path, text.encode(), method=method)).close()

        send("PUT", "/views/all", "SELECT ?o { ?s ?p ?o }")
        send("POST", "/sparql", "update=INSERT DATA { <x:a> <x:p> 1 }")
        command = [sys.executable, EXAMPLE.parent / "follow" / "follow.py", f"{self.url}/views/all"]
        follower = self.enterContext(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        self.addCleanup(follower.terminate)
        self.assertEqual(follower.stdout.readline(), '+ {"o": "1"}\n')
        send("POST", "/sparql", "update=CLEAR ALL ; INSERT DATA { <x:a> <x:p> 2 }")
        self.assertEqual([follower.stdout.readline() for _ in "-+"], ['- {"o": "1"}\n', '+ {"o": "2"}\n'])


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    SPARFLOW = sys.argv.pop()
    unittest.main(warnings="ignore")
