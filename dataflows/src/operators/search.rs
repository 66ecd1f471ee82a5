//! Running the rounds of a one-shot loop inside one operator.
//!
//! # Idea
//!
//! A round of an iterative scope costs each worker some microseconds, and a message to every other, however
//! few rows it has. But a [linear](crate::plan::LoopStrategy::Search) loop derives each row from a single
//! earlier one. The workers of a process can read each other's indexes, so any of them can follow a seed to
//! its end alone.
//!
//! The *pivot* is the columns that every derived row keeps from its seed, such as the start of a path. Seeds
//! with different pivots lead to different rows. So the workers share the seeds out by pivot, and each
//! searches a few pivots at a time, with a set of seen rows that is small enough to stay in the cache.
//!
//! A search that grows wide is worth sharing after all. Its rows so far are then *handed over*, as seeds, to
//! the loop's iterative scope.
//!
//! # Invariant
//!
//! All the rows of one pivot come out of the same output, which is either the finished rows or those that are
//! handed over. So no row is made both here and in the scope.
//!
//! # Example
//!
//! ```text
//! path(x, z) :- path(x, y), edge(y, z).      The pivot is x. The edges are 1→2, 2→3 and 3→2.
//!
//! worker   seeds   rounds within the operator   finished
//! 0        1→2     1→3, then 1→2 again          1→2  1→3
//! 1        2→3     2→2, then 2→3 again          2→3  2→2
//! 1        3→2     3→3, then 3→2 again          3→2  3→3
//! ```

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

use hashbrown::HashMap;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::generic::OutputBuilder;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::progress::operate::FrontierInterest;

use super::backpressure::Backpressure;
use super::lookup::{LookupJoin, LookupTable};
use super::map::Mapper;
use super::row_set::RowSet;
use super::work_queue::PendingRows;
use super::{UpdateStream, UpdatesBuilder};
use crate::arrangement::{BatchSlice, BatchStream};
use crate::metrics::OperatorMeter;
use crate::plan::NodeId;
use crate::time::{FlatTime, ScopeTime};
use crate::updates::{MESSAGE_ROWS, Updates};

/// A search that has this many rows waiting is wide. The limit is lower for a worker's last group, since
/// the other workers are then likely to be idle.
const WIDE: usize = 4 * MESSAGE_ROWS;
const WIDE_IF_LAST: usize = MESSAGE_ROWS / 4;
/// The number of seeds in a group is adjusted so that a group finds about this many rows.
const GROUP_ROWS: usize = 2048;

/// Each worker's share of the index of each lookup, for all the workers of a process to read.
#[derive(Clone, Default)]
pub(crate) struct SharedTables(Arc<Mutex<HashMap<(NodeId, usize), LookupTable>>>);

impl SharedTables {
    fn with<R>(
        &self,
        step: &SearchStep,
        worker: usize,
        act: impl FnOnce(&mut LookupTable) -> R,
    ) -> R {
        let mut tables = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let new = || LookupTable::new(step.meter.clone());
        act(tables.entry((step.node, worker)).or_insert_with(new))
    }
}

/// What one node of the loop does with its rows.
pub(crate) enum SearchKernel {
    /// A variable or a union.
    Forward,
    Distinct(Box<dyn RowSet>),
    Map(Mapper),
    Lookup(LookupJoin),
}

/// One node of the loop.
pub(crate) struct SearchStep {
    pub node: NodeId,
    pub kernel: SearchKernel,
    /// The positions of the steps that get its rows.
    pub readers: Vec<usize>,
    pub meter: OperatorMeter,
}

/// A loop, ready to run.
pub(crate) struct SearchSpec {
    /// The loop's variable comes first.
    pub steps: Vec<SearchStep>,
    /// The position of the step whose rows are the result.
    pub result: usize,
    /// For each column of the variable, where it is in a seed. Seeds begin with their pivot.
    pub seed_columns: Vec<usize>,
    pub pivot: usize,
    pub may_hand_over: bool,
}

/// Returns the finished rows, and those that are handed over. `indexes` has one for each lookup, after the
/// position of its step.
pub(crate) fn search<'scope, T: ScopeTime>(
    seeds: BatchStream<'scope, T>,
    indexes: Vec<(usize, BatchStream<'scope, T>)>,
    spec: SearchSpec,
    tables: SharedTables,
    backpressure: Backpressure,
) -> [UpdateStream<'scope, T>; 2] {
    let scope = seeds.scope();
    let (worker, workers) = (scope.index(), scope.peers());
    let mut builder = OperatorBuilder::new("Search".to_owned(), scope);
    let activator = scope.activator_for(builder.operator_info().address);
    let mut seeds = builder.new_input(seeds, Pipeline);
    builder.set_notify_for(0, FrontierInterest::Never);
    let mut indexes: Vec<_> =
        indexes.into_iter().map(|(at, index)| (at, builder.new_input(index, Pipeline))).collect();
    let [(finished, finished_rows), (handed, handed_rows)] = [(); 2].map(|()| builder.new_output());
    let mut outputs = [finished, handed].map(OutputBuilder::<T, UpdatesBuilder>::from);
    let meter = spec.steps[spec.result].meter.clone();
    let mut memory = meter.charge_memory(0);
    // Inside another loop, more seeds of the same pivot can come in a later round.
    let mut search = Search::new(spec, T::DEPTH == 0);
    let mut waiting = VecDeque::new();
    builder.build(|_| {
        move |frontiers| {
            for (at, index) in &mut indexes {
                index.for_each(|_, spans| {
                    for batch in spans.drain(..).filter_map(|span| span.inner) {
                        tables.with(&search.spec.steps[*at], worker, |it| it.add(batch.slice));
                    }
                });
            }
            seeds.for_each(|capability, spans| {
                for batch in spans.drain(..).filter_map(|span| span.inner) {
                    let time = batch.slice.latest_time();
                    let held = [0, 1].map(|port| capability.delayed(&T::unflatten(time), port));
                    waiting.push_back((held, time, SeedCursor::new(batch.slice)));
                }
            });
            // A frontier counts the messages of all workers. So once it is empty, all have added theirs.
            if waiting.is_empty() || frontiers[1..].iter().any(|index| !index.is_empty()) {
                return;
            }
            search.open_tables(&tables, workers);
            let Some(slice) = backpressure.start_turn(&activator) else { return };
            while let Some((held, time, seeds)) = waiting.front_mut() {
                match meter.timed(|| search.advance(seeds)) {
                    SearchProgress::Rows(port, mut rows) => {
                        rows.set_time(*time);
                        outputs[port].activate().session(&held[port]).give_container(&mut rows);
                    }
                    SearchProgress::Working => {}
                    SearchProgress::Done => drop(waiting.pop_front()),
                }
                if slice.is_over() {
                    activator.activate();
                    break;
                }
            }
            memory.resize(search.bytes());
        }
    });
    [finished_rows, handed_rows]
}

/// A batch of seeds, of which those before `next` have been used.
struct SeedCursor {
    batch: BatchSlice,
    next: usize,
    /// Where the group of pivots that is being searched ends.
    group_end: usize,
}

impl SeedCursor {
    fn new(batch: BatchSlice) -> Self {
        Self { batch, next: 0, group_end: 0 }
    }
}

enum SearchProgress {
    /// A message for one of the two outputs.
    Rows(usize, Updates),
    Working,
    Done,
}

#[derive(Clone, Copy, PartialEq)]
enum GroupPhase {
    Searching,
    /// What was found is being sent to this output, and so are the seeds that are left.
    Sending(usize),
}

struct Search {
    spec: SearchSpec,
    /// For each step, the message that it is working on, and the rows that have come since.
    inputs: Vec<(PendingRows, Updates)>,
    /// Whether a pivot is done with once its seeds have been searched.
    forgets: bool,
    phase: GroupPhase,
    /// The rows of the current group that have not been sent, and how many it has found in all.
    found: VecDeque<Updates>,
    found_rows: usize,
    group_seeds: usize,
}

impl Search {
    fn new(spec: SearchSpec, forgets: bool) -> Self {
        Self {
            inputs: spec.steps.iter().map(|_| Default::default()).collect(),
            spec,
            forgets,
            phase: GroupPhase::Sending(0),
            found: VecDeque::new(),
            found_rows: GROUP_ROWS,
            group_seeds: 1,
        }
    }

    fn open_tables(&mut self, shared: &SharedTables, workers: usize) {
        for step in &mut self.spec.steps {
            if matches!(&step.kernel, SearchKernel::Lookup(join) if join.tables.is_empty()) {
                let tables = (0..workers).map(|worker| shared.with(step, worker, |it| it.clone()));
                let tables = tables.collect();
                if let SearchKernel::Lookup(join) = &mut step.kernel {
                    join.tables = tables;
                }
            }
        }
    }

    /// Does a bounded amount of work.
    fn advance(&mut self, seeds: &mut SeedCursor) -> SearchProgress {
        if let GroupPhase::Sending(port) = self.phase {
            return match self.found.pop_front() {
                Some(rows) => SearchProgress::Rows(port, rows),
                None if seeds.next < seeds.group_end => {
                    SearchProgress::Rows(port, self.next_seeds(seeds))
                }
                None if seeds.next < seeds.batch.len() => self.start_group(seeds),
                None => SearchProgress::Done,
            };
        }
        let wide = if seeds.group_end == seeds.batch.len() { WIDE_IF_LAST } else { WIDE };
        // Thin rounds are too quick to read the clock after each.
        let mut work = 0;
        while work < MESSAGE_ROWS && self.phase == GroupPhase::Searching {
            let inputs = self.inputs.iter();
            let pending: usize = inputs.map(|(now, later)| now.remaining() + later.len()).sum();
            if self.spec.may_hand_over && pending + (seeds.group_end - seeds.next) > wide {
                self.hand_over();
            } else if pending > 0 {
                work += self.round() + 32;
            } else if seeds.next < seeds.group_end {
                self.inputs[0].1 = self.next_seeds(seeds);
            } else {
                self.phase = GroupPhase::Sending(0);
            }
        }
        match self.found.len() > 1 && !self.spec.may_hand_over {
            true => SearchProgress::Rows(0, self.found.pop_front().unwrap_or_default()),
            false => SearchProgress::Working,
        }
    }

    fn start_group(&mut self, seeds: &mut SeedCursor) -> SearchProgress {
        if self.found_rows < GROUP_ROWS / 2 {
            self.group_seeds = (2 * self.group_seeds).min(GROUP_ROWS);
        } else if self.found_rows > 2 * GROUP_ROWS {
            self.group_seeds = self.group_seeds.div_ceil(2);
        }
        let last = (seeds.next + self.group_seeds).min(seeds.batch.len()) - 1;
        seeds.group_end = seeds.batch.skip(last, &seeds.batch.row(last)[..self.spec.pivot]);
        for step in &mut self.spec.steps {
            if let (SearchKernel::Distinct(seen), true) = (&mut step.kernel, self.forgets) {
                seen.clear();
            }
        }
        (self.phase, self.found_rows) = (GroupPhase::Searching, 0);
        SearchProgress::Working
    }

    /// Gives up on the group. Every row that is waiting follows from one that has been found, or is a
    /// seed. Seeds enter only when nothing else waits, and are found in the next round, so none is lost.
    fn hand_over(&mut self) {
        self.inputs.fill_with(Default::default);
        self.phase = GroupPhase::Sending(1);
    }

    fn next_seeds(&self, seeds: &mut SeedCursor) -> Updates {
        let end = seeds.group_end.min(seeds.next + MESSAGE_ROWS);
        let mut rows = Updates::with_capacity(self.spec.seed_columns.len(), end - seeds.next);
        for at in std::mem::replace(&mut seeds.next, end)..end {
            let seed = seeds.batch.row(at);
            rows.push(self.spec.seed_columns.iter().map(|&at| seed[at]), FlatTime::default(), 1);
        }
        rows
    }

    /// Has each step make one message, and returns how many rows those have.
    fn round(&mut self) -> usize {
        let mut produced = 0;
        for (at, step) in self.spec.steps.iter_mut().enumerate() {
            let (current, later) = &mut self.inputs[at];
            let rows = match &mut step.kernel {
                _ if current.remaining() + later.len() == 0 => continue,
                SearchKernel::Forward => later.take(),
                SearchKernel::Map(mapper) => mapper.next_message(&later.take(), &mut 0, None),
                SearchKernel::Distinct(seen) => {
                    let mut new = Updates::new(later.width());
                    seen.keep_new(&later.take(), &mut new);
                    new
                }
                SearchKernel::Lookup(join) => {
                    if current.remaining() == 0 {
                        *current = PendingRows::new(later.take());
                    }
                    current.advance(|updates, next| join.next_message(updates, next)).message
                }
            };
            if rows.is_empty() {
                continue;
            }
            produced += rows.len();
            step.meter.produced(rows.len());
            if at == self.spec.result {
                self.found_rows += rows.len();
                match self.found.back_mut().filter(|last| last.len() < MESSAGE_ROWS) {
                    Some(last) => last.append(&rows),
                    None => self.found.push_back(rows.clone()),
                }
            }
            let Some((&last, others)) = step.readers.split_last() else { continue };
            others.iter().for_each(|&reader| self.inputs[reader].1.absorb(rows.clone()));
            self.inputs[last].1.absorb(rows);
        }
        produced
    }

    fn bytes(&self) -> usize {
        let sets = self.spec.steps.iter().map(|step| match &step.kernel {
            SearchKernel::Distinct(seen) => seen.bytes(),
            _ => 0,
        });
        let rows = self.found.iter().chain(self.inputs.iter().map(|input| &input.1));
        sets.chain(rows.map(Updates::bytes)).sum()
    }
}
