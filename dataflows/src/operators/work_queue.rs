//! The loop that operators under [backpressure](super::backpressure) share.
//!
//! An operator that can turn one input message into any amount of work puts its input in a
//! [`WorkQueue`]. That produces output a message at a time until the time slice is over, and has the
//! operator scheduled again for the rest.

use std::collections::VecDeque;

use timely::Container;
use timely::dataflow::Stream;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::generic::OutputBuilderSession;
use timely::dataflow::operators::{CapabilitySet, Operator};
use timely::scheduling::Activator;

use super::backpressure::Backpressure;
use super::{UpdateStream, UpdatesBuilder};
use crate::metrics::OperatorMeter;
use crate::time::ScopeTime;
use crate::updates::Updates;

/// An operator that queues the work which `accept` finds in each message, and takes turns at it.
pub(super) fn queued<'scope, T: ScopeTime, Input: Container, Work: 'static>(
    input: Stream<'scope, T, Input>,
    name: &str,
    backpressure: Backpressure,
    meter: OperatorMeter,
    mut accept: impl FnMut(&mut Input) -> Option<Work> + 'static,
    mut turn: impl FnMut(&mut Work) -> WorkOutput + 'static,
) -> UpdateStream<'scope, T> {
    let scope = input.scope();
    input.unary::<UpdatesBuilder, _, _, _>(Pipeline, name, |_, info| {
        let mut queue = WorkQueue::new(backpressure, scope.activator_for(info.address), meter);
        move |input, output| {
            input.for_each(|capability, message| {
                if let Some(work) = accept(message) {
                    queue.push(capability.retain_stamp(0), work);
                }
            });
            queue.run(output, |_| true, &mut turn);
            queue.publish_backlog();
        }
    })
}

/// The unfinished work of one operator, oldest first. Each item keeps the capabilities of the
/// message that brought it, so the output frontier cannot pass it.
pub(super) struct WorkQueue<T: ScopeTime, Work> {
    items: VecDeque<(CapabilitySet<T>, Work)>,
    backpressure: Backpressure,
    activator: Activator,
    meter: OperatorMeter,
}

/// The result of one turn at an item of work.
pub(super) struct WorkOutput {
    pub message: Updates,
    pub is_finished: bool,
}

impl<T: ScopeTime, Work> WorkQueue<T, Work> {
    pub fn new(backpressure: Backpressure, activator: Activator, meter: OperatorMeter) -> Self {
        Self { items: VecDeque::new(), backpressure, activator, meter }
    }

    pub fn push(&mut self, capabilities: CapabilitySet<T>, work: Work) {
        self.items.push_back((capabilities, work));
    }

    pub fn iter(&self) -> impl Iterator<Item = &Work> {
        self.items.iter().map(|item| &item.1)
    }

    /// Works through the queue in order, until the time slice is over or an item is not ready.
    ///
    /// The operator is scheduled again only if the next item is ready. Otherwise it must be woken
    /// by whatever makes that item ready, such as a change of its input frontier.
    #[inline]
    pub fn run(
        &mut self,
        output: &mut OutputBuilderSession<'_, T, UpdatesBuilder>,
        is_ready: impl Fn(&Work) -> bool,
        mut turn: impl FnMut(&mut Work) -> WorkOutput,
    ) {
        let mut started = None;
        while let Some((capabilities, work)) = self.items.front_mut()
            && is_ready(work)
        {
            match started {
                None => started = self.backpressure.start_turn(&self.activator),
                Some(slice) if slice.is_over() => return self.activator.activate(),
                Some(_) => {}
            }
            if started.is_none() {
                return;
            }
            let WorkOutput { mut message, is_finished } = self.meter.timed(|| turn(work));
            self.meter.produced(message.len());
            output.session(capabilities).give_container(&mut message);
            if is_finished {
                self.items.pop_front();
            }
        }
    }

    /// Publishes the length of the queue, so that earlier operators pause while it is not empty.
    pub fn publish_backlog(&self) {
        self.backpressure.record(self.items.len());
    }
}

/// An input message that has been processed up to some row.
#[derive(Default)]
pub(super) struct PendingRows {
    updates: Updates,
    next: usize,
}

impl PendingRows {
    pub fn new(updates: Updates) -> Self {
        Self { updates, next: 0 }
    }

    /// How many rows are still to be processed.
    pub fn remaining(&self) -> usize {
        self.updates.len() - self.next
    }

    /// Takes one turn. `process` is given the position of the first unprocessed update, and moves
    /// it past those that it consumes.
    #[inline]
    pub fn advance(&mut self, process: impl FnOnce(&Updates, &mut usize) -> Updates) -> WorkOutput {
        let message = process(&self.updates, &mut self.next);
        WorkOutput { message, is_finished: self.remaining() == 0 }
    }
}
