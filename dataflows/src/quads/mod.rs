//! One worker's share of the quads in memory, as indexes that every dataflow can import.
//!
//! The indexes are differential traces, but no dataflow maintains them: the worker appends a batch
//! to each at every commit. Each index holds a set of whole quads, so it can tell by itself which
//! edits change anything, and applies them without waiting for another worker.
//!
//! The quads that a dataflow [exports](crate::operators::export) are in a second set of such indexes,
//! to which that dataflow appends. A reader cannot tell the two apart, except that the frontier of
//! the second advances later.

mod edits;
mod matching;
mod snapshot;
mod statistics;

use std::cell::RefCell;
use std::rc::Rc;

use differential_dataflow::operators::arrange::{TraceAgent, TraceWriter};
use differential_dataflow::trace::{Description, Span, Trace, TraceReader};
use timely::dataflow::operators::generic::OperatorInfo;
use timely::progress::{Antichain, Stamp};

pub use self::edits::Edits;
use self::edits::Share;
pub(crate) use self::matching::PatternMatcher;
pub use self::snapshot::{PendingSnapshot, QuadMatches, QuadSnapshot};
pub use self::statistics::Cardinality;
pub(crate) use self::statistics::PartialCardinality;
use crate::arrangement::{BatchSlice, RowSpine, SortedBatch};
use crate::id::Id;
use crate::metrics::OperatorMeter;
use crate::plan::IndexOrder;
use crate::time::{FlatTime, TICKS_PER_COMMIT};
use crate::updates::Updates;

/// The indexes of an export, which exist once it has completed its first commit.
pub(crate) type ExportedIndexes = Rc<RefCell<Option<QuadIndexes>>>;

/// All the quads on one worker.
pub(crate) struct WorkerQuads {
    pub committed: QuadIndexes,
    pub exported: ExportedIndexes,
}

impl WorkerQuads {
    /// Calls `read` with the indexes that hold a graph, or the committed ones if none is given. An
    /// exported graph is empty while there is no export.
    pub fn with_graph<R>(
        &mut self,
        graph: Option<Id>,
        read: impl FnOnce(&mut QuadIndexes) -> R,
    ) -> R {
        match &mut *self.exported.borrow_mut() {
            Some(exported) if graph.is_some_and(Id::is_exported_graph) => read(exported),
            _ => read(&mut self.committed),
        }
    }

    /// With `holds`, keeps the commits from here on apart from the earlier ones, so that a dataflow which
    /// is woken can still be sent them. Either way, the hold that was there before ends.
    pub fn hold_for_sleepers(&mut self, holds: bool) {
        let exported = &mut *self.exported.borrow_mut();
        for index in exported.iter_mut().chain([&mut self.committed]).flat_map(|it| &mut it.indexes)
        {
            index.held = holds.then(|| index.agent.clone());
        }
    }
}

/// One worker's indexes. The first two are always GPSO and GPOS, and the others are added on first
/// use.
pub(crate) struct QuadIndexes {
    share: Share,
    /// The tick of the latest commit.
    tick: u64,
    indexes: Vec<QuadIndex>,
    meter: OperatorMeter,
}

struct QuadIndex {
    order: IndexOrder,
    agent: TraceAgent<RowSpine<u64>>,
    /// See [`WorkerQuads::hold_for_sleepers`].
    held: Option<TraceAgent<RowSpine<u64>>>,
    writer: TraceWriter<RowSpine<u64>>,
}

impl QuadIndexes {
    pub fn new(worker: usize, workers: usize, initial: &Edits, meter: OperatorMeter) -> Self {
        let mut quads =
            Self { share: Share { worker, workers }, tick: 0, indexes: Vec::new(), meter };
        for order in [IndexOrder::Gpso, IndexOrder::Gpos] {
            let rows = quads.changes(order, &[], initial);
            quads.indexes.push(QuadIndex::new(order, rows, 0));
        }
        quads
    }

    /// Indexes that start with a batch in GPSO order and one in GPOS order, as of the commit at `tick`.
    /// They are changed by [`Self::append`], and not by commits.
    pub fn of_batches(batches: [Option<BatchSlice>; 2], tick: u64, meter: OperatorMeter) -> Self {
        let indexes = [IndexOrder::Gpso, IndexOrder::Gpos].into_iter().zip(batches);
        let indexes = indexes.map(|(order, rows)| QuadIndex::new(order, rows, tick)).collect();
        Self { share: Share { worker: 0, workers: 1 }, tick, indexes, meter }
    }

    /// Adds the changes of the commits up to the one at `tick`, in GPSO order and in GPOS order.
    pub fn append(&mut self, batches: &[Option<BatchSlice>; 2], tick: u64) {
        for index in &mut self.indexes {
            let changes = match index.order {
                IndexOrder::Gpso => batches[0].clone(),
                IndexOrder::Gpos => batches[1].clone(),
                IndexOrder::Gspo => {
                    without_leading_predicate(batches[0].as_slice(), 0, &self.meter)
                }
                IndexOrder::Gops => {
                    without_leading_predicate(batches[1].as_slice(), 0, &self.meter)
                }
            };
            index.append(changes, self.tick + TICKS_PER_COMMIT, tick);
        }
        self.tick = tick;
    }

    pub fn tick(&self) -> u64 {
        self.tick
    }

    pub fn commit(&mut self, edits: &Edits) {
        self.tick += TICKS_PER_COMMIT;
        for at in 0..self.indexes.len() {
            let index = &self.indexes[at];
            let changes = self.changes(index.order, &index.batches(), edits);
            self.indexes[at].append(changes, self.tick, self.tick);
        }
    }

    /// A handle through which a dataflow can follow an index: from now on, or with `replays` from where
    /// it is [held](WorkerQuads::hold_for_sleepers).
    pub fn agent(&mut self, order: IndexOrder, replays: bool) -> &mut TraceAgent<RowSpine<u64>> {
        let at = self.ensure_index(order);
        let QuadIndex { agent, held, .. } = &mut self.indexes[at];
        held.as_mut().filter(|_| replays).unwrap_or(agent)
    }

    /// The batches of an index as it would be after `uncommitted`. Later commits do not affect
    /// them.
    pub fn snapshot(&mut self, order: IndexOrder, uncommitted: &Edits) -> Vec<BatchSlice> {
        let at = self.ensure_index(order);
        let mut batches = self.indexes[at].batches();
        batches.extend(self.changes(order, &batches, uncommitted));
        batches.into_iter().map(|batch| batch.since(self.tick)).collect()
    }

    /// The batch that applies `edits`, at the latest tick, to an index that holds `batches`.
    fn changes(
        &self,
        order: IndexOrder,
        batches: &[BatchSlice],
        edits: &Edits,
    ) -> Option<BatchSlice> {
        SortedBatch::seal(edits.changes(order, self.share, batches, self.tick), &self.meter)
    }

    /// The position of an index in `indexes`. The index is built if this is its first use.
    pub fn ensure_index(&mut self, order: IndexOrder) -> usize {
        self.indexes.iter().position(|index| index.order == order).unwrap_or_else(|| {
            let source = self.indexes[usize::from(order == IndexOrder::Gops)].batches();
            let rows = without_leading_predicate(&source, self.tick, &self.meter);
            self.indexes.push(QuadIndex::new(order, rows, self.tick));
            self.indexes.len() - 1
        })
    }
}

/// Makes a batch of GSPO from those of GPSO, or one of GOPS from those of GPOS. Each pair is
/// partitioned alike, so a worker already has the rows that it needs. Earlier updates move to `since`.
fn without_leading_predicate(
    batches: &[BatchSlice],
    since: u64,
    meter: &OperatorMeter,
) -> Option<BatchSlice> {
    let mut rows = Updates::new(4);
    for batch in batches {
        for at in 0..batch.len() {
            let (row, tick) = (batch.row(at), batch.time(at).tick.max(since));
            rows.push([row[0], row[2], row[1], row[3]], FlatTime::at(tick), batch.diff(at));
        }
    }
    rows.consolidate();
    SortedBatch::seal(rows, meter)
}

impl QuadIndex {
    fn new(order: IndexOrder, rows: Option<BatchSlice>, tick: u64) -> Self {
        let no_operator = OperatorInfo::new(0, 0, [].into());
        let (agent, writer) =
            TraceAgent::new(RowSpine::new(no_operator.clone(), None, None), no_operator, None);
        let mut index = Self { order, agent, held: None, writer };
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
