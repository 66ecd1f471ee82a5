//! Choosing the loops of a finished plan that one operator can run, in place of an iterative scope.
//!
//! The plan keeps the loop's nodes, which say what is computed. [`LoopStrategy`] says how.

use hashbrown::HashMap;
use sparflow_dataflows::plan::{
    LoopId, LoopStrategy, MapStep, Mode, NodeId, Operand, Operator, Plan, Reduction,
};

use super::PlanOptions;

/// A maintained closure has a copy of its edges on each worker, which is too much with more than these.
const MOST_COPIES: usize = 8;

pub(super) fn choose(plan: &mut Plan, options: PlanOptions) {
    let Some(workers) = options.local_workers.filter(|_| options.optimise) else { return };
    for at in 0..plan.loops.len() {
        let strategy = SimpleLoop::of(plan, LoopId(at)).and_then(|simple| match plan.mode {
            Mode::OneShot => simple.as_search(),
            Mode::Standing => simple.as_closure().filter(|_| workers <= MOST_COPIES),
        });
        plan.loops[at].strategy = strategy.unwrap_or(LoopStrategy::Rounds);
    }
}

/// A loop with one variable, which starts from outside it, and one node that leaves it.
struct SimpleLoop<'a> {
    plan: &'a Plan,
    id: LoopId,
    /// The variable comes first.
    members: Vec<NodeId>,
    feedback: &'a [NodeId],
    result: NodeId,
}

impl<'a> SimpleLoop<'a> {
    fn of(plan: &'a Plan, id: LoopId) -> Option<Self> {
        let definition = &plan.loops[id.0];
        let ([(variable, feedback)], None) = (&definition.feedback[..], definition.last_round)
        else {
            return None;
        };
        let is_inside = |node: &NodeId| plan.nodes[node.0].scope == Some(id);
        let mut results = plan.nodes.iter().filter_map(|node| match node.operator {
            Operator::Leave(input) => Some(input).filter(is_inside),
            _ => None,
        });
        let (members, result) = (plan.members(Some(id)), results.next()?);
        let is_simple = results.all(|other| other == result)
            && members[0] == *variable
            && feedback.iter().all(is_inside)
            && !plan.nodes[variable.0].operator.inputs().iter().any(is_inside);
        is_simple.then_some(Self { plan, id, members, feedback, result })
    }

    fn operator(&self, node: NodeId) -> &'a Operator {
        &self.plan.nodes[node.0].operator
    }

    fn as_search(&self) -> Option<LoopStrategy> {
        let [variable, set, ref steps @ ..] = self.members[..] else { return None };
        if set != self.result
            || !matches!(self.operator(set), Operator::FirstSeen { input, .. } if *input == variable)
        {
            return None;
        }
        // For each cell of each node, the column of the set that it is a copy of. A node that reads the
        // variable itself, or anything outside the loop but an index, finds no entry and ends this.
        let width = self.plan.nodes[set.0].width;
        let mut origins: HashMap<_, Vec<_>> = [(set, (0..width).map(Some).collect())].into();
        for &step in steps {
            let copies = |input: &NodeId, output: &[Operand]| {
                let input = origins.get(input)?;
                let origin = |cell: &Operand| match *cell {
                    Operand::Column(column) => *input.get(column)?,
                    Operand::Constant(_) => None,
                };
                Some(Vec::from_iter(output.iter().map(origin)))
            };
            let cells = match self.operator(step) {
                Operator::FirstSeen { input, .. } => origins.get(input)?.clone(),
                Operator::Lookup { input, partition: Some(_), output, .. } => {
                    copies(input, output)?
                }
                Operator::Map { input, steps, output }
                    if !steps.iter().any(MapStep::calls_function) =>
                {
                    copies(input, output)?
                }
                Operator::Concat(inputs) => common_origins(inputs, &origins)?,
                _ => return None,
            };
            origins.insert(step, cells);
        }
        let fed_back = common_origins(self.feedback, &origins)?;
        let pivot = (0..width).filter(|&column| fed_back[column] == Some(column)).collect();
        Some(LoopStrategy::Search { set, pivot })
    }

    fn as_closure(&self) -> Option<LoopStrategy> {
        let [variable, arranged, set, join] = self.members[..] else { return None };
        let (
            Operator::Arrange { .. },
            Operator::Reduce { input, reduction: Reduction::Distinct, .. },
            &Operator::Join { left, right, key: key @ 1..=2, ref output },
        ) = (self.operator(arranged), self.operator(set), self.operator(join))
        else {
            return None;
        };
        let edges = if left == set { right } else { left };
        let edge_width = self.plan.nodes[edges.0].width;
        let (set_start, edge_start) = if left == set { (0, key + 1) } else { (edge_width, 0) };
        // A cell of the key is in both inputs, and is taken from the edge.
        let from_edge = |cell: &Operand| match *cell {
            Operand::Column(at) if (set_start..set_start + key).contains(&at) => {
                Some(Operand::Column(at - set_start))
            }
            Operand::Column(at) if at == set_start + key => None,
            Operand::Column(at) => Some(Operand::Column(at - edge_start)),
            constant => Some(constant),
        };
        let is_closure = self.plan.loops[self.id.0].parent.is_none()
            && (self.result, self.feedback, *input) == (set, &[join][..], arranged)
            && self.operator(arranged).inputs() == [variable]
            && (left == set || right == set)
            && output.get(key..) == Some(&[Operand::Column(set_start + key)])
            && self.plan.nodes[edges.0].scope.is_none()
            && self.is_worth_copying(edges, variable);
        let target = output.iter().take(key).map(from_edge).collect::<Option<_>>()?;
        is_closure.then_some(LoopStrategy::Closure { set, edges, target })
    }

    /// Whether the dataflow reads all the edges in any case. If it only looks some up in a shared index, a
    /// copy could be far larger than its answer.
    fn is_worth_copying(&self, edges: NodeId, variable: NodeId) -> bool {
        match self.operator(edges) {
            Operator::Stored { order, prefix } => {
                let all = order.pattern(prefix.iter().copied());
                let mut seeds = self.operator(variable).inputs();
                while let Some(seed) = seeds.pop() {
                    match self.operator(seed) {
                        Operator::Scan { pattern, .. } if *pattern == all => return true,
                        Operator::Concat(inputs) => seeds.extend(inputs),
                        Operator::Map { input, .. } => seeds.push(*input),
                        _ => {}
                    }
                }
                false
            }
            Operator::Replicate(_) => false,
            _ => true,
        }
    }
}

/// The origins on which all the nodes agree.
fn common_origins(
    nodes: &[NodeId],
    origins: &HashMap<NodeId, Vec<Option<usize>>>,
) -> Option<Vec<Option<usize>>> {
    let mut common = origins.get(nodes.first()?)?.clone();
    for node in nodes {
        for (cell, other) in common.iter_mut().zip(origins.get(node)?) {
            cell.take_if(|origin| Some(*origin) != *other);
        }
    }
    Some(common)
}
