//! Carrying out the requests that the `SERVICE` clauses of a query make.

use sparflow_compiler::error::Result;
use sparflow_compiler::expression::Environment;
use sparflow_compiler::lower::{ServiceLog, ServiceRequest};
use sparflow_dataflows::Edits;
use sparflow_dataflows::plan::Mode;

use super::Engine;
use super::job::Job;

impl Engine {
    /// Calls `lower` until it has the answer of every `SERVICE` that it reaches. A query without
    /// one is lowered once. The endpoints of a `SERVICE ?variable` are looked up in the query's own
    /// `environment`, over the committed data with `uncommitted` applied.
    pub(super) fn lower_with_services<T>(
        &self,
        environment: &Environment,
        uncommitted: &Edits,
        lower: impl Fn(&ServiceLog) -> Result<T>,
    ) -> Result<T> {
        let mut log = ServiceLog::default();
        loop {
            let (lowered, requests) = (lower(&log), log.end_pass());
            if requests.is_empty() {
                return lowered;
            }
            for request in requests {
                match request {
                    ServiceRequest::Solutions { endpoint, query, variables, is_silent } => {
                        let variables = Vec::from_iter(variables.iter().map(String::as_str));
                        let endpoints = &self.0.options.endpoints;
                        let answer = endpoints.select(&endpoint, &query, &variables, self.budget());
                        // The next pass fails at this answer, so the other endpoints are spared.
                        let fails_query = answer.is_err() && !is_silent;
                        log.add_solutions(answer);
                        if fails_query {
                            break;
                        }
                    }
                    ServiceRequest::Endpoints(program) => {
                        let job = Job::new(self, *program, Mode::OneShot, environment.clone());
                        let rows = job.run(uncommitted.clone());
                        log.add_endpoints(
                            rows.map(|rows| rows.iter().map(|row| row.0[0]).collect()),
                        );
                    }
                }
            }
        }
    }
}
