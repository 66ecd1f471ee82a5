//! Rendering a loop as an iterative scope of timely.
//!
//! A loop is built whole when the first node that leaves it is reached. Its inputs enter the scope,
//! its own nodes are built, its variables are connected to their feedback, and its results leave.

use std::collections::BTreeSet;

use timely::dataflow::operators::{Concat, Enter, Leave};
use timely::order::Product;

use super::fused_loops::{build_closure, build_search};
use super::scope::{RenderedNode, ScopeRenderer};
use crate::arrangement;
use crate::operators::UpdateStream;
use crate::operators::map::transform;
use crate::operators::variable::LoopVariable;
use crate::plan::{LoopId, LoopStrategy, NodeId, Operator, Plan};
use crate::time::ScopeTime;

/// Builds the loop that `leave` comes out of, unless another of its exits has done so.
pub(super) fn build_outer(nodes: &mut ScopeRenderer<'_, '_, u64>, leave: NodeId) {
    let plan = &nodes.context.installation.plan;
    if let Some((id, _)) = exit(plan, leave).filter(|_| !nodes.has(leave))
        && let LoopStrategy::Closure { set, edges, target } = &plan.loops[id.0].strategy
    {
        let pairs = build_closure(nodes, id, *set, *edges, target);
        return insert_exits(nodes, id, |_| pairs.clone());
    }
    // The nesting is spelled out because each depth has its own type of timestamp.
    build_loop(nodes, leave, |nodes, leave| {
        build_loop(nodes, leave, |_, _| panic!("the plan nests loops more than two deep"));
    });
}

fn build_loop<T: ScopeTime>(
    outer: &mut ScopeRenderer<'_, '_, T>,
    leave: NodeId,
    build_inner: fn(&mut ScopeRenderer<'_, '_, Product<T, u32>>, NodeId),
) {
    if outer.has(leave) {
        return;
    }
    let context = outer.context;
    let (plan, metrics) = (&context.installation.plan, &context.installation.metrics);
    let (id, _) = exit(plan, leave).expect("the plan leaves a loop");
    let definition = &plan.loops[id.0];
    let (searched, seeds) = match &definition.strategy {
        LoopStrategy::Search { set, pivot } => match build_search(outer, id, *set, pivot) {
            (finished, None) => return insert_exits(outer, id, |_| finished.clone()),
            (finished, handed_over) => (Some(finished), handed_over),
        },
        _ => (None, None),
    };
    let outer_scope = outer.scope;
    outer_scope.iterative::<u32, _, _>(|scope| {
        let mut inner = ScopeRenderer::new(context, scope, Some(id));
        for node in imports(plan, id) {
            let entered = match outer.get(node) {
                RenderedNode::Collection(rows) => RenderedNode::Collection(rows.enter(scope)),
                RenderedNode::Arrangement(index) => {
                    RenderedNode::Arrangement(arrangement::enter(index, scope))
                }
                RenderedNode::Snapshot(batches) => {
                    RenderedNode::Snapshot(arrangement::enter_batches(batches, scope))
                }
            };
            inner.insert(node, entered);
        }
        let mut variables = Vec::new();
        for node in inner.members() {
            match context.operator(node) {
                Operator::Variable(initial) => {
                    let (variable, rows) = LoopVariable::new(scope);
                    variables.push((node, variable, initial));
                    inner.insert(node, RenderedNode::Collection(rows));
                }
                Operator::Leave(_) => build_inner(&mut inner, node),
                _ => inner.build(node),
            }
        }
        for (node, variable, initial) in variables {
            let initial = match &seeds {
                Some(seeds) => vec![seeds.clone().enter(scope)],
                None => initial.iter().map(|&input| inner.rows(input)).collect(),
            };
            let feedback =
                definition.feedback.iter().filter(|edge| edge.0 == node).flat_map(|edge| &edge.1);
            let feedback = feedback.map(|&input| inner.rows(input)).collect();
            variable.set(
                initial,
                feedback,
                definition.last_round.unwrap_or(u32::MAX),
                metrics.meter_for(node),
            );
        }
        insert_exits(outer, id, |input| {
            let rows = inner.rows(input).leave(outer_scope);
            searched.iter().fold(rows, |rows, searched| rows.concat(searched.clone()))
        });
    });
}

/// Builds the nodes that leave a loop. `rows_of` gives the rows of a node inside it, in the outer scope.
fn insert_exits<'scope, T: ScopeTime>(
    outer: &mut ScopeRenderer<'_, 'scope, T>,
    id: LoopId,
    mut rows_of: impl FnMut(NodeId) -> UpdateStream<'scope, T>,
) {
    let installation = outer.context.installation;
    for node in outer.members() {
        let Some((_, input)) = exit(&installation.plan, node).filter(|exit| exit.0 == id) else {
            continue;
        };
        let rows =
            transform(rows_of(input), "Leave", installation.metrics.meter_for(node), |updates| {
                updates.transform_times(|mut time| {
                    time.rounds[T::DEPTH] = 0;
                    time
                });
            });
        outer.insert(node, RenderedNode::Collection(rows));
    }
}

/// For a `Leave` node, the loop that it leaves and the node inside whose rows it takes.
fn exit(plan: &Plan, node: NodeId) -> Option<(LoopId, NodeId)> {
    let Operator::Leave(input) = plan.nodes[node.0].operator else { return None };
    Some((plan.nodes[input.0].scope?, input))
}

/// The nodes outside a loop that it, or a loop within it, reads.
fn imports(plan: &Plan, id: LoopId) -> BTreeSet<NodeId> {
    let is_within = |scope: Option<LoopId>| {
        std::iter::successors(scope, |scope| plan.loops[scope.0].parent).any(|scope| scope == id)
    };
    let inputs = plan
        .nodes
        .iter()
        .filter(|node| is_within(node.scope))
        .flat_map(|node| node.operator.inputs());
    let loops = plan.loops.iter().enumerate().filter(|(at, _)| is_within(Some(LoopId(*at))));
    let fed_back =
        loops.flat_map(|(_, inner)| &inner.feedback).flat_map(|edge| edge.1.iter().copied());
    inputs.chain(fed_back).filter(|node| !is_within(plan.nodes[node.0].scope)).collect()
}
