//! Replacing each group of an index by a function of it.
//!
//! The invariant: wherever a key's output differs from the function of its input, that time is at
//! or after one on the agenda or one of an update still to come. A visit to the key starts from
//! such times, and [`History::settle`] restores the invariant.

mod history;

use differential_dataflow::operators::reduce::{ReduceTactic, reduce_with_tactic};
use differential_dataflow::trace::{Description, Span};
use timely::progress::Antichain;

use self::history::History;
use crate::agenda::Agenda;
use crate::functions::Reducer;
use crate::id::{Diff, Id};
use crate::index::{self, Batch, BatchRef, Index, Slice, Spine};
use crate::meter::Meter;
use crate::time::{ScopeTime, Time};
use crate::updates::Updates;

/// Without a reducer, this is `DISTINCT`, and the key is the whole row.
pub(crate) fn reduce<T: ScopeTime>(
    input: Index<'_, T>,
    key: usize,
    width: usize,
    reducer: Option<Reducer>,
    meter: Meter,
) -> Index<'_, T> {
    let tactic = Reduce { key, width, reducer, agenda: Agenda::default(), meter };
    index::local(reduce_with_tactic::<_, Spine<T>, _>(input, "Reduce", tactic))
}

struct Reduce {
    key: usize,
    width: usize,
    reducer: Option<Reducer>,
    /// The keys whose output is known to need correcting at each later time.
    agenda: Agenda<Updates>,
    meter: Meter,
}

impl<T: ScopeTime> ReduceTactic<T, BatchRef<T>, BatchRef<T>> for Reduce {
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
            return (None, self.agenda.frontier());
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
            Batch::seal(changes, &meter).map(|batch| Span::new(interval, Some(batch.into())));
        (span, self.agenda.frontier())
    }
}

impl Reduce {
    /// The output's changes at the times that `frontier` has completed.
    fn changes(
        &mut self,
        input: &[Slice],
        output: &[Slice],
        new: &[Slice],
        frontier: &[Time],
    ) -> Updates {
        let due = self.take_due(frontier);
        let [mut input, mut output, mut new, mut due] =
            [input, output, new, due.as_slice()].map(Cursors::new);
        let mut history = History::new(self.width - self.key);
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
            history.settle(self.reducer.as_mut(), frontier);
            for at in 0..history.changes.len() {
                let row = key.iter().chain(history.changes.row(at)).copied();
                changes.push(row, history.changes.time(at), history.changes.diff(at));
            }
            for &time in &history.postponed {
                self.agenda.entry(time, || Updates::new(self.key)).push(
                    key.iter().copied(),
                    time,
                    1,
                );
            }
        }
        changes
    }

    fn take_due(&mut self, frontier: &[Time]) -> Option<Slice> {
        let mut due = Updates::new(self.key);
        self.agenda.take_complete(frontier).iter().for_each(|(_, keys)| due.append(keys));
        due.consolidate();
        Batch::seal(due, &self.meter)
    }
}

/// Positions in several batches, which move forward together as keys ascend.
struct Cursors<'a>(Vec<(&'a Slice, usize)>);

impl<'a> Cursors<'a> {
    fn new(batches: &'a [Slice]) -> Self {
        Self(batches.iter().map(|batch| (batch, 0)).collect())
    }

    #[inline]
    fn least_key(&self, key: usize) -> Option<&'a [Id]> {
        let unfinished = self.0.iter().filter(|(batch, at)| *at < batch.len());
        unfinished.map(|(batch, at)| &batch.row(*at)[..key]).min()
    }

    /// Shows the updates of `key` without it, and moves past them.
    #[inline]
    fn visit(&mut self, key: &[Id], mut show: impl FnMut(&'a [Id], Time, Diff)) {
        for (batch, at) in &mut self.0 {
            *at = batch.seek(*at, key);
            while *at < batch.len() && batch.compare(*at, key).is_eq() {
                show(&batch.row(*at)[key.len()..], batch.time(*at), batch.diff(*at));
                *at += 1;
            }
        }
    }
}
