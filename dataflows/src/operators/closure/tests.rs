//! Holds the maintained pairs to a search from scratch, under random changes.

use std::collections::{BTreeMap, BTreeSet};

use super::reachability::Reachability;
use crate::id::{Diff, Id};
use crate::updates::Updates;

type Counts = BTreeMap<Vec<Id>, Diff>;

fn add(counts: &mut Counts, changes: &Updates) {
    changes.iter().for_each(|(row, diff)| *counts.entry(row.to_vec()).or_default() += diff);
    counts.retain(|_, count| *count != 0);
}

/// Random changes that leave no count negative, though they may pass through one.
fn changes(random: &mut fastrand::Rng, counts: &mut Counts, width: usize, ids: u32) -> Updates {
    let mut rows = Vec::new();
    for _ in 0..random.usize(0..8) {
        let mut one = Updates::new(width);
        match random.choice(counts.keys()).filter(|_| random.bool()) {
            Some(row) => one.add(row.iter().copied(), -1),
            None => one.add((0..width).map(|_| Id(random.u32(0..ids))), 1),
        }
        add(counts, &one);
        rows.push(one);
    }
    random.shuffle(&mut rows);
    let mut all = Updates::new(width);
    rows.iter().for_each(|one| all.append(one));
    all
}

fn searched(edges: &Counts, seeds: &Counts, key: usize) -> Counts {
    let mut waiting = Vec::from_iter(seeds.keys().cloned());
    let mut pairs = BTreeSet::new();
    while let Some(pair) = waiting.pop() {
        if pairs.insert(pair.clone()) {
            let onward = edges.keys().filter(|edge| edge[..key] == pair[..key]);
            waiting.extend(onward.map(|edge| [&edge[key..], &pair[key..]].concat()));
        }
    }
    pairs.into_iter().map(|pair| (pair, 1)).collect()
}

#[test]
fn the_pairs_are_those_that_a_search_finds() {
    for seed in 0..300 {
        let mut random = fastrand::Rng::with_seed(seed);
        let key = random.usize(1..=2);
        let ids = random.u32(2..if key == 1 { 10 } else { 4 });
        let mut state = Reachability::new(key);
        let [mut edges, mut seeds, mut pairs] = [(); 3].map(|()| Counts::new());
        for tick in 0..60 {
            state.change_edges(&changes(&mut random, &mut edges, 2 * key, ids));
            if tick % 3 == 0 {
                state.change_seeds(&changes(&mut random, &mut seeds, key + 1, ids));
            }
            let mut output = Updates::new(key + 1);
            while !state.settle(&mut output) {}
            add(&mut pairs, &output);
            assert_eq!(pairs, searched(&edges, &seeds, key), "seed {seed}, tick {tick}");
        }
    }
}

#[test]
fn an_edge_reaches_more_sources_than_one_call_tells() {
    let rows = |rows: &mut dyn Iterator<Item = [u32; 2]>| {
        let mut all = Updates::new(2);
        rows.for_each(|row| all.add(row.map(Id), 1));
        all
    };
    let (mut state, mut pairs) = (Reachability::new(1), Updates::new(2));
    state.change_seeds(&rows(&mut (0..10_000).map(|source| [0, source])));
    while !state.settle(&mut pairs) {}
    state.change_edges(&rows(&mut [[0, 1]].into_iter()));
    while !state.settle(&mut pairs) {}
    pairs.consolidate();
    let expected = rows(&mut (0..20_000).map(|at| [at / 10_000, at % 10_000]));
    assert!(pairs.iter().eq(expected.iter()));
}
