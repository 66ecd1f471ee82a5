//! What each worker thread does.

use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use timely::worker::Worker;

use crate::census;
use crate::command::{Command, DataflowId, Question, Reply};
use crate::plan::Mode;
use crate::render::render;
use crate::schedule::Schedule;
use crate::store::{Edits, Store};
use crate::time::TICKS_PER_COMMIT;
use crate::updates::Updates;

/// How long a worker polls before it parks. Waking takes longer than a round of a small update.
const PATIENCE: Duration = Duration::from_micros(100);
const REST: Duration = Duration::from_millis(500);

/// One worker's share of the store and of each dataflow.
pub(crate) struct Shard {
    worker: Worker,
    store: Store,
    epoch: u64,
    /// How many workers each process has.
    threads: usize,
    /// Each with timely's number for it, and its schedule if it stands.
    installed: HashMap<DataflowId, (usize, Option<Schedule>)>,
}

impl Shard {
    pub fn new(worker: Worker, store: Store, epoch: u64, threads: usize) -> Self {
        Self { worker, store, epoch, threads, installed: HashMap::new() }
    }

    /// Obeys commands and runs the dataflows, until the commands end or a peer has failed. `rest` is
    /// called once whenever it has had nothing to do for a while.
    pub fn run(mut self, commands: Receiver<Command>, failed: impl Fn() -> bool, rest: fn()) {
        let mut busy_at = Instant::now();
        for turn in (0_u64..).take_while(|_| !failed()) {
            // A stream of commands must not starve the dataflows.
            if turn % 64 == 63 {
                self.worker.step();
            }
            match commands.try_recv() {
                Ok(command) => self.obey(command),
                Err(TryRecvError::Empty) if self.step(busy_at.elapsed(), rest) => {}
                Err(TryRecvError::Empty) => continue,
                Err(TryRecvError::Disconnected) => break,
            }
            busy_at = Instant::now();
        }
    }

    /// Tells whether it has found work, or been woken for some.
    fn step(&mut self, idle_for: Duration, rest: fn()) -> bool {
        self.worker.step();
        if is_busy(&self.worker) {
            return true;
        }
        if idle_for < PATIENCE {
            // Timely's own polling keeps the core, which the peer that is waited for may need.
            std::thread::yield_now();
            return false;
        }
        if idle_for > REST {
            rest();
            self.worker.step_or_park(None);
            return true;
        }
        let start = Instant::now();
        self.worker.step_or_park(Some(REST));
        start.elapsed() < REST
    }

    fn obey(&mut self, command: Command) {
        match command {
            Command::Commit(edits) => {
                self.epoch += 1;
                self.commit(&edits, Some(self.epoch));
            }
            Command::Install(id, installation) => {
                let rows = self.share(&installation.inputs.fed);
                let schedule = Schedule::new(self.store.tick(), self.epoch, rows);
                let (index, store) = (self.worker.next_dataflow_index(), &mut self.store);
                self.worker
                    .dataflow(|scope| render(scope, &installation, &schedule, self.threads, store));
                let stands = installation.plan.mode == Mode::Standing;
                self.installed.insert(id, (index, stands.then_some(schedule)));
            }
            Command::Feed(id, rows) => {
                let Some((_, Some(schedule))) = self.installed.get(&id).cloned() else { return };
                if schedule.open() == self.store.tick() + TICKS_PER_COMMIT {
                    self.commit(&Edits::default(), None);
                }
                schedule.feed(self.share(&rows));
            }
            Command::Drop(id) => {
                // This frees the operators at once, so a runaway loop ends too.
                if let Some((index, _)) = self.installed.remove(&id) {
                    self.worker.drop_dataflow(index);
                }
            }
            Command::Ask(Question::Tally(patterns), reply) => {
                reply(Reply::Tally(
                    patterns.iter().map(|&pattern| self.store.tally(pattern)).collect(),
                ));
            }
            Command::Ask(Question::Census(bound), reply) => {
                // Operators let go of the past only once they have seen that it is over.
                for _ in 0..16 {
                    self.worker.step();
                    if !is_busy(&self.worker) {
                        break;
                    }
                }
                reply(Reply::Census(census::take(bound)));
            }
        }
    }

    fn commit(&mut self, edits: &Edits, epoch: Option<u64>) {
        self.store.commit(edits);
        let schedules = self.installed.values().flat_map(|installed| &installed.1);
        schedules.for_each(|schedule| schedule.advance(self.store.tick(), epoch));
    }

    /// The first worker takes in all that is fed.
    fn share(&self, rows: &Updates) -> Updates {
        if self.worker.index() == 0 { rows.clone() } else { Updates::new(rows.width()) }
    }
}

fn is_busy(worker: &Worker) -> bool {
    worker.activations().borrow().empty_for() == Some(Duration::ZERO)
}
