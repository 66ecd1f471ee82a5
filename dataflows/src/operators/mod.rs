//! One file for each operator, each headed by why it is right.

pub(crate) mod accumulate;
pub(crate) mod arrange;
pub(crate) mod exchange;
pub(crate) mod first_seen;
pub(crate) mod input;
pub(crate) mod join;
pub(crate) mod lookup;
pub(crate) mod map;
pub(crate) mod pace;
pub(crate) mod probe;
pub(crate) mod read;
pub(crate) mod reduce;
pub(crate) mod report;
pub(crate) mod spread;
pub(crate) mod variable;

use timely::container::CapacityContainerBuilder;
use timely::dataflow::Stream;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Operator;

use crate::meter::Meter;
use crate::time::ScopeTime;
use crate::updates::Updates;

/// A collection, as the stream of its updates.
pub(crate) type Rows<'scope, T> = Stream<'scope, T, Updates>;

type Output = CapacityContainerBuilder<Updates>;

/// An operator that answers each message at once with another.
pub(crate) fn per_message<'scope, T: ScopeTime>(
    rows: Rows<'scope, T>,

    name: &str,
    meter: Meter,
    mut answer: Box<dyn FnMut(Updates) -> Updates>,
) -> Rows<'scope, T> {
    rows.unary::<Output, _, _, _>(Pipeline, name, |_, _| {
        move |input, output| {
            input.for_each(|capability, updates| {
                let mut result = meter.timed(|| answer(updates.take()));
                meter.produced(result.len());
                output.session(&capability).give_container(&mut result);
            });
        }
    })
}
