//! The library's interface to standing queries: [`Engine::watch`] and what it returns.

use std::sync::Arc;
use std::sync::mpsc::channel;

use oxrdf::{Term, Variable};
use sparflow_compiler::error::Result;
use sparflow_compiler::lower::ResultShape;

use super::blocking_query::BlockingQuery;
use super::registration::QueryReader;
use super::{Engine, MaterialisedRows, Query};
use crate::formats::ResultRows;

/// A query whose answer is kept up to date as the data changes. [`Engine::watch`] makes one.
///
/// Call [`next_changes`](Self::next_changes) once for the first answer, and once more for each
/// commit. Changes wait in memory until they are read, so keep reading or drop the query. Dropping
/// it stops its work and frees its memory.
pub struct StandingQuery {
    blocking: BlockingQuery,
    query: Query,
    shape: ResultShape,
    /// The sum of the changes so far, which is needed if the plan is replaced. It is kept only if
    /// that can happen.
    last_answer: Option<MaterialisedRows>,
}

/// The rows that one epoch added to a standing query's answer, and those that it removed.
pub struct Changes {
    epoch: u64,
    pub(crate) rows: ResultRows,
}

impl Engine {
    /// Registers a standing query, whose answer is kept up to date until the result is dropped.
    /// This does not wait for the first answer, which [`StandingQuery::next_changes`] gives.
    ///
    /// # Errors
    ///
    /// Fails if the query is refused, or has a parameter without a value. A standing query cannot
    /// use `RAND`, `UUID`, `STRUUID` or `SERVICE`, whose values change while the data does not. It can
    /// compare with `NOW()` if the engine has a [`Clock`](crate::Clock).
    pub fn watch(&self, query: &Query) -> Result<StandingQuery> {
        query.check_is_bound()?;
        let catalog = &self.compiled_catalog().catalog;
        let may_be_replaced = catalog.definitions.is_some()
            || catalog.entailment.is_some()
            || self.stores_conclusions();
        let (sender, reports) = channel();
        // Sending fails only when the query has been dropped, and nobody wants the report.
        let listener = move |report| drop(sender.send(report));
        let reader = QueryReader { listener, on_wake: || (), keeps_answer: may_be_replaced };
        let (mut running, shape) = self.register(query, reader)?;
        // A better plan may have to take over from one that is stuck.
        running.keeps_answer |= running.current.compiled.has_join_choices();
        let last_answer = running.keeps_answer.then(MaterialisedRows::default);
        Ok(StandingQuery {
            blocking: BlockingQuery::new(running, reports, None),
            query: query.clone(),
            shape,
            last_answer,
        })
    }
}

impl StandingQuery {
    /// The names of the columns. See [`Query::variables`].
    pub fn variables(&self) -> &[Variable] {
        self.query.variables()
    }

    /// Returns the changes of the next epoch. This blocks until that epoch has been committed and
    /// its changes have been computed. The time limit does not apply to the wait for the commit.
    ///
    /// The first call gives the whole answer, at the epoch when the query was registered. Each
    /// later call gives one epoch, with empty changes if the commit did not affect the answer.
    ///
    /// # Errors
    ///
    /// An epoch at which a recursion does not converge, or the data is inconsistent, gives an
    /// error. The query survives that, and the next epoch with an answer brings all the changes
    /// since the last one that had an answer. Any other error stops the query, and every later call
    /// returns the same error.
    pub fn next_changes(&mut self) -> Result<Changes> {
        let updates =
            self.blocking.next_changes(|| self.last_answer.clone().unwrap_or_default())?;
        let running = &self.blocking.running;
        if let Some(last_answer) = &mut self.last_answer {
            last_answer.add(&updates, &running.dictionary);
        }
        let rows = ResultRows::changes(updates, &self.shape, Arc::clone(&running.dictionary));
        Ok(Changes { epoch: running.next_epoch - 1, rows })
    }
}

impl Changes {
    /// The epoch that the answer is at once these changes have been applied.
    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    /// Whether the answer is unchanged.
    pub fn is_empty(&self) -> bool {
        self.rows.updates.is_empty()
    }

    /// Each row that changed, once, with the number of copies that were added (positive) or removed
    /// (negative). A row has a cell for each of the [variables](StandingQuery::variables), which is
    /// `None` if that is unbound.
    pub fn iter(&self) -> impl Iterator<Item = (Vec<Option<Term>>, i64)> {
        self.rows.exported()
    }
}
