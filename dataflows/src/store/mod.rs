//! One worker's share of the stored quads.
//!
//! The store is not a dataflow. Each index holds a set of whole quads, so it can tell by itself
//! which edits change anything, and takes them without waiting for another worker.

mod matching;
mod statistics;

use std::ops::Range;

use differential_dataflow::operators::arrange::{TraceAgent, TraceWriter};
use differential_dataflow::trace::{Description, Span, Trace, TraceReader};
use serde::{Deserialize, Serialize};
use timely::dataflow::operators::generic::OperatorInfo;
use timely::progress::{Antichain, Stamp};

pub(crate) use self::matching::Matcher;
pub use self::statistics::Cardinality;
pub(crate) use self::statistics::Tally;
use crate::id::{Diff, Quad, owner};
use crate::index::{Batch, Slice, Spine};
use crate::meter::Meter;
use crate::plan::Order;
use crate::time::{TICKS_PER_COMMIT, Time};
use crate::updates::Updates;

/// What a transaction asks of the store. Deletions apply first. Deleting an absent quad, or
/// inserting a present one, does nothing.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Edits {
    /// The quads to remove.
    pub deletions: Vec<Quad>,
    /// The quads to add.
    pub insertions: Vec<Quad>,
}

impl Edits {
    /// Those that some of the workers need.
    pub(crate) fn share(&self, of: Range<usize>, workers: usize) -> Self {
        let is_needed = |quad: &&Quad| {
            [quad[1], quad[3]].iter().any(|&end| of.contains(&owner([end], workers)))
        };
        let share = |all: &[Quad]| all.iter().filter(is_needed).copied().collect();
        Self { deletions: share(&self.deletions), insertions: share(&self.insertions) }
    }
}

pub(crate) struct Store {
    worker: usize,
    workers: usize,
    /// The tick of the latest commit.
    tick: u64,
    indexes: Vec<StoredIndex>,
    meter: Meter,
}

struct StoredIndex {
    order: Order,
    agent: TraceAgent<Spine<u64>>,
    writer: TraceWriter<Spine<u64>>,
}

impl Store {
    pub fn new(worker: usize, workers: usize, initial: &Edits, meter: Meter) -> Self {
        let mut store = Self { worker, workers, tick: 0, indexes: Vec::new(), meter };
        for order in [Order::Gpso, Order::Gpos] {
            let rows = store.changes(order, &[], initial, 0);
            store.indexes.push(StoredIndex::new(order, rows, 0));
        }
        store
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
    pub fn agent(&mut self, order: Order) -> &mut TraceAgent<Spine<u64>> {
        let at = self.position(order);
        &mut self.indexes[at].agent
    }

    /// An index as it would be after `uncommitted`. It stays as it is whatever is committed later.
    pub fn snapshot(&mut self, order: Order, uncommitted: &Edits) -> Vec<Slice> {
        let at = self.position(order);
        let mut batches = self.indexes[at].batches();
        batches.extend(self.changes(order, &batches, uncommitted, self.tick));
        batches.into_iter().map(|batch| batch.since(self.tick)).collect()
    }

    /// Builds the index if this is its first use.
    fn position(&mut self, order: Order) -> usize {
        self.indexes.iter().position(|index| index.order == order).unwrap_or_else(|| {
            // The source is spread by the same place, so each worker already has its rows.
            let source = &self.indexes[usize::from(order == Order::Gops)];
            let mut rows = Updates::new(4);
            for batch in source.batches() {
                for at in 0..batch.len() {
                    let row = batch.row(at);
                    rows.push(
                        [row[0], row[2], row[1], row[3]],
                        Time::at(self.tick),
                        batch.diff(at),
                    );
                }
            }
            rows.consolidate();
            self.indexes.push(StoredIndex::new(order, Batch::seal(rows, &self.meter), self.tick));
            self.indexes.len() - 1
        })
    }

    /// The updates that apply this worker's share of `edits` to an index that holds `batches`.
    fn changes(&self, order: Order, batches: &[Slice], edits: &Edits, tick: u64) -> Option<Slice> {
        let [deletions, insertions] =
            [&edits.deletions, &edits.insertions].map(|all| self.share(order, all));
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
                changes.push(row.iter().copied(), Time::at(tick), diff);
            }
        }
        Batch::seal(changes, &self.meter)
    }

    /// The quads that belong on this worker, as sorted rows of an index.
    fn share(&self, order: Order, quads: &[Quad]) -> Updates {
        let places = order.places();
        let partition = places[order.partition_column()];
        let mut rows = Updates::with_capacity(4, quads.len() / self.workers);
        for quad in
            quads.iter().filter(|quad| owner([quad[partition]], self.workers) == self.worker)
        {
            rows.add(places.map(|place| quad[place]), 1);
        }
        rows.consolidate();
        rows
    }
}

impl StoredIndex {
    fn new(order: Order, rows: Option<Slice>, tick: u64) -> Self {
        let no_operator = OperatorInfo::new(0, 0, [].into());
        let (agent, writer) =
            TraceAgent::new(Spine::new(no_operator.clone(), None, None), no_operator, None);
        let mut index = Self { order, agent, writer };
        index.append(rows, 0, tick);
        index
    }

    /// Adds the changes of the commits from tick `first` to tick `last`.
    fn append(&mut self, changes: Option<Slice>, first: u64, last: u64) {
        let [lower, upper, since] = [first, last + TICKS_PER_COMMIT, 0].map(Antichain::from_elem);
        let span =
            Span::new(Description::new(lower, upper.clone(), since), changes.map(Into::into));
        self.writer.insert(span, Stamp::from_elem(first));
        // A new dataflow starts at the latest tick, so this handle holds no history back.
        self.agent.set_logical_compaction(Antichain::from_elem(last).borrow());
        self.agent.set_physical_compaction(upper.borrow());
    }

    fn batches(&self) -> Vec<Slice> {
        let mut batches = Vec::new();
        self.agent
            .map_spans(|span| batches.extend(span.inner.iter().map(|batch| batch.slice.clone())));
        batches
    }
}
