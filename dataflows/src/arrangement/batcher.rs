//! Buffering the updates that reach an arrangement until their time is complete.
//!
//! Differential's `arrange_core` inserts each message, and extracts a batch when the frontier
//! moves.

use differential_dataflow::batcher::{self, Extract};
use timely::progress::Antichain;
use timely::progress::frontier::AntichainRef;

use super::{BatchRef, BatchSlice, SortedBatch};
use crate::metrics::{MemoryCharge, OperatorMeter};
use crate::time::{FlatTime, ScopeTime};
use crate::time_queue::TimeQueue;
use crate::updates::Updates;

/// Turns the updates that reach an arrangement into its batches.
pub(crate) struct RowBatcher<T> {
    buffers: TimeQueue<UpdateBuffer>,
    frontier: Antichain<T>,
    meter: OperatorMeter,
}

/// The updates of one time, consolidated now and then so that duplicates do not fill the memory.
#[derive(Default)]
struct UpdateBuffer {
    updates: Updates,
    consolidate_at: usize,
    /// Counts a large buffer against the dataflow, which may be stopped for it.
    memory: Option<MemoryCharge>,
}

impl UpdateBuffer {
    const SMALL: usize = 1 << 20;

    fn new(width: usize) -> Self {
        Self { updates: Updates::new(width), consolidate_at: Self::SMALL, memory: None }
    }

    fn consolidate_if_large(&mut self) {
        let before = self.updates.len();
        if before >= self.consolidate_at {
            self.updates.consolidate();
            // Sorting rows that do not repeat is wasted, so try again less soon.
            let growth = if 2 * self.updates.len() > before { 6 } else { 3 };
            self.consolidate_at = Self::SMALL.max(growth * self.updates.len());
        }
    }
}

impl<T> RowBatcher<T> {
    pub fn new(meter: OperatorMeter) -> Self {
        Self { buffers: TimeQueue::default(), frontier: Antichain::new(), meter }
    }
}

impl<T: ScopeTime> batcher::Batcher<Updates> for RowBatcher<T> {
    fn insert(&mut self, updates: &mut Updates) {
        self.meter.timed(|| buffer_by_time(&mut self.buffers, updates, &self.meter));
    }
}

impl<T: ScopeTime> Extract for RowBatcher<T> {
    type Time = T;
    type Output = BatchRef<T>;

    fn extract<'a>(
        &'a mut self,
        upper: AntichainRef<'_, T>,
    ) -> (Option<BatchRef<T>>, AntichainRef<'a, T>) {
        let upper = T::flatten_all(&upper);
        let batch = self.meter.timed(|| seal_complete(&mut self.buffers, &upper, &self.meter));
        self.frontier = self.buffers.frontier();
        (batch.map(BatchRef::from), self.frontier.borrow())
    }
}

/// Appends each run of updates that have the same time to the buffer of that time.
fn buffer_by_time(buffers: &mut TimeQueue<UpdateBuffer>, updates: &Updates, meter: &OperatorMeter) {
    let mut start = 0;
    while start < updates.len() {
        let time = updates.time(start);
        let end = match updates.uniform_time() {
            Some(_) => None,
            None => (start..updates.len()).find(|&at| updates.time(at) != time),
        };
        let end = end.unwrap_or(updates.len());
        let buffer = buffers.entry(time, || UpdateBuffer::new(updates.width()));
        buffer.updates.extend_at(updates, start..end, time);
        buffer.consolidate_if_large();
        if buffer.updates.len() > UpdateBuffer::SMALL / 16 {
            buffer
                .memory
                .get_or_insert_with(|| meter.charge_memory(0))
                .resize(buffer.updates.bytes());
        }
        start = end;
    }
}

/// Removes the buffers whose times are complete, and makes one batch of them.
fn seal_complete(
    buffers: &mut TimeQueue<UpdateBuffer>,
    frontier: &[FlatTime],
    meter: &OperatorMeter,
) -> Option<BatchSlice> {
    let complete = buffers.take_complete(frontier).into_iter().map(|(_, buffer)| buffer.updates);
    let mut updates = complete.reduce(|mut all, next| {
        all.append(&next);
        all
    })?;
    updates.consolidate();
    meter.produced(updates.len());
    SortedBatch::seal(updates, meter)
}
