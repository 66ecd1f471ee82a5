//! One trace type for every way of reaching an arrangement.
//!
//! In differential, entering a loop or filtering a trace wraps it in another type, and each pair of
//! types would compile its own join. [`TraceHandle`] hides the wrappers behind a pointer, so there
//! is one join for each depth of loop. The indirection is paid for each batch, and not for each
//! row.

use differential_dataflow::operators::arrange::{Arranged, TraceAgent};
use differential_dataflow::trace::wrappers::enter::enter_description;
use differential_dataflow::trace::{Span, TraceReader};
use timely::dataflow::Scope;
use timely::dataflow::operators::Enter;
use timely::dataflow::operators::vec::Map;
use timely::order::Product;
use timely::progress::Antichain;
use timely::progress::frontier::AntichainRef;

use super::{Arrangement, BatchRef, BatchSlice, BatchStream, RowSpine};
use crate::time::ScopeTime;

pub(super) type SpanIn<T> = Span<T, BatchRef<T>>;

/// Wraps an arrangement that an operator of this scope maintains.
pub(crate) fn local<T: ScopeTime>(
    arranged: Arranged<'_, TraceAgent<RowSpine<T>>>,
) -> Arrangement<'_, T> {
    Arranged { stream: arranged.stream, trace: TraceHandle::new(arranged.trace) }
}

/// Brings an arrangement into a loop, where it is the same in every round.
pub(crate) fn enter<'inner, T: ScopeTime>(
    index: Arrangement<'_, T>,
    scope: Scope<'inner, Product<T, u32>>,
) -> Arrangement<'inner, Product<T, u32>> {
    Arranged {
        stream: enter_batches(index.stream, scope),
        trace: TraceHandle::new(EnteredTrace(index.trace)),
    }
}

pub(crate) fn enter_batches<'inner, T: ScopeTime>(
    batches: BatchStream<'_, T>,
    scope: Scope<'inner, Product<T, u32>>,
) -> BatchStream<'inner, Product<T, u32>> {
    batches.enter(scope).map(enter_span)
}

fn enter_span<T: ScopeTime>(span: SpanIn<T>) -> SpanIn<Product<T, u32>> {
    Span::new(enter_description(&span.desc), span.inner.map(|batch| batch.slice.into()))
}

/// The two kinds of compaction that a handle holds back.
#[derive(Clone, Copy)]
pub(super) enum CompactionKind {
    Logical,
    Physical,
}

/// The part of [`TraceReader`] that can stand behind a pointer.
pub(super) trait DynTrace<T> {
    fn duplicate(&self) -> Box<dyn DynTrace<T>>;
    fn spans(&self) -> Vec<SpanIn<T>>;
    fn spans_through(&mut self, upper: AntichainRef<'_, T>) -> Option<Vec<SpanIn<T>>>;
    fn slices_through(&mut self, upper: AntichainRef<'_, T>) -> Option<Vec<BatchSlice>>;
    fn advance_upper(&mut self, upper: &mut Antichain<T>);
    fn get_compaction(&mut self, kind: CompactionKind) -> Antichain<T>;
    fn set_compaction(&mut self, kind: CompactionKind, frontier: AntichainRef<'_, T>);
}

impl<T: ScopeTime> DynTrace<T> for TraceAgent<RowSpine<T>> {
    fn duplicate(&self) -> Box<dyn DynTrace<T>> {
        Box::new(self.clone())
    }

    fn spans(&self) -> Vec<SpanIn<T>> {
        let mut spans = Vec::new();
        self.map_spans(|span| spans.push(span.clone()));
        spans
    }

    fn spans_through(&mut self, upper: AntichainRef<'_, T>) -> Option<Vec<SpanIn<T>>> {
        TraceReader::spans_through(self, upper)
    }

    fn slices_through(&mut self, upper: AntichainRef<'_, T>) -> Option<Vec<BatchSlice>> {
        let spans = TraceReader::spans_through(self, upper)?;
        Some(spans.into_iter().filter_map(|span| Some(span.inner?.slice)).collect())
    }

    /// A [`BatchWriter`](super::BatchWriter) adds no empty span, so there is none to pass over.
    fn advance_upper(&mut self, _: &mut Antichain<T>) {}

    fn get_compaction(&mut self, kind: CompactionKind) -> Antichain<T> {
        match kind {
            CompactionKind::Logical => self.get_logical_compaction().to_owned(),
            CompactionKind::Physical => self.get_physical_compaction().to_owned(),
        }
    }

    fn set_compaction(&mut self, kind: CompactionKind, frontier: AntichainRef<'_, T>) {
        // A join sets the same frontier again at every activation, and the agent does not check
        // whether it has changed.
        match kind {
            CompactionKind::Logical if self.get_logical_compaction() != frontier => {
                self.set_logical_compaction(frontier);
            }
            CompactionKind::Physical if self.get_physical_compaction() != frontier => {
                self.set_physical_compaction(frontier);
            }
            _ => {}
        }
    }
}

/// The trace of an enclosing scope, as a loop sees it: every update is at round zero.
struct EnteredTrace<T>(TraceHandle<T>);

fn outside<T: ScopeTime>(frontier: AntichainRef<'_, Product<T, u32>>) -> Antichain<T> {
    frontier.iter().map(|time| time.outer.clone()).collect()
}

fn inside<T: ScopeTime>(frontier: Antichain<T>) -> Antichain<Product<T, u32>> {
    frontier.into_iter().map(|time| Product::new(time, 0)).collect()
}

impl<T: ScopeTime> DynTrace<Product<T, u32>> for EnteredTrace<T> {
    fn duplicate(&self) -> Box<dyn DynTrace<Product<T, u32>>> {
        Box::new(Self(self.0.clone()))
    }

    fn spans(&self) -> Vec<SpanIn<Product<T, u32>>> {
        self.0.handle.spans().into_iter().map(enter_span).collect()
    }

    fn spans_through(
        &mut self,
        upper: AntichainRef<'_, Product<T, u32>>,
    ) -> Option<Vec<SpanIn<Product<T, u32>>>> {
        let spans = self.0.handle.spans_through(outside(upper).borrow())?;
        Some(spans.into_iter().map(enter_span).collect())
    }

    fn slices_through(
        &mut self,
        upper: AntichainRef<'_, Product<T, u32>>,
    ) -> Option<Vec<BatchSlice>> {
        self.0.handle.slices_through(outside(upper).borrow())
    }

    fn advance_upper(&mut self, upper: &mut Antichain<Product<T, u32>>) {
        let mut outer = outside(upper.borrow());
        self.0.handle.advance_upper(&mut outer);
        *upper = inside(outer);
    }

    fn get_compaction(&mut self, kind: CompactionKind) -> Antichain<Product<T, u32>> {
        inside(self.0.handle.get_compaction(kind))
    }

    fn set_compaction(
        &mut self,
        kind: CompactionKind,
        frontier: AntichainRef<'_, Product<T, u32>>,
    ) {
        self.0.handle.set_compaction(kind, outside(frontier).borrow());
    }
}

/// A handle on the batches of an arrangement.
pub(crate) struct TraceHandle<T> {
    handle: Box<dyn DynTrace<T>>,
    /// Owns the frontier that the compaction getters return by reference.
    frontier_buffer: Antichain<T>,
}

impl<T> TraceHandle<T> {
    pub(super) fn new(handle: impl DynTrace<T> + 'static) -> Self {
        Self { handle: Box::new(handle), frontier_buffer: Antichain::new() }
    }

    /// All the batches that the trace has now.
    pub fn slices(&self) -> Vec<BatchSlice> {
        self.handle.spans().into_iter().filter_map(|span| Some(span.inner?.slice)).collect()
    }
}

impl<T> Clone for TraceHandle<T> {
    fn clone(&self) -> Self {
        Self { handle: self.handle.duplicate(), frontier_buffer: Antichain::new() }
    }
}

impl<T: ScopeTime> TraceReader for TraceHandle<T> {
    type Time = T;
    type Batch = BatchRef<T>;

    fn spans_through(&mut self, upper: AntichainRef<'_, T>) -> Option<Vec<SpanIn<T>>> {
        self.handle.spans_through(upper)
    }

    fn batches_through(&mut self, upper: AntichainRef<'_, T>) -> Option<Vec<BatchRef<T>>> {
        Some(self.handle.slices_through(upper)?.into_iter().map(BatchRef::from).collect())
    }

    fn set_logical_compaction(&mut self, frontier: AntichainRef<'_, T>) {
        self.handle.set_compaction(CompactionKind::Logical, frontier);
    }

    fn get_logical_compaction(&mut self) -> AntichainRef<'_, T> {
        self.frontier_buffer = self.handle.get_compaction(CompactionKind::Logical);
        self.frontier_buffer.borrow()
    }

    fn set_physical_compaction(&mut self, frontier: AntichainRef<'_, T>) {
        self.handle.set_compaction(CompactionKind::Physical, frontier);
    }

    fn get_physical_compaction(&mut self) -> AntichainRef<'_, T> {
        self.frontier_buffer = self.handle.get_compaction(CompactionKind::Physical);
        self.frontier_buffer.borrow()
    }

    fn map_spans<F: FnMut(&SpanIn<T>)>(&self, visit: F) {
        self.handle.spans().iter().for_each(visit);
    }

    fn advance_upper(&mut self, upper: &mut Antichain<T>) {
        self.handle.advance_upper(upper);
    }
}
