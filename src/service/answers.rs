//! A view's answers: one for each value of its parameters that has a reader.

use std::collections::VecDeque;

use hashbrown::HashMap;
use sparflow_dataflows::Updates;
use tokio::sync::watch;

use super::history::History;
use crate::engine::Contents;
use crate::terms::Id;

/// A value for each parameter. A view that has none has one answer, with the empty key.
pub(super) type Key = Box<[Id]>;

#[derive(Default)]
pub(super) struct Answer {
    /// What the dataflow has reported for the key.
    pub contents: Contents,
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
    pub fn get(&self, key: &[Id]) -> Option<&Answer> {
        self.by_key.get(key)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Key, &Answer)> {
        self.by_key.iter()
    }

    pub fn in_use(&self) -> usize {
        self.by_key.values().filter(|answer| answer.readers > 0).count()
    }

    pub fn is_reported(&self, key: &[Id]) -> bool {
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
    pub fn next_feed(&mut self, number: u64) -> Option<Updates> {
        let mut changes = Updates::new(self.unsettled.first()?.len());
        for key in std::mem::take(&mut self.unsettled) {
            let Some(answer) = self.by_key.get_mut(&key) else { continue };
            if (answer.readers > 0) == answer.feed.is_some() {
                continue;
            }
            (answer.feed, answer.history) = ((answer.readers > 0).then_some(number), None);
            changes.add(key.iter().copied(), if answer.readers > 0 { 1 } else { -1 });
            self.awaited.extend(answer.feed.map(|feed| (feed, key.clone())));
            self.forget_if_unused(&key);
        }
        (!changes.is_empty()).then_some(changes)
    }

    /// Replaces a key's contents, and lets `then` see to the rest of its answer.
    pub fn set(&mut self, key: &Key, contents: Contents, then: impl FnOnce(&mut Answer)) {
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

    fn forget_if_unused(&mut self, key: &[Id]) {
        let is_unused = |answer: &Answer| {
            answer.readers == 0 && answer.feed.is_none() && answer.contents.rows == 0
        };
        if self.get(key).is_some_and(is_unused) {
            self.by_key.remove(key);
        }
    }
}

/// The rows of each key, which their first so many cells hold.
pub(super) fn by_key(mut rows: Updates, width: usize) -> Vec<(Key, Updates)> {
    rows.consolidate();
    if width == 0 {
        return Vec::from_iter((!rows.is_empty()).then(|| (Key::default(), rows)));
    }
    let mut parts: Vec<(Key, Updates)> = Vec::new();
    for (row, diff) in rows.iter() {
        let (key, rest) = row.split_at(width);
        if parts.last().is_none_or(|part| *part.0 != *key) {
            parts.push((key.into(), Updates::new(rest.len())));
        }
        parts.last_mut().into_iter().for_each(|part| part.1.add(rest.iter().copied(), diff));
    }
    parts
}
