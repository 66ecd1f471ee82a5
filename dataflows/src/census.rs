//! Finding the ids that a worker still holds, so that the caller can reuse the others.

use std::cell::RefCell;
use std::rc::{Rc, Weak};

use serde::{Deserialize, Serialize};

use crate::id::Id;

/// A set of the ids below some bound. It ignores all others.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct IdSet {
    bits: Vec<u64>,
    offered: usize,
}

impl IdSet {
    /// An empty one.
    pub fn below(bound: u64) -> Self {
        Self { bits: vec![0; bound.div_ceil(64) as usize], offered: 0 }
    }

    /// Adds some ids.
    pub fn add(&mut self, ids: &[Id]) {
        self.offered += ids.len();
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

    /// How many ids it has been offered, which is what it cost to make.
    pub fn offered(&self) -> usize {
        self.offered
    }

    pub(crate) fn unite(&mut self, other: &Self) {
        self.offered += other.offered;
        self.bits.iter_mut().zip(&other.bits).for_each(|(own, other)| *own |= other);
    }
}

/// State that an operator keeps from one report to the next.
pub(crate) trait Holder {
    /// Drops what has cancelled out, and adds the ids of the rest.
    fn declare(&mut self, ids: &mut IdSet);
}

thread_local! {
    static HOLDERS: RefCell<Vec<Weak<RefCell<dyn Holder>>>> = RefCell::default();
}

/// Has some state counted in this thread's censuses, for as long as it lives.
pub(crate) fn enrol<H: Holder + 'static>(holder: H) -> Rc<RefCell<H>> {
    let holder = Rc::new(RefCell::new(holder));
    HOLDERS.with_borrow_mut(|all| {
        if all.len() == all.capacity() {
            all.retain(|other| other.strong_count() > 0);
            all.reserve(all.len());
        }
        all.push(Rc::downgrade(&holder) as _);
    });
    holder
}

pub(crate) fn take(bound: u64) -> IdSet {
    let mut ids = IdSet::below(bound);
    HOLDERS.with_borrow_mut(|all| {
        all.retain(|holder| {
            holder.upgrade().inspect(|live| live.borrow_mut().declare(&mut ids)).is_some()
        });
        all.shrink_to_fit();
    });
    ids
}
