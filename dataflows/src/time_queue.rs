//! A queue of work that must wait until its time is complete.
//!
//! The batcher keeps updates in it, and `reduce` keeps the keys to revisit.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};

use timely::progress::Antichain;

use crate::time::{FlatTime, ScopeTime};

/// Values filed by time. A deletion can leave work at each of many thousand future rounds, so
/// [`TimeQueue::take_complete`] and [`TimeQueue::frontier`] skip over runs of times that come after
/// a time that stays in the queue.
#[derive(Default)]
pub(crate) struct TimeQueue<V> {
    entries: BTreeMap<FlatTime, V>,
}

impl<V> TimeQueue<V> {
    pub fn entry(&mut self, time: FlatTime, new: impl FnOnce() -> V) -> &mut V {
        self.entries.entry(time).or_insert_with(new)
    }

    /// Removes the values whose times are complete, in order of time.
    pub fn take_complete(&mut self, frontier: &[FlatTime]) -> Vec<(FlatTime, V)> {
        let mut complete = Vec::new();
        let mut next = self.entries.keys().next().copied();
        while let Some(time) = next {
            next = if time.is_open(frontier) {
                self.skip_dominated(time)
            } else {
                complete.extend(self.entries.remove_entry(&time));
                self.first_after(time)
            };
        }
        complete
    }

    /// The minimal times that have a value.
    pub fn frontier<T: ScopeTime>(&self) -> Antichain<T> {
        let first = self.entries.keys().next().copied();
        std::iter::successors(first, |&time| self.skip_dominated(time)).map(T::unflatten).collect()
    }

    fn first_after(&self, time: FlatTime) -> Option<FlatTime> {
        self.entries.range((Excluded(time), Unbounded)).next().map(|(time, _)| *time)
    }

    /// The next time in the queue, after skipping the run of times that are sure to be after `time`
    /// in the partial order. Those are the later inner rounds of its outer round or, if `time` is
    /// at inner round zero, all the rest of its tick.
    fn skip_dominated(&self, time: FlatTime) -> Option<FlatTime> {
        let outer = if time.rounds[1] == 0 { u32::MAX } else { time.rounds[0] };
        self.first_after(FlatTime { tick: time.tick, rounds: [outer, u32::MAX] })
    }
}

#[cfg(test)]
mod tests {
    use timely::order::Product;

    use super::*;

    #[test]
    fn skipping_agrees_with_a_full_scan() {
        type Nested = Product<Product<u64, u32>, u32>;
        let mut random = fastrand::Rng::with_seed(1);
        let mut time =
            || FlatTime { tick: random.u64(0..3), rounds: [random.u32(0..4), random.u32(0..4)] };
        for _ in 0..500 {
            let mut times: Vec<FlatTime> = (0..12).map(|_| time()).collect();
            times.sort();
            times.dedup();
            let frontier = [time(), time()];
            let mut agenda = TimeQueue::default();
            for &time in &times {
                agenda.entry(time, || ());
            }
            let (open, complete): (Vec<_>, Vec<_>) =
                times.into_iter().partition(|time| time.is_open(&frontier));
            let taken: Vec<_> = agenda.take_complete(&frontier).iter().map(|due| due.0).collect();
            assert_eq!(taken, complete);
            assert_eq!(agenda.frontier(), open.into_iter().map(Nested::unflatten).collect());
        }
    }
}
