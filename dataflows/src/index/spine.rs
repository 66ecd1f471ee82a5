//! The batches of one index on one worker.
//!
//! Differential's spine merges batches only as more arrive, so a bulk deletion could stay beside
//! the rows that it cancels for ever. This one can also be rebuilt, which a census does.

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

use super::{Batch, BatchRef, Slice};
use crate::census::{self, Holder, IdSet};
use crate::time::ScopeTime;

type Fueled<T> = spine_fueled::Spine<BatchRef<T>>;

pub(crate) struct Spine<T: ScopeTime> {
    shared: Rc<RefCell<Shared<T>>>,
    /// Keeps the frontier that a getter lends out.
    lent: Antichain<T>,
}

struct Shared<T: ScopeTime> {
    spine: Fueled<T>,
    operator: OperatorInfo,
    activator: Option<Activator>,
}

/// Goes on merging without new input for as long as a large merge is half done, since that holds
/// its rows twice.
fn empty<T: ScopeTime>(operator: &OperatorInfo, activator: &Option<Activator>) -> Fueled<T> {
    const FUEL: usize = 1 << 12;
    let mut spine = Fueled::new(operator.clone(), None, activator.clone());
    spine.set_exert_logic(std::sync::Arc::new(|layers| {
        layers.iter().any(|&(_, batches, rows)| batches > 1 && rows > FUEL).then_some(FUEL)
    }));
    spine
}

impl<T: ScopeTime> Shared<T> {
    fn spans(&self) -> Vec<Span<T, BatchRef<T>>> {
        let mut spans = Vec::new();
        self.spine.map_spans(|span| spans.push(span.clone()));
        spans
    }

    /// Merges all that may be merged, if enough of it can cancel.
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
        let is_due = 32 * retractions > slices.iter().map(Slice::len).sum() && !logical.is_empty();
        let (Some(first), Some(last), true) = (spans.first(), spans.last(), is_due) else { return };

        let description =
            Description::new(first.lower().clone(), last.upper().clone(), logical.clone());
        self.spine = empty(&self.operator, &self.activator);
        drop(spans);
        let merged = Batch::merge_all(slices, &T::flatten_all(&logical)).map(BatchRef::from);
        [Span::new(description, merged)]
            .into_iter()
            .chain(later)
            .for_each(|span| self.spine.insert(span));
        self.spine.set_logical_compaction(logical.borrow());
        self.spine.set_physical_compaction(physical.borrow());
    }
}

impl<T: ScopeTime> Holder for Shared<T> {
    fn declare(&mut self, ids: &mut IdSet) {
        self.rebuild();
        self.spans()
            .iter()
            .flat_map(|span| &span.inner)
            .for_each(|batch| ids.add(batch.slice.batch().updates.cells()));
    }
}

impl<T: ScopeTime> TraceReader for Spine<T> {
    type Time = T;
    type Batch = BatchRef<T>;

    fn spans_through(&mut self, upper: AntichainRef<'_, T>) -> Option<Vec<Span<T, BatchRef<T>>>> {
        self.shared.borrow_mut().spine.spans_through(upper)
    }

    fn set_logical_compaction(&mut self, frontier: AntichainRef<'_, T>) {
        self.shared.borrow_mut().spine.set_logical_compaction(frontier);
    }

    fn get_logical_compaction(&mut self) -> AntichainRef<'_, T> {
        self.lent = self.shared.borrow_mut().spine.get_logical_compaction().to_owned();
        self.lent.borrow()
    }

    fn set_physical_compaction(&mut self, frontier: AntichainRef<'_, T>) {
        self.shared.borrow_mut().spine.set_physical_compaction(frontier);
    }

    fn get_physical_compaction(&mut self) -> AntichainRef<'_, T> {
        self.lent = self.shared.borrow_mut().spine.get_physical_compaction().to_owned();
        self.lent.borrow()
    }

    fn map_spans<F: FnMut(&Span<T, BatchRef<T>>)>(&self, visit: F) {
        self.shared.borrow().spine.map_spans(visit);
    }
}

impl<T: ScopeTime> Trace for Spine<T> {
    fn new(operator: OperatorInfo, _: Option<Logger>, activator: Option<Activator>) -> Self {
        let spine = empty(&operator, &activator);
        Self {
            shared: census::enrol(Shared { spine, operator, activator }),
            lent: Antichain::new(),
        }
    }

    fn exert(&mut self) {
        self.shared.borrow_mut().spine.exert();
    }

    fn set_exert_logic(&mut self, logic: ExertionLogic) {
        self.shared.borrow_mut().spine.set_exert_logic(logic);
    }

    fn insert(&mut self, span: Span<T, BatchRef<T>>) {
        self.shared.borrow_mut().spine.insert(span);
    }

    fn close(&mut self) {
        self.shared.borrow_mut().spine.close();
    }
}
