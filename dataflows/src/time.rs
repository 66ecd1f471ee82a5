//! One representation of time for the rows of every scope.
//!
//! Timely has a different type of timestamp for each depth of loop. Rows carry a [`FlatTime`]
//! instead, so the code that handles rows is compiled only once, and [`ScopeTime`] converts at the
//! edges. The [crate's header](crate#time) explains epochs, ticks and rounds.

use differential_dataflow::lattice::Lattice;
use serde::{Deserialize, Serialize};
use timely::order::Product;
use timely::progress::Timestamp;

/// A reading of the caller's clock. Only its order matters here.
pub type ClockTime = i64;

/// The distance between the ticks of two commits. A dataflow's feeds use the ticks in between, so
/// they wake no other dataflow.
pub(crate) const TICKS_PER_COMMIT: u64 = 1 << 10;

/// A tick, and the round of each enclosing loop, outermost first.
///
/// Rounds of loops that a row is not in are zero, so a row enters a loop unchanged. The derived
/// order is lexicographic and extends the product order of [`FlatTime::less_equal`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct FlatTime {
    pub tick: u64,
    pub rounds: [u32; 2],
}

impl FlatTime {
    pub fn at(tick: u64) -> Self {
        Self { tick, rounds: [0; 2] }
    }

    /// Whether an update at `self` is visible at `other`.
    #[inline]
    pub fn less_equal(self, other: Self) -> bool {
        self.tick <= other.tick
            && self.rounds[0] <= other.rounds[0]
            && self.rounds[1] <= other.rounds[1]
    }

    /// The least upper bound: the first time at which updates at both times are visible.
    #[inline]
    pub fn join(self, other: Self) -> Self {
        Self {
            tick: self.tick.max(other.tick),
            rounds: [self.rounds[0].max(other.rounds[0]), self.rounds[1].max(other.rounds[1])],
        }
    }

    /// The greatest lower bound: the last time that is at or before both.
    #[inline]
    pub fn meet(self, other: Self) -> Self {
        Self {
            tick: self.tick.min(other.tick),
            rounds: [self.rounds[0].min(other.rounds[0]), self.rounds[1].min(other.rounds[1])],
        }
    }

    /// This time after logical compaction: the latest time that compares with every time from
    /// `frontier` onwards just as this one does. Updates whose times become equal can be added up.
    #[inline]
    pub fn advanced_by(self, frontier: &[Self]) -> Self {
        frontier.iter().map(|&bound| self.join(bound)).reduce(Self::meet).unwrap_or(self)
    }

    /// Whether updates at this time may still arrive, because it is at or after an element of
    /// `frontier`. A time that is not open is complete.
    #[inline]
    pub fn is_open(self, frontier: &[Self]) -> bool {
        frontier.iter().any(|bound| bound.less_equal(self))
    }
}

/// The timestamp of a timely scope, which converts to and from a [`FlatTime`].
pub(crate) trait ScopeTime: Timestamp + Lattice {
    /// How many loops enclose the scope.
    const DEPTH: usize;

    fn flatten(&self) -> FlatTime;

    fn unflatten(time: FlatTime) -> Self;

    fn flatten_all(times: &[Self]) -> Vec<FlatTime> {
        times.iter().map(Self::flatten).collect()
    }
}

impl ScopeTime for u64 {
    const DEPTH: usize = 0;

    fn flatten(&self) -> FlatTime {
        FlatTime::at(*self)
    }

    fn unflatten(time: FlatTime) -> Self {
        time.tick
    }
}

impl<Outer: ScopeTime> ScopeTime for Product<Outer, u32> {
    const DEPTH: usize = Outer::DEPTH + 1;

    fn flatten(&self) -> FlatTime {
        let mut time = self.outer.flatten();
        time.rounds[Outer::DEPTH] = self.inner;
        time
    }

    fn unflatten(time: FlatTime) -> Self {
        Product::new(Outer::unflatten(time), time.rounds[Outer::DEPTH])
    }
}
