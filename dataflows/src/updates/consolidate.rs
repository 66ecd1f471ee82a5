//! Consolidation: sorting updates, and adding up those of the same row and time.
//!
//! Most lists have one time and rows of at most four cells. Those rows are packed into integers,
//! which sort much faster than slices do.

use super::Updates;
use crate::id::{Diff, Id};
use crate::time::FlatTime;

/// An integer that holds a short row, and sorts as the row does.
pub(crate) trait PackedRow: Copy + Ord {
    fn pack(row: &[Id]) -> Self;
    /// Cell number `from_end`, counted back from the row's last.
    fn cell(self, from_end: usize) -> Id;
}

macro_rules! impl_packed_row {
    ($integer:ty) => {
        impl PackedRow for $integer {
            #[inline]
            fn pack(row: &[Id]) -> Self {
                row.iter().fold(0, |packed, id| packed << 32 | Self::from(id.0))
            }

            #[inline]
            fn cell(self, from_end: usize) -> Id {
                Id((self >> (32 * from_end)) as u32)
            }
        }
    };
}

impl_packed_row!(u64);
impl_packed_row!(u128);

impl Updates {
    /// Sorts by row and time, adds up equal updates, and drops those that cancel.
    pub fn consolidate(&mut self) {
        if self.len <= 1 && (self.len == 0 || self.diff(0) != 0) {
            return;
        }
        match (self.times.uniform(), self.diffs.uniform(), self.width) {
            (Some(time), Some(diff), 0) => {
                let total = diff.wrapping_mul(self.len as Diff);
                self.clear();
                self.push_unless_zero([], time, total);
            }
            (Some(time), Some(diff), 1..=2) => self.count_packed::<u64>(time, diff),
            (Some(time), Some(diff), 3..=4) => self.count_packed::<u128>(time, diff),
            (Some(time), None, 0..=2) => self.sum_packed::<u64>(time),
            (Some(time), None, 3..=4) => self.sum_packed::<u128>(time),
            _ => self.sum_any(),
        }
    }

    /// Consolidates short rows that all have the same time and the same diff.
    fn count_packed<P: PackedRow>(&mut self, time: FlatTime, diff: Diff) {
        let mut rows: Vec<P> = self.cells.chunks_exact(self.width).map(P::pack).collect();
        rows.sort_unstable();
        self.clear();
        for run in rows.chunk_by(P::eq) {
            self.push_packed(run[0], time, diff.wrapping_mul(run.len() as Diff));
        }
    }

    /// Consolidates short rows that all have the same time.
    fn sum_packed<P: PackedRow>(&mut self, time: FlatTime) {
        let mut rows: Vec<(P, Diff)> =
            self.iter().map(|(row, diff)| (P::pack(row), diff)).collect();
        rows.sort_unstable_by_key(|update| update.0);
        self.clear();
        for run in rows.chunk_by(|left, right| left.0 == right.0) {
            self.push_packed(run[0].0, time, sum(run.iter().map(|update| update.1)));
        }
    }

    /// Consolidates any updates, by sorting their positions with the first four cells packed beside
    /// them.
    fn sum_any(&mut self) {
        let all = self.take();
        let packed = all.width.min(4);
        let rest = |index: usize| (&all.row(index)[packed..], all.time(index));
        let mut order: Vec<(u128, usize)> =
            (0..all.len).map(|index| (u128::pack(&all.row(index)[..packed]), index)).collect();
        order.sort_unstable_by(|left, right| {
            left.0.cmp(&right.0).then_with(|| rest(left.1).cmp(&rest(right.1)))
        });
        for run in order.chunk_by(|left, right| left.0 == right.0 && rest(left.1) == rest(right.1))
        {
            let total = sum(run.iter().map(|update| all.diff(update.1)));
            self.push_unless_zero(all.row(run[0].1).iter().copied(), all.time(run[0].1), total);
        }
    }

    #[inline]
    fn push_packed(&mut self, row: impl PackedRow, time: FlatTime, diff: Diff) {
        self.push_unless_zero((0..self.width).rev().map(|from_end| row.cell(from_end)), time, diff);
    }

    #[inline]
    fn push_unless_zero(&mut self, row: impl IntoIterator<Item = Id>, time: FlatTime, diff: Diff) {
        if diff != 0 {
            self.push(row, time, diff);
        }
    }
}

/// Adds up diffs. The sum wraps, since the operators that can make a count overflow report that
/// themselves.
fn sum(diffs: impl Iterator<Item = Diff>) -> Diff {
    diffs.fold(0, Diff::wrapping_add)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn every_strategy_agrees_with_a_map() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let (width, ticks, lowest) = (random.usize(0..7), random.u64(1..3), random.i64(-1..2));
            let mut updates = Updates::new(width);
            let mut expected = BTreeMap::new();
            for _ in 0..random.usize(0..40) {
                let row: Vec<Id> = (0..width).map(|_| Id(random.u32(0..2) * u32::MAX)).collect();
                let (time, diff) = (FlatTime::at(random.u64(0..ticks)), random.i64(lowest..2));
                updates.push(row.iter().copied(), time, diff);
                *expected.entry((row, time)).or_insert(0) += diff;
            }
            expected.retain(|_, diff| *diff != 0);
            updates.consolidate();
            let found: Vec<_> = (0..updates.len())
                .map(|at| ((updates.row(at).to_vec(), updates.time(at)), updates.diff(at)))
                .collect();
            assert_eq!(found, expected.into_iter().collect::<Vec<_>>());
        }
    }
}
