//! The writing end of an arrangement that an operator maintains.

use differential_dataflow::operators::arrange::{TraceAgent, TraceWriter};
use differential_dataflow::trace::{Description, Span, Trace};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pushers::Output;
use timely::dataflow::operators::CapabilitySet;
use timely::dataflow::operators::generic::{OperatorInfo, OutputBuilder};
use timely::progress::Antichain;
use timely::scheduling::Activator;

use super::{BatchRef, BatchSlice, RowSpine};
use crate::time::ScopeTime;

type Spans<T> = Vec<Span<T, BatchRef<T>>>;

/// Adds batches to a trace, and sends them downstream.
///
/// A round that brings no rows adds nothing. The next batch begins where the last one ended, and so
/// covers such rounds too. That spares the trace and its readers an empty batch in every round.
pub(crate) struct BatchWriter<T: ScopeTime> {
    trace: TraceWriter<RowSpine<T>>,
    output: OutputBuilder<T, CapacityContainerBuilder<Spans<T>>>,
    upper: Antichain<T>,
}

impl<T: ScopeTime> BatchWriter<T> {
    /// Makes an empty trace. `activator` is used when a merge needs more turns.
    pub fn new(
        operator: OperatorInfo,
        activator: Activator,
        output: Output<T, Spans<T>>,
    ) -> (Self, TraceAgent<RowSpine<T>>) {
        let spine = RowSpine::new(operator.clone(), None, Some(activator));
        let (agent, trace) = TraceAgent::new(spine, operator, None);
        let output = OutputBuilder::from(output);
        (Self { trace, output, upper: Antichain::from_elem(T::minimum()) }, agent)
    }

    /// Where the last batch ended.
    pub fn upper(&self) -> &Antichain<T> {
        &self.upper
    }

    /// Adds the batch of all the updates before `upper`, under those of `held` that are before it.
    pub fn write(&mut self, batch: BatchSlice, upper: Antichain<T>, held: &CapabilitySet<T>) {
        let retired: CapabilitySet<T> =
            held.iter().filter(|held| !upper.less_equal(held.time())).cloned().collect();
        let lower = std::mem::replace(&mut self.upper, upper.clone());
        let interval = Description::new(lower, upper, Antichain::from_elem(T::minimum()));
        let span = Span::new(interval, Some(batch.into()));
        self.trace.insert(span.clone(), retired.iter().map(|held| held.time().clone()).collect());
        self.output.activate().session(&retired).give(span);
    }

    /// Goes on with a large merge that is half done, if there is one.
    pub fn exert(&mut self) {
        self.trace.exert();
    }
}
