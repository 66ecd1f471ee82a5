//! Rendering the nodes that have no input: stored quads, constants and fed rows.
//!
//! A standing dataflow imports a quad index, and so follows later commits. A one-shot dataflow
//! takes a snapshot of the index's batches.

use hashbrown::HashMap;
use timely::dataflow::Scope;

use super::RenderContext;
use super::scope::RenderedNode;
use crate::arrangement::{BatchSlice, ImportedIndex, SortedBatch};
use crate::id::Id;
use crate::operators::input::input;
use crate::operators::read::{BatchSelection, fixed, read};
use crate::plan::{IndexOrder, Mode, NodeId, Operator};
use crate::quads::{PatternMatcher, QuadIndexes, WorkerQuads};
use crate::sleep::IndexName;
use crate::time::FlatTime;
use crate::updates::Updates;

/// The committed and the exported indexes that a dataflow has imported. Each import is scheduled at every
/// commit, so all the nodes that read an index share one.
pub(super) type IndexImports<'scope> = [HashMap<IndexOrder, ImportedIndex<'scope>>; 2];

/// Builds the node if it is a source.
pub(super) fn build<'scope>(
    context: &RenderContext<'_>,
    scope: Scope<'scope, u64>,
    node: NodeId,
    quads: &mut WorkerQuads,
    imports: &mut IndexImports<'scope>,
) -> Option<RenderedNode<'scope, u64>> {
    let graph = match context.operator(node) {
        Operator::Stored { prefix, .. } => prefix.first().copied(),
        Operator::Scan { pattern, .. } => pattern[0],
        _ => None,
    };
    let tick = quads.committed.tick();
    let exported_graph = graph.filter(|graph| graph.is_exported_graph());
    let imports = &mut imports[usize::from(exported_graph.is_some())];
    let import = |quads: &mut QuadIndexes, order: IndexOrder| {
        let new = || {
            let index = ImportedIndex::new(scope, quads.agent(order, false));
            let name = IndexName { order, exported_graph };
            context.reads.borrow_mut().add_import(name, index.import.clone());
            index
        };
        imports.entry(order).or_insert_with(new).clone()
    };
    quads.with_graph(graph, |indexes| build_over(context, scope, node, indexes, import, tick))
}

fn build_over<'scope>(
    context: &RenderContext<'_>,
    scope: Scope<'scope, u64>,
    node: NodeId,
    quads: &mut QuadIndexes,
    import: impl FnOnce(&mut QuadIndexes, IndexOrder) -> ImportedIndex<'scope>,
    tick: u64,
) -> Option<RenderedNode<'scope, u64>> {
    let installation = context.installation;
    let meter = installation.metrics.meter_for(node);
    let (batches, selection) = match (context.operator(node), installation.plan.mode) {
        (Operator::Stored { order, prefix }, Mode::Standing) => {
            let index = import(quads, *order).with_prefix(prefix, tick);
            return Some(RenderedNode::Arrangement(index));
        }
        (Operator::Stored { order, prefix }, Mode::OneShot) => {
            let batches = quads.snapshot(*order, &installation.inputs.uncommitted);
            let slices = batches.iter().filter_map(|batch| batch.strip_prefix(prefix)).collect();
            return Some(RenderedNode::Snapshot(fixed(scope, slices)));
        }
        (Operator::Input, _) => {
            return Some(RenderedNode::Collection(input(scope, context.schedule.clone(), meter)));
        }
        (Operator::Constant(rows), _) => {
            let share = rows.iter().skip(scope.index()).step_by(scope.peers());
            let mut updates = Updates::new(installation.plan.nodes[node.0].width);
            share
                .for_each(|row: &Vec<Id>| updates.push(row.iter().copied(), FlatTime::at(tick), 1));
            updates.consolidate();
            (
                fixed(scope, SortedBatch::seal(updates, &meter).into_iter().collect()),
                BatchSelection::everything(),
            )
        }
        (Operator::Scan { pattern, output }, mode) => {
            let matcher = PatternMatcher::new(*pattern);
            let columns = Some(output.iter().map(|&cell| matcher.locate(cell)).collect());
            if mode == Mode::Standing {
                context.reads.borrow_mut().add_pattern(*pattern);
                let batches = import(quads, matcher.order).batches;
                let runs = Box::new(move |batch: BatchSlice| matcher.runs(&batch.since(tick)));
                (batches, BatchSelection { runs, columns })
            } else {
                let batches = quads.snapshot(matcher.order, &installation.inputs.uncommitted);
                let mut runs: Vec<_> =
                    batches.iter().flat_map(|batch| matcher.runs(batch)).collect();
                // A snapshot must show no quad that has been deleted, not even together with its
                // retraction.
                if runs.iter().any(|run| (0..run.len()).any(|at| run.diff(at) < 0)) {
                    runs = BatchSlice::sum(&runs, &meter)
                        .map(|all| all.since(tick))
                        .into_iter()
                        .collect();
                }
                (fixed(scope, runs), BatchSelection { columns, ..BatchSelection::everything() })
            }
        }
        _ => return None,
    };
    Some(RenderedNode::Collection(read(
        batches,
        selection,
        context.backlogs.backpressure(node),
        meter,
    )))
}
