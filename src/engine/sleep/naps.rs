//! The epochs that a standing query has slept through, which its readers must count as unchanged.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;

/// Runs of epochs, oldest first. One that is still going on ends at [`Naps::UNENDING`]. Clones share them.
#[derive(Clone, Default)]
pub(crate) struct Naps(Arc<Mutex<VecDeque<Range<u64>>>>);

impl Naps {
    pub const UNENDING: u64 = u64::MAX;

    pub(super) fn begin(&self, first: u64) {
        self.0.lock().push_back(first..Self::UNENDING);
    }

    /// Ends the current nap before `epoch`, and returns its length.
    pub(super) fn end(&self, epoch: u64) -> u64 {
        let mut naps = self.0.lock();
        let start = naps.pop_back().map_or(epoch, |nap| nap.start);
        naps.extend((start < epoch).then_some(start..epoch));
        epoch - start
    }

    /// The first epoch from `epoch` on that the query reports, as far as is known yet.
    pub fn first_awake(&self, epoch: u64) -> u64 {
        let naps = self.0.lock();
        let nap = naps.get(naps.partition_point(|nap| nap.end <= epoch));
        nap.filter(|nap| nap.start <= epoch).map_or(epoch, |nap| nap.end)
    }

    /// Forgets the naps that lie wholly before `epoch`.
    pub fn forget_before(&self, epoch: u64) {
        let mut naps = self.0.lock();
        let over = naps.partition_point(|nap| nap.end <= epoch);
        naps.drain(..over);
    }
}
