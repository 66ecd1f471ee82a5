//! Keeping operators that multiply rows from running ahead of those that consume them.
//!
//! Timely has no back pressure. Here an operator yields after a fixed number of rows, and rests
//! while a later one of the same worker has a backlog. The last one with a backlog never rests, so
//! the dataflow always moves, loops included.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

use crate::plan::NodeId;
use crate::updates::MESSAGE_ROWS;

/// The nodes of one dataflow, on one worker, that had to yield with work left.
#[derive(Clone, Default)]
pub(crate) struct Backlogs(Rc<RefCell<BTreeSet<NodeId>>>);

impl Backlogs {
    pub fn pace(&self, node: NodeId) -> Pace {
        Pace { backlogs: self.clone(), node }
    }
}

/// One operator's part in the pacing.
pub(crate) struct Pace {
    backlogs: Backlogs,
    node: NodeId,
}

impl Pace {
    /// How many rows the operator may handle before it yields.
    pub fn allowance(&self) -> usize {
        let outrun = self.backlogs.0.borrow().last().is_some_and(|&last| last > self.node);
        if outrun { 0 } else { 8 * MESSAGE_ROWS }
    }

    pub fn record(&self, has_backlog: bool) {
        let mut backlogs = self.backlogs.0.borrow_mut();
        if has_backlog {
            backlogs.insert(self.node);
        } else {
            backlogs.remove(&self.node);
        }
    }
}
