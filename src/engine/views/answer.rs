//! The maintained answer of one or more equal views, which the manager writes and any number of readers read.
//!
//! The state is inside a `watch` channel, which serves both as its lock and as the way to wait for
//! an epoch. The [parent module](super) describes the life of a view.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::{Duration, SystemTime};

use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_compiler::lower::ResultShape;
use sparflow_compiler::plan::CompiledPlan;
use sparflow_compiler::terms::Dictionary;
use sparflow_dataflows::{DataflowMetrics, Updates};
use tokio::sync::watch;

use super::history::{ViewHistory, ViewUpdate};
use super::partitions::{PartitionKey, ViewPartitions, split_by_key};
use crate::engine::latest_epoch::LatestEpoch;
use crate::engine::sleep::Naps;
use crate::engine::{MaterialisedRows, Query};
use crate::formats::ResultRows;

/// The materialised rows of a query, for all the views that have that query.
pub(super) struct SharedAnswer {
    /// The name and the query of the view that came first.
    pub name: String,
    pub query: Result<Query>,
    /// The manager's number for the dataflow that was started last.
    pub run_id: AtomicU64,
    latest_epoch: Arc<LatestEpoch>,
    state: watch::Sender<ViewState>,
}

#[derive(Clone)]
pub(crate) enum ViewPhase {
    /// The view is waiting for its first report.
    Starting,
    /// The view has an answer at its epoch.
    Live,
    /// The view has no answer at its epoch, but is still maintained, and may have one at a later
    /// epoch.
    Erroring(Error),
    /// The view passed a limit or failed, and its dataflow and rows were freed. It may be started
    /// again.
    Stopped(Error),
    /// The view was removed or replaced.
    Dropped,
}

struct ViewState {
    phase: ViewPhase,
    /// The latest epoch that the view has processed, or the one at which it stopped.
    epoch: u64,
    /// The epochs that its query has slept through, while it has one.
    naps: Naps,
    /// `None` until the view has had an answer since it was last started.
    shape: Option<ResultShape>,
    partitions: ViewPartitions,
    /// The current plan and its live metrics, while the view has a dataflow.
    dataflow: Option<(Arc<CompiledPlan>, DataflowMetrics)>,
    updated: SystemTime,
    latency: Duration,
}

/// A snapshot of a view's phase and statistics.
pub(crate) struct ViewStatus {
    pub phase: ViewPhase,
    pub epoch: u64,
    pub rows: i128,
    /// The memory of the view's rows, histories and operators.
    pub bytes: usize,
    /// How many combinations of parameter values have readers.
    pub values_in_use: usize,
    /// When the view last processed a report, and how long it had waited for that report.
    pub updated: SystemTime,
    pub latency: Duration,
}

impl ViewPhase {
    /// The error that a reader gets in this phase, if any.
    pub fn error(&self) -> Option<Error> {
        match self {
            Self::Starting | Self::Live => None,
            Self::Erroring(error) | Self::Stopped(error) => Some(error.clone()),
            Self::Dropped => {
                Some(Error::new(ErrorKind::Conflict, "the view was dropped or replaced"))
            }
        }
    }
}

fn being_rebuilt() -> Error {
    Error::new(ErrorKind::Timeout, "the view is being rebuilt")
}

/// The methods for the server and for readers.
impl SharedAnswer {
    pub fn new(name: String, query: Result<Query>, latest_epoch: Arc<LatestEpoch>) -> Self {
        let mut state = ViewState {
            phase: ViewPhase::Starting,
            epoch: 0,
            naps: Naps::default(),
            shape: None,
            partitions: ViewPartitions::default(),
            dataflow: None,
            updated: SystemTime::now(),
            latency: Duration::ZERO,
        };
        if query.as_ref().is_ok_and(|query| query.open_parameters().is_empty()) {
            // A view without parameters is computed whether or not anyone reads it.
            state.partitions.acquire(&PartitionKey::default());
        }
        Self { name, query, run_id: 0.into(), latest_epoch, state: watch::Sender::new(state) }
    }

    /// The latest epoch at which the state holds. If the view has slept through that, also its time.
    fn reached(&self, state: &ViewState) -> (u64, Option<SystemTime>) {
        // The latest epoch must be read first, since only up to that are the naps certain.
        let (latest, time) = self.latest_epoch.get();
        let epoch = latest.min(state.naps.first_awake(state.epoch + 1) - 1);
        if epoch > state.epoch { (epoch, Some(time)) } else { (state.epoch, None) }
    }

    pub fn parameters(&self) -> Vec<&str> {
        self.query.as_ref().map(Query::open_parameters).unwrap_or_default()
    }

    /// The current plan, and the live metrics of its dataflow.
    pub fn dataflow(&self) -> Result<(Arc<CompiledPlan>, DataflowMetrics)> {
        let state = self.state.borrow();
        state.dataflow.clone().ok_or_else(|| state.phase.error().unwrap_or_else(being_rebuilt))
    }

    /// Whether the view is starting, and has no dataflow yet.
    pub fn is_waiting_to_start(&self) -> bool {
        let state = self.state.borrow();
        matches!(state.phase, ViewPhase::Starting) && state.dataflow.is_none()
    }

    /// Has every reader look again, since one of them may belong to a view that has been dropped.
    pub fn notify_readers(&self) {
        self.state.send_modify(|state| state.partitions.notify_all());
    }

    pub fn status(&self) -> ViewStatus {
        let state = self.state.borrow();
        let operators = state.dataflow.as_ref().map_or(0, |(_, metrics)| metrics.bytes());
        let partitions = state.partitions.iter().map(|(_, partition)| partition);
        let bytes: usize = partitions
            .map(|partition| {
                partition.contents.bytes()
                    + partition.history.as_ref().map_or(0, ViewHistory::bytes)
            })
            .sum();
        let (epoch, slept_at) = self.reached(&state);
        ViewStatus {
            phase: state.phase.clone(),
            epoch,
            rows: state.partitions.row_count,
            bytes: bytes + operators,
            values_in_use: if self.parameters().is_empty() { 0 } else { state.partitions.in_use() },
            updated: slept_at.unwrap_or(state.updated),
            latency: slept_at.map_or(state.latency, |_| Duration::ZERO),
        }
    }

    pub fn acquire(&self, key: &PartitionKey) -> watch::Receiver<()> {
        self.modify_silently(|partitions| partitions.acquire(key))
    }

    pub fn release(&self, key: &PartitionKey) {
        self.modify_silently(|partitions| partitions.release(key));
    }

    /// Changes the partitions without waking those who wait for an epoch.
    fn modify_silently<R>(&self, change: impl FnOnce(&mut ViewPartitions) -> R) -> R {
        let mut result = None;
        self.state.send_if_modified(|state| {
            result = Some(change(&mut state.partitions));
            false
        });
        result.expect("the sender calls what it is given")
    }

    /// Calls `read`, under the lock, with a partition's rows and history, their shape, and the
    /// view's epoch. Fails if the view has no answer, or the partition is not complete.
    pub fn with_partition<R>(
        &self,
        key: &PartitionKey,
        read: impl FnOnce(&MaterialisedRows, &ViewHistory, &ResultShape, u64) -> R,
    ) -> Result<R> {
        let state = self.state.borrow();
        if let Some(error) = state.phase.error() {
            return Err(error);
        }
        let partition = state.partitions.get(key).ok_or_else(being_rebuilt)?;
        match (&partition.history, &state.shape) {
            (Some(history), Some(shape)) => {
                Ok(read(&partition.contents, history, shape, self.reached(&state).0))
            }
            _ => Err(being_rebuilt()),
        }
    }

    /// Waits until the view has reached an epoch that has been committed, or has been stopped, or
    /// `is_dropped` holds. With a key, it also waits for the report of the feed that inserted that.
    pub async fn wait_for_epoch(
        &self,
        key: Option<&PartitionKey>,
        epoch: u64,
        is_dropped: impl Fn() -> bool,
    ) {
        let has_reached = |state: &ViewState| match state.phase {
            _ if is_dropped() => true,
            ViewPhase::Starting => false,
            ViewPhase::Live | ViewPhase::Erroring(_) => {
                self.reached(state).0 >= epoch
                    && key.is_none_or(|key| state.partitions.is_reported(key))
            }
            ViewPhase::Stopped(_) | ViewPhase::Dropped => true,
        };
        // The sender is in `self`, so the channel cannot close.
        self.state.subscribe().wait_for(has_reached).await.ok();
    }
}

/// The methods that maintain the view, most of which only the manager calls.
impl SharedAnswer {
    /// Puts a stopped view back in the starting phase, if it stopped before `epoch` or `force` is
    /// set. Returns whether it did, in which case the caller must have the manager start the view.
    pub fn retry(&self, epoch: u64, force: bool) -> bool {
        self.state.send_if_modified(|state| {
            let wakes =
                matches!(state.phase, ViewPhase::Stopped(_)) && (force || state.epoch < epoch);
            if wakes {
                state.phase = ViewPhase::Starting;
            }
            wakes
        })
    }

    pub fn set_dataflow(&self, dataflow: (Arc<CompiledPlan>, DataflowMetrics)) {
        self.state.send_modify(|state| state.dataflow = Some(dataflow));
    }

    /// See [`ViewPartitions::next_feed`].
    pub fn next_feed(&self, number: u64, dictionary: &Dictionary) -> Option<Arc<Updates>> {
        self.modify_silently(|partitions| partitions.next_feed(number, dictionary))
    }

    /// See [`ViewHistory::trim`].
    pub fn trim_histories(&self, capacity: usize) -> usize {
        self.modify_silently(|partitions| partitions.trim(capacity))
    }

    /// The number of rows that the view would have after some changes.
    pub fn row_count_after(&self, changes: &Updates) -> i128 {
        self.state.borrow().partitions.row_count
            + changes.iter().map(|(_, diff)| i128::from(diff)).sum::<i128>()
    }

    /// The rows of all the partitions, each prefixed with its key, as the dataflow reports them.
    pub fn contents(&self, dictionary: &Dictionary) -> MaterialisedRows {
        let mut all = None;
        for (key, partition) in self.state.borrow().partitions.iter() {
            for (row, count) in partition.contents.total(0).iter() {
                let all = all.get_or_insert_with(|| Updates::new(key.len() + row.len()));
                all.add(key.iter().chain(row).copied(), count);
            }
        }
        let mut contents = MaterialisedRows::default();
        if let Some(all) = all {
            contents.add(&dictionary.root(all), dictionary);
        }
        contents
    }

    /// Applies the outcome of one report, which is changes to the rows or the reason why there is
    /// no answer, and wakes the readers that it concerns.
    pub fn advance(&self, progress: ViewProgress<'_>, changes: Result<Arc<Updates>>) {
        // The new rows are computed before the lock is taken, so that readers never wait for that.
        let prepared = changes.map(|changes| {
            split_by_key(&changes, self.parameters().len(), progress.dictionary)
                .into_iter()
                .map(|(key, changes)| self.prepare_change(key, &changes, &progress))
                .collect::<Vec<_>>()
        });
        let ViewProgress { epoch, latency, .. } = progress;
        self.state.send_modify(|state| {
            state.epoch = epoch;
            state.naps.clone_from(progress.naps);
            state.updated = SystemTime::now();
            state.latency = latency;
            state.partitions.feeds_reported = progress.feeds_reported;
            let prepared = match prepared {
                Ok(prepared) => prepared,
                Err(error) => {
                    state.phase = ViewPhase::Erroring(error);
                    state.partitions.notify_all();
                    return;
                }
            };
            state.phase = ViewPhase::Live;
            state.shape.get_or_insert_with(|| progress.shape.clone());
            for PartitionChange { key, contents, update_rows } in prepared {
                state.partitions.set_contents(&key, contents, |partition| {
                    if let (Some(history), Some(rows)) = (&mut partition.history, update_rows) {
                        let update = ViewUpdate::new(epoch, rows, latency);
                        history.push(update, progress.history_capacity);
                        partition.changed.send_replace(());
                    }
                });
            }
            state.partitions.start_histories(epoch);
        });
    }

    /// Applies changes to a copy of a partition's rows.
    fn prepare_change(
        &self,
        key: PartitionKey,
        changes: &Arc<Updates>,
        progress: &ViewProgress<'_>,
    ) -> PartitionChange {
        let (mut contents, has_history) = match self.state.borrow().partitions.get(&key) {
            Some(partition) => (partition.contents.clone(), partition.history.is_some()),
            None => (MaterialisedRows::default(), false),
        };
        let update_rows = has_history
            .then(|| {
                ResultRows::changes(
                    Arc::clone(changes),
                    progress.shape,
                    Arc::clone(progress.dictionary),
                )
            })
            .filter(|rows| !rows.updates.is_empty());
        contents.add(changes, progress.dictionary);
        PartitionChange { key, contents, update_rows }
    }

    /// Puts the view in the stopped or the dropped phase, frees its rows, and wakes its readers.
    /// `epoch` is the last one whose data the view saw.
    pub fn end(&self, phase: ViewPhase, epoch: u64) {
        self.state.send_modify(|state| {
            state.phase = phase;
            state.epoch = epoch;
            state.naps = Naps::default();
            state.shape = None;
            state.dataflow = None;
            state.partitions.reset();
            state.partitions.notify_all();
        });
    }
}

/// What [`SharedAnswer::advance`] needs to know about a report, beside its changes.
pub(super) struct ViewProgress<'a> {
    pub epoch: u64,
    pub naps: &'a Naps,
    pub feeds_reported: u64,
    pub latency: Duration,
    pub shape: &'a ResultShape,
    pub dictionary: &'a Arc<Dictionary>,
    pub history_capacity: usize,
}

/// The effect of one report on one partition, ready to be applied under the lock.
struct PartitionChange {
    key: PartitionKey,
    /// The partition's rows after the report.
    contents: MaterialisedRows,
    /// The changes as subscribers get them, if the partition has a history and they see any.
    update_rows: Option<ResultRows>,
}
