//! Plans: plain data that says which operators to build.
//!
//! The planner decides everything, and the workers only obey. A node yields either a collection or
//! an *index*: a collection that is sorted, and spread over the workers by its leading columns.
//! An index can stand wherever a collection can.

use serde::{Deserialize, Serialize};

use crate::id::{Id, QuadPattern};

/// A position in [`Plan::nodes`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct NodeId(pub usize);

/// A position in [`Plan::loops`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct LoopId(pub usize);

/// The name of one of the caller's [`Functions`](crate::Functions).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct FunctionId(pub usize);

/// A dataflow, ready to build.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Plan {
    /// How long it runs.
    pub mode: Mode,
    /// Each node comes after its inputs, and a loop's nodes come before those that leave it.
    pub nodes: Vec<Node>,
    /// The iterative scopes.
    pub loops: Vec<Loop>,
    /// The result.
    pub output: NodeId,
    /// Rows that stand for as long as the result is void.
    pub faults: Option<NodeId>,
}

/// Whether a dataflow follows changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Mode {
    /// It reads a snapshot, reports once and ends.
    Once,
    /// It reports every epoch until it is dropped.
    Standing,
}

/// One operator of a plan.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Node {
    /// What it does.
    pub operator: Operator,
    /// The number of cells in its rows.
    pub width: usize,
    /// The innermost loop that it is in. Inputs from outside are brought in as needed.
    pub scope: Option<LoopId>,
}

/// An iterative scope. Loops nest two deep at most.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Loop {
    /// The loop that this one is in.
    pub parent: Option<LoopId>,
    /// Each [`Operator::Variable`], with the nodes whose rows it gains one round later.
    pub feedback: Vec<(NodeId, Vec<NodeId>)>,
    /// The last round, counted from zero, if the loop is cut off.
    pub last_round: Option<u32>,
}

/// Where a cell of an output row comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Source {
    /// A column of the input. With two inputs, the second's columns follow the first's.
    Column(usize),
    /// The same id in every row.
    Constant(Id),
}

impl Source {
    #[inline]
    pub(crate) fn read(self, row: &[Id]) -> Id {
        match self {
            Self::Column(column) => row[column],
            Self::Constant(id) => id,
        }
    }

    #[inline]
    pub(crate) fn read_pair(self, left: &[Id], right: &[Id]) -> Id {
        match self {
            Self::Column(column) if column < left.len() => left[column],
            Self::Column(column) => right[column - left.len()],
            Self::Constant(id) => id,
        }
    }
}

/// The column orders in which the stored quads can be indexed.
///
/// Each is spread over the workers by the subject or the object, whichever comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Order {
    /// Graph, predicate, subject, object.
    Gpso,
    /// Graph, predicate, object, subject.
    Gpos,
    /// Graph, subject, predicate, object. It is built when a plan first asks for it.
    Gspo,
    /// Graph, object, predicate, subject. It is built when a plan first asks for it.
    Gops,
}

impl Order {
    /// The place in a [`Quad`](crate::Quad) of each of the index's columns.
    pub fn places(self) -> [usize; 4] {
        match self {
            Self::Gpso => [0, 2, 1, 3],
            Self::Gpos => [0, 2, 3, 1],
            Self::Gspo => [0, 1, 2, 3],
            Self::Gops => [0, 3, 2, 1],
        }
    }

    /// The column by which the index is spread.
    pub fn partition_column(self) -> usize {
        match self {
            Self::Gpso | Self::Gpos => 2,
            Self::Gspo | Self::Gops => 1,
        }
    }
}

/// What a node does.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Operator {
    /// Fixed rows.
    Constant(Vec<Vec<Id>>),
    /// The rows that the dataflow is [fed](crate::Workers::feed). A plan has one at most.
    Input,
    /// The stored quads that match a pattern.
    Scan {
        /// The quads to read.
        pattern: QuadPattern,
        /// Made from graph, subject, predicate and object.
        output: Vec<Source>,
    },
    /// An index that all dataflows share: the stored quads that start with a prefix, without it.
    Stored {
        /// Which of the store's indexes.
        order: Order,
        /// The ids of some columns before the order's partition column. Unless that is all of them,
        /// only a lookup that asks all workers, or a join with a replicated index, may read it.
        prefix: Vec<Id>,
    },
    /// Filters, extends and rearranges each row.
    Map {
        /// The rows.
        input: NodeId,
        /// Applied in order.
        steps: Vec<Step>,
        /// Made from the input's columns and the appended ones.
        output: Vec<Source>,
    },
    /// All the rows of all the inputs.
    Concat(Vec<NodeId>),
    /// The input with its counts negated.
    Negate(NodeId),
    /// The input as an index.
    Arrange {
        /// The rows.
        input: NodeId,
        /// How many leading columns decide a row's worker.
        partition: usize,
    },
    /// The input as an index that each worker has whole. Only a join may read it.
    Replicate(NodeId),
    /// Pairs the rows of two indexes that are spread alike, or of which the first is replicated, and that agree in their leading columns.
    Join {
        /// The first index.
        left: NodeId,
        /// The second index.
        right: NodeId,
        /// How many leading columns must agree.
        key: usize,
        /// Made from both rows.
        output: Vec<Source>,
    },
    /// Streams rows past an index that will not change. Only for [`Mode::Once`].
    Lookup {
        /// The rows.
        input: NodeId,
        /// An index outside every loop.
        index: NodeId,
        /// Made from an input row, and sought in the index's leading columns.
        key: Vec<Source>,
        /// How many leading columns decide an index row's worker. Without that, all are asked.
        partition: Option<usize>,
        /// What becomes of a row.
        kind: LookupKind,
        /// Made from the input row and, for [`LookupKind::Each`], the index row.
        output: Vec<Source>,
    },
    /// Streams rows past a [stored](Operator::Stored) index, as that is at each row's own time.
    /// Only outside loops.
    Probe {
        /// The rows.
        input: NodeId,
        /// The index.
        index: NodeId,
        /// Made from an input row, and sought in the index's leading columns.
        key: Vec<Source>,
        /// [`LookupKind::Each`], or [`LookupKind::Count`] of the key's first cell.
        kind: LookupKind,
        /// Whether a row meets the changes that its own commit made to the index.
        sees_own_commit: bool,
        /// As for a lookup.
        output: Vec<Source>,
    },
    /// Replaces each group of an index by other rows. It yields an index that is spread the same.
    Reduce {
        /// The index.
        input: NodeId,
        /// How many leading columns make a group. They are kept.
        key: usize,
        /// What follows the key.
        reduction: Reduction,
    },
    /// Replaces the last cells of the rows that agree in the others by one. Only outside loops.
    Accumulate {
        /// The rows.
        input: NodeId,
        /// It makes [`Accumulator`](crate::Accumulator)s.
        function: FunctionId,
    },
    /// Each row once, as soon as it appears. Only for an input that never retracts a row.
    FirstSeen {
        /// The rows.
        input: NodeId,
        /// How many leading columns decide a row's worker.
        partition: usize,
    },
    /// Replaces the last cell by slots, and moves its value into the counts.
    Spread {
        /// The rows.
        input: NodeId,
        /// A [`Spreader`](crate::Spreader).
        function: FunctionId,
    },
    /// The rows of the inputs, and of its [`Loop::feedback`] from the round before.
    Variable(Vec<NodeId>),
    /// The changes that the input made in the last round of a loop that was cut off.
    LastChange(NodeId),
    /// What a node inside a loop holds when the loop is over.
    Leave(NodeId),
}

impl Operator {
    /// The nodes that this one reads.
    pub fn inputs(&self) -> Vec<NodeId> {
        match self {
            Self::Constant(_) | Self::Input | Self::Scan { .. } | Self::Stored { .. } => vec![],
            Self::Concat(inputs) | Self::Variable(inputs) => inputs.clone(),
            Self::Join { left, right, .. } => vec![*left, *right],
            Self::Lookup { input, index, .. } | Self::Probe { input, index, .. } => {
                vec![*input, *index]
            }
            Self::Map { input, .. }
            | Self::Arrange { input, .. }
            | Self::Reduce { input, .. }
            | Self::Accumulate { input, .. }
            | Self::FirstSeen { input, .. }
            | Self::Spread { input, .. }
            | Self::Replicate(input)
            | Self::Negate(input)
            | Self::LastChange(input)
            | Self::Leave(input) => vec![*input],
        }
    }

    /// Replaces each node that this one reads.
    pub fn redirect(&mut self, target: impl Fn(NodeId) -> NodeId) {
        let inputs = match self {
            Self::Constant(_) | Self::Input | Self::Scan { .. } | Self::Stored { .. } => vec![],
            Self::Concat(inputs) | Self::Variable(inputs) => inputs.iter_mut().collect(),
            Self::Join { left, right, .. } => vec![left, right],
            Self::Lookup { input, index, .. } | Self::Probe { input, index, .. } => {
                vec![input, index]
            }
            Self::Map { input, .. }
            | Self::Arrange { input, .. }
            | Self::Reduce { input, .. }
            | Self::Accumulate { input, .. }
            | Self::FirstSeen { input, .. }
            | Self::Spread { input, .. }
            | Self::Replicate(input)
            | Self::Negate(input)
            | Self::LastChange(input)
            | Self::Leave(input) => vec![input],
        };
        inputs.into_iter().for_each(|input| *input = target(*input));
    }
}

/// One thing that [`Operator::Map`] does to a row.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Step {
    /// Keeps the row if the two are the same id.
    Same(Source, Source),
    /// Keeps the row if the two are different ids.
    Different(Source, Source),
    /// Keeps the row if the cell [is in](Id::is_in) one of the classes.
    InClasses(Source, u64),
    /// Keeps the row if it passes a [`Test`](crate::Test).
    Test(FunctionId, Vec<Source>),
    /// Appends the result of a [`Scalar`](crate::Scalar).
    Append(FunctionId, Vec<Source>),
    /// Keeps the row if the first of the least of the cells is at this position among them.
    IsLeast(usize, Vec<Source>),
    /// Appends the given number of low bits of a hash of the cells.
    Bucket(u32, Vec<Source>),
}

/// What [`Operator::Lookup`] does with a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum LookupKind {
    /// Pairs it with each match.
    Each,
    /// Keeps it if there is a match.
    Any,
    /// Pairs it with one cell, about the number of its matches, unless it surely has none.
    Count,
    /// Keeps it if there is no match.
    None,
}

/// What [`Operator::Reduce`] makes of a group.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Reduction {
    /// One copy of a key that is the whole row.
    Distinct,
    /// The rows that a [`Reducer`](crate::Reducer) gives.
    Function(FunctionId),
}
