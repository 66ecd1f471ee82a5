//! Buffering the updates that reach an arrangement until their time is complete.

use timely::progress::Antichain;

use crate::metrics::{MemoryCharge, OperatorMeter};
use crate::time::{FlatTime, ScopeTime};
use crate::time_queue::TimeQueue;
use crate::updates::Updates;

/// A buffer with fewer updates than this is not consolidated before its time is complete.
const SMALL: usize = 1 << 20;

/// The updates that are not in a batch yet, by time.
pub(crate) struct RowBatcher {
    buffers: TimeQueue<UpdateBuffer>,
    /// The time of a buffer that has grown so much that it should be consolidated.
    oversized: Option<FlatTime>,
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

impl RowBatcher {
    pub fn new(meter: OperatorMeter) -> Self {
        Self { buffers: TimeQueue::default(), oversized: None, meter }
    }

    /// Appends each run of updates that have the same time to the buffer of that time.
    pub fn insert(&mut self, updates: &Updates) {
        let mut start = 0;
        while start < updates.len() {
            let time = updates.time(start);
            let end = match updates.uniform_time() {
                Some(_) => None,
                None => (start..updates.len()).find(|&at| updates.time(at) != time),
            };
            let end = end.unwrap_or(updates.len());
            let buffer = self.buffers.entry(time, || UpdateBuffer {
                updates: Updates::new(updates.width()),
                consolidate_at: SMALL,
                memory: None,
            });
            buffer.updates.extend_at(updates, start..end, time);
            if buffer.updates.len() >= buffer.consolidate_at {
                self.oversized = Some(time);
            }
            if buffer.updates.len() > SMALL / 16 {
                let memory = buffer.memory.get_or_insert_with(|| self.meter.charge_memory(0));
                memory.resize(buffer.updates.bytes());
            }
            start = end;
        }
    }

    /// Takes out the updates of a buffer that has grown too much, if one has. The caller consolidates
    /// them, and must [put them back](Self::put_back) before it takes any others.
    pub fn take_oversized(&mut self) -> Option<(FlatTime, Updates)> {
        let time = self.oversized.take()?;
        let buffer = self.buffers.entry(time, UpdateBuffer::default);
        (buffer.consolidate_at, buffer.memory) = (usize::MAX, None);
        Some((time, buffer.updates.take()))
    }

    /// Returns what [`Self::take_oversized`] took, which were `taken` updates before consolidation.
    pub fn put_back(&mut self, time: FlatTime, taken: usize, consolidated: Updates) {
        let buffer = self.buffers.entry(time, UpdateBuffer::default);
        // Sorting rows that do not repeat is wasted, so try again less soon.
        let growth = if 2 * consolidated.len() > taken { 6 } else { 3 };
        buffer.consolidate_at = SMALL.max(growth * consolidated.len());
        let newer = std::mem::replace(&mut buffer.updates, consolidated);
        buffer.updates.append(&newer);
        buffer.memory = Some(self.meter.charge_memory(buffer.updates.bytes()));
    }

    /// Removes the updates whose times are complete. They are not consolidated.
    pub fn take_complete(&mut self, frontier: &[FlatTime]) -> Updates {
        self.oversized.take_if(|time| !time.is_open(frontier));
        let complete = self.buffers.take_complete(frontier).into_iter();
        let all = complete.map(|(_, buffer)| buffer.updates).reduce(|mut all, next| {
            all.append(&next);
            all
        });
        all.unwrap_or_default()
    }

    /// The minimal times of the updates that are left.
    pub fn frontier<T: ScopeTime>(&self) -> Antichain<T> {
        self.buffers.frontier()
    }
}
