//! Plans: plain data that says which operators to build.
//!
//! The planner decides everything, and the workers only obey. A node yields either a collection or
//! an *arrangement*: a collection that is sorted, and partitioned among the workers by its leading
//! columns. An arrangement can be read wherever a collection can. An operator that searches an
//! arrangement by key calls it its `index`.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::id::{Id, QuadPattern};

/// A position in [`Plan::nodes`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct NodeId(pub usize);

/// A position in [`Plan::loops`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct LoopId(pub usize);

/// Names one of the caller's functions, which a [`FunctionProvider`](crate::FunctionProvider) resolves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct FunctionId(pub usize);

/// A dataflow, ready to build.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Plan {
    /// How long it runs.
    pub mode: Mode,
    /// Each node comes after its inputs, and a loop's nodes come before those that leave it.
    pub nodes: Vec<PlanNode>,
    /// The iterative scopes.
    pub loops: Vec<Loop>,
    /// The result.
    pub output: NodeId,
    /// The error collection. While it is not empty, the output is invalid.
    pub errors: Option<NodeId>,
    /// For a one-shot plan whose output never retracts a row: which of its rows to report, counted in
    /// the order of their arrival. The report is made as soon as those are there and the errors are known.
    pub slice: Option<Range<u64>>,
}

impl Plan {
    /// The nodes whose rows a node depends on: its inputs, and for a loop variable its feedback.
    pub fn dependencies(&self, id: NodeId) -> Vec<NodeId> {
        let node = &self.nodes[id.0];
        let mut inputs = node.operator.inputs();
        if let (Operator::Variable(_), Some(LoopId(scope))) = (&node.operator, node.scope) {
            let edges = self.loops[scope].feedback.iter().filter(|(variable, _)| *variable == id);
            inputs.extend(edges.flat_map(|(_, values)| values));
        }
        inputs
    }

    /// The nodes that are directly in a loop, or with `None` in no loop. Inputs come first.
    pub fn members(&self, scope: Option<LoopId>) -> Vec<NodeId> {
        (0..self.nodes.len()).filter(|&at| self.nodes[at].scope == scope).map(NodeId).collect()
    }

    /// The inputs of the plan's [`Operator::Export`], if it has one.
    pub fn exports(&self) -> Option<&[NodeId]> {
        match &self.nodes[self.output.0].operator {
            Operator::Export(inputs) => Some(inputs),
            _ => None,
        }
    }
}

/// Whether a dataflow follows changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Mode {
    /// The dataflow reads a snapshot, reports once and ends.
    OneShot,
    /// The dataflow reports every epoch until it is dropped.
    Standing,
}

/// One operator of a plan.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct PlanNode {
    /// What the node computes.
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
    /// How its rounds are run. The result is the same with each.
    pub strategy: LoopStrategy,
}

/// A way to compute a loop. Those other than [`Self::Rounds`] need all the workers in one process, and a
/// loop with one variable, no last round and no inner loop, which only the variable's distinct rows leave.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum LoopStrategy {
    /// An iterative scope, with an operator for each node.
    Rounds,
    /// One operator follows each seed to its end. This is for a one-shot loop that is linear: it has only
    /// partitioned lookups, maps that call no function, unions and [`Operator::FirstSeen`].
    Search {
        /// The node with the variable's distinct rows.
        set: NodeId,
        /// The columns that each derived row keeps from the row that it was derived from.
        pivot: Vec<usize>,
    },
    /// One operator maintains a transitive closure, from a copy of the edges on each worker. This is for a
    /// standing loop, in no other, whose rows are a node and a source, and which joins on the node.
    Closure {
        /// The node with the variable's distinct rows.
        set: NodeId,
        /// The arrangement outside the loop, whose rows begin with the node that an edge comes from.
        edges: NodeId,
        /// Made from such a row: the one or two cells of the node that the edge leads to.
        target: Vec<Operand>,
    },
}

/// Where a cell of an output row comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Operand {
    /// A column of the input. With two inputs, the second's columns follow the first's.
    Column(usize),
    /// The same id in every row.
    Constant(Id),
}

impl Operand {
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
/// Each index is partitioned among the workers by the subject or the object, whichever comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum IndexOrder {
    /// Graph, predicate, subject, object.
    Gpso,
    /// Graph, predicate, object, subject.
    Gpos,
    /// Graph, subject, predicate, object. It is built when a plan first asks for it.
    Gspo,
    /// Graph, object, predicate, subject. It is built when a plan first asks for it.
    Gops,
}

impl IndexOrder {
    /// For each of the index's columns, its position in a [`Quad`](crate::Quad).
    pub fn quad_positions(self) -> [usize; 4] {
        match self {
            Self::Gpso => [0, 2, 1, 3],
            Self::Gpos => [0, 2, 3, 1],
            Self::Gspo => [0, 1, 2, 3],
            Self::Gops => [0, 3, 2, 1],
        }
    }

    /// The pattern of the quads whose rows in this index start with `prefix`.
    pub fn pattern(self, prefix: impl IntoIterator<Item = Id>) -> QuadPattern {
        let mut pattern = [None; 4];
        self.quad_positions().into_iter().zip(prefix).for_each(|(at, id)| pattern[at] = Some(id));
        pattern
    }

    /// The column by which the index is partitioned among the workers.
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
        output: Vec<Operand>,
    },
    /// An arrangement that all dataflows share: the stored quads that start with a prefix, with
    /// that prefix removed.
    Stored {
        /// Which of the quad indexes to read.
        order: IndexOrder,
        /// The ids of some columns before the order's partition column. If it stops short of that
        /// column, the rows are not partitioned by their first cell. Then only a lookup without a
        /// partition, or a join with a replicated arrangement, may read them.
        prefix: Vec<Id>,
    },
    /// Filters, extends and rearranges each row.
    Map {
        /// The rows.
        input: NodeId,
        /// Applied in order.
        steps: Vec<MapStep>,
        /// Made from the input's columns and the appended ones.
        output: Vec<Operand>,
    },
    /// Keeps each row for as long as it passes a test that depends on the clock. Only for [`Mode::Standing`].
    TemporalFilter {
        /// The rows.
        input: NodeId,
        /// A [`TemporalPredicate`](crate::TemporalPredicate).
        function: FunctionId,
        /// The cells that it is given.
        arguments: Vec<Operand>,
    },
    /// All the rows of all the inputs.
    Concat(Vec<NodeId>),
    /// The input with its counts negated.
    Negate(NodeId),
    /// The input as an arrangement.
    Arrange {
        /// The rows.
        input: NodeId,
        /// How many leading columns decide a row's worker.
        partition: usize,
    },
    /// The input as an arrangement of which each worker has a full copy. Only a join may read it.
    Replicate(NodeId),
    /// Pairs the rows of two arrangements that agree in their leading columns. Either both are
    /// partitioned by the same key, or the first is replicated.
    Join {
        /// The first arrangement.
        left: NodeId,
        /// The second arrangement.
        right: NodeId,
        /// How many leading columns must agree.
        key: usize,
        /// Made from both rows.
        output: Vec<Operand>,
    },
    /// Joins a stream of rows with an arrangement that will not change. Only for [`Mode::OneShot`].
    Lookup {
        /// The rows.
        input: NodeId,
        /// An arrangement outside every loop.
        index: NodeId,
        /// Made from an input row, and sought in the index's leading columns.
        key: Vec<Operand>,
        /// How many leading columns decide an index row's worker. If this is absent, each input row
        /// is sent to every worker.
        partition: Option<usize>,
        /// The kind of join.
        kind: JoinKind,
        /// Made from the input row and, for [`JoinKind::Inner`], the index row.
        output: Vec<Operand>,
    },
    /// Joins each row with a table that is a part of the plan. Every worker has the whole table, so the rows need no
    /// arrangement.
    TableJoin {
        /// The rows.
        input: NodeId,
        /// The table's rows, which begin with the key.
        table: Vec<Vec<Id>>,
        /// Made from an input row.
        key: Vec<Operand>,
        /// [`JoinKind::Inner`] or [`JoinKind::Anti`].
        kind: JoinKind,
        /// Made from the input row and, for [`JoinKind::Inner`], the table's row.
        output: Vec<Operand>,
    },
    /// One step of a delta query: joins each update with a [stored](Operator::Stored) arrangement
    /// as it is at the update's own time. Only outside loops.
    HalfJoin {
        /// The rows.
        input: NodeId,
        /// The stored arrangement.
        index: NodeId,
        /// Made from an input row, and sought in the index's leading columns.
        key: Vec<Operand>,
        /// [`JoinKind::Inner`], or [`JoinKind::Count`] of the key's first cell.
        kind: JoinKind,
        /// Whether an update also joins with the changes that its own commit made to the index.
        /// Otherwise it sees the index as it was before that commit.
        sees_own_commit: bool,
        /// Made from the input row, followed by the index row or the count.
        output: Vec<Operand>,
    },
    /// Replaces each group of an arrangement by other rows. The result is an arrangement with the
    /// same partitioning.
    Reduce {
        /// The arrangement.
        input: NodeId,
        /// How many leading columns make a group. They are kept.
        key: usize,
        /// What follows the key.
        reduction: Reduction,
    },
    /// Groups rows by all their cells but the last, and aggregates the last cells of each group
    /// into one. Only outside loops.
    Accumulate {
        /// The rows.
        input: NodeId,
        /// The function that makes each group's [`Accumulator`](crate::Accumulator).
        function: FunctionId,
    },
    /// Some of the rows that maps make of an index. Among them are always the first `wanted`, in the order of one
    /// column, and all that tie with those. Only outside loops, in a standing plan whose workers are all in one process.
    Shortlist {
        /// A [stored](Operator::Stored) arrangement.
        index: NodeId,
        /// The steps and the output of each map, as in [`Operator::Map`].
        maps: Vec<(Vec<MapStep>, Vec<Operand>)>,
        /// The column of the mapped rows that they are ordered by.
        column: usize,
        /// A [`CellOrder`](crate::CellOrder).
        order: FunctionId,
        /// At least 1.
        wanted: usize,
    },
    /// Each row once, as soon as it appears. Only for an input that never retracts a row.
    FirstSeen {
        /// The rows.
        input: NodeId,
        /// How many leading columns decide a row's worker.
        partition: usize,
    },
    /// Replaces each row by one row for each slot of the value in its last cell, and multiplies the
    /// diff by that slot's weight. Consolidation then computes sums.
    Explode {
        /// The rows.
        input: NodeId,
        /// An [`Exploder`](crate::Exploder).
        function: FunctionId,
    },
    /// A loop variable: the rows of the inputs, and those that its [`Loop::feedback`] had in the
    /// round before.
    Variable(Vec<NodeId>),
    /// The changes that the input made in the last round of a loop that was cut off.
    LastChange(NodeId),
    /// What a node inside a loop holds when the loop is over.
    Leave(NodeId),
    /// Keeps the rows of the inputs, which are distinct quads of [exported
    /// graphs](Id::exported_graph), in indexes that other dataflows read like the committed quads.
    /// It yields the changes to the quads. In the first report, though, a row with the graph in all four
    /// cells stands for each quad.
    ///
    /// A standing plan may have one, as its output. Installing it discards the quads of any earlier
    /// export. A reader may be installed only once the exporter has reported the latest epoch.
    Export(Vec<NodeId>),
}

/// References to an operator's inputs. They are mutable if the reference to the operator is.
macro_rules! input_references {
    ($operator:expr) => {
        match $operator {
            Self::Constant(_) | Self::Input | Self::Scan { .. } | Self::Stored { .. } => vec![],
            Self::Concat(inputs) | Self::Variable(inputs) | Self::Export(inputs) => {
                Vec::from_iter(inputs)
            }
            Self::Join { left, right, .. } => vec![left, right],
            Self::Lookup { input, index, .. } | Self::HalfJoin { input, index, .. } => {
                vec![input, index]
            }
            Self::Map { input, .. }
            | Self::TableJoin { input, .. }
            | Self::TemporalFilter { input, .. }
            | Self::Arrange { input, .. }
            | Self::Reduce { input, .. }
            | Self::Accumulate { input, .. }
            | Self::FirstSeen { input, .. }
            | Self::Explode { input, .. }
            | Self::Shortlist { index: input, .. }
            | Self::Replicate(input)
            | Self::Negate(input)
            | Self::LastChange(input)
            | Self::Leave(input) => vec![input],
        }
    };
}

impl Operator {
    /// The nodes that this one reads.
    pub fn inputs(&self) -> Vec<NodeId> {
        input_references!(self).into_iter().copied().collect()
    }

    /// Replaces each node that this one reads.
    pub fn map_inputs(&mut self, target: impl Fn(NodeId) -> NodeId) {
        input_references!(self).into_iter().for_each(|input| *input = target(*input));
    }
}

/// One thing that [`Operator::Map`] does to a row.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum MapStep {
    /// Keeps the row if the two are the same id.
    Same(Operand, Operand),
    /// Keeps the row if the two are different ids.
    Different(Operand, Operand),
    /// Keeps the row if the cell [is in](Id::is_in) one of the classes.
    InClasses(Operand, u64),
    /// Keeps the row if it passes a [`RowFilter`](crate::RowFilter).
    Filter(FunctionId, Vec<Operand>),
    /// Appends the result of a [`ScalarFunction`](crate::ScalarFunction).
    Append(FunctionId, Vec<Operand>),
    /// Keeps the row if the least of the cells is the one at this position in the list. Of equal
    /// cells, the first counts as the least.
    IsLeast(usize, Vec<Operand>),
    /// Appends the given number of low bits of a hash of the cells.
    Bucket(u32, Vec<Operand>),
}

impl MapStep {
    /// Whether the step calls one of the caller's functions.
    pub fn calls_function(&self) -> bool {
        matches!(self, Self::Filter(..) | Self::Append(..))
    }
}

/// What [`Operator::Lookup`], [`Operator::TableJoin`] or [`Operator::HalfJoin`] does with an input row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum JoinKind {
    /// Pairs the row with each match.
    Inner,
    /// Keeps the row if there is a match.
    Semi,
    /// Pairs the row with one cell that estimates the number of its matches. The row is dropped
    /// only if it certainly has none.
    Count,
    /// Keeps the row if there is no match.
    Anti,
}

/// What [`Operator::Reduce`] makes of a group.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Reduction {
    /// One copy of a key that is the whole row.
    Distinct,
    /// The one last cell that is least in an arbitrary order of ids, which is always the same.
    Least,
    /// The rows that a [`Reducer`](crate::Reducer) gives.
    Function(FunctionId),
}
