//! Cyclic patterns over graphs with hubs, against nested loops.

use std::collections::BTreeSet;

use sparflow::Engine;

use super::model::Value;
use super::{quad, seeds};
use crate::support::{Bag, Folder, add_changes, bag, query};

/// From, predicate and to. In a pattern, the ends are the numbers of variables.
type Edge = (usize, char, usize);

const SHAPES: [&[(usize, usize)]; 5] = [
    &[(0, 1), (1, 2), (2, 0)],
    &[(0, 1), (1, 2), (0, 2), (1, 0)],
    &[(0, 1), (1, 2), (2, 3), (3, 0)],
    &[(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)],
    &[(0, 1), (1, 2), (2, 0), (2, 3)],
];
const NODES: usize = 9;

fn matches(pattern: &[Edge], width: u32, edges: &BTreeSet<Edge>) -> Bag {
    let rows = (0..NODES.pow(width))
        .map(|code| Vec::from_iter((0..width).map(|at| code / NODES.pow(at) % NODES)));
    let rows = rows.filter(|row| {
        pattern.iter().all(|&(from, label, to)| edges.contains(&(row[from], label, row[to])))
    });
    bag(rows.map(|row| row.into_iter().map(|node| Some(Value::iri(node).term())).collect()))
}

#[test]
fn cyclic_patterns_follow_updates() {
    for seed in seeds(30) {
        let mut random = fastrand::Rng::with_seed(seed);
        let shape = SHAPES[seed as usize % SHAPES.len()];
        let pattern =
            Vec::from_iter(shape.iter().map(|&(from, to)| (from, random.char('p'..='q'), to)));
        let width = 1 + shape.iter().map(|edge| edge.0.max(edge.1)).max().unwrap() as u32;
        let names = String::from_iter((0..width).map(|at| format!("?v{at} ")));
        let atoms = String::from_iter(
            pattern.iter().map(|(from, label, to)| format!("?v{from} :{label} ?v{to} . ")),
        );
        let (query, engine) = (
            query(&format!("SELECT {names} {{ {atoms} }}")),
            Engine::builder().workers(1 + seed as usize % 3),
        );
        let (engine, mut edges, mut answers) =
            (engine.build().unwrap(), BTreeSet::new(), vec![Bag::new()]);
        let mut standing = vec![(0, engine.watch(&query).unwrap())];
        for epoch in 1..8 {
            let mut transaction = engine.transaction();
            for _ in 0..if epoch == 1 { 90 } else { random.usize(1..30) } {
                let mut node = || random.usize(..NODES).min(random.usize(..NODES));
                let edge = (node(), node());
                let edge = (edge.0, random.char('p'..='q'), edge.1);
                let stored =
                    quad(&(None, [Value::iri(edge.0), Value::iri(edge.1), Value::iri(edge.2)]));
                if epoch == 1 || random.bool() {
                    edges.insert(edge);
                    transaction.insert(&stored);
                } else {
                    edges.remove(&edge);
                    transaction.remove(&stored);
                }
            }
            transaction.commit().unwrap();
            answers.push(matches(&pattern, width, &edges));
            if epoch == 3 {
                standing.push((epoch, engine.watch(&query).unwrap()));
            }
        }
        assert_eq!(Some(&bag(engine.query(&query).unwrap().rows())), answers.last(), "seed {seed}");
        for (first, mut standing) in standing {
            let mut rows = Bag::new();
            for expected in &answers[first..] {
                add_changes(&mut rows, &standing.next_changes().unwrap());
                assert_eq!(rows, *expected, "seed {seed}");
            }
        }
    }
}

#[test]
fn triangles_around_a_hub_are_joined_one_variable_at_a_time() {
    let spokes = (1..=1000).map(|at| {
        format!("<x:0> <x:p> <x:{at}> .\n<x:{at}> <x:p> <x:0> .\n<x:{at}> <x:p> <x:{}> .\n", at + 1)
    });
    let folder = Folder::new().with("d.nt", String::from_iter(spokes));
    let folder = folder.with("q.rq", "SELECT * { ?a <x:p> ?b . ?b <x:p> ?c . ?c <x:p> ?a }");
    for options in ["", " --standing"] {
        let plan = folder.run(&format!("explain q.rq --data d.nt{options}")).succeeded();
        assert!(plan.contains("count the matches") && !plan.contains("join on"), "{plan}");
    }
    assert_eq!(folder.run("query q.rq --data d.nt --count").succeeded(), "2997\n");
}
