//! Handing the result of each epoch and each feed to the caller.
//!
//! The first worker gathers the updates, and reports a tick when no more can come for it. So a
//! report is always whole, and reports come in order.

use std::collections::BTreeMap;
use std::sync::Arc;

use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use super::{Rows, exchange};
use crate::command::{Listener, Report};
use crate::schedule::{Due, Schedule};
use crate::time::Time;
use crate::updates::Updates;

pub(crate) fn report<'scope>(
    rows: Rows<'scope, u64>,
    faults: Rows<'scope, u64>,
    schedule: Schedule,
    listener: Arc<Listener>,
) {
    let scope = rows.scope();
    let is_first_worker = scope.index() == 0;
    let mut builder = OperatorBuilder::new("Report".to_owned(), scope);
    schedule.subscribe(scope.activator_for(builder.operator_info().address));
    let mut inputs = [rows, faults].map(|input| builder.new_input(input, exchange::to_worker(0)));
    let mut waiting: [BTreeMap<u64, Vec<Updates>>; 2] = Default::default();
    builder.build_reschedule(|_| {
        move |frontiers| {
            for (input, waiting) in inputs.iter_mut().zip(&mut waiting) {
                input.for_each(|_, updates| {
                    for (tick, part) in by_tick(updates.take()) {
                        waiting.entry(tick).or_default().push(part);
                    }
                });
            }
            let open = frontiers.iter().flat_map(|input| input.frontier().first().copied()).min();
            while let Some(Due { tick, epoch, feeds }) = schedule.take_due(open.unwrap_or(u64::MAX))
            {
                let [rows, faults] = waiting.each_mut().map(|waiting| {
                    let later = waiting.split_off(&(tick + 1));
                    std::mem::replace(waiting, later).into_values().flatten().collect()
                });
                if is_first_worker {
                    listener(Report { epoch, feeds, rows, faults });
                }
            }
            // It is never done, since reports are owed even if no input can change.
            true
        }
    });
}

/// The parts have no times, so that the rows of different ticks can cancel.
pub(super) fn by_tick(mut updates: Updates) -> BTreeMap<u64, Updates> {
    if let Some(time) = updates.uniform_time() {
        updates.set_time(Time::default());
        return BTreeMap::from([(time.tick, updates)]);
    }
    let mut parts = BTreeMap::new();
    for (at, (row, diff)) in updates.iter().enumerate() {
        let part = parts.entry(updates.time(at).tick).or_insert_with(|| Updates::new(row.len()));
        part.add(row.iter().copied(), diff);
    }
    parts
}
