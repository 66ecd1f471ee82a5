//! One client's hold on one of a view's answers.

use std::sync::Arc;

use sparflow_compiler::error::Result;
use sparflow_compiler::terms::Dictionary;
use tokio::sync::watch;

use super::answers::Key;
use super::history::ViewUpdate;
use super::manager::ViewManagerHandle;
use super::view::View;
use crate::formats::ResultRows;

/// The answer is computed for as long as it has a reader.
pub(crate) struct ViewReader {
    pub view: Arc<View>,
    key: Key,
    news: watch::Receiver<()>,
    manager: ViewManagerHandle,
}

impl ViewReader {
    pub fn new(view: Arc<View>, key: Key, manager: ViewManagerHandle) -> Self {
        let news = view.acquire(&key);
        if !key.is_empty() {
            manager.feed(&view);
        }
        Self { view, key, news, manager }
    }

    /// Waits until the answer reflects an epoch, or will not.
    pub async fn reached(&self, epoch: u64) {
        self.view.reached_for(Some(&self.key), epoch).await;
    }

    /// It ends once the answer has changed or failed after this call.
    pub fn news(&self) -> impl Future<Output = ()> + use<> {
        let mut news = self.news.clone();
        news.mark_unchanged();
        async move { news.changed().await.unwrap_or_default() }
    }

    /// The rows, and their epoch. This blocks.
    pub fn read(&self, dictionary: &Arc<Dictionary>) -> Result<(ResultRows, u64)> {
        let (contents, shape, epoch) =
            self.view.with_answer(&self.key, |contents, _, shape, epoch| {
                (contents.clone(), shape.clone(), epoch)
            })?;
        Ok((ResultRows::new(contents.total(shape.visible), &shape, Arc::clone(dictionary)), epoch))
    }

    /// Whether a client whose last event had this id can go on from there.
    pub fn can_resume(&self, last_event: u64) -> bool {
        self.view.redefined_at < Some(last_event)
            && self
                .updates_since(last_event)
                .is_ok_and(|found| found.is_some_and(|(_, epoch)| last_event <= epoch))
    }

    /// Some of the updates after an epoch, and the epoch that they bring a client to. Absent if the
    /// next of them is forgotten.
    pub fn updates_since(&self, epoch: u64) -> Result<Option<(Vec<Arc<ViewUpdate>>, u64)>> {
        const MOST: usize = 256;
        self.view.with_answer(&self.key, |_, history, _, latest| {
            let updates = history.since(epoch, MOST)?;
            let reached = updates.get(MOST - 1).map_or(latest, |last| last.epoch);
            Some((updates, reached))
        })
    }
}

impl Drop for ViewReader {
    fn drop(&mut self) {
        self.view.release(&self.key);
        if !self.key.is_empty() {
            self.manager.feed(&self.view);
        }
    }
}
