//! Collecting updates until their time is complete.

use differential_dataflow::batcher::{self, Extract};
use timely::progress::Antichain;
use timely::progress::frontier::AntichainRef;

use super::{Batch, BatchRef};
use crate::agenda::Agenda;
use crate::meter::Meter;
use crate::time::ScopeTime;
use crate::updates::Updates;

/// Turns the updates that reach an index into its batches.
pub(crate) struct Batcher<T> {
    piles: Agenda<Pile>,
    frontier: Antichain<T>,
    meter: Meter,
}

/// The updates of one time, consolidated now and then so that duplicates do not fill the memory.
#[derive(Default)]
struct Pile {
    updates: Updates,
    consolidate_at: usize,
}

impl Pile {
    const SMALL: usize = 1 << 20;

    fn new(width: usize) -> Self {
        Self { updates: Updates::new(width), consolidate_at: Self::SMALL }
    }

    fn tidy(&mut self) {
        let before = self.updates.len();
        if before >= self.consolidate_at {
            self.updates.consolidate();
            // Sorting rows that do not repeat is wasted, so try again less soon.
            let growth = if 2 * self.updates.len() > before { 6 } else { 3 };
            self.consolidate_at = Self::SMALL.max(growth * self.updates.len());
        }
    }
}

impl<T> Batcher<T> {
    pub fn new(meter: Meter) -> Self {
        Self { piles: Agenda::default(), frontier: Antichain::new(), meter }
    }
}

impl<T: ScopeTime> batcher::Batcher<Updates> for Batcher<T> {
    fn insert(&mut self, updates: &mut Updates) {
        self.meter.timed(|| {
            let mut start = 0;
            while start < updates.len() {
                let time = updates.time(start);
                let end = match updates.uniform_time() {
                    Some(_) => None,
                    None => (start..updates.len()).find(|&at| updates.time(at) != time),
                };
                let end = end.unwrap_or(updates.len());
                let pile = self.piles.entry(time, || Pile::new(updates.width()));
                pile.updates.extend_at(updates, start..end, time);
                pile.tidy();
                start = end;
            }
        });
    }
}

impl<T: ScopeTime> Extract for Batcher<T> {
    type Time = T;
    type Output = BatchRef<T>;

    fn extract<'a>(
        &'a mut self,
        upper: AntichainRef<'_, T>,
    ) -> (Option<BatchRef<T>>, AntichainRef<'a, T>) {
        let batch = self.meter.timed(|| {
            let piles = self.piles.take_complete(&T::flatten_all(&upper));
            let mut updates =
                piles.into_iter().map(|(_, pile)| pile.updates).reduce(|mut all, next| {
                    all.append(&next);
                    all
                })?;
            updates.consolidate();
            self.meter.produced(updates.len());
            Batch::seal(updates, &self.meter).map(BatchRef::from)
        });
        self.frontier = self.piles.frontier();
        (batch, self.frontier.borrow())
    }
}
