//! A local copy of the stated triples of a graph on another server.
//!
//! Only stated triples are copied, and all reasoning is local. So no conclusion can go round a
//! cycle of servers and keep itself alive.

use std::collections::HashMap;
use std::io::Read;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use oxrdf::{NamedNode, Term, Triple};
use parking_lot::Mutex;
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};
use sparflow_compiler::error::{Error, ErrorKind, Result};
use url::Url;

use super::Permit;
use super::endpoint::{RESULTS, read_solutions};
use super::events::Events;
use super::http::{self, Request, Response, failure};
use crate::resources::Budget;

/// A server that is silent for this long counts as down. sparflow says something every 15 seconds.
const PATIENCE: Duration = Duration::from_secs(45);
/// After a failure, the pause before the next try doubles from the first of these to the second.
const PAUSES: [Duration; 2] = [Duration::from_millis(100), Duration::from_secs(5)];

pub(crate) struct Mirror {
    pub graph: NamedNode,
    url: Url,
    /// Whether the triples are in the source's default graph, and not in one of the same name.
    is_default_there: bool,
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
    /// Why the copy may be out of date, if it may.
    pub staleness: Option<String>,
    /// Whether the source sends its changes, and so need not be polled.
    pub is_followed: bool,
    /// When the copy was last known to be right.
    pub confirmed: Option<SystemTime>,
}

/// What the source has said.
pub(crate) enum MirrorUpdate {
    Whole(Vec<Triple>),
    Changes { deletions: Vec<Triple>, additions: Vec<Triple> },
}

impl Mirror {
    pub fn new(
        graph: NamedNode,
        url: Url,
        is_default_there: bool,
        mut settings: MirrorSettings,
    ) -> Self {
        let mut site = url.clone();
        site.set_path("/");
        settings.permits.push(Permit::Site(site));
        let staleness = Some("the source has not answered yet".to_owned());
        Self {
            graph,
            url,
            is_default_there,
            settings,
            status: Mutex::new(MirrorStatus { staleness, ..MirrorStatus::default() }),
        }
    }

    pub fn source(&self) -> String {
        http::shown(&self.url)
    }

    pub fn status(&self) -> MirrorStatus {
        self.status.lock().clone()
    }

    /// The triples as they are now.
    pub fn fetch(&self) -> Result<Vec<Triple>> {
        let triples = self
            .ask(RESULTS)
            .and_then(|response| self.triples(&response.media_type, response.body));
        let triples =
            triples.map_err(|error| failure(self.about(&format!("cannot be read: {error}"))))?;
        self.confirm(false, |_| {});
        Ok(triples)
    }

    /// Keeps the copy up to date for as long as the process lives. `tell` hears when it goes stale,
    /// and when it recovers.
    pub fn start(
        mirror: &Arc<Self>,
        apply: impl FnMut(MirrorUpdate) -> Result<()> + Send + 'static,
        tell: fn(&str),
    ) -> Result<()> {
        let mirror = Arc::clone(mirror);
        std::thread::Builder::new()
            .name("mirror".to_owned())
            .spawn(move || mirror.follow(apply, tell))?;
        Ok(())
    }

    fn follow(&self, mut apply: impl FnMut(MirrorUpdate) -> Result<()>, tell: fn(&str)) {
        let (mut pause, mut told) = (PAUSES[0], None);
        loop {
            let outcome = self.listen(&mut apply, tell);
            if self.status().staleness.is_none() {
                (pause, told) = (PAUSES[0], None);
            }
            let Err(error) = outcome else {
                std::thread::sleep(self.settings.interval);
                continue;
            };
            let cause = Some(error.to_string());
            self.status.lock().staleness.clone_from(&cause);
            if std::mem::replace(&mut told, cause.clone()) != cause {
                tell(&self.about(&format!("is stale, and keeps its last state: {error}")));
            }
            std::thread::sleep(pause);
            pause = (2 * pause).min(PAUSES[1]);
        }
    }

    /// Takes in one answer, or all the changes that a stream brings.
    fn listen(
        &self,
        apply: &mut impl FnMut(MirrorUpdate) -> Result<()>,
        tell: fn(&str),
    ) -> Result<()> {
        let response = self.ask(&format!("text/event-stream, {RESULTS}"))?;
        if response.media_type != "text/event-stream" {
            apply(MirrorUpdate::Whole(self.triples(&response.media_type, response.body)?))?;
            self.confirm(false, tell);
            return Ok(());
        }
        let mut events = Events::new(response.body, self.settings.budget);
        loop {
            let (name, data) = events.next()?;
            match name.as_str() {
                "initial" => {
                    apply(MirrorUpdate::Whole(self.triples("application/json", &data[..])?))?
                }
                "update" => apply(self.changes(&data)?)?,
                "error" => {
                    return Err(failure(format!(
                        "the source says {}",
                        String::from_utf8_lossy(&data).trim()
                    )));
                }
                _ => continue,
            }
            self.confirm(true, tell);
        }
    }

    fn ask(&self, accept: &str) -> Result<Response> {
        let pattern = if self.is_default_there {
            "?s ?p ?o".to_owned()
        } else {
            format!("GRAPH {} {{ ?s ?p ?o }}", self.graph)
        };
        let query = format!("SELECT ?s ?p ?o WHERE {{ {pattern} }}");
        let form = Some(&[("query", query.as_str()), ("infer", "false")][..]);
        let request = Request {
            url: &self.url,
            accept,
            form,
            permits: &self.settings.permits,
            timeout: None,
            patience: Some(PATIENCE),
        };
        http::send(&request).map_err(|error| match error.kind() {
            ErrorKind::Denied => Error::new(
                ErrorKind::Denied,
                format!("it redirects to <{error}>, which --allow-service does not name"),
            ),
            _ => error,
        })
    }

    fn changes(&self, data: &[u8]) -> Result<MirrorUpdate> {
        let lists: HashMap<String, &RawValue> = serde_json::from_slice(data).map_err(failure)?;
        let [deletions, additions] = ["deletions", "additions"].map(|name| {
            let bindings = lists.get(name).map_or("[]", |list| list.get());
            let results = format!(
                r#"{{"head":{{"vars":["s","p","o"]}},"results":{{"bindings":{bindings}}}}}"#
            );
            self.triples("application/json", results.as_bytes())
        });
        Ok(MirrorUpdate::Changes { deletions: deletions?, additions: additions? })
    }

    fn triples(&self, media_type: &str, body: impl Read) -> Result<Vec<Triple>> {
        // The graphs of one source can share blank nodes.
        let digest = Sha256::digest(self.source());
        let scope =
            digest[..8].iter().fold("r".to_owned(), |scope, byte| format!("{scope}{byte:02x}"));
        let triple = |row: Vec<Option<Term>>| {
            let [subject, predicate, object] = row.try_into().ok()?;
            Triple::from_terms(subject?, predicate?, object?).ok()
        };
        let rows =
            read_solutions(media_type, body, &["s", "p", "o"], &scope, self.settings.budget)?;
        rows.into_iter()
            .map(|row| triple(row).ok_or_else(|| failure("a solution is no triple")))
            .collect()
    }

    fn confirm(&self, is_followed: bool, tell: fn(&str)) {
        let status =
            MirrorStatus { staleness: None, is_followed, confirmed: Some(SystemTime::now()) };
        if std::mem::replace(&mut *self.status.lock(), status).staleness.is_some() {
            tell(&self.about("is up to date"));
        }
    }

    fn about(&self, news: &str) -> String {
        format!("the graph {} of {} {news}", self.graph, self.source())
    }
}
