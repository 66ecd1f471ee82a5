//! The plan under construction. Equal nodes are made only once, which is how operators come to
//! share arrangements.

use hashbrown::HashMap;
use indexmap::IndexSet;
use sparflow_dataflows::plan::{
    FunctionId, Loop, LoopId, LoopStrategy, MapStep, Mode, NodeId, Operand, Operator, PlanNode,
    Reduction,
};

use super::NodeLabels;
use crate::expression::Computation;

pub(super) struct PlanBuilder {
    pub mode: Mode,
    pub nodes: Vec<PlanNode>,
    pub labels: Vec<NodeLabels>,
    pub loops: Vec<Loop>,
    pub computations: IndexSet<Computation>,
    /// For each loop, whether the result depends on the round in which a row appears. Such a loop
    /// may retract rows.
    is_stepwise: Vec<bool>,
    /// The nodes that can be shared.
    known: HashMap<PlanNode, NodeId>,
}

/// Operands that read the given columns.
pub(super) fn columns(range: impl IntoIterator<Item = usize>) -> Vec<Operand> {
    range.into_iter().map(Operand::Column).collect()
}

impl PlanBuilder {
    pub fn new(mode: Mode) -> Self {
        Self {
            mode,
            nodes: Vec::new(),
            labels: Vec::new(),
            loops: Vec::new(),
            computations: IndexSet::new(),
            is_stepwise: Vec::new(),
            known: HashMap::new(),
        }
    }

    /// Adds a node, or finds an equal one. The node goes in the outermost scope that has its
    /// inputs, so what does not depend on a loop stays outside it.
    pub fn add(&mut self, operator: Operator, width: usize) -> NodeId {
        let deepest = operator.inputs().into_iter().max_by_key(|&input| self.depth(input));
        let node = PlanNode { operator, width, scope: deepest.and_then(|input| self.scope(input)) };
        if let Some(&known) = self.known.get(&node) {
            return known;
        }
        let id = self.add_in(node.scope, node.operator.clone(), width);
        self.known.insert(node, id);
        id
    }

    /// Adds a node to the given scope. The node is never shared.
    pub fn add_in(&mut self, scope: Option<LoopId>, operator: Operator, width: usize) -> NodeId {
        self.nodes.push(PlanNode { operator, width, scope });
        self.labels.push(NodeLabels::default());
        NodeId(self.nodes.len() - 1)
    }

    pub fn add_loop(
        &mut self,
        parent: Option<LoopId>,
        last_round: Option<u32>,
        is_stepwise: bool,
    ) -> LoopId {
        self.loops.push(Loop {
            parent,
            feedback: Vec::new(),
            last_round,
            strategy: LoopStrategy::Rounds,
        });
        self.is_stepwise.push(is_stepwise);
        LoopId(self.loops.len() - 1)
    }

    pub fn function(&mut self, computation: Computation) -> FunctionId {
        FunctionId(self.computations.insert_full(computation).0)
    }

    pub fn width(&self, node: NodeId) -> usize {
        self.nodes[node.0].width
    }

    pub fn scope(&self, node: NodeId) -> Option<LoopId> {
        self.nodes[node.0].scope
    }

    /// How many loops a node is in.
    pub fn depth(&self, node: NodeId) -> usize {
        std::iter::successors(self.scope(node), |scope| self.loops[scope.0].parent).count()
    }

    /// Whether the node is complete at some point, and never changes after that.
    pub fn is_final(&self, node: NodeId) -> bool {
        self.mode == Mode::OneShot && self.scope(node).is_none()
    }

    /// Whether a node only ever adds rows. In a one-shot plan, rows are retracted only inside a
    /// stepwise loop. Whatever else makes negative counts is followed by [`Self::consolidated`].
    fn never_retracts(&self, node: NodeId) -> bool {
        let mut scopes =
            std::iter::successors(self.scope(node), |scope| self.loops[scope.0].parent);
        self.mode == Mode::OneShot && scopes.all(|scope| !self.is_stepwise[scope.0])
    }

    /// How many leading columns partition a node among the workers, if it is an arrangement.
    pub fn partition(&self, node: NodeId) -> Option<usize> {
        match self.nodes[node.0].operator {
            Operator::Stored { .. } => Some(1),
            Operator::Arrange { partition, .. } => Some(partition),
            Operator::Reduce { input, .. } => self.partition(input),
            _ => None,
        }
    }

    pub fn map(&mut self, input: NodeId, steps: Vec<MapStep>, output: Vec<Operand>) -> NodeId {
        if steps.is_empty() && output == columns(0..self.width(input)) {
            return input;
        }
        let width = output.len();
        self.add(Operator::Map { input, steps, output }, width)
    }

    pub fn project(&mut self, input: NodeId, output: Vec<Operand>) -> NodeId {
        self.map(input, Vec::new(), output)
    }

    pub fn concat(&mut self, inputs: Vec<NodeId>, width: usize) -> NodeId {
        match inputs[..] {
            [] => self.add(Operator::Constant(Vec::new()), width),
            [only] => only,
            _ => self.add(Operator::Concat(inputs), width),
        }
    }

    pub fn negate(&mut self, input: NodeId) -> NodeId {
        self.add(Operator::Negate(input), self.width(input))
    }

    pub fn subtract(&mut self, whole: NodeId, part: NodeId) -> NodeId {
        let part = self.negate(part);
        self.concat(vec![whole, part], self.width(whole))
    }

    /// The same rows. If they are final, they are arranged so that their retractions cancel, and
    /// later nodes can count on seeing none.
    pub fn consolidated(&mut self, input: NodeId) -> NodeId {
        if self.is_final(input) { self.arrange(input, self.width(input)) } else { input }
    }

    pub fn arrange(&mut self, input: NodeId, partition: usize) -> NodeId {
        if self.partition(input) == Some(partition) {
            return input;
        }
        self.add(Operator::Arrange { input, partition }, self.width(input))
    }

    pub fn reduce(
        &mut self,
        input: NodeId,
        key: usize,
        computation: Computation,
        width: usize,
    ) -> NodeId {
        let input = self.arrange(input, key);
        let reduction = Reduction::Function(self.function(computation));
        self.add(Operator::Reduce { input, key, reduction }, width)
    }

    /// Each row once, partitioned by its first `partition` columns. The result is an arrangement
    /// only if the input can retract rows.
    pub fn distinct(&mut self, input: NodeId, partition: usize) -> NodeId {
        if self.never_retracts(input) {
            return self.add(Operator::FirstSeen { input, partition }, self.width(input));
        }
        self.positive_rows(input, partition)
    }

    /// Each row whose count is positive, once, as an arrangement.
    pub fn positive_rows(&mut self, input: NodeId, partition: usize) -> NodeId {
        let width = self.width(input);
        let input = self.arrange(input, partition);
        self.add(Operator::Reduce { input, key: width, reduction: Reduction::Distinct }, width)
    }
}
