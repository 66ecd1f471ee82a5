//! Charging a dataflow its own time and memory, while it works towards one report.
//!
//! All dataflows share the workers, so the time on the clock says little of any one. A dataflow is
//! charged the clock's time multiplied by its share of the time in all operators meanwhile:
//!
//! ```text
//! on the clock   in its operators   in all operators   charged
//! 6 s            4 s                4 s                6 s
//! 6 s            0.1 s              4 s                0.15 s
//! ```
//!
//! Its memory is what it has grown by, since a large view that is only being updated is not what
//! has taken the process over its limit.

use std::time::{Duration, Instant};

use sparflow_compiler::error::Result;

use super::planned_query::InstalledPlan;
use crate::resources::Allowance;

pub(super) struct DataflowUsage {
    allowance: Allowance,
    /// When the measuring began, and the dataflow's own and total time and its memory then.
    start: Instant,
    first_times: [Duration; 2],
    first_bytes: usize,
    /// How much time has been excused so far.
    excused: Duration,
}

fn bytes(plan: &InstalledPlan) -> usize {
    plan.dataflow.metrics.bytes() + plan.environment.computed_bytes()
}

impl DataflowUsage {
    /// `is_first_report` says that all the dataflow's memory is new.
    pub fn start(allowance: Allowance, plan: &InstalledPlan, is_first_report: bool) -> Self {
        Self {
            allowance,
            start: Instant::now(),
            first_times: plan.dataflow.metrics.own_and_total_time(),
            first_bytes: if is_first_report { 0 } else { bytes(plan) },
            excused: Duration::ZERO,
        }
    }

    /// Fails if the dataflow must be stopped. `dataflows` is the number that share the workers.
    pub fn check(&mut self, plan: &InstalledPlan, dataflows: usize) -> Result<()> {
        let times = plan.dataflow.metrics.own_and_total_time();
        let [own, total] = [0, 1].map(|at| times[at].saturating_sub(self.first_times[at]));
        // An operator's time is known only once it returns. So that one which never does still runs
        // out of time, each dataflow is charged at least a quarter of an even share.
        let least_share = 0.25 / dataflows.max(1) as f64;
        let share =
            if total.is_zero() { 1.0 } else { own.div_duration_f64(total).clamp(least_share, 1.0) };
        let waited = self.start.elapsed().mul_f64(1.0 - share).saturating_sub(self.excused);
        self.allowance.excuse(waited);
        self.excused += waited;
        self.allowance.check_dataflow(bytes(plan).saturating_sub(self.first_bytes) as u64)
    }
}
