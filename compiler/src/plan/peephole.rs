//! Peephole optimisation of a finished plan: fusing projections into their inputs, and removing the
//! nodes that nothing reads.

use sparflow_dataflows::plan::{Loop, NodeId, Operand, Operator, Plan, PlanNode};

use super::NodeLabels;
use super::builder::PlanBuilder;

/// Turns a builder into a plan, with the labels of the nodes that are left.
pub(super) fn finish(
    builder: PlanBuilder,
    output: NodeId,
    errors: Option<NodeId>,
) -> (Plan, Vec<NodeLabels>) {
    let PlanBuilder { mode, nodes, mut labels, loops, .. } = builder;
    let mut plan = Plan { mode, nodes, loops, output, errors, slice: None };
    fuse_projections(&mut plan, &mut labels);
    let readers = readers(&plan);
    let kept: Vec<_> = (0..readers.len()).filter(|&at| readers[at] > 0).collect();
    let renumbered = |node: NodeId| NodeId(kept.partition_point(|&at| at < node.0));
    let mut nodes: Vec<PlanNode> = kept.iter().map(|&at| plan.nodes[at].clone()).collect();
    nodes.iter_mut().for_each(|node| node.operator.map_inputs(renumbered));
    for Loop { feedback, .. } in &mut plan.loops {
        feedback.retain(|(variable, _)| readers[variable.0] > 0);
        for (variable, values) in feedback {
            for node in std::iter::once(variable).chain(values) {
                *node = renumbered(*node);
            }
        }
    }
    let labels = kept.iter().map(|&at| std::mem::take(&mut labels[at])).collect();
    (Plan { nodes, output: renumbered(output), errors: errors.map(renumbered), ..plan }, labels)
}

/// How many times each node is read on the way to the plan's outputs.
fn readers(plan: &Plan) -> Vec<usize> {
    let mut readers = vec![0; plan.nodes.len()];
    let mut waiting: Vec<_> = plan.errors.into_iter().chain([plan.output]).collect();
    while let Some(id) = waiting.pop() {
        readers[id.0] += 1;
        if readers[id.0] == 1 {
            waiting.extend(plan.dependencies(id));
        }
    }
    readers
}

/// Merges each projection into its input, if that builds its own output rows and has no other
/// reader.
fn fuse_projections(plan: &mut Plan, labels: &mut [NodeLabels]) {
    let readers = readers(plan);
    for at in (0..plan.nodes.len()).filter(|&at| readers[at] > 0) {
        let Operator::Map { input, steps, output: projection } = &plan.nodes[at].operator else {
            continue;
        };
        let (input, mut fused) = (*input, plan.nodes[input.0].operator.clone());
        if let Operator::Scan { output, .. }
        | Operator::Map { output, .. }
        | Operator::Join { output, .. }
        | Operator::Lookup { output, .. }
        | Operator::TableJoin { output, .. }
        | Operator::HalfJoin { output, .. } = &mut fused
            && steps.is_empty()
            && readers[input.0] == 1
        {
            *output = projection
                .iter()
                .map(|&cell| if let Operand::Column(column) = cell { output[column] } else { cell })
                .collect();
            plan.nodes[at].operator = fused;
            labels[at].join = labels[input.0].join;
            labels[at].relation = labels[at].relation.take().or(labels[input.0].relation.take());
        }
    }
}
