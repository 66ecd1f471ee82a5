//! Garbage collection of terms: the roots, leases and pins that keep a term in the dictionary.
//!
//! # Idea
//!
//! Ids are plain integers that are copied freely, so they cannot be reference counted.
//! [`Dictionary::collect_garbage`](super::Dictionary::collect_garbage) runs a mark and sweep instead, while other
//! threads go on using the dictionary:
//!
//! 1. Every term's *age* goes up by one. From here on, interning a term sets its age back to 0.
//! 2. The workers mark the ids in their quad indexes and dataflows.
//! 3. The roots of this module mark the ids that are held outside the workers.
//! 4. The sweep sets the age of each marked term to 0, and frees the terms whose age is over the
//!    *grace*. The grace is the number of collections that the oldest live pin has seen, this one
//!    included, or 0 if there is no pin.
//!
//! # Invariant
//!
//! A freed id is reused for another term. So code outside the workers may rely on an id only while
//! one of these protects it:
//!
//! - A **root** is a value that [`Dictionary::root`](super::Dictionary::root) has wrapped, such as
//!   the rows of an answer. Its ids are marked for as long as it lives. To move ids from one root
//!   to another, make the second before dropping the first.
//! - A **lease** ([`TermLease`]) is a root that fills itself with every id that a
//!   [leasing](super::Dictionary::leasing) dictionary interns. It protects the constants of a
//!   compiled program, without anyone having to find them in the program.
//! - A **pin** ([`GcPin`]) lists no ids. It protects every id that is read after it was made, and
//!   suits short work such as a one-shot query.
//! - The **lock on the engine's writer**, since a collection runs only under that lock.
//!
//! # Example
//!
//! Three terms are interned, and then a pin is made. `a` is in a stored quad and `b` is in a root,
//! while nothing refers to `c`.
//!
//! ```text
//!                        grace   age of a, b   age of c
//! collection 1             1          0           1       c is kept
//! collection 2             2          0           2       c is kept
//! (the pin is dropped)
//! collection 3             0          0           3       c is freed
//! ```

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use sparflow_dataflows::{IdSet, Report, Updates};

use super::Id;

/// A value that holds ids, and so can be a GC root.
pub trait HasIds: Send + Sync {
    /// Adds every id that the value holds to `ids`.
    fn mark(&self, ids: &mut IdSet);
}

impl HasIds for Vec<Id> {
    fn mark(&self, ids: &mut IdSet) {
        ids.add(self);
    }
}

impl HasIds for Updates {
    fn mark(&self, ids: &mut IdSet) {
        ids.add(self.cells());
    }
}

impl HasIds for Report {
    fn mark(&self, ids: &mut IdSet) {
        self.rows.iter().chain(&self.errors).for_each(|updates| updates.mark(ids));
    }
}

impl<V: Send + Sync> HasIds for BTreeMap<Vec<Id>, V> {
    fn mark(&self, ids: &mut IdSet) {
        self.keys().for_each(|key| ids.add(key));
    }
}

impl<T: HasIds> HasIds for Mutex<T> {
    fn mark(&self, ids: &mut IdSet) {
        self.lock().mark(ids);
    }
}

/// A GC root of all the ids that a [leasing](super::Dictionary::leasing) dictionary has interned.
pub type TermLease = Arc<Mutex<Vec<Id>>>;

/// While a pin lives, no term is freed that has been in use at any time since the pin was made.
pub struct GcPin {
    /// The number of collections before the pin was made. [`TermRoots`] sees from the reference
    /// count whether any pin of a generation is left.
    _generation: Arc<u64>,
}

/// The roots and pins of a dictionary. They are held weakly, so dropping one releases its terms.
#[derive(Default)]
pub(super) struct TermRoots {
    roots: Vec<Weak<dyn HasIds>>,
    /// The number of collections so far. The pins made since the latest collection share this
    /// `Arc`.
    generation: Arc<u64>,
    /// The earlier generations that may still have pins, oldest first.
    past_generations: Vec<Weak<u64>>,
}

impl TermRoots {
    pub fn register(&mut self, new: Weak<dyn HasIds>) {
        // Dropped roots are pruned only when the vector is full, for a constant amortised cost.
        if self.roots.len() == self.roots.capacity() {
            self.roots.retain(|root| root.strong_count() > 0);
            self.roots.reserve(self.roots.len());
        }
        self.roots.push(new);
    }

    pub fn pin(&self) -> GcPin {
        GcPin { _generation: Arc::clone(&self.generation) }
    }

    /// Counts a collection, and returns the live roots and the grace for its sweep. Ages saturate
    /// at `u8::MAX` too, so a grace of that size frees nothing.
    pub fn next_generation(&mut self) -> (Vec<Arc<dyn HasIds>>, u8) {
        self.past_generations.push(Arc::downgrade(&self.generation));
        self.generation = Arc::new(*self.generation + 1);
        self.past_generations.retain(|generation| generation.strong_count() > 0);
        let oldest_pinned = self
            .past_generations
            .iter()
            .find_map(Weak::upgrade)
            .map_or(*self.generation, |pinned| *pinned);
        let live = Vec::from_iter(self.roots.iter().filter_map(Weak::upgrade));
        self.roots = live.iter().map(Arc::downgrade).collect();
        (live, u8::try_from(*self.generation - oldest_pinned).unwrap_or(u8::MAX))
    }
}
