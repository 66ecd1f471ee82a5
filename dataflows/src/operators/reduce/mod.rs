//! Replacing each group of an arrangement by a function of it.
//!
//! Whenever the frontier advances, differential's driver hands over the new input batches, with the
//! earlier input and output. This module visits, in order, each key that has new input or a
//! postponed time that has become complete. [`KeyHistory::reconcile`] works out that key's
//! corrections.
//!
//! The invariant: wherever a key's output differs from the function of its input, that time is at
//! or after one of the key's postponed times, or the time of an update still to come. A visit
//! starts from just such times, so no difference is missed. [`history`] has a worked example.

mod history;
#[cfg(test)]
mod history_tests;

use differential_dataflow::operators::reduce::{ReduceTactic, reduce_with_tactic};
use differential_dataflow::trace::{Description, Span};
use timely::progress::Antichain;

use self::history::KeyHistory;
use crate::arrangement::{self, Arrangement, BatchRef, BatchSlice, RowSpine, SortedBatch};
use crate::functions::Reducer;
use crate::id::{Diff, Id, hash};
use crate::metrics::OperatorMeter;
use crate::time::{FlatTime, ScopeTime};
use crate::time_queue::TimeQueue;
use crate::updates::Updates;

/// Groups rows by their first `key` cells, and gives rows of `width` cells. Without a reducer, this
/// is `DISTINCT`, and the key is the whole row.
pub(crate) fn reduce<T: ScopeTime>(
    input: Arrangement<'_, T>,
    key: usize,
    width: usize,
    reducer: Option<Reducer>,
    meter: OperatorMeter,
) -> Arrangement<'_, T> {
    let tactic = GroupReduceTactic { key, width, reducer, postponed: TimeQueue::default(), meter };
    arrangement::local(reduce_with_tactic::<_, RowSpine<T>, _>(input, "Reduce", tactic))
}

/// The reducer of [`Reduction::Least`](crate::plan::Reduction::Least).
///
/// Ids are ordered by their hashes. They are given out in the order of loading, and if a chain of
/// equal resources had ascending ids, each would change its least neighbour once for every link.
pub(crate) fn least() -> Reducer {
    Box::new(|group, emit| {
        let present = group.iter().filter(|(_, copies)| *copies > 0).map(|(row, _)| row[0]);
        if let Some(least) = present.min_by_key(|&id| (hash([id]), id)) {
            emit(&[least], 1);
        }
    })
}

struct GroupReduceTactic {
    key: usize,
    width: usize,
    reducer: Option<Reducer>,
    /// The keys whose output is known to need correcting at each later time.
    postponed: TimeQueue<Updates>,
    meter: OperatorMeter,
}

impl<T: ScopeTime> ReduceTactic<T, BatchRef<T>, BatchRef<T>> for GroupReduceTactic {
    fn retire(
        &mut self,
        earlier_input: Vec<BatchRef<T>>,
        earlier_output: Vec<BatchRef<T>>,
        new_input: Vec<BatchRef<T>>,
        lower: &Antichain<T>,
        upper: &Antichain<T>,
        held: &Antichain<T>,
    ) -> (Option<Span<T, BatchRef<T>>>, Antichain<T>) {
        if held.iter().all(|time| upper.less_equal(time)) {
            return (None, self.postponed.frontier());
        }
        let [earlier_input, earlier_output, new_input] = [earlier_input, earlier_output, new_input]
            .map(|batches| batches.into_iter().map(|batch| batch.slice).collect::<Vec<_>>());
        let (meter, frontier) = (self.meter.clone(), T::flatten_all(upper));
        let changes =
            meter.timed(|| self.changes(&earlier_input, &earlier_output, &new_input, &frontier));
        meter.produced(changes.len());
        let interval =
            Description::new(lower.clone(), upper.clone(), Antichain::from_elem(T::minimum()));
        let span =
            SortedBatch::seal(changes, &meter).map(|batch| Span::new(interval, Some(batch.into())));
        (span, self.postponed.frontier())
    }
}

impl GroupReduceTactic {
    /// The output's changes at the times that `frontier` has completed.
    fn changes(
        &mut self,
        input: &[BatchSlice],
        output: &[BatchSlice],
        new: &[BatchSlice],
        frontier: &[FlatTime],
    ) -> Updates {
        let due = self.take_due(frontier);
        let [mut input, mut output, mut new, mut due] =
            [input, output, new, due.as_slice()].map(KeyCursors::new);
        let mut history = KeyHistory::new(self.width - self.key);
        let mut changes = Updates::new(self.width);
        while let Some(key) =
            new.least_key(self.key).into_iter().chain(due.least_key(self.key)).min()
        {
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
            history.reconcile(self.reducer.as_mut(), frontier);
            for at in 0..history.changes.len() {
                let row = key.iter().chain(history.changes.row(at)).copied();
                changes.push(row, history.changes.time(at), history.changes.diff(at));
            }
            for &time in &history.postponed {
                self.postponed.entry(time, || Updates::new(self.key)).push(
                    key.iter().copied(),
                    time,
                    1,
                );
            }
        }
        changes
    }

    fn take_due(&mut self, frontier: &[FlatTime]) -> Option<BatchSlice> {
        let mut due = Updates::new(self.key);
        self.postponed.take_complete(frontier).iter().for_each(|(_, keys)| due.append(keys));
        due.consolidate();
        SortedBatch::seal(due, &self.meter)
    }
}

/// Positions in several batches, which move forward together as keys ascend.
struct KeyCursors<'a>(Vec<(&'a BatchSlice, usize)>);

impl<'a> KeyCursors<'a> {
    fn new(batches: &'a [BatchSlice]) -> Self {
        Self(batches.iter().map(|batch| (batch, 0)).collect())
    }

    #[inline]
    fn least_key(&self, key: usize) -> Option<&'a [Id]> {
        let unfinished = self.0.iter().filter(|(batch, at)| *at < batch.len());
        unfinished.map(|(batch, at)| &batch.row(*at)[..key]).min()
    }

    /// Calls `show` with each update of `key`, with the key removed, and moves past those updates.
    #[inline]
    fn visit(&mut self, key: &[Id], mut show: impl FnMut(&'a [Id], FlatTime, Diff)) {
        for (batch, at) in &mut self.0 {
            *at = batch.seek(*at, key);
            while *at < batch.len() && batch.compare(*at, key).is_eq() {
                show(&batch.row(*at)[key.len()..], batch.time(*at), batch.diff(*at));
                *at += 1;
            }
        }
    }
}
