//! The regimes as the specifications' tables have them, and a naive way to apply them.
//!
//! A rule is `premises => conclusions`, with `.` between triples. Lists have two members.

use std::collections::{BTreeMap, BTreeSet};

pub type Triple = [&'static str; 3];
pub type Graph = BTreeSet<Triple>;

pub const RDFS: &str = "
    ?s ?p ?o => ?p type Property . ?s type Resource . ?o type Resource
    ?p domain ?c . ?s ?p ?o => ?s type ?c
    ?p range ?c . ?s ?p ?o => ?o type ?c
    ?p subPropertyOf ?q . ?q subPropertyOf ?r => ?p subPropertyOf ?r
    ?p type Property => ?p subPropertyOf ?p
    ?p subPropertyOf ?q . ?s ?p ?o => ?s ?q ?o
    ?c type rdfs:Class => ?c subClassOf Resource . ?c subClassOf ?c
    ?c subClassOf ?d . ?x type ?c => ?x type ?d
    ?c subClassOf ?d . ?d subClassOf ?e => ?c subClassOf ?e
    ?p type ContainerMembershipProperty => ?p subPropertyOf member
    ?d type Datatype => ?d subClassOf Literal
    ?s _1 ?o => _1 type ContainerMembershipProperty";

/// The last four are not in the tables, and are true in the RDF-Based Semantics.
pub const OWL: &str = "
    ?s ?p ?o => ?s sameAs ?s . ?p sameAs ?p . ?o sameAs ?o
    ?x sameAs ?y => ?y sameAs ?x
    ?x sameAs ?y . ?x ?p ?o => ?y ?p ?o
    ?p sameAs ?q . ?s ?p ?o => ?s ?q ?o
    ?x sameAs ?y . ?s ?p ?x => ?s ?p ?y
    ?x differentFrom ?y . ?x sameAs ?y => false false false
    ?a type AllDifferent . ?a members ?l . ?l first ?x . ?l rest ?m . ?m first ?y . ?x sameAs ?y => false false false
    ?p domain ?c . ?s ?p ?o => ?s type ?c
    ?p range ?c . ?s ?p ?o => ?o type ?c
    ?p type FunctionalProperty . ?x ?p ?y . ?x ?p ?z => ?y sameAs ?z
    ?p type InverseFunctionalProperty . ?x ?p ?z . ?y ?p ?z => ?x sameAs ?y
    ?p type IrreflexiveProperty . ?x ?p ?x => false false false
    ?p type SymmetricProperty . ?x ?p ?y => ?y ?p ?x
    ?p type AsymmetricProperty . ?x ?p ?y . ?y ?p ?x => false false false
    ?p type TransitiveProperty . ?x ?p ?y . ?y ?p ?z => ?x ?p ?z
    ?p subPropertyOf ?q . ?x ?p ?y => ?x ?q ?y
    ?p propertyChainAxiom ?l . ?l first ?q . ?l rest ?m . ?m first ?r . ?x ?q ?y . ?y ?r ?z => ?x ?p ?z
    ?p propertyDisjointWith ?q . ?x ?p ?y . ?x ?q ?y => false false false
    ?a type AllDisjointProperties . ?a members ?l . ?l first ?p . ?l rest ?m . ?m first ?q . ?x ?p ?y . ?x ?q ?y => false false false
    ?p inverseOf ?q . ?x ?p ?y => ?y ?q ?x
    ?p inverseOf ?q . ?x ?q ?y => ?y ?p ?x
    ?c hasKey ?l . ?l first ?p . ?l rest ?m . ?m first ?q . ?x type ?c . ?x ?p ?u . ?y ?p ?u . ?y type ?c . ?x ?q ?v . ?y ?q ?v => ?x sameAs ?y
    ?n sourceIndividual ?x . ?n assertionProperty ?p . ?n targetIndividual ?y . ?x ?p ?y => false false false
    ?x type Nothing => false false false
    ?c intersectionOf ?l . ?l first ?d . ?l rest ?m . ?m first ?e . ?x type ?d . ?x type ?e => ?x type ?c
    ?c intersectionOf ?l . ?l first ?d . ?l rest ?m . ?m first ?e => ?c subClassOf ?d . ?c subClassOf ?e
    ?c unionOf ?l . ?l first ?d . ?l rest ?m . ?m first ?e => ?d subClassOf ?c . ?e subClassOf ?c
    ?c oneOf ?l . ?l first ?x . ?l rest ?m . ?m first ?y => ?x type ?c . ?y type ?c
    ?c complementOf ?d . ?x type ?c . ?x type ?d => false false false
    ?c someValuesFrom ?d . ?c onProperty ?p . ?x ?p ?y . ?y type ?d => ?x type ?c
    ?c someValuesFrom Thing . ?c onProperty ?p . ?x ?p ?y => ?x type ?c
    ?c allValuesFrom ?d . ?c onProperty ?p . ?x type ?c . ?x ?p ?y => ?y type ?d
    ?c hasValue ?v . ?c onProperty ?p . ?x type ?c => ?x ?p ?v
    ?c hasValue ?v . ?c onProperty ?p . ?x ?p ?v => ?x type ?c
    ?c maxCardinality 0 . ?c onProperty ?p . ?x type ?c . ?x ?p ?y => false false false
    ?c maxCardinality 1 . ?c onProperty ?p . ?x type ?c . ?x ?p ?y . ?x ?p ?z => ?y sameAs ?z
    ?c maxQualifiedCardinality 1 . ?c onProperty ?p . ?c onClass ?d . ?x type ?c . ?x ?p ?y . ?y type ?d . ?x ?p ?z . ?z type ?d => ?y sameAs ?z
    ?c subClassOf ?d . ?x type ?c => ?x type ?d
    ?c disjointWith ?d . ?x type ?c . ?x type ?d => false false false
    ?a type AllDisjointClasses . ?a members ?l . ?l first ?c . ?l rest ?m . ?m first ?d . ?x type ?c . ?x type ?d => false false false
    ?c type Class => ?c subClassOf ?c . ?c equivalentClass ?c . ?c subClassOf Thing . Nothing subClassOf ?c
    ?c subClassOf ?d . ?d subClassOf ?e => ?c subClassOf ?e
    ?c equivalentClass ?d => ?c subClassOf ?d . ?d subClassOf ?c
    ?c subClassOf ?d . ?d subClassOf ?c => ?c equivalentClass ?d
    ?p type ObjectProperty => ?p subPropertyOf ?p . ?p equivalentProperty ?p
    ?p subPropertyOf ?q . ?q subPropertyOf ?r => ?p subPropertyOf ?r
    ?p equivalentProperty ?q => ?p subPropertyOf ?q . ?q subPropertyOf ?p
    ?p subPropertyOf ?q . ?q subPropertyOf ?p => ?p equivalentProperty ?q
    ?p domain ?c . ?c subClassOf ?d => ?p domain ?d
    ?q domain ?c . ?p subPropertyOf ?q => ?p domain ?c
    ?p range ?c . ?c subClassOf ?d => ?p range ?d
    ?q range ?c . ?p subPropertyOf ?q => ?p range ?c
    ?c hasValue ?v . ?c onProperty ?p . ?d hasValue ?v . ?d onProperty ?q . ?p subPropertyOf ?q => ?c subClassOf ?d
    ?c someValuesFrom ?x . ?c onProperty ?p . ?d someValuesFrom ?y . ?d onProperty ?p . ?x subClassOf ?y => ?c subClassOf ?d
    ?c someValuesFrom ?x . ?c onProperty ?p . ?d someValuesFrom ?x . ?d onProperty ?q . ?p subPropertyOf ?q => ?c subClassOf ?d
    ?c allValuesFrom ?x . ?c onProperty ?p . ?d allValuesFrom ?y . ?d onProperty ?p . ?x subClassOf ?y => ?c subClassOf ?d
    ?c allValuesFrom ?x . ?c onProperty ?p . ?d allValuesFrom ?x . ?d onProperty ?q . ?p subPropertyOf ?q => ?d subClassOf ?c
    ?s ?p ?o => ?s type Thing
    ?c someValuesFrom ?x . ?c onProperty ?p . ?d someValuesFrom ?x . ?d onProperty ?p => ?c subClassOf ?d
    ?c allValuesFrom ?x . ?c onProperty ?p . ?d allValuesFrom ?x . ?d onProperty ?p => ?c subClassOf ?d
    ?c hasValue ?x . ?c onProperty ?p . ?d hasValue ?x . ?d onProperty ?p => ?c subClassOf ?d";

pub fn triples(text: &'static str) -> Vec<Triple> {
    text.split(" . ")
        .map(|triple| Vec::from_iter(triple.split_whitespace()).try_into().unwrap())
        .collect()
}

pub type Solution = BTreeMap<&'static str, &'static str>;

pub fn solutions(patterns: &[Triple], graph: &Graph) -> Vec<Solution> {
    patterns.iter().fold(vec![Solution::new()], |solutions, pattern| {
        let extend = |solution: &Solution, triple: &Triple| {
            let fits = |(&node, &term): (&&str, &&str)| {
                solution
                    .get(node)
                    .map_or(node.starts_with('?') || node == term, |&known| known == term)
            };
            let mut solution = pattern.iter().zip(triple).all(fits).then(|| solution.clone())?;
            let mut variables = pattern.iter().zip(triple).filter(|pair| pair.0.starts_with('?'));
            variables
                .all(|(&node, &term)| *solution.entry(node).or_insert(term) == term)
                .then_some(solution)
        };
        let fixed = |triple: &&Triple| pattern[1].starts_with('?') || pattern[1] == triple[1];
        let candidates: Vec<_> = graph.iter().filter(fixed).collect();
        solutions
            .iter()
            .flat_map(|solution| {
                candidates.iter().filter_map(move |triple| extend(solution, triple))
            })
            .collect()
    })
}

/// Absent if the graph is inconsistent.
pub fn closure(rules: &'static str, mut graph: Graph) -> Option<Graph> {
    loop {
        let before = graph.len();
        for (premises, conclusions) in rules.lines().filter_map(|rule| rule.split_once("=>")) {
            for solution in solutions(&triples(premises), &graph) {
                graph.extend(
                    triples(conclusions).into_iter().map(|triple| {
                        triple.map(|node| solution.get(node).copied().unwrap_or(node))
                    }),
                );
            }
        }
        if graph.len() == before {
            return (!graph.contains(&["false"; 3])).then_some(graph);
        }
    }
}
