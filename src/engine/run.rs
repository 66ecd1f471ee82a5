//! Taking in the reports of a query that is on the workers.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Instant;

use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_compiler::plan::CompiledPlan;
use sparflow_compiler::terms::Dictionary;
use sparflow_dataflows::{DataflowMetrics, Report, Updates};

use super::faults::Faults;
use super::followers::Follower;
use super::job::{Installed, Job, PlanReport};
use super::{Engine, MaterialisedRows};
use crate::resources::Budget;

/// An installed query. Dropping it stops its work and frees its memory.
pub(crate) struct RunningQuery {
    pub engine: Engine,
    /// It has the terms of the rows.
    pub dictionary: Arc<Dictionary>,
    pub next_epoch: u64,
    /// How many feeds it has been given, and how many of those it has reported on.
    pub feeds: u64,
    pub reported_feeds: u64,
    installed: Installed,
    /// Present if the query stands.
    follower: Option<Arc<Follower>>,
    /// Reports, by their plans. A new plan's may overtake the old one's.
    arrived: BTreeMap<u64, VecDeque<Arc<Report>>>,
    /// The feeds that have not been reported on, whose terms the dataflow may still need.
    unreported: VecDeque<Arc<Updates>>,
    errors: Faults,
    /// The changes since the last epoch that had an answer.
    withheld: Arc<Updates>,
}

impl RunningQuery {
    pub(super) fn new(job: &Job, installed: Installed, follower: Option<Arc<Follower>>) -> Self {
        let plan = &installed.compiled.plan;
        Self {
            engine: job.engine.clone(),
            dictionary: Arc::clone(job.dictionary()),
            next_epoch: installed.dataflow.epoch,
            withheld: Arc::new(Updates::new(plan.nodes[plan.output.0].width)),
            unreported: VecDeque::new(),
            feeds: 0,
            reported_feeds: 0,
            installed,
            follower,
            arrived: BTreeMap::new(),
            errors: Faults::new(job.dictionary()),
        }
    }

    /// Its plan at the moment, and the live figures of that.
    pub fn dataflow(&self) -> (Arc<CompiledPlan>, DataflowMetrics) {
        (Arc::clone(&self.installed.compiled), self.metrics().clone())
    }

    pub fn metrics(&self) -> &DataflowMetrics {
        &self.installed.dataflow.metrics
    }

    /// Fails if nothing that the dataflow has reported lately, or will report, can be trusted.
    pub fn check(&self) -> Result<()> {
        self.engine.check()?;
        self.dictionary.check()?;
        self.installed.environment.failure().cloned().map_or(Ok(()), Err)?;
        if self.metrics().overflowed() {
            return Err(Error::limit("the number of solutions is over the limit of 2^56"));
        }
        self.follower
            .as_ref()
            .and_then(|follower| follower.state.lock().failure.clone())
            .map_or(Ok(()), Err)
    }

    pub fn receive(&mut self, PlanReport(plan, report): PlanReport) {
        if plan >= self.installed.number {
            self.arrived.entry(plan).or_default().push_back(report);
        }
    }

    /// Changes the values of its parameters that are in use, by updates consolidated and held.
    pub fn feed(&mut self, changes: Arc<Updates>) {
        let Some(follower) = &self.follower else { return };
        let mut state = follower.state.lock();
        self.feeds += 1;
        state.feeds = self.feeds;
        state.values.add(&changes, &self.dictionary);
        let latest = state.successors.back().unwrap_or(&self.installed);
        self.engine.0.workers.feed(latest.dataflow.id, Updates::clone(&changes));
        self.unreported.push_back(changes);
    }

    /// The report of the next epoch or feed, if it has arrived. It must be [absorbed](Self::absorb).
    pub fn next_report(&mut self) -> Option<Arc<Report>> {
        let successor = self.follower.as_ref().and_then(|follower| {
            let successors = &mut follower.state.lock().successors;
            successors.front().filter(|next| next.dataflow.epoch == self.next_epoch)?;
            successors.pop_front()
        });
        if let Some(successor) = successor {
            self.arrived = self.arrived.split_off(&successor.number);
            let old = std::mem::replace(&mut self.installed, successor);
            self.uninstall(&old);
        }
        self.arrived.get_mut(&self.installed.number)?.pop_front()
    }

    /// The changes since the last epoch that had an answer, consolidated and held, unless this one
    /// has none either. `shown` gives that last answer. It is called only for a new plan.
    pub fn absorb(
        &mut self,
        report: &Report,
        shown: impl FnOnce() -> MaterialisedRows,
    ) -> Result<Arc<Updates>> {
        let Installed { dataflow, number, earlier_feeds, .. } = &self.installed;
        let (mut changes, width) = (Updates::clone(&self.withheld), self.withheld.width());
        let replaced =
            (*number > 0 && report.epoch == dataflow.epoch && report.feeds == 0).then(shown);
        if let Some(replaced) = &replaced {
            (self.errors, changes) = (Faults::new(&self.dictionary), replaced.total(width));
            changes.negate();
        }
        (self.next_epoch, self.reported_feeds) = (report.epoch + 1, earlier_feeds + report.feeds);
        report.rows.iter().for_each(|rows| changes.append(rows));
        changes.consolidate();
        changes.shrink_to_fit();
        self.withheld = self.dictionary.root(changes);
        self.unreported
            .drain(..self.unreported.len() - (self.feeds - self.reported_feeds) as usize);
        self.check_faults(report)?;
        Ok(std::mem::replace(&mut self.withheld, Arc::new(Updates::new(width))))
    }

    fn check_faults(&mut self, report: &Report) -> Result<()> {
        self.errors.add(&report.errors);
        let (known, max_rounds) =
            (&self.installed.compiled.errors, self.engine.0.options.max_rounds);
        self.errors.error(known, max_rounds, &self.dictionary).map_or(Ok(()), Err)
    }

    fn stop(&self) {
        let successors = self.follower.iter().flat_map(|follower| {
            let mut state = follower.state.lock();
            state.is_dropped = true;
            std::mem::take(&mut state.successors)
        });
        successors.for_each(|successor| self.uninstall(&successor));
        self.uninstall(&self.installed);
    }

    fn uninstall(&self, Installed { dataflow, .. }: &Installed) {
        self.engine.0.workers.uninstall(dataflow.id);
        if self.follower.is_some() {
            // The terms that it computed may be of no more use.
            let most = dataflow.metrics.operators().map(|reading| reading.rows).max();
            self.engine.note_garbage_rows(most.unwrap_or(0).min(1 << 32) as usize);
        }
    }
}

impl Drop for RunningQuery {
    fn drop(&mut self) {
        self.stop();
    }
}

/// Lets another thread say that nobody wants an answer any more.
#[derive(Clone, Default)]
pub(crate) struct Cancellation(Arc<AtomicBool>);

impl Cancellation {
    pub fn cancel(&self) {
        self.0.store(true, Relaxed);
    }
}

/// A dataflow whose reports a thread waits for, within the engine's budget.
pub(super) struct BlockingQuery {
    pub running: RunningQuery,
    pub cancellation: Cancellation,
    deliveries: Receiver<PlanReport>,
    /// Why the dataflow was stopped for good.
    stopped: Option<Error>,
}

impl BlockingQuery {
    pub fn new(running: RunningQuery, deliveries: Receiver<PlanReport>) -> Self {
        Self { running, deliveries, stopped: None, cancellation: Cancellation::default() }
    }

    /// See [`RunningQuery::absorb`].
    pub fn next_rows(&mut self, shown: impl FnOnce() -> MaterialisedRows) -> Result<Arc<Updates>> {
        let report =
            self.stopped.clone().map_or_else(|| self.wait(), Err).inspect_err(|error| {
                self.running.stop();
                self.stopped = Some(error.clone());
            })?;
        self.running.absorb(&report, shown)
    }

    /// The rows of a plan that runs once. The caller must keep their terms.
    pub fn only_rows(&mut self) -> Result<Updates> {
        let report = self.wait()?;
        self.running.check_faults(&report)?;
        // Each part is freed as soon as it is copied, unless a collection is reading it.
        let parts =
            Arc::try_unwrap(report).map_or_else(|shared| shared.rows.clone(), |report| report.rows);
        let mut rows = Updates::clone(&self.running.withheld);
        parts.into_iter().for_each(|part| rows.append(&part));
        Ok(rows)
    }

    fn wait(&mut self) -> Result<Arc<Report>> {
        let (running, mut start) = (&mut self.running, None);
        loop {
            let report = running.next_report();
            running.check()?;
            if let Some(report) = report {
                return Ok(report);
            }
            // The clock runs only once there is an epoch to work on.
            start =
                start.or_else(|| (running.engine.epoch() >= running.next_epoch).then(Instant::now));
            match self.deliveries.recv_timeout(Budget::INTERVAL) {
                Ok(delivery) => running.receive(delivery),
                Err(RecvTimeoutError::Disconnected) => {
                    running.check()?;
                    return Err(Error::new(
                        ErrorKind::Internal,
                        "the query ended without an answer",
                    ));
                }
                Err(_) if self.cancellation.0.load(Relaxed) => {
                    return Err(Error::new(ErrorKind::Timeout, "the query was cancelled"));
                }
                Err(_) if start.is_some() => running.engine.budget().check(start)?,
                Err(_) => {}
            }
        }
    }
}
