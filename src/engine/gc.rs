//! Deciding when to collect garbage: unused terms, and rows that have cancelled out.
//!
//! The dictionary and the workers do the mark and sweep. A collection reads all that the engine
//! holds, and writes wait for it. So one is made only when the estimated garbage is in proportion
//! to that work, which keeps the amortised cost of a write constant.
//!
//! ```text
//! garbage   = the dictionary's growth since the last collection + the terms of each dropped row
//! threshold = half the dictionary's size after the last collection + 2 bytes for each id visited
//! ```
//!
//! A row's terms are taken to be as large as those of the average row at the last collection, from 64 bytes to 4 KiB.
//! The threshold is at least 4 MiB. The test is made before each transaction, and each second by a
//! [background thread](Engine::spawn_gc) if one has been started.
//!
//! The estimate is far too low when just the deleted rows held long literals. So once an insertion has been refused
//! for lack of memory, the background thread collects any garbage at all.
//!
//! A collection can come too early, while a reader or a view still holds the deleted rows. So one that frees far
//! less than the estimate is repeated at rest, but only once.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};
use sparflow_compiler::error::Result;

use super::Engine;
use crate::resources::memory;

/// The least garbage that one dropped row is assumed to leave behind.
const LEAST_BYTES_PER_ROW: usize = 64;
/// The most, since the live terms may be those of rules, and not of rows.
const MOST_BYTES_PER_ROW: usize = 4 << 10;
/// A collection visits each quad in two indexes.
const IDS_PER_ROW: usize = 8;
const MIN_THRESHOLD_BYTES: usize = 4 << 20;
/// At rest a collection delays nobody, so the threshold is this many times lower.
const EAGERNESS_AT_REST: usize = 4;
/// How long a collection waits for the standing queries to catch up, before it is postponed.
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(1);
/// How long it waits for any one report at first. A view that is being built makes none for a long time, and
/// must not stall the writes. This grows to a hundredth of the time for which the collection has been due.
const LEAST_PATIENCE: Duration = Duration::from_millis(10);

/// The figures from which the engine decides whether a collection is due.
pub(super) struct GcSchedule {
    /// The dictionary's size after the last collection.
    live_bytes: AtomicUsize,
    /// How many ids the last collection visited, which predicts the cost of the next.
    ids_visited: AtomicUsize,
    /// How many rows have been deleted or freed since the last collection.
    dropped_rows: AtomicUsize,
    /// The estimated garbage when a collection was last postponed, or 0. Writes do not try again
    /// until it has doubled, so that a query that is stuck does not make every one of them wait.
    postponed_bytes: AtomicUsize,
    /// When the collection that is due was first postponed.
    postponed_since: Mutex<Option<Instant>>,
    /// Whether an insertion has been refused for lack of memory since the last collection.
    lacks_room: AtomicBool,
    /// Whether the last collection is to be repeated at rest.
    may_have_been_early: AtomicBool,
}

/// The moment at which a collection is considered.
#[derive(Clone, Copy)]
pub(super) enum GcOccasion {
    /// A transaction is about to begin, and would have to wait.
    BeforeWrite,
    /// No transaction is open, and every standing query has caught up.
    AtRest,
}

impl GcSchedule {
    /// The schedule of a new engine, which counts all that was loaded as live.
    pub fn after_loading(term_bytes: usize, quads: usize) -> Self {
        Self {
            live_bytes: term_bytes.into(),
            ids_visited: (IDS_PER_ROW * quads).into(),
            dropped_rows: 0.into(),
            postponed_bytes: 0.into(),
            postponed_since: Mutex::default(),
            lacks_room: false.into(),
            may_have_been_early: false.into(),
        }
    }
}

impl Engine {
    /// Records that some rows have been deleted or freed, which brings the next collection nearer.
    pub(crate) fn note_garbage_rows(&self, rows: usize) {
        self.0.gc.dropped_rows.fetch_add(rows, Relaxed);
    }

    pub(super) fn note_lack_of_room(&self) {
        self.0.gc.lacks_room.store(true, Relaxed);
    }

    /// Starts a thread that runs until the engine is dropped. Each second it calls `before_each`,
    /// and returns freed memory to the system. If the engine is at rest, it also puts the standing
    /// queries to sleep, and collects if a collection is due.
    pub(crate) fn spawn_gc(&self, before_each: impl Fn() + Send + 'static) -> Result<()> {
        let core = Arc::downgrade(&self.0);
        let run = move || {
            let mut last_epoch = None;
            while let Some(engine) = core.upgrade().map(Self) {
                let start = Instant::now();
                before_each();
                if last_epoch.replace(engine.epoch()) == last_epoch {
                    engine.rest_all_queries();
                }
                if let Some(write_lock) = engine.0.write_lock.try_lock()
                    && engine.0.workers.pending_reports() == 0
                {
                    engine.collect_if_due(&write_lock, GcOccasion::AtRest);
                }
                drop(engine);
                memory::release_unused();
                // Writes wait for a collection, so they must have most of the time to themselves.
                thread::sleep(Duration::from_secs(1).max(4 * start.elapsed()));
            }
        };
        thread::Builder::new().name("tidy".to_owned()).spawn(run)?;
        Ok(())
    }

    /// Collects garbage if there is enough of it. The caller must hold the write lock, because the
    /// quads of an open transaction are not rooted.
    pub(super) fn collect_if_due(&self, _write_lock: &MutexGuard<'_, u64>, occasion: GcOccasion) {
        let GcSchedule {
            live_bytes,
            ids_visited,
            dropped_rows,
            postponed_bytes,
            postponed_since,
            lacks_room,
            may_have_been_early,
        } = &self.0.gc;
        let dictionary = self.dictionary();
        let eagerness = match occasion {
            GcOccasion::BeforeWrite => 1,
            GcOccasion::AtRest => {
                // The query that had a collection postponed has caught up.
                postponed_bytes.store(0, Relaxed);
                if lacks_room.load(Relaxed) { usize::MAX } else { EAGERNESS_AT_REST }
            }
        };
        let (_, term_bytes) = dictionary.size();
        let live_rows = ids_visited.load(Relaxed) / IDS_PER_ROW;
        let bytes_per_row = (live_bytes.load(Relaxed) / live_rows.max(1))
            .clamp(LEAST_BYTES_PER_ROW, MOST_BYTES_PER_ROW);
        let garbage = term_bytes.saturating_sub(live_bytes.load(Relaxed))
            + bytes_per_row * dropped_rows.load(Relaxed);
        let threshold = (live_bytes.load(Relaxed) / 2 + 2 * ids_visited.load(Relaxed))
            .max(MIN_THRESHOLD_BYTES)
            .max(2 * postponed_bytes.load(Relaxed));
        let is_due = eagerness.saturating_mul(garbage) >= threshold;
        let is_repeated =
            matches!(occasion, GcOccasion::AtRest) && may_have_been_early.load(Relaxed);
        if !is_due && !is_repeated {
            return;
        }
        let dropped_before = dropped_rows.swap(0, Relaxed);
        let due_since = *postponed_since.lock().get_or_insert_with(Instant::now);
        let visited = self
            .wait_for_reports(0, LEAST_PATIENCE.max(due_since.elapsed() / 100), CATCH_UP_TIMEOUT)
            .then(|| dictionary.collect_garbage(|bound| self.0.workers.mark_live_ids(bound)));
        match visited.flatten() {
            Some(visited) => {
                self.forget_snapshot();
                let (_, bytes_left) = dictionary.size();
                let freed = term_bytes.saturating_sub(bytes_left);
                let has_freed_little = 4 * freed < LEAST_BYTES_PER_ROW * dropped_before;
                may_have_been_early.store(is_due && has_freed_little, Relaxed);
                live_bytes.store(bytes_left, Relaxed);
                ids_visited.store(visited, Relaxed);
                lacks_room.store(false, Relaxed);
                *postponed_since.lock() = None;
                postponed_bytes.store(0, Relaxed);
            }
            // A standing query did not catch up in time, so nothing was freed.
            None => {
                dropped_rows.fetch_add(dropped_before, Relaxed);
                postponed_bytes.store(garbage, Relaxed);
            }
        }
    }

    /// Waits until the standing queries owe at most this many reports, for as long as those come less than
    /// `patience` apart. Returns whether they have caught up so far.
    pub(crate) fn wait_for_reports(
        &self,
        most_pending: u64,
        patience: Duration,
        timeout: Duration,
    ) -> bool {
        let start = Instant::now();
        let (mut fewest, mut last_report) = (u64::MAX, start);
        while start.elapsed() < timeout {
            match self.0.workers.pending_reports() {
                pending if pending <= most_pending => return true,
                pending if pending < fewest => (fewest, last_report) = (pending, Instant::now()),
                _ if last_report.elapsed() > patience => break,
                _ => thread::sleep(Duration::from_micros(200)),
            }
        }
        false
    }
}
