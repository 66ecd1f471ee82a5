//! `DISTINCT` for rows that are never retracted.
//!
//! A row that has appeared will stay, so it can pass at once, and a set of the rows seen is all
//! the state. In a loop a row may pass in a later round than the first that derives it. That
//! changes no least fixpoint, and spares the workers from waiting for each other.

use std::hash::{BuildHasher, Hash};

use foldhash::fast::RandomState;
use hashbrown::hash_table::Entry;
use hashbrown::{HashSet, HashTable};

use super::{Rows, exchange, per_message};
use crate::id::Id;
use crate::meter::Meter;
use crate::time::ScopeTime;
use crate::updates::Updates;

pub(crate) fn first_seen<T: ScopeTime>(
    rows: Rows<'_, T>,
    width: usize,
    partition: usize,
    meter: Meter,
) -> Rows<'_, T> {
    let answer = match width {
        1 => filter(Inline::<1>::default(), &meter),
        2 => filter(Inline::<2>::default(), &meter),
        3 => filter(Inline::<3>::default(), &meter),
        4 => filter(Inline::<4>::default(), &meter),
        _ => filter(Indirect::new(width), &meter),
    };
    per_message(rows, exchange::by_prefix(partition), "FirstSeen", meter, answer)
}

fn filter(mut seen: impl RowSet + 'static, meter: &Meter) -> Box<dyn FnMut(Updates) -> Updates> {
    let mut holding = meter.holding(0);
    Box::new(move |updates| {
        let mut new = Updates::with_capacity(updates.width(), updates.len());
        for at in 0..updates.len() {
            debug_assert!(updates.diff(at) > 0, "the planner proved that nothing is retracted");
            if seen.insert(updates.row(at)) {
                new.push(updates.row(at).iter().copied(), updates.time(at), 1);
            }
        }
        holding.resize(seen.bytes());
        new
    })
}

trait RowSet {
    /// Tells whether the row is new.
    fn insert(&mut self, row: &[Id]) -> bool;
    fn bytes(&self) -> usize;
}

/// Short rows, kept in the table itself.
#[derive(Default)]
struct Inline<const WIDTH: usize>(HashSet<Short<WIDTH>, RandomState>);

#[derive(PartialEq, Eq)]
struct Short<const WIDTH: usize>([Id; WIDTH]);

impl<const WIDTH: usize> Hash for Short<WIDTH> {
    #[inline]
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.0.iter().for_each(|id| state.write_u32(id.0));
    }
}

impl<const WIDTH: usize> RowSet for Inline<WIDTH> {
    #[inline]
    fn insert(&mut self, row: &[Id]) -> bool {
        self.0.insert(Short(std::array::from_fn(|column| row[column])))
    }

    fn bytes(&self) -> usize {
        self.0.allocation_size()
    }
}

/// Rows of any width, kept in a list that the table points into.
struct Indirect {
    rows: Updates,
    positions: HashTable<usize>,
    hasher: RandomState,
}

impl Indirect {
    fn new(width: usize) -> Self {
        Self {
            rows: Updates::new(width),
            positions: HashTable::new(),
            hasher: RandomState::default(),
        }
    }
}

impl RowSet for Indirect {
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
