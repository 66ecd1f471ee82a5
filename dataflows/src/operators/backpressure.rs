//! Backpressure: keeping operators that multiply rows from running ahead of those that consume
//! them.
//!
//! Timely has none of its own. Here an operator yields after a fixed number of rows. It also pauses
//! while a node that is later in the plan has a backlog on the same worker, or a long backlog on
//! any worker of the process. The last node with a backlog never pauses, so the dataflow always
//! makes progress, loops included. [`WorkQueue`](super::work_queue::WorkQueue) applies these rules.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::plan::NodeId;
use crate::updates::MESSAGE_ROWS;

/// A backlog of more messages than this is long.
const LONG: usize = 64;

/// The nodes of one dataflow that have a long backlog, each with its worker. All the workers of a
/// process share this set.
#[derive(Clone, Default)]
pub(crate) struct LongBacklogs(Arc<Mutex<BTreeSet<(NodeId, usize)>>>);

impl LongBacklogs {
    fn lock(&self) -> MutexGuard<'_, BTreeSet<(NodeId, usize)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The nodes of one dataflow, on one worker, that had to yield with work left.
#[derive(Clone)]
pub(crate) struct Backlogs {
    own: Rc<RefCell<BTreeSet<NodeId>>>,
    long: LongBacklogs,
    worker: usize,
}

impl Backlogs {
    pub fn new(long: LongBacklogs, worker: usize) -> Self {
        Self { own: Rc::default(), long, worker }
    }

    pub fn backpressure(&self, node: NodeId) -> Backpressure {
        Backpressure { backlogs: self.clone(), node, is_long: Cell::new(false) }
    }
}

/// One operator's handle on the backlogs of its dataflow.
pub(crate) struct Backpressure {
    backlogs: Backlogs,
    node: NodeId,
    is_long: Cell<bool>,
}

impl Backpressure {
    /// How many rows the operator may handle before it yields. This is zero while it must pause.
    pub fn budget(&self) -> usize {
        let Backlogs { own, long, .. } = &self.backlogs;
        let last = own.borrow().last().copied().max(long.lock().last().map(|last| last.0));
        if last > Some(self.node) { 0 } else { 8 * MESSAGE_ROWS }
    }

    /// Records how many input messages the operator has left.
    pub fn record(&self, waiting_messages: usize) {
        let Backlogs { own, long, worker } = &self.backlogs;
        if waiting_messages > 0 {
            own.borrow_mut().insert(self.node);
        } else {
            own.borrow_mut().remove(&self.node);
        }
        match (self.is_long.replace(waiting_messages > LONG), self.is_long.get()) {
            (false, true) => drop(long.lock().insert((self.node, *worker))),
            (true, false) => drop(long.lock().remove(&(self.node, *worker))),
            _ => {}
        }
    }
}
