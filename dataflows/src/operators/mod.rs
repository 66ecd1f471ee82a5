//! The operators that a plan is rendered with. Each has a file, which begins with why it works.
//!
//! [`exchange`], [`backpressure`], [`row_set`] and [`work_queue`] are parts that several operators share.

pub(crate) mod accumulate;
pub(crate) mod arrange;
pub(crate) mod backpressure;
pub(crate) mod closure;
pub(crate) mod exchange;
pub(crate) mod explode;
pub(crate) mod export;
pub(crate) mod first_seen;
pub(crate) mod half_join;
pub(crate) mod input;
pub(crate) mod join;
pub(crate) mod lookup;
pub(crate) mod map;
pub(crate) mod read;
pub(crate) mod reduce;
pub(crate) mod report;
pub(crate) mod row_set;
pub(crate) mod search;
pub(crate) mod shortlist;
pub(crate) mod table_join;
pub(crate) mod temporal_filter;
pub(crate) mod variable;
mod work_queue;

use timely::container::CapacityContainerBuilder;
use timely::dataflow::Stream;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Operator;

use crate::metrics::OperatorMeter;
use crate::time::ScopeTime;
use crate::updates::Updates;

/// A collection, as the stream of its updates.
pub(crate) type UpdateStream<'scope, T> = Stream<'scope, T, Updates>;

/// How many rows have their hash-table or index entries fetched into the cache together.
const PREFETCH_ROWS: usize = 64;

/// The container builder of every output that carries [`Updates`].
type UpdatesBuilder = CapacityContainerBuilder<Updates>;

/// An operator that turns each input message at once into one output message. `logic` is boxed so
/// that all such operators share one compiled body.
pub(crate) fn per_message<'scope, T: ScopeTime>(
    rows: UpdateStream<'scope, T>,
    name: &str,
    meter: OperatorMeter,
    mut logic: Box<dyn FnMut(Updates) -> Updates>,
) -> UpdateStream<'scope, T> {
    rows.unary::<UpdatesBuilder, _, _, _>(Pipeline, name, |_, _| {
        move |input, output| {
            input.for_each(|capability, updates| {
                let mut result = meter.timed(|| logic(updates.take()));
                meter.produced(result.len());
                output.session(&capability).give_container(&mut result);
            });
        }
    })
}
