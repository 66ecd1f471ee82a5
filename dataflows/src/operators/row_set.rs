//! A hash set of rows, which grows without ever holding its worker for long.

use std::hash::{BuildHasher, Hasher};

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::PREFETCH_ROWS;
use crate::id::Id;
use crate::updates::Updates;

/// A set of up to this many rows is one table, which fits in the processor's cache.
const SMALL: usize = 100_000;
/// A larger set is split into this many tables, so that each is quick to rehash.
const SHARDS: usize = 256;

pub(crate) fn row_set(width: usize) -> Box<dyn RowSet> {
    match width {
        1 => Box::new(HashedRows::new(InlineRows::<1>)),
        2 => Box::new(HashedRows::new(InlineRows::<2>)),
        3 => Box::new(HashedRows::new(InlineRows::<3>)),
        4 => Box::new(HashedRows::new(InlineRows::<4>)),
        _ => Box::new(HashedRows::new(Updates::new(width))),
    }
}

/// The rows that have been seen. It is called through a pointer once a message, not once a row.
pub(crate) trait RowSet {
    /// Adds the rows of `updates`, and appends to `new` those that the set did not have.
    fn keep_new(&mut self, updates: &Updates, new: &mut Updates);

    /// Removes all rows, in time that is in proportion to their number.
    fn clear(&mut self);

    fn bytes(&self) -> usize;
}

/// Where the cells of a table's rows are.
trait RowStorage {
    type Slot: Copy;

    fn store(&mut self, row: &[Id]) -> Self::Slot;
    fn cells<'a>(&'a self, slot: &'a Self::Slot) -> &'a [Id];

    /// The same row, with a length that the compiler knows if the storage does.
    fn sized(row: &[Id]) -> &[Id] {
        row
    }

    fn clear(&mut self) {}

    fn bytes(&self) -> usize {
        0
    }
}

/// Short rows are kept in the table itself.
struct InlineRows<const WIDTH: usize>;

impl<const WIDTH: usize> RowStorage for InlineRows<WIDTH> {
    type Slot = [Id; WIDTH];

    #[inline]
    fn store(&mut self, row: &[Id]) -> Self::Slot {
        std::array::from_fn(|column| row[column])
    }

    #[inline]
    fn cells<'a>(&'a self, slot: &'a Self::Slot) -> &'a [Id] {
        slot
    }

    #[inline]
    fn sized(row: &[Id]) -> &[Id] {
        &row[..WIDTH]
    }
}

/// Rows of any width are kept in a list that the table points into.
impl RowStorage for Updates {
    type Slot = usize;

    fn store(&mut self, row: &[Id]) -> usize {
        self.add(row.iter().copied(), 1);
        self.len() - 1
    }

    fn cells<'a>(&'a self, slot: &usize) -> &'a [Id] {
        self.row(*slot)
    }

    fn clear(&mut self) {
        Self::clear(self);
    }

    fn bytes(&self) -> usize {
        Self::bytes(self)
    }
}

struct HashedRows<S: RowStorage> {
    storage: S,
    /// One table, or [`SHARDS`].
    tables: Vec<HashTable<S::Slot>>,
    hasher: RandomState,
}

#[inline]
fn hash_cells(hasher: &RandomState, row: &[Id]) -> u64 {
    let mut state = hasher.build_hasher();
    row.iter().for_each(|id| state.write_u32(id.0));
    state.finish()
}

/// Chooses a table by bits of the hash that the table itself does not use.
#[inline]
fn shard_of(hash: u64, shards: usize) -> usize {
    (hash >> 40) as usize & (shards - 1)
}

impl<S: RowStorage> HashedRows<S> {
    fn new(storage: S) -> Self {
        Self { storage, tables: vec![HashTable::new()], hasher: RandomState::default() }
    }

    #[inline]
    fn insert(&mut self, row: &[Id]) -> bool {
        let Self { storage, tables, hasher } = self;
        let (hash, shards) = (hash_cells(hasher, row), tables.len());
        let is_same = |slot: &S::Slot| storage.cells(slot).iter().eq(row);
        let rehash = |slot: &S::Slot| hash_cells(hasher, storage.cells(slot));
        let Entry::Vacant(vacancy) = tables[shard_of(hash, shards)].entry(hash, is_same, rehash)
        else {
            return false;
        };
        vacancy.insert(storage.store(row));
        true
    }

    fn split(&mut self) {
        let hash = |slot: &S::Slot| hash_cells(&self.hasher, self.storage.cells(slot));
        let mut shards = vec![HashTable::with_capacity(2 * SMALL / SHARDS); SHARDS];
        for slot in self.tables.drain(..).flatten() {
            shards[shard_of(hash(&slot), SHARDS)].insert_unique(hash(&slot), slot, hash);
        }
        self.tables = shards;
    }

    /// Reads what inserting these rows will read, so that the cache misses overlap.
    fn prefetch<'a>(&self, rows: impl Iterator<Item = &'a [Id]>) {
        let cells = rows.filter_map(|row| {
            let hash = hash_cells(&self.hasher, S::sized(row));
            let slot = self.tables[shard_of(hash, SHARDS)].iter_hash(hash).next()?;
            Some(self.storage.cells(slot).first()?.0)
        });
        std::hint::black_box(cells.fold(0, u32::wrapping_add));
    }
}

impl<S: RowStorage> RowSet for HashedRows<S> {
    fn keep_new(&mut self, updates: &Updates, new: &mut Updates) {
        if matches!(&self.tables[..], [only] if only.len() > SMALL) {
            self.split();
        }
        for (at, (row, diff)) in updates.iter().enumerate() {
            debug_assert!(diff > 0, "the planner proved that nothing is retracted");
            if at % PREFETCH_ROWS == 0 && self.tables.len() == SHARDS {
                let ahead = at..updates.len().min(at + PREFETCH_ROWS);
                self.prefetch(ahead.map(|at| updates.row(at)));
            }
            if self.insert(S::sized(row)) {
                new.add(S::sized(row).iter().copied(), 1);
            }
        }
    }

    fn clear(&mut self) {
        self.storage.clear();
        match &mut self.tables[..] {
            [only] if only.capacity() < 64 * only.len() => only.clear(),
            _ => self.tables = vec![HashTable::new()],
        }
    }

    fn bytes(&self) -> usize {
        self.storage.bytes() + self.tables.iter().map(HashTable::allocation_size).sum::<usize>()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_set_keeps_its_rows_when_it_splits() {
        let mut random = fastrand::Rng::with_seed(1);
        for width in [2, 5] {
            let (mut set, mut expected) = (row_set(width), BTreeSet::new());
            for _ in 0..40 {
                let (mut rows, mut new) = (Updates::new(width), Updates::new(width));
                for _ in 0..5000 {
                    rows.add(vec![Id(random.u32(0..3 * SMALL as u32)); width], 1);
                }
                set.keep_new(&rows, &mut new);
                let unseen = rows.iter().filter(|(row, _)| expected.insert(row[0]));
                assert!(unseen.eq(new.iter()));
            }
            assert!(expected.len() > SMALL + 5000);
        }
    }
}
