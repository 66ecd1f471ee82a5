//! Rendering the nodes that have no input: stored quads, constants and fed rows.
//!
//! A standing dataflow imports a quad index, and so follows later commits. A one-shot dataflow
//! takes a snapshot of the index's batches.

use timely::dataflow::Scope;

use super::RenderContext;
use super::scope::RenderedNode;
use crate::arrangement::{self, BatchSlice, SortedBatch};
use crate::id::Id;
use crate::operators::input::input;
use crate::operators::read::{BatchSelection, fixed, read};
use crate::plan::{Mode, NodeId, Operator};
use crate::quads::{PatternMatcher, QuadIndexes};
use crate::time::FlatTime;
use crate::updates::Updates;

/// Builds the node if it is a source.
pub(super) fn build<'scope>(
    context: &RenderContext<'_>,
    scope: Scope<'scope, u64>,
    node: NodeId,
    quads: &mut QuadIndexes,
) -> Option<RenderedNode<'scope, u64>> {
    let installation = context.installation;
    let (meter, tick) = (installation.metrics.meter_for(node), quads.tick());
    let (batches, selection) = match (context.operator(node), installation.plan.mode) {
        (Operator::Stored { order, prefix }, Mode::Standing) => {
            return Some(RenderedNode::Arrangement(arrangement::import(
                quads.agent(*order),
                scope,
                prefix.clone(),
                tick,
            )));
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
                let index = arrangement::import(quads.agent(matcher.order), scope, vec![], tick);
                (
                    index.stream,
                    BatchSelection { runs: Box::new(move |batch| matcher.runs(&batch)), columns },
                )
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
