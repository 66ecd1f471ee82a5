//! The first rows of a quad index in some order, for a standing top-k that is not to hold all the others.
//!
//! # Idea
//!
//! Each worker keeps only its rows up to a *cutoff*, and passes on the changes to those. The rest need no copy, since
//! the index has them. When the kept rows have doubled, the cutoff moves forward and the excess is retracted. When
//! deletions have left too few, the index is read again. The rows kept are a fixed share of the index, so that this
//! costs a constant for each deletion.
//!
//! # Invariant
//!
//! At each tick, the output is all the worker's rows whose sort cell does not come after the cutoff. Those are at least
//! `wanted`, or there is no cutoff. So the first `wanted` rows of all the workers are in the output.

use std::collections::BTreeSet;

use differential_dataflow::trace::TraceReader;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Operator;
use timely::progress::Antichain;

use super::backpressure::Backpressure;
use super::map::Mapper;
use super::work_queue::{WorkOutput, WorkQueue};
use super::{UpdateStream, UpdatesBuilder};
use crate::arrangement::{Arrangement, BatchSlice, TraceHandle};
use crate::functions::CellOrder;
use crate::gc::{self, GcRoot, IdSet};
use crate::id::{Diff, Id};
use crate::metrics::{MemoryCharge, OperatorMeter};
use crate::time::FlatTime;
use crate::updates::Updates;

/// One in this many rows of the index is kept.
const KEPT_SHARE: usize = 128;
/// So are this many times the rows that are wanted.
const LEAST_MARGIN: usize = 4;
/// How many rows of the index are read at a time.
const TURN_ROWS: usize = 1024;

pub(crate) struct ShortlistSpec {
    /// Applied in turn to each row of the index.
    pub maps: Vec<Mapper>,
    pub width: usize,
    pub column: usize,
    pub order: Box<dyn CellOrder>,
    pub wanted: usize,
}

struct Shortlist {
    spec: ShortlistSpec,
    /// The rows up to the cutoff, not consolidated, and the number of their copies.
    kept: Updates,
    copies: Diff,
    cutoff: Option<Id>,
    /// How many rows to keep, and the length of `kept` at which it is next cut back to that.
    room: usize,
    trim_at: usize,
    /// The tick as of which the index was last read whole.
    read_at: Option<u64>,
    /// The changes to `kept` that have not been passed on.
    changes: Updates,
    memory: MemoryCharge,
}

/// The updates of one tick that are still to be read, or all those up to it while the index is read again.
struct Reading {
    tick: u64,
    is_whole: bool,
    /// The next comes last.
    slices: Vec<BatchSlice>,
}

pub(crate) fn shortlist<'scope>(
    Arrangement { stream, mut trace }: Arrangement<'scope, u64>,
    spec: ShortlistSpec,
    backpressure: Backpressure,
    meter: OperatorMeter,
) -> UpdateStream<'scope, u64> {
    let scope = stream.scope();
    let state = gc::register_root(Shortlist {
        kept: Updates::new(spec.width),
        changes: Updates::new(spec.width),
        spec,
        copies: 0,
        cutoff: None,
        room: 0,
        trim_at: 0,
        read_at: None,
        memory: meter.charge_memory(0),
    });
    trace.set_physical_compaction(Antichain::new().borrow());
    stream.unary_frontier::<UpdatesBuilder, _, _, _>(Pipeline, "Shortlist", |_, info| {
        let mut queue = WorkQueue::new(backpressure, scope.activator_for(info.address), meter);
        move |(input, frontier), output| {
            input.for_each(|capability, spans| {
                for slice in spans.drain(..).filter_map(|span| Some(span.inner?.slice)) {
                    let rows = if slice.has_one_time() { 1 } else { slice.len() };
                    let mut ticks = BTreeSet::new();
                    ticks.extend((0..rows).map(|at| slice.time(at).tick));
                    for tick in ticks {
                        queue.push(
                            capability.retain_stamp(0),
                            Reading { tick, is_whole: false, slices: vec![slice.clone()] },
                        );
                    }
                }
            });
            queue.run(output, |_| true, |reading| state.borrow_mut().take_turn(reading, &trace));
            queue.publish_backlog();
            let open = frontier.frontier().first().copied().unwrap_or(u64::MAX);
            let earliest = queue.iter().fold(open, |least, reading| least.min(reading.tick));
            trace.set_logical_compaction(Antichain::from_elem(earliest.saturating_sub(1)).borrow());
        }
    })
}

impl Shortlist {
    fn take_turn(&mut self, reading: &mut Reading, index: &TraceHandle<u64>) -> WorkOutput {
        match self.read_at {
            None => self.start_again(reading, index),
            Some(tick) if tick >= reading.tick && !reading.is_whole => reading.slices.clear(),
            Some(_) => {}
        }
        if let Some(slice) = reading.slices.pop() {
            let end = slice.len().min(TURN_ROWS);
            reading.slices.extend((end < slice.len()).then(|| slice.subslice(end..slice.len())));
            let first_tick = if reading.is_whole { 0 } else { reading.tick };
            let mut rows = Updates::new(slice.width());
            for at in
                (0..end).filter(|&at| (first_tick..=reading.tick).contains(&slice.time(at).tick))
            {
                rows.add(slice.row(at).iter().copied(), slice.diff(at));
            }
            self.add(rows);
        }
        if reading.slices.is_empty()
            && self.cutoff.is_some()
            && self.copies < self.spec.wanted as Diff
        {
            self.start_again(reading, index);
        }
        let (is_finished, mut message) = (reading.slices.is_empty(), Updates::new(self.spec.width));
        if is_finished {
            message = self.changes.take();
            message.consolidate();
            message.set_time(FlatTime::at(reading.tick));
        }
        self.memory.resize(self.kept.bytes() + self.changes.bytes());
        WorkOutput { message, is_finished }
    }

    /// Retracts all the kept rows, and has the whole index read.
    fn start_again(&mut self, reading: &mut Reading, index: &TraceHandle<u64>) {
        reading.slices = Vec::from_iter(index.slices().into_iter().rev());
        let rows: usize = reading.slices.iter().map(BatchSlice::len).sum();
        // The room can be filled by rows that a later batch deletes. The next attempt then has more.
        self.room = if reading.is_whole {
            4 * self.room
        } else {
            rows / KEPT_SHARE + LEAST_MARGIN * self.spec.wanted
        };
        self.kept.negate();
        self.changes.append(&self.kept.take());
        (self.copies, self.cutoff, self.trim_at) = (0, None, 2 * self.room);
        (self.read_at, reading.is_whole) = (Some(reading.tick), true);
    }

    fn add(&mut self, mut rows: Updates) {
        for map in &mut self.spec.maps {
            rows = map.next_message(&rows, &mut 0, None);
        }
        if let Some(cutoff) = self.cutoff {
            rows = self.split(&rows, cutoff).0;
        }
        self.copies += rows.iter().map(|(_, diff)| diff).sum::<Diff>();
        self.kept.append(&rows);
        self.changes.append(&rows);
        if self.kept.len() > self.trim_at {
            self.trim();
        }
    }

    fn trim(&mut self) {
        self.kept.consolidate();
        if self.kept.len() > self.room {
            let cells = self.kept.iter().map(|(row, _)| row[self.spec.column]).collect();
            let cutoff = *self.cutoff.insert(self.spec.order.nth(cells, self.room - 1));
            let (kept, mut dropped) = self.split(&self.kept, cutoff);
            dropped.negate();
            self.copies += dropped.iter().map(|(_, diff)| diff).sum::<Diff>();
            self.kept = kept;
            self.changes.append(&dropped);
        }
        self.changes.consolidate();
        // Rows that tie with the cutoff are all kept, however many they are.
        self.trim_at = 2 * self.room.max(self.kept.len());
    }

    /// The rows up to a cutoff, and those after it.
    fn split(&self, rows: &Updates, cutoff: Id) -> (Updates, Updates) {
        let (mut before, mut after) = (Updates::new(rows.width()), Updates::new(rows.width()));
        let is_after = self.spec.order.comes_after(cutoff);
        for (row, diff) in rows.iter() {
            if is_after(row[self.spec.column]) { &mut after } else { &mut before }
                .add(row.iter().copied(), diff);
        }
        (before, after)
    }
}

impl GcRoot for Shortlist {
    fn mark(&mut self, ids: &mut IdSet) {
        self.kept.consolidate();
        ids.add(self.kept.cells());
        ids.add(self.cutoff.as_slice());
    }
}
