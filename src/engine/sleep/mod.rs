//! Letting standing queries sleep through the commits that cannot affect them.
//!
//! # Idea
//!
//! A query whose dataflow has had nothing to do for a few commits is put to sleep. The workers then give its
//! *wake patterns*, which go into one [index](sleepers). A commit looks up its own quads there, and the
//! changes to the stored conclusions too. It wakes the queries that it finds, and costs the others nothing.
//!
//! A sleeping dataflow still takes some hundred kilobytes. So of the small ones, only those that fell asleep
//! last are kept. The others *hibernate*: the dataflow is dropped, and the query is woken by installing its
//! plan again, as a [successor](super::registration).
//!
//! ```text
//!          idle               small, and long asleep
//! Awake --------> Asleep ------------------------------> Hibernating
//!   ^               |                                         |
//!   +---------------+-----------------------------------------+
//!       a commit matches a pattern or reaches a due time, or the query is fed or replanned
//! ```
//!
//! # Invariant
//!
//! A query reports no epoch of its [`Naps`], and its answer at such an epoch is that of the epoch before. A
//! commit ends the naps that it affects before it makes its epoch known. So whoever reads the latest epoch,
//! and then finds it in a nap, can rely on that.

mod naps;
mod sleepers;

use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::MutexGuard;
use sparflow_dataflows::DataflowMetrics;

pub(crate) use self::naps::Naps;
use self::sleepers::Sleeper;
pub(super) use self::sleepers::{SleeperId, Sleepers};
use super::Engine;
use super::planned_query::PlannedQuery;
use super::registration::{QueryRegistration, RegistrationState};

/// How many small dataflows may sleep before the oldest hibernates.
const RESIDENT_SLEEPERS: usize = 128;
/// A dataflow is small if all its work so far has been within these, since building it again is no more.
const SMALL_ROWS: u64 = 10_000;
const SMALL_TIME: Duration = Duration::from_millis(20);
/// The bounds on the number of idle commits after which a query is put to sleep.
const PATIENCE: [u64; 2] = [2, 1024];
/// How long a write waits, for each idle query that is behind, so that it can be put to sleep. Under a
/// steady stream of writes, many such queries would otherwise never be found at rest.
const CATCH_UP_TIME: Duration = Duration::from_micros(250);

/// Proves that no commit is under way.
pub(super) type CommitGuard<'a> = MutexGuard<'a, ()>;

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Wakefulness {
    #[default]
    Awake,
    /// The workers are being asked for its wake patterns.
    FallingAsleep,
    Asleep(SleeperId),
    Hibernating(SleeperId),
}

/// What decides when a query sleeps.
#[derive(Default)]
pub(super) struct SleepHabits {
    pub wakefulness: Wakefulness,
    /// The rows that its operators had produced at the last commit, and how many commits have added none.
    rows: u64,
    idle_commits: u64,
    /// The idle commits to wait for, beyond the least. It grows when a nap was too short to pay.
    patience: u64,
    /// How long the current nap must be in order to pay.
    worthwhile_nap: u64,
}

impl SleepHabits {
    /// Counts a commit, and returns whether the query has been idle for long enough.
    fn is_drowsy(&mut self, metrics: &DataflowMetrics) -> bool {
        let rows = metrics.operators().map(|operator| operator.rows).sum();
        let is_idle = std::mem::replace(&mut self.rows, rows) == rows;
        self.idle_commits = if is_idle { self.idle_commits + 1 } else { 0 };
        self.idle_commits >= PATIENCE[0] + self.patience
    }

    fn stay_awake(&mut self, for_longer: bool) {
        self.idle_commits = 0;
        self.patience =
            if for_longer { PATIENCE[1].min(2 * self.patience + 2) } else { self.patience / 2 };
    }
}

fn is_small(metrics: &DataflowMetrics) -> bool {
    metrics.operators().map(|operator| operator.rows).sum::<u64>() <= SMALL_ROWS
        && metrics.own_and_total_time()[0] <= SMALL_TIME
}

impl Engine {
    /// Puts the queries to sleep that the last commits have left idle.
    pub(super) fn rest_idle_queries(&self, guard: &CommitGuard<'_>) {
        let mut drowsy = self.0.sleepers.lock().awake();
        drowsy.retain(|query| {
            let RegistrationState { habits, newest, .. } = &mut *query.state.lock();
            habits.is_drowsy(&newest.metrics)
        });
        let deadline = Instant::now() + CATCH_UP_TIME * drowsy.len() as u32;
        for query in &drowsy {
            let dataflow = query.state.lock().newest.dataflow;
            while !self.0.workers.can_sleep(dataflow) && Instant::now() < deadline {
                thread::yield_now();
            }
        }
        for behind in self.put_to_sleep(drowsy, guard) {
            behind.state.lock().habits.stay_awake(true);
        }
    }

    /// Puts all the queries to sleep that have caught up, unless a commit is under way.
    pub(crate) fn rest_all_queries(&self) {
        if let Some(guard) = self.0.commit_lock.try_lock() {
            let awake = self.0.sleepers.lock().awake();
            self.put_to_sleep(awake, &guard);
        }
    }

    /// Returns the queries that have not caught up, and so stay awake.
    fn put_to_sleep(
        &self,
        queries: Vec<Arc<QueryRegistration>>,
        _: &CommitGuard<'_>,
    ) -> Vec<Arc<QueryRegistration>> {
        let mut dataflows = Vec::new();
        let (ready, behind): (Vec<_>, Vec<_>) = queries.into_iter().partition(|query| {
            // A feed takes the same lock, and then waits for the commit lock if the query is not awake.
            let mut state = query.state.lock();
            let can_sleep = state.failure.is_none()
                && !state.has_standby
                && self.0.workers.can_sleep(state.newest.dataflow);
            if can_sleep {
                state.habits.wakefulness = Wakefulness::FallingAsleep;
                dataflows.push(state.newest.dataflow);
            }
            can_sleep
        });
        if ready.is_empty() {
            return behind;
        }
        // If a worker has failed, so has every query.
        let patterns = self.0.workers.sleep(&dataflows).unwrap_or_default();
        let (first_skipped, mut sleepers) = (self.epoch() + 1, self.0.sleepers.lock());
        for (query, patterns) in ready.iter().zip(patterns) {
            let mut state = query.state.lock();
            if !state.is_stopped {
                state.habits.worthwhile_nap = 8 + patterns.len() as u64 / 16;
                let sleeper = Sleeper::new(
                    Arc::downgrade(query),
                    patterns,
                    state.newest.metrics.due_time(),
                    self.dictionary(),
                );
                let may_hibernate = query.may_hibernate && is_small(&state.newest.metrics);
                state.habits.wakefulness =
                    Wakefulness::Asleep(sleepers.add(sleeper, may_hibernate));
                query.naps.begin(first_skipped);
            }
        }
        sleepers.forget_awake(&ready);
        while let Some((id, query)) = sleepers.pop_resident_beyond(RESIDENT_SLEEPERS) {
            if let Some(query) = query.upgrade() {
                let mut state = query.state.lock();
                state.habits.wakefulness = Wakefulness::Hibernating(id);
                self.0.workers.uninstall(state.newest.dataflow);
            }
        }
        behind
    }

    /// Wakes the queries that the commit of `epoch` has [affected](Sleepers::note_changes).
    pub(super) fn wake_affected_queries(&self, epoch: u64, guard: &CommitGuard<'_>) {
        let affected = self.0.sleepers.lock().take_affected();
        let mut dataflows = Vec::new();
        for query in affected.iter().filter_map(Weak::upgrade) {
            if self.wake(&query, epoch, guard) {
                dataflows.push(query.state.lock().newest.dataflow);
            }
        }
        self.0.workers.wake(dataflows);
    }

    /// Ends a query's nap before `epoch`, and installs its plan again if it hibernates. Returns whether it
    /// has a sleeping dataflow, which the caller must wake or feed.
    pub(super) fn wake(
        &self,
        query: &Arc<QueryRegistration>,
        epoch: u64,
        guard: &CommitGuard<'_>,
    ) -> bool {
        let before = self.end_nap(query, epoch, guard, |state| {
            if let Wakefulness::Hibernating(_) = state.habits.wakefulness {
                let planned = PlannedQuery::again(self, Arc::clone(&state.newest.compiled));
                query.install_successor(state, &planned);
            }
        });
        matches!(before, Wakefulness::Asleep(_))
    }

    /// Calls `prepare`, and then counts the query as awake from `epoch` on. Returns how it was before.
    pub(super) fn end_nap(
        &self,
        query: &Arc<QueryRegistration>,
        epoch: u64,
        _: &CommitGuard<'_>,
        prepare: impl FnOnce(&mut RegistrationState),
    ) -> Wakefulness {
        let (mut sleepers, mut state) = (self.0.sleepers.lock(), query.state.lock());
        if state.is_stopped {
            return Wakefulness::Awake;
        }
        prepare(&mut state);
        let before = std::mem::take(&mut state.habits.wakefulness);
        if let Wakefulness::Asleep(id) | Wakefulness::Hibernating(id) = before {
            sleepers.remove(id);
            sleepers.add_awake(query);
            let was_too_short = query.naps.end(epoch) < state.habits.worthwhile_nap;
            state.habits.stay_awake(was_too_short);
            (query.on_wake)();
        }
        before
    }
}
