//! What keeps a term from being reclaimed, outside the workers.
//!
//! An id is safe while something that is [held](super::Dictionary::root) has it, while a [`GcPin`] from
//! before it was read is alive, or while the engine's writer is locked. To move ids from one held
//! thing to another, hold the second before the first is dropped.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use sparflow_dataflows::{IdSet, Report, Updates};

use super::Id;

pub trait HasIds: Send + Sync {
    fn declare(&self, ids: &mut IdSet);
}

impl HasIds for Vec<Id> {
    fn declare(&self, ids: &mut IdSet) {
        ids.add(self);
    }
}

impl HasIds for Updates {
    fn declare(&self, ids: &mut IdSet) {
        ids.add(self.cells());
    }
}

impl HasIds for Report {
    fn declare(&self, ids: &mut IdSet) {
        self.rows.iter().chain(&self.errors).for_each(|updates| updates.declare(ids));
    }
}

impl<V: Send + Sync> HasIds for BTreeMap<Vec<Id>, V> {
    fn declare(&self, ids: &mut IdSet) {
        self.keys().for_each(|key| ids.add(key));
    }
}

impl<T: HasIds> HasIds for Mutex<T> {
    fn declare(&self, ids: &mut IdSet) {
        self.lock().declare(ids);
    }
}

/// The ids that a [leasing](super::Dictionary::leasing) dictionary has given out.
pub type TermLease = Arc<Mutex<Vec<Id>>>;

/// While it lives, no term is reclaimed that has been in use since it was made.
pub struct GcPin {
    /// The collection that it was made after.
    _generation: Arc<u64>,
}

#[derive(Default)]
pub(super) struct Roots {
    held: Vec<Weak<dyn HasIds>>,
    /// The number of collections so far, as the pins since the latest share it.
    generation: Arc<u64>,
    earlier: Vec<Weak<u64>>,
}

impl Roots {
    pub fn root(&mut self, new: Weak<dyn HasIds>) {
        if self.held.len() == self.held.capacity() {
            self.held.retain(|held| held.strong_count() > 0);
            self.held.reserve(self.held.len());
        }
        self.held.push(new);
    }

    pub fn pin(&self) -> GcPin {
        GcPin { _generation: Arc::clone(&self.generation) }
    }

    /// Counts a collection. Gives all that is held, and how many collections the oldest pin has seen.
    pub fn advance(&mut self) -> (Vec<Arc<dyn HasIds>>, u8) {
        self.earlier.push(Arc::downgrade(&self.generation));
        self.generation = Arc::new(*self.generation + 1);
        self.earlier.retain(|generation| generation.strong_count() > 0);
        let oldest =
            self.earlier.iter().find_map(Weak::upgrade).map_or(*self.generation, |pinned| *pinned);
        let held = Vec::from_iter(self.held.iter().filter_map(Weak::upgrade));
        self.held = held.iter().map(Arc::downgrade).collect();
        (held, u8::try_from(*self.generation - oldest).unwrap_or(u8::MAX))
    }
}
