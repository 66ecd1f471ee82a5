//! The trace of one arrangement on one worker: differential's fuelled spine, wrapped as a GC root.
//!
//! Differential's spine merges batches only as more arrive, so a bulk deletion could stay beside
//! the rows that it cancels for ever, and keep their ids alive. The wrapper can also rebuild the
//! spine, which it does when [live ids are marked](crate::gc).

use std::cell::RefCell;
use std::rc::Rc;

use differential_dataflow::logging::Logger;
use differential_dataflow::trace::implementations::spine_fueled;
use differential_dataflow::trace::{Description, ExertionLogic, Span, Trace, TraceReader};
use timely::PartialOrder;
use timely::dataflow::operators::generic::OperatorInfo;
use timely::progress::Antichain;
use timely::progress::frontier::AntichainRef;
use timely::scheduling::Activator;

use super::{BatchRef, BatchSlice, SortedBatch};
use crate::gc::{self, GcRoot, IdSet};
use crate::time::ScopeTime;

type Fueled<T> = spine_fueled::Spine<BatchRef<T>>;

pub(crate) struct RowSpine<T: ScopeTime> {
    state: Rc<RefCell<SpineState<T>>>,
    /// Owns the frontier that the compaction getters return by reference.
    frontier_buffer: Antichain<T>,
}

struct SpineState<T: ScopeTime> {
    spine: Fueled<T>,
    operator: OperatorInfo,
    activator: Option<Activator>,
}

/// Makes an empty spine. It goes on merging without new input for as long as a large merge is half
/// done, since such a merge holds its rows twice.
fn empty<T: ScopeTime>(operator: &OperatorInfo, activator: &Option<Activator>) -> Fueled<T> {
    const FUEL: usize = 1 << 12;
    let mut spine = Fueled::new(operator.clone(), None, activator.clone());
    spine.set_exert_logic(std::sync::Arc::new(|layers| {
        layers.iter().any(|&(_, batches, rows)| batches > 1 && rows > FUEL).then_some(FUEL)
    }));
    spine
}

impl<T: ScopeTime> SpineState<T> {
    fn spans(&self) -> Vec<Span<T, BatchRef<T>>> {
        let mut spans = Vec::new();
        self.spine.map_spans(|span| spans.push(span.clone()));
        spans
    }

    /// Merges all the batches that physical compaction allows into one, if more than one in 32 of
    /// their updates is a retraction.
    fn rebuild(&mut self) {
        let logical = self.spine.get_logical_compaction().to_owned();
        let physical = self.spine.get_physical_compaction().to_owned();
        let mut spans = self.spans();
        let later = spans.split_off(
            spans.partition_point(|span| PartialOrder::less_equal(span.upper(), &physical)),
        );
        let slices = Vec::from_iter(
            spans.iter().flat_map(|span| &span.inner).map(|batch| batch.slice.clone()),
        );
        let retractions: usize = slices
            .iter()
            .map(|slice| (0..slice.len()).filter(|&at| slice.diff(at) < 0).count())
            .sum();
        let is_worthwhile =
            32 * retractions > slices.iter().map(BatchSlice::len).sum() && !logical.is_empty();
        let (Some(first), Some(last), true) = (spans.first(), spans.last(), is_worthwhile) else {
            return;
        };

        let description =
            Description::new(first.lower().clone(), last.upper().clone(), logical.clone());
        self.spine = empty(&self.operator, &self.activator);
        drop(spans);
        let merged = SortedBatch::merge_all(slices, &T::flatten_all(&logical)).map(BatchRef::from);
        [Span::new(description, merged)]
            .into_iter()
            .chain(later)
            .for_each(|span| self.spine.insert(span));
        self.spine.set_logical_compaction(logical.borrow());
        self.spine.set_physical_compaction(physical.borrow());
    }
}

impl<T: ScopeTime> GcRoot for SpineState<T> {
    fn mark(&mut self, ids: &mut IdSet) {
        self.rebuild();
        self.spans()
            .iter()
            .flat_map(|span| &span.inner)
            .for_each(|batch| ids.add(batch.slice.batch().updates.cells()));
    }
}

impl<T: ScopeTime> TraceReader for RowSpine<T> {
    type Time = T;
    type Batch = BatchRef<T>;

    fn spans_through(&mut self, upper: AntichainRef<'_, T>) -> Option<Vec<Span<T, BatchRef<T>>>> {
        self.state.borrow_mut().spine.spans_through(upper)
    }

    fn set_logical_compaction(&mut self, frontier: AntichainRef<'_, T>) {
        self.state.borrow_mut().spine.set_logical_compaction(frontier);
    }

    fn get_logical_compaction(&mut self) -> AntichainRef<'_, T> {
        self.frontier_buffer = self.state.borrow_mut().spine.get_logical_compaction().to_owned();
        self.frontier_buffer.borrow()
    }

    fn set_physical_compaction(&mut self, frontier: AntichainRef<'_, T>) {
        self.state.borrow_mut().spine.set_physical_compaction(frontier);
    }

    fn get_physical_compaction(&mut self) -> AntichainRef<'_, T> {
        self.frontier_buffer = self.state.borrow_mut().spine.get_physical_compaction().to_owned();
        self.frontier_buffer.borrow()
    }

    fn map_spans<F: FnMut(&Span<T, BatchRef<T>>)>(&self, visit: F) {
        self.state.borrow().spine.map_spans(visit);
    }
}

impl<T: ScopeTime> Trace for RowSpine<T> {
    fn new(operator: OperatorInfo, _: Option<Logger>, activator: Option<Activator>) -> Self {
        let spine = empty(&operator, &activator);
        Self {
            state: gc::register_root(SpineState { spine, operator, activator }),
            frontier_buffer: Antichain::new(),
        }
    }

    fn exert(&mut self) {
        self.state.borrow_mut().spine.exert();
    }

    fn set_exert_logic(&mut self, logic: ExertionLogic) {
        self.state.borrow_mut().spine.set_exert_logic(logic);
    }

    fn insert(&mut self, span: Span<T, BatchRef<T>>) {
        self.state.borrow_mut().spine.insert(span);
    }

    fn close(&mut self) {
        self.state.borrow_mut().spine.close();
    }
}
