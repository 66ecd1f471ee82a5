//! Keeping standing queries right when the rules change.
//!
//! A query that the change concerns gets a new dataflow, which starts at the very epoch of the
//! change. Its [`Running`] moves on to that when it gets there.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use parking_lot::Mutex;
use sparflow_dataflows::Edits;
use sparflow_dataflows::plan::Mode;

use super::job::{Delivery, Installed, Job, Listener};
use super::{Engine, Query, Running};
use crate::error::{Error, ErrorKind, Result};
use crate::lower::Shape;
use crate::program::{Program, Rule, Strata};
use crate::reasoning::Theory;
use crate::syntax::Origin;

pub(super) struct Follower {
    query: Query,
    listener: Listener,
    pub state: Mutex<State>,
}

#[derive(Default)]
pub(super) struct State {
    /// The written rules that the latest plan depends on.
    basis: Vec<Arc<Origin>>,
    plans: u64,
    /// The plans that its reader has not got to yet.
    pub successors: VecDeque<Installed>,
    /// Why it could not follow a change.
    pub failure: Option<Error>,
    pub is_dropped: bool,
}

impl Engine {
    /// Registers a query whose reports go to a listener, which must not block.
    pub(crate) fn stand(
        &self,
        query: &Query,
        listener: impl Fn(Delivery) + Send + Sync + 'static,
    ) -> Result<(Running, Shape)> {
        query.check_can_stand()?;
        let listener: Listener = Arc::new(listener);
        let plan = |theory: &Theory| {
            let (program, shape) = query.lower(self.dictionary(), theory, None)?;
            Ok((basis(&program), self.standing_job(program)?, shape))
        };
        self.under_theory(plan, |(basis, job, shape)| {
            let state = Mutex::new(State { basis, ..State::default() });
            let follower =
                Arc::new(Follower { query: query.clone(), listener: Arc::clone(&listener), state });
            let mut followers = self.0.followers.lock();
            followers.retain(|other| other.strong_count() > 0);
            followers.push(Arc::downgrade(&follower));
            (Running::new(&job, job.install(0, Edits::default(), listener), Some(follower)), shape)
        })
    }

    /// Commits an epoch at which another theory takes effect.
    pub(super) fn commit_with(&self, edits: Edits, theory: Arc<Theory>) -> u64 {
        let mut current = self.0.theory.write();
        let followers: Vec<_> =
            self.0.followers.lock().iter().filter_map(|weak| weak.upgrade()).collect();
        let jobs: Vec<_> = followers
            .iter()
            .filter_map(|follower| Some((follower, follower.replan(self, &theory)?)))
            .collect();

        // No reader may see an old plan's report for this epoch before it can find the new plan.
        let locked: Vec<_> = jobs
            .into_iter()
            .map(|(follower, job)| (follower, follower.state.lock(), job))
            .collect();
        let epoch = self.0.workers.commit(edits);
        for (follower, mut state, job) in locked.into_iter().filter(|locked| !locked.1.is_dropped) {
            state.plans += 1;
            match job.map(|job| {
                job.install(state.plans, Edits::default(), Arc::clone(&follower.listener))
            }) {
                Ok(installed) => state.successors.push_back(installed),
                Err(error) => state.failure = Some(error),
            }
        }
        *current = theory;
        epoch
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
    /// Absent if it depends on the same rules as before.
    fn replan(&self, engine: &Engine, theory: &Theory) -> Option<Result<Job>> {
        let program = match self.query.lower(engine.dictionary(), theory, None) {
            Ok((program, _)) => program,
            Err(error) => return Some(Err(error)),
        };
        let new = basis(&program);
        let old = std::mem::replace(&mut self.state.lock().basis, new.clone());
        (!old.iter().map(Arc::as_ptr).eq(new.iter().map(Arc::as_ptr)))
            .then(|| engine.standing_job(program))
    }
}

/// A rule set that has not been replaced keeps its origins, so their addresses identify rules.
fn basis(program: &Program) -> Vec<Arc<Origin>> {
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
