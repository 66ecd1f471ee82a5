//! Reading batches as a collection.
//!
//! An index's batches hold each of its updates once, so their rows are the collection.

use std::collections::VecDeque;

use differential_dataflow::trace::{Description, Span};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::Scope;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Operator;
use timely::dataflow::operators::generic::source;
use timely::progress::Antichain;

use super::pace::Pace;
use super::{Output, Rows};
use crate::index::{Batches, Slice};
use crate::meter::Meter;
use crate::plan::Source;
use crate::time::ScopeTime;
use crate::updates::{MESSAGE_ROWS, Updates};

/// A stream of the given batches, which then ends.
pub(crate) fn fixed<T: ScopeTime>(scope: Scope<'_, T>, slices: Vec<Slice>) -> Batches<'_, T> {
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
pub(crate) struct Selection {
    pub runs: Box<dyn Fn(Slice) -> Vec<Slice>>,
    /// All columns, if absent.
    pub columns: Option<Vec<Source>>,
}

impl Selection {
    pub fn everything() -> Self {
        Self { runs: Box::new(|slice| vec![slice]), columns: None }
    }

    /// Takes up to a message's worth of rows off the end of `runs`.
    fn next_message(&self, runs: &mut Vec<Slice>) -> Updates {
        let width = self.columns.as_ref().map_or_else(|| runs[0].width(), Vec::len);
        let mut message = Updates::new(width);
        while message.len() < MESSAGE_ROWS
            && let Some(run) = runs.pop()
        {
            let count = run.len().min(MESSAGE_ROWS);
            match &self.columns {
                None => run.copy_into(0..count, &mut message),
                Some(columns) => (0..count).for_each(|at| {
                    let row = run.row(at);
                    message.push(
                        columns.iter().map(|cell| cell.read(row)),
                        run.time(at),
                        run.diff(at),
                    );
                }),
            }
            if count < run.len() {
                runs.push(run.part(count..run.len()));
            }
        }
        message
    }
}

pub(crate) fn read<T: ScopeTime>(
    batches: Batches<'_, T>,
    selection: Selection,
    pace: Pace,
    meter: Meter,
) -> Rows<'_, T> {
    let scope = batches.scope();
    batches.unary::<Output, _, _, _>(Pipeline, "Read", |_, info| {
        let activator = scope.activator_for(info.address);
        let mut waiting = VecDeque::new();
        move |input, output| {
            input.for_each(|capability, spans| {
                let batches = spans.drain(..).filter_map(|span| span.inner);
                let runs: Vec<_> =
                    batches.flat_map(|batch| (selection.runs)(batch.slice)).collect();
                if !runs.is_empty() {
                    waiting.push_back((capability.retain_stamp(0), runs));
                }
            });
            let mut allowance = if waiting.is_empty() { 0 } else { pace.allowance() };
            while allowance > 0
                && let Some((capability, runs)) = waiting.front_mut()
            {
                let mut message = meter.timed(|| selection.next_message(runs));
                meter.produced(message.len());
                allowance = allowance.saturating_sub(message.len());
                output.session(capability).give_container(&mut message);
                if runs.is_empty() {
                    waiting.pop_front();
                }
            }
            if !waiting.is_empty() {
                activator.activate();
            }
        }
    })
}
