//! The commands that [`Workers`](crate::Workers) sends to each worker thread, and the replies and
//! reports that come back.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::functions::FunctionProvider;
use crate::gc::IdSet;
use crate::id::{Id, QuadPattern};
use crate::metrics::DataflowMetrics;
use crate::operators::backpressure::LongBacklogs;
use crate::operators::search::SharedTables;
use crate::plan::{IndexOrder, Plan};
use crate::quads::{Edits, PartialCardinality, PendingSnapshot};
use crate::time::ClockTime;
use crate::updates::Updates;

/// An instruction to a worker. Every worker gets the same commands in the same order, because
/// timely requires all workers to build the same dataflows in the same order.
#[derive(Clone)]
pub(crate) enum WorkerCommand {
    Commit(Arc<Edits>, ClockTime),
    /// Says that a commit is likely to come soon. This is never sent to the other processes of a cluster.
    Announce,
    Install(DataflowId, Arc<Installation>),
    Feed(DataflowId, Arc<Updates>),
    /// Has sleeping dataflows catch up with the latest epoch, and report it.
    Wake(Arc<[DataflowId]>),
    Drop(DataflowId),
    /// Has the worker add its share to a snapshot. This and the next are never sent in a cluster.
    Snapshot(Arc<PendingSnapshot>),
    /// Builds one of the indexes that hold a graph.
    BuildIndex(Id, IndexOrder),
    Request(WorkerRequest, ReplyHandler),
}

/// Is called once with each worker's reply to a request.
pub(crate) type ReplyHandler = Arc<dyn Fn(WorkerReply) + Send + Sync>;

/// A question that each worker answers from its own share of the data.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum WorkerRequest {
    Cardinalities(Arc<[QuadPattern]>),
    /// Asks for the ids below this bound that the worker still holds.
    LiveIds(u64),
    /// Puts dataflows to sleep, and asks for the wake patterns of each.
    Sleep(Arc<[DataflowId]>),
}

#[derive(Serialize, Deserialize)]
pub(crate) enum WorkerReply {
    Cardinalities(Vec<PartialCardinality>),
    LiveIds(IdSet),
    WakePatterns(Vec<Vec<QuadPattern>>),
}

/// The name of an installed dataflow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct DataflowId(pub(crate) u64);

/// All that a worker needs to build a dataflow.
pub(crate) struct Installation {
    pub plan: Arc<Plan>,
    pub functions: Arc<dyn FunctionProvider>,
    pub inputs: DataflowInputs,
    pub metrics: DataflowMetrics,
    pub backlogs: LongBacklogs,
    pub tables: SharedTables,
    pub listener: Arc<ReportListener>,
}

/// What a dataflow reads beside the committed quads.
#[derive(Default)]
pub struct DataflowInputs {
    /// A [one-shot](crate::plan::Mode::OneShot) dataflow sees the quads as they would be after
    /// these edits.
    pub uncommitted: Edits,
    /// The first rows of the plan's [`Operator::Input`](crate::plan::Operator::Input).
    pub initial_rows: Updates,
}

/// Receives reports on a worker thread, so it must not block.
pub(crate) type ReportListener = dyn Fn(Report) + Send + Sync;

/// The changes that one epoch or one feed made to a dataflow's outputs. They are not consolidated.
#[derive(Debug)]
pub struct Report {
    /// A dataflow's first report, of the epoch at which it was installed, holds all its rows.
    pub epoch: u64,
    /// How many [feeds](crate::Workers::feed) the dataflow has processed so far.
    pub feeds: u64,
    /// Changes to [`Plan::output`].
    pub rows: Vec<Updates>,
    /// Changes to [`Plan::errors`].
    pub errors: Vec<Updates>,
}
