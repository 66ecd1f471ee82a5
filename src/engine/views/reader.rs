//! A client's handle on one partition of a view, for reading its rows or following its changes.

use std::sync::Arc;

use sparflow_compiler::error::Result;
use tokio::sync::watch;

use super::handle::ViewManagerHandle;
use super::history::ViewUpdate;
use super::partitions::PartitionKey;
use super::view::View;
use crate::engine::Engine;
use crate::formats::ResultRows;

/// Reads a view's answer for one key. The view computes that answer for as long as it has a reader.
pub(crate) struct ViewReader {
    pub view: Arc<View>,
    key: PartitionKey,
    changed: watch::Receiver<()>,
    manager: ViewManagerHandle,
}

impl ViewReader {
    pub fn new(view: Arc<View>, key: PartitionKey, manager: ViewManagerHandle) -> Self {
        let changed = view.answer.acquire(&key);
        if !key.is_empty() {
            manager.feed(&view);
        }
        Self { view, key, changed, manager }
    }

    /// Waits until the view has processed `epoch` for this key, or has been stopped or dropped.
    pub async fn wait_for_epoch(&self, epoch: u64) {
        self.view.answer.wait_for_epoch(Some(&self.key), epoch, || self.view.is_dropped()).await;
    }

    /// A future that completes when the answer next changes or fails. Call this before reading, so
    /// that a change between the read and the wait is not missed.
    pub fn next_change(&self) -> impl Future<Output = ()> + use<> {
        let mut changed = self.changed.clone();
        changed.mark_unchanged();
        async move { changed.changed().await.unwrap_or_default() }
    }

    /// Whether the answer has so few cells that reading it holds up no other work.
    pub fn is_small(&self) -> bool {
        const SMALL_BYTES: usize = 4 << 10;
        self.view
            .answer
            .with_partition(&self.key, |contents, _, _, _| contents.bytes())
            .is_ok_and(|bytes| bytes <= SMALL_BYTES)
    }

    /// The whole answer, and the epoch that it is at. This copies the rows, so keep it off async
    /// threads, unless the answer [is small](Self::is_small).
    pub fn read(&self, engine: &Engine) -> Result<(ResultRows, u64)> {
        self.view.check()?;
        let (contents, shape, epoch) =
            self.view.answer.with_partition(&self.key, |contents, _, shape, epoch| {
                (contents.clone(), shape.clone(), epoch)
            })?;
        let sort = || {
            ResultRows::new(contents.total(shape.visible), &shape, Arc::clone(engine.dictionary()))
        };
        Ok((engine.allowance().run(sort)?, epoch))
    }

    /// Whether a client that last saw the event with this id, which is an epoch, can go on from the
    /// history. If not, it needs the whole answer again.
    pub fn can_resume(&self, last_event: u64) -> bool {
        self.view.spec.redefined_at < Some(last_event)
            && self
                .updates_since(last_event)
                .is_ok_and(|found| found.is_some_and(|(_, epoch)| last_event <= epoch))
    }

    /// The next batch of updates after an epoch, and the epoch that they bring a client to. Returns
    /// `None` if the history does not reach back that far.
    pub fn updates_since(&self, epoch: u64) -> Result<Option<(Vec<Arc<ViewUpdate>>, u64)>> {
        const MAX_UPDATES: usize = 256;
        self.view.check()?;
        self.view.answer.with_partition(&self.key, |_, history, _, latest| {
            let updates = history.since(epoch, MAX_UPDATES)?;
            let reached = updates.get(MAX_UPDATES - 1).map_or(latest, |last| last.epoch);
            Some((updates, reached))
        })
    }
}

impl Drop for ViewReader {
    fn drop(&mut self) {
        self.view.answer.release(&self.key);
        if !self.key.is_empty() {
            self.manager.feed(&self.view);
        }
    }
}
