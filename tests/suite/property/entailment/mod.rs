//! Random ontologies under updates, against the specifications' tables of rules.
//!
//! The default seeds must also show that the test is thorough. Each kind of axiom must occur in a
//! consistent ontology. And each rule must decide some answer: without it the oracle would expect
//! something else, so an engine that lacked the rule would fail.

mod closure;
mod equality;
mod generate;
mod open_world;
mod tables;

use std::collections::BTreeSet;

use sparflow::oxrdf::{GraphName, Literal, NamedNode, Quad, Term};
use sparflow::{Conclusions, Engine, Entailment, ErrorKind, Query};

use self::closure::{NameBindings, NameGraph, NameTriple, TableRule, closure, solutions};
use self::generate::{OWL_ONLY, OntologyCase, RDFS_ONLY, SCHEMA, StatedAxiom};
use self::tables::RegimeTable;
use super::{has_default_seeds, seeds};
use crate::support::{Bag, add_changes, bag};

/// The short names in the `rdf:` and `rdfs:` namespaces. Any other name without a prefix is OWL's.
const RDF: &str = "type first rest nil Property _1 subject predicate object value List Statement \
    Alt Bag Seq langString PlainLiteral XMLLiteral";
const RDFS: &str = "subClassOf subPropertyOf domain range Resource Literal Datatype member \
    ContainerMembershipProperty rdfs:Class Container label comment seeAlso isDefinedBy";

#[test]
fn rdfs_follows_updates() {
    run_cases(12, Entailment::Rdfs, &tables::RDFS, RDFS_ONLY);
}

#[test]
fn owl_2_rl_follows_updates() {
    run_cases(21, Entailment::Owl2Rl, &tables::OWL_2_RL, OWL_ONLY);
}

fn run_cases(count: u64, regime: Entailment, table: &RegimeTable, kinds: &[&'static str]) {
    let (rules, axiomatic) = (table.parse_rules(), table.parse_axiomatic_triples());
    let rules = Vec::from_iter(&rules);
    let mut idle_rules: BTreeSet<_> = rules.iter().map(|rule| rule.name).collect();
    let mut unused_kinds: BTreeSet<_> = kinds.iter().chain(SCHEMA).copied().collect();
    for seed in seeds(count) {
        let is_consistent = |axioms: &[StatedAxiom]| {
            closure(&rules, &stated_triples(axioms) | &axiomatic).visible.is_some()
        };
        let case = OntologyCase::new(seed, &rules, kinds, is_consistent);
        let mut epochs = Vec::new();
        for axioms in &case.epochs {
            let stated = stated_triples(axioms);
            let entailed = closure(&rules, &stated | &axiomatic);
            let decides = |name: &str| {
                let others: Vec<&TableRule> =
                    rules.iter().copied().filter(|rule| rule.name != name).collect();
                closure(&others, &stated | &axiomatic).visible != entailed.visible
            };
            idle_rules.retain(|name| !(entailed.fired.contains(name) && decides(name)));
            if entailed.visible.is_some() {
                unused_kinds.retain(|kind| axioms.iter().all(|axiom| axiom.kind != Some(*kind)));
            }
            epochs.push((stated, entailed.visible));
        }
        for conclusions in [Conclusions::Stored, Conclusions::OnDemand] {
            check(seed, regime, conclusions, &case.queries, &epochs);
        }
    }
    if has_default_seeds() {
        assert!(idle_rules.is_empty(), "no answer depends on {idle_rules:?}");
        assert!(unused_kinds.is_empty(), "no consistent ontology has {unused_kinds:?}");
    }
}

fn stated_triples(axioms: &[StatedAxiom]) -> NameGraph {
    axioms.iter().flat_map(|axiom| axiom.triples.clone()).collect()
}

/// Each epoch is what is stated, and what that entails unless it is inconsistent. Every pattern
/// stands throughout, and is also asked once, at one of the epochs.
fn check(
    seed: u64,
    regime: Entailment,
    conclusions: Conclusions,
    patterns: &[Vec<NameTriple>],
    epochs: &[(NameGraph, Option<NameGraph>)],
) {
    let builder = Engine::builder()
        .workers(1 + seed as usize % 3)
        .entailment(regime)
        .conclusions(conclusions);
    let builder = if seed % 5 < 2 { builder.without_interpreter() } else { builder };
    let engine = if seed % 8 == 7 { builder.without_optimiser() } else { builder }.build().unwrap();
    let mut queries = Vec::from_iter(patterns.iter().map(|pattern| {
        let query = select(pattern);
        let (mut standing, mut rows) = (engine.watch(&query).unwrap(), Bag::new());
        add_changes(&mut rows, &standing.next_changes().unwrap());
        (pattern, query, standing, rows)
    }));
    let mut before = &NameGraph::new();
    for (epoch, (stated, entailed)) in epochs.iter().enumerate() {
        let mut transaction = engine.transaction();
        before.difference(stated).for_each(|triple| transaction.remove(&quad(triple)));
        stated.iter().for_each(|triple| transaction.insert(&quad(triple)));
        transaction.commit().unwrap();
        before = stated;

        for (at, (pattern, query, standing, rows)) in queries.iter_mut().enumerate() {
            let context =
                format!("seed {seed}, {conclusions:?}, epoch {epoch}, {pattern:?} on {stated:?}");
            let once = (epoch == (seed as usize + 2 * at) % epochs.len())
                .then(|| engine.query(query).map(|answer| bag(answer.rows())));
            let followed = standing.next_changes().map(|changes| {
                add_changes(rows, &changes);
                rows.clone()
            });
            for found in once.into_iter().chain([followed]) {
                let Some(entailed) = entailed else {
                    let kind = found.err().map(|error| error.kind());
                    assert_eq!(kind, Some(ErrorKind::Inconsistent), "{context}");
                    continue;
                };
                let row = |solution: &NameBindings| {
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
    }
}

fn select(pattern: &[NameTriple]) -> Query {
    let written =
        |node: &str| if node.starts_with('?') { node.to_owned() } else { term(node).to_string() };
    let text: String = pattern.iter().map(|triple| triple.map(written).join(" ") + " . ").collect();
    Query::parse(&format!("SELECT ?x ?y ?z {{ {text} }}"), None).unwrap()
}

fn quad(triple: &NameTriple) -> Quad {
    let [subject, predicate] =
        [0, 1].map(|place| NamedNode::try_from(term(triple[place])).unwrap());
    Quad::new(subject, predicate, term(triple[2]), GraphName::DefaultGraph)
}

fn term(name: &str) -> Term {
    let is_in = |vocabulary: &str| vocabulary.split(' ').any(|word| word == name);
    let namespace = match name.parse::<i64>() {
        Ok(number) => return Literal::from(number).into(),
        _ if name.starts_with("x:") => "x:",
        _ if name.starts_with("xsd:") => "http://www.w3.org/2001/XMLSchema#",
        _ if is_in(RDF) => "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
        _ if is_in(RDFS) => "http://www.w3.org/2000/01/rdf-schema#",
        _ => "http://www.w3.org/2002/07/owl#",
    };
    NamedNode::new_unchecked(format!("{namespace}{}", name.rsplit(':').next().unwrap())).into()
}
