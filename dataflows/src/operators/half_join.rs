//! The half join, from which delta queries are built.
//!
//! # Idea
//!
//! A half join joins each update of a stream with an arrangement, as that is at the update's tick.
//! It does not react to later changes of the arrangement, which is why it is only half a join. A
//! plan makes a whole join of *n* inputs from *n* delta queries. Each starts from the changes of
//! one input, and passes them through a chain of half joins with the other inputs. Only the quad
//! indexes are read, and no intermediate result is stored.
//!
//! # Invariant
//!
//! Each combination of updates is produced exactly once, even if several are of the same commit.
//! For that the inputs are put in an order. The delta query of an input sees the inputs before it
//! as they are after the commit (`sees_own_tick`), and those after it as they were before the
//! commit. An update waits until the arrangement is complete through its tick, and the arrangement
//! is kept from compacting that tick together with earlier ones.
//!
//! # Example
//!
//! For the join of R(a, b) and S(b, c), the change at a commit is
//!
//! ```text
//! ΔR ⋈ S before the commit  +  ΔS ⋈ R after the commit
//! ```
//!
//! Let one commit insert both R(1, 2) and S(2, 3). The first delta query finds nothing, since S was
//! empty. The second finds R(1, 2), and yields (1, 2, 3). If both saw the commit the row would be
//! produced twice, and if neither did it would be lost. In the same way only the last delta query
//! gives rows on the initial snapshot, because the others join with an empty prior state.

use std::ops::Range;

use differential_dataflow::trace::TraceReader;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::generic::OutputBuilder;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::progress::Antichain;

use super::backpressure::Backpressure;
use super::lookup::LookupSpec;
use super::map::read_operands;
use super::report::by_tick;
use super::work_queue::{PendingRows, WorkQueue};
use super::{UpdateStream, UpdatesBuilder, exchange};
use crate::arrangement::{Arrangement, BatchSlice};
use crate::id::Id;
use crate::metrics::OperatorMeter;
use crate::plan::JoinKind;
use crate::time::FlatTime;
use crate::updates::{MESSAGE_ROWS, Updates};

/// Joins `rows` with the arrangement. With `sees_own_tick`, an update also joins with the changes
/// that were made to the arrangement at the update's own tick.
pub(crate) fn half_join<'scope>(
    rows: UpdateStream<'scope, u64>,
    Arrangement { stream, mut trace }: Arrangement<'scope, u64>,
    lookup: LookupSpec,
    sees_own_tick: bool,
    backpressure: Backpressure,
    meter: OperatorMeter,
) -> UpdateStream<'scope, u64> {
    let scope = rows.scope();
    let (rows, pact) = exchange::by_key(rows, Some(lookup.key[..1].to_vec()), scope.peers());
    let mut builder = OperatorBuilder::new("HalfJoin".to_owned(), scope);
    let activator = scope.activator_for(builder.operator_info().address);
    let (mut rows, mut batches) =
        (builder.new_input(rows, pact), builder.new_input(stream, Pipeline));
    let (output, results) = builder.new_output();
    let mut output = OutputBuilder::<_, UpdatesBuilder>::from(output);
    let mut queue = WorkQueue::new(backpressure, activator, meter);
    // Updates are told apart by their ticks and not by their batches, so any batches may merge.
    trace.set_physical_compaction(Antichain::new().borrow());
    builder.build(|_| {
        move |frontiers| {
            // The batches are read from the trace. This input is here only for its frontier.
            batches.for_each(|_, spans| spans.clear());
            rows.for_each(|capability, updates| {
                for (tick, part) in by_tick(updates.take()) {
                    queue.push(capability.retain_stamp(0), (tick, PendingRows::new(part)));
                }
            });
            let [rows_frontier, index_frontier] = [0, 1]
                .map(|input| frontiers[input].frontier().first().copied().unwrap_or(u64::MAX));
            queue.run(
                &mut output.activate(),
                |(tick, _)| *tick < index_frontier,
                |(tick, rows)| {
                    let (end, mut slices) = (*tick + u64::from(sees_own_tick), trace.slices());
                    slices.retain(|slice| slice.earliest_tick() < end);
                    let mut result = rows.advance(|updates, next| {
                        next_message(&lookup, &slices, end, updates, next)
                    });
                    result.message.set_time(FlatTime::at(*tick));
                    result
                },
            );
            queue.publish_backlog();
            // Compaction stops one tick short of the earliest update that may still be joined, so
            // that the changes of that update's own tick can be told from the earlier ones.
            let earliest = queue.iter().fold(rows_frontier, |least, (tick, _)| least.min(*tick));
            trace.set_logical_compaction(Antichain::from_elem(earliest.saturating_sub(1)).borrow());
        }
    });
    results
}

/// Joins updates, from number `next` on, with what the slices held before the tick `end`, until
/// there is a message's worth. A count is only an estimate: it includes every update in the slices
/// whose first cell matches.
fn next_message(
    lookup: &LookupSpec,
    slices: &[BatchSlice],
    end: u64,
    updates: &Updates,
    next: &mut usize,
) -> Updates {
    let (mut message, mut key) = (Updates::new(lookup.output.len()), Vec::new());
    // Consecutive rows often have the same first cell of the key, so its runs are remembered.
    let (mut first, mut runs): (Option<Id>, Vec<Range<usize>>) = (None, Vec::new());
    while *next < updates.len() && message.len() < MESSAGE_ROWS {
        let (row, diff) = (updates.row(*next), updates.diff(*next));
        *next += 1;
        let key = read_operands(&lookup.key, row, &mut key);
        if first.replace(key[0]) != Some(key[0]) {
            runs.clear();
            runs.extend(slices.iter().map(|slice| slice.find(&key[..1])));
        }
        let mut emit = |other: &[Id], diff| {
            message.add(lookup.output.iter().map(|cell| cell.read_pair(row, other)), diff)
        };
        if lookup.kind == JoinKind::Count {
            let count: usize = runs.iter().map(Range::len).sum();
            (count > 0).then(|| emit(&[Id(count as u32)], diff));
            continue;
        }
        for (slice, run) in slices.iter().zip(&runs) {
            let matches =
                slice.find_within(run.clone(), key).filter(|&at| slice.time(at).tick < end);
            matches.for_each(|at| emit(slice.row(at), diff * slice.diff(at)));
        }
    }
    message
}
