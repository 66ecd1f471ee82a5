//! Replacing each group of an arrangement by a function of it.
//!
//! Whenever the frontier passes some new input or a postponed time, the operator makes a [`ReducePass`]
//! over the keys concerned. That may take several time slices, and later input waits meanwhile. Its
//! corrections become one batch of the output.
//!
//! The invariant: wherever a key's output differs from the function of its input, that time is at
//! or after one of the key's postponed times, or the time of an update still to come. A visit
//! starts from just such times, so no difference is missed. [`history`] has a worked example.

mod history;
#[cfg(test)]
mod history_tests;
mod pass;

use differential_dataflow::lattice::antichain_join;
use differential_dataflow::operators::arrange::{Arranged, TraceAgent};
use differential_dataflow::trace::TraceReader;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::CapabilitySet;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::progress::Antichain;

use self::pass::{GroupFunction, ReducePass};
use crate::arrangement::{
    self, Arrangement, BatchRef, BatchSlice, BatchWriter, RowSpine, SortedBatch, TraceHandle,
};
use crate::functions::Reducer;
use crate::id::hash;
use crate::metrics::OperatorMeter;
use crate::time::ScopeTime;
use crate::time_queue::TimeQueue;
use crate::updates::Updates;

/// Groups rows by their first `key` cells, and gives rows of `width` cells. Without a reducer, this
/// is `DISTINCT`, and the key is the whole row.
pub(crate) fn reduce<T: ScopeTime>(
    Arranged { stream, trace: input }: Arrangement<'_, T>,
    key: usize,
    width: usize,
    reducer: Option<Reducer>,
    meter: OperatorMeter,
) -> Arrangement<'_, T> {
    let scope = stream.scope();
    let mut builder = OperatorBuilder::new("Reduce".to_owned(), scope);
    let mut batches = builder.new_input(stream, Pipeline);
    let (output, stream) = builder.new_output();
    let activator = scope.activator_for(builder.operator_info().address);
    let (writer, trace) = BatchWriter::new(builder.operator_info(), activator.clone(), output);
    let mut state = ReduceState {
        function: GroupFunction { key, width, reducer, postponed: TimeQueue::default() },
        input,
        input_upper: Antichain::from_elem(T::minimum()),
        output: trace.clone(),
        writer,
        held: CapabilitySet::new(),
        pass: None,
        compacted_tick: Some(0),
        meter,
    };
    builder.build(|_| {
        move |frontiers| {
            let is_resumed = state.pass.is_some();
            if !is_resumed {
                let mut new = Vec::new();
                batches.for_each(|capability, spans| {
                    capability.retain_stamp(0).iter().for_each(|it| state.held.insert(it.clone()));
                    new.append(spans);
                });
                let upper = new.last().map(|span| span.upper().clone());
                let new = new.into_iter().filter_map(|span| Some(span.inner?.slice)).collect();
                state.start_pass(new, upper, &frontiers[0].frontier());
            }
            state.continue_pass();
            // After a pass of several turns, there may be input that has waited.
            if is_resumed || state.pass.is_some() {
                activator.activate();
            }
            state.writer.exert();
        }
    });
    arrangement::local(Arranged { stream, trace })
}

/// The reducer of [`Reduction::Least`](crate::plan::Reduction::Least).
///
/// Ids are ordered by their hashes. They are given out in the order of loading, and if a chain of
/// equal resources had ascending ids, each would change its least neighbour once for every link.
pub(crate) fn least() -> Reducer {
    Box::new(|group, emit| {
        let present = group.iter().filter(|(_, copies)| *copies > 0).map(|(row, _)| row[0]);
        if let Some(least) = present.min_by_key(|&id| (hash([id]), id)) {
            emit(&[least], 1);
        }
    })
}

struct ReduceState<T: ScopeTime> {
    function: GroupFunction,
    input: TraceHandle<T>,
    /// Where the last input batch that has been taken ended.
    input_upper: Antichain<T>,
    output: TraceAgent<RowSpine<T>>,
    writer: BatchWriter<T>,
    /// Capabilities for the new input and the postponed times.
    held: CapabilitySet<T>,
    /// The pass that is under way, and the frontier up to which it corrects the output.
    pass: Option<(ReducePass, Antichain<T>)>,
    /// The first open tick when compaction was last allowed.
    compacted_tick: Option<u64>,
    meter: OperatorMeter,
}

fn slices<T>(batches: Option<Vec<BatchRef<T>>>) -> Vec<BatchSlice> {
    let batches = batches.expect("the operator holds physical compaction back");
    batches.into_iter().map(|batch| batch.slice).collect()
}

fn first_tick<T: ScopeTime>(frontier: &[T]) -> Option<u64> {
    frontier.iter().map(|time| time.flatten().tick).min()
}

impl<T: ScopeTime> ReduceState<T> {
    /// Starts a pass if some time with work is complete. `new` are the input batches up to `new_upper`.
    fn start_pass(
        &mut self,
        new: Vec<BatchSlice>,
        new_upper: Option<Antichain<T>>,
        frontier: &[T],
    ) {
        let is_open = |time: &T| frontier.iter().any(|bound| bound.less_equal(time));
        // Most rounds of a loop bring this operator nothing, and must cost it next to nothing.
        if new_upper.is_none()
            && self.held.iter().all(|held| is_open(held.time()))
            && first_tick(frontier) == self.compacted_tick
        {
            return;
        }
        let earlier_upper = self.input_upper.clone();
        self.input_upper = new_upper.unwrap_or_else(|| earlier_upper.clone());
        self.input.advance_upper(&mut self.input_upper);
        let upper = antichain_join(&self.input_upper, frontier);
        let open = T::flatten_all(&upper);
        let mut due = Updates::new(self.function.key);
        self.function.postponed.take_complete(&open).iter().for_each(|(_, keys)| due.append(keys));
        if new.is_empty() && due.is_empty() {
            return self.release(&upper);
        }
        due.consolidate();
        let due = SortedBatch::seal(due, &self.meter).into_iter().collect();
        let input = slices(self.input.batches_through(earlier_upper.borrow()));
        let output = slices(self.output.batches_through(self.writer.upper().borrow()));
        let pass = ReducePass::new([input, output, new, due], open, self.function.width);
        self.pass = Some((pass, upper));
    }

    fn continue_pass(&mut self) {
        let Self { function, meter, .. } = self;
        let finished = self.pass.take_if(|(pass, _)| meter.timed(|| pass.advance(function)));
        let Some((pass, upper)) = finished else { return };
        self.meter.produced(pass.changes.len());
        if let Some(batch) = SortedBatch::seal(pass.changes, &self.meter) {
            self.writer.write(batch, upper.clone(), &self.held);
        }
        self.release(&upper);
    }

    /// Gives up the capabilities and the history that are not needed from `upper` on.
    fn release(&mut self, upper: &Antichain<T>) {
        self.held.downgrade(self.function.postponed.frontier::<T>());
        self.input.set_logical_compaction(upper.borrow());
        self.output.set_logical_compaction(upper.borrow());
        self.input.set_physical_compaction(self.input_upper.borrow());
        self.output.set_physical_compaction(self.writer.upper().borrow());
        self.compacted_tick = first_tick(upper);
    }
}
