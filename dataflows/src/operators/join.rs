//! Joining two arrangements, either of which may change.
//!
//! Differential's driver pairs each new batch with the other side's earlier ones exactly once. A
//! join is bilinear, so each pair of batches can be merge-joined by itself: two updates of one key
//! give an update at the least upper bound of their times, with the product of their diffs.

use std::cell::RefCell;
use std::cmp::Ordering;
use std::ops::Range;
use std::rc::Rc;

use differential_dataflow::operators::join::{Fresh, JoinTactic, join_with_tactic};

use super::UpdateStream;
use crate::arrangement::{Arrangement, BatchRef, BatchSlice};
use crate::metrics::{DiffMultiplier, OperatorMeter};
use crate::plan::Operand;
use crate::time::{FlatTime, ScopeTime};
use crate::updates::{MESSAGE_ROWS, Updates};

pub(crate) fn join<'scope, T: ScopeTime>(
    left: Arrangement<'scope, T>,
    right: Arrangement<'scope, T>,
    key: usize,
    output: Vec<Operand>,
    meter: OperatorMeter,
) -> UpdateStream<'scope, T> {
    let multiplier = RefCell::new(meter.multiplier());
    join_with_tactic(
        left,
        right,
        "Join",
        MergeJoinTactic(Rc::new(MergeJoin { key, output, multiplier, meter })),
    )
}

struct MergeJoin {
    key: usize,
    output: Vec<Operand>,
    multiplier: RefCell<DiffMultiplier>,
    meter: OperatorMeter,
}

/// What differential's driver calls with each set of batches to join.
struct MergeJoinTactic(Rc<MergeJoin>);

impl<T: ScopeTime> JoinTactic<T, BatchRef<T>, BatchRef<T>, Updates> for MergeJoinTactic {
    fn prep(
        &mut self,
        lefts: Vec<BatchRef<T>>,
        rights: Vec<BatchRef<T>>,
        _: Fresh,
        earliest: T,
    ) -> Box<dyn Iterator<Item = Updates>> {
        let pairs = lefts.iter().flat_map(|left| {
            rights.iter().map(|right| BatchPair::new(left.slice.clone(), right.slice.clone()))
        });
        Rc::clone(&self.0).messages(pairs.collect(), earliest.flatten())
    }
}

impl MergeJoin {
    /// The join of each pair of batches, computed only as the driver asks for it.
    fn messages(
        self: Rc<Self>,
        mut pairs: Vec<BatchPair>,
        earliest: FlatTime,
    ) -> Box<dyn Iterator<Item = Updates>> {
        Box::new(std::iter::from_fn(move || {
            self.meter.timed(|| self.next_message(&mut pairs, earliest))
        }))
    }

    /// Joins until there is a message's worth, or returns `None` at the end. It can stop between
    /// two left rows of one key, so that the output for a hub or a cross product is never held
    /// whole.
    fn next_message(&self, pairs: &mut Vec<BatchPair>, earliest: FlatTime) -> Option<Updates> {
        let mut message = Updates::new(self.output.len());
        let mut multiplier = self.multiplier.borrow_mut();
        while message.len() < MESSAGE_ROWS
            && let Some(pair) = pairs.last_mut()
        {
            if pair.lefts.is_empty() && !pair.next_key(self.key) {
                pairs.pop();
                continue;
            }
            let BatchPair { left, right, lefts, rights } = pair;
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
struct BatchPair {
    left: BatchSlice,
    right: BatchSlice,
    lefts: Range<usize>,
    rights: Range<usize>,
}

impl BatchPair {
    fn new(left: BatchSlice, right: BatchSlice) -> Self {
        Self { left, right, lefts: 0..0, rights: 0..0 }
    }

    /// Moves to the next key that both batches have, and returns whether there is one. The side
    /// that is behind catches up by galloping search.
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
