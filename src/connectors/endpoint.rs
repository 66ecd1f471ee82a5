//! Asking SPARQL endpoints.

use std::io::Read;
use std::time::Instant;

use oxrdf::{BlankNode, NamedNode, Term};
use sparesults::{QueryResultsFormat, QueryResultsParser, ReaderQueryResultsParserOutput};
use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_compiler::terms::check_supported;
use url::Url;

use super::Permit;
use super::http::{self, Request, failure};
use crate::resources::Budget;

pub(super) const RESULTS: &str = "application/sparql-results+json;q=0.9, application/sparql-results+xml;q=0.8, text/tab-separated-values;q=0.5";

/// What `SERVICE` may ask.
#[derive(Clone, Default)]
pub(crate) struct Endpoints {
    pub permits: Vec<Permit>,
    /// The endpoints that are somewhere else than their IRIs say.
    aliases: Vec<(NamedNode, Url)>,
}

impl Endpoints {
    pub fn alias(&mut self, name: NamedNode, url: Url) {
        self.permits.push(Permit::Site(url.clone()));
        self.aliases.push((name, url));
    }

    /// The values of some variables in each solution. Its blank nodes are new.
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
        let alias =
            self.aliases.iter().find(|alias| alias.0 == *endpoint).map(|alias| alias.1.clone());
        let url = alias.or_else(|| Url::parse(endpoint.as_str()).ok().filter(Url::is_special));
        let (url, start) = (url.ok_or_else(|| denied(&endpoint.as_str()))?, Instant::now());
        let form = Some(&[("query", query)][..]);
        let request = Request {
            url: &url,
            accept: RESULTS,
            form,
            permits: &self.permits,
            timeout: budget.timeout,
            patience: None,
        };
        let scope = format!("s{:032x}", rand::random::<u128>());
        let solutions = http::send(&request).and_then(|response| {
            read_solutions(&response.media_type, response.body, variables, &scope, budget)
        });
        solutions.map_err(|error| match error.kind() {
            ErrorKind::Denied => denied(&error),
            ErrorKind::Limit => error,
            _ => budget
                .check_time(Some(start))
                .err()
                .unwrap_or_else(|| failure(format!("SERVICE {endpoint} failed: {error}"))),
        })
    }
}

/// The labels of blank nodes get `scope` in front, so that they match none of ours.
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
        .ok_or_else(|| failure(format!("the reply is `{media_type}`, and not SPARQL results")))?;
    let ReaderQueryResultsParserOutput::Solutions(solutions) =
        QueryResultsParser::from_format(format).for_reader(body).map_err(failure)?
    else {
        return Err(failure("the reply is a boolean, and not solutions"));
    };
    let mut rows = Vec::new();
    for solution in solutions {
        let solution = solution.map_err(failure)?;
        solution.values().iter().flatten().try_for_each(check_supported)?;
        rows.push(
            variables
                .iter()
                .map(|&name| solution.get(name).map(|term| scoped(term, scope)))
                .collect(),
        );
        if rows.len() % (1 << 16) == 0 {
            budget.check_memory()?;
        }
    }
    Ok(rows)
}

fn scoped(term: &Term, scope: &str) -> Term {
    match term {
        Term::BlankNode(node) => {
            BlankNode::new_unchecked(format!("{scope}_{}", node.as_str())).into()
        }
        _ => term.clone(),
    }
}
