//! The mark phase of the garbage collection of ids.
//!
//! The caller's dictionary may reuse an id only when no worker holds it. So all state that an
//! operator keeps from one report to the next is registered as a [`GcRoot`] of its thread, and
//! [`mark_live_ids`] visits those roots. The sweep is the caller's.

use std::cell::RefCell;
use std::rc::{Rc, Weak};

use serde::{Deserialize, Serialize};

use crate::id::Id;

/// A bit set of the ids below some bound. Adding an id beyond its range does nothing.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct IdSet {
    bits: Vec<u64>,
    visited: usize,
}

impl IdSet {
    /// An empty set with room for the ids below `bound`.
    pub fn below(bound: u64) -> Self {
        Self { bits: vec![0; bound.div_ceil(64) as usize], visited: 0 }
    }

    /// Adds some ids.
    pub fn add(&mut self, ids: &[Id]) {
        self.visited += ids.len();
        for id in ids {
            if let Some(word) = self.bits.get_mut(id.0 as usize / 64) {
                *word |= 1 << (id.0 % 64);
            }
        }
    }

    /// Whether an id was added.
    pub fn contains(&self, id: Id) -> bool {
        self.bits.get(id.0 as usize / 64).is_some_and(|word| word >> (id.0 % 64) & 1 == 1)
    }

    /// How many ids were passed to [`IdSet::add`], counting repeats. This measures what the marking
    /// cost.
    pub fn visited(&self) -> usize {
        self.visited
    }

    pub(crate) fn union_with(&mut self, other: &Self) {
        self.visited += other.visited;
        self.bits.iter_mut().zip(&other.bits).for_each(|(own, other)| *own |= other);
    }
}

/// State that an operator keeps from one report to the next.
pub(crate) trait GcRoot {
    /// Frees updates that have cancelled out, and adds the ids that remain to `ids`.
    fn mark(&mut self, ids: &mut IdSet);
}

thread_local! {
    static ROOTS: RefCell<Vec<Weak<RefCell<dyn GcRoot>>>> = RefCell::default();
}

/// Makes some state a root of this thread, for as long as the returned handle lives.
pub(crate) fn register_root<H: GcRoot + 'static>(root: H) -> Rc<RefCell<H>> {
    let root = Rc::new(RefCell::new(root));
    ROOTS.with_borrow_mut(|all| {
        if all.len() == all.capacity() {
            all.retain(|other| other.strong_count() > 0);
            all.reserve(all.len());
        }
        all.push(Rc::downgrade(&root) as _);
    });
    root
}

/// The ids below `bound` that this thread's roots hold.
pub(crate) fn mark_live_ids(bound: u64) -> IdSet {
    let mut ids = IdSet::below(bound);
    ROOTS.with_borrow_mut(|all| {
        all.retain(|root| {
            root.upgrade().inspect(|live| live.borrow_mut().mark(&mut ids)).is_some()
        });
        all.shrink_to_fit();
    });
    ids
}
