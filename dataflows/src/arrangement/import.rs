//! Importing a quad index into a standing dataflow, which can let go of it while it sleeps.
//!
//! # Idea
//!
//! Differential's import is told of every commit, and its handles keep the index from compacting what
//! the dataflow has not seen. An [`IndexImport`] can be *detached*: it then hears of no commit, and its
//! handles hold nothing back. When it is attached again at some tick, the operators are not sent the
//! commits in between. They find those in the trace, as if they had always been there.
//!
//! # Invariant
//!
//! That is right because a dataflow [sleeps](crate::sleep) only through commits that would have made
//! none of its operators produce a row.
//!
//! # Example
//!
//! A join has read the index up to tick 1024, and sleeps through the commits at 1024 and 2048. The import
//! is attached at 3072, and sends that commit. When the join asks for the batches up to 1024, to pair
//! them with a new row of its other input, it gets those up to 3072.

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};

use differential_dataflow::operators::arrange::{Arranged, TraceAgent, TraceReplayInstruction};
use differential_dataflow::trace::{Span, TraceReader};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::Scope;
use timely::dataflow::operators::generic::source;
use timely::dataflow::operators::vec::Map;
use timely::progress::Antichain;
use timely::progress::frontier::AntichainRef;
use timely::scheduling::Activator;

use super::trace::{CompactionKind, DynTrace, SpanIn};
use super::{Arrangement, BatchRef, BatchSlice, BatchStream, RowSpine, TraceHandle};
use crate::id::Id;

type IndexAgent = TraceAgent<RowSpine<u64>>;
/// The queue in which an index leaves its new batches and frontiers for one listener.
type IndexListener =
    Rc<(Activator, RefCell<std::collections::VecDeque<TraceReplayInstruction<RowSpine<u64>>>>)>;

/// One dataflow's connection to one index.
pub(crate) struct IndexImport {
    operator: Activator,
    listener: RefCell<Option<IndexListener>>,
    holds: RefCell<Vec<Weak<RefCell<IndexHold>>>>,
    /// The tick from which the import has been attached without a break.
    attached_at: Cell<u64>,
}

/// What one handle holds of the index.
#[derive(Clone)]
enum IndexHold {
    Attached(IndexAgent),
    /// The logical and the physical compaction that the handle has allowed.
    Detached([Antichain<u64>; 2]),
}

const KINDS: [CompactionKind; 2] = [CompactionKind::Logical, CompactionKind::Physical];

impl IndexImport {
    /// Lets go of the index. The dataflow must have finished all that it has been sent.
    pub fn detach(&self) {
        self.listener.take();
        for hold in self.holds.borrow().iter().filter_map(Weak::upgrade) {
            let hold = &mut *hold.borrow_mut();
            if let IndexHold::Attached(agent) = hold {
                *hold = IndexHold::Detached(KINDS.map(|kind| agent.get_compaction(kind)));
            }
        }
    }

    /// Follows the index again. The commits from `agent`'s physical compaction on are sent as changes.
    pub fn attach(&self, agent: &mut IndexAgent) {
        let start = agent.get_physical_compaction().to_owned();
        let tick = start.first().copied().unwrap_or(u64::MAX);
        self.attached_at.set(tick);
        let listener = agent.new_listener(self.operator.clone());
        listener.1.borrow_mut().retain(|instruction| match instruction {
            TraceReplayInstruction::Span(span, _) => !span.lower().less_than(&tick),
            TraceReplayInstruction::Frontier(_) => true,
        });
        listener.1.borrow_mut().push_front(TraceReplayInstruction::Frontier(start));
        self.listener.replace(Some(listener));
        for hold in self.holds.borrow().iter().filter_map(Weak::upgrade) {
            let mut agent = agent.clone();
            if let IndexHold::Detached(frontiers) = &*hold.borrow() {
                for (kind, frontier) in KINDS.into_iter().zip(frontiers) {
                    agent.set_compaction(kind, frontier.borrow());
                }
            }
            hold.replace(IndexHold::Attached(agent));
        }
    }

    fn register(&self, hold: IndexHold) -> Rc<RefCell<IndexHold>> {
        let hold = Rc::new(RefCell::new(hold));
        self.holds.borrow_mut().push(Rc::downgrade(&hold));
        hold
    }

    /// Moves a frontier past the commits that the dataflow has slept through.
    fn past_sleep(&self, frontier: AntichainRef<'_, u64>) -> Antichain<u64> {
        frontier.iter().map(|&tick| tick.max(self.attached_at.get())).collect()
    }
}

/// A whole quad index, while the dataflow that imports it is being built.
#[derive(Clone)]
pub(crate) struct ImportedIndex<'scope> {
    pub batches: BatchStream<'scope, u64>,
    pub import: Rc<IndexImport>,
    agent: IndexAgent,
}

impl<'scope> ImportedIndex<'scope> {
    pub fn new(scope: Scope<'scope, u64>, agent: &mut IndexAgent) -> Self {
        let mut made = None;
        let batches =
            source::<_, CapacityContainerBuilder<_>, _, _>(scope, "Import", |mut held, info| {
                let operator = scope.activator_for(info.address);
                let import = Rc::clone(made.insert(Rc::new(IndexImport {
                    listener: RefCell::new(Some(agent.new_listener(operator.clone()))),
                    operator,
                    holds: RefCell::default(),
                    attached_at: Cell::new(0),
                })));
                move |output| {
                    let Some(listener) = &*import.listener.borrow() else { return };
                    for instruction in listener.1.borrow_mut().drain(..) {
                        match instruction {
                            TraceReplayInstruction::Span(span, _) if span.has_updates() => {
                                output.session(&held).give(span)
                            }
                            TraceReplayInstruction::Span(..) => {}
                            TraceReplayInstruction::Frontier(upper) => {
                                held.downgrade(upper.first().unwrap_or(&u64::MAX))
                            }
                        }
                    }
                }
            });
        Self { batches, import: made.expect("a source is built at once"), agent: agent.clone() }
    }

    /// The rows that start with `prefix`. All updates before tick `since` appear at that tick.
    pub fn with_prefix(self, prefix: &[Id], since: u64) -> Arrangement<'scope, u64> {
        let view = PrefixView { prefix: prefix.into(), since };
        let hold = self.import.register(IndexHold::Attached(self.agent));
        let trace = ImportedTrace { import: self.import, hold, view: view.clone() };
        // Spans that hold nothing for this prefix still pass, since joins track their bounds.
        let stream = self.batches.map(move |span| view.of_span(span));
        Arranged { stream, trace: TraceHandle::new(trace) }
    }
}

#[derive(Clone)]
struct PrefixView {
    prefix: Rc<[Id]>,
    since: u64,
}

impl PrefixView {
    fn of_batch(&self, batch: BatchRef<u64>) -> Option<BatchSlice> {
        Some(batch.slice.strip_prefix(&self.prefix)?.since(self.since))
    }

    fn of_span(&self, span: SpanIn<u64>) -> SpanIn<u64> {
        Span::new(span.desc, span.inner.and_then(|batch| self.of_batch(batch)).map(BatchRef::from))
    }
}

struct ImportedTrace {
    import: Rc<IndexImport>,
    hold: Rc<RefCell<IndexHold>>,
    view: PrefixView,
}

impl ImportedTrace {
    fn whole_spans_through(&self, upper: AntichainRef<'_, u64>) -> Option<Vec<SpanIn<u64>>> {
        let IndexHold::Attached(agent) = &mut *self.hold.borrow_mut() else { return None };
        TraceReader::spans_through(agent, self.import.past_sleep(upper).borrow())
    }
}

impl DynTrace<u64> for ImportedTrace {
    fn duplicate(&self) -> Box<dyn DynTrace<u64>> {
        let hold = self.import.register(self.hold.borrow().clone());
        Box::new(Self { import: Rc::clone(&self.import), hold, view: self.view.clone() })
    }

    fn spans(&self) -> Vec<SpanIn<u64>> {
        let IndexHold::Attached(agent) = &*self.hold.borrow() else {
            panic!("a sleeping dataflow reads an index");
        };
        agent.spans().into_iter().map(|span| self.view.of_span(span)).collect()
    }

    fn spans_through(&mut self, upper: AntichainRef<'_, u64>) -> Option<Vec<SpanIn<u64>>> {
        let spans = self.whole_spans_through(upper)?;
        Some(spans.into_iter().map(|span| self.view.of_span(span)).collect())
    }

    fn slices_through(&mut self, upper: AntichainRef<'_, u64>) -> Option<Vec<BatchSlice>> {
        let spans = self.whole_spans_through(upper)?;
        Some(spans.into_iter().filter_map(|span| self.view.of_batch(span.inner?)).collect())
    }

    fn advance_upper(&mut self, upper: &mut Antichain<u64>) {
        if let IndexHold::Attached(agent) = &mut *self.hold.borrow_mut() {
            if upper.less_than(&self.import.attached_at.get()) {
                *upper = self.import.past_sleep(upper.borrow());
            }
            TraceReader::advance_upper(agent, upper);
        }
    }

    fn get_compaction(&mut self, kind: CompactionKind) -> Antichain<u64> {
        match &mut *self.hold.borrow_mut() {
            IndexHold::Attached(agent) => agent.get_compaction(kind),
            IndexHold::Detached(frontiers) => frontiers[kind as usize].clone(),
        }
    }

    fn set_compaction(&mut self, kind: CompactionKind, frontier: AntichainRef<'_, u64>) {
        match &mut *self.hold.borrow_mut() {
            IndexHold::Attached(agent) => agent.set_compaction(kind, frontier),
            IndexHold::Detached(frontiers) => frontiers[kind as usize] = frontier.to_owned(),
        }
    }
}
