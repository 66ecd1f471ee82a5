//! Queries that stay up to date.

use std::sync::Arc;

use oxrdf::{Term, Variable};
use sparflow_compiler::error::Result;
use sparflow_compiler::lower::ResultShape;

use super::run::BlockingQuery;
use super::{MaterialisedRows, Query};
use crate::formats::ResultRows;

/// A query whose answer follows the data. Dropping it stops its work and frees its memory.
///
/// Its changes wait in memory until they are read.
pub struct StandingQuery {
    awaited: BlockingQuery,
    query: Query,
    shape: ResultShape,
    /// The answer so far, if a change of the data can change the rules.
    shown: Option<MaterialisedRows>,
}

/// What one epoch did to a standing query's answer.
pub struct Changes {
    epoch: u64,
    pub(crate) rows: ResultRows,
}

impl StandingQuery {
    pub(super) fn new(awaited: BlockingQuery, query: Query, shape: ResultShape) -> Self {
        let is_networked = awaited.running.engine.compiled_catalog().catalog.definitions.is_some();
        Self { awaited, query, shape, shown: is_networked.then(MaterialisedRows::default) }
    }

    /// The names of the columns.
    pub fn variables(&self) -> &[Variable] {
        self.query.variables()
    }

    /// The changes of the next epoch, once that has been committed and worked out. The first call
    /// gives the whole answer, at the epoch when the query was registered.
    ///
    /// An epoch at which a recursion does not converge, or the data is inconsistent, gives an error.
    /// The query lives on, and the next epoch with an answer brings all the changes since the last
    /// one. After any other error it has stopped for good.
    pub fn next_changes(&mut self) -> Result<Changes> {
        let updates = self.awaited.next_rows(|| self.shown.clone().unwrap_or_default())?;
        let running = &self.awaited.running;
        self.shown.iter_mut().for_each(|shown| shown.add(&updates, &running.dictionary));
        let rows = ResultRows::changes(updates, &self.shape, Arc::clone(&running.dictionary));
        Ok(Changes { epoch: running.next_epoch - 1, rows })
    }
}

impl Changes {
    /// The epoch that they bring the answer to.
    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    /// Whether the answer is as it was.
    pub fn is_empty(&self) -> bool {
        self.rows.updates.is_empty()
    }

    /// Each row that changed, once, with the change in its number of copies.
    pub fn iter(&self) -> impl Iterator<Item = (Vec<Option<Term>>, i64)> {
        self.rows.iter()
    }
}
