//! `DISTINCT` for rows that are never retracted.
//!
//! A row that has appeared will stay, so it can pass at once, and a set of the rows seen is all
//! the state. In a loop a row may pass in a later round than the first that derives it. That
//! changes no least fixpoint, and spares the workers from waiting for each other.

use std::hash::{BuildHasher, Hasher};
use std::ops::Range;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use timely::dataflow::operators::{Capability, Operator};

use super::{PREFETCH_ROWS, UpdateStream, UpdatesBuilder, exchange};
use crate::id::Id;
use crate::metrics::OperatorMeter;
use crate::time::{FlatTime, ScopeTime};
use crate::updates::{MESSAGE_ROWS, Updates};

pub(crate) fn first_seen<T: ScopeTime>(
    rows: UpdateStream<'_, T>,
    width: usize,
    partition: usize,
    meter: OperatorMeter,
) -> UpdateStream<'_, T> {
    let mut seen = row_set(width);
    let mut memory = meter.charge_memory(0);
    let pact = exchange::by_prefix(partition, rows.scope().peers());
    rows.unary::<UpdatesBuilder, _, _, _>(pact, "FirstSeen", |_, _| {
        move |input, output| {
            // All new rows are sent at the least upper bound of the times received. Left in their
            // own rounds, messages would split at every exchange and never merge.
            let mut latest: Option<(Capability<T>, FlatTime)> = None;
            let mut new = Updates::new(width);
            let mut send = |new: &mut Updates, (capability, time): &(Capability<T>, FlatTime)| {
                meter.produced(new.len());
                new.set_time(*time);
                output.session(capability).give_container(&mut new.take());
            };
            input.for_each(|capability, updates| {
                meter.timed(|| seen.keep_new(updates, &mut new));
                let time =
                    latest.iter().fold(updates.latest_time(), |time, known| time.join(known.1));
                let latest = latest.insert((capability.delayed(&T::unflatten(time), 0), time));
                if new.len() >= MESSAGE_ROWS {
                    send(&mut new, latest);
                }
            });
            latest.iter().for_each(|latest| send(&mut new, latest));
            memory.resize(seen.bytes());
        }
    })
}

fn row_set(width: usize) -> Box<dyn RowSet> {
    match width {
        1 => Box::new(InlineRowSet::<1>::default()),
        2 => Box::new(InlineRowSet::<2>::default()),
        3 => Box::new(InlineRowSet::<3>::default()),
        4 => Box::new(InlineRowSet::<4>::default()),
        _ => Box::new(IndirectRowSet::new(width)),
    }
}

/// The rows that have been seen. It is called through a pointer once a message, not once a row.
trait RowSet {
    /// Adds a row, and returns whether it is new.
    fn insert(&mut self, row: &[Id]) -> bool;

    fn bytes(&self) -> usize;

    /// Reads what inserting these rows will read, so that the cache misses overlap.
    fn prefetch(&self, _updates: &Updates, _rows: Range<usize>) {}

    fn keep_new(&mut self, updates: &Updates, new: &mut Updates) {
        for (at, (row, diff)) in updates.iter().enumerate() {
            debug_assert!(diff > 0, "the planner proved that nothing is retracted");
            if at % PREFETCH_ROWS == 0 {
                self.prefetch(updates, at..updates.len().min(at + PREFETCH_ROWS));
            }
            if self.insert(row) {
                new.add(row.iter().copied(), 1);
            }
        }
    }
}

/// Short rows, kept in the table itself.
#[derive(Default)]
struct InlineRowSet<const WIDTH: usize> {
    rows: HashTable<[Id; WIDTH]>,
    hasher: RandomState,
}

#[inline]
fn hash_cells(hasher: &RandomState, row: &[Id]) -> u64 {
    let mut state = hasher.build_hasher();
    row.iter().for_each(|id| state.write_u32(id.0));
    state.finish()
}

impl<const WIDTH: usize> RowSet for InlineRowSet<WIDTH> {
    #[inline]
    fn insert(&mut self, row: &[Id]) -> bool {
        let row: [Id; WIDTH] = std::array::from_fn(|column| row[column]);
        let hash = |row: &[Id; WIDTH]| hash_cells(&self.hasher, row);
        match self.rows.entry(hash(&row), |known| *known == row, hash) {
            Entry::Occupied(_) => false,
            Entry::Vacant(vacancy) => {
                vacancy.insert(row);
                true
            }
        }
    }

    fn bytes(&self) -> usize {
        self.rows.allocation_size()
    }

    fn prefetch(&self, updates: &Updates, rows: Range<usize>) {
        let hashes = rows.map(|at| hash_cells(&self.hasher, &updates.row(at)[..WIDTH]));
        let cells = hashes.filter_map(|hash| Some(self.rows.iter_hash(hash).next()?[0].0));
        std::hint::black_box(cells.fold(0, u32::wrapping_add));
    }
}

/// Rows of any width, kept in a list that the table points into.
struct IndirectRowSet {
    rows: Updates,
    positions: HashTable<usize>,
    hasher: RandomState,
}

impl IndirectRowSet {
    fn new(width: usize) -> Self {
        Self {
            rows: Updates::new(width),
            positions: HashTable::new(),
            hasher: RandomState::default(),
        }
    }
}

impl RowSet for IndirectRowSet {
    fn insert(&mut self, row: &[Id]) -> bool {
        let Self { rows, positions, hasher } = self;
        let rehash = |&at: &usize| hasher.hash_one(rows.row(at));
        match positions.entry(hasher.hash_one(row), |&at| rows.row(at) == row, rehash) {
            Entry::Occupied(_) => false,
            Entry::Vacant(vacancy) => {
                vacancy.insert(rows.len());
                rows.add(row.iter().copied(), 1);
                true
            }
        }
    }

    fn bytes(&self) -> usize {
        self.rows.bytes() + self.positions.allocation_size()
    }
}
