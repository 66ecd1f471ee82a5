//! Backpressure: keeping operators that multiply rows from running ahead of those that consume
//! them.
//!
//! Timely has none of its own, and cannot interrupt an operator. So an operator works for one
//! [`TimeSlice`] and then yields, which also lets the other dataflows of its worker run. It pauses
//! while a node that is later in the plan has a backlog on the same worker, or a long backlog on
//! any worker of the process. The last node with a backlog never pauses, so the dataflow always
//! makes progress, loops included. [`WorkQueue`](super::work_queue::WorkQueue) applies these rules.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use timely::scheduling::Activator;

use crate::plan::NodeId;

/// How long an operator works before it yields.
const TIME_SLICE: Duration = Duration::from_micros(500);
/// How long an operator that waits for another thread leaves its core to that thread.
const PAUSE: Duration = Duration::from_micros(100);

/// A backlog of more messages than this is long.
pub(crate) const LONG: usize = 64;

/// One turn of an operator.
#[derive(Clone, Copy)]
pub(crate) struct TimeSlice(Instant);

impl TimeSlice {
    pub fn start() -> Self {
        Self(Instant::now())
    }

    pub fn is_over(self) -> bool {
        self.0.elapsed() > TIME_SLICE
    }

    /// As [`Self::is_over`], but reads the clock only once in `period` steps of a tight loop.
    #[inline]
    pub fn is_over_at(self, step: usize, period: usize) -> bool {
        step % period == period - 1 && self.is_over()
    }
}

/// A node of the plan, and the number of one of the operators that serve it.
type OperatorPlace = (NodeId, usize);

/// The operators of one dataflow that have a long backlog, each with its worker. All the workers of a
/// process share this set.
#[derive(Clone, Default)]
pub(crate) struct LongBacklogs(Arc<Mutex<BTreeSet<(OperatorPlace, usize)>>>);

impl LongBacklogs {
    fn lock(&self) -> MutexGuard<'_, BTreeSet<(OperatorPlace, usize)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The operators of one dataflow, on one worker, that had to yield with work left.
#[derive(Clone)]
pub(crate) struct Backlogs {
    own: Rc<RefCell<BTreeSet<OperatorPlace>>>,
    long: LongBacklogs,
    worker: usize,
    operators: Rc<Cell<usize>>,
}

impl Backlogs {
    pub fn new(long: LongBacklogs, worker: usize) -> Self {
        Self { own: Rc::default(), long, worker, operators: Rc::default() }
    }

    /// The handle for a node's next operator.
    pub fn backpressure(&self, node: NodeId) -> Backpressure {
        let place = (node, self.operators.replace(self.operators.get() + 1));
        Backpressure { backlogs: self.clone(), place, length: Cell::new(0) }
    }
}

/// One operator's handle on the backlogs of its dataflow.
pub(crate) struct Backpressure {
    backlogs: Backlogs,
    place: OperatorPlace,
    length: Cell<usize>,
}

impl Backpressure {
    /// Starts the operator's turn. If it must pause, this has it scheduled again and returns `None`.
    pub fn start_turn(&self, activator: &Activator) -> Option<TimeSlice> {
        let Backlogs { own, long, .. } = &self.backlogs;
        if long.lock().last().is_some_and(|last| last.0 > self.place) {
            activator.activate_after(PAUSE);
        } else if own.borrow().last().is_some_and(|&last| last > self.place) {
            activator.activate();
        } else {
            return Some(TimeSlice::start());
        }
        None
    }

    /// Records how many input messages the operator has left.
    pub fn record(&self, waiting_messages: usize) {
        let Backlogs { own, long, worker, .. } = &self.backlogs;
        let before = self.length.replace(waiting_messages);
        match (before > 0, waiting_messages > 0) {
            (false, true) => drop(own.borrow_mut().insert(self.place)),
            (true, false) => drop(own.borrow_mut().remove(&self.place)),
            _ => {}
        }
        match (before > LONG, waiting_messages > LONG) {
            (false, true) => drop(long.lock().insert((self.place, *worker))),
            (true, false) => drop(long.lock().remove(&(self.place, *worker))),
            _ => {}
        }
    }
}
