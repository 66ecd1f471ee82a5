//! Turning the reports of an installed query into changes to its answer.
//!
//! The owner of a [`RunningQuery`], which is a
//! [`BlockingQuery`](super::blocking_query::BlockingQuery) or the view manager, passes it each
//! report that the listener gets ([`receive`]). It then takes the reports out in order
//! ([`next_report`]), and turns each into changes ([`absorb`]). While it waits, it enforces the
//! limits on time and memory ([`check_budget`]).
//!
//! # Invariant
//!
//! The changes that [`absorb`] has returned add up to the answer at the latest report that had no
//! error. That holds across epochs without an answer, and across a change of plan, which
//! [`registration`](super::registration) describes.
//!
//! An epoch has no answer while the plan's [error collection](ErrorCollection) is not empty. The
//! dataflow goes on, and its changes are withheld until the errors have been retracted:
//!
//! ```text
//! epoch   reported rows   reported errors   absorb returns
//!   1     +a                                +a
//!   2     +b +c           +violation        the error
//!   3     -c              -violation        +b
//! ```
//!
//! # Feeds
//!
//! A standing query that declares `PARAMETERS` has one dataflow for all their values. The values in
//! use are an input relation, and each output row begins with the values that it belongs to. A
//! [`feed`] inserts into that relation or deletes from it. It is no commit: the epoch stays the
//! same, and no other dataflow is woken. Feeds are numbered from 1, and each gets its own report.
//!
//! ```text
//! PARAMETERS ?x  SELECT ?y { ?x :next ?y }      over  :a :next :b
//!
//! event                    reported rows         epoch   feeds
//! install                  none                    0       0
//! feed +(:a)               +(:a, :b)               0       1
//! commit +(:a :next :c)    +(:a, :c)               1       1
//! feed -(:a)               -(:a, :b) -(:a, :c)     1       2
//! ```
//!
//! [`receive`]: RunningQuery::receive
//! [`next_report`]: RunningQuery::next_report
//! [`absorb`]: RunningQuery::absorb
//! [`check_budget`]: RunningQuery::check_budget
//! [`feed`]: RunningQuery::feed

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use sparflow_compiler::error::Result;
use sparflow_compiler::plan::CompiledPlan;
use sparflow_compiler::terms::Dictionary;
use sparflow_dataflows::{DataflowMetrics, Report, Updates};

use super::error_collection::ErrorCollection;
use super::planned_query::{InstalledPlan, PlanReport, PlannedQuery};
use super::registration::QueryRegistration;
use super::replanning::{PlanMonitor, Standby};
use super::sleep::{Naps, Wakefulness};
use super::usage::DataflowUsage;
use super::{Engine, MaterialisedRows};
use crate::resources::Allowance;

/// An installed query. Dropping it stops its work and frees its memory.
pub(crate) struct RunningQuery {
    pub engine: Engine,
    /// The dictionary that has the terms of the rows.
    pub dictionary: Arc<Dictionary>,
    /// The first epoch whose report has not been absorbed.
    pub next_epoch: u64,
    /// How many feeds the query has been given, over all its plans.
    pub feeds_sent: u64,
    /// How many of those feeds the absorbed reports reflect.
    pub feeds_reported: u64,
    /// The plan whose reports are being read.
    pub(super) current: InstalledPlan,
    pub(super) monitor: PlanMonitor,
    pub(super) standby: Option<Standby>,
    /// Whether the owner can give [`Self::absorb`] the last answer.
    pub(super) keeps_answer: bool,
    /// `None` for a query that is run only for its first report.
    pub(super) registration: Option<Arc<QueryRegistration>>,
    pub naps: Naps,
    /// The reports that have arrived, by the generation of their plan. They are kept apart because
    /// a new plan may report before the old one has finished the earlier epochs.
    pub(super) queued_reports: BTreeMap<u64, VecDeque<Arc<Report>>>,
    /// The feeds that have not been reported. They are kept as GC roots, since the dataflow may
    /// still need their terms.
    feeds_in_flight: VecDeque<Arc<Updates>>,
    pub(super) errors: ErrorCollection,
    /// The changes since the last report that had no error.
    withheld: Arc<Updates>,
    /// When the clock of the time limit was started, if it is running.
    busy_since: Option<Instant>,
    /// What the next report has cost so far. Most come too soon for that to be measured.
    usage: Option<DataflowUsage>,
}

impl RunningQuery {
    pub(super) fn new(
        planned: &PlannedQuery,
        installed: InstalledPlan,
        registration: Option<Arc<QueryRegistration>>,
    ) -> Self {
        let plan = &installed.compiled.plan;
        Self {
            engine: planned.engine.clone(),
            dictionary: Arc::clone(planned.dictionary()),
            next_epoch: installed.dataflow.epoch,
            withheld: Arc::new(Updates::new(plan.nodes[plan.output.0].width)),
            feeds_in_flight: VecDeque::new(),
            feeds_sent: 0,
            feeds_reported: 0,
            current: installed,
            monitor: PlanMonitor::default(),
            standby: None,
            keeps_answer: registration.as_ref().is_some_and(|it| it.may_hibernate),
            naps: registration.as_ref().map(|it| it.naps.clone()).unwrap_or_default(),
            registration,
            queued_reports: BTreeMap::new(),
            errors: ErrorCollection::new(planned.dictionary()),
            busy_since: None,
            usage: None,
        }
    }

    /// The current plan, and the live metrics of its dataflow.
    pub fn plan_and_metrics(&self) -> (Arc<CompiledPlan>, DataflowMetrics) {
        (Arc::clone(&self.current.compiled), self.metrics().clone())
    }

    /// Tells the query's plans apart.
    pub fn generation(&self) -> u64 {
        self.current.generation
    }

    pub fn metrics(&self) -> &DataflowMetrics {
        &self.current.dataflow.metrics
    }

    /// The number of columns in the reported rows.
    pub(super) fn width(&self) -> usize {
        self.withheld.width()
    }

    /// Fails if the dataflow's recent and future reports cannot be trusted. The owner must call
    /// this before it uses a report, and stop the query if it fails.
    pub fn check(&self) -> Result<()> {
        self.engine.check()?;
        self.dictionary.check_capacity()?;
        self.current.check()?;
        if let Some(registration) = &self.registration
            && let Some(failure) = &registration.state.lock().failure
        {
            return Err(failure.clone());
        }
        Ok(())
    }

    /// The epoch of the next report, not counting those of feeds. It is [`Naps::UNENDING`] while the query
    /// sleeps.
    pub fn due_epoch(&self) -> u64 {
        self.naps.first_awake(self.next_epoch)
    }

    /// An empty report for the next epoch, if the query has slept through that.
    pub(super) fn slept_report(&self, latest_epoch: u64) -> Option<Arc<Report>> {
        let (epoch, feeds) = (self.next_epoch, self.feeds_reported - self.current.earlier_feeds);
        (epoch <= latest_epoch && epoch < self.due_epoch())
            .then(|| Arc::new(Report { epoch, feeds, rows: Vec::new(), errors: Vec::new() }))
    }

    /// Starts the clock of the time limit, unless it is running, if a feed or an epoch up to
    /// `latest_epoch` is still to be reported. Returns whether one is. So the time that a standing
    /// query spends waiting for a commit is not counted.
    pub fn start_clock_if_behind(&mut self, latest_epoch: u64) -> bool {
        let is_behind = self.due_epoch() <= latest_epoch || self.feeds_reported < self.feeds_sent;
        if is_behind {
            self.busy_since.get_or_insert_with(Instant::now);
        }
        is_behind
    }

    /// Stops the clock, and returns how long it ran. The time limit applies to each report apart.
    pub fn stop_clock(&mut self) -> Duration {
        self.usage = None;
        self.busy_since.take().map_or(Duration::ZERO, |since| since.elapsed())
    }

    /// How long the clock has been running, if it is.
    pub fn busy_for(&self) -> Option<Duration> {
        self.busy_since.map(|since| since.elapsed())
    }

    /// Has the dataflow's work for its first report count against a request's allowance.
    pub(super) fn charge_to(&mut self, allowance: Allowance) {
        self.usage = Some(DataflowUsage::start(allowance, &self.current, true));
    }

    /// Fails if the query must be stopped, because it fails its [`check`](Self::check) or is over
    /// the engine's budget. The owner calls this regularly while the clock runs.
    pub fn check_budget(&mut self) -> Result<()> {
        self.check()?;
        let is_first_report = self.due_epoch() == self.current.dataflow.epoch;
        let start =
            || DataflowUsage::start(self.engine.allowance(), &self.current, is_first_report);
        self.usage.get_or_insert_with(start).check(&self.current, self.engine.0.workers.running())
    }

    /// Queues a report, unless its plan has been replaced.
    pub fn receive(&mut self, PlanReport { generation, report }: PlanReport) {
        if generation >= self.current.generation {
            self.queued_reports.entry(generation).or_default().push_back(report);
        }
    }

    /// Changes the parameter values that are in use. `changes` must be consolidated and rooted.
    pub fn feed(&mut self, changes: Arc<Updates>) {
        let Some(registration) = &self.registration else { return };
        let (mut state, mut _commit_lock) = (registration.state.lock(), None);
        if state.habits.wakefulness != Wakefulness::Awake {
            // A commit that is under way must first decide whether it affects the query.
            drop(state);
            let guard = _commit_lock.insert(self.engine.0.commit_lock.lock());
            self.engine.wake(registration, self.engine.epoch() + 1, guard);
            state = registration.state.lock();
        }
        self.feeds_sent += 1;
        state.feeds_sent = self.feeds_sent;
        state.parameter_values.add(&changes, &self.dictionary);
        // The older plans are not fed, since they are not read as far as this epoch.
        self.engine.0.workers.feed(state.newest.dataflow, Updates::clone(&changes));
        if let Some(standby) = &self.standby {
            self.engine.0.workers.feed(standby.plan.dataflow.id, Updates::clone(&changes));
        }
        self.feeds_in_flight.push_back(changes);
    }

    /// The report of the next feed, or of the next epoch outside its naps, if it has arrived. The caller must
    /// [`absorb`](Self::absorb) it before asking for another.
    pub fn next_report(&mut self) -> Option<Arc<Report>> {
        while let Some(successor) = self.take_due_successor() {
            self.give_up_standby();
            self.switch_to(successor);
        }
        self.follow_standby();
        self.queued_reports.get_mut(&self.current.generation)?.pop_front()
    }

    /// Reads another plan from here on. The old plan's remaining reports are dropped, since the new plan's
    /// cover them.
    pub(super) fn switch_to(&mut self, plan: InstalledPlan) {
        self.queued_reports = self.queued_reports.split_off(&plan.generation);
        let old = std::mem::replace(&mut self.current, plan);
        self.uninstall(&old);
        (self.usage, self.monitor) = (None, self.monitor.for_next_plan());
    }

    /// The plan that takes over at the next report, if one does.
    fn take_due_successor(&self) -> Option<InstalledPlan> {
        let successors = &mut self.registration.as_ref()?.state.lock().successors;
        if successors.front()?.dataflow.epoch <= self.due_epoch() {
            successors.pop_front()
        } else {
            None
        }
    }

    /// Returns the changes since the last report that had no error, consolidated and rooted. If the
    /// query has no answer at this report, returns the reason, and the query can still go on.
    ///
    /// `last_answer` must give the sum of the changes returned so far. It is called only for the
    /// first report of a plan that replaces another.
    pub fn absorb(
        &mut self,
        report: &Report,
        last_answer: impl FnOnce() -> MaterialisedRows,
    ) -> Result<Arc<Updates>> {
        let width = self.width();
        let is_first_of_successor = self.current.generation > 0
            && report.epoch == self.current.dataflow.epoch
            && report.feeds == 0;
        // The old answer is held to the end, so that its terms are rooted until the changes are.
        let replaced = is_first_of_successor.then(last_answer);
        let mut changes = if let Some(replaced) = &replaced {
            // This report holds the whole answer and all the errors, so the old ones are retracted.
            self.errors = ErrorCollection::new(&self.dictionary);
            let mut retraction = replaced.total(width);
            retraction.negate();
            retraction
        } else {
            Updates::clone(&self.withheld)
        };
        // The nap before this report is kept, for those who still read the last answer.
        self.naps.forget_before(self.next_epoch);
        self.next_epoch = report.epoch + 1;
        self.feeds_reported = self.current.earlier_feeds + report.feeds;
        for rows in &report.rows {
            changes.append(rows);
        }
        changes.consolidate();
        changes.shrink_to_fit();
        self.withheld = self.dictionary.root(changes);
        let still_in_flight = (self.feeds_sent - self.feeds_reported) as usize;
        self.feeds_in_flight.drain(..self.feeds_in_flight.len() - still_in_flight);
        self.apply_errors(report)?;
        Ok(std::mem::replace(&mut self.withheld, Arc::new(Updates::new(width))))
    }

    /// Applies a report's changes to the error collection, and fails if that is then not empty.
    pub(super) fn apply_errors(&mut self, report: &Report) -> Result<()> {
        self.errors.add(&report.errors);
        let max_rounds = self.engine.0.settings.max_rounds;
        match self.errors.first(&self.current.compiled.errors, max_rounds, &self.dictionary) {
            Some(first) => Err(self.engine.explained(first)),
            None => Ok(()),
        }
    }

    /// Uninstalls all the query's plans. Calling it again does no harm.
    pub(super) fn stop(&mut self) {
        self.give_up_standby();
        if let Some(registration) = &self.registration {
            let successors = {
                let (mut sleepers, mut state) =
                    (self.engine.0.sleepers.lock(), registration.state.lock());
                state.is_stopped = true;
                sleepers.forget_awake(std::slice::from_ref(registration));
                if let Wakefulness::Asleep(id) | Wakefulness::Hibernating(id) =
                    state.habits.wakefulness
                {
                    sleepers.remove(id);
                }
                std::mem::take(&mut state.successors)
            };
            for successor in successors {
                self.uninstall(&successor);
            }
        }
        self.uninstall(&self.current);
    }

    fn uninstall(&self, plan: &InstalledPlan) {
        plan.uninstall(&self.engine, self.registration.is_some());
    }
}

impl Drop for RunningQuery {
    fn drop(&mut self) {
        self.stop();
    }
}
