//! The recent changes of one partition of a view, for its subscribers.
//!
//! Each subscriber reads from the shared history at its own pace, and remembers only the epoch that
//! it has reached. So none has a buffer of its own, and a slow one costs nothing. One that falls
//! behind the oldest update must read the whole answer again.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Mutex;

use crate::formats::ResultRows;

/// The changes that one epoch made to a partition. An epoch that changed nothing has no update.
pub(crate) struct ViewUpdate {
    pub epoch: u64,
    pub rows: ResultRows,
    /// When the update was added to the history.
    created_at: Instant,
    /// How long the view took to compute the update.
    pub latency: Duration,
    /// The first subscriber that needs the text writes it here for all.
    pub text: Mutex<UpdateText>,
}

/// An update as subscribers are sent it.
#[derive(Clone)]
pub(crate) enum UpdateText {
    Unwritten,
    Written(Arc<[u8]>),
    /// It is too long to keep, so each subscriber streams it.
    TooLong,
}

/// How long subscribers are given to read an update before its large parts may be freed.
const GRACE_PERIOD: Duration = Duration::from_secs(3);

/// A bounded queue of the latest updates, oldest first.
#[derive(Default)]
pub(super) struct ViewHistory {
    updates: VecDeque<Arc<ViewUpdate>>,
    /// The queue has every update after this epoch.
    complete_after: u64,
    /// The sum of the [weights](ViewUpdate::weight) of the updates.
    weight: usize,
    /// The latest epoch whose update has had its text freed.
    texts_freed_through: u64,
}

impl ViewUpdate {
    pub(super) fn new(epoch: u64, rows: ResultRows, latency: Duration) -> Self {
        let text = Mutex::new(UpdateText::Unwritten);
        Self { epoch, rows, created_at: Instant::now(), latency, text }
    }

    /// The update's size in rows, with an allowance for the fixed cost of an update.
    fn weight(&self) -> usize {
        self.rows.updates.len() + 16
    }
}

impl ViewHistory {
    /// An empty history, which will have the updates after this epoch.
    pub fn after(complete_after: u64) -> Self {
        Self { complete_after, ..Self::default() }
    }

    /// Adds an update, and evicts the oldest for as long as the rest still weigh `capacity`. The
    /// newest update therefore always stays, however large it is.
    pub fn push(&mut self, update: ViewUpdate, capacity: usize) {
        self.weight += update.weight();
        self.updates.push_back(Arc::new(update));
        self.evict_while(|oldest, weight| weight - oldest.weight() >= capacity.max(1));
    }

    /// Frees the texts of updates, and evicts the oversized ones that [`push`](Self::push) leaves at the
    /// front, once subscribers have had time to read them. Returns about how many rows that frees.
    pub fn trim(&mut self, capacity: usize) -> usize {
        let recent =
            self.updates.partition_point(|update| update.epoch <= self.texts_freed_through);
        for update in self.updates.range(recent..) {
            let Some(mut text) =
                update.text.try_lock().ok().filter(|_| update.created_at.elapsed() > GRACE_PERIOD)
            else {
                break;
            };
            (*text, self.texts_freed_through) = (UpdateText::Unwritten, update.epoch);
        }
        let before = self.weight;
        let capacity = capacity.max(1 << 10);
        self.evict_while(|oldest, _| {
            oldest.weight() > capacity && oldest.created_at.elapsed() > GRACE_PERIOD
        });
        before - self.weight
    }

    /// `should_evict` is given the oldest update, and the weight of the whole history.
    fn evict_while(&mut self, should_evict: impl Fn(&ViewUpdate, usize) -> bool) {
        while let Some(oldest) =
            self.updates.front().filter(|oldest| should_evict(oldest, self.weight))
        {
            self.complete_after = oldest.epoch;
            self.weight -= oldest.weight();
            self.updates.pop_front();
        }
    }

    /// The first `limit` updates after an epoch, or `None` if the history does not reach back that
    /// far.
    pub fn since(&self, epoch: u64, limit: usize) -> Option<Vec<Arc<ViewUpdate>>> {
        let first = self.updates.partition_point(|update| update.epoch <= epoch);
        (epoch >= self.complete_after)
            .then(|| self.updates.range(first..).take(limit).cloned().collect())
    }

    pub fn bytes(&self) -> usize {
        self.updates
            .iter()
            .map(|update| update.rows.updates.bytes() + size_of::<ViewUpdate>())
            .sum()
    }
}
