//! Carrying out the requests that the `SERVICE` clauses of a query make.
//!
//! The compiler does no I/O. When lowering reaches a `SERVICE`, it records a request in a
//! [`ServiceLog`]. The engine carries the request out, adds the response to the log, and lowers the
//! query again.

use hashbrown::HashSet;
use oxrdf::Term;
use sparflow_compiler::error::{ErrorKind, Result};
use sparflow_compiler::expression::Environment;
use sparflow_compiler::lower::{RemoteQuery, ServiceLog, ServiceRequest};
use sparflow_compiler::terms::rdf12::for_each_leaf;
use sparflow_dataflows::Edits;

use super::Engine;
use crate::resources::Allowance;

/// The most rows in one block of `VALUES`.
const BLOCK_ROWS: usize = 1000;

type Solutions = Vec<Vec<Option<Term>>>;

impl Engine {
    /// Calls `lower` until it has the answer of every `SERVICE` that it reaches. A query without
    /// one is lowered once. The local solutions that a `SERVICE` depends on are found in the query's own
    /// `environment`, over the committed data with `uncommitted` applied.
    pub(super) fn lower_with_services<T>(
        &self,
        environment: &Environment,
        uncommitted: &Edits,
        sends_bindings: bool,
        allowance: &Allowance,
        lower: impl Fn(&ServiceLog) -> Result<T>,
    ) -> Result<T> {
        let mut log = ServiceLog::default();
        log.sends_bindings = sends_bindings;
        loop {
            let lowered = allowance.run(|| lower(&log))?;
            let requests = log.end_pass();
            if requests.is_empty() {
                return lowered;
            }
            for request in requests {
                match request {
                    ServiceRequest::Solutions(query) => {
                        let answer = self.ask(&query, allowance);
                        allowance.check_time()?;
                        // The next pass will fail at this answer, so the rest need not be asked.
                        let fails_query = answer.as_ref().is_err_and(|error| {
                            !query.is_silent || error.kind() == ErrorKind::Limit
                        });
                        log.add_solutions(answer);
                        if fails_query {
                            break;
                        }
                    }
                    ServiceRequest::LocalRows(program) => {
                        // The stored conclusions may be replaced meanwhile. The caller then finds that its
                        // catalog is out of date, and starts again.
                        let rows = self.rows_of(
                            *program,
                            uncommitted.clone(),
                            environment.clone(),
                            allowance,
                        );
                        log.add_local_rows(rows.map(|mut rows| {
                            rows.consolidate();
                            rows.iter().map(|(row, _)| row.to_vec()).collect()
                        }));
                    }
                }
            }
        }
    }

    /// The solutions of a remote query that agree with its bindings, and perhaps others.
    fn ask(&self, query: &RemoteQuery, allowance: &Allowance) -> Result<Solutions> {
        let variables = Vec::from_iter(query.variables.iter().map(String::as_str));
        let select = |block| {
            self.0.settings.endpoints.select(
                &query.endpoint,
                &query.text(block),
                &variables,
                allowance,
            )
        };
        if query.bound.is_empty() {
            return select(None);
        }
        // With no bindings the endpoint is still asked, so that one which fails does so whatever the data.
        let blocks = Vec::from_iter(
            query.bindings.chunks(BLOCK_ROWS).chain(query.bindings.is_empty().then_some(&[][..])),
        );
        let mut all = Solutions::new();
        for (number, &block) in blocks.iter().enumerate() {
            let solutions = match select(Some(block)) {
                // The endpoint may not know `VALUES`.
                Err(error)
                    if number == 0
                        && error.kind() == ErrorKind::Io
                        && allowance.check().is_ok() =>
                {
                    return select(None);
                }
                outcome => outcome?,
            };
            let asked = HashSet::<Vec<_>>::from_iter(
                block.iter().map(|row| row.iter().map(Some).collect()),
            );
            let was_asked = |solution: &Vec<Option<Term>>| {
                asked.contains(&Vec::from_iter(query.bound.iter().map(|&at| solution[at].as_ref())))
            };
            // A label means the same blank node only within one reply.
            let mut splits_blank_nodes = false;
            for term in solutions.iter().flatten().flatten().filter(|_| blocks.len() > 1) {
                for_each_leaf(term.as_ref(), &mut |leaf| {
                    splits_blank_nodes |= leaf.is_blank_node()
                });
            }
            if splits_blank_nodes || !solutions.iter().all(was_asked) {
                return select(None);
            }
            all.extend(solutions);
        }
        Ok(all)
    }
}
