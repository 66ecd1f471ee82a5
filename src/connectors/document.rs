//! Reading what `LOAD` names.

use std::path::PathBuf;
use std::time::Duration;

use oxrdf::NamedNode;
use sparflow_compiler::error::{Error, ErrorKind, Result};
use url::Url;

use super::Permit;
use super::http::{self, Request};
use crate::formats::input::{Source, format_named};

const ACCEPTED: &str = "application/n-triples, text/turtle, application/n-quads, application/trig, application/rdf+xml;q=0.8, application/ld+json;q=0.5";

pub(crate) fn fetch(
    iri: &NamedNode,
    permits: &[Permit],
    timeout: Option<Duration>,
) -> Result<Source> {
    let denied = |place: &dyn std::fmt::Display| {
        let message = format!(
            "LOAD cannot read <{place}>: it is missing, or not under a place that --allow-load names"
        );
        Error::new(ErrorKind::Denied, message)
    };
    let url = Url::parse(iri.as_str()).map_err(|_| denied(&iri.as_str()))?;
    if url.scheme() == "file" {
        // Links and `..` are followed first, so that neither leads out of a folder.
        let is_allowed = |path: &PathBuf| {
            path.canonicalize()
                .is_ok_and(|real| permits.iter().any(|permit| permit.covers_file(&real)))
        };
        let path =
            url.to_file_path().ok().filter(is_allowed).ok_or_else(|| denied(&iri.as_str()))?;
        return Ok(Source::file(path).base(iri.clone()));
    }

    let request =
        Request { url: &url, accept: ACCEPTED, form: None, permits, timeout, patience: None };
    let response = http::send(&request).map_err(|error| match error.kind() {
        ErrorKind::Denied => denied(&error),
        _ => http::failure(format!("LOAD could not fetch {iri}: {error}")),
    })?;
    // Servers that know no better call everything `text/plain`.
    let declared =
        format_named(&response.media_type).filter(|_| response.media_type != "text/plain");
    let mut source = Source::stream(iri.as_str(), response.body);
    source.format = declared.or(Source::file(response.url.path()).format);
    Ok(source.base(NamedNode::new(response.url).unwrap_or_else(|_| iri.clone())))
}
