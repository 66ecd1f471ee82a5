//! One trace type for every way of reaching an index.
//!
//! Entering a loop or importing from the store wraps a trace in another type, and each pair of
//! types would compile its own join. Behind [`Reader`] there is one join for each scope depth.

use differential_dataflow::operators::arrange::{Arranged, TraceAgent};
use differential_dataflow::trace::wrappers::enter::enter_description;
use differential_dataflow::trace::{Span, TraceReader};
use timely::dataflow::Scope;
use timely::dataflow::operators::Enter;
use timely::dataflow::operators::vec::Map;
use timely::order::Product;
use timely::progress::Antichain;
use timely::progress::frontier::AntichainRef;

use super::{BatchRef, Batches, Index, Slice, Spine};
use crate::id::Id;
use crate::time::ScopeTime;

type SpanIn<T> = Span<T, BatchRef<T>>;

/// An index that an operator of this scope maintains.
pub(crate) fn local<T: ScopeTime>(arranged: Arranged<'_, TraceAgent<Spine<T>>>) -> Index<'_, T> {
    let trace = Viewed { agent: arranged.trace, view: Some };
    Arranged { stream: arranged.stream, trace: Reader::new(trace) }
}

/// The rows of one of the store's indexes that start with `prefix`, as of tick `since`.
pub(crate) fn import<'scope>(
    agent: &mut TraceAgent<Spine<u64>>,
    scope: Scope<'scope, u64>,
    prefix: Vec<Id>,
    since: u64,
) -> Index<'scope, u64> {
    let view = move |batch: Slice| Some(batch.under(&prefix)?.since(since));
    let imported = agent.import_named(scope, "Stored");
    let trace = Reader::new(Viewed { agent: imported.trace, view: view.clone() });
    // Spans that hold nothing for this prefix still pass, since joins track their bounds.
    Arranged { stream: imported.stream.map(move |span| view_span(span, &view)), trace }
}

/// Brings an index into a loop, where it is the same in every round.
pub(crate) fn enter<'inner, T: ScopeTime>(
    index: Index<'_, T>,
    scope: Scope<'inner, Product<T, u32>>,
) -> Index<'inner, Product<T, u32>> {
    Arranged {
        stream: enter_batches(index.stream, scope),
        trace: Reader::new(Entered(index.trace)),
    }
}

pub(crate) fn enter_batches<'inner, T: ScopeTime>(
    batches: Batches<'_, T>,
    scope: Scope<'inner, Product<T, u32>>,
) -> Batches<'inner, Product<T, u32>> {
    batches.enter(scope).map(enter_span)
}

fn enter_span<T: ScopeTime>(span: SpanIn<T>) -> SpanIn<Product<T, u32>> {
    Span::new(enter_description(&span.desc), span.inner.map(|batch| batch.slice.into()))
}

fn view_span<T>(span: SpanIn<T>, view: impl Fn(Slice) -> Option<Slice>) -> SpanIn<T> {
    Span::new(span.desc, span.inner.and_then(|batch| view(batch.slice)).map(BatchRef::from))
}

/// The two kinds of compaction that a handle holds back.
#[derive(Clone, Copy)]
enum Compaction {
    Logical,
    Physical,
}

/// The part of [`TraceReader`] that can stand behind a pointer.
trait Handle<T> {
    fn duplicate(&self) -> Box<dyn Handle<T>>;
    fn spans(&self) -> Vec<SpanIn<T>>;
    fn spans_through(&mut self, upper: AntichainRef<'_, T>) -> Option<Vec<SpanIn<T>>>;
    fn slices_through(&mut self, upper: AntichainRef<'_, T>) -> Option<Vec<Slice>>;
    fn advance_upper(&mut self, upper: &mut Antichain<T>);
    fn allowed(&mut self, kind: Compaction) -> Antichain<T>;
    fn allow(&mut self, kind: Compaction, frontier: AntichainRef<'_, T>);
}

#[derive(Clone)]
struct Viewed<T: ScopeTime, View> {
    agent: TraceAgent<Spine<T>>,
    view: View,
}

impl<T: ScopeTime, View: Fn(Slice) -> Option<Slice> + Clone + 'static> Handle<T>
    for Viewed<T, View>
{
    fn duplicate(&self) -> Box<dyn Handle<T>> {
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

    fn slices_through(&mut self, upper: AntichainRef<'_, T>) -> Option<Vec<Slice>> {
        let spans = self.agent.spans_through(upper)?;
        Some(spans.into_iter().filter_map(|span| (self.view)(span.inner?.slice)).collect())
    }

    fn advance_upper(&mut self, upper: &mut Antichain<T>) {
        self.agent.advance_upper(upper);
    }

    fn allowed(&mut self, kind: Compaction) -> Antichain<T> {
        match kind {
            Compaction::Logical => self.agent.get_logical_compaction().to_owned(),
            Compaction::Physical => self.agent.get_physical_compaction().to_owned(),
        }
    }

    fn allow(&mut self, kind: Compaction, frontier: AntichainRef<'_, T>) {
        // Joins repeat themselves at every activation, and the agent does not check.
        match kind {
            Compaction::Logical if self.agent.get_logical_compaction() != frontier => {
                self.agent.set_logical_compaction(frontier);
            }
            Compaction::Physical if self.agent.get_physical_compaction() != frontier => {
                self.agent.set_physical_compaction(frontier);
            }
            _ => {}
        }
    }
}

struct Entered<T>(Reader<T>);

fn outside<T: ScopeTime>(frontier: AntichainRef<'_, Product<T, u32>>) -> Antichain<T> {
    frontier.iter().map(|time| time.outer.clone()).collect()
}

fn inside<T: ScopeTime>(frontier: Antichain<T>) -> Antichain<Product<T, u32>> {
    frontier.into_iter().map(|time| Product::new(time, 0)).collect()
}

impl<T: ScopeTime> Handle<Product<T, u32>> for Entered<T> {
    fn duplicate(&self) -> Box<dyn Handle<Product<T, u32>>> {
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

    fn slices_through(&mut self, upper: AntichainRef<'_, Product<T, u32>>) -> Option<Vec<Slice>> {
        self.0.handle.slices_through(outside(upper).borrow())
    }

    fn advance_upper(&mut self, upper: &mut Antichain<Product<T, u32>>) {
        let mut outer = outside(upper.borrow());
        self.0.handle.advance_upper(&mut outer);
        *upper = inside(outer);
    }

    fn allowed(&mut self, kind: Compaction) -> Antichain<Product<T, u32>> {
        inside(self.0.handle.allowed(kind))
    }

    fn allow(&mut self, kind: Compaction, frontier: AntichainRef<'_, Product<T, u32>>) {
        self.0.handle.allow(kind, outside(frontier).borrow());
    }
}

/// A handle on the batches of an index.
pub(crate) struct Reader<T> {
    handle: Box<dyn Handle<T>>,
    /// Keeps the frontier that a getter lends out.
    lent: Antichain<T>,
}

impl<T> Reader<T> {
    fn new(handle: impl Handle<T> + 'static) -> Self {
        Self { handle: Box::new(handle), lent: Antichain::new() }
    }
}

impl<T> Clone for Reader<T> {
    fn clone(&self) -> Self {
        Self { handle: self.handle.duplicate(), lent: Antichain::new() }
    }
}

impl<T: ScopeTime> TraceReader for Reader<T> {
    type Time = T;
    type Batch = BatchRef<T>;

    fn spans_through(&mut self, upper: AntichainRef<'_, T>) -> Option<Vec<SpanIn<T>>> {
        self.handle.spans_through(upper)
    }

    fn batches_through(&mut self, upper: AntichainRef<'_, T>) -> Option<Vec<BatchRef<T>>> {
        Some(self.handle.slices_through(upper)?.into_iter().map(BatchRef::from).collect())
    }

    fn set_logical_compaction(&mut self, frontier: AntichainRef<'_, T>) {
        self.handle.allow(Compaction::Logical, frontier);
    }

    fn get_logical_compaction(&mut self) -> AntichainRef<'_, T> {
        self.lent = self.handle.allowed(Compaction::Logical);
        self.lent.borrow()
    }

    fn set_physical_compaction(&mut self, frontier: AntichainRef<'_, T>) {
        self.handle.allow(Compaction::Physical, frontier);
    }

    fn get_physical_compaction(&mut self) -> AntichainRef<'_, T> {
        self.lent = self.handle.allowed(Compaction::Physical);
        self.lent.borrow()
    }

    fn map_spans<F: FnMut(&SpanIn<T>)>(&self, visit: F) {
        self.handle.spans().iter().for_each(visit);
    }

    fn advance_upper(&mut self, upper: &mut Antichain<T>) {
        self.handle.advance_upper(upper);
    }
}
