//! The loop that operators under [backpressure](super::backpressure) share.
//!
//! `read`, `lookup` and `half_join` can each turn one input message into any number of rows. They
//! put their input in a [`WorkQueue`], which produces output a message at a time until the budget
//! is spent, and has the operator scheduled again for the rest.

use std::collections::VecDeque;

use timely::dataflow::operators::CapabilitySet;
use timely::dataflow::operators::generic::OutputBuilderSession;
use timely::scheduling::Activator;

use super::UpdatesBuilder;
use super::backpressure::Backpressure;
use crate::metrics::OperatorMeter;
use crate::time::ScopeTime;
use crate::updates::Updates;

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
    /// A turn costs the greater of its rows read and its rows produced, so that an operator which
    /// discards most of its input yields too.
    pub rows_read: usize,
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

    /// Works through the queue in order, until the budget is spent or an item is not ready.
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
        // Asking for the budget takes a lock, which an idle operator can do without.
        let mut budget = if self.items.is_empty() { 0 } else { self.backpressure.budget() };
        while let Some((capabilities, work)) = self.items.front_mut()
            && is_ready(work)
        {
            if budget == 0 {
                return self.activator.activate();
            }
            let WorkOutput { mut message, rows_read, is_finished } =
                self.meter.timed(|| turn(work));
            self.meter.produced(message.len());
            budget = budget.saturating_sub(message.len().max(rows_read));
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
pub(super) struct PendingRows {
    updates: Updates,
    next: usize,
}

impl PendingRows {
    pub fn new(updates: Updates) -> Self {
        Self { updates, next: 0 }
    }

    /// Takes one turn. `process` is given the position of the first unprocessed update, and moves
    /// it past those that it consumes.
    #[inline]
    pub fn advance(&mut self, process: impl FnOnce(&Updates, &mut usize) -> Updates) -> WorkOutput {
        let first = self.next;
        let message = process(&self.updates, &mut self.next);
        let is_finished = self.next == self.updates.len();
        WorkOutput { message, rows_read: self.next - first, is_finished }
    }
}
