//! Deciding when to reclaim terms, and the rows that have cancelled out.
//!
//! A collection reads all that the engine holds, and writes wait for it. So one is made only when
//! what it may free is in proportion to that.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use parking_lot::MutexGuard;
use sparflow_compiler::error::Result;

use super::Engine;
use crate::resources::memory;

/// What a row that has gone is taken to leave behind, in bytes.
const ROW_BYTES: usize = 64;
const LEAST_BYTES: usize = 4 << 20;
/// With no write waiting, this many times less is enough.
const EAGERNESS_AT_REST: usize = 4;
/// How long to wait for the standing queries to catch up.
const PATIENCE: Duration = Duration::from_secs(1);

pub(super) struct Collector {
    /// The dictionary's bytes after the latest collection.
    kept: AtomicUsize,
    /// How many ids that looked at.
    cost: AtomicUsize,
    /// The rows that have gone since.
    gone: AtomicUsize,
    /// The garbage that was left when the standing queries last failed to catch up.
    postponed: AtomicUsize,
}

impl Engine {
    pub(crate) fn note_garbage_rows(&self, rows: usize) {
        self.0.collector.gone.fetch_add(rows, Relaxed);
    }

    /// Collects each second if that pays, and gives freed memory back, until the engine is dropped.
    pub(crate) fn spawn_gc(&self, before_each: impl Fn() + Send + 'static) -> Result<()> {
        let shared = Arc::downgrade(&self.0);
        let tidy = move || {
            while let Some(engine) = shared.upgrade().map(Self) {
                before_each();
                if let Some(writer) = engine.0.writer.try_lock()
                    && engine.0.workers.is_caught_up()
                {
                    engine.0.collector.postponed.store(0, Relaxed);
                    engine.collect_if_due(&writer, EAGERNESS_AT_REST);
                }
                drop(engine);
                memory::release_unused();
                thread::sleep(Duration::from_secs(1));
            }
        };
        Ok(thread::Builder::new().name("tidy".to_owned()).spawn(tidy).map(drop)?)
    }

    /// Only while the writer is locked are there no quads on their way to the store.
    pub(super) fn collect_if_due(&self, _writer: &MutexGuard<'_, u64>, eagerness: usize) {
        let (Collector { kept, cost, gone, postponed }, dictionary) =
            (&self.0.collector, self.dictionary());
        let garbage =
            dictionary.size().1.saturating_sub(kept.load(Relaxed)) + ROW_BYTES * gone.load(Relaxed);
        let price = LEAST_BYTES.max(kept.load(Relaxed) / 2 + 2 * cost.load(Relaxed));
        if eagerness * garbage < price.max(2 * postponed.load(Relaxed)) {
            return;
        }
        let gone_before = gone.swap(0, Relaxed);
        match dictionary.collect(|bound| self.0.workers.mark_live_ids(bound, PATIENCE)) {
            Some(ids) => {
                kept.store(dictionary.size().1, Relaxed);
                cost.store(ids, Relaxed);
                postponed.store(0, Relaxed);
            }
            // A query that is stuck must not make every write wait, so the bar is raised meanwhile.
            None => {
                gone.fetch_add(gone_before, Relaxed);
                postponed.store(garbage, Relaxed);
            }
        }
    }
}

impl Collector {
    /// All that was loaded is in use.
    pub fn after_loading(term_bytes: usize, quads: usize) -> Self {
        Self {
            kept: term_bytes.into(),
            cost: (8 * quads).into(),
            gone: 0.into(),
            postponed: 0.into(),
        }
    }
}
