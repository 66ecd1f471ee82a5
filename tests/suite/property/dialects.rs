//! The aggregates and arithmetic of Datalog and N3 under random changes, against sums done here.

use std::collections::BTreeSet;

use fastrand::Rng;
use sparflow::{Conclusions, Engine, RuleLanguage, Rules};

use crate::notation3::with_prefixes;
use crate::support::{Bag, add_changes, ask, query, update};

const DATALOG: &str = "@prefix : <x:> .
    weight(?x, ?p, ?n) :- triple(?x, :p, ?n), ?p = :p .
    weight(?x, :q, ?n) :- triple(?x, :q, ?n) .
    triple(?x, :values, #count(?n)) :- weight(?x, _, ?n) .
    triple(?x, :total, 1 + #sum(?n * 2, ?p)) :- weight(?x, ?p, ?n) .
    triple(?x, :least, #min(?n)) :- weight(?x, _, ?n) .
    triple(?x, :most, #max(?n)) :- weight(?x, _, ?n) .
    triple(?x, :top, ?n) :- weight(?x, _, ?n), ~weight(?x, _, ?n + 1) .";

const NOTATION3: &str = "
    { ?x :q [] . (?n { ?x :p ?n } ?list) log:collectAllIn [] . ?list string:concatenation ?text } => { ?x :digits ?text } .
    { ?x :q ?limit . ({ ?x :p ?n } { ?n math:lessThan ?limit }) log:forAllIn [] } => { ?x :below ?limit } .
    { (?n { [] :p ?n } ?list) log:collectAllIn [] . ?list math:sum ?sum } => { :all :sum ?sum } .";

const QUESTION: &str = "SELECT ?x ?p ?y { ?x ?p ?y FILTER(?p NOT IN (:p, :q)) }";

/// A subject, a predicate and a number.
type Weights = BTreeSet<(u8, char, i32)>;

fn expected(weights: &Weights) -> BTreeSet<String> {
    let of = |subject, predicates: &str| {
        let own =
            weights.iter().filter(|weight| weight.0 == subject && predicates.contains(weight.1));
        Vec::from_iter(own.map(|weight| weight.2))
    };
    let sum: i32 = (0..3).flat_map(|subject| of(subject, "p")).sum();
    let mut rows = BTreeSet::from([format!(":all :sum {sum}^^integer")]);
    for subject in 0..3 {
        let (all, own, limits) = (of(subject, "pq"), of(subject, "p"), of(subject, "q"));
        let mut add = |predicate: &str, numbers: Vec<i32>| {
            rows.extend(
                numbers.iter().map(|number| format!(":n{subject} :{predicate} {number}^^integer")),
            );
        };
        if let (Some(&least), Some(&most)) = (all.iter().min(), all.iter().max()) {
            add("values", vec![BTreeSet::from_iter(&all).len() as i32]);
            add("total", vec![1 + 2 * all.iter().sum::<i32>()]);
            add("least", vec![least]);
            add("most", vec![most]);
        }
        add("top", all.iter().copied().filter(|number| !all.contains(&(number + 1))).collect());
        add(
            "below",
            limits
                .iter()
                .copied()
                .filter(|limit| own.iter().all(|number| number < limit))
                .collect(),
        );
        if !limits.is_empty() {
            let digits: String = own.iter().map(i32::to_string).collect();
            rows.insert(format!(":n{subject} :digits {digits:?}"));
        }
    }
    rows
}

#[test]
fn aggregates_and_collections_follow_insertions_and_deletions() {
    for (seed, conclusions) in (0..).zip([Conclusions::Stored, Conclusions::OnDemand]) {
        let engine = Engine::builder()
            .workers(2)
            .conclusions(conclusions)
            .rules(Rules::parse(DATALOG, RuleLanguage::Datalog, None).unwrap())
            .rules(Rules::parse(&with_prefixes(NOTATION3), RuleLanguage::Notation3, None).unwrap())
            .build()
            .unwrap();
        let (mut random, mut weights) = (Rng::with_seed(seed), Weights::new());
        let (mut standing, mut rows) = (engine.watch(&query(QUESTION)).unwrap(), Bag::new());
        add_changes(&mut rows, &standing.next_changes().unwrap());
        for step in 0..100 {
            let new = (random.u8(0..3), random.choice(['p', 'q']).unwrap(), random.i32(-1..12));
            let old =
                random.choice(weights.clone()).filter(|_| random.usize(0..16) < weights.len());
            let weight @ (subject, predicate, number) = old.unwrap_or(new);
            let verb = if weights.remove(&weight) { "DELETE" } else { "INSERT" };
            weights.extend((verb == "INSERT").then_some(weight));
            update(&engine, &format!("{verb} DATA {{ :n{subject} :{predicate} {number} }}"))
                .unwrap();
            add_changes(&mut rows, &standing.next_changes().unwrap());
            assert_eq!(
                BTreeSet::from_iter(rows.keys().cloned()),
                expected(&weights),
                "{weights:?}"
            );
            if step % 25 == 0 {
                assert_eq!(BTreeSet::from_iter(ask(&engine, QUESTION)), expected(&weights));
            }
        }
    }
}
