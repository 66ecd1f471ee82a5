//! Joining two arrangements, either of which may change.
//!
//! Differential's driver pairs each new batch with the other side's earlier ones exactly once. A
//! join is bilinear, so each pair of batches can be merge-joined by itself: two updates of one key
//! give an update at the least upper bound of their times, with the product of their diffs.
//!
//! The driver would produce a million rows at each turn, whatever the backlog after it. So it is
//! only asked for the pairs of batches, and a second operator joins those under backpressure.

use std::cmp::Ordering;
use std::ops::Range;

use differential_dataflow::operators::join::{Fresh, JoinTactic, join_with_tactic};

use super::UpdateStream;
use super::backpressure::Backpressure;
use super::work_queue::{WorkOutput, queued};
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
    backpressure: Backpressure,
    meter: OperatorMeter,
) -> UpdateStream<'scope, T> {
    let pairs = join_with_tactic(left, right, "Pair", PairingTactic { key, meter: meter.clone() });
    let mut join = MergeJoin { key, output, multiplier: meter.multiplier() };
    let accept = |pairs: &mut Vec<BatchPair>| Some(std::mem::take(pairs));
    queued(pairs, "Join", backpressure, meter, accept, move |pairs| WorkOutput {
        message: join.next_message(pairs),
        is_finished: pairs.is_empty(),
    })
}

/// What differential's driver calls with each set of batches. It keeps the pairs that share a key.
struct PairingTactic {
    key: usize,
    meter: OperatorMeter,
}

impl<T: ScopeTime> JoinTactic<T, BatchRef<T>, BatchRef<T>, Vec<BatchPair>> for PairingTactic {
    fn prep(
        &mut self,
        lefts: Vec<BatchRef<T>>,
        rights: Vec<BatchRef<T>>,
        _: Fresh,
        earliest: T,
    ) -> Box<dyn Iterator<Item = Vec<BatchPair>>> {
        let pairs = lefts.iter().flat_map(|left| {
            rights.iter().map(|right| BatchPair {
                left: left.slice.clone(),
                right: right.slice.clone(),
                lefts: 0..0,
                rights: 0..0,
                earliest: earliest.flatten(),
            })
        });
        let matching = pairs.filter_map(|mut pair| pair.next_key(self.key).then_some(pair));
        let pairs: Vec<_> = self.meter.timed(|| matching.collect());
        Box::new((!pairs.is_empty()).then_some(pairs).into_iter())
    }
}

struct MergeJoin {
    key: usize,
    output: Vec<Operand>,
    multiplier: DiffMultiplier,
}

impl MergeJoin {
    /// Joins until there is a message's worth, or no pair is left. It can stop between
    /// two left rows of one key, so that the output for a hub or a cross product is never held
    /// whole.
    fn next_message(&mut self, pairs: &mut Vec<BatchPair>) -> Updates {
        let mut message = Updates::new(self.output.len());
        while message.len() < MESSAGE_ROWS
            && let Some(pair) = pairs.last_mut()
        {
            if pair.lefts.is_empty() && !pair.next_key(self.key) {
                pairs.pop();
                continue;
            }
            let BatchPair { left, right, lefts, rights, earliest } = pair;
            let (row, diff) = (left.row(lefts.start), left.diff(lefts.start));
            let time = left.time(lefts.start).join(*earliest);
            for at in rights.clone() {
                let other = right.row(at);
                message.push(
                    self.output.iter().map(|cell| cell.read_pair(row, other)),
                    time.join(right.time(at)),
                    self.multiplier.product(diff, right.diff(at)),
                );
            }
            lefts.start += 1;
        }
        message
    }
}

/// Two batches, and the rows of the current key that are still to be paired.
#[derive(Clone)]
struct BatchPair {
    left: BatchSlice,
    right: BatchSlice,
    lefts: Range<usize>,
    rights: Range<usize>,
    /// A lower bound on the times of the output.
    earliest: FlatTime,
}

impl BatchPair {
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
