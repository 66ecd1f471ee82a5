//! What each operator has produced, spent and holds.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicIsize, AtomicU64};
use std::time::{Duration, Instant};

use crate::id::Diff;
use crate::plan::NodeId;

/// The figures of one plan node, summed over the workers of this process.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reading {
    /// Updates produced so far.
    pub rows: u64,
    /// Time spent in the operator so far.
    pub busy: Duration,
    /// Memory held now.
    pub bytes: usize,
    /// The most memory held at once.
    pub peak_bytes: usize,
}

#[derive(Default)]
struct Counters {
    rows: AtomicU64,
    nanoseconds: AtomicU64,
    bytes: AtomicIsize,
    peak_bytes: AtomicIsize,
    overflowed: AtomicBool,
}

/// The live figures of a running dataflow.
#[derive(Clone)]
pub struct Meters(Arc<[Counters]>, Option<Arc<Witness>>);

/// It is told of an overflow before any row that bears it moves on.
pub(crate) type Witness = dyn Fn() + Send + Sync;

impl Meters {
    pub(crate) fn new(nodes: usize) -> Self {
        Self((0..nodes).map(|_| Counters::default()).collect(), None)
    }

    pub(crate) fn witnessed(self, witness: Arc<Witness>) -> Self {
        Self(self.0, Some(witness))
    }

    pub(crate) fn of(&self, node: NodeId) -> Meter {
        Meter { meters: self.clone(), node }
    }

    /// The figures of each node, in the plan's order.
    pub fn readings(&self) -> impl Iterator<Item = Reading> {
        self.0.iter().map(|counters| Reading {
            rows: counters.rows.load(Relaxed),
            busy: Duration::from_nanos(counters.nanoseconds.load(Relaxed)),
            bytes: counters.bytes.load(Relaxed).max(0) as usize,
            peak_bytes: counters.peak_bytes.load(Relaxed).max(0) as usize,
        })
    }

    /// Whether a count has outgrown a [`Diff`]. The dataflow's results are void from then on.
    pub fn overflowed(&self) -> bool {
        self.0.iter().any(|counters| counters.overflowed.load(Relaxed))
    }
}

/// An operator's handle on its own figures.
#[derive(Clone)]
pub(crate) struct Meter {
    meters: Meters,
    node: NodeId,
}

impl Meter {
    /// A meter that nobody reads.
    pub fn detached() -> Self {
        Meters::new(1).of(NodeId(0))
    }

    fn counters(&self) -> &Counters {
        &self.meters.0[self.node.0]
    }

    pub fn timed<R>(&self, work: impl FnOnce() -> R) -> R {
        let start = Instant::now();
        let result = work();
        self.counters().nanoseconds.fetch_add(start.elapsed().as_nanos() as u64, Relaxed);
        result
    }

    #[cold]
    pub fn overflow(&self) {
        if !self.counters().overflowed.swap(true, Relaxed) {
            self.meters.1.iter().for_each(|witness| witness());
        }
    }

    pub fn produced(&self, rows: usize) {
        self.counters().rows.fetch_add(rows as u64, Relaxed);
    }

    pub fn holding(&self, bytes: usize) -> Holding {
        let mut holding = Holding { meter: self.clone(), bytes: 0 };
        holding.resize(bytes);
        holding
    }

    pub fn multiplier(&self) -> Multiplier {
        Multiplier { meter: self.clone(), net: 0 }
    }
}

/// Memory that counts against an operator until this is dropped.
pub(crate) struct Holding {
    meter: Meter,
    bytes: usize,
}

impl Holding {
    pub fn meter(&self) -> &Meter {
        &self.meter
    }

    pub fn resize(&mut self, bytes: usize) {
        let change = bytes as isize - std::mem::replace(&mut self.bytes, bytes) as isize;
        if change != 0 {
            let counters = self.meter.counters();
            let held = counters.bytes.fetch_add(change, Relaxed) + change;
            counters.peak_bytes.fetch_max(held, Relaxed);
        }
    }
}

impl Drop for Holding {
    fn drop(&mut self) {
        self.resize(0);
    }
}

/// Multiplies diffs, and notices when their sum could overflow further down.
///
/// Only products make counts grow faster than the work done, so watching their total is enough.
pub(crate) struct Multiplier {
    meter: Meter,
    net: i128,
}

impl Multiplier {
    /// Products up to this cannot add up to an overflow in any feasible time.
    const HARMLESS: u128 = 1 << 16;
    /// Leaves room for the totals of many workers and operators to meet in one row.
    const LIMIT: u128 = 1 << 56;

    #[inline]
    pub fn product(&mut self, left: Diff, right: Diff) -> Diff {
        let product = i128::from(left) * i128::from(right);
        if product.unsigned_abs() > Self::HARMLESS {
            self.net = self.net.saturating_add(product);
            if self.net.unsigned_abs() > Self::LIMIT {
                self.meter.overflow();
            }
        }
        product as Diff
    }
}
