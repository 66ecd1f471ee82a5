//! Immutable sorted batches, and how a spine merges them.

use std::cmp::Ordering;
use std::marker::PhantomData;
use std::rc::Rc;

use differential_dataflow::trace::implementations::spine_fueled::{Merger, SpineBatch};
use timely::progress::frontier::AntichainRef;

use super::Slice;
use crate::id::{Diff, Id};
use crate::meter::{Holding, Meter};
use crate::time::{ScopeTime, Time};
use crate::updates::Updates;

/// Consolidated updates, in order of row and then time.
pub(crate) struct Batch {
    pub updates: Updates,
    holding: Holding,
}

impl Batch {
    /// Makes a batch, unless it would be empty, and gives all of it.
    pub fn seal(mut consolidated: Updates, meter: &Meter) -> Option<Slice> {
        if consolidated.is_empty() {
            return None;
        }
        consolidated.shrink_to_fit();
        let holding = meter.holding(consolidated.bytes());
        Some(Slice::whole(Rc::new(Self { updates: consolidated, holding })))
    }

    /// One batch for some whole ones, oldest first, with their times advanced to a frontier.
    pub fn merge_all(mut batches: Vec<Slice>, frontier: &[Time]) -> Option<Slice> {
        let meter = batches.first()?.batch().holding.meter().clone();
        let mut merged = Updates::new(batches[0].width());
        while let Some(batch) = batches.pop() {
            let mut merge =
                Merge::start([&batch.batch().updates, &merged], frontier.to_vec(), meter.clone());
            merge.advance([&batch.batch().updates, &merged], &mut { isize::MAX });
            merged = merge.merged;
        }
        Self::seal(merged, &meter)
    }
}

/// A batch in a scope whose timestamps are of type `T`. Those in a spine are whole.
#[derive(Clone)]
pub(crate) struct BatchRef<T> {
    pub slice: Slice,
    scope: PhantomData<T>,
}

impl<T> From<Slice> for BatchRef<T> {
    fn from(slice: Slice) -> Self {
        Self { slice, scope: PhantomData }
    }
}

impl<T: ScopeTime> SpineBatch for BatchRef<T> {
    type Time = T;
    type Merger = Merge;

    fn len(&self) -> usize {
        self.slice.len()
    }
}

/// A merge of two batches, part of the way through.
pub(crate) struct Merge {
    positions: [usize; 2],
    frontier: Vec<Time>,
    merged: Updates,
    history: Vec<(Time, Diff)>,
    meter: Meter,
}

impl<T: ScopeTime> Merger<BatchRef<T>> for Merge {
    fn new(first: &BatchRef<T>, second: &BatchRef<T>, frontier: AntichainRef<'_, T>) -> Self {
        let meter = first.slice.batch().holding.meter().clone();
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
        Batch::seal(self.merged, &self.meter).map(BatchRef::from)
    }
}

impl Merge {
    fn start([first, second]: [&Updates; 2], frontier: Vec<Time>, meter: Meter) -> Self {
        let merged = Updates::with_capacity(first.width(), first.len() + second.len());
        Self { positions: [0; 2], frontier, merged, history: Vec::new(), meter }
    }

    fn advance(&mut self, sources: [&Updates; 2], fuel: &mut isize) {
        // In a batch of one time each row stands once, and can be copied without a look at the next.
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

    /// Moves all updates of `row`, and tells how many there were.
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
