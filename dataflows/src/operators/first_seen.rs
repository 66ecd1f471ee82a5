//! `DISTINCT` for rows that are never retracted.
//!
//! A row that has appeared will stay, so it can pass at once, and a set of the rows seen is all
//! the state. In a loop a row may pass in a later round than the first that derives it. That
//! changes no least fixpoint, and spares the workers from waiting for each other.

use std::collections::VecDeque;

use timely::dataflow::operators::{Capability, Operator};

use super::backpressure::{Backpressure, TimeSlice};
use super::row_set::row_set;
use super::{UpdateStream, UpdatesBuilder, exchange};
use crate::metrics::OperatorMeter;
use crate::time::{FlatTime, ScopeTime};
use crate::updates::{MESSAGE_ROWS, Updates};

pub(crate) fn first_seen<T: ScopeTime>(
    rows: UpdateStream<'_, T>,
    width: usize,
    partition: usize,
    backpressure: Backpressure,
    meter: OperatorMeter,
) -> UpdateStream<'_, T> {
    let (scope, mut seen) = (rows.scope(), row_set(width));
    let mut memory = meter.charge_memory(0);
    let pact = exchange::by_prefix(partition, scope.peers());
    rows.unary::<UpdatesBuilder, _, _, _>(pact, "FirstSeen", |_, info| {
        let activator = scope.activator_for(info.address);
        // All new rows are sent at the least upper bound of the times received. Left in their own
        // rounds, messages would split at every exchange and never merge.
        let mut latest: Option<(Capability<T>, FlatTime)> = None;
        let mut waiting = VecDeque::new();
        move |input, output| {
            input.for_each(|capability, updates| {
                let time =
                    latest.iter().fold(updates.latest_time(), |time, known| time.join(known.1));
                latest = Some((capability.delayed(&T::unflatten(time), 0), time));
                waiting.push_back(updates.take());
            });
            let Some((capability, time)) = &latest else { return };
            let (slice, mut new) = (TimeSlice::start(), Updates::new(width));
            while let Some(updates) = waiting.pop_front() {
                meter.timed(|| seen.keep_new(&updates, &mut new));
                let is_last = waiting.is_empty() || slice.is_over();
                if is_last || new.len() >= MESSAGE_ROWS {
                    meter.produced(new.len());
                    new.set_time(*time);
                    output.session(capability).give_container(&mut new.take());
                }
                if is_last {
                    break;
                }
            }
            memory.resize(seen.bytes());
            backpressure.record(waiting.len());
            if waiting.is_empty() {
                latest = None;
            } else {
                activator.activate();
            }
        }
    })
}
