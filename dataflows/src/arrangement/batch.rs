//! Immutable sorted batches, and how a spine merges them.

use std::cmp::Ordering;
use std::marker::PhantomData;
use std::sync::{Arc, OnceLock};

use differential_dataflow::trace::implementations::spine_fueled::{Merger, SpineBatch};
use timely::progress::frontier::AntichainRef;

use super::BatchSlice;
use crate::id::{Diff, Id};
use crate::metrics::{MemoryCharge, OperatorMeter};
use crate::time::{FlatTime, ScopeTime};
use crate::updates::Updates;

/// Consolidated updates, in order of row and then time.
pub(crate) struct SortedBatch {
    pub updates: Updates,
    /// See [`BatchSlice::skip_first_two`].
    pub(super) run_ends: OnceLock<Vec<usize>>,
    memory: MemoryCharge,
}

impl SortedBatch {
    /// Makes a batch of consolidated updates, and returns a slice of all of it. Returns `None` if
    /// there are no updates.
    pub fn seal(mut consolidated: Updates, meter: &OperatorMeter) -> Option<BatchSlice> {
        if consolidated.is_empty() {
            return None;
        }
        consolidated.pack();
        let memory = meter.charge_memory(consolidated.bytes());
        Some(BatchSlice::whole(Arc::new(Self {
            updates: consolidated,
            run_ends: OnceLock::new(),
            memory,
        })))
    }

    /// Merges whole batches, given oldest first, into one, and advances their times to `frontier`.
    pub fn merge_all(mut batches: Vec<BatchSlice>, frontier: &[FlatTime]) -> Option<BatchSlice> {
        let meter = batches.first()?.batch().memory.meter().clone();
        let mut merged = Updates::new(batches[0].width());
        while let Some(batch) = batches.pop() {
            let mut merge = BatchMerger::start(
                [&batch.batch().updates, &merged],
                frontier.to_vec(),
                meter.clone(),
            );
            merge.advance([&batch.batch().updates, &merged], &mut { isize::MAX });
            merged = merge.merged;
        }
        Self::seal(merged, &meter)
    }
}

/// A slice, typed as a batch of a scope whose timestamps are `T`, as differential's traits require.
/// In a spine, the slice is always a whole batch.
#[derive(Clone)]
pub(crate) struct BatchRef<T> {
    pub slice: BatchSlice,
    scope: PhantomData<T>,
}

impl<T> From<BatchSlice> for BatchRef<T> {
    fn from(slice: BatchSlice) -> Self {
        Self { slice, scope: PhantomData }
    }
}

impl<T: ScopeTime> SpineBatch for BatchRef<T> {
    type Time = T;
    type Merger = BatchMerger;

    fn len(&self) -> usize {
        self.slice.len()
    }
}

/// A merge of two batches, part of the way through.
pub(crate) struct BatchMerger {
    positions: [usize; 2],
    frontier: Vec<FlatTime>,
    merged: Updates,
    history: Vec<(FlatTime, Diff)>,
    meter: OperatorMeter,
}

impl<T: ScopeTime> Merger<BatchRef<T>> for BatchMerger {
    fn new(first: &BatchRef<T>, second: &BatchRef<T>, frontier: AntichainRef<'_, T>) -> Self {
        let meter = first.slice.batch().memory.meter().clone();
        Self::start(
            [first, second].map(|batch| &batch.slice.batch().updates),
            T::flatten_all(&frontier),
            meter,
        )
    }

    fn work(&mut self, first: &BatchRef<T>, second: &BatchRef<T>, fuel: &mut isize) {
        self.advance([&first.slice.batch().updates, &second.slice.batch().updates], fuel);
    }

    fn done(self) -> Option<BatchRef<T>> {
        SortedBatch::seal(self.merged, &self.meter).map(BatchRef::from)
    }
}

impl BatchMerger {
    fn start(
        [first, second]: [&Updates; 2],
        frontier: Vec<FlatTime>,
        meter: OperatorMeter,
    ) -> Self {
        let merged = Updates::with_capacity(first.width(), first.len() + second.len());
        Self { positions: [0; 2], frontier, merged, history: Vec::new(), meter }
    }

    /// Continues the merge until it is done or the fuel is spent. Each update costs one unit.
    fn advance(&mut self, sources: [&Updates; 2], fuel: &mut isize) {
        // In a batch of one time each row occurs once, so it can be copied without a look at the
        // next.
        let sole_times =
            sources.map(|all| all.uniform_time().map(|t| t.advanced_by(&self.frontier)));
        while *fuel > 0 {
            let [first, second] = self.positions;
            let order = match (first < sources[0].len(), second < sources[1].len()) {
                (true, true) => sources[0].row(first).cmp(sources[1].row(second)),
                (true, false) => Ordering::Less,
                (false, true) => Ordering::Greater,
                (false, false) => return,
            };
            let side = usize::from(order.is_gt());
            let (source, at) = (sources[side], self.positions[side]);
            match sole_times[side] {
                Some(time) if order.is_ne() => {
                    self.merged.push(source.row(at).iter().copied(), time, source.diff(at));
                    self.positions[side] += 1;
                    *fuel -= 1;
                }
                _ => *fuel -= self.merge_row(sources, source.row(at)) as isize,
            }
        }
    }

    /// Merges all the updates of `row` from both sources, and returns how many it read.
    fn merge_row(&mut self, sources: [&Updates; 2], row: &[Id]) -> usize {
        self.history.clear();
        for (source, at) in sources.into_iter().zip(&mut self.positions) {
            while *at < source.len() && source.row(*at).iter().eq(row) {
                self.history.push((source.time(*at).advanced_by(&self.frontier), source.diff(*at)));
                *at += 1;
            }
        }
        self.history.sort_unstable_by_key(|update| update.0);
        for run in self.history.chunk_by(|left, right| left.0 == right.0) {
            let diff = run.iter().fold(0, |sum: Diff, update| sum.wrapping_add(update.1));
            if diff != 0 {
                self.merged.push(row.iter().copied(), run[0].0, diff);
            }
        }
        self.history.len()
    }
}
