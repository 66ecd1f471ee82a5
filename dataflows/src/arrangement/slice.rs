//! A view of some rows of a batch, and the searches within it. Operators read batches only through
//! such views.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use super::SortedBatch;
use crate::id::{Diff, Id};
use crate::metrics::OperatorMeter;
use crate::time::FlatTime;
use crate::updates::Updates;

/// A run of a batch's rows that share a prefix, shown without that prefix.
///
/// This is how one quad index serves as the arrangement of each of its predicates, with no copying.
#[derive(Clone)]
pub(crate) struct BatchSlice {
    batch: Arc<SortedBatch>,
    start: usize,
    len: usize,
    hidden_columns: usize,
    /// Earlier updates appear to be at this tick, so a new dataflow sees all history as one change.
    since: u64,
}

impl BatchSlice {
    pub fn whole(batch: Arc<SortedBatch>) -> Self {
        Self { start: 0, len: batch.updates.len(), hidden_columns: 0, since: 0, batch }
    }

    /// Adds up slices of equal width, ignoring their times, so that each row occurs once. Returns
    /// `None` if nothing is left.
    pub fn sum(slices: &[Self], meter: &OperatorMeter) -> Option<Self> {
        if let [only] = slices
            && only.has_one_time()
        {
            return Some(only.clone());
        }
        let mut all = Updates::new(slices.first()?.width());
        for slice in slices {
            (0..slice.len).for_each(|at| all.add(slice.row(at).iter().copied(), slice.diff(at)));
        }
        all.consolidate();
        SortedBatch::seal(all, meter)
    }

    pub(super) fn batch(&self) -> &SortedBatch {
        &self.batch
    }

    pub fn since(self, since: u64) -> Self {
        Self { since, ..self }
    }

    /// The rows that start with `prefix`, without it.
    pub fn strip_prefix(&self, prefix: &[Id]) -> Option<Self> {
        let range = self.find(prefix);
        (!range.is_empty()).then(|| Self {
            hidden_columns: self.hidden_columns + prefix.len(),
            ..self.subslice(range)
        })
    }

    pub fn subslice(&self, range: Range<usize>) -> Self {
        Self { start: self.start + range.start, len: range.len(), ..self.clone() }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn width(&self) -> usize {
        self.batch.updates.width() - self.hidden_columns
    }

    #[inline]
    pub fn row(&self, index: usize) -> &[Id] {
        &self.batch.updates.row(self.start + index)[self.hidden_columns..]
    }

    #[inline]
    pub fn time(&self, index: usize) -> FlatTime {
        let time = self.batch.updates.time(self.start + index);
        FlatTime { tick: time.tick.max(self.since), ..time }
    }

    #[inline]
    pub fn diff(&self, index: usize) -> Diff {
        self.batch.updates.diff(self.start + index)
    }

    /// The first time at which all the updates are visible.
    pub fn latest_time(&self) -> FlatTime {
        self.batch.updates.latest_time().join(FlatTime::at(self.since))
    }

    /// A lower bound on the ticks of the updates.
    pub fn earliest_tick(&self) -> u64 {
        self.batch.updates.uniform_time().map_or(0, |time| time.tick).max(self.since)
    }

    /// Whether all updates are known to have the same time, in which case each row occurs only
    /// once.
    pub fn has_one_time(&self) -> bool {
        self.batch.updates.uniform_time().is_some()
    }

    /// Whether the batch is known to retract nothing.
    pub fn only_inserts(&self) -> bool {
        self.batch.updates.only_inserts()
    }

    pub fn copy_into(&self, range: Range<usize>, target: &mut Updates) {
        if self.hidden_columns == 0 && self.has_one_time() && !range.is_empty() {
            let rows = self.start + range.start..self.start + range.end;
            target.extend_at(&self.batch.updates, rows, self.time(range.start));
        } else {
            for at in range {
                target.push(self.row(at).iter().copied(), self.time(at), self.diff(at));
            }
        }
    }

    /// Compares the leading cells of row number `index` with `key`.
    #[inline]
    pub fn compare(&self, index: usize, key: &[Id]) -> Ordering {
        let differing = self.row(index).iter().zip(key).find(|(cell, sought)| cell != sought);
        differing.map_or(Ordering::Equal, |(cell, sought)| cell.cmp(sought))
    }

    /// The rows that start with `key`.
    pub fn find(&self, key: &[Id]) -> Range<usize> {
        self.find_within(0..self.len, key)
    }

    #[inline]
    pub fn find_within(&self, range: Range<usize>, key: &[Id]) -> Range<usize> {
        let end = range.end;
        let start = bisect(range, |at| self.compare(at, key).is_lt());
        start..gallop(start..end, |at| self.compare(at, key).is_eq())
    }

    /// The first row, from number `from` on, that does not sort before `key`.
    #[inline]
    pub fn seek(&self, from: usize, key: &[Id]) -> usize {
        gallop(from..self.len, |at| self.compare(at, key).is_lt())
    }

    /// The first row, from number `from` on, that does not start with `key`.
    #[inline]
    pub fn skip(&self, from: usize, key: &[Id]) -> usize {
        gallop(from..self.len, |at| self.compare(at, key).is_eq())
    }

    /// The first row after number `from` that differs from it in the first two cells. A whole batch remembers
    /// these, since a pattern without a predicate goes through the runs of all the predicates each time.
    pub fn skip_first_two(&self, from: usize) -> usize {
        const MOST_RUNS: usize = 1024;
        let search = |from: usize| self.skip(from, &self.row(from)[..2]);
        if self.len < self.batch.updates.len() || self.hidden_columns > 0 || self.len < MOST_RUNS {
            return search(from);
        }
        let ends = self.batch.run_ends.get_or_init(|| {
            let ends = std::iter::successors(Some(search(0)), |&end| {
                (end < self.len).then(|| search(end))
            });
            ends.take(MOST_RUNS).collect()
        });
        ends.get(ends.partition_point(|&end| end <= from)).copied().unwrap_or_else(|| search(from))
    }
}

/// The first position that fails a test which only a prefix of the range passes.
#[inline]
fn bisect(mut range: Range<usize>, passes: impl Fn(usize) -> bool) -> usize {
    while !range.is_empty() {
        let middle = range.start + range.len() / 2;
        if passes(middle) {
            range.start = middle + 1;
        } else {
            range.end = middle;
        }
    }
    range.start
}

/// As [`bisect`], in time logarithmic in the distance covered.
#[inline]
fn gallop(mut range: Range<usize>, passes: impl Fn(usize) -> bool) -> usize {
    let mut stride = 1;
    while stride <= range.len() {
        let probe = range.start + stride - 1;
        if !passes(probe) {
            range.end = probe;
            break;
        }
        range.start = probe + 1;
        stride *= 2;
    }
    bisect(range, passes)
}
