//! Finding the quads that match a pattern, as runs of rows in the batches of an index.

use std::ops::Range;

use crate::arrangement::BatchSlice;
use crate::id::{Id, QuadPattern};
use crate::plan::{IndexOrder, Operand};

/// A pattern, laid over the columns of an index.
#[derive(Clone)]
pub(crate) struct PatternMatcher {
    pub order: IndexOrder,
    /// The pattern's ids in the index's column order, up to its last constant.
    columns: Vec<Option<Id>>,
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
        let mut columns = order.quad_positions().map(|position| pattern[position]).to_vec();
        while columns.pop_if(|column| column.is_none()).is_some() {}
        Self { order, columns }
    }

    /// Translates an operand that names a position in a quad into one that names a column of the
    /// index.
    pub fn locate(&self, operand: Operand) -> Operand {
        let Operand::Column(position) = operand else { return operand };
        Operand::Column(
            self.order.quad_positions().iter().take_while(|&&other| other != position).count(),
        )
    }

    /// The runs of matching rows. Where a column without a constant comes before one with a
    /// constant, each of its values is searched in turn. That is quick because graphs and
    /// predicates are few.
    pub fn runs(&self, batch: &BatchSlice) -> Vec<BatchSlice> {
        let mut runs = Vec::new();
        self.descend(batch, 0..batch.len(), &mut Vec::new(), &mut runs);
        runs
    }

    fn descend(
        &self,
        batch: &BatchSlice,
        mut rows: Range<usize>,
        prefix: &mut Vec<Id>,
        runs: &mut Vec<BatchSlice>,
    ) {
        while !rows.is_empty() {
            let Some(&wanted) = self.columns.get(prefix.len()) else {
                return runs.push(batch.subslice(rows));
            };
            prefix.push(wanted.unwrap_or(batch.row(rows.start)[prefix.len()]));
            let found = batch.find_within(rows.clone(), prefix);
            rows.start = if wanted.is_some() { rows.end } else { found.end };
            self.descend(batch, found, prefix, runs);
            prefix.pop();
        }
    }
}
