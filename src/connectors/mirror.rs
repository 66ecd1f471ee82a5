//! Keeping a local copy of the stated triples of a graph on another server.
//!
//! A mirror asks its source for the graph, and offers to take the answer as server-sent events. A
//! sparflow server then streams the changes. Any other endpoint answers once, and is polled. While
//! the source is down, the copy keeps its last state and is marked as stale.
//!
//! Only stated triples are copied, and all reasoning is local. So no conclusion can go round a
//! cycle of servers and keep itself alive.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use oxrdf::{NamedNode, Term, Triple};
use parking_lot::Mutex;
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};
use sparesults::QueryResultsFormat;
use sparflow_compiler::error::{Error, ErrorKind, Result};
use url::Url;

use super::Permit;
use super::endpoint::{ACCEPT_RESULTS, read_response, read_solutions};
use super::events::EventReader;
use super::http::{self, HttpRequest, HttpResponse, io_error};
use crate::resources::{Allowance, Budget};

const VARIABLES: [&str; 3] = ["s", "p", "o"];

/// A source that is silent for this long counts as down. A sparflow server sends a keep-alive every
/// 15 seconds.
const IDLE_TIMEOUT: Duration = Duration::from_secs(45);
/// The pause before a retry starts at this, and doubles with each failure up to [`MAX_BACKOFF`].
const MIN_BACKOFF: Duration = Duration::from_millis(100);
const MAX_BACKOFF: Duration = Duration::from_secs(5);

/// The connection of one mirrored graph to its source. The triples themselves are in the engine.
pub(crate) struct Mirror {
    pub graph: NamedNode,
    url: Url,
    /// Whether the triples are in the source's default graph, and not in one of the same name.
    reads_default_graph: bool,
    settings: MirrorSettings,
    status: Mutex<MirrorStatus>,
}

#[derive(Clone)]
pub(crate) struct MirrorSettings {
    /// Where a source may redirect to, beside its own host.
    pub permits: Vec<Permit>,
    /// The pause between two polls.
    pub interval: Duration,
    pub budget: Budget,
}

#[derive(Clone, Default)]
pub(crate) struct MirrorStatus {
    /// Why the copy may be out of date, or `None` if it is up to date.
    pub staleness: Option<String>,
    /// Whether the source sends its changes, and so need not be polled.
    pub is_streamed: bool,
    /// When the copy was last known to be right.
    pub confirmed_at: Option<SystemTime>,
}

/// What has been received from the source: the whole graph, or the changes to it.
pub(crate) enum MirrorUpdate {
    WholeGraph(Vec<Triple>),
    Changes { deletions: Vec<Triple>, additions: Vec<Triple> },
}

impl Mirror {
    pub fn new(
        graph: NamedNode,
        url: Url,
        reads_default_graph: bool,
        mut settings: MirrorSettings,
    ) -> Self {
        let mut site = url.clone();
        site.set_path("/");
        settings.permits.push(Permit::Site(site));
        let staleness = Some("the source has not answered yet".to_owned());
        Self {
            graph,
            url,
            reads_default_graph,
            settings,
            status: Mutex::new(MirrorStatus { staleness, ..MirrorStatus::default() }),
        }
    }

    /// The source's URL, without any secrets.
    pub fn source(&self) -> String {
        http::redact(&self.url)
    }

    pub fn status(&self) -> MirrorStatus {
        self.status.lock().clone()
    }

    /// Fetches the whole graph once.
    pub fn fetch(&self) -> Result<Vec<Triple>> {
        let triples =
            self.request_graph(ACCEPT_RESULTS).and_then(|response| self.read_graph(response));
        let triples =
            triples.map_err(|error| io_error(self.message(&format!("cannot be read: {error}"))))?;
        self.mark_up_to_date(false, |_| {});
        Ok(triples)
    }

    /// Starts a thread that keeps the copy up to date, through `apply`, for as long as the process
    /// lives. `log` gets a message when the copy goes stale, and when it recovers.
    pub fn start(
        mirror: &Arc<Self>,
        apply: impl FnMut(MirrorUpdate) -> Result<()> + Send + 'static,
        log: fn(&str),
    ) -> Result<()> {
        let mirror = Arc::clone(mirror);
        std::thread::Builder::new()
            .name("mirror".to_owned())
            .spawn(move || mirror.run(apply, log))?;
        Ok(())
    }

    /// Synchronises for ever, with a backoff after failures. A failure that repeats is logged once.
    fn run(&self, mut apply: impl FnMut(MirrorUpdate) -> Result<()>, log: fn(&str)) {
        let (mut backoff, mut logged_cause) = (MIN_BACKOFF, None);
        loop {
            let outcome = self.sync_once(&mut apply, log);
            if self.status().staleness.is_none() {
                (backoff, logged_cause) = (MIN_BACKOFF, None);
            }
            let Err(error) = outcome else {
                std::thread::sleep(self.settings.interval);
                continue;
            };
            let cause = Some(error.to_string());
            self.status.lock().staleness.clone_from(&cause);
            if std::mem::replace(&mut logged_cause, cause.clone()) != cause {
                log(&self.message(&format!("is stale, and keeps its last state: {error}")));
            }
            std::thread::sleep(backoff);
            backoff = (2 * backoff).min(MAX_BACKOFF);
        }
    }

    /// Makes one request. A plain answer is applied, and the call returns. A stream of events is
    /// applied as it arrives, until it fails.
    fn sync_once(
        &self,
        apply: &mut impl FnMut(MirrorUpdate) -> Result<()>,
        log: fn(&str),
    ) -> Result<()> {
        let response = self.request_graph(&format!("text/event-stream, {ACCEPT_RESULTS}"))?;
        if response.media_type() != "text/event-stream" {
            apply(MirrorUpdate::WholeGraph(self.read_graph(response)?))?;
            self.mark_up_to_date(false, log);
            return Ok(());
        }
        let scope = self.blank_node_scope(&response);
        let mut events = EventReader::new(response.body);
        loop {
            let (name, data) = events.next(&self.allowance())?;
            match name.as_str() {
                "initial" => apply(MirrorUpdate::WholeGraph(parse_triples(&data, &scope)?))?,
                "update" => apply(parse_changes(&data, &scope)?)?,
                "error" => {
                    return Err(io_error(format!(
                        "the source says {}",
                        String::from_utf8_lossy(&data).trim()
                    )));
                }
                _ => continue,
            }
            self.mark_up_to_date(true, log);
        }
    }

    fn request_graph(&self, accept: &str) -> Result<HttpResponse> {
        let pattern = if self.reads_default_graph {
            "?s ?p ?o".to_owned()
        } else {
            format!("GRAPH {} {{ ?s ?p ?o }}", self.graph)
        };
        let query = format!("SELECT ?s ?p ?o WHERE {{ {pattern} }}");
        let form = Some(&[("query", query.as_str()), ("infer", "false")][..]);
        let request = HttpRequest {
            url: &self.url,
            accept,
            form,
            permits: &self.settings.permits,
            timeout: None,
            idle_timeout: Some(IDLE_TIMEOUT),
        };
        http::send(&request).map_err(|error| match error.kind() {
            ErrorKind::Denied => Error::new(
                ErrorKind::Denied,
                format!("it redirects to <{error}>, which --allow-service does not name"),
            ),
            _ => error,
        })
    }

    fn allowance(&self) -> Allowance {
        Allowance::start(self.settings.budget.without_timeout())
    }

    fn read_graph(&self, response: HttpResponse) -> Result<Vec<Triple>> {
        let scope = self.blank_node_scope(&response);
        to_triples(read_response(response, &VARIABLES, &scope, &self.allowance())?)
    }

    /// The prefix for the labels of a response's blank nodes.
    ///
    /// A label means something only within its reply, so each mirrored graph has its own prefix. A
    /// sparflow server's labels are those of its store, so its graphs share one.
    fn blank_node_scope(&self, response: &HttpResponse) -> String {
        let mut digest = Sha256::new_with_prefix(self.source());
        if response.header("sparflow-epoch").is_none() {
            digest.update(self.graph.to_string());
        }
        digest.finalize()[..8]
            .iter()
            .fold("r".to_owned(), |scope, byte| format!("{scope}{byte:02x}"))
    }

    fn mark_up_to_date(&self, is_followed: bool, log: fn(&str)) {
        let status = MirrorStatus {
            staleness: None,
            is_streamed: is_followed,
            confirmed_at: Some(SystemTime::now()),
        };
        if std::mem::replace(&mut *self.status.lock(), status).staleness.is_some() {
            log(&self.message("is up to date"));
        }
    }

    fn message(&self, state: &str) -> String {
        format!("the graph {} of {} {state}", self.graph, self.source())
    }
}

/// Parses an `update` event. Each of its two lists of bindings is wrapped as a SPARQL Results
/// document, so that the same parser can read it.
fn parse_changes(data: &[u8], scope: &str) -> Result<MirrorUpdate> {
    let lists: HashMap<String, &RawValue> = serde_json::from_slice(data).map_err(io_error)?;
    let [deletions, additions] = ["deletions", "additions"].map(|name| {
        let bindings = lists.get(name).map_or("[]", |list| list.get());
        parse_triples(format!(r#"{{"results":{{"bindings":{bindings}}}}}"#).as_bytes(), scope)
    });
    Ok(MirrorUpdate::Changes { deletions: deletions?, additions: additions? })
}

fn parse_triples(json: &[u8], scope: &str) -> Result<Vec<Triple>> {
    to_triples(read_solutions(QueryResultsFormat::Json, json, &VARIABLES, scope)?)
}

fn to_triples(rows: Vec<Vec<Option<Term>>>) -> Result<Vec<Triple>> {
    let triple = |row: Vec<Option<Term>>| {
        let [subject, predicate, object] = row.try_into().ok()?;
        Triple::from_terms(subject?, predicate?, object?).ok()
    };
    rows.into_iter()
        .map(|row| triple(row).ok_or_else(|| io_error("a solution is no triple")))
        .collect()
}
