//! Querying remote SPARQL endpoints for `SERVICE`, and parsing their results. Mirrors use the same
//! parser.

use std::io::Read;
use std::time::Instant;

use oxrdf::{BlankNode, NamedNode, Term};
use sparesults::QueryResultsFormat;
use sparflow_compiler::error::{Error, ErrorKind, Result};
use url::Url;

use super::Permit;
use super::http::{self, HttpRequest, io_error};
use crate::formats::input::parse_solutions;
use crate::resources::Budget;

pub(super) const ACCEPT_RESULTS: &str = "application/sparql-results+json;q=0.9, application/sparql-results+xml;q=0.8, text/tab-separated-values;q=0.5";

/// The endpoints that `SERVICE` may contact.
#[derive(Clone, Default)]
pub(crate) struct Endpoints {
    pub permits: Vec<Permit>,
    /// The URL to contact for each endpoint that is not at its own IRI.
    aliases: Vec<(NamedNode, Url)>,
}

impl Endpoints {
    /// Sends the requests for the endpoint `name` to `url`, and permits that URL.
    pub fn alias(&mut self, name: NamedNode, url: Url) {
        self.permits.push(Permit::Site(url.clone()));
        self.aliases.push((name, url));
    }

    /// Runs a query at an endpoint, and returns the values of `variables` in each solution. The
    /// blank nodes of each call are distinct from all others.
    pub fn select(
        &self,
        endpoint: &NamedNode,
        query: &str,
        variables: &[&str],
        budget: Budget,
    ) -> Result<Vec<Vec<Option<Term>>>> {
        let denied = |place: &dyn std::fmt::Display| {
            let message = format!(
                "SERVICE cannot ask <{place}>: it is not under a URL that --allow-service names"
            );
            Error::new(ErrorKind::Denied, message)
        };
        let url = match self.aliases.iter().find(|(name, _)| name == endpoint) {
            Some((_, url)) => Some(url.clone()),
            None => Url::parse(endpoint.as_str()).ok().filter(Url::is_special),
        };
        let url = url.ok_or_else(|| denied(&endpoint.as_str()))?;
        let start = Instant::now();
        let form = Some(&[("query", query)][..]);
        let request = HttpRequest {
            url: &url,
            accept: ACCEPT_RESULTS,
            form,
            permits: &self.permits,
            timeout: budget.timeout,
            idle_timeout: None,
        };
        let scope = format!("s{:032x}", rand::random::<u128>());
        let solutions = http::send(&request).and_then(|response| {
            read_solutions(&response.media_type, response.body, variables, &scope, budget)
        });
        solutions.map_err(|error| match error.kind() {
            ErrorKind::Denied => denied(&error),
            ErrorKind::Limit => error,
            // Any failure after the time has run out is reported as a timeout.
            _ => match budget.check_time(Some(start)) {
                Err(timed_out) => timed_out,
                Ok(()) => io_error(format!("SERVICE {endpoint} failed: {error}")),
            },
        })
    }
}

/// Parses SPARQL results into rows with a column for each of `variables`. The labels of blank nodes
/// are prefixed with `scope`, so that they match none of ours.
pub(super) fn read_solutions(
    media_type: &str,
    body: impl Read,
    variables: &[&str],
    scope: &str,
    budget: Budget,
) -> Result<Vec<Vec<Option<Term>>>> {
    let format = QueryResultsFormat::from_media_type(media_type)
        .filter(|&format| format != QueryResultsFormat::Csv);
    let format = format
        .ok_or_else(|| io_error(format!("the reply is `{media_type}`, and not SPARQL results")))?;
    let mut rows = Vec::new();
    parse_solutions(format, body, variables, |row| {
        rows.push(row.iter().map(|cell| Some(scope_blank_node(cell.as_ref()?, scope))).collect());
        if rows.len() % (1 << 16) == 0 { budget.check_memory() } else { Ok(()) }
    })?;
    Ok(rows)
}

fn scope_blank_node(term: &Term, scope: &str) -> Term {
    match term {
        Term::BlankNode(node) => {
            BlankNode::new_unchecked(format!("{scope}_{}", node.as_str())).into()
        }
        _ => term.clone(),
    }
}
