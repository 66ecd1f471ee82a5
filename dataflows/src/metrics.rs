//! How many rows each operator has produced, how long it has run, and how much memory it holds.
//!
//! Operators write through an [`OperatorMeter`], and the caller reads the [`DataflowMetrics`] from
//! any thread. The reasons for which a dataflow must be stopped are kept here too, and so is the time at
//! which it must next be told of the clock.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicIsize, AtomicU64};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use crate::id::Diff;
use crate::plan::NodeId;
use crate::time::ClockTime;

/// The metrics of one plan node, summed over the workers of this process.
#[derive(Clone, Copy, Debug, Default)]
pub struct OperatorMetrics {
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
struct OperatorCounters {
    rows: AtomicU64,
    nanoseconds: AtomicU64,
    bytes: AtomicIsize,
    peak_bytes: AtomicIsize,
    overflowed: AtomicBool,
}

/// For each temporal filter and worker, the earliest time that a row waits for.
type DueTimes = BTreeMap<(NodeId, usize), Option<ClockTime>>;

/// The live metrics of a running dataflow.
#[derive(Clone)]
pub struct DataflowMetrics {
    counters: Arc<[OperatorCounters]>,
    /// The time in the operators of all the workers' dataflows, this one's among them.
    all_nanoseconds: Arc<AtomicU64>,
    eviction: Arc<OnceLock<String>>,
    overflow_hook: Option<Arc<OverflowHook>>,
    due_times: Arc<Mutex<DueTimes>>,
}

/// Is called when a diff overflows, before any row with that diff is sent on.
pub(crate) type OverflowHook = dyn Fn() + Send + Sync;

impl DataflowMetrics {
    pub(crate) fn new(nodes: usize) -> Self {
        Self {
            counters: (0..nodes).map(|_| OperatorCounters::default()).collect(),
            all_nanoseconds: Arc::default(),
            eviction: Arc::default(),
            overflow_hook: None,
            due_times: Arc::default(),
        }
    }

    pub(crate) fn with_shared_time(self, all_nanoseconds: Arc<AtomicU64>) -> Self {
        Self { all_nanoseconds, ..self }
    }

    pub(crate) fn with_overflow_hook(self, hook: Arc<OverflowHook>) -> Self {
        Self { overflow_hook: Some(hook), ..self }
    }

    pub(crate) fn meter_for(&self, node: NodeId) -> OperatorMeter {
        OperatorMeter { metrics: self.clone(), node, counts_rows: true }
    }

    /// The current metrics of each node, in the plan's order.
    pub fn operators(&self) -> impl Iterator<Item = OperatorMetrics> {
        self.counters.iter().map(|counters| OperatorMetrics {
            rows: counters.rows.load(Relaxed),
            busy: Duration::from_nanos(counters.nanoseconds.load(Relaxed)),
            bytes: counters.bytes.load(Relaxed).max(0) as usize,
            peak_bytes: counters.peak_bytes.load(Relaxed).max(0) as usize,
        })
    }

    /// The memory that the operators hold now.
    pub fn bytes(&self) -> usize {
        self.operators().map(|operator| operator.bytes).sum()
    }

    /// The time that the workers have spent in this dataflow's operators, and in those of all.
    pub fn own_and_total_time(&self) -> [Duration; 2] {
        let own = self.operators().map(|operator| operator.busy).sum();
        [own, Duration::from_nanos(self.all_nanoseconds.load(Relaxed))]
    }

    /// The earliest time at which the clock alone will change the output of some operator.
    pub fn due_time(&self) -> Option<ClockTime> {
        self.due_times
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .values()
            .flatten()
            .copied()
            .min()
    }

    /// Why another process of the cluster wants the dataflow stopped, if one does.
    pub fn eviction(&self) -> Option<&str> {
        self.eviction.get().map(String::as_str)
    }

    pub(crate) fn evict(&self, reason: String) {
        self.eviction.get_or_init(|| reason);
    }

    /// Whether a count has outgrown a [`Diff`]. The dataflow's results are invalid from then on.
    pub fn overflowed(&self) -> bool {
        self.counters.iter().any(|counters| counters.overflowed.load(Relaxed))
    }
}

/// An operator's handle on its own metrics.
#[derive(Clone)]
pub(crate) struct OperatorMeter {
    metrics: DataflowMetrics,
    node: NodeId,
    counts_rows: bool,
}

impl OperatorMeter {
    /// A meter that nobody reads.
    pub fn detached() -> Self {
        DataflowMetrics::new(1).meter_for(NodeId(0))
    }

    /// A meter for an operator that prepares a node's input. Its time and memory count, but not its rows.
    pub fn for_helper(&self) -> Self {
        Self { counts_rows: false, ..self.clone() }
    }

    fn counters(&self) -> &OperatorCounters {
        &self.metrics.counters[self.node.0]
    }

    pub fn timed<R>(&self, work: impl FnOnce() -> R) -> R {
        let start = Instant::now();
        let result = work();
        let nanoseconds = start.elapsed().as_nanos() as u64;
        self.counters().nanoseconds.fetch_add(nanoseconds, Relaxed);
        self.metrics.all_nanoseconds.fetch_add(nanoseconds, Relaxed);
        result
    }

    #[cold]
    pub fn overflow(&self) {
        if !self.counters().overflowed.swap(true, Relaxed) {
            self.metrics.overflow_hook.iter().for_each(|hook| hook());
        }
    }

    pub fn produced(&self, rows: usize) {
        if self.counts_rows {
            self.counters().rows.fetch_add(rows as u64, Relaxed);
        }
    }

    pub fn set_due_time(&self, worker: usize, time: Option<ClockTime>) {
        let mut all = self.metrics.due_times.lock().unwrap_or_else(PoisonError::into_inner);
        all.insert((self.node, worker), time);
    }

    pub fn charge_memory(&self, bytes: usize) -> MemoryCharge {
        let mut memory = MemoryCharge { meter: self.clone(), bytes: 0 };
        memory.resize(bytes);
        memory
    }

    pub fn multiplier(&self) -> DiffMultiplier {
        DiffMultiplier { meter: self.clone(), net: 0 }
    }
}

/// Memory that counts against an operator until this is dropped.
pub(crate) struct MemoryCharge {
    meter: OperatorMeter,
    bytes: usize,
}

impl MemoryCharge {
    pub fn meter(&self) -> &OperatorMeter {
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

impl Drop for MemoryCharge {
    fn drop(&mut self) {
        self.resize(0);
    }
}

/// Multiplies diffs, and notices when their sum could overflow further down.
///
/// Only products make counts grow faster than the work done, so watching their total is enough.
pub(crate) struct DiffMultiplier {
    meter: OperatorMeter,
    net: i128,
}

impl DiffMultiplier {
    /// Products up to this cannot add up to an overflow in any feasible time.
    const HARMLESS: u128 = 1 << 16;
    /// The greatest safe total. It leaves room for the totals of many workers and operators to be
    /// added up in one row.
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
