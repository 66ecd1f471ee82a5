//! One worker's share of the quads in memory, as indexes that every dataflow can import.
//!
//! The indexes are differential traces, but no dataflow maintains them: the worker appends a batch
//! to each at every commit. Each index holds a set of whole quads, so it can tell by itself which
//! edits change anything, and applies them without waiting for another worker.

mod matching;
mod statistics;

use std::ops::Range;

use differential_dataflow::operators::arrange::{TraceAgent, TraceWriter};
use differential_dataflow::trace::{Description, Span, Trace, TraceReader};
use serde::{Deserialize, Serialize};
use timely::dataflow::operators::generic::OperatorInfo;
use timely::progress::{Antichain, Stamp};

pub(crate) use self::matching::PatternMatcher;
pub use self::statistics::Cardinality;
pub(crate) use self::statistics::PartialCardinality;
use crate::arrangement::{BatchSlice, RowSpine, SortedBatch};
use crate::id::{Diff, Quad, owner};
use crate::metrics::OperatorMeter;
use crate::plan::IndexOrder;
use crate::time::{FlatTime, TICKS_PER_COMMIT};
use crate::updates::Updates;

/// The changes that a transaction makes to the quads. Deletions apply first. Deleting an absent
/// quad, or inserting a present one, does nothing.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Edits {
    /// The quads to remove.
    pub deletions: Vec<Quad>,
    /// The quads to add.
    pub insertions: Vec<Quad>,
}

impl Edits {
    /// The edits that the workers in `range` need, out of `workers` in all. A quad is needed by the
    /// owner of its subject and by the owner of its object.
    pub(crate) fn for_workers(&self, range: Range<usize>, workers: usize) -> Self {
        let is_needed = |quad: &&Quad| {
            [quad[1], quad[3]].iter().any(|&end| range.contains(&owner([end], workers)))
        };
        let share = |all: &[Quad]| all.iter().filter(is_needed).copied().collect();
        Self { deletions: share(&self.deletions), insertions: share(&self.insertions) }
    }
}

/// One worker's indexes. The first two are always GPSO and GPOS, and the others are added on first
/// use.
pub(crate) struct QuadIndexes {
    worker: usize,
    workers: usize,
    /// The tick of the latest commit.
    tick: u64,
    indexes: Vec<QuadIndex>,
    meter: OperatorMeter,
}

struct QuadIndex {
    order: IndexOrder,
    agent: TraceAgent<RowSpine<u64>>,
    writer: TraceWriter<RowSpine<u64>>,
}

impl QuadIndexes {
    pub fn new(worker: usize, workers: usize, initial: &Edits, meter: OperatorMeter) -> Self {
        let mut quads = Self { worker, workers, tick: 0, indexes: Vec::new(), meter };
        for order in [IndexOrder::Gpso, IndexOrder::Gpos] {
            let rows = quads.changes(order, &[], initial, 0);
            quads.indexes.push(QuadIndex::new(order, rows, 0));
        }
        quads
    }

    pub fn tick(&self) -> u64 {
        self.tick
    }

    pub fn commit(&mut self, edits: &Edits) {
        self.tick += TICKS_PER_COMMIT;
        for at in 0..self.indexes.len() {
            let index = &self.indexes[at];
            let changes = self.changes(index.order, &index.batches(), edits, self.tick);
            self.indexes[at].append(changes, self.tick, self.tick);
        }
    }

    /// A handle through which a dataflow can follow an index.
    pub fn agent(&mut self, order: IndexOrder) -> &mut TraceAgent<RowSpine<u64>> {
        let at = self.ensure_index(order);
        &mut self.indexes[at].agent
    }

    /// The batches of an index as it would be after `uncommitted`. Later commits do not affect
    /// them.
    pub fn snapshot(&mut self, order: IndexOrder, uncommitted: &Edits) -> Vec<BatchSlice> {
        let at = self.ensure_index(order);
        let mut batches = self.indexes[at].batches();
        batches.extend(self.changes(order, &batches, uncommitted, self.tick));
        batches.into_iter().map(|batch| batch.since(self.tick)).collect()
    }

    /// The position of an index in `indexes`. The index is built if this is its first use.
    fn ensure_index(&mut self, order: IndexOrder) -> usize {
        self.indexes.iter().position(|index| index.order == order).unwrap_or_else(|| {
            // GSPO is built from GPSO, and GOPS from GPOS. Each pair is partitioned alike, so this
            // worker already has the rows that it needs.
            let source = &self.indexes[usize::from(order == IndexOrder::Gops)];
            let mut rows = Updates::new(4);
            for batch in source.batches() {
                for at in 0..batch.len() {
                    let row = batch.row(at);
                    rows.push(
                        [row[0], row[2], row[1], row[3]],
                        FlatTime::at(self.tick),
                        batch.diff(at),
                    );
                }
            }
            rows.consolidate();
            self.indexes.push(QuadIndex::new(
                order,
                SortedBatch::seal(rows, &self.meter),
                self.tick,
            ));
            self.indexes.len() - 1
        })
    }

    /// The updates that apply this worker's share of `edits` to an index that holds `batches`.
    fn changes(
        &self,
        order: IndexOrder,
        batches: &[BatchSlice],
        edits: &Edits,
        tick: u64,
    ) -> Option<BatchSlice> {
        let [deletions, insertions] =
            [&edits.deletions, &edits.insertions].map(|all| self.local_rows(order, all));
        let mut changes = Updates::with_capacity(4, deletions.len() + insertions.len());
        let mut cursors = vec![0; batches.len()];
        let [mut deletions, mut insertions] =
            [&deletions, &insertions].map(|rows| rows.iter().map(|update| update.0).peekable());
        while let Some(&row) = deletions.peek().into_iter().chain(insertions.peek()).min() {
            deletions.next_if_eq(&row);
            let mut diff = Diff::from(insertions.next_if_eq(&row).is_some());
            for (batch, at) in batches.iter().zip(&mut cursors) {
                *at = batch.seek(*at, row);
                diff -= (*at..batch.skip(*at, row)).map(|at| batch.diff(at)).sum::<Diff>();
            }
            if diff != 0 {
                changes.push(row.iter().copied(), FlatTime::at(tick), diff);
            }
        }
        SortedBatch::seal(changes, &self.meter)
    }

    /// The quads that belong on this worker, as sorted rows of an index.
    fn local_rows(&self, order: IndexOrder, quads: &[Quad]) -> Updates {
        let positions = order.quad_positions();
        let partition = positions[order.partition_column()];
        let mut rows = Updates::with_capacity(4, quads.len() / self.workers);
        for quad in
            quads.iter().filter(|quad| owner([quad[partition]], self.workers) == self.worker)
        {
            rows.add(positions.map(|position| quad[position]), 1);
        }
        rows.consolidate();
        rows
    }
}

impl QuadIndex {
    fn new(order: IndexOrder, rows: Option<BatchSlice>, tick: u64) -> Self {
        let no_operator = OperatorInfo::new(0, 0, [].into());
        let (agent, writer) =
            TraceAgent::new(RowSpine::new(no_operator.clone(), None, None), no_operator, None);
        let mut index = Self { order, agent, writer };
        index.append(rows, 0, tick);
        index
    }

    /// Adds the changes of the commits from tick `first` to tick `last`.
    fn append(&mut self, changes: Option<BatchSlice>, first: u64, last: u64) {
        let [lower, upper, since] = [first, last + TICKS_PER_COMMIT, 0].map(Antichain::from_elem);
        let span =
            Span::new(Description::new(lower, upper.clone(), since), changes.map(Into::into));
        self.writer.insert(span, Stamp::from_elem(first));
        // A new dataflow starts at the latest tick, so this handle holds no history back.
        self.agent.set_logical_compaction(Antichain::from_elem(last).borrow());
        self.agent.set_physical_compaction(upper.borrow());
    }

    fn batches(&self) -> Vec<BatchSlice> {
        let mut batches = Vec::new();
        self.agent
            .map_spans(|span| batches.extend(span.inner.iter().map(|batch| batch.slice.clone())));
        batches
    }
}
