//! A view's answers: one for each value of its parameters that has a reader.

use std::collections::VecDeque;
use std::sync::Arc;

use hashbrown::HashMap;
use sparflow_compiler::terms::{Dictionary, Id};
use sparflow_dataflows::Updates;
use tokio::sync::watch;

use super::history::History;
use crate::engine::MaterialisedRows;

/// A value for each parameter. A view that has none has one answer, with the empty key.
/// It is [held](Dictionary::root).
pub(super) type Key = Arc<Vec<Id>>;

#[derive(Default)]
pub(super) struct Answer {
    /// What the dataflow has reported for the key.
    pub contents: MaterialisedRows,
    /// Present while the contents are the whole answer.
    pub history: Option<History>,
    readers: usize,
    /// The feed that gives the dataflow its key, unless a later one takes it away.
    feed: Option<u64>,
    /// It wakes only this answer's subscribers.
    pub news: watch::Sender<()>,
}

#[derive(Default)]
pub(super) struct Answers {
    by_key: HashMap<Key, Answer>,
    /// The keys that have gained their first reader or lost their last, since the latest feed.
    unsettled: Vec<Key>,
    /// Those that have been fed and are not whole yet, in order.
    awaited: VecDeque<(u64, Key)>,
    /// How many feeds the dataflow has reported on.
    pub feeds: u64,
    pub rows: i128,
}

impl Answers {
    pub fn get(&self, key: &Key) -> Option<&Answer> {
        self.by_key.get(key)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Key, &Answer)> {
        self.by_key.iter()
    }

    pub fn in_use(&self) -> usize {
        self.by_key.values().filter(|answer| answer.readers > 0).count()
    }

    pub fn is_reported(&self, key: &Key) -> bool {
        self.get(key).and_then(|answer| answer.feed).is_some_and(|feed| feed <= self.feeds)
    }

    pub fn acquire(&mut self, key: &Key) -> watch::Receiver<()> {
        let answer = self.by_key.entry(key.clone()).or_default();
        answer.readers += 1;
        self.unsettled.extend((answer.readers == 1).then(|| key.clone()));
        answer.news.subscribe()
    }

    pub fn release(&mut self, key: &Key) {
        let Some(answer) = self.by_key.get_mut(key) else { return };
        answer.readers -= 1;
        if answer.readers == 0 && answer.feed.is_some() {
            self.unsettled.push(key.clone());
        } else if answer.readers == 0 {
            // Nobody may come for this list while the view is stopped.
            self.unsettled.retain(|other| other != key);
            self.forget_if_unused(key);
        }
    }

    /// What the feed with this number must change, if anything.
    pub fn next_feed(&mut self, number: u64, dictionary: &Dictionary) -> Option<Arc<Updates>> {
        let (mut changes, keys) =
            (Updates::new(self.unsettled.first()?.len()), std::mem::take(&mut self.unsettled));
        for key in &keys {
            let Some(answer) = self.by_key.get_mut(key) else { continue };
            if (answer.readers > 0) == answer.feed.is_some() {
                continue;
            }
            (answer.feed, answer.history) = ((answer.readers > 0).then_some(number), None);
            changes.add(key.iter().copied(), if answer.readers > 0 { 1 } else { -1 });
            self.awaited.extend(answer.feed.map(|feed| (feed, key.clone())));
            self.forget_if_unused(key);
        }
        changes.consolidate();
        (!changes.is_empty()).then(|| dictionary.root(changes))
    }

    /// Replaces a key's contents, and lets `then` see to the rest of its answer.
    pub fn set(&mut self, key: &Key, contents: MaterialisedRows, then: impl FnOnce(&mut Answer)) {
        let answer = self.by_key.entry(key.clone()).or_default();
        self.rows += contents.rows - answer.contents.rows;
        answer.contents = contents;
        then(answer);
        self.forget_if_unused(key);
    }

    /// Starts the histories of the answers that have become whole at an epoch.
    pub fn complete(&mut self, epoch: u64) {
        let count = self.awaited.partition_point(|awaited| awaited.0 <= self.feeds);
        for (feed, key) in self.awaited.drain(..count) {
            if let Some(answer) =
                self.by_key.get_mut(&key).filter(|answer| answer.feed == Some(feed))
            {
                answer.history = Some(History::after(epoch));
            }
        }
    }

    /// See [`History::trim`].
    pub fn trim(&mut self, capacity: usize) -> usize {
        if self.by_key.capacity() > 8 * self.by_key.len() {
            self.by_key.shrink_to_fit();
        }
        self.by_key
            .values_mut()
            .flat_map(|answer| &mut answer.history)
            .map(|history| history.trim(capacity))
            .sum()
    }

    pub fn wake_all(&self) {
        self.by_key.values().for_each(|answer| answer.news.send_replace(()));
    }

    /// Keeps only the readers, for a new dataflow.
    pub fn reset(&mut self) {
        let in_use = self.by_key.drain().filter(|(_, answer)| answer.readers > 0);
        let blank = |(key, Answer { readers, news, .. })| {
            (key, Answer { readers, news, ..Answer::default() })
        };
        let by_key: HashMap<_, _> = in_use.map(blank).collect();
        *self = Self { unsettled: by_key.keys().cloned().collect(), by_key, ..Self::default() };
    }

    fn forget_if_unused(&mut self, key: &Key) {
        let is_unused = |answer: &Answer| {
            answer.readers == 0 && answer.feed.is_none() && answer.contents.rows == 0
        };
        if self.get(key).is_some_and(is_unused) {
            self.by_key.remove(key);
        }
    }
}

/// The rows of each key, which their first so many cells hold.
pub(super) fn by_key(
    consolidated: &Arc<Updates>,
    width: usize,
    dictionary: &Dictionary,
) -> Vec<(Key, Arc<Updates>)> {
    if width == 0 {
        return Vec::from_iter(
            (!consolidated.is_empty()).then(|| (Key::default(), Arc::clone(consolidated))),
        );
    }
    let rows = Vec::from_iter(consolidated.iter());
    let part = |rows: &[(&[Id], i64)]| {
        let mut part = Updates::new(consolidated.width() - width);
        rows.iter().for_each(|(row, diff)| part.add(row[width..].iter().copied(), *diff));
        (dictionary.root(rows[0].0[..width].to_vec()), dictionary.root(part))
    };
    rows.chunk_by(|left, right| left.0[..width] == right.0[..width]).map(part).collect()
}
