//! The main loop of a worker thread.
//!
//! A worker takes turns between executing commands and stepping timely's scheduler, and parks when
//! it has neither to do.

use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use timely::worker::Worker;

use crate::command::{DataflowId, WorkerCommand, WorkerReply, WorkerRequest};
use crate::gc;
use crate::plan::Mode;
use crate::quads::{Edits, QuadIndexes, WorkerQuads};
use crate::render::render;
use crate::schedule::ReportSchedule;
use crate::time::TICKS_PER_COMMIT;
use crate::updates::Updates;

/// How long a worker polls before it parks. Waking takes longer than a round of a small update, and on
/// a virtual machine often longer than a client takes to send its next request.
const POLL_TIME: Duration = Duration::from_micros(500);
/// How long a worker must have had nothing to do before it calls `on_idle`.
const IDLE_DELAY: Duration = Duration::from_millis(500);

/// One worker's share of the quads and of each dataflow.
pub(crate) struct WorkerThread {
    worker: Worker,
    quads: WorkerQuads,
    /// The dataflow whose quads are exported, if there is one.
    exporter: Option<DataflowId>,
    epoch: u64,
    /// How many workers each process has.
    threads: usize,
    /// For each dataflow, timely's number for it, and its schedule if it is a standing one.
    installed: HashMap<DataflowId, (usize, Option<ReportSchedule>)>,
}

impl WorkerThread {
    pub fn new(worker: Worker, quads: QuadIndexes, epoch: u64, threads: usize) -> Self {
        let quads = WorkerQuads { committed: quads, exported: Default::default() };
        Self { worker, quads, exporter: None, epoch, threads, installed: HashMap::new() }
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
        if idle_for < POLL_TIME {
            // Timely's own polling keeps the core, which the peer that is waited for may need.
            std::thread::yield_now();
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
            WorkerCommand::Commit(edits) => {
                self.epoch += 1;
                self.commit(&edits, Some(self.epoch));
            }
            WorkerCommand::Install(id, installation) => {
                if installation.plan.exports().is_some() {
                    (self.exporter, self.quads.exported) = (Some(id), Default::default());
                }
                let rows = self.local_input(&installation.inputs.initial_rows);
                let schedule = ReportSchedule::new(self.quads.committed.tick(), self.epoch, rows);
                let (index, quads) = (self.worker.next_dataflow_index(), &mut self.quads);
                self.worker
                    .dataflow(|scope| render(scope, &installation, &schedule, self.threads, quads));
                let is_standing = installation.plan.mode == Mode::Standing;
                self.installed.insert(id, (index, is_standing.then_some(schedule)));
            }
            WorkerCommand::Feed(id, rows) => {
                let Some((_, Some(schedule))) = self.installed.get(&id).cloned() else { return };
                if schedule.next_tick() == self.quads.committed.tick() + TICKS_PER_COMMIT {
                    self.commit(&Edits::default(), None);
                }
                schedule.feed(self.local_input(&rows));
            }
            WorkerCommand::Drop(id) => {
                // This frees the operators at once, so a runaway loop ends too.
                if let Some((index, _)) = self.installed.remove(&id) {
                    self.worker.drop_dataflow(index);
                }
                if self.exporter == Some(id) {
                    (self.exporter, self.quads.exported) = (None, Default::default());
                }
            }
            WorkerCommand::Request(WorkerRequest::Cardinalities(patterns), reply) => {
                let measured = patterns.iter().map(|&pattern| {
                    self.quads.with_graph(pattern[0], |indexes| indexes.cardinality(pattern))
                });
                reply(WorkerReply::Cardinalities(measured.collect()));
            }
            WorkerCommand::Request(WorkerRequest::LiveIds(bound), reply) => {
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
        let schedules = self.installed.values().flat_map(|installed| &installed.1);
        schedules.for_each(|schedule| schedule.advance(self.quads.committed.tick(), epoch));
    }

    /// This worker's share of the rows that a dataflow is fed. The first worker takes them all.
    fn local_input(&self, rows: &Updates) -> Updates {
        if self.worker.index() == 0 { rows.clone() } else { Updates::new(rows.width()) }
    }
}

fn is_busy(worker: &Worker) -> bool {
    worker.activations().borrow().empty_for() == Some(Duration::ZERO)
}
