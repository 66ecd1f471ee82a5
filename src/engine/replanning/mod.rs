//! Planning a query again while it runs, because its joins are in a bad order for the data.
//!
//! The sizes of derived relations cannot be known beforehand, and a standing query outlives its statistics. So
//! whoever waits for a dataflow also has a [`PlanMonitor`] look at its metrics. Now and then the query is planned
//! again, with fresh statistics and with the sizes that have been observed. If the new plan is far better:
//!
//! | Dataflow | What happens |
//! |---|---|
//! | A one-shot query | It starts again ([`restart`]) |
//! | A standing query | The new plan is built beside the old, and takes over unnoticed ([`standby`]) |
//! | The stored conclusions | They are derived again, within the commit that has proved slow |

mod restart;
mod standby;

use sparflow_compiler::estimates::Feedback;

pub(super) use self::restart::Restart;
pub(super) use self::standby::Standby;
use super::planned_query::InstalledPlan;

/// A dataflow makes at least this many rows between two looks at it.
const LEAST_INTERVAL: u64 = 200_000;
/// It also makes a row for each this many bytes that it holds. Its work so far then pays for building another.
const BYTES_PER_ROW: usize = 16;

/// Watches the plans of one query in turn.
#[derive(Clone, Default)]
pub(super) struct PlanMonitor {
    /// What they have all shown. Most queries never get that far.
    feedback: Option<Box<Feedback>>,
    /// The rows that the current plan had made at the last look.
    rows_seen: u64,
}

impl PlanMonitor {
    /// The feedback to plan the query again with, if that is due. It is only while some join is wasteful, unless
    /// `has_new_data` says that the statistics may have changed.
    pub fn due_feedback(&mut self, plan: &InstalledPlan, has_new_data: bool) -> Option<Feedback> {
        if !plan.compiled.has_join_choices() {
            return None;
        }
        let metrics = &plan.dataflow.metrics;
        let rows: u64 = metrics.operators().map(|operator| operator.rows).sum();
        // Towards a first answer, each interval is as long as all those before it.
        let so_far =
            if has_new_data { (metrics.bytes() / BYTES_PER_ROW) as u64 } else { self.rows_seen };
        if rows - self.rows_seen < LEAST_INTERVAL.max(so_far) {
            return None;
        }
        self.rows_seen = rows;
        let feedback = self.observe(plan);
        (has_new_data || feedback.shows_waste()).then(|| feedback.clone())
    }

    /// Adds what a plan has shown so far.
    fn observe(&mut self, plan: &InstalledPlan) -> &Feedback {
        let feedback = self.feedback.get_or_insert_default();
        plan.compiled.observe(&Vec::from_iter(plan.dataflow.metrics.operators()), feedback);
        feedback
    }

    /// The monitor for a plan that replaces the current one.
    pub fn for_next_plan(&self) -> Self {
        Self { feedback: self.feedback.clone(), rows_seen: 0 }
    }
}
