//! Correcting one key's output so that it agrees with its input at every time.
//!
//! # Idea
//!
//! At each time, the key's accumulated output must equal the function of its accumulated input. New
//! updates can break that only at or after their own times, which are called *starts*. Times are
//! partially ordered, so it is not enough to look at the starts: the accumulations can also change
//! at the join (least upper bound) of a start with the times of other updates. So those joins are
//! visited in order. At each, the function is evaluated, and the difference from the output there
//! is emitted as a correction.
//!
//! # Invariant
//!
//! When a time is visited, the output is already right at all times before it, so a correction
//! never has to be taken back. A correction at a time that is still open cannot be emitted, since
//! more input may come. That time is *postponed*: the times after it are skipped, and it becomes a
//! start when it is complete. An open time that needs no correction is forgotten, because any later
//! input is itself a start. So the loss of one of a row's several derivations costs no further
//! round.
//!
//! # Example
//!
//! Take `DISTINCT` in a loop, with times written (tick, round). At tick 0 a row is derived in round
//! 2. At tick 1 it gains a second derivation, in round 0.
//!
//! | Time | Input change | Input sum | Output sum so far | Correction |
//! |---|---|---|---|---|
//! | (0, 2) | +1 | 1 | 0 | +1 |
//! | (1, 0) | +1 | 1 | 0 | +1 |
//! | (1, 2) | none | 2 | 2 | -1 |
//!
//! Neither of the first two times is before the other, so each emits the row. Both are before their
//! join (1, 2), where the row would then be in the output twice, although no input arrives there.
//! The visit for (1, 0) finds this and postpones (1, 2), which is corrected when round 2 is
//! complete.

use crate::functions::Reducer;
use crate::id::{Diff, Id};
use crate::time::FlatTime;
use crate::updates::Updates;

/// The updates of one key, without the key's own cells. One value is cleared and refilled for each
/// key in turn, to reuse its memory.
pub(super) struct KeyHistory<'a> {
    /// The times of the new updates, and the postponed times that have become complete.
    pub starts: Vec<FlatTime>,
    /// All the input updates, both earlier and new.
    pub input: Vec<(&'a [Id], FlatTime, Diff)>,
    /// The output updates made so far.
    pub output: Updates,
    /// The corrections at complete times, consolidated.
    pub changes: Updates,
    /// The minimal open times that need a correction, given the input so far.
    pub postponed: Vec<FlatTime>,
    /// The times to visit. This field and those below are scratch space.
    times: Vec<FlatTime>,
    group: Vec<(&'a [Id], Diff)>,
    correction: Updates,
    /// Changes in the count of the input and of the output.
    counts: Vec<(FlatTime, Diff, Diff)>,
}

impl KeyHistory<'_> {
    pub fn new(value_width: usize) -> Self {
        Self {
            starts: Vec::new(),
            input: Vec::new(),
            output: Updates::new(value_width),
            changes: Updates::new(value_width),
            postponed: Vec::new(),
            times: Vec::new(),
            group: Vec::new(),
            correction: Updates::new(value_width),
            counts: Vec::new(),
        }
    }

    #[inline]
    pub fn clear(&mut self) {
        self.starts.clear();
        self.input.clear();
        self.output.clear();
        self.changes.clear();
        self.postponed.clear();
    }

    /// Fills `changes` and `postponed`, given `starts`, `input` and `output`. Without a reducer,
    /// the function is `DISTINCT`.
    #[inline]
    pub fn reconcile(&mut self, reducer: Option<&mut Reducer>, frontier: &[FlatTime]) {
        let Some(earliest) = self.starts.iter().copied().reduce(FlatTime::meet) else { return };
        if reducer.is_some() || !self.reconcile_distinct_chain(earliest, frontier) {
            self.reconcile_general(reducer, earliest, frontier);
        }
    }

    /// The fast path for `DISTINCT` when the times to visit are totally ordered: one sweep with
    /// running counts. If they are not, it returns false and has made no correction.
    #[inline]
    fn reconcile_distinct_chain(&mut self, earliest: FlatTime, frontier: &[FlatTime]) -> bool {
        // The updates at or before `earliest` are summed as one step. Usually there are no others.
        let (mut input_count, mut output_count): (Diff, Diff) = (0, 0);
        self.counts.clear();
        self.counts.push((earliest, 0, 0));
        for &(_, time, diff) in &self.input {
            if time.less_equal(earliest) {
                input_count = input_count.wrapping_add(diff);
            } else {
                self.counts.push((time.join(earliest), diff, 0));
            }
        }
        for at in 0..self.output.len() {
            if self.output.time(at).less_equal(earliest) {
                output_count += self.output.diff(at);
            } else {
                self.counts.push((self.output.time(at).join(earliest), 0, self.output.diff(at)));
            }
        }
        if self.starts.len() > 1 {
            self.counts.extend(self.starts.iter().map(|&time| (time, 0, 0)));
        }
        if self.counts.len() > 1 {
            self.counts.sort_unstable_by_key(|step| step.0);
            if !self.counts.is_sorted_by(|left, right| left.0.less_equal(right.0)) {
                return false;
            }
        }
        for step in self.counts.chunk_by(|left, right| left.0 == right.0) {
            for &(_, input, output) in step {
                input_count = input_count.wrapping_add(input);
                output_count += output;
            }
            let (time, expected) = (step[0].0, Diff::from(input_count > 0));
            if expected != output_count {
                if time.is_open(frontier) {
                    self.postponed.push(time);
                    break;
                }
                self.changes.push([], time, expected - output_count);
                output_count = expected;
            }
        }
        true
    }

    /// Handles any function and any times, by evaluating the group afresh at each time to visit.
    fn reconcile_general(
        &mut self,
        mut reducer: Option<&mut Reducer>,
        earliest: FlatTime,
        frontier: &[FlatTime],
    ) {
        self.find_times(earliest);
        self.input.sort_by_key(|update| update.0);
        for index in 0..self.times.len() {
            let time = self.times[index];
            if time.is_open(&self.postponed) {
                continue;
            }
            self.find_correction(reducer.as_deref_mut(), time);
            if self.correction.is_empty() {
                continue;
            }
            if time.is_open(frontier) {
                self.postponed.push(time);
            } else {
                self.correction.set_time(time);
                self.output.append(&self.correction);
                self.changes.append(&self.correction);
            }
        }
        self.changes.consolidate();
    }

    /// Fills `times` with the starts, and their joins with any of the other times. They are sorted
    /// lexicographically, so each comes after all that are before it in the partial order.
    fn find_times(&mut self, earliest: FlatTime) {
        self.starts.sort_unstable();
        self.starts.dedup();
        let outputs = (0..self.output.len()).map(|at| self.output.time(at));
        let known = self.input.iter().map(|update| update.1).chain(outputs);
        self.times.clear();
        self.times.extend(
            known.filter(|time| !time.less_equal(earliest)).map(|time| time.join(earliest)),
        );
        self.times.extend(&self.starts);
        self.times.sort_unstable();
        self.times.dedup();
        if self.starts[0] == earliest
            && self.times.is_sorted_by(|left, right| left.less_equal(*right))
        {
            return;
        }
        for other in std::mem::replace(&mut self.times, self.starts.clone()) {
            for index in 0..self.times.len() {
                self.times.push(self.times[index].join(other));
            }
            self.times.sort_unstable();
            self.times.dedup();
        }
    }

    /// Sets `correction` to what the output should be at `time`, less what it is.
    fn find_correction(&mut self, reducer: Option<&mut Reducer>, time: FlatTime) {
        self.group.clear();
        for updates in self.input.chunk_by(|left, right| left.0.iter().eq(right.0)) {
            let visible = updates.iter().filter(|update| update.1.less_equal(time));
            let count = visible.fold(0, |sum: Diff, update| sum.wrapping_add(update.2));
            if count != 0 {
                self.group.push((updates[0].0, count));
            }
        }
        let correction = &mut self.correction;
        correction.clear();
        match (reducer, &self.group[..]) {
            (Some(reducer), [_, ..]) => {
                reducer(&self.group, &mut |row, count| correction.add(row.iter().copied(), count));
            }
            (None, [(_, 1..)]) => correction.add([], 1),
            _ => {}
        }
        for (at, (row, diff)) in self.output.iter().enumerate() {
            if self.output.time(at).less_equal(time) {
                correction.add(row.iter().copied(), diff.wrapping_neg());
            }
        }
        correction.consolidate();
    }
}
