//! Reading the batches of an arrangement as a collection.
//!
//! The stream of an arrangement's batches holds each of its updates exactly once, so their rows are
//! the collection. A batch can be very large, so it is read a message at a time, under
//! backpressure.

use differential_dataflow::trace::{Description, Span};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::Scope;
use timely::dataflow::operators::generic::source;
use timely::progress::Antichain;

use super::UpdateStream;
use super::backpressure::Backpressure;
use super::work_queue::{WorkOutput, queued};
use crate::arrangement::{BatchRef, BatchSlice, BatchStream};
use crate::metrics::OperatorMeter;
use crate::plan::Operand;
use crate::time::ScopeTime;
use crate::updates::{MESSAGE_ROWS, Updates};

/// A stream of the given batches, which then ends.
pub(crate) fn fixed<T: ScopeTime>(
    scope: Scope<'_, T>,
    slices: Vec<BatchSlice>,
) -> BatchStream<'_, T> {
    source::<_, CapacityContainerBuilder<_>, _, _>(scope, "Fixed", |capability, _| {
        let mut pending = Some((capability, slices));
        move |output| {
            let Some((capability, slices)) = pending.take() else { return };
            let start = Antichain::from_elem(T::minimum());
            let always = Description::new(start.clone(), Antichain::new(), start);
            let spans =
                slices.into_iter().map(|slice| Span::new(always.clone(), Some(slice.into())));
            output.session(&capability).give_iterator(spans);
        }
    })
}

/// Which rows and columns of each batch to read.
pub(crate) struct BatchSelection {
    /// Finds the runs of rows to read in a batch.
    pub runs: Box<dyn Fn(BatchSlice) -> Vec<BatchSlice>>,
    /// The cells of an output row. If this is absent, rows are copied whole.
    pub columns: Option<Vec<Operand>>,
}

impl BatchSelection {
    pub fn everything() -> Self {
        Self { runs: Box::new(|slice| vec![slice]), columns: None }
    }
}

/// Takes up to a message's worth of rows off the end of `runs`.
fn next_message(runs: &mut Vec<BatchSlice>, columns: Option<&[Operand]>) -> Updates {
    let width = columns.map_or_else(|| runs[0].width(), <[_]>::len);
    let mut message = Updates::new(width);
    while message.len() < MESSAGE_ROWS
        && let Some(run) = runs.pop()
    {
        let count = run.len().min(MESSAGE_ROWS);
        match columns {
            None => run.copy_into(0..count, &mut message),
            Some(columns) => (0..count).for_each(|at| {
                let row = run.row(at);
                message.push(columns.iter().map(|cell| cell.read(row)), run.time(at), run.diff(at));
            }),
        }
        if count < run.len() {
            runs.push(run.subslice(count..run.len()));
        }
    }
    message
}

pub(crate) fn read<T: ScopeTime>(
    batches: BatchStream<'_, T>,
    selection: BatchSelection,
    backpressure: Backpressure,
    meter: OperatorMeter,
) -> UpdateStream<'_, T> {
    let BatchSelection { runs, columns } = selection;
    let accept = move |spans: &mut Vec<Span<T, BatchRef<T>>>| {
        let batches = spans.drain(..).filter_map(|span| span.inner);
        let runs: Vec<_> = batches.flat_map(|batch| runs(batch.slice)).collect();
        (!runs.is_empty()).then_some(runs)
    };
    queued(batches, "Read", backpressure, meter, accept, move |runs| WorkOutput {
        message: next_message(runs, columns.as_deref()),
        is_finished: runs.is_empty(),
    })
}
