//! Finding the quads that match a pattern.

use std::ops::Range;

use crate::id::{Id, QuadPattern};
use crate::index::Slice;
use crate::plan::{Order, Source};

/// A pattern, laid over the columns of an index.
#[derive(Clone)]
pub(crate) struct Matcher {
    pub order: Order,
    /// Ends with the last constant.
    columns: Vec<Option<Id>>,
}

impl Matcher {
    /// Uses the index in which the pattern's constants come soonest.
    pub fn new(pattern: QuadPattern) -> Self {
        match pattern {
            [_, None, _, Some(_)] => Self::over(Order::Gpos, pattern),
            _ => Self::over(Order::Gpso, pattern),
        }
    }

    pub fn over(order: Order, pattern: QuadPattern) -> Self {
        let mut columns = order.places().map(|place| pattern[place]).to_vec();
        while columns.pop_if(|column| column.is_none()).is_some() {}
        Self { order, columns }
    }

    /// Turns a place in a quad into a column of the index.
    pub fn locate(&self, source: Source) -> Source {
        let Source::Column(place) = source else { return source };
        Source::Column(self.order.places().iter().take_while(|&&other| other != place).count())
    }

    /// The runs of matching rows. It skips through each value of an open column that comes before
    /// a constant, which is quick because graphs and predicates are few.
    pub fn runs(&self, batch: &Slice) -> Vec<Slice> {
        let mut runs = Vec::new();
        self.descend(batch, 0..batch.len(), &mut Vec::new(), &mut runs);
        runs
    }

    fn descend(
        &self,
        batch: &Slice,
        mut rows: Range<usize>,
        prefix: &mut Vec<Id>,
        runs: &mut Vec<Slice>,
    ) {
        while !rows.is_empty() {
            let Some(&wanted) = self.columns.get(prefix.len()) else {
                return runs.push(batch.part(rows));
            };
            prefix.push(wanted.unwrap_or(batch.row(rows.start)[prefix.len()]));
            let found = batch.find_within(rows.clone(), prefix);
            rows.start = if wanted.is_some() { rows.end } else { found.end };
            self.descend(batch, found, prefix, runs);
            prefix.pop();
        }
    }
}
