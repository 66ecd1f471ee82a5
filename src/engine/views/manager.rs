//! The thread that maintains all views.
//!
//! The manager starts the views' dataflows, sends their feeds, and applies their reports. It stops
//! a view that passes a limit, and retries it later. It also applies backpressure to the writer
//! while a view is far behind. Views that nobody is waiting for, such as those of a store that has
//! just been opened, are built in turn, so that their peaks of memory do not add up. After a
//! commit it looks only at the views that are awake, and while nothing is written or read, it rests.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use hashbrown::{HashMap, HashSet};
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::lower::ResultShape;
use sparflow_dataflows::Report;

use super::ViewLimits;
use super::answer::{SharedAnswer, ViewPhase, ViewProgress};
use super::handle::ViewManagerHandle;
use crate::engine::registration::QueryReader;
use crate::engine::sleep::Naps;
use crate::engine::{Engine, PlanReport, RunningQuery};
use crate::resources::{Budget, memory};

/// The writer pauses while some view is more than this many epochs behind.
const MAX_LAG_EPOCHS: u64 = 16;
/// A view that has spent this long on one report would not be helped by a pause, and causes none.
const STUCK_AFTER: Duration = Duration::from_millis(500);

/// A stopped view is retried after this many times as long as it spent on the report that failed.
const BACKOFF_FACTOR: u32 = 10;
const MIN_BACKOFF: Duration = Duration::from_secs(1);
/// A view that takes longer than this to build has the next built beside it, and holds up no others.
const LONGEST_TURN: Duration = Duration::from_secs(5);
/// Each time this many views have been built, all that are at rest are put to sleep, to free their memory.
const BUILT_BETWEEN_RESTS: usize = 32;

pub(super) enum ManagerMessage {
    /// Starts a view, for the first time or again.
    Start(Arc<SharedAnswer>),
    /// Starts a view when its turn comes.
    Enqueue(Arc<SharedAnswer>),
    Remove(Arc<SharedAnswer>),
    /// The parameter values that have readers may have changed.
    Feed(Arc<SharedAnswer>),
    /// A report for the active view with this run id.
    Report(u64, PlanReport),
    /// The active view with this run id has stopped sleeping.
    Woken(u64),
    /// An epoch has been committed.
    Committed,
}

/// The state of the manager's thread.
pub(super) struct ViewManager {
    handle: ViewManagerHandle,
    engine: Engine,
    limits: ViewLimits,
    /// The views that have a dataflow, by run id. Each start of a view gets a new id, so a late
    /// report from an earlier run finds no entry.
    active: HashMap<u64, ActiveView>,
    /// The run ids of those that may have work to do.
    awake: HashSet<u64>,
    built_since_rest: usize,
    stopped: Vec<StoppedView>,
    /// The views that are waiting for their turn. Some may have been started or dropped meanwhile.
    waiting: VecDeque<Arc<SharedAnswer>>,
    /// The run id of each view whose turn it is, and when that began.
    rebuilding: Vec<(u64, Instant)>,
    last_run_id: u64,
}

/// A view that has a dataflow.
struct ActiveView {
    view: Arc<SharedAnswer>,
    running: RunningQuery,
    shape: ResultShape,
    has_reported: bool,
}

/// A view that the manager has stopped, and will retry if the data changes.
struct StoppedView {
    view: Arc<SharedAnswer>,
    retry_at: Instant,
}

impl ViewManager {
    pub fn new(handle: ViewManagerHandle, engine: Engine, limits: ViewLimits) -> Self {
        Self {
            handle,
            engine,
            limits,
            active: HashMap::new(),
            awake: HashSet::new(),
            built_since_rest: 0,
            stopped: Vec::new(),
            waiting: VecDeque::new(),
            rebuilding: Vec::new(),
            last_run_id: 0,
        }
    }

    pub fn run(mut self, inbox: &Receiver<ManagerMessage>) {
        let mut last_check = Instant::now();
        loop {
            let first = match self.time_to_next_check() {
                Some(wait) => inbox.recv_timeout(wait).ok(),
                None => memory::receive_releasing_memory(inbox),
            };
            // Waiting reports are applied before the limits are checked, so that no view is blamed
            // for this thread's own delay.
            for message in first.into_iter().chain(inbox.try_iter().take(4096)) {
                self.handle_message(message);
            }
            if self.built_since_rest >= BUILT_BETWEEN_RESTS {
                self.built_since_rest = 0;
                self.engine.rest_all_queries();
            }
            self.track_lag();
            if last_check.elapsed() >= Budget::INTERVAL {
                self.enforce_budget();
                self.retry_stopped();
                last_check = Instant::now();
            }
            self.start_next_in_turn();
        }
    }

    /// How long the thread may sleep, or `None` if it has nothing to do until the next message.
    fn time_to_next_check(&self) -> Option<Duration> {
        let mut awake = self.awake.iter().filter_map(|run_id| self.active.get(run_id));
        if awake.any(|active| active.running.busy_for().is_some() || active.running.has_standby()) {
            return Some(Budget::INTERVAL);
        }
        self.stopped
            .iter()
            .filter(|stopped| stopped.view.status().epoch < self.engine.epoch())
            .map(|stopped| stopped.retry_at.saturating_duration_since(Instant::now()))
            .min()
            .map(|wait| wait.max(Budget::INTERVAL))
    }

    fn handle_message(&mut self, message: ManagerMessage) {
        match message {
            ManagerMessage::Start(view) => drop(self.start(view)),
            ManagerMessage::Enqueue(view) => self.waiting.push_back(view),
            ManagerMessage::Remove(view) => {
                self.active.remove(&view.run_id.load(Relaxed));
                self.stopped.retain(|stopped| !Arc::ptr_eq(&stopped.view, &view));
                view.end(ViewPhase::Dropped, self.engine.epoch());
            }
            ManagerMessage::Feed(view) => {
                let run_id = view.run_id.load(Relaxed);
                self.active.get_mut(&run_id).into_iter().for_each(ActiveView::feed);
                self.awake.insert(run_id);
            }
            ManagerMessage::Report(run_id, report) => {
                let Some(active) = self.active.get_mut(&run_id) else { return };
                self.built_since_rest += usize::from(!active.has_reported);
                if let Err(error) = active.receive(report, self.limits) {
                    self.stop(run_id, error);
                }
            }
            ManagerMessage::Woken(run_id) => {
                self.awake.insert(run_id);
            }
            // This only wakes the loop, which tracks the lag after each batch of messages.
            ManagerMessage::Committed => {}
        }
    }

    /// Returns the view's run id, if it was waiting to start and could.
    fn start(&mut self, view: Arc<SharedAnswer>) -> Option<u64> {
        if !view.is_waiting_to_start() {
            return None;
        }
        self.stopped.retain(|stopped| !Arc::ptr_eq(&stopped.view, &view));
        self.last_run_id += 1;
        let run_id = self.last_run_id;
        view.run_id.store(run_id, Relaxed);
        let [for_reports, for_waking] = [(); 2].map(|()| self.handle.clone());
        let reader = QueryReader {
            listener: move |report| for_reports.send(ManagerMessage::Report(run_id, report)),
            on_wake: move || for_waking.send(ManagerMessage::Woken(run_id)),
            keeps_answer: true,
        };
        match view.query.clone().and_then(|query| self.engine.register(&query, reader)) {
            Ok((mut running, shape)) => {
                view.set_dataflow(running.plan_and_metrics());
                running.start_clock_if_behind(self.engine.epoch());
                let mut active = ActiveView { view, running, shape, has_reported: false };
                active.feed();
                self.active.insert(run_id, active);
                self.awake.insert(run_id);
                Some(run_id)
            }
            Err(error) => {
                tracing::warn!(view = view.name, "cannot start: {error}");
                view.end(ViewPhase::Stopped(error), self.engine.epoch());
                None
            }
        }
    }

    fn stop(&mut self, run_id: u64, error: Error) {
        let Some(ActiveView { view, mut running, .. }) = self.active.remove(&run_id) else {
            return;
        };
        tracing::warn!(view = view.name, "stopped: {error}");
        // The view counts as stopped at the epoch that it was working on. If there are later ones,
        // they may have removed the cause, and so it will be retried without a further write.
        view.end(ViewPhase::Stopped(error), running.due_epoch().min(self.engine.epoch()));
        let backoff = MIN_BACKOFF.max(BACKOFF_FACTOR * running.stop_clock());
        self.stopped.push(StoppedView { view, retry_at: Instant::now() + backoff });
    }

    /// Starts the clock of each view that is behind, and turns the backpressure on or off.
    fn track_lag(&mut self) {
        let epoch = self.engine.epoch();
        let mut is_lagging = false;
        self.awake.retain(|run_id| {
            let Some(ActiveView { running, .. }) = self.active.get_mut(run_id) else {
                return false;
            };
            let is_behind = running.start_clock_if_behind(epoch);
            is_lagging |= epoch.saturating_sub(running.due_epoch()) > MAX_LAG_EPOCHS
                && running.busy_for().is_some_and(|time| time < STUCK_AFTER);
            is_behind || running.due_epoch() != Naps::UNENDING
        });
        // Going through a set takes time for all the room that it has.
        if self.awake.capacity() > 64 + 8 * self.awake.len() {
            self.awake.shrink_to_fit();
        }
        self.handle.set_lagging(is_lagging);
    }

    /// Stops the busy views that are over the budget, and has those with a bad plan start another.
    fn enforce_budget(&mut self) {
        let failures = Vec::from_iter(self.awake.iter().filter_map(|&run_id| {
            let running = &mut self.active.get_mut(&run_id)?.running;
            running.supervise();
            running.busy_for().filter(|&time| time >= Budget::INTERVAL)?;
            Some((run_id, running.check_budget().err()?))
        }));
        for (run_id, error) in failures {
            self.stop(run_id, error);
        }
    }

    /// Queues the stopped views whose backoff is over, if the data has changed since they stopped.
    fn retry_stopped(&mut self) {
        let epoch = self.engine.epoch();
        let woken = self.stopped.extract_if(.., |stopped| {
            stopped.retry_at <= Instant::now() && stopped.view.retry(epoch, false)
        });
        self.waiting.extend(woken.map(|stopped| stopped.view));
    }

    /// Starts the next view that is waiting, unless it is still another's turn.
    fn start_next_in_turn(&mut self) {
        self.rebuilding.retain(|(run_id, _)| {
            self.active.get(run_id).is_some_and(|active| !active.has_reported)
        });
        while matches!(&self.rebuilding[..], [] | [_] if self.rebuilding.iter().all(|(_, since)| since.elapsed() > LONGEST_TURN))
            && let Some(view) = self.waiting.pop_front()
        {
            let run_id = self.start(view);
            self.rebuilding.extend(run_id.map(|run_id| (run_id, Instant::now())));
        }
    }
}

impl ActiveView {
    /// Sends the dataflow a feed, if the keys that have readers have changed.
    fn feed(&mut self) {
        if self.view.parameters().is_empty() {
            // Nothing is sent, since the first report has the whole answer. The empty key is
            // recorded as inserted by feed 0, which every report reflects.
            self.view.next_feed(0, &self.running.dictionary);
        } else if let Some(changes) =
            self.view.next_feed(self.running.feeds_sent + 1, &self.running.dictionary)
        {
            self.running.feed(changes);
        }
    }

    /// Queues a report, and applies all those whose turn has come. Fails if the view must be
    /// stopped.
    fn receive(&mut self, report: PlanReport, limits: ViewLimits) -> Result<()> {
        self.running.receive(report);
        loop {
            let generation = self.running.generation();
            let report = self.running.next_report();
            if self.running.generation() != generation {
                self.view.set_dataflow(self.running.plan_and_metrics());
            }
            let Some(report) = report else { break };
            self.apply_report(&report, limits)?;
        }
        self.running.supervise();
        Ok(())
    }

    fn apply_report(&mut self, report: &Report, limits: ViewLimits) -> Result<()> {
        self.running.check()?;
        let dictionary = Arc::clone(&self.running.dictionary);
        let changes = self.running.absorb(report, || self.view.contents(&dictionary));
        if let Ok(changes) = &changes
            && self.view.row_count_after(changes) > limits.rows.into()
        {
            // The view is to count as stopped at this epoch, and not at the next.
            self.running.next_epoch = report.epoch;
            return Err(Error::limit(format!(
                "the view is over the limit of {} rows; --max-view-rows sets it",
                limits.rows
            )));
        }
        let latency = self.running.stop_clock();
        let progress = ViewProgress {
            epoch: report.epoch,
            naps: &self.running.naps,
            feeds_reported: self.running.feeds_reported,
            latency,
            shape: &self.shape,
            dictionary: &dictionary,
            history_capacity: limits.history_rows,
        };
        self.view.advance(progress, changes);
        self.has_reported = true;
        Ok(())
    }
}
