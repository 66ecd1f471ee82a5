//! The nodes that have no input.

use timely::dataflow::Scope;

use super::Context;
use super::scope::Built;
use crate::id::Id;
use crate::index::{self, Batch, Slice};
use crate::operators::input::input;
use crate::operators::read::{Selection, fixed, read};
use crate::plan::{Mode, NodeId, Operator};
use crate::store::{Matcher, Store};
use crate::time::Time;
use crate::updates::Updates;

/// Builds the node if it is a source.
pub(super) fn build<'scope>(
    context: &Context<'_>,
    scope: Scope<'scope, u64>,
    node: NodeId,
    store: &mut Store,
) -> Option<Built<'scope, u64>> {
    let installation = context.installation;
    let (meter, tick) = (installation.meters.of(node), store.tick());
    let (batches, selection) = match (context.operator(node), installation.plan.mode) {
        (Operator::Stored { order, prefix }, Mode::Standing) => {
            return Some(Built::Index(index::import(
                store.agent(*order),
                scope,
                prefix.clone(),
                tick,
            )));
        }
        (Operator::Stored { order, prefix }, Mode::Once) => {
            let batches = store.snapshot(*order, &installation.inputs.uncommitted);
            let slices = batches.iter().filter_map(|batch| batch.under(prefix)).collect();
            return Some(Built::Batches(fixed(scope, slices)));
        }
        (Operator::Input, _) => {
            return Some(Built::Rows(input(scope, context.schedule.clone(), meter)));
        }
        (Operator::Constant(rows), _) => {
            let share = rows.iter().skip(scope.index()).step_by(scope.peers());
            let mut updates = Updates::new(installation.plan.nodes[node.0].width);
            share.for_each(|row: &Vec<Id>| updates.push(row.iter().copied(), Time::at(tick), 1));
            updates.consolidate();
            (
                fixed(scope, Batch::seal(updates, &meter).into_iter().collect()),
                Selection::everything(),
            )
        }
        (Operator::Scan { pattern, output }, mode) => {
            let matcher = Matcher::new(*pattern);
            let columns = Some(output.iter().map(|&cell| matcher.locate(cell)).collect());
            if mode == Mode::Standing {
                let index = index::import(store.agent(matcher.order), scope, vec![], tick);
                (
                    index.stream,
                    Selection { runs: Box::new(move |batch| matcher.runs(&batch)), columns },
                )
            } else {
                let batches = store.snapshot(matcher.order, &installation.inputs.uncommitted);
                let mut runs: Vec<_> =
                    batches.iter().flat_map(|batch| matcher.runs(batch)).collect();
                // A snapshot must show no quad that was since deleted, not even with its retraction.
                if runs.iter().any(|run| (0..run.len()).any(|at| run.diff(at) < 0)) {
                    runs = Slice::total(&runs, &meter)
                        .map(|all| all.since(tick))
                        .into_iter()
                        .collect();
                }
                (fixed(scope, runs), Selection { columns, ..Selection::everything() })
            }
        }
        _ => return None,
    };
    Some(Built::Rows(read(batches, selection, context.backlogs.pace(node), meter)))
}
