//! The source of the rows that a dataflow is fed while it runs.
//!
//! The operator keeps its capability at the first tick that no commit and no feed has used. So all
//! earlier ticks can complete, and the next feed can still be sent.

use timely::dataflow::Scope;
use timely::dataflow::operators::generic::source;

use super::{UpdateStream, UpdatesBuilder};
use crate::metrics::OperatorMeter;
use crate::schedule::ReportSchedule;

pub(crate) fn input(
    scope: Scope<'_, u64>,
    schedule: ReportSchedule,
    meter: OperatorMeter,
) -> UpdateStream<'_, u64> {
    source::<_, UpdatesBuilder, _, _>(scope, "Input", |mut capability, info| {
        schedule.subscribe_input(scope.activator_for(info.address));
        move |output| {
            for mut rows in schedule.take_input() {
                meter.produced(rows.len());
                output.session(&capability).give_container(&mut rows);
            }
            capability.downgrade(&schedule.next_tick());
        }
    })
}
