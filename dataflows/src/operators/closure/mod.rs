//! Maintaining a transitive closure without rounds.
//!
//! The loop of a [closure](crate::plan::LoopStrategy::Closure) pairs each *source* with the nodes that edges
//! lead to from its seeds. Sources do not affect each other. So each worker takes some of the sources and a
//! copy of all the edges, and brings its pairs up to date alone. A commit then costs no message for each
//! round, and only the pairs are stored, not each derivation of them. [`reachability`] has the algorithm.
//!
//! Outside loops, times are totally ordered. So the changes of each complete tick are applied in turn.

mod reachability;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use timely::dataflow::operators::Capability;
use timely::dataflow::operators::generic::OutputBuilder;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::progress::operate::FrontierInterest;

use self::reachability::Reachability;
use super::backpressure::Backpressure;
use super::report::by_tick;
use super::{UpdateStream, UpdatesBuilder, exchange};
use crate::gc;
use crate::metrics::OperatorMeter;
use crate::plan::Operand;
use crate::time::FlatTime;
use crate::updates::Updates;

/// A node has `key` cells, one or two. A seed, like a row of the result, is a node and then a source. An
/// edge is two nodes.
pub(crate) fn closure<'scope>(
    edges: UpdateStream<'scope, u64>,
    seeds: UpdateStream<'scope, u64>,
    key: usize,
    backpressure: Backpressure,
    meter: OperatorMeter,
) -> UpdateStream<'scope, u64> {
    let scope = seeds.scope();
    let partitioned = [(edges, None), (seeds, Some(vec![Operand::Column(key)]))]
        .map(|(rows, key)| exchange::by_key(rows, key, scope.peers()));
    let mut builder = OperatorBuilder::new("Closure".to_owned(), scope);
    let activator = scope.activator_for(builder.operator_info().address);
    let mut inputs = partitioned.map(|(rows, pact)| builder.new_input(rows, pact));
    (0..2).for_each(|input| builder.set_notify_for(input, FrontierInterest::IfCapability));
    let (output, pairs) = builder.new_output();
    let mut output = OutputBuilder::<_, UpdatesBuilder>::from(output);
    let state = gc::register_root(Reachability::new(key));
    let (mut memory, mut waiting_bytes) = (meter.charge_memory(0), 0);
    // The changes to the edges and to the seeds that are still to be applied.
    let mut waiting: BTreeMap<u64, (Capability<u64>, [Vec<Updates>; 2])> = BTreeMap::new();
    builder.build(|_| {
        move |frontiers| {
            for (side, input) in inputs.iter_mut().enumerate() {
                input.for_each(|capability, updates| {
                    for (tick, part) in by_tick(updates.take()) {
                        let new = || (capability.delayed(&tick, 0), Default::default());
                        waiting_bytes += part.bytes();
                        waiting.entry(tick).or_insert_with(new).1[side].push(part);
                    }
                });
            }
            let open = frontiers.iter().flat_map(|input| input.frontier().first().copied());
            let open = open.min().unwrap_or(u64::MAX);
            let state = &mut *state.borrow_mut();
            memory.resize(state.bytes() + waiting_bytes);
            if waiting.range(..open).next().is_none() {
                return;
            }
            let Some(slice) = backpressure.start_turn(&activator) else { return };
            while let Some(mut first) = waiting.first_entry().filter(|first| *first.key() < open) {
                if slice.is_over() {
                    activator.activate();
                    break;
                }
                let (capability, [edges, seeds]) = first.get_mut();
                if let Some(changes) = edges.pop() {
                    waiting_bytes -= changes.bytes();
                    meter.timed(|| state.change_edges(&changes));
                } else if let Some(changes) = seeds.pop() {
                    waiting_bytes -= changes.bytes();
                    meter.timed(|| state.change_seeds(&changes));
                } else {
                    let mut changes = Updates::new(key + 1);
                    let is_settled = meter.timed(|| state.settle(&mut changes));
                    meter.produced(changes.len());
                    changes.set_time(FlatTime::at(*capability.time()));
                    output.activate().session(capability).give_container(&mut changes);
                    if is_settled {
                        first.remove();
                    }
                }
            }
            memory.resize(state.bytes() + waiting_bytes);
        }
    });
    pairs
}
