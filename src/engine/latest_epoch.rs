//! The latest epoch whose commit is over, and a way to wait for the next.

use std::time::{Duration, SystemTime};

use parking_lot::{Condvar, Mutex};

pub(crate) struct LatestEpoch {
    /// The epoch, and when it was published.
    latest: Mutex<(u64, SystemTime)>,
    changed: Condvar,
}

impl LatestEpoch {
    pub(super) fn new(epoch: u64) -> Self {
        Self { latest: Mutex::new((epoch, SystemTime::now())), changed: Condvar::new() }
    }

    pub fn get(&self) -> (u64, SystemTime) {
        *self.latest.lock()
    }

    pub(super) fn publish(&self, epoch: u64) {
        *self.latest.lock() = (epoch, SystemTime::now());
        self.changed.notify_all();
    }

    /// Blocks until there is a later epoch than `seen`, or for `timeout`.
    pub(super) fn wait_beyond(&self, seen: u64, timeout: Duration) {
        self.changed.wait_while_for(&mut self.latest.lock(), |latest| latest.0 <= seen, timeout);
    }
}
