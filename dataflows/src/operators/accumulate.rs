//! Aggregating with an accumulator for each group, which is given only what changes.
//!
//! Outside loops, times are totally ordered. So an accumulator that is given the net changes of
//! each complete tick in turn always reflects its group at that tick, and the group need not be
//! read again as `reduce` would.

use hashbrown::HashMap;
use timely::dataflow::operators::{Capability, Operator};

use super::{UpdateStream, UpdatesBuilder, exchange};
use crate::functions::{Accumulator, NewAccumulator};
use crate::gc::{self, GcRoot, IdSet};
use crate::id::Id;
use crate::metrics::OperatorMeter;
use crate::time::{FlatTime, ScopeTime};
use crate::time_queue::TimeQueue;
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

/// Aggregates the cell that follows the first `key` cells of each row. Only the first
/// `worker_count` workers get rows.
pub(crate) fn accumulate(
    rows: UpdateStream<'_, u64>,
    key: usize,
    worker_count: usize,
    new: NewAccumulator,
    meter: OperatorMeter,
) -> UpdateStream<'_, u64> {
    let (groups, mut waiting) =
        (gc::register_root(GroupAccumulators::new()), TimeQueue::<Updates>::default());
    let (mut memory, mut bytes) = (meter.charge_memory(0), 0);
    let mut held: Option<Capability<u64>> = None;
    rows.unary_frontier::<UpdatesBuilder, _, _, _>(
        exchange::by_prefix(key, worker_count),
        "Accumulate",
        |_, _| {
            move |(input, frontier), output| {
                input.for_each(|capability, updates| {
                    for (tick, part) in super::report::by_tick(updates.take()) {
                        let time = FlatTime::at(tick);
                        waiting.entry(time, || Updates::new(key + 1)).append(&part);
                        if held.as_ref().is_none_or(|held| tick < *held.time()) {
                            held = Some(capability.delayed(&tick, 0));
                        }
                    }
                });
                let Some(capability) = held.take() else { return };
                for (time, changes) in
                    waiting.take_complete(&u64::flatten_all(&frontier.frontier()))
                {
                    let mut results =
                        meter.timed(|| apply(&mut groups.borrow_mut(), changes, &new, &mut bytes));
                    memory.resize(bytes);
                    meter.produced(results.len());
                    results.set_time(time);
                    output.session(&capability).give_container(&mut results);
                }
                held = waiting.frontier::<u64>().first().map(|time| capability.delayed(time));
            }
        },
    )
}

/// Applies one tick's changes, and returns the changes to the groups' results. `bytes` is kept
/// equal to the memory of all the accumulators.
fn apply(
    groups: &mut GroupAccumulators,
    mut changes: Updates,
    new: &NewAccumulator,
    bytes: &mut usize,
) -> Updates {
    changes.consolidate();
    let (width, mut results) = (changes.width() - 1, Updates::new(changes.width()));
    let changes: Vec<_> = changes.iter().collect();
    for changes in changes.chunk_by(|left, right| left.0[..width] == right.0[..width]) {
        let key = &changes[0].0[..width];
        let (state, result) = groups.entry(key.into()).or_insert_with(|| (new(), None));
        *bytes -= state.bytes();
        changes.iter().for_each(|(row, diff)| state.change(row[width], *diff));
        *bytes += state.bytes();
        let before = std::mem::replace(result, state.result());
        for (value, diff) in [(before, -1), (*result, 1)].into_iter().filter(|_| before != *result)
        {
            value
                .into_iter()
                .for_each(|value| results.add(key.iter().copied().chain([value]), diff));
        }
        if result.is_none() {
            groups.remove(key);
        }
    }
    results
}
