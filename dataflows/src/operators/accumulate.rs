//! Aggregating with an accumulator for each group, which is given only what changes.
//!
//! Outside loops, times are totally ordered. So an accumulator that is given the net changes of
//! each complete tick in turn always reflects its group at that tick, and the group need not be
//! read again as `reduce` would.

use std::collections::VecDeque;

use differential_dataflow::trace::Span;
use hashbrown::HashMap;

use super::UpdateStream;
use super::backpressure::{Backpressure, TimeSlice};
use super::work_queue::{WorkOutput, queued};
use crate::arrangement::{BatchRef, BatchSlice, BatchStream};
use crate::functions::{Accumulator, NewAccumulator};
use crate::gc::{self, GcRoot, IdSet};
use crate::id::{Diff, Id};
use crate::metrics::OperatorMeter;
use crate::time::FlatTime;
use crate::updates::Updates;

/// For each key, its accumulator and the result that was last sent.
type GroupAccumulators = HashMap<Box<[Id]>, (Box<dyn Accumulator>, Option<Id>)>;

impl GcRoot for GroupAccumulators {
    fn mark(&mut self, ids: &mut IdSet) {
        self.shrink_to_fit();
        for (key, (_, result)) in self.iter() {
            ids.add(key);
            ids.add(result.as_slice());
        }
    }
}

/// Aggregates the cell that follows the first `key` cells of each row. The batches must be partitioned
/// by that key.
pub(crate) fn accumulate(
    batches: BatchStream<'_, u64>,
    key: usize,
    new: NewAccumulator,
    backpressure: Backpressure,
    meter: OperatorMeter,
) -> UpdateStream<'_, u64> {
    let groups = gc::register_root(GroupAccumulators::new());
    let (mut memory, mut bytes) = (meter.charge_memory(0), 0);
    let accept = |spans: &mut Vec<Span<u64, BatchRef<u64>>>| {
        Some(VecDeque::from_iter(spans.drain(..).filter_map(|span| Some(span.inner?.slice))))
    };
    queued(batches, "Accumulate", backpressure, meter, accept, move |batches| {
        let (slice, mut message) = (TimeSlice::start(), Updates::new(key + 1));
        if let Some(batch) = batches.pop_front() {
            let (mut start, mut visits) = (0, 0);
            while start < batch.len() && !slice.is_over_at(visits, 16) {
                let group = batch.subslice(start..batch.skip(start, &batch.row(start)[..key]));
                apply(&mut groups.borrow_mut(), &group, &new, &mut bytes, &mut message);
                (start, visits) = (start + group.len(), visits + 1);
            }
            if start < batch.len() {
                batches.push_front(batch.subslice(start..batch.len()));
            }
        }
        memory.resize(bytes);
        WorkOutput { message, is_finished: batches.is_empty() }
    })
}

/// Applies one group's changes a tick at a time, and adds the changes to its result to `results`. `bytes`
/// is kept equal to the memory of all the accumulators.
fn apply(
    groups: &mut GroupAccumulators,
    group: &BatchSlice,
    new: &NewAccumulator,
    bytes: &mut usize,
    results: &mut Updates,
) {
    let key = &group.row(0)[..group.width() - 1];
    let mut changes: Vec<(u64, Id, Diff)> = (0..group.len())
        .map(|at| (group.time(at).tick, group.row(at)[key.len()], group.diff(at)))
        .collect();
    changes.sort_by_key(|change| change.0);
    for changes in changes.chunk_by(|left, right| left.0 == right.0) {
        let (state, result) = groups.entry(key.into()).or_insert_with(|| (new(), None));
        *bytes -= state.bytes();
        changes.iter().for_each(|&(_, value, diff)| state.change(value, diff));
        *bytes += state.bytes();
        let before = std::mem::replace(result, state.result());
        for (value, diff) in [(before, -1), (*result, 1)] {
            if let Some(value) = value.filter(|_| before != *result) {
                results.push(key.iter().copied().chain([value]), FlatTime::at(changes[0].0), diff);
            }
        }
        if result.is_none() {
            groups.remove(key);
        }
    }
}
