//! A loop variable: the feedback edge that closes a loop.
//!
//! An update that is fed back reappears one round later. Only changes travel round the loop, so
//! evaluation is semi-naive, and the fixpoint is reached when a round brings no update. A loop that
//! has a last round also ends there, because updates of that round are not fed back.

use timely::dataflow::Scope;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::channels::pushers;
use timely::dataflow::operators::CapabilitySet;
use timely::dataflow::operators::generic::OutputBuilder;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::order::Product;
use timely::progress::operate::FrontierInterest;
use timely::progress::{Antichain, PathSummary};

use super::{UpdateStream, UpdatesBuilder};
use crate::metrics::OperatorMeter;
use crate::time::ScopeTime;
use crate::updates::Updates;

/// A collection that can be read before it is defined.
///
/// It does the work of differential's `Variable` and of the `concat`s around it in one operator,
/// since each operator on a loop costs a scheduling step in every round.
pub(crate) struct LoopVariable<'scope, T: ScopeTime> {
    builder: OperatorBuilder<'scope, Product<T, u32>>,
    output: pushers::Output<Product<T, u32>, Updates>,
}

impl<'scope, T: ScopeTime> LoopVariable<'scope, T> {
    pub fn new(
        scope: Scope<'scope, Product<T, u32>>,
    ) -> (Self, UpdateStream<'scope, Product<T, u32>>) {
        let mut builder = OperatorBuilder::new("Variable".to_owned(), scope);
        let (output, rows) = builder.new_output();
        (Self { builder, output }, rows)
    }

    /// Defines the variable as the rows of `initial`, and those that `feedback` had in the round
    /// before.
    pub fn set(
        mut self,
        initial: Vec<UpdateStream<'scope, Product<T, u32>>>,
        feedback: Vec<UpdateStream<'scope, Product<T, u32>>>,
        last_round: u32,
        meter: OperatorMeter,
    ) {
        let delays = initial
            .into_iter()
            .map(|rows| (rows, 0))
            .chain(feedback.into_iter().map(|rows| (rows, 1)));
        let mut inputs = Vec::new();
        for (rows, delay) in delays {
            let summary = Product::new(T::Summary::default(), delay);
            let connection = [(0, Antichain::from_elem(summary.clone()))];
            inputs.push((self.builder.new_input_connection(rows, Pipeline, connection), summary));
            self.builder.set_notify_for(inputs.len() - 1, FrontierInterest::Never);
        }
        let mut output = OutputBuilder::<_, UpdatesBuilder>::from(self.output);
        self.builder.build(|_| {
            move |_| {
                let mut output = output.activate();
                for (input, summary) in &mut inputs {
                    input.for_each(|capability, updates| {
                        if summary.inner > 0 {
                            updates.retain_times(|time| time.rounds[T::DEPTH] < last_round);
                            updates.transform_times(|mut time| {
                                time.rounds[T::DEPTH] = time.rounds[T::DEPTH].saturating_add(1);
                                time
                            });
                        }
                        meter.produced(updates.len());
                        let times =
                            capability.stamp().iter().filter_map(|time| summary.results_in(time));
                        let later: CapabilitySet<_> =
                            times.map(|time| capability.delayed(&time, 0)).collect();
                        output.session(&later).give_container(updates);
                    });
                }
            }
        });
    }
}
