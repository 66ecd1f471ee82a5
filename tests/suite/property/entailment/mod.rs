//! Random ontologies under updates, against the specifications' tables of rules.

mod open_world;
mod tables;

use std::collections::BTreeSet;

use fastrand::Rng;
use sparflow::oxrdf::{GraphName, Literal, NamedNode, Quad, Term};
use sparflow::{Engine, Entailment, ErrorKind, Query};

use self::tables::{Graph, Triple, closure, solutions, triples};
use super::seeds;
use crate::support::{Bag, add_changes, bag};

const RDF: &str = "type first rest nil Property _1";
const RDFS: &str = "subClassOf subPropertyOf domain range Resource Literal Datatype member ContainerMembershipProperty rdfs:Class";

/// `C`, `P` and `I` stand for any class, property and individual. `L` and `M` are a list's cells,
/// and `N` is the axiom's own node.
const SCHEMA: &[&str] =
    &["C subClassOf C", "C subClassOf C", "P subPropertyOf P", "P domain C", "P range C"];
const RDFS_ONLY: &[&str] = &[
    "subClassOf subPropertyOf P",
    "P subPropertyOf subClassOf",
    "P subPropertyOf type",
    "type subPropertyOf P",
    "subPropertyOf domain C",
    "rdfs:Class subClassOf C",
    "member subPropertyOf P",
    "I _1 I",
    "P type ContainerMembershipProperty",
    "C type Datatype",
];
const OWL_ONLY: &[&str] = &[
    "I sameAs I",
    "I differentFrom I",
    "C type Class",
    "P type ObjectProperty",
    "C equivalentClass C",
    "P equivalentProperty P",
    "P inverseOf P",
    "P type FunctionalProperty",
    "P type InverseFunctionalProperty",
    "P type SymmetricProperty",
    "P type TransitiveProperty",
    "P type IrreflexiveProperty",
    "P type AsymmetricProperty",
    "P propertyDisjointWith P",
    "C disjointWith C",
    "C complementOf C",
    "P subPropertyOf type",
    "P propertyChainAxiom L . L first P . L rest M . M first P . M rest nil",
    "C hasKey L . L first P . L rest M . M first P . M rest nil",
    "C intersectionOf L . L first C . L rest M . M first C . M rest nil",
    "C unionOf L . L first C . L rest M . M first C . M rest nil",
    "C oneOf L . L first I . L rest M . M first I . M rest nil",
    "N type AllDifferent . N members L . L first I . L rest M . M first I . M rest nil",
    "N type AllDisjointClasses . N members L . L first C . L rest M . M first C . M rest nil",
    "N type AllDisjointProperties . N members L . L first P . L rest M . M first P . M rest nil",
    "N sourceIndividual I . N assertionProperty P . N targetIndividual I",
    "N onProperty P . N someValuesFrom C . N subClassOf C",
    "N onProperty P . N someValuesFrom C . C equivalentClass N",
    "N onProperty P . N someValuesFrom Thing . N subClassOf C",
    "N onProperty P . N allValuesFrom C . C equivalentClass N",
    "N onProperty P . N allValuesFrom C . C subClassOf N",
    "N onProperty P . N hasValue I . C equivalentClass N",
    "N onProperty P . N maxCardinality 1 . C subClassOf N",
    "N onProperty P . N maxCardinality 0 . C subClassOf N",
    "N onProperty P . N maxQualifiedCardinality 1 . N onClass C . C subClassOf N",
];
const FACTS: &[&str] = &["I type C", "I P I", "I P I"];
const QUERIES: &[&str] = &[
    "?x type C",
    "?x type C . ?x P ?y",
    "?x P ?y",
    "I type ?x",
    "I ?x ?y",
    "?x ?y I",
    "I P ?x . ?x type ?y",
    "?x subClassOf C . ?y type ?x",
    "C subClassOf ?x",
    "P range ?x",
    "?x subPropertyOf ?y",
    "?x type ?y",
    "?x ?y ?z",
];

fn term(name: &str) -> Term {
    let is_in = |vocabulary: &str| vocabulary.split(' ').any(|word| word == name);
    let namespace = match name.parse::<i64>() {
        Ok(number) => return Literal::from(number).into(),
        _ if name.starts_with("x:") || name.starts_with("http:") => "",
        _ if is_in(RDF) => "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
        _ if is_in(RDFS) => "http://www.w3.org/2000/01/rdf-schema#",
        _ => "http://www.w3.org/2002/07/owl#",
    };
    NamedNode::new(format!("{namespace}{}", name.trim_start_matches("rdfs:"))).unwrap().into()
}

fn name(term: &Term) -> &'static str {
    let iri = NamedNode::try_from(term.clone()).unwrap().into_string();
    let local = iri.rsplit('#').next().unwrap();
    let names = [local, &format!("rdfs:{local}"), &iri].map(str::to_owned);
    names.into_iter().find(|name| self::term(name) == *term).unwrap().leak()
}

fn fill(shape: &'static str, random: &mut Rng) -> Vec<Triple> {
    let own = random.u32(..);
    let mut fill = |node: &'static str| -> &'static str {
        match node {
            "C" | "I" => format!("x:{node}{}", random.u8(0..4)).leak(),
            "P" => format!("x:P{}", random.u8(0..3)).leak(),
            "L" | "M" | "N" => format!("x:{node}{own}").leak(),
            _ => node,
        }
    };
    triples(shape).into_iter().map(|triple| triple.map(&mut fill)).collect()
}

#[test]
fn rdfs_follows_updates() {
    seeds(12).for_each(|seed| run_case(seed, Entailment::Rdfs, tables::RDFS, RDFS_ONLY));
}

#[test]
fn owl_2_rl_follows_updates() {
    seeds(16).for_each(|seed| run_case(seed, Entailment::Owl2Rl, tables::OWL, OWL_ONLY));
}

fn run_case(seed: u64, regime: Entailment, rules: &'static str, axioms: &[&'static str]) {
    let (mut random, builder) =
        (Rng::with_seed(seed), Engine::builder().workers(1 + seed as usize % 3).entailment(regime));
    let engine = if seed % 8 == 7 { builder.without_optimiser() } else { builder }.build().unwrap();
    // The axiomatic triples are data to this test. The W3C's tests check them.
    let axiomatic = engine.query(&Query::parse("SELECT * { ?s ?p ?o }", None).unwrap()).unwrap();
    let axiomatic: Graph = axiomatic
        .rows()
        .map(|row| [0, 1, 2].map(|place| name(row[place].as_ref().unwrap())))
        .collect();

    let patterns: Vec<_> =
        (0..3).map(|_| fill(QUERIES[random.usize(..QUERIES.len())], &mut random)).collect();
    let mut queries = Vec::from_iter(patterns.into_iter().map(|pattern| {
        let written = |node: &&str| {
            if node.starts_with('?') { node.to_string() } else { term(node).to_string() }
        };
        let text: String = pattern
            .iter()
            .map(|triple| Vec::from_iter(triple.iter().map(written)).join(" ") + " . ")
            .collect();
        let query = Query::parse(&format!("SELECT ?x ?y ?z {{ {text} }}"), None).unwrap();
        let (mut standing, mut rows) = (engine.watch(&query).unwrap(), Bag::new());
        add_changes(&mut rows, &standing.next_changes().unwrap());
        (pattern, query, standing, rows)
    }));

    let (mut stated, mut before) = (Vec::<Vec<Triple>>::new(), Graph::new());
    for epoch in 0..5 {
        for _ in 0..if epoch == 0 { 14 } else { 3 } {
            if epoch > 0 && random.bool() {
                stated.swap_remove(random.usize(..stated.len()));
            } else {
                let shapes = [FACTS, FACTS, FACTS, SCHEMA, axioms, axioms][random.usize(..6)];
                stated.push(fill(shapes[random.usize(..shapes.len())], &mut random));
            }
        }
        let data: Graph = stated.iter().flatten().copied().collect();
        let quad = |triple: &Triple| {
            let [subject, predicate] =
                [0, 1].map(|place| NamedNode::try_from(term(triple[place])).unwrap());
            Quad::new(subject, predicate, term(triple[2]), GraphName::DefaultGraph)
        };
        let mut transaction = engine.transaction();
        before.difference(&data).for_each(|triple| transaction.remove(&quad(triple)));
        data.iter().for_each(|triple| transaction.insert(&quad(triple)));
        transaction.commit().unwrap();

        let entailed = closure(rules, &data | &axiomatic).map(|graph| {
            graph
                .into_iter()
                .filter(|triple| !triple[..2].iter().any(|node| term(node).is_literal()))
                .collect::<Graph>()
        });
        for (pattern, query, standing, rows) in &mut queries {
            let context = format!("seed {seed}, epoch {epoch}, {pattern:?} on {data:?}");
            let once = engine.query(query).map(|answer| bag(answer.rows()));
            let followed = standing
                .next_changes()
                .map(|changes| (add_changes(rows, &changes), rows.clone()).1);
            for found in [once, followed] {
                let Some(entailed) = &entailed else {
                    assert_eq!(
                        found.err().map(|error| error.kind()),
                        Some(ErrorKind::Inconsistent),
                        "{context}"
                    );
                    continue;
                };
                let row = |solution: &tables::Solution| {
                    ["?x", "?y", "?z"]
                        .map(|variable| solution.get(variable).map(|name| term(name)))
                        .to_vec()
                };
                let [found, expected] =
                    [found.expect(&context), bag(solutions(pattern, entailed).iter().map(row))]
                        .map(BTreeSet::from_iter);
                assert!(
                    found == expected,
                    "{context}\nmissing {:?}\nextra {:?}",
                    &expected - &found,
                    &found - &expected
                );
            }
        }
        before = data;
    }
}
