//! One pass of a reduction, over the keys that have new input or a postponed time that is complete.
//!
//! The keys are visited in order, so a position in each batch is all that a pass needs in order to stop
//! and to go on later. [`KeyHistory::reconcile`] works out each key's corrections.

use super::history::KeyHistory;
use crate::arrangement::BatchSlice;
use crate::functions::Reducer;
use crate::id::{Diff, Id};
use crate::operators::backpressure::TimeSlice;
use crate::time::FlatTime;
use crate::time_queue::TimeQueue;
use crate::updates::Updates;

/// What a reduction computes, and what it has left for later.
pub(super) struct GroupFunction {
    pub key: usize,
    pub width: usize,
    pub reducer: Option<Reducer>,
    /// The keys whose output is known to need correcting at each later time.
    pub postponed: TimeQueue<Updates>,
}

pub(super) struct ReducePass {
    /// The earlier input, the earlier output, the new input, and the postponed keys that are due.
    batches: [Vec<(BatchSlice, usize)>; 4],
    frontier: Vec<FlatTime>,
    /// The output's changes at the times that `frontier` has completed, for the keys visited so far.
    pub changes: Updates,
}

impl ReducePass {
    pub fn new(batches: [Vec<BatchSlice>; 4], frontier: Vec<FlatTime>, width: usize) -> Self {
        let batches = batches.map(|all| all.into_iter().map(|batch| (batch, 0)).collect());
        Self { batches, frontier, changes: Updates::new(width) }
    }

    /// Visits keys for one time slice, and returns whether the pass is over.
    pub fn advance(&mut self, function: &mut GroupFunction) -> bool {
        let GroupFunction { key: key_width, width, reducer, postponed } = function;
        let [mut input, mut output, mut new, mut due] =
            self.batches.each_mut().map(|batches| KeyCursors::new(batches));
        let mut history = KeyHistory::new(*width - *key_width);
        let (slice, mut visits) = (TimeSlice::start(), 0);
        while let Some(key) =
            new.least_key(*key_width).into_iter().chain(due.least_key(*key_width)).min()
        {
            if slice.is_over_at(visits, 32) {
                return false;
            }
            visits += 1;
            history.clear();
            due.visit(key, |_, time, _| history.starts.push(time));
            new.visit(key, |value, time, diff| {
                history.starts.push(time);
                history.input.push((value, time, diff));
            });
            input.visit(key, |value, time, diff| history.input.push((value, time, diff)));
            output.visit(key, |value, time, diff| {
                history.output.push(value.iter().copied(), time, diff)
            });
            history.reconcile(reducer.as_mut(), &self.frontier);
            for at in 0..history.changes.len() {
                let row = key.iter().chain(history.changes.row(at)).copied();
                self.changes.push(row, history.changes.time(at), history.changes.diff(at));
            }
            for &time in &history.postponed {
                let keys = postponed.entry(time, || Updates::new(*key_width));
                keys.push(key.iter().copied(), time, 1);
            }
        }
        true
    }
}

/// Positions in several batches, which move forward together as keys ascend.
struct KeyCursors<'a>(Vec<(&'a BatchSlice, &'a mut usize)>);

impl<'a> KeyCursors<'a> {
    fn new(batches: &'a mut [(BatchSlice, usize)]) -> Self {
        Self(batches.iter_mut().map(|(batch, at)| (&*batch, at)).collect())
    }

    #[inline]
    fn least_key(&self, key: usize) -> Option<&'a [Id]> {
        let unfinished = self.0.iter().filter(|(batch, at)| **at < batch.len());
        unfinished.map(|(batch, at)| &batch.row(**at)[..key]).min()
    }

    /// Calls `show` with each update of `key`, with the key removed, and moves past those updates.
    #[inline]
    fn visit(&mut self, key: &[Id], mut show: impl FnMut(&'a [Id], FlatTime, Diff)) {
        for (batch, position) in &mut self.0 {
            let mut at = batch.seek(**position, key);
            while at < batch.len() && batch.compare(at, key).is_eq() {
                show(&batch.row(at)[key.len()..], batch.time(at), batch.diff(at));
                at += 1;
            }
            **position = at;
        }
    }
}
