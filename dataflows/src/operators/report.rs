//! Handing the result of each epoch and each feed to the caller.
//!
//! The first worker gathers the updates, and reports a tick when no more can come for it. So a
//! report is always whole, and reports come in order.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use super::{UpdateStream, exchange};
use crate::command::{Report, ReportListener};
use crate::id::Diff;
use crate::metrics::OperatorMeter;
use crate::schedule::{PendingReport, ReportSchedule};
use crate::time::FlatTime;
use crate::updates::Updates;

pub(crate) fn report<'scope>(
    rows: UpdateStream<'scope, u64>,
    errors: UpdateStream<'scope, u64>,
    slice: Option<Range<u64>>,
    schedule: ReportSchedule,
    listener: Arc<ReportListener>,
    meter: &OperatorMeter,
) {
    let scope = rows.scope();
    let is_first_worker = scope.index() == 0;
    let mut builder = OperatorBuilder::new("Report".to_owned(), scope);
    schedule.subscribe(scope.activator_for(builder.operator_info().address));
    let mut inputs = [rows, errors].map(|input| builder.new_input(input, exchange::to_worker(0)));
    let mut waiting: [BTreeMap<u64, Vec<Updates>>; 2] = Default::default();
    let (mut memory, mut bytes) = (meter.charge_memory(0), 0);
    let mut arrived = 0;
    builder.build_reschedule(|_| {
        move |frontiers| {
            for ((input, waiting), slice) in
                inputs.iter_mut().zip(&mut waiting).zip([&slice, &None])
            {
                input.for_each(|_, updates| {
                    for (tick, mut part) in by_tick(updates.take()) {
                        if let Some(slice) = slice {
                            part = within(&part, slice, &mut arrived);
                        }
                        bytes += part.bytes();
                        waiting.entry(tick).or_default().push(part);
                    }
                });
            }
            let has_all_rows = slice.as_ref().is_some_and(|slice| arrived >= slice.end);
            let awaited = &frontiers[usize::from(has_all_rows)..];
            let open = awaited.iter().flat_map(|input| input.frontier().first().copied()).min();
            while let Some(PendingReport { tick, epoch, feeds }) =
                schedule.pop_report_before(open.unwrap_or(u64::MAX))
            {
                let [rows, errors]: [Vec<Updates>; 2] = waiting.each_mut().map(|waiting| {
                    let later = waiting.split_off(&(tick + 1));
                    std::mem::replace(waiting, later).into_values().flatten().collect()
                });
                bytes -= rows.iter().chain(&errors).map(Updates::bytes).sum::<usize>();
                if is_first_worker {
                    listener(Report { epoch, feeds, rows, errors });
                }
            }
            memory.resize(bytes);
            // The operator never shuts down, since each commit is reported even if no input can
            // change.
            true
        }
    });
}

/// The copies of some rows whose numbers are in `slice`. `arrived` is the number of the first, and is moved
/// past the last.
fn within(rows: &Updates, slice: &Range<u64>, arrived: &mut u64) -> Updates {
    let mut kept = Updates::new(rows.width());
    for (row, copies) in rows.iter() {
        let first = std::mem::replace(arrived, arrived.saturating_add_signed(copies));
        if let inside @ 1.. = slice.end.min(*arrived).saturating_sub(slice.start.max(first)) {
            kept.add(row.iter().copied(), inside as Diff);
        }
    }
    kept
}

/// Splits updates by tick. The times are cleared in the parts, so that rows of different ticks can
/// cancel when the caller adds them up.
pub(super) fn by_tick(mut updates: Updates) -> BTreeMap<u64, Updates> {
    if let Some(time) = updates.uniform_time() {
        updates.set_time(FlatTime::default());
        return BTreeMap::from([(time.tick, updates)]);
    }
    let mut parts = BTreeMap::new();
    for (at, (row, diff)) in updates.iter().enumerate() {
        let part = parts.entry(updates.time(at).tick).or_insert_with(|| Updates::new(row.len()));
        part.add(row.iter().copied(), diff);
    }
    parts
}
