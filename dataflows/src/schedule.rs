//! The link between a worker's main loop and the two ends of one dataflow.
//!
//! The worker records each commit and each feed here. The `input` operator takes the rows that were
//! fed, and the `report` operator takes the list of ticks to report, each with its epoch.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use timely::scheduling::Activator;

use crate::time::FlatTime;
use crate::updates::Updates;

/// A report to make once its tick is complete.
#[derive(Clone, Copy)]
pub(crate) struct PendingReport {
    pub tick: u64,
    pub epoch: u64,
    pub feeds: u64,
}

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
}

impl ReportSchedule {
    pub fn new(tick: u64, epoch: u64, mut first_rows: Updates) -> Self {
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
        })))
    }

    /// Records a commit at `tick`. A commit without an epoch only makes room for more feeds, and is
    /// not reported.
    pub fn advance(&self, tick: u64, epoch: Option<u64>) {
        let mut state = self.0.borrow_mut();
        let report = epoch.map(|epoch| PendingReport { tick, epoch, ..state.latest });
        state.close_tick(tick, report);
    }

    /// Brings a dataflow that has slept to the latest commit, without a report.
    pub fn skip_to(&self, tick: u64, epoch: u64) {
        let mut state = self.0.borrow_mut();
        state.latest.epoch = epoch;
        let last_used = tick.max(state.next_tick - 1);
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

    /// Has an operator scheduled after each commit and each feed.
    pub fn subscribe(&self, subscriber: Activator) {
        self.0.borrow_mut().subscribers.push(subscriber);
    }

    /// As [`ReportSchedule::subscribe`], for the operator that takes what is fed.
    pub fn subscribe_input(&self, subscriber: Activator) {
        self.0.borrow_mut().has_input = true;
        self.subscribe(subscriber);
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
    fn close_tick(&mut self, tick: u64, report: Option<PendingReport>) {
        (self.next_tick, self.latest) = (tick + 1, report.unwrap_or(self.latest));
        self.pending_reports.extend(report);
        self.subscribers.iter().for_each(Activator::activate);
    }
}
