//! One representation of time for the rows of every scope.

use differential_dataflow::lattice::Lattice;
use serde::{Deserialize, Serialize};
use timely::order::Product;
use timely::progress::Timestamp;

/// So many ticks lie between two commits. A dataflow's feeds use them, and wake no other dataflow.
pub(crate) const TICKS_PER_COMMIT: u64 = 1 << 10;

/// A tick, and the round of each enclosing loop, outermost first.
///
/// Rounds of loops that a row is not in are zero, so a row enters a loop unchanged. The derived
/// order is lexicographic and extends the product order of [`Time::precedes`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Time {
    pub tick: u64,
    pub rounds: [u32; 2],
}

impl Time {
    pub fn at(tick: u64) -> Self {
        Self { tick, rounds: [0; 2] }
    }

    /// Whether an update at `self` is visible at `other`.
    #[inline]
    pub fn precedes(self, other: Self) -> bool {
        self.tick <= other.tick
            && self.rounds[0] <= other.rounds[0]
            && self.rounds[1] <= other.rounds[1]
    }

    /// The first time at which both are visible.
    #[inline]
    pub fn join(self, other: Self) -> Self {
        Self {
            tick: self.tick.max(other.tick),
            rounds: [self.rounds[0].max(other.rounds[0]), self.rounds[1].max(other.rounds[1])],
        }
    }

    /// The last time that precedes both.
    #[inline]
    pub fn meet(self, other: Self) -> Self {
        Self {
            tick: self.tick.min(other.tick),
            rounds: [self.rounds[0].min(other.rounds[0]), self.rounds[1].min(other.rounds[1])],
        }
    }

    /// The latest time that no time from `frontier` onwards can tell from this one.
    #[inline]
    pub fn advanced_by(self, frontier: &[Self]) -> Self {
        frontier.iter().map(|&bound| self.join(bound)).reduce(Self::meet).unwrap_or(self)
    }

    /// Whether updates at this time may still arrive.
    #[inline]
    pub fn is_open(self, frontier: &[Self]) -> bool {
        frontier.iter().any(|bound| bound.precedes(self))
    }
}

/// The timestamp of a timely scope, which converts to and from a [`Time`].
pub(crate) trait ScopeTime: Timestamp + Lattice {
    /// How many loops enclose the scope.
    const DEPTH: usize;

    fn flatten(&self) -> Time;

    fn unflatten(time: Time) -> Self;

    fn flatten_all(times: &[Self]) -> Vec<Time> {
        times.iter().map(Self::flatten).collect()
    }
}

impl ScopeTime for u64 {
    const DEPTH: usize = 0;

    fn flatten(&self) -> Time {
        Time::at(*self)
    }

    fn unflatten(time: Time) -> Self {
        time.tick
    }
}

impl<Outer: ScopeTime> ScopeTime for Product<Outer, u32> {
    const DEPTH: usize = Outer::DEPTH + 1;

    fn flatten(&self) -> Time {
        let mut time = self.outer.flatten();
        time.rounds[Outer::DEPTH] = self.inner;
        time
    }

    fn unflatten(time: Time) -> Self {
        Product::new(Outer::unflatten(time), time.rounds[Outer::DEPTH])
    }
}
