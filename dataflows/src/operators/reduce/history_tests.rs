//! Tests of [`KeyHistory`], against recomputing the group at every time.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::history::KeyHistory;
use crate::functions::Reducer;
use crate::id::{Diff, Id};
use crate::time::FlatTime;
use crate::updates::Updates;

type TimedRow = (Vec<Id>, FlatTime, Diff);
type Multiset = BTreeMap<Vec<Id>, Diff>;

#[derive(Clone, Copy, Debug)]
enum TestReduction {
    Distinct,
    /// The least value, once.
    Minimum,
    /// Each value with its count. Unlike the minimum, it shows every change to the group.
    Counts,
}

impl TestReduction {
    fn input_and_output_width(self) -> (usize, usize) {
        match self {
            Self::Distinct => (0, 0),
            Self::Minimum => (1, 1),
            Self::Counts => (1, 2),
        }
    }

    fn reducer(self) -> Option<Reducer> {
        match self {
            Self::Distinct => None,
            // A group is sorted, so its first row is the least.
            Self::Minimum => Some(Box::new(|group, emit| emit(group[0].0, 1))),
            Self::Counts => Some(Box::new(|group, emit| {
                group.iter().for_each(|(row, count)| emit(&[row[0], Id(*count as u32)], 1));
            })),
        }
    }

    fn recompute(self, group: &Multiset) -> Multiset {
        let rows: Vec<Vec<Id>> = match self {
            Self::Distinct => group.values().filter(|&&count| count > 0).map(|_| vec![]).collect(),
            Self::Minimum => group.keys().min().cloned().into_iter().collect(),
            Self::Counts => {
                group.iter().map(|(row, &count)| vec![row[0], Id(count as u32)]).collect()
            }
        };
        rows.into_iter().map(|row| (row, 1)).collect()
    }
}

/// Keeps one key's state between visits, as the operator's traces and queue do.
struct KeyDriver {
    reduction: TestReduction,
    input: Vec<TimedRow>,
    output: Vec<TimedRow>,
    postponed: Vec<FlatTime>,
}

impl KeyDriver {
    fn new(reduction: TestReduction) -> Self {
        Self { reduction, input: Vec::new(), output: Vec::new(), postponed: Vec::new() }
    }

    /// Moves to a frontier, given the updates that it completes, and returns the output's changes.
    fn advance(&mut self, new: &[TimedRow], frontier: &[FlatTime]) -> Vec<TimedRow> {
        self.input.extend_from_slice(new);
        let mut history = KeyHistory::new(self.reduction.input_and_output_width().1);
        history.starts.extend(self.postponed.extract_if(.., |time| !time.is_open(frontier)));
        history.starts.extend(new.iter().map(|update| update.1));
        history.input.extend(self.input.iter().map(|(row, time, diff)| (&row[..], *time, *diff)));
        for (row, time, diff) in &self.output {
            history.output.push(row.iter().copied(), *time, *diff);
        }
        history.reconcile(self.reduction.reducer().as_mut(), frontier);
        let changes = timed_rows(&history.changes);
        self.postponed.extend(history.postponed);
        self.output.extend_from_slice(&changes);
        changes
    }

    /// Logical compaction, after which updates that have cancelled leave no trace of their times.
    fn compact(&mut self, frontier: &[FlatTime]) {
        for updates in [&mut self.input, &mut self.output] {
            let mut sums = BTreeMap::new();
            for (row, time, diff) in updates.drain(..) {
                *sums.entry((row, time.advanced_by(frontier))).or_insert(0) += diff;
            }
            sums.retain(|_, diff| *diff != 0);
            updates.extend(sums.into_iter().map(|((row, time), diff)| (row, time, diff)));
        }
    }
}

fn timed_rows(updates: &Updates) -> Vec<TimedRow> {
    let rows = updates.iter().enumerate();
    rows.map(|(at, (row, diff))| (row.to_vec(), updates.time(at), diff)).collect()
}

/// The product order, written out so that the oracle shares no code with what it checks.
fn at_or_before(left: FlatTime, right: FlatTime) -> bool {
    left.tick <= right.tick && (0..2).all(|depth| left.rounds[depth] <= right.rounds[depth])
}

fn accumulate(updates: &[TimedRow], time: FlatTime) -> Multiset {
    let mut sums = Multiset::new();
    for (row, _, diff) in updates.iter().filter(|update| at_or_before(update.1, time)) {
        *sums.entry(row.clone()).or_insert(0) += diff;
    }
    sums.retain(|_, count| *count != 0);
    sums
}

/// All the times of a scope that is `depth` loops deep, with three rounds for each loop.
fn all_times(depth: usize) -> Vec<FlatTime> {
    let rounds = |level: usize| 0..if level < depth { 3 } else { 1 };
    let mut times = Vec::new();
    for tick in 0..if depth == 0 { 8 } else { 4 } {
        for outer in rounds(0) {
            times.extend(rounds(1).map(|inner| FlatTime { tick, rounds: [outer, inner] }));
        }
    }
    times
}

fn minimal(times: &[FlatTime]) -> Vec<FlatTime> {
    let is_minimal =
        |time: &FlatTime| times.iter().all(|other| other == time || !at_or_before(*other, *time));
    times.iter().copied().filter(is_minimal).collect()
}

fn check_random_history(seed: u64, depth: usize, reduction: TestReduction) {
    let case = format!("seed {seed}, depth {depth}, {reduction:?}");
    let (mut random, mut open) = (Rng::with_seed(seed), all_times(depth));
    let width = reduction.input_and_output_width().0;
    let input = Vec::from_iter((0..random.usize(1..12)).map(|_| {
        let row = (0..width).map(|_| Id(random.u32(0..3))).collect();
        (row, open[random.usize(..open.len())], [1, 1, 2, -1, -1][random.usize(..5)])
    }));
    let (mut driver, mut output) = (KeyDriver::new(reduction), Vec::new());
    while !open.is_empty() {
        // Complete a random time and all that come before it, or else only one minimal time.
        let candidates = if random.u8(..4) == 0 { open.clone() } else { minimal(&open) };
        let last = candidates[random.usize(..candidates.len())];
        let completed = Vec::from_iter(open.extract_if(.., |time| at_or_before(*time, last)));
        let frontier = minimal(&open);
        let new = input.iter().filter(|update| completed.contains(&update.1));
        let changes = driver.advance(&Vec::from_iter(new.cloned()), &frontier);
        // Earlier times were checked when they completed, and this shows that they stay right.
        assert!(changes.iter().all(|change| completed.contains(&change.1)), "{case}");
        assert!(driver.postponed.iter().all(|time| open.contains(time)), "{case}");
        output.extend(changes);
        for time in completed {
            let expected = reduction.recompute(&accumulate(&input, time));
            assert_eq!(accumulate(&output, time), expected, "{case}, at {time:?}");
        }
        if random.bool() {
            driver.compact(&frontier);
        }
    }
}

#[test]
fn the_output_is_the_function_of_the_input_at_every_time() {
    for seed in 0..1000 {
        for depth in 0..=2 {
            for reduction in
                [TestReduction::Distinct, TestReduction::Minimum, TestReduction::Counts]
            {
                check_random_history(seed, depth, reduction);
            }
        }
    }
}

fn at(tick: u64, round: u32) -> FlatTime {
    FlatTime { tick, rounds: [round, 0] }
}

/// This is the example in the header of [`super::history`].
#[test]
fn an_earlier_derivation_moves_a_row_to_an_earlier_round() {
    let mut key = KeyDriver::new(TestReduction::Distinct);
    let update = |time, diff| vec![(vec![], time, diff)];

    assert_eq!(key.advance(&update(at(0, 2), 1), &[at(1, 0)]), update(at(0, 2), 1));
    assert_eq!(key.advance(&update(at(1, 0), 1), &[at(1, 1), at(2, 0)]), update(at(1, 0), 1));
    assert_eq!(key.postponed, [at(1, 2)]);
    assert_eq!(key.advance(&[], &[at(2, 0)]), update(at(1, 2), -1));
    assert_eq!(key.postponed, []);
}

#[test]
fn losing_one_of_two_derivations_postpones_nothing() {
    let mut key = KeyDriver::new(TestReduction::Distinct);
    key.advance(&[(vec![], at(0, 0), 2), (vec![], at(0, 3), 1)], &[at(1, 0)]);

    assert_eq!(key.advance(&[(vec![], at(1, 0), -1)], &[at(1, 1), at(2, 0)]), []);
    assert_eq!(key.postponed, []);
}
