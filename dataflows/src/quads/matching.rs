//! Finding the quads that match a pattern, as runs of rows in the batches of an index.

use std::ops::Range;

use crate::arrangement::BatchSlice;
use crate::id::{Id, Quad, QuadPattern};
use crate::plan::{IndexOrder, Operand};

/// A pattern, laid over the columns of an index.
#[derive(Clone, Copy)]
pub(crate) struct PatternMatcher {
    pub order: IndexOrder,
    /// The pattern's ids in the index's column order.
    columns: QuadPattern,
    /// How many columns there are up to the last constant.
    depth: usize,
}

impl PatternMatcher {
    /// Uses the index in which the pattern's constants come soonest.
    pub fn new(pattern: QuadPattern) -> Self {
        match pattern {
            [_, None, _, Some(_)] => Self::over(IndexOrder::Gpos, pattern),
            _ => Self::over(IndexOrder::Gpso, pattern),
        }
    }

    pub fn over(order: IndexOrder, pattern: QuadPattern) -> Self {
        let columns = order.quad_positions().map(|position| pattern[position]);
        let depth = columns.iter().rposition(Option::is_some).map_or(0, |last| last + 1);
        Self { order, columns, depth }
    }

    /// Translates an operand that names a position in a quad into one that names a column of the
    /// index.
    pub fn locate(&self, operand: Operand) -> Operand {
        let Operand::Column(position) = operand else { return operand };
        Operand::Column(
            self.order.quad_positions().iter().take_while(|&&other| other != position).count(),
        )
    }

    /// The runs of matching rows.
    pub fn runs(&self, batch: &BatchSlice) -> Vec<BatchSlice> {
        let mut runs = Vec::new();
        self.for_each_run(batch, &mut |rows| runs.push(batch.subslice(rows)));
        runs
    }

    /// Visits the runs of matching rows, and returns how many searches that took. Where a column
    /// without a constant comes before one with a constant, each of its values is searched in turn.
    /// That is quick while graphs and predicates are few.
    pub fn for_each_run(&self, batch: &BatchSlice, visit: &mut dyn FnMut(Range<usize>)) -> usize {
        self.descend(batch, 0..batch.len(), [Id::default(); 4], 0, visit)
    }

    /// Searches some `rows`, which all have the first `known` cells of `key`.
    fn descend(
        &self,
        batch: &BatchSlice,
        mut rows: Range<usize>,
        mut key: Quad,
        known: usize,
        visit: &mut dyn FnMut(Range<usize>),
    ) -> usize {
        let mut searches = 0;
        if known == self.depth && !rows.is_empty() {
            visit(rows);
            return searches;
        }
        while !rows.is_empty() {
            let wanted = self.columns[known];
            key[known] = wanted.unwrap_or_else(|| batch.row(rows.start)[known]);
            let mut length = known + 1;
            let found = if wanted.is_some() {
                while let Some(&Some(next)) = self.columns.get(length) {
                    key[length] = next;
                    length += 1;
                }
                batch.find_within(std::mem::take(&mut rows), &key[..length])
            } else {
                let end = if length == 2 {
                    batch.skip_first_two(rows.start)
                } else {
                    batch.skip(rows.start, &key[..length])
                };
                std::mem::replace(&mut rows.start, end)..end
            };
            searches += 1 + self.descend(batch, found, key, length, visit);
        }
        searches
    }
}
