//! Keeping standing queries right when the rules or the functions change.
//!
//! A query that the change concerns gets a new dataflow, which starts at the very epoch of the
//! change. Its [`RunningQuery`] moves on to that when it gets there.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use parking_lot::Mutex;
use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_compiler::lower::ResultShape;
use sparflow_compiler::program::{Program, Rule, Strata};
use sparflow_compiler::reasoning::CompiledCatalog;
use sparflow_compiler::syntax::RuleOrigin;
use sparflow_dataflows::plan::Mode;
use sparflow_dataflows::{DataflowInputs, Edits};

use super::job::{Installed, Job, Listener, PlanReport};
use super::{Engine, MaterialisedRows, Query, RunningQuery};

pub(super) struct Follower {
    query: Query,
    listener: Listener,
    pub state: Mutex<State>,
}

#[derive(Default)]
pub(super) struct State {
    /// That of the latest plan.
    basis: Basis,
    plans: u64,
    /// The values of its parameters that are in use, and how many feeds have brought them.
    pub values: MaterialisedRows,
    pub feeds: u64,
    /// The plans that its reader has not got to yet.
    pub successors: VecDeque<Installed>,
    /// Why it could not follow a change.
    pub failure: Option<Error>,
    pub is_dropped: bool,
}

impl Engine {
    /// Registers a query whose reports go to a listener, which must not block.
    pub(crate) fn register(
        &self,
        query: &Query,
        listener: impl Fn(PlanReport) + Send + Sync + 'static,
    ) -> Result<(RunningQuery, ResultShape)> {
        let listener: Listener = Arc::new(listener);
        let plan = |compiled_catalog: &CompiledCatalog| {
            let (program, shape, basis) = self.lower_standing(query, compiled_catalog)?;
            Ok((basis, self.standing_job(program)?, shape))
        };
        self.under_catalog(plan, |(basis, job, shape)| {
            let state = Mutex::new(State { basis, ..State::default() });
            let follower =
                Arc::new(Follower { query: query.clone(), listener: Arc::clone(&listener), state });
            let mut followers = self.0.followers.lock();
            followers.retain(|other| other.strong_count() > 0);
            followers.push(Arc::downgrade(&follower));
            (
                RunningQuery::new(
                    &job,
                    job.install(0, DataflowInputs::default(), listener),
                    Some(follower),
                ),
                shape,
            )
        })
    }

    /// Commits an epoch at which another theory takes effect.
    pub(super) fn commit_with(&self, edits: Edits, compiled_catalog: Arc<CompiledCatalog>) -> u64 {
        let mut current = self.0.compiled_catalog.write();
        let followers: Vec<_> =
            self.0.followers.lock().iter().filter_map(|weak| weak.upgrade()).collect();
        let jobs: Vec<_> = followers
            .iter()
            .filter_map(|follower| Some((follower, follower.replan(self, &compiled_catalog)?)))
            .collect();

        // No reader may see an old plan's report for this epoch before it can find the new plan.
        let locked: Vec<_> = jobs
            .into_iter()
            .map(|(follower, job)| (follower, follower.state.lock(), job))
            .collect();
        let epoch = self.0.workers.commit(edits);
        for (follower, mut state, job) in locked.into_iter().filter(|locked| !locked.1.is_dropped) {
            state.plans += 1;
            let inputs =
                DataflowInputs { initial_rows: state.values.total(0), ..DataflowInputs::default() };
            match job.map(|job| job.install(state.plans, inputs, Arc::clone(&follower.listener))) {
                Ok(installed) => {
                    let earlier_feeds = state.feeds;
                    state.successors.push_back(Installed { earlier_feeds, ..installed });
                }
                Err(error) => state.failure = Some(error),
            }
        }
        *current = compiled_catalog;
        epoch
    }

    fn lower_standing(
        &self,
        query: &Query,
        compiled_catalog: &CompiledCatalog,
    ) -> Result<(Program, ResultShape, Basis)> {
        query.check_maintainable(compiled_catalog)?;
        let (dictionary, lease) = self.dictionary().leasing();
        let (mut program, shape) = query.lower(&dictionary, compiled_catalog, None)?;
        program.leases.push(lease);
        let functions = Vec::from_iter(
            query
                .linked(compiled_catalog)?
                .header
                .callees
                .iter()
                .map(|callee| callee.digest.clone()),
        );
        let basis = Basis { rules: cited_rules(&program), functions };
        Ok((program, shape, basis))
    }

    /// A fault in planning one query must not end the thread that plans for all.
    fn standing_job(&self, program: Program) -> Result<Job> {
        catch_unwind(AssertUnwindSafe(|| self.job(program, Mode::Standing))).map_err(|_| {
            Error::new(
                ErrorKind::Internal,
                "the query could not be planned; this is a bug in sparflow",
            )
        })
    }
}

impl Follower {
    /// Absent if it depends on the same rules and functions as before.
    fn replan(&self, engine: &Engine, compiled_catalog: &CompiledCatalog) -> Option<Result<Job>> {
        let (program, _, new) = match engine.lower_standing(&self.query, compiled_catalog) {
            Ok(lowered) => lowered,
            Err(error) => return Some(Err(error)),
        };
        let old = std::mem::replace(&mut self.state.lock().basis, new.clone());
        let has_same_rules =
            old.rules.iter().map(Arc::as_ptr).eq(new.rules.iter().map(Arc::as_ptr));
        (!has_same_rules || old.functions != new.functions).then(|| engine.standing_job(program))
    }
}

/// What a plan depends on beside its query's text.
#[derive(Clone, Default)]
struct Basis {
    /// A rule set that has not been replaced keeps its origins, so their addresses identify rules.
    rules: Vec<Arc<RuleOrigin>>,
    /// Their digests.
    functions: Vec<String>,
}

fn cited_rules(program: &Program) -> Vec<Arc<RuleOrigin>> {
    let strata = Strata::across_rounds(program);
    let cited = strata
        .relations()
        .flat_map(|relation| program[relation].rules())
        .filter_map(Rule::citation);
    let mut origins: Vec<_> =
        cited.map(|citation| Arc::clone(&program.citations[citation].origin)).collect();
    origins.sort_unstable_by_key(Arc::as_ptr);
    origins.dedup_by_key(|origin| Arc::as_ptr(origin));
    origins
}
