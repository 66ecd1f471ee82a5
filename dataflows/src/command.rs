//! What workers are told, and what they tell.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::census::IdSet;
use crate::functions::Functions;
use crate::id::QuadPattern;
use crate::meter::Meters;
use crate::operators::pace::LongBacklogs;
use crate::plan::Plan;
use crate::store::{Edits, Tally};
use crate::updates::Updates;

/// Every worker gets the same commands in the same order, as timely requires.
#[derive(Clone)]
pub(crate) enum Command {
    Commit(Arc<Edits>),
    Install(DataflowId, Arc<Installation>),
    Feed(DataflowId, Arc<Updates>),
    Drop(DataflowId),
    Ask(Question, Asker),
}

/// It takes the reply of each worker.
pub(crate) type Asker = Arc<dyn Fn(Reply) + Send + Sync>;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Question {
    Tally(Arc<[QuadPattern]>),
    /// For the ids below a bound.
    Census(u64),
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Reply {
    Tally(Vec<Tally>),
    Census(IdSet),
}

/// The name of an installed dataflow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct DataflowId(pub(crate) u64);

/// All that a worker needs to build a dataflow.
pub(crate) struct Installation {
    pub plan: Arc<Plan>,
    pub functions: Arc<dyn Functions>,
    pub inputs: Inputs,
    pub meters: Meters,
    pub backlogs: LongBacklogs,
    pub listener: Arc<Listener>,
}

/// What a dataflow reads beside the committed quads.
#[derive(Default)]
pub struct Inputs {
    /// One that runs [once](crate::plan::Mode::Once) sees the store as it would be after these.
    pub uncommitted: Edits,
    /// The first rows of its [`Operator::Input`](crate::plan::Operator::Input).
    pub fed: Updates,
}

/// Receives reports on a worker thread, so it must not block.
pub(crate) type Listener = dyn Fn(Report) + Send + Sync;

/// The changes that one epoch or one feed made to a dataflow's outputs. They are not consolidated.
#[derive(Debug)]
pub struct Report {
    /// A dataflow's first report, of the epoch at which it was installed, holds all its rows.
    pub epoch: u64,
    /// How many of its [feeds](crate::Workers::feed) it has taken in.
    pub feeds: u64,
    /// Changes to [`Plan::output`].
    pub rows: Vec<Updates>,
    /// Changes to [`Plan::faults`].
    pub faults: Vec<Updates>,
}
