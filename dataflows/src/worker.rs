//! The main loop of a worker thread.
//!
//! A worker takes turns between executing commands and stepping timely's scheduler, and parks when
//! it has neither to do.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use timely::worker::Worker;

use crate::command::{DataflowId, Installation, WorkerCommand, WorkerReply, WorkerRequest};
use crate::functions::FunctionProvider;
use crate::id::QuadPattern;
use crate::metrics::DataflowMetrics;
use crate::plan::Mode;
use crate::polling::Poller;
use crate::quads::{Edits, QuadIndexes, WorkerQuads};
use crate::render::render;
use crate::schedule::ReportSchedule;
use crate::sleep::QuadReads;
use crate::time::{ClockTime, TICKS_PER_COMMIT};
use crate::updates::Updates;
use crate::{background, gc};

/// How long a worker must have had nothing to do before it calls `on_idle`.
const IDLE_DELAY: Duration = Duration::from_millis(500);
/// A dataflow that has run for this long may have much to free.
const LONG_RUN: Duration = Duration::from_millis(100);

/// One worker's share of the quads and of each dataflow.
pub(crate) struct WorkerThread {
    worker: Worker,
    quads: WorkerQuads,
    /// The dataflow whose quads are exported, if there is one.
    exporter: Option<DataflowId>,
    epoch: u64,
    clock: ClockTime,
    /// How many workers each process has.
    threads: usize,
    installed: HashMap<DataflowId, RunningDataflow>,
    /// The standing dataflows that are told of each commit, and those that are not.
    awake: BTreeMap<DataflowId, StandingDataflow>,
    asleep: HashMap<DataflowId, StandingDataflow>,
    poller: Poller,
}

struct RunningDataflow {
    /// Timely's number for it.
    index: usize,
    functions: Arc<dyn FunctionProvider>,
    metrics: DataflowMetrics,
}

struct StandingDataflow {
    schedule: ReportSchedule,
    reads: QuadReads,
}

impl WorkerThread {
    pub fn new(worker: Worker, quads: QuadIndexes, epoch: u64, threads: usize) -> Self {
        let quads = WorkerQuads { committed: quads, exported: Default::default() };
        Self {
            worker,
            quads,
            exporter: None,
            epoch,
            clock: ClockTime::MIN,
            threads,
            installed: HashMap::new(),
            awake: BTreeMap::new(),
            asleep: HashMap::new(),
            poller: Poller::default(),
        }
    }

    /// Executes commands and runs the dataflows, until the commands end or a peer has failed.
    /// `on_idle` is called once each time the worker has had nothing to do for a while.
    pub fn run(
        mut self,
        commands: Receiver<WorkerCommand>,
        failed: impl Fn() -> bool,
        on_idle: fn(),
    ) {
        let mut busy_at = Instant::now();
        for turn in (0_u64..).take_while(|_| !failed()) {
            // A stream of commands must not starve the dataflows.
            if turn % 64 == 63 {
                self.worker.step();
            }
            match commands.try_recv() {
                Ok(command) => self.execute(command),
                Err(TryRecvError::Empty) if self.step(busy_at.elapsed(), on_idle) => {}
                Err(TryRecvError::Empty) => continue,
                Err(TryRecvError::Disconnected) => break,
            }
            busy_at = Instant::now();
        }
    }

    /// Runs the operators that have work, and polls or parks if none has. Returns whether the
    /// worker found work or was woken for some.
    fn step(&mut self, idle_for: Duration, on_idle: fn()) -> bool {
        self.worker.step();
        if is_busy(&self.worker) {
            return true;
        }
        if self.poller.pause(idle_for) {
            return false;
        }
        if idle_for > IDLE_DELAY {
            on_idle();
            self.worker.step_or_park(None);
            return true;
        }
        let start = Instant::now();
        self.worker.step_or_park(Some(IDLE_DELAY));
        start.elapsed() < IDLE_DELAY
    }

    fn execute(&mut self, command: WorkerCommand) {
        match command {
            WorkerCommand::Announce => self.poller.expects_commit = true,
            WorkerCommand::Commit(edits, time) => {
                self.poller.expects_commit = false;
                (self.epoch, self.clock) = (self.epoch + 1, self.clock.max(time));
                self.quads.hold_for_sleepers(!self.asleep.is_empty());
                self.commit(&edits, Some(self.epoch));
            }
            WorkerCommand::Install(id, installation) => {
                if installation.plan.exports().is_some() {
                    (self.exporter, self.quads.exported) = (Some(id), Default::default());
                }
                let rows = self.local_input(&installation.inputs.initial_rows);
                let clock = self.clock.max(installation.functions.start_time());
                let schedule =
                    ReportSchedule::new(self.quads.committed.tick(), self.epoch, clock, rows);
                let (index, quads) = (self.worker.next_dataflow_index(), &mut self.quads);
                let reads = self
                    .worker
                    .dataflow(|scope| render(scope, &installation, &schedule, self.threads, quads));
                let Installation { plan, functions, metrics, .. } = &*installation;
                let (functions, metrics) = (Arc::clone(functions), metrics.clone());
                self.installed.insert(id, RunningDataflow { index, functions, metrics });
                if plan.mode == Mode::Standing {
                    self.awake.insert(id, StandingDataflow { schedule, reads });
                }
            }
            WorkerCommand::Feed(id, rows) => {
                self.wake(id, false);
                let Some(schedule) = self.awake.get(&id).map(|it| it.schedule.clone()) else {
                    return;
                };
                if schedule.next_tick() == self.quads.committed.tick() + TICKS_PER_COMMIT {
                    self.commit(&Edits::default(), None);
                }
                schedule.feed(self.local_input(&rows));
            }
            WorkerCommand::Wake(ids) => ids.iter().for_each(|&id| self.wake(id, true)),
            WorkerCommand::Drop(id) => self.drop_dataflow(id),
            WorkerCommand::Snapshot(snapshot) => snapshot.add(self.worker.index(), &self.quads),
            WorkerCommand::BuildIndex(graph, order) => {
                self.quads.with_graph(Some(graph), |indexes| indexes.ensure_index(order));
            }
            WorkerCommand::Request(WorkerRequest::Sleep(ids), reply) => {
                reply(WorkerReply::WakePatterns(
                    ids.iter().map(|&id| self.fall_asleep(id)).collect(),
                ));
            }
            WorkerCommand::Request(WorkerRequest::Cardinalities(patterns), reply) => {
                let measured = patterns.iter().map(|&pattern| {
                    self.quads.with_graph(pattern[0], |indexes| indexes.cardinality(pattern))
                });
                reply(WorkerReply::Cardinalities(measured.collect()));
            }
            WorkerCommand::Request(WorkerRequest::LiveIds(bound), reply) => {
                self.quads.hold_for_sleepers(false);
                // Operators allow compaction only once they have seen the frontier advance, so let
                // the progress messages arrive first.
                for _ in 0..16 {
                    self.worker.step();
                    if !is_busy(&self.worker) {
                        break;
                    }
                }
                reply(WorkerReply::LiveIds(gc::mark_live_ids(bound)));
            }
        }
    }

    /// Applies the edits at the next commit's tick. Without an epoch, the commit only gives feeds a
    /// new gap of ticks, and no dataflow reports it.
    fn commit(&mut self, edits: &Edits, epoch: Option<u64>) {
        self.quads.committed.commit(edits);
        let schedules = self.awake.values().map(|dataflow| &dataflow.schedule);
        schedules
            .for_each(|schedule| schedule.advance(self.quads.committed.tick(), epoch, self.clock));
    }

    fn fall_asleep(&mut self, id: DataflowId) -> Vec<QuadPattern> {
        let Some(dataflow) = self.awake.remove(&id) else { return Vec::new() };
        self.asleep.entry(id).insert(dataflow).get().reads.fall_asleep()
    }

    /// Wakes a dataflow, if it sleeps. With `replays`, it processes and reports the latest epoch.
    fn wake(&mut self, id: DataflowId, replays: bool) {
        let Some(dataflow) = self.asleep.remove(&id) else { return };
        dataflow.reads.wake(&mut self.quads, replays);
        match replays {
            true => {
                dataflow.schedule.advance(self.quads.committed.tick(), Some(self.epoch), self.clock)
            }
            false => dataflow.schedule.skip_to(self.quads.committed.tick(), self.epoch, self.clock),
        }
        self.awake.insert(id, dataflow);
    }

    /// Frees a dataflow's operators at once, so a runaway loop ends too.
    fn drop_dataflow(&mut self, id: DataflowId) {
        self.awake.remove(&id);
        self.asleep.remove(&id);
        if self.exporter == Some(id) {
            (self.exporter, self.quads.exported) = (None, Default::default());
        }
        let Some(RunningDataflow { index, functions, metrics }) = self.installed.remove(&id) else {
            return;
        };
        self.worker.drop_dataflow(index);
        // The functions may hold the last reference to millions of terms that they computed.
        if metrics.own_and_total_time()[0] > LONG_RUN {
            background::spawn(move || drop(functions));
        }
    }

    /// This worker's share of the rows that a dataflow is fed. The first worker takes them all.
    fn local_input(&self, rows: &Updates) -> Updates {
        if self.worker.index() == 0 { rows.clone() } else { Updates::new(rows.width()) }
    }
}

fn is_busy(worker: &Worker) -> bool {
    worker.activations().borrow().empty_for() == Some(Duration::ZERO)
}
