//! A view's rows, partitioned by the values of its parameters.
//!
//! # Idea
//!
//! One dataflow serves all the readers of a view, and computes rows only for the parameter values
//! that someone is reading. Each such combination of values is the *key* of a partition. When a key
//! gains its first reader, a [feed](crate::engine::RunningQuery::feed) inserts it into the
//! dataflow's input, and when it loses its last reader another feed deletes it. A view without
//! parameters has a single partition, with the empty key and a permanent reader.
//!
//! # Invariant
//!
//! A partition's rows are always the sum of what the dataflow has reported for its key. They are
//! the whole answer only from the report of the feed that inserted the key until a feed deletes it.
//! The partition has a history, and can be read, exactly during that time.
//!
//! # Example
//!
//! ```text
//! event                     readers   inserted_by_feed   rows   history
//! a reader acquires (:a)       1      none                0     none
//! feed 7 is sent, +(:a)        1      7                   0     none
//! feed 7 is reported           1      7                   2     started
//! the reader releases it       0      7                   2     kept
//! feed 8 is sent, -(:a)        0      none                2     none
//! feed 8 is reported           the rows are retracted, and the partition is removed
//! ```

use std::collections::VecDeque;
use std::sync::Arc;

use hashbrown::HashMap;
use sparflow_compiler::terms::{Dictionary, Id};
use sparflow_dataflows::Updates;
use tokio::sync::watch;

use super::history::ViewHistory;
use crate::engine::MaterialisedRows;

/// A value for each of a view's parameters. It must be [rooted](Dictionary::root).
pub(super) type PartitionKey = Arc<Vec<Id>>;

/// A view's answer for one key.
#[derive(Default)]
pub(super) struct ViewPartition {
    /// The rows that the dataflow has reported for the key, without the key's own columns.
    pub contents: MaterialisedRows,
    /// Present while `contents` is the whole answer.
    pub history: Option<ViewHistory>,
    readers: usize,
    /// The number of the feed that inserted the key, unless a later feed has deleted it.
    inserted_by_feed: Option<u64>,
    /// Wakes the subscribers of this partition, and of no other.
    pub changed: watch::Sender<()>,
}

/// All the partitions of one view.
#[derive(Default)]
pub(super) struct ViewPartitions {
    by_key: HashMap<PartitionKey, ViewPartition>,
    /// The keys that have gained their first reader, or lost their last, since the latest feed.
    keys_to_feed: Vec<PartitionKey>,
    /// The keys that have been inserted and whose answers are not whole yet, each after the number
    /// of its feed, in order.
    incomplete: VecDeque<(u64, PartitionKey)>,
    /// How many feeds the dataflow has reported.
    pub feeds_reported: u64,
    /// The number of rows in all the partitions.
    pub row_count: i128,
}

impl ViewPartitions {
    pub fn get(&self, key: &PartitionKey) -> Option<&ViewPartition> {
        self.by_key.get(key)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&PartitionKey, &ViewPartition)> {
        self.by_key.iter()
    }

    /// The number of partitions that have a reader.
    pub fn in_use(&self) -> usize {
        self.by_key.values().filter(|partition| partition.readers > 0).count()
    }

    /// Whether the dataflow has reported the feed that inserted this key.
    pub fn is_reported(&self, key: &PartitionKey) -> bool {
        let feed = self.get(key).and_then(|partition| partition.inserted_by_feed);
        feed.is_some_and(|feed| feed <= self.feeds_reported)
    }

    /// Adds a reader of a key, and subscribes it to the partition's changes.
    pub fn acquire(&mut self, key: &PartitionKey) -> watch::Receiver<()> {
        let partition = self.by_key.entry(key.clone()).or_default();
        partition.readers += 1;
        if partition.readers == 1 {
            self.keys_to_feed.push(key.clone());
        }
        partition.changed.subscribe()
    }

    /// Removes a reader that [`acquire`](Self::acquire) added.
    pub fn release(&mut self, key: &PartitionKey) {
        let Some(partition) = self.by_key.get_mut(key) else { return };
        partition.readers -= 1;
        if partition.readers > 0 {
            return;
        }
        if partition.inserted_by_feed.is_some() {
            self.keys_to_feed.push(key.clone());
        } else {
            // The dataflow does not have the key. It is taken off the list here because a stopped
            // view makes no feeds, and its list would grow without bound.
            self.keys_to_feed.retain(|other| other != key);
            self.remove_if_unused(key);
        }
    }

    /// The changes that bring the dataflow's keys into line with the readers, or `None` if there
    /// are none. The changes are recorded as sent, so the caller must send them as feed `number`.
    pub fn next_feed(&mut self, number: u64, dictionary: &Dictionary) -> Option<Arc<Updates>> {
        let mut changes = Updates::new(self.keys_to_feed.first()?.len());
        let keys = std::mem::take(&mut self.keys_to_feed);
        for key in &keys {
            let Some(partition) = self.by_key.get_mut(key) else { continue };
            let is_wanted = partition.readers > 0;
            if is_wanted == partition.inserted_by_feed.is_some() {
                continue;
            }
            partition.history = None;
            if is_wanted {
                partition.inserted_by_feed = Some(number);
                changes.add(key.iter().copied(), 1);
                self.incomplete.push_back((number, key.clone()));
            } else {
                partition.inserted_by_feed = None;
                changes.add(key.iter().copied(), -1);
                self.remove_if_unused(key);
            }
        }
        changes.consolidate();
        (!changes.is_empty()).then(|| dictionary.root(changes))
    }

    /// Replaces a partition's rows, and then lets `update_rest` change its other fields.
    pub fn set_contents(
        &mut self,
        key: &PartitionKey,
        contents: MaterialisedRows,
        update_rest: impl FnOnce(&mut ViewPartition),
    ) {
        let partition = self.by_key.entry(key.clone()).or_default();
        self.row_count += contents.row_count - partition.contents.row_count;
        partition.contents = contents;
        update_rest(partition);
        self.remove_if_unused(key);
    }

    /// Starts a history at `epoch` for each partition whose feed has been reported, which makes the
    /// partition readable.
    pub fn start_histories(&mut self, epoch: u64) {
        let reported = self.incomplete.partition_point(|(feed, _)| *feed <= self.feeds_reported);
        for (feed, key) in self.incomplete.drain(..reported) {
            // The key may have been deleted since, and perhaps inserted again by a later feed.
            if let Some(partition) = self.by_key.get_mut(&key)
                && partition.inserted_by_feed == Some(feed)
            {
                partition.history = Some(ViewHistory::after(epoch));
            }
        }
    }

    /// [Trims](ViewHistory::trim) every history, and shrinks the table if it is mostly empty.
    pub fn trim(&mut self, capacity: usize) -> usize {
        if self.by_key.capacity() > 8 * self.by_key.len() {
            self.by_key.shrink_to_fit();
        }
        self.by_key
            .values_mut()
            .flat_map(|partition| &mut partition.history)
            .map(|history| history.trim(capacity))
            .sum()
    }

    /// Wakes the subscribers of every partition.
    pub fn notify_all(&self) {
        for partition in self.by_key.values() {
            partition.changed.send_replace(());
        }
    }

    /// Forgets everything but the readers. Their keys will be fed to the view's next dataflow.
    pub fn reset(&mut self) {
        let in_use = self.by_key.drain().filter(|(_, partition)| partition.readers > 0);
        let emptied = |(key, ViewPartition { readers, changed, .. })| {
            (key, ViewPartition { readers, changed, ..ViewPartition::default() })
        };
        let by_key: HashMap<_, _> = in_use.map(emptied).collect();
        *self = Self { keys_to_feed: by_key.keys().cloned().collect(), by_key, ..Self::default() };
    }

    fn remove_if_unused(&mut self, key: &PartitionKey) {
        if let Some(partition) = self.get(key)
            && partition.readers == 0
            && partition.inserted_by_feed.is_none()
            && partition.contents.row_count == 0
        {
            self.by_key.remove(key);
        }
    }
}

/// Splits changes by the key in their first `key_width` columns, and removes those columns. The
/// changes must be consolidated, so that the rows of one key are adjacent.
pub(super) fn split_by_key(
    consolidated: &Arc<Updates>,
    key_width: usize,
    dictionary: &Dictionary,
) -> Vec<(PartitionKey, Arc<Updates>)> {
    if consolidated.is_empty() {
        return Vec::new();
    }
    if key_width == 0 {
        return vec![(PartitionKey::default(), Arc::clone(consolidated))];
    }
    let rows = Vec::from_iter(consolidated.iter());
    let partition = |rows: &[(&[Id], i64)]| {
        let mut changes = Updates::new(consolidated.width() - key_width);
        for (row, diff) in rows {
            changes.add(row[key_width..].iter().copied(), *diff);
        }
        let (first_row, _) = rows[0];
        (dictionary.root(first_row[..key_width].to_vec()), dictionary.root(changes))
    };
    rows.chunk_by(|(left, _), (right, _)| left[..key_width] == right[..key_width])
        .map(partition)
        .collect()
}
