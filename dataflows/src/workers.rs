//! The handle on all the workers, in this process and in any others.

use std::io;
use std::num::NonZeroUsize;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use timely::CommunicationConfig;

use crate::census::IdSet;
use crate::cluster::Cluster;
use crate::command::{Command, DataflowId, Inputs, Installation, Question, Reply, Report};
use crate::functions::Functions;
use crate::id::QuadPattern;
use crate::meter::Meters;
use crate::plan::{Mode, Plan};
use crate::pool::Pool;
use crate::store::{Cardinality, Edits, Tally};
use crate::updates::Updates;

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
    pool: Pool,
    cluster: Option<Cluster>,
    count: usize,
}

/// Its lock puts the commands of all callers in one order.
struct Sequencer {
    epoch: u64,
    /// How many dataflows there have been.
    dataflows: u64,
    /// For each that stands, how many reports it has still to make.
    installed: HashMap<DataflowId, Option<Arc<AtomicU64>>>,
}

impl Sequencer {
    fn is_caught_up(&self) -> bool {
        self.installed.values().flatten().all(|owed| owed.load(Acquire) == 0)
    }
}

impl Workers {
    /// Starts `threads` threads, or the workers of a cluster whose process 0 this is. Their store
    /// holds the insertions of `initial` at `epoch`. Each thread calls `rest` when it falls idle.
    pub fn start(
        threads: NonZeroUsize,
        cluster: Option<Cluster>,
        epoch: u64,
        initial: Edits,
        rest: fn(),
    ) -> io::Result<Self> {
        let allocators = match &cluster {
            Some(cluster) => cluster.start(epoch, &initial)?,
            None => {
                CommunicationConfig::Process(threads.get()).try_build().map_err(io::Error::other)?.0
            }
        };
        let count = allocators.len() * cluster.as_ref().map_or(1, Cluster::processes);
        let sequencer = Mutex::new(Sequencer { epoch, dataflows: 0, installed: HashMap::new() });
        Ok(Self { sequencer, pool: Pool::start(allocators, epoch, initial, rest)?, cluster, count })
    }

    /// The epoch of the latest commit.
    pub fn epoch(&self) -> u64 {
        self.sequencer().epoch
    }

    /// Makes the edits the next epoch, and returns it. Every later command sees them.
    pub fn commit(&self, edits: Edits) -> u64 {
        let mut sequencer = self.sequencer();
        sequencer.epoch += 1;
        sequencer.installed.values().flatten().for_each(|owed| owe(owed));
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
        let (meters, owed) = (Meters::new(plan.nodes.len()), Arc::new(AtomicU64::new(1)));
        let tracked = (plan.mode == Mode::Standing).then(|| Arc::clone(&owed));
        let listener = Arc::new(move |report| {
            listener(report);
            owed.fetch_sub(1, Release);
        });
        let installation = Installation {
            plan,
            functions,
            inputs,
            meters: meters.clone(),
            backlogs: Default::default(),
            listener,
        };
        let mut sequencer = self.sequencer();
        sequencer.dataflows += 1;
        let id = DataflowId(sequencer.dataflows);
        sequencer.installed.insert(id, tracked);
        self.broadcast(&sequencer, Command::Install(id, Arc::new(installation)));
        Dataflow { id, epoch: sequencer.epoch, meters }
    }

    /// Changes the input of a standing dataflow, which reports that by itself. It makes no epoch.
    pub fn feed(&self, dataflow: DataflowId, changes: Updates) {
        let sequencer = self.sequencer();
        if let Some(Some(owed)) = sequencer.installed.get(&dataflow) {
            owe(owed);
            self.broadcast(&sequencer, Command::Feed(dataflow, Arc::new(changes)));
        }
    }

    /// Stops a dataflow and frees its memory.
    pub fn uninstall(&self, dataflow: DataflowId) {
        let mut sequencer = self.sequencer();
        if sequencer.installed.remove(&dataflow).is_some() {
            self.broadcast(&sequencer, Command::Drop(dataflow));
        }
    }

    /// How many dataflows are installed.
    pub fn installed(&self) -> usize {
        self.sequencer().installed.len()
    }

    /// Estimates what each pattern matches.
    pub fn cardinalities(&self, patterns: &[QuadPattern]) -> Vec<Cardinality> {
        let replies = self.ask(&self.sequencer(), Question::Tally(patterns.into()));
        let mut totals = vec![Tally::default(); patterns.len()];
        self.gather(&replies, |reply| {
            if let Reply::Tally(tallies) = reply {
                totals.iter_mut().zip(tallies).for_each(|(total, tally)| total.add(tally));
            }
        });
        totals.into_iter().map(Tally::finish).collect()
    }

    /// The ids below a bound that the store and the standing dataflows hold, but for those in their
    /// plans. The rows that have cancelled out are freed on the way. Nothing may commit meanwhile.
    ///
    /// Rows on the move cannot be counted, so it is absent if some report is still owed after
    /// `patience`.
    pub fn census(&self, bound: u64, patience: Duration) -> Option<IdSet> {
        let start = Instant::now();
        let replies = loop {
            let sequencer = self.sequencer();
            if sequencer.is_caught_up() {
                break self.ask(&sequencer, Question::Census(bound));
            }
            drop(sequencer);
            (start.elapsed() < patience).then(|| std::thread::sleep(Duration::from_micros(200)))?;
        };
        let mut all = IdSet::below(bound);
        self.gather(&replies, |reply| {
            if let Reply::Census(ids) = reply {
                all.unite(&ids);
            }
        })?;
        Some(all)
    }

    /// Whether no standing dataflow owes a report.
    pub fn is_caught_up(&self) -> bool {
        self.sequencer().is_caught_up()
    }

    /// The memory that the store's indexes take in this process.
    pub fn store_bytes(&self) -> usize {
        self.pool.store_meters.readings().map(|reading| reading.bytes).sum()
    }

    /// Why no more reports will come, if that is so.
    pub fn failure(&self) -> Option<String> {
        self.pool.failure().map(str::to_owned).or_else(|| self.cluster.as_ref()?.failure())
    }

    fn ask(&self, sequencer: &Sequencer, question: Question) -> Receiver<Reply> {
        let (sender, replies) = channel();
        // The asker may have given up.
        self.broadcast(
            sequencer,
            Command::Ask(question, Arc::new(move |reply| drop(sender.send(reply)))),
        );
        replies
    }

    /// Absent if some worker will never reply.
    fn gather(&self, replies: &Receiver<Reply>, mut take: impl FnMut(Reply)) -> Option<()> {
        let mut missing = self.count;
        while missing > 0 {
            match replies.recv_timeout(Duration::from_millis(50)) {
                Ok(reply) => {
                    take(reply);
                    missing -= 1;
                }
                Err(RecvTimeoutError::Timeout) if self.failure().is_none() => {}
                Err(_) => return None,
            }
        }
        Some(())
    }

    fn sequencer(&self) -> MutexGuard<'_, Sequencer> {
        self.sequencer.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn broadcast(&self, _held: &Sequencer, command: Command) {
        self.cluster.iter().for_each(|cluster| cluster.forward(&command));
        self.pool.send(&command);
    }
}

fn owe(reports: &AtomicU64) {
    reports.fetch_add(1, Release);
}
