//! The handle on a pool of worker threads.

use std::io;
use std::num::NonZeroUsize;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use hashbrown::HashSet;
use timely::communication::{WorkerGuards, initialize_from};
use timely::worker::Worker;
use timely::{CommunicationConfig, WorkerConfig};

use crate::functions::Functions;
use crate::id::QuadPattern;
use crate::index::finish_merges;
use crate::meter::Meters;
use crate::plan::{NodeId, Plan};
use crate::store::{Cardinality, Edits, Store, Tally};
use crate::updates::Updates;
use crate::worker::{Command, Shard};

/// Callers' functions may recurse as deep as their expressions nest.
const STACK_BYTES: usize = 64 << 20;

/// The changes that one epoch or one feed made to a dataflow's outputs. They are not consolidated.
#[derive(Debug)]
pub struct Report {
    /// A dataflow's first report, of the epoch at which it was installed, holds all its rows.
    pub epoch: u64,
    /// How many of its [feeds](Workers::feed) it has taken in.
    pub feeds: u64,
    /// Changes to [`Plan::output`].
    pub rows: Vec<Updates>,
    /// Changes to [`Plan::faults`].
    pub faults: Vec<Updates>,
}

/// Receives reports on a worker thread, so it must not block.
pub(crate) type Listener = dyn Fn(Report) + Send + Sync;

/// What a dataflow reads beside the committed quads.
#[derive(Default)]
pub struct Inputs {
    /// One that runs [once](crate::plan::Mode::Once) sees the store as it would be after these.
    pub uncommitted: Edits,
    /// The first rows of its [`Operator::Input`](crate::plan::Operator::Input).
    pub fed: Updates,
}

/// All that a worker needs to build a dataflow.
pub(crate) struct Installation {
    pub plan: Arc<Plan>,
    pub functions: Arc<dyn Functions>,
    pub inputs: Inputs,
    pub meters: Meters,
    pub listener: Arc<Listener>,
}

/// The name of an installed dataflow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct DataflowId(u64);

/// An installed dataflow.
pub struct Dataflow {
    /// Its name, for [`Workers::uninstall`].
    pub id: DataflowId,
    /// The epoch of its first report.
    pub epoch: u64,
    /// Its live figures.
    pub meters: Meters,
}

/// Worker threads that hold a set of quads and run dataflows over it. Dropping it stops them.
pub struct Workers {
    sequencer: Mutex<Sequencer>,
    wakers: Vec<Thread>,
    threads: Mutex<Option<WorkerGuards<()>>>,
    failed: Arc<AtomicBool>,
    store_meters: Meters,
}

/// Puts the commands of all callers in one order.
struct Sequencer {
    inboxes: Vec<Sender<Command>>,
    epoch: u64,
    /// How many dataflows there have been.
    dataflows: u64,
    installed: HashSet<DataflowId>,
}

/// Tells the others if its thread panics, since they would wait for it for ever.
struct Alarm(Arc<AtomicBool>);

impl Drop for Alarm {
    fn drop(&mut self) {
        self.0.fetch_or(thread::panicking(), Relaxed);
    }
}

impl Workers {
    /// Starts `count` threads, whose store holds the insertions of `initial` at `epoch`.
    pub fn start(count: NonZeroUsize, epoch: u64, initial: Edits) -> io::Result<Self> {
        let (allocators, others) =
            CommunicationConfig::Process(count.get()).try_build().map_err(io::Error::other)?;
        let mut config = WorkerConfig::default().idle_spin(Duration::ZERO);
        config.set("differential/default_exert_logic".to_owned(), finish_merges());
        let (failed, store_meters) = (Arc::<AtomicBool>::default(), Meters::new(1));
        let (inboxes, commands): (Vec<_>, Vec<_>) = (0..count.get()).map(|_| channel()).unzip();
        // Each thread takes its own handle on the data, so that the last to finish frees it.
        let initial = Arc::new(initial);
        let starts: Vec<_> =
            commands.into_iter().map(|commands| Some((commands, Arc::clone(&initial)))).collect();
        let (starts, alarm, meter) =
            (Mutex::new(starts), Arc::clone(&failed), store_meters.of(NodeId(0)));
        let threads = initialize_from(allocators, others, move |allocator| {
            let (alarm, index) = (Alarm(Arc::clone(&alarm)), allocator.index());
            let start = starts.lock().unwrap_or_else(PoisonError::into_inner)[index].take();
            let (commands, initial) = start.expect("each worker starts once");
            let store = Store::new(index, count.get(), &initial, meter.clone());
            drop(initial);
            // Without a clock, timely takes a worker to be busy for ever, and never parks it.
            let worker = Worker::new(config.clone(), allocator, Some(Instant::now()));
            stacker::grow(STACK_BYTES, || {
                Shard::new(worker, store, epoch).run(commands, || alarm.0.load(Relaxed))
            });
        });
        let threads = threads.map_err(io::Error::other)?;
        let wakers = threads.guards().iter().map(|guard| guard.thread().clone()).collect();
        let sequencer =
            Mutex::new(Sequencer { inboxes, epoch, dataflows: 0, installed: HashSet::new() });
        Ok(Self { sequencer, wakers, threads: Mutex::new(Some(threads)), failed, store_meters })
    }

    /// The epoch of the latest commit.
    pub fn epoch(&self) -> u64 {
        self.sequencer().epoch
    }

    /// Makes the edits the next epoch, and returns it. Every later command sees them.
    pub fn commit(&self, edits: Edits) -> u64 {
        let mut sequencer = self.sequencer();
        sequencer.epoch += 1;
        self.broadcast(&sequencer, Command::Commit(Arc::new(edits)));
        sequencer.epoch
    }

    /// Starts a dataflow at the latest epoch.
    pub fn install(
        &self,
        plan: Arc<Plan>,
        functions: Arc<dyn Functions>,
        inputs: Inputs,
        listener: impl Fn(Report) + Send + Sync + 'static,
    ) -> Dataflow {
        let (meters, listener) = (Meters::new(plan.nodes.len()), Arc::new(listener));
        let installation =
            Installation { plan, functions, inputs, meters: meters.clone(), listener };
        let mut sequencer = self.sequencer();
        sequencer.dataflows += 1;
        let id = DataflowId(sequencer.dataflows);
        sequencer.installed.insert(id);
        self.broadcast(&sequencer, Command::Install(id, Arc::new(installation)));
        Dataflow { id, epoch: sequencer.epoch, meters }
    }

    /// Changes the input of a standing dataflow, which reports that by itself. It makes no epoch.
    pub fn feed(&self, dataflow: DataflowId, changes: Updates) {
        self.broadcast(&self.sequencer(), Command::Feed(dataflow, Arc::new(changes)));
    }

    /// Stops a dataflow and frees its memory.
    pub fn uninstall(&self, dataflow: DataflowId) {
        let mut sequencer = self.sequencer();
        if sequencer.installed.remove(&dataflow) {
            self.broadcast(&sequencer, Command::Drop(dataflow));
        }
    }

    /// How many dataflows are installed.
    pub fn installed(&self) -> usize {
        self.sequencer().installed.len()
    }

    /// Estimates what each pattern matches.
    pub fn cardinalities(&self, patterns: &[QuadPattern]) -> Vec<Cardinality> {
        let (reply, replies) = channel();
        self.broadcast(&self.sequencer(), Command::Tally(patterns.into(), reply));
        let mut totals = vec![Tally::default(); patterns.len()];
        for tallies in replies.iter().take(self.wakers.len()) {
            totals.iter_mut().zip(tallies).for_each(|(total, tally)| total.add(tally));
        }
        totals.into_iter().map(Tally::finish).collect()
    }

    /// The memory that the store's indexes take.
    pub fn store_bytes(&self) -> usize {
        self.store_meters.readings().map(|reading| reading.bytes).sum()
    }

    /// Whether a worker has panicked. No report will come after that.
    pub fn has_failed(&self) -> bool {
        self.failed.load(Relaxed)
    }

    fn sequencer(&self) -> MutexGuard<'_, Sequencer> {
        self.sequencer.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn broadcast(&self, sequencer: &Sequencer, command: Command) {
        for inbox in &sequencer.inboxes {
            // Only a failed worker has stopped listening, and `has_failed` tells of that.
            inbox.send(command.clone()).ok();
        }
        self.wakers.iter().for_each(Thread::unpark);
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.sequencer().inboxes.clear();
        self.wakers.iter().for_each(Thread::unpark);
        if let Ok(Some(threads)) = self.threads.get_mut().map(Option::take) {
            threads.join();
        }
    }
}
