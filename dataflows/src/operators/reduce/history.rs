//! Bringing one key's output into line with its input.

use crate::functions::Reducer;
use crate::id::{Diff, Id};
use crate::time::Time;
use crate::updates::Updates;

/// All that is known of one key. It is cleared and refilled for each key, to keep its memory.
pub(super) struct History<'a> {
    /// The times of new updates, and those at which the key was due.
    pub starts: Vec<Time>,
    pub input: Vec<(&'a [Id], Time, Diff)>,
    pub output: Updates,
    /// The corrections at complete times, consolidated.
    pub changes: Updates,
    /// The least open times at which a correction is needed, as things stand.
    pub postponed: Vec<Time>,
    times: Vec<Time>,
    group: Vec<(&'a [Id], Diff)>,
    correction: Updates,
    /// Changes in the count of the input and of the output.
    counts: Vec<(Time, Diff, Diff)>,
}

impl History<'_> {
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

    /// Fills `changes` and `postponed`.
    ///
    /// Input and output can change only at joins of the times of their updates, and can newly
    /// disagree only from a start onwards. Open times are tried too, and postponed only if they
    /// disagree: any later input is itself a start. So the loss of one of a row's several
    /// derivations costs no further round.
    #[inline]
    pub fn settle(&mut self, reducer: Option<&mut Reducer>, frontier: &[Time]) {
        let Some(earliest) = self.starts.iter().copied().reduce(Time::meet) else { return };
        if reducer.is_some() || !self.settle_distinct_chain(earliest, frontier) {
            self.settle_any(reducer, earliest, frontier);
        }
    }

    /// One sweep, for `DISTINCT` over totally ordered times. Tells whether they were.
    #[inline]
    fn settle_distinct_chain(&mut self, earliest: Time, frontier: &[Time]) -> bool {
        // All that precedes the earliest start is one step, and is mostly all there is.
        let (mut copies, mut shown): (Diff, Diff) = (0, 0);
        self.counts.clear();
        self.counts.push((earliest, 0, 0));
        for &(_, time, diff) in &self.input {
            if time.precedes(earliest) {
                copies = copies.wrapping_add(diff);
            } else {
                self.counts.push((time.join(earliest), diff, 0));
            }
        }
        for at in 0..self.output.len() {
            if self.output.time(at).precedes(earliest) {
                shown += self.output.diff(at);
            } else {
                self.counts.push((self.output.time(at).join(earliest), 0, self.output.diff(at)));
            }
        }
        if self.starts.len() > 1 {
            self.counts.extend(self.starts.iter().map(|&time| (time, 0, 0)));
        }
        if self.counts.len() > 1 {
            self.counts.sort_unstable_by_key(|step| step.0);
            if !self.counts.is_sorted_by(|left, right| left.0.precedes(right.0)) {
                return false;
            }
        }
        for step in self.counts.chunk_by(|left, right| left.0 == right.0) {
            for &(_, input, output) in step {
                copies = copies.wrapping_add(input);
                shown += output;
            }
            let (time, wanted) = (step[0].0, Diff::from(copies > 0));
            if wanted != shown {
                if time.is_open(frontier) {
                    self.postponed.push(time);
                    break;
                }
                self.changes.push([], time, wanted - shown);
                shown = wanted;
            }
        }
        true
    }

    fn settle_any(&mut self, mut reducer: Option<&mut Reducer>, earliest: Time, frontier: &[Time]) {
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

    /// Lists, in order, the joins of a start with any of the other times.
    fn find_times(&mut self, earliest: Time) {
        self.starts.sort_unstable();
        self.starts.dedup();
        let outputs = (0..self.output.len()).map(|at| self.output.time(at));
        let known = self.input.iter().map(|update| update.1).chain(outputs);
        self.times.clear();
        self.times
            .extend(known.filter(|time| !time.precedes(earliest)).map(|time| time.join(earliest)));
        self.times.extend(&self.starts);
        self.times.sort_unstable();
        self.times.dedup();
        if self.starts[0] == earliest
            && self.times.is_sorted_by(|left, right| left.precedes(*right))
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

    /// What the output should be at `time`, less what it is.
    fn find_correction(&mut self, reducer: Option<&mut Reducer>, time: Time) {
        self.group.clear();
        for updates in self.input.chunk_by(|left, right| left.0.iter().eq(right.0)) {
            let visible = updates.iter().filter(|update| update.1.precedes(time));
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
            if self.output.time(at).precedes(time) {
                correction.add(row.iter().copied(), diff.wrapping_neg());
            }
        }
        correction.consolidate();
    }
}
