//! The thread that keeps all views: it starts their dataflows, takes in their reports, stops those
//! that pass a limit, and tries those again later. While nothing is written it sleeps.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use parking_lot::{Condvar, Mutex};
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::lower::ResultShape;
use sparflow_dataflows::Report;

use super::ViewLimits;
use super::view::{Step, View, ViewPhase};
use crate::engine::{Engine, PlanReport, RunningQuery};
use crate::resources::{Budget, memory};

/// A writer pauses while some view is more than so many epochs behind,
const MOST_LAG: u64 = 16;
/// but never for longer than this, so a view that is stuck slows writes and does not stop them.
const LONGEST_PAUSE: Duration = Duration::from_millis(10);

/// A stopped view rests for this many times as long as it ran in vain, and at least a second.
const REST: u32 = 10;

enum Message {
    /// Starts a view, for the first time or again.
    Start(Arc<View>),
    Remove(Arc<View>),
    /// Other values of its parameters have readers.
    Feed(Arc<View>),
    /// From the dataflow with this number.
    Report(u64, PlanReport),
    Committed,
}

#[derive(Clone)]
pub(crate) struct ViewManagerHandle {
    messages: Sender<Message>,
    lag: Arc<Lag>,
}

/// Whether some view is too far behind.
#[derive(Default)]
struct Lag {
    is_long: Mutex<bool>,
    ended: Condvar,
}

impl ViewManagerHandle {
    pub fn start(engine: Engine, limits: ViewLimits) -> Result<Self> {
        let (messages, inbox) = channel();
        let manager = Self { messages, lag: Arc::default() };
        let state = ViewManager {
            manager: manager.clone(),
            engine,
            limits,
            working: HashMap::new(),
            resting: Vec::new(),
            dataflows: 0,
        };
        thread::Builder::new().name("views".to_owned()).spawn(move || state.run(&inbox))?;
        Ok(manager)
    }

    pub fn add(&self, view: View) -> Arc<View> {
        let view = Arc::new(view);
        self.restart(&view);
        view
    }

    pub fn restart(&self, view: &Arc<View>) {
        self.send(Message::Start(Arc::clone(view)));
    }

    pub fn remove(&self, view: &Arc<View>) {
        self.send(Message::Remove(Arc::clone(view)));
    }

    pub fn feed(&self, view: &Arc<View>) {
        self.send(Message::Feed(Arc::clone(view)));
    }

    pub fn note_commit(&self) {
        self.send(Message::Committed);
    }

    pub fn let_views_catch_up(&self) {
        self.lag.ended.wait_while_for(
            &mut self.lag.is_long.lock(),
            |is_long| *is_long,
            LONGEST_PAUSE,
        );
    }

    fn send(&self, message: Message) {
        // The thread lives as long as the process.
        self.messages.send(message).ok();
    }
}

struct ViewManager {
    manager: ViewManagerHandle,
    engine: Engine,
    limits: ViewLimits,
    /// By the numbers of their dataflows.
    working: HashMap<u64, Working>,
    /// Stopped views, each with when it may be tried again.
    resting: Vec<(Arc<View>, Instant)>,
    dataflows: u64,
}

struct Working {
    view: Arc<View>,
    running: RunningQuery,
    shape: ResultShape,
    /// Since when it has been at its next epoch or feed, if there is one.
    busy_since: Option<Instant>,
}

impl ViewManager {
    fn run(mut self, inbox: &Receiver<Message>) {
        let mut last_check = Instant::now();
        loop {
            let first = match self.next_check() {
                Some(wait) => inbox.recv_timeout(wait).ok(),
                None => memory::receive_at_rest(inbox),
            };
            // What has arrived is taken in first, so that no view is blamed for this thread's delay.
            for message in first.into_iter().chain(inbox.try_iter().take(4096)) {
                self.handle(message);
            }
            self.track_lag();
            if last_check.elapsed() >= Budget::INTERVAL {
                self.enforce_limits();
                self.retry();
                last_check = Instant::now();
            }
        }
    }

    /// How long it may sleep, if something will need a look.
    fn next_check(&self) -> Option<Duration> {
        if self.working.values().any(|working| working.busy_since.is_some()) {
            return Some(Budget::INTERVAL);
        }
        let outdated =
            self.resting.iter().filter(|(view, _)| view.status().epoch < self.engine.epoch());
        outdated
            .map(|(_, due)| due.saturating_duration_since(Instant::now()).max(Budget::INTERVAL))
            .min()
    }

    fn handle(&mut self, message: Message) {
        match message {
            Message::Start(view) => self.start(view),
            Message::Remove(view) => {
                self.working.retain(|_, working| !Arc::ptr_eq(&working.view, &view));
                self.resting.retain(|resting| !Arc::ptr_eq(&resting.0, &view));
                view.end(ViewPhase::Dropped, self.engine.epoch());
            }
            Message::Feed(view) => {
                self.working
                    .values_mut()
                    .filter(|working| Arc::ptr_eq(&working.view, &view))
                    .for_each(Working::feed);
            }
            Message::Report(number, delivery) => {
                if let Some(Err(error)) = self
                    .working
                    .get_mut(&number)
                    .map(|working| working.receive(delivery, self.limits))
                {
                    self.stop(number, error);
                }
            }
            // It only wakes the loop, which looks at the lag after each batch of messages.
            Message::Committed => {}
        }
    }

    fn start(&mut self, view: Arc<View>) {
        if !matches!(view.status().phase, ViewPhase::Starting) {
            return;
        }
        self.resting.retain(|resting| !Arc::ptr_eq(&resting.0, &view));
        self.dataflows += 1;
        let (number, manager) = (self.dataflows, self.manager.clone());
        let listener = move |report| manager.send(Message::Report(number, report));
        match view.query.clone().and_then(|query| self.engine.register(&query, listener)) {
            Ok((running, shape)) => {
                view.set_dataflow(running.dataflow());
                let mut working =
                    Working { view, running, shape, busy_since: Some(Instant::now()) };
                working.feed();
                self.working.insert(number, working);
            }
            Err(error) => {
                tracing::warn!(view = view.name, "cannot start: {error}");
                view.end(ViewPhase::Stopped(error), self.engine.epoch());
            }
        }
    }

    fn stop(&mut self, number: u64, error: Error) {
        let Some(Working { view, running, busy_since, .. }) = self.working.remove(&number) else {
            return;
        };
        tracing::warn!(view = view.name, "stopped: {error}");
        // Later epochs may have removed the cause, so it counts as stopped at the one it was at.
        view.end(ViewPhase::Stopped(error), running.next_epoch.min(self.engine.epoch()));
        let spent = busy_since.map_or(Duration::ZERO, |since| since.elapsed());
        self.resting.push((view, Instant::now() + Duration::from_secs(1).max(REST * spent)));
    }

    fn track_lag(&mut self) {
        let (epoch, now, mut is_long) = (self.engine.epoch(), Instant::now(), false);
        for working in self.working.values_mut().filter(|working| working.is_behind(epoch)) {
            // One that has been at a single epoch for long will not be helped by a pause.
            let is_moving = working.busy_since.get_or_insert(now).elapsed() < 50 * LONGEST_PAUSE;
            is_long |= is_moving && epoch.saturating_sub(working.running.next_epoch) > MOST_LAG;
        }
        if std::mem::replace(&mut *self.manager.lag.is_long.lock(), is_long) && !is_long {
            self.manager.lag.ended.notify_all();
        }
    }

    fn enforce_limits(&mut self) {
        let budget = self.engine.budget();
        let busy = || {
            self.working.iter().filter(|(_, working)| {
                working.busy_since.is_some_and(|since| since.elapsed() >= Budget::INTERVAL)
            })
        };
        let late = busy().filter_map(|(&number, working)| {
            Some((
                number,
                working.running.check().and(budget.check_time(working.busy_since)).err()?,
            ))
        });
        let mut failures: Vec<_> = late.collect();
        // Memory is the whole process's, so it is charged to the view that has made the most rows.
        let rows_made = |working: &Working| {
            working.running.metrics().operators().map(|reading| reading.rows).sum::<u64>()
        };
        if let Some((&number, _)) = busy().max_by_key(|(_, working)| rows_made(working)) {
            failures.extend(budget.check_memory().err().map(|error| (number, error)));
        }
        failures.into_iter().for_each(|(number, error)| self.stop(number, error));
    }

    fn retry(&mut self) {
        let epoch = self.engine.epoch();
        let woken: Vec<_> = self
            .resting
            .extract_if(.., |(view, due)| *due <= Instant::now() && view.wake(epoch, false))
            .collect();
        woken.into_iter().for_each(|(view, _)| self.start(view));
    }
}

impl Working {
    fn is_behind(&self, epoch: u64) -> bool {
        self.running.next_epoch <= epoch || self.running.reported_feeds < self.running.feeds
    }

    /// Without parameters, the first report has the answer, and nothing is fed.
    fn feed(&mut self) {
        if self.view.parameters().is_empty() {
            self.view.next_feed(0, &self.running.dictionary);
        } else if let Some(changes) =
            self.view.next_feed(self.running.feeds + 1, &self.running.dictionary)
        {
            self.running.feed(changes);
        }
    }

    /// Fails if the view must be stopped.
    fn receive(&mut self, delivery: PlanReport, limits: ViewLimits) -> Result<()> {
        self.running.receive(delivery);
        while let Some(report) = self.running.next_report() {
            self.take_in(&report, limits)?;
        }
        Ok(())
    }

    fn take_in(&mut self, report: &Report, limits: ViewLimits) -> Result<()> {
        self.running.check()?;
        let (epoch, dataflow) = (report.epoch, self.running.dataflow());
        let dictionary = Arc::clone(&self.running.dictionary);
        let changes = self.running.absorb(report, || {
            // The rules have changed, and this report is a new dataflow's.
            self.view.set_dataflow(dataflow);
            self.view.contents(&dictionary)
        });
        if changes.as_ref().is_ok_and(|changes| self.view.rows_after(changes) > limits.rows.into())
        {
            self.running.next_epoch = epoch;
            return Err(Error::limit(format!(
                "the view is over the limit of {} rows; --max-view-rows sets it",
                limits.rows
            )));
        }
        let latency = self.busy_since.take().map_or(Duration::ZERO, |since| since.elapsed());
        self.view.advance(
            Step {
                epoch,
                feeds: self.running.reported_feeds,
                latency,
                shape: &self.shape,
                dictionary: &dictionary,
                history_rows: limits.history_rows,
            },
            changes,
        );
        Ok(())
    }
}
