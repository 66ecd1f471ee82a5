//! Waiting on the caller's thread for the reports of a [`RunningQuery`].
//!
//! One-shot queries and [`StandingQuery`](super::StandingQuery) are read in this way. Views are
//! not, because one thread takes in the reports of all of them.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};

use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_dataflows::{Report, Updates};

use super::replanning::Restart;
use super::{MaterialisedRows, PlanReport, RunningQuery};
use crate::resources::Budget;

/// A running query whose reports a thread waits for, within the engine's budget.
pub(super) struct BlockingQuery {
    pub running: RunningQuery,
    reports: Receiver<PlanReport>,
    /// How to start a one-shot query again, if another plan could be better.
    pub restart: Option<Restart>,
    /// The error that stopped the dataflow for good. Every later call returns it again.
    fatal_error: Option<Error>,
}

impl BlockingQuery {
    pub fn new(
        running: RunningQuery,
        reports: Receiver<PlanReport>,
        restart: Option<Restart>,
    ) -> Self {
        Self { running, reports, restart, fatal_error: None }
    }

    /// Waits for the next report of a standing query, and [absorbs](RunningQuery::absorb) it. An
    /// error in waiting stops the query, but an error in the report does not.
    pub fn next_changes(
        &mut self,
        last_answer: impl FnOnce() -> MaterialisedRows,
    ) -> Result<Arc<Updates>> {
        if let Some(error) = &self.fatal_error {
            return Err(error.clone());
        }
        match self.wait() {
            Ok(report) => self.running.absorb(&report, last_answer),
            Err(error) => {
                self.running.stop();
                self.fatal_error = Some(error.clone());
                Err(error)
            }
        }
    }

    /// Waits for the first report, and returns its rows. They are not rooted, so the caller must
    /// keep their terms alive.
    pub fn one_shot_rows(&mut self) -> Result<Updates> {
        let report = self.wait()?;
        self.running.apply_errors(&report)?;
        // Each part is freed as soon as it is copied, unless a garbage collection is reading the
        // report at this moment.
        let parts = match Arc::try_unwrap(report) {
            Ok(report) => report.rows,
            Err(shared) => shared.rows.clone(),
        };
        let mut rows = Updates::new(self.running.width());
        for part in parts {
            rows.append(&part);
        }
        Ok(rows)
    }

    fn wait(&mut self) -> Result<Arc<Report>> {
        loop {
            let running = &mut self.running;
            running.supervise();
            let latest_epoch = running.engine.epoch();
            // A later report must wait until each epoch that the query slept through has been given.
            let report = match running.due_epoch() > running.next_epoch {
                true => running.slept_report(latest_epoch),
                false => running.next_report(),
            };
            running.check()?;
            if let Some(report) = report {
                running.stop_clock();
                return Ok(report);
            }
            if !running.start_clock_if_behind(latest_epoch) {
                running.engine.0.latest_epoch.wait_beyond(latest_epoch, Budget::INTERVAL);
                continue;
            }
            match self.reports.recv_timeout(Budget::INTERVAL) {
                Ok(report) => running.receive(report),
                Err(RecvTimeoutError::Disconnected) => {
                    running.check()?;
                    return Err(Error::new(
                        ErrorKind::Internal,
                        "the query ended without an answer",
                    ));
                }
                Err(RecvTimeoutError::Timeout) => {
                    running.check_budget()?;
                    self.restart_if_wasteful()?;
                }
            }
        }
    }
}
