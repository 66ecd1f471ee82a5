//! One view: a name and a query, whose answer it shares with all the views that have an equal query.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use sparflow_compiler::error::Result;
use sparflow_compiler::plan::CompiledPlan;
use sparflow_dataflows::DataflowMetrics;

use super::answer::{SharedAnswer, ViewPhase, ViewStatus};
use crate::engine::Query;

/// What a client has defined.
pub(crate) struct ViewSpec {
    /// Empty for the view behind a subscription to a query.
    pub name: String,
    pub text: String,
    /// An error if the text came from a store, and this version of sparflow refuses it.
    pub query: Result<Query>,
    /// Events up to this epoch may have come from an earlier view of the same name, so a subscriber
    /// cannot resume from one of them.
    pub redefined_at: Option<u64>,
}

pub(crate) struct View {
    pub spec: ViewSpec,
    pub(super) answer: Arc<SharedAnswer>,
    /// The [identity](Query::identity) of the query, unless it has an error.
    pub(super) identity: Option<String>,
    is_dropped: AtomicBool,
}

impl View {
    pub(super) fn new(spec: ViewSpec, answer: Arc<SharedAnswer>, identity: Option<String>) -> Self {
        Self { spec, answer, identity, is_dropped: false.into() }
    }

    pub fn parameters(&self) -> Vec<&str> {
        self.answer.parameters()
    }

    /// The current plan, and the live metrics of its dataflow.
    pub fn dataflow(&self) -> Result<(Arc<CompiledPlan>, DataflowMetrics)> {
        self.check()?;
        self.answer.dataflow()
    }

    pub fn status(&self) -> ViewStatus {
        let status = self.answer.status();
        if self.is_dropped() { ViewStatus { phase: ViewPhase::Dropped, ..status } } else { status }
    }

    /// Waits until the view has reached an epoch that has been committed, or has been stopped or dropped.
    pub async fn wait_for_epoch(&self, epoch: u64) {
        self.answer.wait_for_epoch(None, epoch, || self.is_dropped()).await;
    }

    /// See [`ViewHistory::trim`](super::history::ViewHistory::trim).
    pub fn trim_histories(&self, capacity: usize) -> usize {
        self.answer.trim_histories(capacity)
    }

    pub fn is_dropped(&self) -> bool {
        self.is_dropped.load(SeqCst)
    }

    /// Fails if the view has been dropped.
    pub(super) fn check(&self) -> Result<()> {
        self.is_dropped()
            .then_some(ViewPhase::Dropped)
            .and_then(|it| it.error())
            .map_or(Ok(()), Err)
    }

    /// Gives the view's readers an error. Those of the views that share its answer go on.
    pub(super) fn mark_dropped(&self) {
        self.is_dropped.store(true, SeqCst);
        // Thousands of subscriptions may share an answer, but each ends only after its one reader.
        if !self.spec.name.is_empty() {
            self.answer.notify_readers();
        }
    }
}
