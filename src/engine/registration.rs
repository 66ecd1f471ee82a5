//! Registering standing queries, and planning them again when the catalog changes.
//!
//! # Idea
//!
//! A plan has the rules and functions that it uses compiled into it, so a change of the catalog can
//! make it wrong. So can a change of which [conclusions](super::conclusions) are stored. The commit
//! of such a change lowers every registered query again. A query whose
//! [dependencies](PlanDependencies) are the same keeps its dataflow. Any other gets a *successor*:
//! a new dataflow that starts at the epoch of the change.
//!
//! The query's reader may be several epochs behind, so the old dataflow is not stopped at once. The
//! [`RunningQuery`] reads it up to the epoch before the change, and then switches to the successor.
//! A successor's first report holds its whole answer. The reader subtracts the last answer from
//! that, and so its client sees only the difference, as at any other epoch.
//!
//! # Invariant
//!
//! The answer at each epoch comes from a plan that fits the catalog of that epoch. Two things ensure
//! this. The installation lock keeps a query from being installed during the change. And the
//! [`ReportGate`] holds all reports back from before the commit until the successors are queued, so a
//! reader cannot take the old plan's report of that epoch without finding the successor first.
//!
//! # Example
//!
//! Epoch 5 replaces a rule that derives `b` with one that derives `c`.
//!
//! ```text
//! epoch   generation 0 reports   generation 1 reports   the client gets
//!   3     +a +b                                         +a +b
//!   4     +d                                            +d
//!   5     (ignored)              +a +c +d               -b +c
//!   6     (uninstalled)          -d                     -d
//! ```
//!
//! A successor starts with the parameter values that have been [fed](RunningQuery::feed) so far. If
//! the query cannot be planned under the new catalog, the commit still goes ahead, and the query
//! fails.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard, RwLockWriteGuard};
use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_compiler::estimates::Feedback;
use sparflow_compiler::lower::ResultShape;
use sparflow_compiler::plan::CompiledPlan;
use sparflow_compiler::program::Program;
use sparflow_compiler::reasoning::CompiledCatalog;
use sparflow_dataflows::plan::Mode;
use sparflow_dataflows::{ClockTime, DataflowId, DataflowInputs, DataflowMetrics, Edits};

use super::catalog::Catalogs;
use super::dependencies::PlanDependencies;
use super::planned_query::{InstalledPlan, PlanListener, PlanReport, PlannedQuery};
use super::sleep::{CommitGuard, Naps, SleepHabits, Wakefulness};
use super::{Engine, MaterialisedRows, Query, RunningQuery};
use crate::resources::Allowance;

/// The reader of a standing query, as the engine knows it. Neither function may block.
pub(crate) struct QueryReader<Listener, OnWake> {
    /// Gets the reports of all the query's plans, and must have them passed to [`RunningQuery::receive`].
    pub listener: Listener,
    /// Is called when the query stops sleeping.
    pub on_wake: OnWake,
    /// Whether the reader keeps the whole answer, as it must for the plan to be replaced.
    pub keeps_answer: bool,
}

/// What the engine needs in order to wake a standing query, or to plan it again. The query's
/// [`RunningQuery`] owns it, and the engine has a weak reference.
pub(super) struct QueryRegistration {
    query: Query,
    listener: PlanListener,
    pub on_wake: Box<dyn Fn() + Send + Sync>,
    pub may_hibernate: bool,
    pub naps: Naps,
    pub state: Mutex<RegistrationState>,
}

/// The state that a standing query's reader shares with the thread that commits.
pub(super) struct RegistrationState {
    pub newest: NewestPlan,
    /// The dependencies of the newest plan.
    dependencies: PlanDependencies,
    /// The sum of all the feeds so far, which is the initial input of a successor.
    pub parameter_values: MaterialisedRows,
    pub feeds_sent: u64,
    /// The installed plans that the reader has not switched to yet, oldest first.
    pub successors: VecDeque<InstalledPlan>,
    /// The generation of the plan that was installed last, which may be a standby.
    last_generation: u64,
    /// Whether a [standby](super::replanning) is being built. The query does not sleep meanwhile.
    pub has_standby: bool,
    pub habits: SleepHabits,
    /// Why the query could not be planned under a new catalog.
    pub failure: Option<Error>,
    /// Whether the query has been stopped. Nobody would uninstall a successor after that.
    pub is_stopped: bool,
}

/// The plan of a query that follows the latest epoch.
pub(super) struct NewestPlan {
    pub compiled: Arc<CompiledPlan>,
    pub dataflow: DataflowId,
    pub metrics: DataflowMetrics,
    generation: u64,
}

impl NewestPlan {
    fn of(InstalledPlan { compiled, dataflow, generation, .. }: &InstalledPlan) -> Self {
        let (compiled, metrics) = (Arc::clone(compiled), dataflow.metrics.clone());
        Self { compiled, dataflow: dataflow.id, metrics, generation: *generation }
    }
}

impl Engine {
    /// Installs a standing query at the latest epoch.
    pub(crate) fn register(
        &self,
        query: &Query,
        reader: QueryReader<
            impl Fn(PlanReport) + Send + Sync + 'static,
            impl Fn() + Send + Sync + 'static,
        >,
    ) -> Result<(RunningQuery, ResultShape)> {
        let (listener, gate): (PlanListener, _) =
            (Arc::new(reader.listener), Arc::clone(&self.0.report_gate));
        let listener: PlanListener = Arc::new(move |report| gate.pass(&listener, report));
        let plan = |catalogs: &Catalogs| {
            let (program, shape, dependencies) = self.lower_standing(query, catalogs)?;
            Ok((dependencies, self.plan_standing(program, Feedback::default())?, shape))
        };
        self.plan_and_install(
            &Allowance::start(self.budget().without_timeout()),
            plan,
            |(dependencies, planned, shape)| {
                let installed =
                    planned.install(0, DataflowInputs::default(), Arc::clone(&listener));
                let state = RegistrationState {
                    newest: NewestPlan::of(&installed),
                    dependencies,
                    parameter_values: MaterialisedRows::default(),
                    feeds_sent: 0,
                    successors: VecDeque::new(),
                    last_generation: 0,
                    has_standby: false,
                    habits: SleepHabits::default(),
                    failure: None,
                    is_stopped: false,
                };
                let registration = Arc::new(QueryRegistration {
                    query: query.clone(),
                    listener,
                    on_wake: Box::new(reader.on_wake),
                    may_hibernate: reader.keeps_answer,
                    naps: Naps::default(),
                    state: Mutex::new(state),
                });
                self.0.sleepers.lock().add_awake(&registration);
                (RunningQuery::new(&planned, installed, Some(registration)), shape)
            },
        )
    }

    /// Fails if the query would be refused as a standing query under this catalog.
    pub(crate) fn validate(&self, query: &Query, catalog: &CompiledCatalog) -> Result<()> {
        query.check_maintainable(catalog)?;
        let _pin = self.dictionary().pin();
        self.allowance().run(|| query.lower(&self.dictionary().scratch(), catalog, None))?.map(drop)
    }

    /// Commits an epoch, under this catalog. Waits for the stored conclusions, and installs a successor
    /// for each standing query that is affected by a change to those or to the catalog. Wakes the queries
    /// that the edits, their conclusions or the time affect.
    pub(super) fn commit(
        &self,
        edits: Edits,
        time: ClockTime,
        catalog: Arc<CompiledCatalog>,
    ) -> u64 {
        self.0.explanations.forget_if_deleted(&edits.deletions);
        let is_new = !Arc::ptr_eq(&catalog, &self.compiled_catalog());
        self.advance(Some(edits), time, catalog, is_new)
    }

    /// The rest of [`Self::commit`]. Without `edits`, it stores the conclusions of a new engine.
    pub(super) fn advance(
        &self,
        edits: Option<Edits>,
        time: ClockTime,
        catalog: Arc<CompiledCatalog>,
        is_new: bool,
    ) -> u64 {
        let commit_lock = self.0.commit_lock.lock();
        self.rest_idle_queries(&commit_lock);
        if let Some(Edits { deletions, insertions }) = &edits {
            let mut sleepers = self.0.sleepers.lock();
            sleepers.note_changes(deletions.iter().chain(insertions).copied());
            sleepers.note_time(time);
        }
        let installation_lock = self.0.installation_lock.write();
        let mut conclusions = self.0.conclusions.lock();
        self.0.report_gate.close();
        if is_new {
            conclusions.change_catalog(self, &catalog);
        }
        if self.0.clock.commit(time) && catalog.catalog.reads_clock() || is_new {
            self.0.explanations.forget();
        }
        let epoch = edits.map_or_else(|| self.epoch(), |edits| self.0.workers.commit(edits, time));
        if conclusions.catch_up(self, &catalog) || is_new {
            let (reader, generation) = conclusions.reader(&catalog);
            let catalogs = Catalogs { compiled: catalog, reader, generation };
            let registrations = self.0.sleepers.lock().all();
            registrations.iter().for_each(|it| it.replan(self, &catalogs, epoch, &commit_lock));
            *self.0.catalogs.write() = catalogs;
        }
        self.wake_affected_queries(epoch, &commit_lock);
        *self.0.conclusion_status.lock() = conclusions.status();
        self.publish(epoch);
        self.0.report_gate.open();
        // The next commit must not pass the queries that have waited for this one.
        RwLockWriteGuard::unlock_fair(installation_lock);
        MutexGuard::unlock_fair(commit_lock);
        epoch
    }

    /// Plans a query again, and installs the plan beside that of the `current` generation if it is far better.
    /// Nothing is installed if that one has a successor, or if anything fails.
    pub(super) fn install_standby(
        &self,
        registration: &QueryRegistration,
        current: u64,
        feedback: Feedback,
    ) -> Option<InstalledPlan> {
        let catalogs = self.catalogs();
        let (program, ..) = self.lower_standing(&registration.query, &catalogs).ok()?;
        let planned =
            self.plan_standing(program, feedback).ok().filter(|it| it.compiled.is_improvement)?;
        let _installation_lock = self.wait_for_commit(&self.allowance()).ok()?;
        let state = &mut *registration.state.lock();
        state.has_standby = Arc::ptr_eq(&catalogs.reader, &self.catalogs().reader)
            && state.newest.generation == current
            && state.habits.wakefulness == Wakefulness::Awake
            && state.failure.is_none();
        state.has_standby.then(|| registration.install_next(state, &planned))
    }

    fn lower_standing(
        &self,
        query: &Query,
        Catalogs { reader: catalog, generation, .. }: &Catalogs,
    ) -> Result<(Program, ResultShape, PlanDependencies)> {
        query.check_maintainable(catalog)?;
        // The workers do not mark the constants of a plan, so the plan leases them.
        let (dictionary, lease) = self.dictionary().leasing();
        let (mut program, shape) =
            self.allowance().run(|| query.lower(&dictionary, catalog, None))??;
        program.leases.push(lease);
        let linked = query.linked(catalog)?;
        let mut dependencies = PlanDependencies::of(&program, *generation);
        dependencies
            .functions
            .extend(linked.header.callees.iter().map(|callee| callee.digest.clone()));
        Ok((program, shape, dependencies))
    }

    /// Plans a standing query, and turns a panic in the planner into an error. The caller may be
    /// the server's writer or the view manager, which must not die for the sake of one query.
    pub(super) fn plan_standing(
        &self,
        program: Program,
        feedback: Feedback,
    ) -> Result<PlannedQuery> {
        let environment = self.environment(Arc::clone(self.dictionary()));
        let plan = || {
            PlannedQuery::with_feedback(
                self,
                program,
                Mode::Standing,
                feedback,
                environment,
                &self.allowance(),
            )
        };
        catch_unwind(AssertUnwindSafe(plan)).unwrap_or_else(|_| {
            Err(Error::new(
                ErrorKind::Internal,
                "the query could not be planned; this is a bug in sparflow",
            ))
        })
    }
}

impl QueryRegistration {
    /// Installs a successor, unless the newest plan is still right.
    fn replan(
        self: &Arc<Self>,
        engine: &Engine,
        catalogs: &Catalogs,
        epoch: u64,
        guard: &CommitGuard<'_>,
    ) {
        let planned = match engine.lower_standing(&self.query, catalogs) {
            Ok((_, _, new)) if new == self.state.lock().dependencies => return,
            Ok((program, _, new)) => {
                engine.plan_standing(program, Feedback::default()).map(|planned| (planned, new))
            }
            Err(error) => Err(error),
        };
        engine.end_nap(self, epoch, guard, |state| match planned {
            Ok((planned, dependencies)) => {
                state.dependencies = dependencies;
                self.install_successor(state, &planned);
            }
            Err(error) => state.failure = Some(error),
        });
    }

    pub fn install_successor(&self, state: &mut RegistrationState, planned: &PlannedQuery) {
        let successor = self.install_next(state, planned);
        state.newest = NewestPlan::of(&successor);
        state.successors.push_back(successor);
    }

    /// Makes a standby the newest plan, unless a successor has come since. Returns whether it did.
    pub fn promote(&self, standby: &InstalledPlan) -> bool {
        let mut state = self.state.lock();
        let is_last = state.last_generation == standby.generation;
        if is_last {
            (state.newest, state.has_standby) = (NewestPlan::of(standby), false);
        }
        is_last
    }

    /// Installs a plan of the next generation, which starts with all that has been fed so far.
    fn install_next(&self, state: &mut RegistrationState, planned: &PlannedQuery) -> InstalledPlan {
        let inputs = DataflowInputs {
            initial_rows: state.parameter_values.total(0),
            ..DataflowInputs::default()
        };
        state.last_generation += 1;
        let installed = planned.install(state.last_generation, inputs, Arc::clone(&self.listener));
        InstalledPlan { earlier_feeds: state.feeds_sent, ..installed }
    }
}

/// Holds back the reports of standing queries while a commit may still replace their plans.
#[derive(Default)]
pub(super) struct ReportGate(Mutex<Option<Vec<(PlanListener, PlanReport)>>>);

impl ReportGate {
    fn close(&self) {
        self.0.lock().get_or_insert_default();
    }

    fn open(&self) {
        // The lock is kept meanwhile, so that no later report overtakes these.
        let mut held = self.0.lock();
        held.take().into_iter().flatten().for_each(|(listener, report)| listener(report));
    }

    fn pass(&self, listener: &PlanListener, report: PlanReport) {
        match &mut *self.0.lock() {
            Some(held) => held.push((Arc::clone(listener), report)),
            None => listener(report),
        }
    }
}
