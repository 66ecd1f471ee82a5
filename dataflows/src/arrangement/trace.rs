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
use crate::id::Id;
use crate::time::ScopeTime;

type SpanIn<T> = Span<T, BatchRef<T>>;

/// Wraps an arrangement that an operator of this scope maintains.
pub(crate) fn local<T: ScopeTime>(
    arranged: Arranged<'_, TraceAgent<RowSpine<T>>>,
) -> Arrangement<'_, T> {
    let trace = ViewedTrace { agent: arranged.trace, view: Some };
    Arranged { stream: arranged.stream, trace: TraceHandle::new(trace) }
}

/// A whole quad index, as a dataflow has imported it.
pub(crate) type ImportedIndex<'scope> = Arranged<'scope, TraceAgent<RowSpine<u64>>>;

/// The rows of a quad index that start with `prefix`. All updates before tick `since` appear at that
/// tick.
pub(crate) fn with_prefix(
    imported: ImportedIndex<'_>,
    prefix: Vec<Id>,
    since: u64,
) -> Arrangement<'_, u64> {
    let view = move |batch: BatchSlice| Some(batch.strip_prefix(&prefix)?.since(since));
    let trace = TraceHandle::new(ViewedTrace { agent: imported.trace, view: view.clone() });
    // Spans that hold nothing for this prefix still pass, since joins track their bounds.
    Arranged { stream: imported.stream.map(move |span| view_span(span, &view)), trace }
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

fn view_span<T>(span: SpanIn<T>, view: impl Fn(BatchSlice) -> Option<BatchSlice>) -> SpanIn<T> {
    Span::new(span.desc, span.inner.and_then(|batch| view(batch.slice)).map(BatchRef::from))
}

/// The two kinds of compaction that a handle holds back.
#[derive(Clone, Copy)]
enum CompactionKind {
    Logical,
    Physical,
}

/// The part of [`TraceReader`] that can stand behind a pointer.
trait DynTrace<T> {
    fn duplicate(&self) -> Box<dyn DynTrace<T>>;
    fn spans(&self) -> Vec<SpanIn<T>>;
    fn spans_through(&mut self, upper: AntichainRef<'_, T>) -> Option<Vec<SpanIn<T>>>;
    fn slices_through(&mut self, upper: AntichainRef<'_, T>) -> Option<Vec<BatchSlice>>;
    fn advance_upper(&mut self, upper: &mut Antichain<T>);
    fn get_compaction(&mut self, kind: CompactionKind) -> Antichain<T>;
    fn set_compaction(&mut self, kind: CompactionKind, frontier: AntichainRef<'_, T>);
}

/// A trace whose batches are each narrowed by a function, such as to the rows with some prefix.
#[derive(Clone)]
struct ViewedTrace<T: ScopeTime, View> {
    agent: TraceAgent<RowSpine<T>>,
    view: View,
}

impl<T: ScopeTime, View: Fn(BatchSlice) -> Option<BatchSlice> + Clone + 'static> DynTrace<T>
    for ViewedTrace<T, View>
{
    fn duplicate(&self) -> Box<dyn DynTrace<T>> {
        Box::new(self.clone())
    }

    fn spans(&self) -> Vec<SpanIn<T>> {
        let mut spans = Vec::new();
        self.agent.map_spans(|span| spans.push(view_span(span.clone(), &self.view)));
        spans
    }

    fn spans_through(&mut self, upper: AntichainRef<'_, T>) -> Option<Vec<SpanIn<T>>> {
        let spans = self.agent.spans_through(upper)?;
        Some(spans.into_iter().map(|span| view_span(span, &self.view)).collect())
    }

    fn slices_through(&mut self, upper: AntichainRef<'_, T>) -> Option<Vec<BatchSlice>> {
        let spans = self.agent.spans_through(upper)?;
        Some(spans.into_iter().filter_map(|span| (self.view)(span.inner?.slice)).collect())
    }

    fn advance_upper(&mut self, upper: &mut Antichain<T>) {
        self.agent.advance_upper(upper);
    }

    fn get_compaction(&mut self, kind: CompactionKind) -> Antichain<T> {
        match kind {
            CompactionKind::Logical => self.agent.get_logical_compaction().to_owned(),
            CompactionKind::Physical => self.agent.get_physical_compaction().to_owned(),
        }
    }

    fn set_compaction(&mut self, kind: CompactionKind, frontier: AntichainRef<'_, T>) {
        // A join sets the same frontier again at every activation, and the agent does not check
        // whether it has changed.
        match kind {
            CompactionKind::Logical if self.agent.get_logical_compaction() != frontier => {
                self.agent.set_logical_compaction(frontier);
            }
            CompactionKind::Physical if self.agent.get_physical_compaction() != frontier => {
                self.agent.set_physical_compaction(frontier);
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
    fn new(handle: impl DynTrace<T> + 'static) -> Self {
        Self { handle: Box::new(handle), frontier_buffer: Antichain::new() }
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
