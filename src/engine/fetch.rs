//! What `LOAD` may read, and reading it.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use oxrdf::NamedNode;
use ureq::Agent;
use url::Url;

use crate::error::{Error, ErrorKind, Result};
use crate::input::{Source, format_named};

const MOST_REDIRECTS: usize = 5;
const ACCEPTED: &str = "application/n-triples, text/turtle, application/n-quads, application/trig, application/rdf+xml;q=0.8, application/ld+json;q=0.5";

/// A place under which all may be read.
#[derive(Clone)]
pub(crate) enum Permit {
    Folder(PathBuf),
    Site(Url),
}

impl Permit {
    pub fn new(place: &OsStr) -> Self {
        match place.to_str().and_then(|text| Url::parse(text).ok()) {
            Some(url) if matches!(url.scheme(), "http" | "https") => Self::Site(url),
            url => Self::Folder(
                url.and_then(|url| url.to_file_path().ok()).unwrap_or_else(|| place.into()),
            ),
        }
    }

    fn covers_file(&self, real_path: &Path) -> bool {
        matches!(self, Self::Folder(folder) if folder.canonicalize().is_ok_and(|folder| real_path.starts_with(folder)))
    }

    fn covers_url(&self, url: &Url) -> bool {
        let Self::Site(site) = self else { return false };
        let rest = url.path().strip_prefix(site.path().trim_end_matches('/'));
        // Some servers decode these before they resolve `..`.
        let hides_a_slash = |rest: &str| {
            ["%2f", "%5c"].iter().any(|slash| rest.to_ascii_lowercase().contains(slash))
        };
        url.origin() == site.origin()
            && rest.is_some_and(|rest| {
                (rest.is_empty() || rest.starts_with('/'))
                    && (site.path() == "/" || !hides_a_slash(rest))
            })
    }
}

pub(super) fn fetch(
    iri: &NamedNode,
    permits: &[Permit],
    timeout: Option<Duration>,
) -> Result<Source> {
    let denied = |place: &str| {
        Error::new(
            ErrorKind::Denied,
            format!(
                "LOAD cannot read <{place}>: it is missing, or not under a place that --allow-load names"
            ),
        )
    };
    let mut url = Url::parse(iri.as_str()).map_err(|_| denied(iri.as_str()))?;
    if url.scheme() == "file" {
        // Links and `..` are followed first, so that neither leads out of a folder.
        let is_allowed = |path: &PathBuf| {
            path.canonicalize()
                .is_ok_and(|real| permits.iter().any(|permit| permit.covers_file(&real)))
        };
        return url
            .to_file_path()
            .ok()
            .filter(is_allowed)
            .map(|path| Source::file(path).base(iri.clone()))
            .ok_or_else(|| denied(iri.as_str()));
    }
    // Redirects are followed here, so that each step is checked.
    let agent = Agent::new_with_config(
        Agent::config_builder().max_redirects(0).proxy(None).timeout_global(timeout).build(),
    );
    let failed = |cause: &dyn std::fmt::Display| {
        Error::new(ErrorKind::Io, format!("LOAD could not fetch {iri}: {cause}"))
    };
    for _ in 0..=MOST_REDIRECTS {
        if !permits.iter().any(|permit| permit.covers_url(&url)) {
            return Err(denied(url.as_str()));
        }
        let response = agent
            .get(url.as_str())
            .header("accept", ACCEPTED)
            .call()
            .map_err(|cause| failed(&cause))?;
        let header =
            |name: &str| response.headers().get(name).and_then(|value| value.to_str().ok());
        if response.status().is_redirection() {
            url = header("location")
                .and_then(|location| url.join(location).ok())
                .ok_or_else(|| failed(&"a redirect leads nowhere"))?;
            continue;
        }
        // Servers that know no better call everything `text/plain`.
        let declared = header("content-type")
            .filter(|media_type| !media_type.starts_with("text/plain"))
            .and_then(format_named);
        let format = declared.or(Source::file(url.path()).format);
        let mut source = Source::stream(iri.as_str(), response.into_body().into_reader());
        source.format = format;
        return Ok(source.base(NamedNode::new(url).unwrap_or_else(|_| iri.clone())));
    }
    Err(failed(&"there are too many redirects"))
}
