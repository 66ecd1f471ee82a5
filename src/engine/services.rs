//! Carrying out the requests that the `SERVICE` clauses of a query make.
//!
//! The compiler does no I/O. When lowering reaches a `SERVICE`, it records a request in a
//! [`ServiceLog`]. The engine carries the request out, adds the response to the log, and lowers the
//! query again.

use sparflow_compiler::error::{ErrorKind, Result};
use sparflow_compiler::expression::Environment;
use sparflow_compiler::lower::{ServiceLog, ServiceRequest};
use sparflow_dataflows::Edits;

use super::Engine;
use crate::resources::Allowance;

impl Engine {
    /// Calls `lower` until it has the answer of every `SERVICE` that it reaches. A query without
    /// one is lowered once. The endpoints of a `SERVICE ?variable` are looked up in the query's own
    /// `environment`, over the committed data with `uncommitted` applied.
    pub(super) fn lower_with_services<T>(
        &self,
        environment: &Environment,
        uncommitted: &Edits,
        allowance: &Allowance,
        lower: impl Fn(&ServiceLog) -> Result<T>,
    ) -> Result<T> {
        let mut log = ServiceLog::default();
        loop {
            let lowered = allowance.run(|| lower(&log))?;
            let requests = log.end_pass();
            if requests.is_empty() {
                return lowered;
            }
            for request in requests {
                match request {
                    ServiceRequest::Solutions { endpoint, query, variables, is_silent } => {
                        let variables = Vec::from_iter(variables.iter().map(String::as_str));
                        let endpoints = &self.0.settings.endpoints;
                        let answer = endpoints.select(&endpoint, &query, &variables, allowance);
                        allowance.check_time()?;
                        // The next pass will fail at this answer, so the rest need not be asked.
                        let fails_query = answer
                            .as_ref()
                            .is_err_and(|error| !is_silent || error.kind() == ErrorKind::Limit);
                        log.add_solutions(answer);
                        if fails_query {
                            break;
                        }
                    }
                    ServiceRequest::Endpoints(program) => {
                        // The stored conclusions may be replaced meanwhile. The caller then finds that its
                        // catalog is out of date, and starts again.
                        let rows = self.rows_of(
                            *program,
                            uncommitted.clone(),
                            environment.clone(),
                            allowance,
                        );
                        log.add_endpoints(
                            rows.map(|rows| rows.iter().map(|(row, _)| row[0]).collect()),
                        );
                    }
                }
            }
        }
    }
}
