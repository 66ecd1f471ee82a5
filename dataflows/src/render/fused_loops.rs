//! Rendering a loop whose [strategy](crate::plan::LoopStrategy) is one operator, in the scope around it.

use super::scope::ScopeRenderer;
use crate::operators::UpdateStream;
use crate::operators::arrange::arrange;
use crate::operators::closure::closure;
use crate::operators::lookup::{LookupJoin, LookupSpec};
use crate::operators::map::{Mapper, project};
use crate::operators::row_set::row_set;
use crate::operators::search::{SearchKernel, SearchSpec, SearchStep, search};
use crate::plan::{LoopId, NodeId, Operand, Operator};
use crate::time::ScopeTime;

/// The loop's one variable, and its initial rows.
fn seeds<'scope, T: ScopeTime>(
    outer: &mut ScopeRenderer<'_, 'scope, T>,
    id: LoopId,
) -> (NodeId, UpdateStream<'scope, T>) {
    let plan = &outer.context.installation.plan;
    let variable = plan.loops[id.0].feedback[0].0;
    (variable, outer.union(&plan.nodes[variable.0].operator.inputs()))
}

pub(super) fn build_closure<'scope>(
    outer: &mut ScopeRenderer<'_, 'scope, u64>,
    id: LoopId,
    set: NodeId,
    edges: NodeId,
    target: &[Operand],
) -> UpdateStream<'scope, u64> {
    let context = outer.context;
    let ends = (0..target.len()).map(Operand::Column).chain(target.iter().copied());
    let edges = project(outer.rows(edges), ends.collect());
    let meter = context.installation.metrics.meter_for(set);
    closure(edges, seeds(outer, id).1, target.len(), context.backlogs.backpressure(set), meter)
}

/// Returns the finished rows, and the seeds that are left for the iterative scope, if any can be.
pub(super) fn build_search<'scope, T: ScopeTime>(
    outer: &mut ScopeRenderer<'_, 'scope, T>,
    id: LoopId,
    set: NodeId,
    pivot: &[usize],
) -> (UpdateStream<'scope, T>, Option<UpdateStream<'scope, T>>) {
    let (context, workers) = (outer.context, outer.scope.peers());
    let installation = context.installation;
    let plan = &installation.plan;
    let members = plan.members(Some(id));
    let (mut steps, mut indexes) = (Vec::new(), Vec::new());
    for (at, &node) in members.iter().enumerate() {
        let meter = installation.metrics.meter_for(node);
        let kernel = match context.operator(node) {
            Operator::Variable(_) | Operator::Concat(_) => SearchKernel::Forward,
            Operator::FirstSeen { .. } => SearchKernel::Distinct(row_set(plan.nodes[node.0].width)),
            Operator::Map { steps, output, .. } => {
                SearchKernel::Map(Mapper::new(steps, output.clone(), &*installation.functions))
            }
            Operator::Lookup { index, key, partition, kind, output, .. } => {
                indexes.push((at, outer.get(*index).batches()));
                let (key, output) = (key.clone(), output.clone());
                let spec = LookupSpec { key, partition: *partition, kind: *kind, output };
                SearchKernel::Lookup(LookupJoin::new(spec, Vec::new(), &meter))
            }
            misplaced => panic!("the plan has {misplaced:?} in a search"),
        };
        let reads = |reader: &usize| plan.dependencies(members[*reader]).contains(&node);
        let readers = (0..members.len()).filter(reads).collect();
        steps.push(SearchStep { node, kernel, readers, meter });
    }

    let others = (0..plan.nodes[set.0].width).filter(|column| !pivot.contains(column));
    let order = Vec::from_iter(pivot.iter().copied().chain(others));
    let (variable, rows) = seeds(outer, id);
    let rows = project(rows, order.iter().copied().map(Operand::Column).collect());
    let backpressure = || context.backlogs.backpressure(variable);
    let meter = installation.metrics.meter_for(variable).for_helper();
    let seeds = arrange(rows, Some(pivot.len()), workers, backpressure(), meter).stream;
    let mut seed_columns = Vec::from_iter(0..order.len());
    seed_columns.sort_by_key(|&at| order[at]);
    // Inside another loop, a pivot that was handed over could get more seeds here.
    let may_hand_over = T::DEPTH == 0 && workers > 1;
    let result = members.partition_point(|&member| member < set);
    let spec = SearchSpec { steps, result, seed_columns, pivot: pivot.len(), may_hand_over };
    let [finished, handed_over] =
        search(seeds, indexes, spec, installation.tables.clone(), backpressure());
    (finished, may_hand_over.then_some(handed_over))
}
