//! What a worker tells a running dataflow: when to report, and what it has been fed.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use timely::scheduling::Activator;

use crate::time::Time;
use crate::updates::Updates;

/// A report that is owed.
#[derive(Clone, Copy)]
pub(crate) struct Due {
    pub tick: u64,
    pub epoch: u64,
    pub feeds: u64,
}

/// One dataflow's, on one worker.
#[derive(Clone)]
pub(crate) struct Schedule(Rc<RefCell<State>>);

struct State {
    latest: Due,
    owed: VecDeque<Due>,
    /// The first tick at which it can still be fed.
    open: u64,
    fed: Vec<Updates>,
    /// A plan whose parameters were optimised away never takes what it is fed.
    has_input: bool,
    readers: Vec<Activator>,
}

impl Schedule {
    pub fn new(tick: u64, epoch: u64, mut first_rows: Updates) -> Self {
        let latest = Due { tick, epoch, feeds: 0 };
        first_rows.set_time(Time::at(tick));
        let (owed, fed) = ([latest].into(), vec![first_rows]);
        Self(Rc::new(RefCell::new(State {
            latest,
            owed,
            open: tick + 1,
            fed,
            has_input: false,
            readers: Vec::new(),
        })))
    }

    /// Follows a commit, which makes no epoch if it only gives the feeds more ticks.
    pub fn advance(&self, tick: u64, epoch: Option<u64>) {
        let mut state = self.0.borrow_mut();
        let due = epoch.map(|epoch| Due { tick, epoch, ..state.latest });
        state.pass(tick, due);
    }

    pub fn feed(&self, mut rows: Updates) {
        let mut state = self.0.borrow_mut();
        let due = Due { tick: state.open, feeds: state.latest.feeds + 1, ..state.latest };
        rows.set_time(Time::at(due.tick));
        if state.has_input {
            state.fed.push(rows);
        }
        state.pass(due.tick, Some(due));
    }

    pub fn open(&self) -> u64 {
        self.0.borrow().open
    }

    /// Has an operator run after each change.
    pub fn subscribe(&self, reader: Activator) {
        self.0.borrow_mut().readers.push(reader);
    }

    /// As [`Schedule::subscribe`], for the operator that takes what is fed.
    pub fn subscribe_input(&self, reader: Activator) {
        self.0.borrow_mut().has_input = true;
        self.subscribe(reader);
    }

    pub fn take_fed(&self) -> Vec<Updates> {
        std::mem::take(&mut self.0.borrow_mut().fed)
    }

    /// The next report, if it is owed before a tick.
    pub fn take_due(&self, before: u64) -> Option<Due> {
        let owed = &mut self.0.borrow_mut().owed;
        owed.front().filter(|due| due.tick < before)?;
        owed.pop_front()
    }
}

impl State {
    fn pass(&mut self, tick: u64, due: Option<Due>) {
        (self.open, self.latest) = (tick + 1, due.unwrap_or(self.latest));
        self.owed.extend(due);
        self.readers.iter().for_each(Activator::activate);
    }
}
