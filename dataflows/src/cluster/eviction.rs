//! What a process other than process 0 does when it is over its memory limit.
//!
//! It cannot stop a dataflow by itself, since all workers must drop the same ones. So it finds the
//! one that is to blame, which is the one that has grown most since it was last at rest, and asks
//! process 0 to stop that. If none is growing, the quads and the finished views are what fills the
//! memory, and process 0 is told to refuse insertions.

use std::time::{Duration, Instant};

use hashbrown::HashMap;

use super::control::ControlMessage;
use crate::command::DataflowId;
use crate::metrics::DataflowMetrics;

/// A dataflow whose operators have not run for this long is at rest.
const REST: Duration = Duration::from_secs(1);
/// How long an evicted dataflow has to free its memory, before another is blamed.
const GRACE_PERIOD: Duration = Duration::from_millis(500);
/// A dataflow that has grown by less than this is not the cause.
const LEAST_GROWTH: usize = 1 << 20;

#[derive(Default)]
pub(super) struct EvictionPolicy {
    dataflows: HashMap<DataflowId, DataflowGrowth>,
    last_eviction: Option<Instant>,
    is_reported_full: bool,
}

struct DataflowGrowth {
    metrics: DataflowMetrics,
    busy: Duration,
    last_busy: Instant,
    bytes_at_rest: usize,
}

impl EvictionPolicy {
    pub fn add(&mut self, id: DataflowId, metrics: DataflowMetrics) {
        let growth = DataflowGrowth {
            metrics,
            busy: Duration::ZERO,
            last_busy: Instant::now(),
            bytes_at_rest: 0,
        };
        self.dataflows.insert(id, growth);
    }

    pub fn remove(&mut self, id: DataflowId) {
        self.dataflows.remove(&id);
    }

    /// The message for process 0, if there is one. `excess` says why the process is over its limit.
    pub fn check(&mut self, excess: Option<String>) -> Option<ControlMessage> {
        let growths = self.dataflows.iter_mut().map(|(&id, dataflow)| (dataflow.growth(), id));
        let culprit =
            growths.max_by_key(|growth| growth.0).filter(|growth| growth.0 >= LEAST_GROWTH);
        match (excess, culprit) {
            (Some(_), _)
                if self.last_eviction.is_some_and(|last| last.elapsed() < GRACE_PERIOD) =>
            {
                None
            }
            (Some(reason), Some((_, id))) => {
                self.last_eviction = Some(Instant::now());
                Some(ControlMessage::Evict(id, reason))
            }
            (excess, _) => (std::mem::replace(&mut self.is_reported_full, excess.is_some())
                != excess.is_some())
            .then_some(ControlMessage::Full(excess)),
        }
    }
}

impl DataflowGrowth {
    fn growth(&mut self) -> usize {
        let ([busy, _], bytes) = (self.metrics.own_and_total_time(), self.metrics.bytes());
        if std::mem::replace(&mut self.busy, busy) != busy {
            self.last_busy = Instant::now();
        } else if self.last_busy.elapsed() > REST {
            self.bytes_at_rest = bytes;
        }
        bytes.saturating_sub(self.bytes_at_rest)
    }
}
