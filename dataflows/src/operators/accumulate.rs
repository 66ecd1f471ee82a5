//! Aggregating with a state for each group, which is told only what changes.
//!
//! Outside loops the ticks are in one order, so a state that is given each complete tick's net
//! changes in turn always stands for the group as it is.

use hashbrown::HashMap;
use timely::dataflow::operators::{Capability, Operator};

use super::{Output, Rows, exchange};
use crate::agenda::Agenda;
use crate::census::{self, Holder, IdSet};
use crate::functions::{Accumulator, NewAccumulator};
use crate::id::Id;
use crate::meter::Meter;
use crate::time::{ScopeTime, Time};
use crate::updates::Updates;

/// Each key's state, and its result.
type Groups = HashMap<Box<[Id]>, (Box<dyn Accumulator>, Option<Id>)>;

impl Holder for Groups {
    fn declare(&mut self, ids: &mut IdSet) {
        self.shrink_to_fit();
        for (key, (_, result)) in self.iter() {
            ids.add(key);
            ids.add(result.as_slice());
        }
    }
}

/// Only the first `among` workers get rows.
pub(crate) fn accumulate<T: ScopeTime>(
    rows: Rows<'_, T>,
    key: usize,
    among: usize,
    new: NewAccumulator,
    meter: Meter,
) -> Rows<'_, T> {
    assert_eq!(T::DEPTH, 0, "the plan accumulates inside a loop");
    let (groups, mut waiting) = (census::enrol(Groups::new()), Agenda::<Updates>::default());
    let (mut holding, mut bytes) = (meter.holding(0), 0);
    let mut held: Option<Capability<T>> = None;
    rows.unary_frontier::<Output, _, _, _>(exchange::by_prefix(key, among), "Accumulate", |_, _| {
        move |(input, frontier), output| {
            input.for_each(|capability, updates| {
                for (tick, part) in super::report::by_tick(updates.take()) {
                    let time = Time::at(tick);
                    waiting.entry(time, || Updates::new(key + 1)).append(&part);
                    if held.as_ref().is_none_or(|held| time < held.time().flatten()) {
                        held = Some(capability.delayed(&T::unflatten(time), 0));
                    }
                }
            });
            let Some(capability) = held.take() else { return };
            for (time, changes) in waiting.take_complete(&T::flatten_all(&frontier.frontier())) {
                let mut results =
                    meter.timed(|| apply(&mut groups.borrow_mut(), changes, &new, &mut bytes));
                holding.resize(bytes);
                meter.produced(results.len());
                results.set_time(time);
                output.session(&capability).give_container(&mut results);
            }
            held = waiting.frontier::<T>().first().map(|time| capability.delayed(time));
        }
    })
}

fn apply(
    groups: &mut Groups,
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
