//! The link between a worker's main loop and the two ends of one dataflow.
//!
//! The worker records each commit and each feed here. The `input` operator takes the rows that were
//! fed, and the `report` operator takes the list of ticks to report, each with its epoch. Each
//! temporal filter takes the steps of the clock.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use timely::scheduling::Activator;

use crate::time::{ClockTime, FlatTime, TICKS_PER_COMMIT};
use crate::updates::Updates;

/// A report to make once its tick is complete.
#[derive(Clone, Copy)]
pub(crate) struct PendingReport {
    pub tick: u64,
    pub epoch: u64,
    pub feeds: u64,
}

/// The clock reads `time` from `tick` on.
#[derive(Clone, Copy)]
pub(crate) struct ClockStep {
    pub tick: u64,
    pub time: ClockTime,
}

/// The steps of the clock that one operator has not taken yet.
pub(crate) type ClockSteps = Rc<RefCell<Vec<ClockStep>>>;

/// The pending reports and input of one dataflow, on one worker. Clones share their state.
#[derive(Clone)]
pub(crate) struct ReportSchedule(Rc<RefCell<ScheduleState>>);

struct ScheduleState {
    latest: PendingReport,
    pending_reports: VecDeque<PendingReport>,
    /// The first tick that no commit and no feed has used.
    next_tick: u64,
    input_changes: Vec<Updates>,
    /// Whether an operator takes the input. A plan whose parameters were optimised away has none,
    /// and what it is fed must not pile up.
    has_input: bool,
    subscribers: Vec<Activator>,
    clock: ClockTime,
    clock_readers: Vec<ClockSteps>,
}

impl ReportSchedule {
    pub fn new(tick: u64, epoch: u64, clock: ClockTime, mut first_rows: Updates) -> Self {
        let latest = PendingReport { tick, epoch, feeds: 0 };
        first_rows.set_time(FlatTime::at(tick));
        let (pending_reports, input_changes) = ([latest].into(), vec![first_rows]);
        Self(Rc::new(RefCell::new(ScheduleState {
            latest,
            pending_reports,
            next_tick: tick + 1,
            input_changes,
            has_input: false,
            subscribers: Vec::new(),
            clock,
            clock_readers: Vec::new(),
        })))
    }

    /// Records a commit at `tick`. A commit without an epoch only makes room for more feeds, and is
    /// not reported.
    pub fn advance(&self, tick: u64, epoch: Option<u64>, clock: ClockTime) {
        let mut state = self.0.borrow_mut();
        state.move_clock(tick, clock);
        let report = epoch.map(|epoch| PendingReport { tick, epoch, ..state.latest });
        state.close_tick(tick, report);
    }

    /// Brings a dataflow that has slept to the latest commit, without a report.
    pub fn skip_to(&self, tick: u64, epoch: u64, clock: ClockTime) {
        let mut state = self.0.borrow_mut();
        state.latest.epoch = epoch;
        let last_used = tick.max(state.next_tick - 1);
        state.move_clock(last_used + 1, clock);
        state.close_tick(last_used, None);
    }

    /// Records a feed, at the next free tick.
    pub fn feed(&self, mut rows: Updates) {
        let mut state = self.0.borrow_mut();
        let report =
            PendingReport { tick: state.next_tick, feeds: state.latest.feeds + 1, ..state.latest };
        rows.set_time(FlatTime::at(report.tick));
        if state.has_input {
            state.input_changes.push(rows);
        }
        state.close_tick(report.tick, Some(report));
    }

    pub fn next_tick(&self) -> u64 {
        self.0.borrow().next_tick
    }

    /// The tick of the first commit that the dataflow has not been told of.
    pub fn next_commit(&self) -> u64 {
        self.next_tick().next_multiple_of(TICKS_PER_COMMIT)
    }

    /// Has an operator scheduled after each commit and each feed.
    pub fn subscribe(&self, subscriber: Activator) {
        self.0.borrow_mut().subscribers.push(subscriber);
    }

    /// As [`ReportSchedule::subscribe`], for the operator that takes what is fed.
    pub fn subscribe_input(&self, subscriber: Activator) {
        self.0.borrow_mut().has_input = true;
        self.subscribe(subscriber);
    }

    /// As [`ReportSchedule::subscribe`], for an operator that follows the clock. Its first step is the present.
    pub fn subscribe_clock(&self, subscriber: Activator) -> ClockSteps {
        self.subscribe(subscriber);
        let mut state = self.0.borrow_mut();
        let steps = Rc::new(RefCell::new(vec![ClockStep { tick: 0, time: state.clock }]));
        state.clock_readers.push(Rc::clone(&steps));
        steps
    }

    pub fn take_input(&self) -> Vec<Updates> {
        std::mem::take(&mut self.0.borrow_mut().input_changes)
    }

    /// Removes the oldest pending report, if its tick is less than `before`.
    pub fn pop_report_before(&self, before: u64) -> Option<PendingReport> {
        let pending_reports = &mut self.0.borrow_mut().pending_reports;
        pending_reports.front().filter(|report| report.tick < before)?;
        pending_reports.pop_front()
    }
}

impl ScheduleState {
    fn move_clock(&mut self, tick: u64, time: ClockTime) {
        if time > self.clock {
            self.clock = time;
            self.clock_readers
                .iter()
                .for_each(|steps| steps.borrow_mut().push(ClockStep { tick, time }));
        }
    }

    fn close_tick(&mut self, tick: u64, report: Option<PendingReport>) {
        (self.next_tick, self.latest) = (tick + 1, report.unwrap_or(self.latest));
        self.pending_reports.extend(report);
        self.subscribers.iter().for_each(Activator::activate);
    }
}
