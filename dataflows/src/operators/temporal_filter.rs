//! A filter whose verdict on a row changes as the clock moves.
//!
//! The predicate says whether a row passes now, and when that next changes. The update is sent on if it passes, and
//! waits in a queue that is ordered by that time. When a commit moves the clock, only the updates that have come due
//! are tested again, and each change of a verdict is an update at that commit's tick. So a step of the clock costs what
//! it changes. A retraction is due when its insertion is, so the two cancel in the queue.
//!
//! The operator is linear, and an update keeps its rounds. It therefore works inside loops too.
//!
//! ```text
//! filter ?t > NOW() - 5
//!
//! tick   clock   input        output       queue
//!   1     10     +(a, t=9)    +(a, t=9)    14: +(a, t=9)
//!   2     12     +(b, t=3)                 14: +(a, t=9)
//!   3     15                  -(a, t=9)
//! ```
//!
//! Updates and steps of the clock do not arrive in order. An update may come after later steps have been taken, so
//! those are kept until the input's frontier has passed them. It may also come from a worker that is ahead, before
//! this one knows the time of its tick, and is then held until it does.

use std::collections::VecDeque;
use std::collections::btree_map::{BTreeMap, Entry};

use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::generic::OutputBuilder;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use super::{UpdateStream, UpdatesBuilder};
use crate::functions::TemporalPredicate;
use crate::gc::{self, GcRoot, IdSet};
use crate::id::{Diff, Id};
use crate::metrics::OperatorMeter;
use crate::plan::Operand;
use crate::schedule::{ClockStep, ReportSchedule};
use crate::time::{ClockTime, FlatTime, ScopeTime};
use crate::updates::Updates;

/// About what an entry of the queue takes, beside its cells.
const ENTRY_BYTES: usize = 96;

/// The time at which a row's verdict changes, its rounds, and the row.
type QueueKey = (ClockTime, [u32; 2], Box<[Id]>);

struct TemporalState {
    predicate: TemporalPredicate,
    arguments: Vec<Operand>,
    cells: Vec<Id>,
    /// The steps that an update of the input may still need, oldest first. There is always one.
    steps: VecDeque<ClockStep>,
    /// The copies of each waiting row, and whether it passes until it is due.
    queue: BTreeMap<QueueKey, (Diff, bool)>,
    /// The updates at ticks whose time is not known yet.
    early: Updates,
}

impl GcRoot for TemporalState {
    fn mark(&mut self, ids: &mut IdSet) {
        self.queue.keys().for_each(|(.., row)| ids.add(row));
    }
}

impl TemporalState {
    /// Takes in new steps of the clock, after which the times of all ticks before `next_commit` are known.
    fn advance(&mut self, steps: Vec<ClockStep>, next_commit: u64) -> Updates {
        self.steps.extend(steps);
        let early = self.early.take();
        let (mut output, now) =
            (self.insert(&early, next_commit), self.steps[self.steps.len() - 1].time);
        while let Some(entry) = self.queue.first_entry().filter(|entry| entry.key().0 <= now) {
            let ((due, rounds, row), (diff, passes)) = entry.remove_entry();
            self.follow(&row, rounds, diff, (passes, Some(due)), &mut output);
        }
        output
    }

    fn insert(&mut self, input: &Updates, next_commit: u64) -> Updates {
        let mut output = Updates::new(self.early.width());
        for (at, (row, diff)) in input.iter().enumerate() {
            let time = input.time(at);
            if time.tick >= next_commit {
                self.early.push_from(input, at);
                continue;
            }
            let step = self.steps.partition_point(|step| step.tick <= time.tick).saturating_sub(1);
            let verdict = self.test(row, self.steps[step].time);
            if verdict.0 {
                output.push_from(input, at);
            }
            self.follow(row, time.rounds, diff, verdict, &mut output);
        }
        output
    }

    /// Follows an update through the known steps at which it is due, and queues it if its verdict changes later.
    fn follow(
        &mut self,
        row: &[Id],
        rounds: [u32; 2],
        diff: Diff,
        mut verdict: (bool, Option<ClockTime>),
        output: &mut Updates,
    ) {
        while let (passed, Some(due)) = verdict {
            let first_due = self.steps.partition_point(|step| step.time < due);
            let Some(&ClockStep { tick, time }) = self.steps.get(first_due) else {
                return self.enqueue((due, rounds, row.into()), diff, passed);
            };
            verdict = self.test(row, time);
            if verdict.0 != passed {
                output.push(
                    row.iter().copied(),
                    FlatTime { tick, rounds },
                    if passed { -diff } else { diff },
                );
            }
        }
    }

    fn enqueue(&mut self, key: QueueKey, diff: Diff, passes: bool) {
        match self.queue.entry(key) {
            Entry::Vacant(entry) => drop(entry.insert((diff, passes))),
            Entry::Occupied(entry) if entry.get().0 == -diff => drop(entry.remove()),
            Entry::Occupied(mut entry) => entry.get_mut().0 += diff,
        }
    }

    fn test(&mut self, row: &[Id], time: ClockTime) -> (bool, Option<ClockTime>) {
        self.cells.clear();
        self.cells.extend(self.arguments.iter().map(|argument| argument.read(row)));
        (self.predicate)(&self.cells, time)
    }

    fn forget_steps_before(&mut self, tick: u64) {
        while self.steps.get(1).is_some_and(|step| step.tick <= tick) {
            self.steps.pop_front();
        }
    }
}

pub(crate) fn temporal_filter<'scope, T: ScopeTime>(
    rows: UpdateStream<'scope, T>,
    width: usize,
    (predicate, arguments): (TemporalPredicate, Vec<Operand>),
    schedule: ReportSchedule,
    meter: OperatorMeter,
) -> UpdateStream<'scope, T> {
    let (scope, worker) = (rows.scope(), rows.scope().index());
    let mut builder = OperatorBuilder::new("TemporalFilter".to_owned(), scope);
    let new_steps = schedule.subscribe_clock(scope.activator_for(builder.operator_info().address));
    let mut input = builder.new_input(rows, Pipeline);
    let (output, passing) = builder.new_output();
    let mut output = OutputBuilder::<_, UpdatesBuilder>::from(output);
    let state = gc::register_root(TemporalState {
        predicate,
        arguments,
        cells: Vec::new(),
        steps: VecDeque::new(),
        queue: BTreeMap::new(),
        early: Updates::new(width),
    });
    let mut memory = meter.charge_memory(0);
    builder.build(|mut capabilities| {
        // This stays at the tick of the next commit, since the clock may change rows there.
        let mut capability = capabilities.remove(0);
        move |frontiers| {
            let (mut state, mut output, next_commit) =
                (state.borrow_mut(), output.activate(), schedule.next_commit());
            let mut changes = meter.timed(|| state.advance(new_steps.take(), next_commit));
            meter.produced(changes.len());
            output.session(&capability).give_container(&mut changes);
            input.for_each(|capability, updates| {
                let mut changes = meter.timed(|| state.insert(&updates.take(), next_commit));
                meter.produced(changes.len());
                output.session(&capability).give_container(&mut changes);
            });
            let open = T::flatten_all(&frontiers[0].frontier());
            state
                .forget_steps_before(open.iter().map(|time| time.tick).fold(next_commit, u64::min));
            meter.set_due_time(worker, state.queue.first_key_value().map(|(key, _)| key.0));
            memory.resize(state.queue.len() * (ENTRY_BYTES + width * size_of::<Id>()));
            capability.downgrade(&T::unflatten(FlatTime::at(next_commit)));
        }
    });
    passing
}
