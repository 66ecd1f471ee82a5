//! A view's latest changes.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::engine::Rows;

/// What an epoch changed.
pub(crate) struct Update {
    pub epoch: u64,
    pub rows: Rows,
}

/// The latest updates. Subscribers read from here at their own pace, so none has a buffer of its
/// own, and a slow one costs nothing.
#[derive(Default)]
pub(super) struct History {
    updates: VecDeque<Arc<Update>>,
    /// It has every update after this epoch.
    floor: u64,
    weight: usize,
}

impl Update {
    /// Its rows, and so many more for what it takes to hold any.
    fn weight(&self) -> usize {
        self.rows.updates.len() + 16
    }
}

impl History {
    pub fn after(floor: u64) -> Self {
        Self { floor, ..Self::default() }
    }

    /// Forgets an update only if those after it weigh `capacity` without it.
    pub fn push(&mut self, update: Update, capacity: usize) {
        self.weight += update.weight();
        self.updates.push_back(Arc::new(update));
        while let Some(oldest) =
            self.updates.front().filter(|oldest| self.weight - oldest.weight() >= capacity.max(1))
        {
            (self.floor, self.weight) = (oldest.epoch, self.weight - oldest.weight());
            self.updates.pop_front();
        }
    }

    /// Up to `most` of the updates after an epoch. Absent if some of those are forgotten.
    pub fn since(&self, epoch: u64, most: usize) -> Option<Vec<Arc<Update>>> {
        let first = self.updates.partition_point(|update| update.epoch <= epoch);
        (epoch >= self.floor).then(|| self.updates.range(first..).take(most).cloned().collect())
    }

    pub fn bytes(&self) -> usize {
        self.updates.iter().map(|update| update.rows.updates.bytes() + size_of::<Update>()).sum()
    }
}
