//! Registering standing queries, and planning them again when the catalog changes.
//!
//! # Idea
//!
//! A plan has the rules and functions that it uses compiled into it, so a change of the catalog can
//! make it wrong. The commit of such a change lowers every registered query again. A query whose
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
//! The answer at each epoch comes from a plan that fits the catalog of that epoch. Two locks ensure
//! this. The catalog's write lock keeps a query from being installed during the change. The lock on
//! each affected [`RegistrationState`] is held from before the commit until the successor is
//! queued, so a reader cannot take the old plan's report of that epoch without finding the
//! successor first.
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
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_compiler::lower::ResultShape;
use sparflow_compiler::program::{Program, Rule, Strata};
use sparflow_compiler::reasoning::CompiledCatalog;
use sparflow_compiler::syntax::RuleOrigin;
use sparflow_dataflows::plan::Mode;
use sparflow_dataflows::{DataflowInputs, Edits};

use super::planned_query::{InstalledPlan, PlanListener, PlanReport, PlannedQuery};
use super::{Engine, MaterialisedRows, Query, RunningQuery};

/// What the engine needs in order to plan a standing query again. The query's [`RunningQuery`] owns
/// it, and the engine has a weak reference.
pub(super) struct QueryRegistration {
    query: Query,
    listener: PlanListener,
    pub state: Mutex<RegistrationState>,
}

/// The state that a standing query's reader shares with the thread that commits.
#[derive(Default)]
pub(super) struct RegistrationState {
    /// The dependencies of the newest plan.
    dependencies: PlanDependencies,
    /// The generation of the newest plan.
    generation: u64,
    /// The sum of all the feeds so far, which is the initial input of a successor.
    pub parameter_values: MaterialisedRows,
    pub feeds_sent: u64,
    /// The installed plans that the reader has not switched to yet, oldest first.
    pub successors: VecDeque<InstalledPlan>,
    /// Why the query could not be planned under a new catalog.
    pub failure: Option<Error>,
    /// Whether the query has been stopped. Nobody would uninstall a successor after that.
    pub is_stopped: bool,
}

impl Engine {
    /// Installs a standing query at the latest epoch. The listener, which must not block, gets the
    /// reports of all its plans, and must have them passed on to [`RunningQuery::receive`].
    pub(crate) fn register(
        &self,
        query: &Query,
        listener: impl Fn(PlanReport) + Send + Sync + 'static,
    ) -> Result<(RunningQuery, ResultShape)> {
        let listener: PlanListener = Arc::new(listener);
        let plan = |catalog: &CompiledCatalog| {
            let (program, shape, dependencies) = self.lower_standing(query, catalog)?;
            Ok((dependencies, self.plan_standing(program)?, shape))
        };
        self.plan_and_install(plan, |(dependencies, planned, shape)| {
            let registration = Arc::new(QueryRegistration {
                query: query.clone(),
                listener: Arc::clone(&listener),
                state: Mutex::new(RegistrationState { dependencies, ..Default::default() }),
            });
            let mut registrations = self.0.registrations.lock();
            registrations.retain(|other| other.strong_count() > 0);
            registrations.push(Arc::downgrade(&registration));
            let installed = planned.install(0, DataflowInputs::default(), listener);
            (RunningQuery::new(&planned, installed, Some(registration)), shape)
        })
    }

    /// Fails if the query would be refused as a standing query under this catalog.
    pub(crate) fn validate(&self, query: &Query, catalog: &CompiledCatalog) -> Result<()> {
        query.check_maintainable(catalog)?;
        let _pin = self.dictionary().pin();
        self.allowance().run(|| query.lower(&self.dictionary().scratch(), catalog, None))?.map(drop)
    }

    /// Commits an epoch at which another catalog takes effect, and installs a successor for each
    /// standing query that the change affects.
    pub(super) fn commit_with_catalog(&self, edits: Edits, catalog: Arc<CompiledCatalog>) -> u64 {
        let mut current_catalog = self.0.catalog.write();
        let registrations: Vec<_> =
            self.0.registrations.lock().iter().filter_map(Weak::upgrade).collect();
        let replanned: Vec<_> = registrations
            .iter()
            .filter_map(|registration| Some((registration, registration.replan(self, &catalog)?)))
            .collect();

        // No reader may see an old plan's report for this epoch before it can find the new plan.
        let locked: Vec<_> = replanned
            .into_iter()
            .map(|(registration, planned)| (registration, registration.state.lock(), planned))
            .collect();
        let epoch = self.0.workers.commit(edits);
        for (registration, mut state, planned) in locked {
            if state.is_stopped {
                continue;
            }
            state.generation += 1;
            match planned {
                Ok(planned) => {
                    let initial_rows = state.parameter_values.total(0);
                    let inputs = DataflowInputs { initial_rows, ..DataflowInputs::default() };
                    let listener = Arc::clone(&registration.listener);
                    let mut successor = planned.install(state.generation, inputs, listener);
                    successor.earlier_feeds = state.feeds_sent;
                    state.successors.push_back(successor);
                }
                Err(error) => state.failure = Some(error),
            }
        }
        *current_catalog = catalog;
        epoch
    }

    fn lower_standing(
        &self,
        query: &Query,
        catalog: &CompiledCatalog,
    ) -> Result<(Program, ResultShape, PlanDependencies)> {
        query.check_maintainable(catalog)?;
        // The workers do not mark the constants of a plan, so the plan leases them.
        let (dictionary, lease) = self.dictionary().leasing();
        let (mut program, shape) =
            self.allowance().run(|| query.lower(&dictionary, catalog, None))??;
        program.leases.push(lease);
        let linked = query.linked(catalog)?;
        let functions = linked.header.callees.iter().map(|callee| callee.digest.clone()).collect();
        let dependencies = PlanDependencies { rules: rules_used(&program), functions };
        Ok((program, shape, dependencies))
    }

    /// Plans a standing query, and turns a panic in the planner into an error. The caller may be
    /// the server's writer or the view manager, which must not die for the sake of one query.
    fn plan_standing(&self, program: Program) -> Result<PlannedQuery> {
        let plan = || self.plan(program, Mode::Standing, &self.allowance());
        catch_unwind(AssertUnwindSafe(plan)).unwrap_or_else(|_| {
            Err(Error::new(
                ErrorKind::Internal,
                "the query could not be planned; this is a bug in sparflow",
            ))
        })
    }
}

impl QueryRegistration {
    /// Plans the query under a new catalog. Returns `None` if the newest plan is still right.
    fn replan(&self, engine: &Engine, catalog: &CompiledCatalog) -> Option<Result<PlannedQuery>> {
        let (program, _, new) = match engine.lower_standing(&self.query, catalog) {
            Ok(lowered) => lowered,
            Err(error) => return Some(Err(error)),
        };
        let old = std::mem::replace(&mut self.state.lock().dependencies, new.clone());
        (old != new).then(|| engine.plan_standing(program))
    }
}

/// The parts of the catalog that are compiled into a plan.
#[derive(Clone, Default)]
struct PlanDependencies {
    /// The origins of the rules, sorted by address. A rule set that has not been replaced keeps the
    /// same `Arc`s in the new catalog, so an address identifies a rule.
    rules: Vec<Arc<RuleOrigin>>,
    /// The digests of the functions that the query calls.
    functions: Vec<String>,
}

impl PartialEq for PlanDependencies {
    fn eq(&self, other: &Self) -> bool {
        self.rules.iter().map(Arc::as_ptr).eq(other.rules.iter().map(Arc::as_ptr))
            && self.functions == other.functions
    }
}

/// The origins of the rules that a program evaluates, sorted by address and without duplicates.
fn rules_used(program: &Program) -> Vec<Arc<RuleOrigin>> {
    let strata = Strata::across_rounds(program);
    let citations = strata
        .relations()
        .flat_map(|relation| program[relation].rules())
        .filter_map(Rule::citation);
    let mut origins: Vec<_> =
        citations.map(|citation| Arc::clone(&program.citations[citation].origin)).collect();
    origins.sort_unstable_by_key(Arc::as_ptr);
    origins.dedup_by_key(|origin| Arc::as_ptr(origin));
    origins
}
