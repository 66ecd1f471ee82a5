//! Joining each update of a stream with an index as it is at the update's tick.
//!
//! A later change to the index changes no result, so this is half a join. A plan makes a whole one
//! from a chain of these for each of its inputs: a change of one input meets those before it as
//! they are after the tick, and those after it as they were before. No partial result is kept.

use std::collections::VecDeque;
use std::ops::Range;

use differential_dataflow::trace::TraceReader;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::generic::OutputBuilder;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::progress::Antichain;

use super::lookup::Lookup;
use super::map::gather;
use super::pace::Pace;
use super::report::by_tick;
use super::{Output, Rows, exchange};
use crate::id::Id;
use crate::index::{Index, Slice};
use crate::meter::Meter;
use crate::plan::LookupKind;
use crate::time::{ScopeTime, Time};
use crate::updates::{MESSAGE_ROWS, Updates};

pub(crate) fn probe<'scope, T: ScopeTime>(
    rows: Rows<'scope, T>,
    Index { stream, mut trace }: Index<'scope, T>,
    lookup: Lookup,
    sees_own_tick: bool,
    pace: Pace,
    meter: Meter,
) -> Rows<'scope, T> {
    assert_eq!(T::DEPTH, 0, "the plan probes inside a loop");
    let scope = rows.scope();
    let (rows, pact) = exchange::by_key(rows, Some(lookup.key[..1].to_vec()), scope.peers());
    let mut builder = OperatorBuilder::new("Probe".to_owned(), scope);
    let activator = scope.activator_for(builder.operator_info().address);
    let (mut rows, mut batches) =
        (builder.new_input(rows, pact), builder.new_input(stream, Pipeline));
    let (output, results) = builder.new_output();
    let (mut output, mut waiting) = (OutputBuilder::<T, Output>::from(output), VecDeque::new());
    trace.set_physical_compaction(Antichain::new().borrow());
    builder.build(|_| {
        move |frontiers| {
            batches.for_each(|_, spans| spans.clear());
            rows.for_each(|capability, updates| {
                let parts = by_tick(updates.take()).into_iter();
                waiting
                    .extend(parts.map(|(tick, part)| (capability.retain_stamp(0), tick, part, 0)));
            });
            let [rows_open, index_open] = [0, 1].map(|input| {
                frontiers[input].frontier().first().map_or(u64::MAX, |time| time.flatten().tick)
            });
            let (mut output, mut allowance) = (output.activate(), pace.allowance());
            while allowance > 0
                && let Some((capability, tick, updates, next)) =
                    waiting.front_mut().filter(|first| first.1 < index_open)
            {
                let (end, first, mut slices) =
                    (*tick + u64::from(sees_own_tick), *next, Vec::new());
                trace.map_spans(|span| {
                    slices.extend(span.inner.iter().map(|batch| batch.slice.clone()))
                });
                slices.retain(|slice| slice.earliest_tick() < end);
                let mut message =
                    meter.timed(|| next_message(&lookup, &slices, end, updates, next));
                message.set_time(Time::at(*tick));
                meter.produced(message.len());
                allowance = allowance.saturating_sub(message.len().max(*next - first));
                output.session(capability).give_container(&mut message);
                if *next == updates.len() {
                    waiting.pop_front();
                }
            }
            pace.record(waiting.len());
            if waiting.front().is_some_and(|first| first.1 < index_open) {
                activator.activate();
            }
            // What came before a tick must stay apart from what came with it.
            let open = waiting.iter().fold(rows_open, |open, waiting| open.min(waiting.1));
            let before = T::unflatten(Time::at(open.saturating_sub(1)));
            trace.set_logical_compaction(Antichain::from_elem(before).borrow());
        }
    });
    results
}

/// Answers updates from number `next` on, with what the slices had before the tick `end`.
fn next_message(
    lookup: &Lookup,
    slices: &[Slice],
    end: u64,
    updates: &Updates,
    next: &mut usize,
) -> Updates {
    let (mut message, mut key) = (Updates::new(lookup.output.len()), Vec::new());
    // Rows often follow each other with the same first cell of the key.
    let (mut first, mut runs): (Option<Id>, Vec<Range<usize>>) = (None, Vec::new());
    while *next < updates.len() && message.len() < MESSAGE_ROWS {
        let (row, diff) = (updates.row(*next), updates.diff(*next));
        *next += 1;
        let key = gather(&lookup.key, row, &mut key);
        if first.replace(key[0]) != Some(key[0]) {
            runs.clear();
            runs.extend(slices.iter().map(|slice| slice.find(&key[..1])));
        }
        let mut emit = |other: &[Id], diff| {
            message.add(lookup.output.iter().map(|cell| cell.read_pair(row, other)), diff)
        };
        if lookup.kind == LookupKind::Count {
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
