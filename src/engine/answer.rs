//! The rows of an answer.

use oxrdf::{Term, Variable};

use super::Query;
use crate::formats::ResultRows;

/// The answer to a query that was asked once.
pub struct Answer {
    pub(crate) query: Query,
    pub(crate) rows: ResultRows,
    pub(super) epoch: u64,
}

impl Answer {
    /// The epoch whose data it is the answer for.
    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    /// The names of the columns.
    pub fn variables(&self) -> &[Variable] {
        self.query.variables()
    }

    /// The number of rows.
    pub fn len(&self) -> u64 {
        u64::try_from(self.rows.total()).unwrap_or(u64::MAX)
    }

    /// Whether there is no row. For `ASK`, whether it is false.
    pub fn is_empty(&self) -> bool {
        self.rows.updates.is_empty()
    }

    /// The rows, in the order of `ORDER BY`. `None` is an unbound variable.
    pub fn rows(&self) -> impl Iterator<Item = Vec<Option<Term>>> {
        self.rows.iter().flat_map(|(row, copies)| {
            std::iter::repeat_n(row, usize::try_from(copies).unwrap_or(usize::MAX))
        })
    }
}
