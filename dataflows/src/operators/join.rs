//! Joining two indexes, either of which may change.
//!
//! Differential's driver pairs each new batch with the other side's earlier ones exactly once.
//! A join is bilinear, so each pair of batches can be joined by itself: two updates of one key
//! give an update at the join of their times, with the product of their diffs.

use std::cell::RefCell;
use std::cmp::Ordering;
use std::ops::Range;
use std::rc::Rc;

use differential_dataflow::operators::join::{Fresh, JoinTactic, join_with_tactic};

use super::Rows;
use crate::index::{BatchRef, Index, Slice};
use crate::meter::{Meter, Multiplier};
use crate::plan::Source;
use crate::time::{ScopeTime, Time};
use crate::updates::{MESSAGE_ROWS, Updates};

pub(crate) fn join<'scope, T: ScopeTime>(
    left: Index<'scope, T>,
    right: Index<'scope, T>,
    key: usize,
    output: Vec<Source>,
    meter: Meter,
) -> Rows<'scope, T> {
    let multiplier = RefCell::new(meter.multiplier());
    join_with_tactic(left, right, "Join", Tactic(Rc::new(Join { key, output, multiplier, meter })))
}

struct Join {
    key: usize,
    output: Vec<Source>,
    multiplier: RefCell<Multiplier>,
    meter: Meter,
}

struct Tactic(Rc<Join>);

impl<T: ScopeTime> JoinTactic<T, BatchRef<T>, BatchRef<T>, Updates> for Tactic {
    fn prep(
        &mut self,
        lefts: Vec<BatchRef<T>>,
        rights: Vec<BatchRef<T>>,
        _: Fresh,
        earliest: T,
    ) -> Box<dyn Iterator<Item = Updates>> {
        let pairs = lefts.iter().flat_map(|left| {
            rights.iter().map(|right| Pair::new(left.slice.clone(), right.slice.clone()))
        });
        let (join, earliest) = (Rc::clone(&self.0), earliest.flatten());
        let mut pairs: Vec<_> = pairs.collect();
        Box::new(std::iter::from_fn(move || {
            join.meter.timed(|| join.next_message(&mut pairs, earliest))
        }))
    }
}

impl Join {
    /// Stops within a key too, so that a hub or a cross product is never held whole.
    fn next_message(&self, pairs: &mut Vec<Pair>, earliest: Time) -> Option<Updates> {
        let mut message = Updates::new(self.output.len());
        let mut multiplier = self.multiplier.borrow_mut();
        while message.len() < MESSAGE_ROWS
            && let Some(pair) = pairs.last_mut()
        {
            if pair.lefts.is_empty() && !pair.next_key(self.key) {
                pairs.pop();
                continue;
            }
            let Pair { left, right, lefts, rights } = pair;
            let (row, diff) = (left.row(lefts.start), left.diff(lefts.start));
            let time = left.time(lefts.start).join(earliest);
            for at in rights.clone() {
                let other = right.row(at);
                message.push(
                    self.output.iter().map(|cell| cell.read_pair(row, other)),
                    time.join(right.time(at)),
                    multiplier.product(diff, right.diff(at)),
                );
            }
            lefts.start += 1;
        }
        self.meter.produced(message.len());
        (!message.is_empty()).then_some(message)
    }
}

/// Two batches, and the rows of the current key that are still to be paired.
struct Pair {
    left: Slice,
    right: Slice,
    lefts: Range<usize>,
    rights: Range<usize>,
}

impl Pair {
    fn new(left: Slice, right: Slice) -> Self {
        Self { left, right, lefts: 0..0, rights: 0..0 }
    }

    /// Moves to the next key that both have. The side that is behind gallops.
    fn next_key(&mut self, key: usize) -> bool {
        let (mut left, mut right) = (self.lefts.end, self.rights.end);
        while left < self.left.len() && right < self.right.len() {
            let sought = &self.right.row(right)[..key];
            match self.left.compare(left, sought) {
                Ordering::Less => left = self.left.seek(left + 1, sought),
                Ordering::Greater => {
                    right = self.right.seek(right + 1, &self.left.row(left)[..key])
                }
                Ordering::Equal => {
                    self.lefts = left..self.left.skip(left + 1, sought);
                    self.rights = right..self.right.skip(right + 1, sought);
                    return true;
                }
            }
        }
        false
    }
}
