//! Querying remote SPARQL endpoints for `SERVICE`, and parsing their results. Mirrors use the same
//! parser.

use std::io::{self, Read};

use oxrdf::{NamedNode, Term};
use sparesults::QueryResultsFormat;
use sparflow_compiler::error::{Error, ErrorKind, Result};
use url::Url;

use super::Permit;
use super::http::{self, HttpRequest, HttpResponse, io_error, partial_reply};
use crate::formats::input::parse_solutions;
use crate::resources::Allowance;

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
        allowance: &Allowance,
    ) -> Result<SolutionRows> {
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
        let form = Some(&[("query", query)][..]);
        let request = HttpRequest {
            url: &url,
            accept: ACCEPT_RESULTS,
            form,
            permits: &self.permits,
            timeout: allowance.time_left(),
            idle_timeout: None,
        };
        let scope = format!("s{:032x}", rand::random::<u128>());
        let solutions = http::send(&request)
            .and_then(|response| read_response(response, variables, &scope, allowance));
        solutions.map_err(|error| match error.kind() {
            ErrorKind::Denied => denied(&error),
            ErrorKind::Limit => error,
            _ => {
                let name =
                    Url::parse(endpoint.as_str()).ok().filter(|name| name.password().is_some());
                let name = name.map_or(endpoint.as_str().to_owned(), |name| {
                    http::without_credentials(name).into()
                });
                io_error(format!("SERVICE <{name}> failed: {error}"))
            }
        })
    }
}

type SolutionRows = Vec<Vec<Option<Term>>>;

/// Reads the results in a response, as [`read_solutions`] does. It fails if they may not be all.
pub(super) fn read_response(
    response: HttpResponse,
    variables: &[&str],
    scope: &str,
    allowance: &Allowance,
) -> Result<SolutionRows> {
    let media_type = response.media_type();
    let format = QueryResultsFormat::from_media_type(&media_type)
        .filter(|&format| format != QueryResultsFormat::Csv);
    let format = format
        .ok_or_else(|| io_error(format!("the reply is `{media_type}`, and not SPARQL results")))?;
    let most_rows = response.header("x-sparql-maxrows").map(|rows| rows.parse().unwrap_or(0));
    // TSV has no closing mark, so only its last line can show that it was cut off.
    let needs_line_end = format == QueryResultsFormat::Tsv && response.ends_with_connection();
    let mut body = WatchedBody { body: response.body, allowance, last_byte: 0 };
    let rows = read_solutions(format, &mut body, variables, scope)?;
    if most_rows.is_some_and(|most| rows.len() >= most) {
        return Err(partial_reply("X-SPARQL-MaxRows"));
    }
    if needs_line_end && body.last_byte != b'\n' {
        return Err(partial_reply("its unfinished last line"));
    }
    Ok(rows)
}

/// A body that checks the limits as it is read.
struct WatchedBody<'a> {
    body: Box<dyn Read + Send>,
    allowance: &'a Allowance,
    last_byte: u8,
}

impl Read for WatchedBody<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.allowance.check().map_err(io::Error::other)?;
        let count = self.body.read(buffer)?;
        self.last_byte = buffer[..count].last().copied().unwrap_or(self.last_byte);
        Ok(count)
    }
}

/// Parses SPARQL results into rows with a column for each of `variables`. The labels of blank nodes
/// are prefixed with `scope`, so that they match none of ours.
pub(super) fn read_solutions(
    format: QueryResultsFormat,
    body: impl Read + Send,
    variables: &[&str],
    scope: &str,
) -> Result<SolutionRows> {
    let mut rows = Vec::new();
    parse_solutions(format, body, variables, scope, &mut |row| {
        rows.push(row);
        Ok(())
    })?;
    Ok(rows)
}
