//! The answer to a one-shot query, as a library user reads it.

use oxrdf::{Term, Variable};

use super::Query;
use crate::formats::ResultRows;

/// The complete answer to a query at one epoch, from [`Engine::query`](crate::Engine::query).
///
/// Every form of query gives rows. A `SELECT` has a row for each solution, and a `CONSTRUCT` or a
/// `DESCRIBE` has a row of three terms for each triple. An `ASK` is true unless the answer
/// [is empty](Self::is_empty). Later commits do not change an answer.
pub struct Answer {
    pub(crate) query: Query,
    pub(crate) rows: ResultRows,
    pub(super) epoch: u64,
}

impl Answer {
    /// The epoch of the data that the query saw.
    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    /// The names of the columns. See [`Query::variables`].
    pub fn variables(&self) -> &[Variable] {
        self.query.variables()
    }

    /// The number of rows, counting duplicates.
    pub fn len(&self) -> u64 {
        u64::try_from(self.rows.total()).unwrap_or(u64::MAX)
    }

    /// Whether there are no rows. For `ASK`, this means that the answer is false.
    pub fn is_empty(&self) -> bool {
        self.rows.updates.is_empty()
    }

    /// The rows, duplicates included. Their order is unspecified unless the query has an `ORDER
    /// BY`. A row has a cell for each of the [variables](Self::variables), which is `None` if that
    /// is unbound.
    pub fn rows(&self) -> impl Iterator<Item = Vec<Option<Term>>> {
        self.rows.exported().flat_map(|(row, copies)| {
            std::iter::repeat_n(row, usize::try_from(copies).unwrap_or(usize::MAX))
        })
    }
}
