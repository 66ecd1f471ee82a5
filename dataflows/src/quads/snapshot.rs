//! The quads of one epoch, for any thread to read without the workers.
//!
//! Batches never change once they are sealed, so a snapshot is only a list of them. Each worker adds those
//! of its own share when it comes to the request, and later commits do not affect them.

use std::ops::Range;
use std::sync::{Condvar, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use smallvec::SmallVec;

use super::edits::Share;
use super::{Edits, PatternMatcher, QuadIndexes, WorkerQuads};
use crate::arrangement::{BatchSlice, SortedBatch};
use crate::id::{Diff, Id, Quad, QuadPattern, owner};
use crate::metrics::OperatorMeter;
use crate::plan::IndexOrder;

/// An index without the predicate first is worth building once a pattern takes this many searches
/// without it.
const MOST_SEARCHES: usize = 1024;

/// The batches of each index that exists, oldest first.
type IndexBatches = Vec<(IndexOrder, Vec<BatchSlice>)>;

/// One worker's indexes.
#[derive(Clone, Default)]
struct WorkerBatches {
    committed: IndexBatches,
    exported: IndexBatches,
}

/// A snapshot that has been [asked for](crate::Workers::snapshot).
pub struct PendingSnapshot {
    gathered: Mutex<Vec<Option<WorkerBatches>>>,
    completion: Condvar,
    complete: OnceLock<QuadSnapshot>,
}

/// The committed and the exported quads, as they were at one epoch.
pub struct QuadSnapshot {
    workers: Vec<WorkerBatches>,
    missed_index: OnceLock<(Id, IndexOrder)>,
}

/// The quads that match a pattern. They have been located, but not read.
pub struct QuadMatches<'a> {
    order: IndexOrder,
    runs: SmallVec<[Run<'a>; 2]>,
    /// How many binary searches it took to locate them.
    pub searches: usize,
}

/// Some adjacent rows of a batch.
struct Run<'a> {
    batch: &'a BatchSlice,
    rows: Range<usize>,
    /// The batches of the same index that came after it.
    later: &'a [BatchSlice],
}

impl PendingSnapshot {
    pub(crate) fn new(workers: usize) -> Self {
        let gathered = Mutex::new(vec![None; workers]);
        Self { gathered, completion: Condvar::new(), complete: OnceLock::new() }
    }

    /// Adds the share of one worker.
    pub(crate) fn add(&self, worker: usize, quads: &WorkerQuads) {
        let batches = |quads: &QuadIndexes| {
            Vec::from_iter(quads.indexes.iter().map(|index| (index.order, index.batches())))
        };
        let exported = quads.exported.borrow().as_ref().map(batches).unwrap_or_default();
        let share = WorkerBatches { committed: batches(&quads.committed), exported };
        let mut gathered = self.gathered.lock().unwrap_or_else(PoisonError::into_inner);
        gathered[worker] = Some(share);
        if gathered.iter().all(Option::is_some) {
            let workers = gathered.drain(..).flatten().collect();
            self.complete.get_or_init(|| QuadSnapshot { workers, missed_index: OnceLock::new() });
            self.completion.notify_all();
        }
    }

    /// The snapshot, if every worker has added its share by the end of `timeout`.
    pub fn wait(&self, timeout: Duration) -> Option<&QuadSnapshot> {
        if self.complete.get().is_none() {
            let gathered = self.gathered.lock().unwrap_or_else(PoisonError::into_inner);
            drop(
                self.completion
                    .wait_timeout_while(gathered, timeout, |_| self.complete.get().is_none()),
            );
        }
        self.complete.get()
    }
}

impl QuadSnapshot {
    /// The snapshot with some edits applied to its committed quads.
    pub fn after(&self, edits: &Edits) -> Self {
        let (mut workers, meter) = (self.workers.clone(), OperatorMeter::detached());
        for (worker, WorkerBatches { committed, .. }) in workers.iter_mut().enumerate() {
            let share = Share { worker, workers: self.workers.len() };
            for (order, batches) in committed {
                batches.extend(SortedBatch::seal(edits.changes(*order, share, batches, 0), &meter));
            }
        }
        Self { workers, missed_index: OnceLock::new() }
    }

    /// An index, and a graph in it, that some search has had a real need of. See
    /// [`Workers::build_index`](crate::Workers::build_index).
    pub fn missed_index(&self) -> Option<(Id, IndexOrder)> {
        self.missed_index.get().copied()
    }

    /// Locates the quads that match a pattern. One without a graph matches no exported quad.
    pub fn find(&self, pattern: QuadPattern) -> QuadMatches<'_> {
        let is_exported = pattern[0].is_some_and(Id::is_exported_graph);
        let index = |worker: usize, order: IndexOrder| {
            let WorkerBatches { committed, exported } = &self.workers[worker];
            let indexes = if is_exported { exported } else { committed };
            indexes.iter().find(|index| index.0 == order).map(|index| &index.1[..])
        };
        let best = match pattern {
            [Some(graph), Some(_), None, _] => Some((graph, IndexOrder::Gspo)),
            [Some(graph), None, None, Some(_)] => Some((graph, IndexOrder::Gops)),
            _ => None,
        };
        let matcher = match best {
            Some((_, order)) if index(0, order).is_some() => PatternMatcher::over(order, pattern),
            _ => PatternMatcher::new(pattern),
        };
        let workers = match pattern[1].or(pattern[3]).map(|end| owner([end], self.workers.len())) {
            Some(only) => only..only + 1,
            None => 0..self.workers.len(),
        };
        let mut matches = QuadMatches { order: matcher.order, runs: SmallVec::new(), searches: 0 };
        for batches in workers.filter_map(|worker| index(worker, matcher.order)) {
            for (at, batch) in batches.iter().enumerate() {
                let mut add =
                    |rows| matches.runs.push(Run { batch, rows, later: &batches[at + 1..] });
                matches.searches += matcher.for_each_run(batch, &mut add);
            }
        }
        if let Some(best) = best.filter(|best| best.1 != matcher.order)
            && matches.searches > MOST_SEARCHES
        {
            self.missed_index.get_or_init(|| best);
        }
        matches
    }
}

impl QuadMatches<'_> {
    /// An upper bound on their number. It also counts deleted quads that have not been compacted away.
    pub fn size(&self) -> usize {
        self.runs.iter().map(|run| run.rows.len()).sum()
    }

    /// Visits each quad once, until `visit` fails. It is given `None` for each deleted one that is passed
    /// over, so that it can bound the work.
    pub fn try_for_each<E>(
        &self,
        mut visit: impl FnMut(Option<Quad>) -> Result<(), E>,
    ) -> Result<(), E> {
        let positions = self.order.quad_positions();
        let net =
            |batch: &BatchSlice, rows: Range<usize>| rows.map(|at| batch.diff(at)).sum::<Diff>();
        for Run { batch, rows, later } in &self.runs {
            let mut start = rows.start;
            while start < rows.end {
                let row = batch.row(start);
                let end = if batch.only_inserts() { start + 1 } else { batch.skip(start, row) };
                // An index is a set after each of its batches. So a quad that this batch adds is either
                // still there, or a later batch removes it before any adds it again.
                let removes =
                    |other: &BatchSlice| !other.only_inserts() && net(other, other.find(row)) < 0;
                let is_present = net(batch, start..end) > 0 && !later.iter().any(removes);
                let mut quad = Quad::default();
                positions.iter().zip(row).for_each(|(&position, &cell)| quad[position] = cell);
                visit(is_present.then_some(quad))?;
                start = end;
            }
        }
        Ok(())
    }

    /// Appends what the quads have at one position. There may be repeats, and ids of deleted quads.
    pub fn append_cells(&self, position: usize, cells: &mut Vec<Id>) {
        let column = self.order.quad_positions().iter().take_while(|&&at| at != position).count();
        for Run { batch, rows, .. } in &self.runs {
            let mut last = None;
            let all = rows.clone().map(|at| batch.row(at)[column]);
            cells.extend(all.filter(|&cell| last.replace(cell) != Some(cell)));
        }
    }
}
