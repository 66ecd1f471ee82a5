//! A view's latest changes.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::formats::ResultRows;

/// What an epoch changed.
pub(crate) struct ViewUpdate {
    pub epoch: u64,
    pub rows: ResultRows,
    pub made: Instant,
    /// How long the view took over it.
    pub latency: Duration,
}

/// The latest updates. Subscribers read from here at their own pace, so none has a buffer of its
/// own, and a slow one costs nothing.
#[derive(Default)]
pub(super) struct History {
    updates: VecDeque<Arc<ViewUpdate>>,
    /// It has every update after this epoch.
    floor: u64,
    weight: usize,
}

impl ViewUpdate {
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
    pub fn push(&mut self, update: ViewUpdate, capacity: usize) {
        self.weight += update.weight();
        self.updates.push_back(Arc::new(update));
        self.forget_while(|oldest, weight| weight - oldest.weight() >= capacity.max(1));
    }

    /// Forgets an update that is larger than the capacity, once subscribers have had time to take
    /// it. Tells how many rows that frees.
    pub fn trim(&mut self, capacity: usize) -> usize {
        const TIME_TO_TAKE: Duration = Duration::from_secs(3);
        let (before, capacity) = (self.weight, capacity.max(1 << 10));
        self.forget_while(|oldest, _| {
            oldest.weight() > capacity && oldest.made.elapsed() > TIME_TO_TAKE
        });
        before - self.weight
    }

    /// The test is shown the oldest update, and the weight of all.
    fn forget_while(&mut self, test: impl Fn(&ViewUpdate, usize) -> bool) {
        while let Some(oldest) = self.updates.front().filter(|oldest| test(oldest, self.weight)) {
            (self.floor, self.weight) = (oldest.epoch, self.weight - oldest.weight());
            self.updates.pop_front();
        }
    }

    /// Up to `most` of the updates after an epoch. Absent if some of those are forgotten.
    pub fn since(&self, epoch: u64, most: usize) -> Option<Vec<Arc<ViewUpdate>>> {
        let first = self.updates.partition_point(|update| update.epoch <= epoch);
        (epoch >= self.floor).then(|| self.updates.range(first..).take(most).cloned().collect())
    }

    pub fn bytes(&self) -> usize {
        self.updates
            .iter()
            .map(|update| update.rows.updates.bytes() + size_of::<ViewUpdate>())
            .sum()
    }
}
