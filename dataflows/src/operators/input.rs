//! The rows that a dataflow is fed while it runs.
//!
//! It holds on to the first tick that no commit and no feed has used, so all earlier ones complete.

use timely::dataflow::Scope;
use timely::dataflow::operators::generic::source;

use super::{Output, Rows};
use crate::meter::Meter;
use crate::schedule::Schedule;

pub(crate) fn input(scope: Scope<'_, u64>, schedule: Schedule, meter: Meter) -> Rows<'_, u64> {
    source::<_, Output, _, _>(scope, "Input", |mut capability, info| {
        schedule.subscribe_input(scope.activator_for(info.address));
        move |output| {
            for mut rows in schedule.take_fed() {
                meter.produced(rows.len());
                output.session(&capability).give_container(&mut rows);
            }
            capability.downgrade(&schedule.open());
        }
    })
}
