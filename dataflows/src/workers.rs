//! The handle on all the workers, in this process and in any others.
//!
//! [`Workers`] puts the commands of all callers in one order, and sends each to the local
//! [`WorkerPool`] and to the other processes of a [`Cluster`].

use std::collections::BTreeMap;
use std::io;
use std::num::NonZeroUsize;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use hashbrown::{HashMap, HashSet};
use timely::CommunicationConfig;

use crate::cluster::Cluster;
use crate::command::{
    DataflowId, DataflowInputs, Installation, Report, WorkerCommand, WorkerReply, WorkerRequest,
};
use crate::functions::FunctionProvider;
use crate::gc::IdSet;
use crate::id::{Id, QuadPattern};
use crate::metrics::DataflowMetrics;
use crate::plan::{IndexOrder, Mode, Plan};
use crate::pool::WorkerPool;
use crate::quads::{Cardinality, Edits, PartialCardinality, PendingSnapshot};
use crate::time::ClockTime;
use crate::updates::Updates;

/// An installed dataflow.
pub struct Dataflow {
    /// The dataflow's name, for [`Workers::feed`] and [`Workers::uninstall`].
    pub id: DataflowId,
    /// The epoch of its first report.
    pub epoch: u64,
    /// The live metrics of its operators.
    pub metrics: DataflowMetrics,
}

/// Worker threads that hold a set of quads and run dataflows over it. Dropping it stops them.
pub struct Workers {
    sequencer: Mutex<CommandSequencer>,
    pool: WorkerPool,
    cluster: Option<Cluster>,
    count: usize,
    /// The time that the operators of all dataflows have taken.
    nanoseconds: Arc<AtomicU64>,
}

/// The state that commands change. A command is sent while the lock on this is held, which puts the
/// commands of all callers in one order.
#[derive(Default)]
struct CommandSequencer {
    epoch: u64,
    /// How many dataflows there have been.
    dataflows: u64,
    installed: HashSet<DataflowId>,
    /// The standing dataflows, each with a count of the reports that it has still to make.
    awake: BTreeMap<DataflowId, Arc<AtomicU64>>,
    asleep: HashMap<DataflowId, Arc<AtomicU64>>,
}

impl CommandSequencer {
    fn pending_reports(&self) -> u64 {
        self.awake.values().map(|pending_reports| pending_reports.load(Acquire)).sum()
    }

    /// Counts a standing dataflow as awake, and as owing one more report. Returns whether there is one.
    fn expect_report_of(&mut self, dataflow: DataflowId) -> bool {
        self.awake.extend(self.asleep.remove_entry(&dataflow));
        self.awake
            .get(&dataflow)
            .inspect(|pending_reports| expect_report(pending_reports))
            .is_some()
    }
}

impl Workers {
    /// Starts `threads` worker threads, or the workers of a cluster whose process 0 this is. They
    /// begin at `epoch`, with the insertions of `initial` as their quads. Each thread calls
    /// `on_idle` when it has had nothing to do for a while.
    pub fn start(
        threads: NonZeroUsize,
        cluster: Option<Cluster>,
        epoch: u64,
        initial: Edits,
        on_idle: fn(),
    ) -> io::Result<Self> {
        let allocators = match &cluster {
            Some(cluster) => cluster.start(epoch, &initial)?,
            None => {
                CommunicationConfig::Process(threads.get()).try_build().map_err(io::Error::other)?.0
            }
        };
        let count = allocators.len() * cluster.as_ref().map_or(1, Cluster::processes);
        let sequencer = Mutex::new(CommandSequencer { epoch, ..Default::default() });
        Ok(Self {
            sequencer,
            pool: WorkerPool::start(allocators, epoch, initial, on_idle)?,
            cluster,
            count,
            nanoseconds: Arc::default(),
        })
    }

    /// The epoch of the latest commit.
    pub fn epoch(&self) -> u64 {
        self.sequencer().epoch
    }

    /// Commits the edits as the next epoch, and returns that epoch. Every later command sees them. The
    /// clock moves to `time`, unless it is past that.
    pub fn commit(&self, edits: Edits, time: ClockTime) -> u64 {
        let mut sequencer = self.sequencer();
        sequencer.epoch += 1;
        sequencer.awake.values().for_each(|pending_reports| expect_report(pending_reports));
        self.broadcast(&sequencer, WorkerCommand::Commit(Arc::new(edits), time));
        sequencer.epoch
    }

    /// Keeps the workers awake for a few milliseconds, since a commit is likely to follow.
    pub fn announce_commit(&self) {
        if self.cluster.is_none() {
            self.broadcast(&self.sequencer(), WorkerCommand::Announce);
        }
    }

    /// Starts a dataflow at the latest epoch.
    pub fn install(
        &self,
        plan: Arc<Plan>,
        functions: Arc<dyn FunctionProvider>,
        inputs: DataflowInputs,
        listener: impl Fn(Report) + Send + Sync + 'static,
    ) -> Dataflow {
        let metrics =
            DataflowMetrics::new(plan.nodes.len()).with_shared_time(Arc::clone(&self.nanoseconds));
        let pending_reports = Arc::new(AtomicU64::new(1));
        let tracked = (plan.mode == Mode::Standing).then(|| Arc::clone(&pending_reports));
        let listener = Arc::new(move |report| {
            listener(report);
            pending_reports.fetch_sub(1, Release);
        });
        let installation = Installation {
            plan,
            functions,
            inputs,
            metrics: metrics.clone(),
            backlogs: Default::default(),
            tables: Default::default(),
            listener,
        };
        let mut sequencer = self.sequencer();
        sequencer.dataflows += 1;
        let id = DataflowId(sequencer.dataflows);
        sequencer.installed.insert(id);
        sequencer.awake.extend(tracked.map(|pending_reports| (id, pending_reports)));
        self.broadcast(&sequencer, WorkerCommand::Install(id, Arc::new(installation)));
        Dataflow { id, epoch: sequencer.epoch, metrics }
    }

    /// Changes the [input](crate::plan::Operator::Input) of a standing dataflow, which makes a
    /// separate report of the effect. The epoch stays the same. A dataflow that sleeps is woken.
    pub fn feed(&self, dataflow: DataflowId, changes: Updates) {
        let mut sequencer = self.sequencer();
        if sequencer.expect_report_of(dataflow) {
            self.broadcast(&sequencer, WorkerCommand::Feed(dataflow, Arc::new(changes)));
        }
    }

    /// Whether a dataflow is awake, and has reported all commits and feeds so far.
    pub fn can_sleep(&self, dataflow: DataflowId) -> bool {
        self.sequencer().awake.get(&dataflow).is_some_and(|pending| pending.load(Acquire) == 0)
    }

    /// Puts dataflows to sleep, so that commits cost them nothing and they report none. Each must be one
    /// that [can](Self::can_sleep). Returns the *wake patterns* of each, or `None` if a worker has failed.
    ///
    /// After a commit that changes a committed or exported quad which one of its patterns matches, or that
    /// brings the clock to its [due time](DataflowMetrics::due_time), the caller must [wake](Self::wake) or uninstall the dataflow, before the next commit.
    pub fn sleep(&self, dataflows: &[DataflowId]) -> Option<Vec<Vec<QuadPattern>>> {
        let mut sequencer = self.sequencer();
        for dataflow in dataflows {
            let entry = sequencer.awake.remove_entry(dataflow);
            sequencer.asleep.extend(entry);
        }
        let replies = self.send_request(&sequencer, WorkerRequest::Sleep(dataflows.into()));
        drop(sequencer);
        let mut patterns = vec![Vec::new(); dataflows.len()];
        self.collect_replies(&replies, |reply| {
            if let WorkerReply::WakePatterns(parts) = reply {
                patterns.iter_mut().zip(parts).for_each(|(all, part)| all.extend(part));
            }
        })?;
        Some(patterns)
    }

    /// Wakes dataflows that have slept through the latest commit. They process it, and report its epoch.
    /// If there is an export, it must have reported that epoch.
    pub fn wake(&self, mut dataflows: Vec<DataflowId>) {
        let mut sequencer = self.sequencer();
        dataflows
            .retain(|&id| sequencer.asleep.contains_key(&id) && sequencer.expect_report_of(id));
        if !dataflows.is_empty() {
            self.broadcast(&sequencer, WorkerCommand::Wake(dataflows.into()));
        }
    }

    /// Stops a dataflow and frees its memory.
    pub fn uninstall(&self, dataflow: DataflowId) {
        let mut sequencer = self.sequencer();
        sequencer.awake.remove(&dataflow);
        sequencer.asleep.remove(&dataflow);
        if sequencer.installed.remove(&dataflow) {
            self.broadcast(&sequencer, WorkerCommand::Drop(dataflow));
        }
    }

    /// How many dataflows are installed.
    pub fn installed(&self) -> usize {
        self.sequencer().installed.len()
    }

    /// How many of those are not asleep.
    pub fn running(&self) -> usize {
        let sequencer = self.sequencer();
        sequencer.installed.len() - sequencer.asleep.len()
    }

    /// Asks for the quads of the latest epoch, without waiting for them. If there is an export, it must
    /// have reported that epoch. Returns `None` in a cluster, where no one process has all the quads.
    pub fn snapshot(&self) -> Option<Arc<PendingSnapshot>> {
        let snapshot =
            self.cluster.is_none().then(|| Arc::new(PendingSnapshot::new(self.count)))?;
        self.broadcast(&self.sequencer(), WorkerCommand::Snapshot(Arc::clone(&snapshot)));
        Some(snapshot)
    }

    /// Has an index built for later snapshots, among the committed or the exported indexes, whichever hold
    /// `graph`.
    pub fn build_index(&self, graph: Id, order: IndexOrder) {
        self.broadcast(&self.sequencer(), WorkerCommand::BuildIndex(graph, order));
    }

    /// Estimates what each pattern matches.
    pub fn cardinalities(&self, patterns: &[QuadPattern]) -> Vec<Cardinality> {
        let replies =
            self.send_request(&self.sequencer(), WorkerRequest::Cardinalities(patterns.into()));
        let mut totals = vec![PartialCardinality::default(); patterns.len()];
        self.collect_replies(&replies, |reply| {
            if let WorkerReply::Cardinalities(parts) = reply {
                totals.iter_mut().zip(parts).for_each(|(total, part)| total.add(part));
            }
        });
        totals.into_iter().map(PartialCardinality::finish).collect()
    }

    /// The mark phase of garbage collection: finds the ids below `bound` that the quad indexes and
    /// the standing dataflows hold. Ids that occur only in plans are not included. Rows that have
    /// cancelled out are freed on the way. The caller must not commit meanwhile.
    ///
    /// Rows in flight between operators cannot be marked. So it returns `None` if a report is pending, and
    /// also if a worker has failed.
    pub fn mark_live_ids(&self, bound: u64) -> Option<IdSet> {
        let sequencer = Some(self.sequencer()).filter(|it| it.pending_reports() == 0)?;
        let replies = self.send_request(&sequencer, WorkerRequest::LiveIds(bound));
        drop(sequencer);
        let mut all = IdSet::below(bound);
        self.collect_replies(&replies, |reply| {
            if let WorkerReply::LiveIds(ids) = reply {
                all.union_with(&ids);
            }
        })?;
        Some(all)
    }

    /// How many reports of commits and feeds the standing dataflows have still to make.
    pub fn pending_reports(&self) -> u64 {
        self.sequencer().pending_reports()
    }

    /// The memory that the quad indexes take in this process.
    pub fn quad_index_bytes(&self) -> usize {
        self.pool.quad_metrics.bytes()
    }

    /// Why another process of the cluster has no room for more quads, if that is so.
    pub fn lack_of_room(&self) -> Option<String> {
        self.cluster.as_ref()?.lack_of_room()
    }

    /// Why no more reports will come, if that is so.
    pub fn failure(&self) -> Option<String> {
        self.pool.failure().map(str::to_owned).or_else(|| self.cluster.as_ref()?.failure())
    }

    fn send_request(
        &self,
        sequencer: &CommandSequencer,
        request: WorkerRequest,
    ) -> Receiver<WorkerReply> {
        let (sender, replies) = channel();
        // The receiver is gone if the caller has stopped waiting.
        self.broadcast(
            sequencer,
            WorkerCommand::Request(request, Arc::new(move |reply| drop(sender.send(reply)))),
        );
        replies
    }

    /// Passes each worker's reply to `take`. Returns `None` if some worker will never reply.
    fn collect_replies(
        &self,
        replies: &Receiver<WorkerReply>,
        mut take: impl FnMut(WorkerReply),
    ) -> Option<()> {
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

    fn sequencer(&self) -> MutexGuard<'_, CommandSequencer> {
        self.sequencer.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn broadcast(&self, _held: &CommandSequencer, command: WorkerCommand) {
        self.cluster.iter().for_each(|cluster| cluster.forward(&command));
        self.pool.send(&command);
    }
}

fn expect_report(reports: &AtomicU64) {
    reports.fetch_add(1, Release);
}
