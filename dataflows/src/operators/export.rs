//! Keeping a dataflow's quads in indexes that other dataflows import.
//!
//! Each quad goes to the owner of its subject and to the owner of its object, as a committed one
//! does. When a commit's tick is complete, each worker appends what it has gathered to its indexes.
//! That advances their frontier, so a dataflow that imports them finishes the tick only then.
//!
//! The operator keeps its capability for a tick until it has appended. So once the dataflow has
//! reported an epoch, a snapshot of the indexes is complete on every worker.

use timely::dataflow::operators::generic::OutputBuilder;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use super::{UpdateStream, UpdatesBuilder, exchange};
use crate::arrangement::{BatchSlice, RowBatcher, SortedBatch};
use crate::metrics::OperatorMeter;
use crate::plan::{IndexOrder, Operand};
use crate::quads::{ExportedIndexes, QuadIndexes};
use crate::schedule::ReportSchedule;
use crate::time::{FlatTime, TICKS_PER_COMMIT};
use crate::updates::Updates;

const ORDERS: [IndexOrder; 2] = [IndexOrder::Gpso, IndexOrder::Gpos];

/// Returns the changes to the quads, as [`Operator::Export`](crate::plan::Operator::Export) says.
pub(crate) fn export<'scope>(
    quads: UpdateStream<'scope, u64>,
    indexes: ExportedIndexes,
    schedule: ReportSchedule,
    meter: OperatorMeter,
) -> UpdateStream<'scope, u64> {
    let scope = quads.scope();
    let mut builder = OperatorBuilder::new("Export".to_owned(), scope);
    // The indexes must follow the commits even if the input has ended.
    schedule.subscribe(scope.activator_for(builder.operator_info().address));
    let mut inputs = ORDERS.map(|order| {
        let key = Operand::Column(order.quad_positions()[order.partition_column()]);
        let (quads, pact) = exchange::by_key(quads.clone(), Some(vec![key]), scope.peers());
        builder.new_input(quads, pact)
    });
    let (output, changes) = builder.new_output();
    let mut output = OutputBuilder::<_, UpdatesBuilder>::from(output);
    let mut batchers = ORDERS.map(|_| RowBatcher::new(meter.clone()));
    let first_tick = schedule.next_tick() - 1;
    builder.build(|mut capabilities| {
        let mut capability = capabilities.remove(0);
        capability.downgrade(&first_tick);
        move |frontiers| {
            for ((input, batcher), order) in inputs.iter_mut().zip(&mut batchers).zip(ORDERS) {
                input.for_each(|_, updates| batcher.insert(&in_order(&updates.take(), order)));
            }
            let open = frontiers.iter().flat_map(|input| input.frontier().first().copied());
            let upper =
                open.fold(schedule.next_commit(), u64::min) / TICKS_PER_COMMIT * TICKS_PER_COMMIT;
            if upper <= *capability.time() {
                return;
            }
            let batches = batchers.each_mut().map(|batcher| {
                let mut complete = batcher.take_complete(&[FlatTime::at(upper)]);
                meter.timed(|| complete.consolidate());
                meter.produced(complete.len());
                SortedBatch::seal(complete, &meter)
            });
            if let Some(batch) = &batches[0] {
                let mut changes = match *capability.time() {
                    tick if tick == first_tick => count_by_graph(batch, tick),
                    tick => as_quads(batch, tick),
                };
                output.activate().session(&capability).give_container(&mut changes);
            }
            let tick = upper - TICKS_PER_COMMIT;
            match &mut *indexes.borrow_mut() {
                Some(indexes) => indexes.append(&batches, tick),
                none => *none = Some(QuadIndexes::of_batches(batches, tick, meter.clone())),
            }
            capability.downgrade(&upper);
        }
    });
    changes
}

fn in_order(quads: &Updates, order: IndexOrder) -> Updates {
    let (positions, mut rows) = (order.quad_positions(), Updates::with_capacity(4, quads.len()));
    for (at, (quad, diff)) in quads.iter().enumerate() {
        rows.push(positions.map(|position| quad[position]), quads.time(at), diff);
    }
    rows
}

fn as_quads(batch: &BatchSlice, tick: u64) -> Updates {
    let mut quads = Updates::with_capacity(4, batch.len());
    for at in 0..batch.len() {
        let row = batch.row(at);
        quads.push([row[0], row[2], row[1], row[3]], FlatTime::at(tick), batch.diff(at));
    }
    quads
}

fn count_by_graph(batch: &BatchSlice, tick: u64) -> Updates {
    let (mut counts, mut start) = (Updates::new(4), 0);
    while start < batch.len() {
        let graph = batch.row(start)[0];
        let end = batch.skip(start, &[graph]);
        counts.push([graph; 4], FlatTime::at(tick), (start..end).map(|at| batch.diff(at)).sum());
        start = end;
    }
    counts
}
