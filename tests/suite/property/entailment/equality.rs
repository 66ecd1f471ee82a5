//! Cliques of equal resources that merge and split, under queries that count, negate and recurse.
//!
//! The expected answers come from an engine without a regime, which is given the naive closure as data.

use fastrand::Rng;
use sparflow::{Conclusions, Engine, Entailment, Query, RuleLanguage, Rules};

use super::closure::{NameGraph, NameTriple, TableRule, closure, triples};
use super::{quad, tables};
use crate::property::{has_default_seeds, seeds};
use crate::support::{Bag, add_changes, bag};

const SCHEMA: &str = "x:mail type InverseFunctionalProperty . x:boss type FunctionalProperty . \
    x:C hasKey x:L . x:L first x:a . x:L rest x:M . x:M first x:b . x:M rest nil . x:knows range x:C";

const QUERIES: [&str; 9] = [
    "SELECT * { ?s ?p ?o }",
    "SELECT ?n { <x:I0> <x:name> ?n }",
    "SELECT ?x ?n { ?x <x:knows> [ <x:name> ?n ] }",
    "SELECT DISTINCT ?n ?m { [] <x:name> ?n ; <x:knows>/<x:name> ?m }",
    "SELECT ?x (COUNT(*) AS ?n) { ?x <x:name> [] ; a <x:C> } GROUP BY ?x",
    "SELECT * { VALUES ?x { <x:I1> <x:I2> <x:absent> } FILTER NOT EXISTS { ?x <x:knows> <x:I3> } }",
    "SELECT * { ?x <x:name> ?n OPTIONAL { ?x <x:boss> ?y } FILTER EXISTS { ?x <x:mail> [] } }",
    "SELECT * { <x:I0> <x:knows>+ ?y }",
    "SELECT * { ?x <x:knows> ?x , ?y . ?y <x:knows> ?z . ?z <x:knows> ?x FILTER(?x != ?y) }",
];

/// One rule of the user's, as the engine and as the oracle read it.
const RULE: &str = "CONSTRUCT { ?y <x:mail> ?x } { ?x <x:boss> ?y }";
const TABLE_RULE: [&str; 2] = ["?x x:boss ?y", "?y x:mail ?x"];

fn random_triple(random: &mut Rng) -> NameTriple {
    let [subject, object] = [(); 2].map(|()| &*format!("x:I{}", random.u8(0..9)).leak());
    let value = ["1", "2", "3", "4"][random.usize(..4)];
    match random.u8(0..12) {
        0 => [subject, "sameAs", object],
        1 => [subject, "x:mail", value],
        2 | 3 => [subject, "x:boss", object],
        4 => [subject, "x:a", "1"],
        5 => [subject, "x:b", ["1", "2"][random.usize(..2)]],
        6..9 => [subject, "x:knows", object],
        _ => [subject, "x:name", value],
    }
}

fn commit(engine: &Engine, before: &NameGraph, after: &NameGraph) {
    let mut transaction = engine.transaction();
    before.difference(after).for_each(|triple| transaction.remove(&quad(triple)));
    after.difference(before).for_each(|triple| transaction.insert(&quad(triple)));
    transaction.commit().unwrap();
}

#[test]
fn answers_and_their_counts_follow_merges_and_splits() {
    let queries = QUERIES.map(|text| Query::parse(text, None).unwrap());
    let own_rule = TableRule {
        name: "own",
        premises: triples(TABLE_RULE[0]),
        conclusions: triples(TABLE_RULE[1]),
    };
    let (table, axiomatic) =
        (tables::OWL_2_RL.parse_rules(), tables::OWL_2_RL.parse_axiomatic_triples());
    let mut splits = 0;
    for seed in seeds(6) {
        let (random, has_rule) = (&mut Rng::with_seed(seed), seed % 3 == 2);
        let rules = Vec::from_iter(table.iter().chain(has_rule.then_some(&own_rule)));
        let mut engines = [Conclusions::Stored, Conclusions::OnDemand].map(|conclusions| {
            let mut builder =
                Engine::builder().workers(1 + seed as usize % 2).conclusions(conclusions);
            if has_rule {
                builder = builder.rules(Rules::parse(RULE, RuleLanguage::Sparql, None).unwrap());
            }
            let engine = builder.entailment(Entailment::Owl2Rl).build().unwrap();
            let standing = queries.each_ref().map(|query| {
                let (mut standing, mut rows) = (engine.watch(query).unwrap(), Bag::new());
                add_changes(&mut rows, &standing.next_changes().unwrap());
                (standing, rows)
            });
            (engine, standing, conclusions)
        });
        let reference = Engine::builder().workers(1).build().unwrap();
        let (mut facts, mut stated, mut entailed) =
            (Vec::new(), NameGraph::new(), NameGraph::new());
        for epoch in 0..5 {
            facts.retain(|_| random.u8(..4) > 0);
            facts.extend((0..if epoch == 0 { 22 } else { 5 }).map(|_| random_triple(random)));
            let now =
                NameGraph::from_iter(triples(SCHEMA).into_iter().chain(facts.iter().copied()));
            let closed =
                closure(&rules, &now | &axiomatic).visible.expect("nothing can be violated");
            splits += entailed
                .difference(&closed)
                .filter(|it| it[1] == "sameAs" && it[0] != it[2])
                .count();
            commit(&reference, &entailed, &closed);
            for (engine, standing, conclusions) in &mut engines {
                commit(engine, &stated, &now);
                for (at, (standing, rows)) in standing.iter_mut().enumerate() {
                    let context = format!(
                        "seed {seed}, {conclusions:?}, epoch {epoch}, {} on {now:?}",
                        QUERIES[at]
                    );
                    let expected = bag(reference.query(&queries[at]).unwrap().rows());
                    add_changes(rows, &standing.next_changes().expect(&context));
                    assert!(*rows == expected, "{context}\nfound {rows:?}\nexpected {expected:?}");
                    if (at + epoch) % 3 == 0 {
                        assert!(
                            bag(engine.query(&queries[at]).unwrap().rows()) == expected,
                            "once, {context}"
                        );
                    }
                }
            }
            (stated, entailed) = (now, closed);
        }
    }
    assert!(splits > 0 || !has_default_seeds(), "no clique was split");
}
