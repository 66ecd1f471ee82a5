//! Replacing the plan of a standing query by a better one, without its reader noticing.
//!
//! # Idea
//!
//! The new plan is installed as a *standby*, and gets every commit and feed that the current plan gets. The reader
//! goes on with the current plan, and discards the standby's reports. Once both have reported the same epoch and the
//! same feeds, they have the same answer, so the standby's next report can simply follow.
//!
//! The current plan may instead be stuck in the very epoch that the standby started at. The standby then takes over
//! as a [successor](crate::engine::registration) does, with its whole answer.
//!
//! # Example
//!
//! ```text
//! epoch   current plan   standby            the reader gets
//!   5     +a             (installed)        +a
//!   6     +b             (still building)   +b
//!   7     -a             5, 6 and 7         -a
//!   8     (uninstalled)  +c                 +c
//! ```

use std::sync::Arc;

use sparflow_dataflows::Report;

use crate::engine::RunningQuery;
use crate::engine::planned_query::InstalledPlan;

/// A standby is given up once it takes twice the memory of the current plan, and this much more.
const SPARE_BYTES: usize = 64 << 20;

/// An epoch, and a number of feeds over all a query's plans.
type Position = (u64, u64);

pub(in crate::engine) struct Standby {
    pub plan: InstalledPlan,
    /// The position of its last report that was discarded.
    reached: Option<Position>,
}

impl RunningQuery {
    /// Whether [`Self::supervise`] must be called regularly, even while the query is not behind.
    pub fn has_standby(&self) -> bool {
        self.standby.is_some()
    }

    /// Installs a standby if a better plan is due, and gives up one that has proved no better.
    pub fn supervise(&mut self) {
        let Some(registration) = self.registration.clone() else { return };
        if let Some(Standby { plan, .. }) = &self.standby {
            let is_too_large =
                plan.dataflow.metrics.bytes() > 2 * self.metrics().bytes() + SPARE_BYTES;
            if is_too_large || plan.check().is_err() {
                self.monitor.observe(plan);
                self.give_up_standby();
            }
        } else if let Some(feedback) = self
            .monitor
            .due_feedback(&self.current, self.engine.epoch() > self.current.dataflow.epoch)
        {
            let plan =
                self.engine.install_standby(&registration, self.current.generation, feedback);
            self.standby = plan.map(|plan| Standby { plan, reached: None });
        }
    }

    /// Discards the standby's reports as far as the reader has come, and makes it the current plan if it can
    /// give the next.
    pub(in crate::engine) fn follow_standby(&mut self) {
        let (due_epoch, generation) = (self.due_epoch(), self.current.generation);
        let is_waiting =
            self.queued_reports.get(&generation).is_none_or(|reports| reports.is_empty());
        let (Some(standby), Some(registration)) = (&mut self.standby, &self.registration) else {
            return;
        };
        let Some(reports) = self.queued_reports.get_mut(&standby.plan.generation) else { return };
        let position =
            |report: &Arc<Report>| (report.epoch, standby.plan.earlier_feeds + report.feeds);
        let has_begun = self.next_epoch > self.current.dataflow.epoch;
        let reader = has_begun.then(|| (self.next_epoch - 1, self.feeds_reported));
        let is_past = |(epoch, feeds): Position| {
            reader.is_some_and(|reader| epoch <= reader.0 && feeds <= reader.1)
        };
        while let Some(past) = reports.front().map(position).filter(|&next| is_past(next)) {
            reports.pop_front();
            standby.reached = Some(past);
        }
        // Two plans number their errors differently, so they are only swapped while there are none.
        let is_level = has_begun && standby.reached == reader && self.errors.is_empty();
        let is_next = |(epoch, feeds): Position| {
            (self.next_epoch..=due_epoch).contains(&epoch) && feeds >= self.feeds_reported
        };
        let can_succeed = is_waiting
            && standby.reached.is_none()
            && reports.front().map(position).is_some_and(is_next)
            && (self.keeps_answer || !has_begun && generation == 0);
        if (is_level || can_succeed)
            && registration.promote(&standby.plan)
            && let Some(Standby { plan, .. }) = self.standby.take()
        {
            self.switch_to(plan);
        }
    }

    pub(in crate::engine) fn give_up_standby(&mut self) {
        if let (Some(Standby { plan, .. }), Some(registration)) =
            (self.standby.take(), &self.registration)
        {
            registration.state.lock().has_standby = false;
            self.queued_reports.remove(&plan.generation);
            plan.uninstall(&self.engine, true);
        }
    }
}
