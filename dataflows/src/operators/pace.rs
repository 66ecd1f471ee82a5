//! Keeping operators that multiply rows from running ahead of those that consume them.
//!
//! Timely has no back pressure. Here an operator yields after a fixed number of rows, and rests
//! while a later one has a backlog on the same worker, or a long one on another of its process. The
//! last one with a backlog never rests, so the dataflow always moves, loops included.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::plan::NodeId;
use crate::updates::MESSAGE_ROWS;

/// A backlog of more messages than this is long.
const LONG: usize = 64;

/// The nodes of one dataflow that have a long backlog, each with its worker.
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

    pub fn pace(&self, node: NodeId) -> Pace {
        Pace { backlogs: self.clone(), node, is_long: Cell::new(false) }
    }
}

/// One operator's part in the pacing.
pub(crate) struct Pace {
    backlogs: Backlogs,
    node: NodeId,
    is_long: Cell<bool>,
}

impl Pace {
    /// How many rows the operator may handle before it yields.
    pub fn allowance(&self) -> usize {
        let Backlogs { own, long, .. } = &self.backlogs;
        let last = own.borrow().last().copied().max(long.lock().last().map(|last| last.0));
        if last > Some(self.node) { 0 } else { 8 * MESSAGE_ROWS }
    }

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
