//! Work that waits for its time.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};

use timely::progress::Antichain;

use crate::time::{ScopeTime, Time};

/// Values filed by time. A deletion can leave work at each of many thousand future rounds, so
/// neither method visits the times that lie behind another.
#[derive(Default)]
pub(crate) struct Agenda<V> {
    entries: BTreeMap<Time, V>,
}

impl<V> Agenda<V> {
    pub fn entry(&mut self, time: Time, new: impl FnOnce() -> V) -> &mut V {
        self.entries.entry(time).or_insert_with(new)
    }

    /// Removes the values whose times are complete, in order of time.
    pub fn take_complete(&mut self, frontier: &[Time]) -> Vec<(Time, V)> {
        let mut complete = Vec::new();
        let mut next = self.entries.keys().next().copied();
        while let Some(time) = next {
            next = if time.is_open(frontier) {
                self.first_not_behind(time)
            } else {
                complete.extend(self.entries.remove_entry(&time));
                self.first_after(time)
            };
        }
        complete
    }

    /// The least times that have a value.
    pub fn frontier<T: ScopeTime>(&self) -> Antichain<T> {
        let first = self.entries.keys().next().copied();
        std::iter::successors(first, |&time| self.first_not_behind(time))
            .map(T::unflatten)
            .collect()
    }

    fn first_after(&self, time: Time) -> Option<Time> {
        self.entries.range((Excluded(time), Unbounded)).next().map(|(time, _)| *time)
    }

    /// Skips the run of times after `time` that it is sure to precede.
    fn first_not_behind(&self, time: Time) -> Option<Time> {
        let outer = if time.rounds[1] == 0 { u32::MAX } else { time.rounds[0] };
        self.first_after(Time { tick: time.tick, rounds: [outer, u32::MAX] })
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
            || Time { tick: random.u64(0..3), rounds: [random.u32(0..4), random.u32(0..4)] };
        for _ in 0..500 {
            let mut times: Vec<Time> = (0..12).map(|_| time()).collect();
            times.sort();
            times.dedup();
            let frontier = [time(), time()];
            let mut agenda = Agenda::default();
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
