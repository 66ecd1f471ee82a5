//! Handing each epoch's result to the caller.
//!
//! The first worker gathers the updates, and reports an epoch when no more can come for it. So a
//! report is always a whole epoch, and reports come in order.

use std::collections::BTreeMap;
use std::sync::Arc;

use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use super::{Rows, exchange};
use crate::index::Batches;
use crate::time::Time;
use crate::updates::Updates;
use crate::workers::{Listener, Report};

/// With a `clock`, every epoch from `first_epoch` on is reported, even if no input depends on the
/// store. Without one, only that epoch is.
pub(crate) fn report<'scope>(
    rows: Rows<'scope, u64>,
    faults: Rows<'scope, u64>,
    clock: Option<Batches<'scope, u64>>,
    first_epoch: u64,
    listener: Arc<Listener>,
) {
    let is_first_worker = rows.scope().index() == 0;
    let mut builder = OperatorBuilder::new("Report".to_owned(), rows.scope());
    let mut inputs =
        [rows, faults].map(|input| builder.new_input(input, exchange::to_first_worker()));
    let mut clock = clock.map(|clock| builder.new_input(clock, Pipeline));
    let mut waiting: BTreeMap<u64, [Vec<Updates>; 2]> = BTreeMap::new();
    let mut next_epoch = first_epoch;
    builder.build(|_| {
        move |frontiers| {
            clock.iter_mut().for_each(|clock| clock.for_each(|_, spans| spans.clear()));
            for (side, input) in inputs.iter_mut().enumerate() {
                input.for_each(|_, updates| {
                    for (epoch, part) in by_epoch(updates.take()) {
                        waiting.entry(epoch.max(first_epoch)).or_default()[side].push(part);
                    }
                });
            }
            let open = frontiers.iter().flat_map(|input| input.frontier().first().copied()).min();
            let end = match (open, &clock) {
                (None, None) => first_epoch + 1,
                (Some(open), Some(_)) => open,
                _ => next_epoch,
            };
            while is_first_worker && next_epoch < end {
                let [rows, faults] = waiting.remove(&next_epoch).unwrap_or_default();
                listener(Report { epoch: next_epoch, rows, faults });
                next_epoch += 1;
            }
        }
    });
}

/// The parts have no times, so that the rows of different epochs can cancel.
fn by_epoch(mut updates: Updates) -> BTreeMap<u64, Updates> {
    if let Some(time) = updates.uniform_time() {
        updates.set_time(Time::default());
        return BTreeMap::from([(time.epoch, updates)]);
    }
    let mut parts = BTreeMap::new();
    for (at, (row, diff)) in updates.iter().enumerate() {
        let part = parts.entry(updates.time(at).epoch).or_insert_with(|| Updates::new(row.len()));
        part.add(row.iter().copied(), diff);
    }
    parts
}
