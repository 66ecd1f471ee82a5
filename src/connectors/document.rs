//! Opening the file or the URL that a `LOAD` or an `@import` names.

use std::path::PathBuf;
use std::time::Duration;

use oxrdf::NamedNode;
use sparflow_compiler::error::{Error, ErrorKind, Result};
use url::Url;

use super::Permit;
use super::http::{self, HttpRequest};
use crate::formats::input::{Source, parse_format_name};

const ACCEPT_RDF: &str = "application/n-triples, text/turtle, application/n-quads, application/trig, application/rdf+xml;q=0.8, application/ld+json;q=0.5";

#[derive(Clone, Copy)]
pub(crate) enum DocumentReader {
    Load,
    Import,
}

/// Opens the document at `iri`, if a permit covers it. A file that is missing gets the same error
/// as one that is forbidden.
pub(crate) fn fetch(
    reader: DocumentReader,
    iri: &NamedNode,
    permits: &[Permit],
    timeout: Option<Duration>,
) -> Result<Source> {
    let (reader, accept) = match reader {
        DocumentReader::Load => ("LOAD", ACCEPT_RDF),
        DocumentReader::Import => ("@import", "*/*"),
    };
    let denied = |place: &dyn std::fmt::Display| {
        let message = format!(
            "{reader} cannot read <{place}>: it is missing, or not under a place that --allow-load names"
        );
        Error::new(ErrorKind::Denied, message)
    };
    let url = Url::parse(iri.as_str()).map_err(|_| denied(&iri.as_str()))?;
    if url.scheme() == "file" {
        // Symbolic links and `..` are resolved first, so that neither can lead out of a permitted
        // folder.
        let is_allowed = |path: &PathBuf| {
            path.canonicalize()
                .is_ok_and(|real| permits.iter().any(|permit| permit.covers_file(&real)))
        };
        let path =
            url.to_file_path().ok().filter(is_allowed).ok_or_else(|| denied(&iri.as_str()))?;
        return Ok(Source::file(path).base(iri.clone()));
    }

    let name = http::without_credentials(url.clone());
    let request =
        HttpRequest { url: &url, accept, form: None, permits, timeout, idle_timeout: None };
    let response = http::send(&request).map_err(|error| match error.kind() {
        ErrorKind::Denied => denied(&error),
        _ => http::io_error(format!("{reader} could not fetch <{name}>: {error}")),
    })?;
    // Many servers call any file `text/plain`, so in that case the extension decides the format.
    let media_type = response.media_type();
    let declared = parse_format_name(&media_type).filter(|_| media_type != "text/plain");
    let mut source = Source::stream(name.as_str(), response.body);
    source.format = declared.or(Source::file(response.url.path()).format);
    Ok(source.base(NamedNode::new(response.url).unwrap_or_else(|_| iri.clone())))
}
