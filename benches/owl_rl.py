"""A naive OWL 2 RL reasoner, against which reasoning.py checks sparflow's answer.

It has the rules of OWL 2 Profiles, section 4.3, that conclude triples, and applies them all until
none adds a triple. Rules that follow from the others are left out, as cax-eqc1 follows from
scm-eqc1 and cax-sco. Terms are strings: an IRI as it is, and a literal with a leading quote.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

Triple = tuple[str, ...]
Rule = tuple[str, list[Triple], list[Triple]]  # its name, premises and conclusions

PREFIXES = {
    "rdf": "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
    "rdfs": "http://www.w3.org/2000/01/rdf-schema#",
    "owl": "http://www.w3.org/2002/07/owl#",
    "xsd": "http://www.w3.org/2001/XMLSchema#",
}
ABBREVIATIONS = {
    "a": "rdf:type",
    "sub": "rdfs:subClassOf",
    "subP": "rdfs:subPropertyOf",
    "same": "owl:sameAs",
    "on": "owl:onProperty",
    "some": "owl:someValuesFrom",
    "only": "owl:allValuesFrom",
    "value": "owl:hasValue",
}
ONE = '"1"'  # every spelling of the number that a cardinality rule looks for

# eq-ref gives no type to any term but owl:sameAs itself, so one instance of it is enough.
RULES = f"""
eq-ref    => owl:Thing same owl:Thing
cls-thing => owl:Thing a owl:Class
cls-nothing1 => owl:Nothing a owl:Class
eq-sym    ?x same ?y => ?y same ?x
eq-rep-s  ?x same ?y . ?x ?p ?o => ?y ?p ?o
eq-rep-p  ?p same ?q . ?s ?p ?o => ?s ?q ?o
eq-rep-o  ?x same ?y . ?s ?p ?x => ?s ?p ?y
prp-dom   ?p rdfs:domain ?c . ?x ?p ?y => ?x a ?c
prp-rng   ?p rdfs:range ?c . ?x ?p ?y => ?y a ?c
prp-fp    ?p a owl:FunctionalProperty . ?x ?p ?y . ?x ?p ?z => ?y same ?z
prp-ifp   ?p a owl:InverseFunctionalProperty . ?x ?p ?z . ?y ?p ?z => ?x same ?y
prp-symp  ?p a owl:SymmetricProperty . ?x ?p ?y => ?y ?p ?x
prp-trp   ?p a owl:TransitiveProperty . ?x ?p ?y . ?y ?p ?z => ?x ?p ?z
prp-spo1  ?p subP ?q . ?x ?p ?y => ?x ?q ?y
prp-inv1  ?p owl:inverseOf ?q . ?x ?p ?y => ?y ?q ?x
prp-inv2  ?p owl:inverseOf ?q . ?x ?q ?y => ?y ?p ?x
cls-svf1  ?r some ?c . ?r on ?p . ?x ?p ?y . ?y a ?c => ?x a ?r
cls-svf2  ?r some owl:Thing . ?r on ?p . ?x ?p ?y => ?x a ?r
cls-avf   ?r only ?c . ?r on ?p . ?x a ?r . ?x ?p ?y => ?y a ?c
cls-hv1   ?r value ?v . ?r on ?p . ?x a ?r => ?x ?p ?v
cls-hv2   ?r value ?v . ?r on ?p . ?x ?p ?v => ?x a ?r
cls-maxc2 ?r owl:maxCardinality {ONE} . ?r on ?p . ?x a ?r . ?x ?p ?y . ?x ?p ?z => ?y same ?z
cls-maxqc3 ?r owl:maxQualifiedCardinality {ONE} . ?r on ?p . ?r owl:onClass ?c . ?x a ?r . ?x ?p ?y . ?y a ?c \
           . ?x ?p ?z . ?z a ?c => ?y same ?z
cax-sco   ?c sub ?d . ?x a ?c => ?x a ?d
scm-cls   ?c a owl:Class => ?c sub ?c . ?c owl:equivalentClass ?c . ?c sub owl:Thing . owl:Nothing sub ?c
scm-sco   ?c sub ?d . ?d sub ?e => ?c sub ?e
scm-eqc1  ?c owl:equivalentClass ?d => ?c sub ?d . ?d sub ?c
scm-eqc2  ?c sub ?d . ?d sub ?c => ?c owl:equivalentClass ?d
scm-op    ?p a owl:ObjectProperty => ?p subP ?p
scm-dp    ?p a owl:DatatypeProperty => ?p subP ?p
scm-spo   ?p subP ?q . ?q subP ?r => ?p subP ?r
scm-eqp1  ?p owl:equivalentProperty ?q => ?p subP ?q . ?q subP ?p
scm-eqp2  ?p subP ?q . ?q subP ?p => ?p owl:equivalentProperty ?q
scm-dom1  ?p rdfs:domain ?c . ?c sub ?d => ?p rdfs:domain ?d
scm-dom2  ?q rdfs:domain ?c . ?p subP ?q => ?p rdfs:domain ?c
scm-rng1  ?p rdfs:range ?c . ?c sub ?d => ?p rdfs:range ?d
scm-rng2  ?q rdfs:range ?c . ?p subP ?q => ?p rdfs:range ?c
scm-hv    ?r value ?v . ?r on ?p . ?p subP ?q . ?t value ?v . ?t on ?q => ?r sub ?t
scm-svf1  ?r some ?c . ?r on ?p . ?c sub ?d . ?t some ?d . ?t on ?p => ?r sub ?t
scm-svf2  ?r some ?c . ?r on ?p . ?p subP ?q . ?t some ?c . ?t on ?q => ?r sub ?t
scm-avf1  ?r only ?c . ?r on ?p . ?c sub ?d . ?t only ?d . ?t on ?p => ?r sub ?t
scm-avf2  ?r only ?c . ?r on ?p . ?p subP ?q . ?t only ?c . ?t on ?q => ?t sub ?r
"""
ANNOTATION_PROPERTIES = """rdfs:label rdfs:comment rdfs:seeAlso rdfs:isDefinedBy owl:deprecated owl:versionInfo
    owl:priorVersion owl:backwardCompatibleWith owl:incompatibleWith"""
DATATYPES = """rdf:PlainLiteral rdf:XMLLiteral rdfs:Literal xsd:decimal xsd:integer xsd:nonNegativeInteger
    xsd:nonPositiveInteger xsd:positiveInteger xsd:negativeInteger xsd:long xsd:int xsd:short xsd:byte xsd:unsignedLong
    xsd:unsignedInt xsd:unsignedShort xsd:unsignedByte xsd:float xsd:double xsd:string xsd:normalizedString xsd:token
    xsd:language xsd:Name xsd:NCName xsd:NMTOKEN xsd:boolean xsd:hexBinary xsd:base64Binary xsd:anyURI xsd:dateTime
    xsd:dateTimeStamp"""
# Not in the profile's tables. It is true in the RDF-Based Semantics, and docs/rules.md promises it.
EVERYTHING_IS_A_THING = "every resource is an owl:Thing"


def iri(word: str) -> str:
    prefix, _, local = ABBREVIATIONS.get(word, word).partition(":")
    return PREFIXES[prefix] + local if prefix in PREFIXES else word


def parse_rule(line: str) -> Rule:
    name, text = line.split(maxsplit=1)
    premises, conclusions = (
        [tuple(map(iri, triple.split())) for triple in side.split(" . ") if triple.strip()] for side in text.split("=>")
    )
    return name, premises, conclusions


class Graph:
    """A set of triples, each with the name of the rule that first gave it, and indexed for any pattern."""

    def __init__(self) -> None:
        self.origins: dict[Triple, str] = {}
        self.index: dict[tuple[str | None, ...], list[Triple]] = defaultdict(list)

    def add(self, triple: Triple, origin: str) -> None:
        if triple not in self.origins:
            self.origins[triple] = origin
            s, p, o = triple
            for key in [triple, (s, p, None), (None, p, o), (s, None, None), (None, p, None), (None, None, o)]:
                self.index[key].append(triple)

    def solutions(self, patterns: list[Triple], known: dict[str, str]) -> Iterator[dict[str, str]]:
        """Joins the patterns in the order given. No pattern has one variable twice."""
        if not patterns:
            yield known
            return
        key = tuple(known.get(node) if node.startswith("?") else node for node in patterns[0])
        for triple in self.index.get(key, []):
            yield from self.solutions(patterns[1:], known | dict(zip(patterns[0], triple, strict=True)))

    def lists(self, predicate: str) -> Iterator[tuple[str, list[str]]]:
        """The subject of each triple with this predicate, and the members of the list that is its object."""
        for owner, _, cell in self.index.get((None, iri(predicate), None), []):
            members = []
            while cell != iri("rdf:nil"):
                [(_, _, member)], [(_, _, cell)] = (self.index[cell, iri(link), None] for link in ("rdf:first", "rdf:rest"))
                members.append(member)
            yield owner, members


def list_rules(graph: Graph) -> Iterator[Rule]:
    """The rules about lists, written out for each list that the graph states."""
    a, sub = iri("a"), iri("sub")
    for owner, members in graph.lists("owl:intersectionOf"):
        yield "cls-int1", [("?x", a, member) for member in members], [("?x", a, owner)]
        yield "scm-int", [], [(owner, sub, member) for member in members]
    for owner, members in graph.lists("owl:unionOf"):
        yield "scm-uni", [], [(member, sub, owner) for member in members]
    for owner, members in graph.lists("owl:oneOf"):
        yield "cls-oo", [], [(member, a, owner) for member in members]
    for owner, members in graph.lists("owl:propertyChainAxiom"):
        yield "prp-spo2", [(f"?{at}", p, f"?{at + 1}") for at, p in enumerate(members)], [("?0", owner, f"?{len(members)}")]
    for owner, members in graph.lists("owl:hasKey"):
        agree: list[Triple] = [(node, p, f"?{at}") for at, p in enumerate(members) for node in ("?x", "?y")]
        yield "prp-key", [("?x", a, owner), *agree, ("?y", a, owner)], [("?x", iri("same"), "?y")]


def closure(stated: Iterable[Triple]) -> dict[Triple, str]:
    """Every triple that follows, with the name of the rule that first gave it."""
    graph = Graph()
    for s, p, o in stated:
        is_one = p.endswith("Cardinality") and o.startswith(ONE)
        graph.add((s, p, ONE if is_one else o), "stated")
    lines = RULES.strip().splitlines()
    lines += [f"prp-ap => {name} a owl:AnnotationProperty" for name in ANNOTATION_PROPERTIES.split()]
    lines += [f"dt-type1 => {name} a rdfs:Datatype" for name in DATATYPES.split()]
    rules, size = [*map(parse_rule, lines), *list_rules(graph)], -1
    while size < len(graph.origins):
        size = len(graph.origins)
        for name, premises, conclusions in rules:
            for solution in list(graph.solutions(premises, {})):
                for conclusion in conclusions:
                    graph.add(tuple(solution.get(node, node) for node in conclusion), name)
        for term in {term for triple in graph.origins for term in triple if not term.startswith('"')}:
            graph.add((term, iri("a"), iri("owl:Thing")), EVERYTHING_IS_A_THING)
    return graph.origins
