//! Sending one HTTP request and following its redirects, with each URL checked against the permits.

use std::fmt::Display;
use std::io::Read;
use std::time::Duration;

use sparflow_compiler::error::{Error, ErrorKind, Result};
use url::Url;

use super::Permit;

const MAX_REDIRECTS: usize = 5;

pub(super) struct HttpRequest<'a> {
    pub url: &'a Url,
    pub accept: &'a str,
    /// The fields to `POST` as a form. Without them the request is a `GET`.
    pub form: Option<&'a [(&'a str, &'a str)]>,
    pub permits: &'a [Permit],
    /// The limit on a whole exchange, including the reading of the body.
    pub timeout: Option<Duration>,
    /// The limit on connecting, and on each single read.
    pub idle_timeout: Option<Duration>,
}

pub(super) struct HttpResponse {
    /// The final URL, after any redirects.
    pub url: Url,
    /// In lower case, and without parameters.
    pub media_type: String,
    pub body: Box<dyn Read + Send>,
}

/// Formats a URL for a log, without its credentials, query and fragment, which may hold secrets.
pub(super) fn redact(url: &Url) -> String {
    format!("{}{}", url.origin().ascii_serialization(), url.path())
}

pub(super) fn io_error(cause: impl Display) -> Error {
    Error::new(ErrorKind::Io, cause)
}

/// Sends a request, and returns the response if its status is a success. If no permit covers a URL
/// on the way, the error has the kind [`ErrorKind::Denied`], and its whole message is that URL, for
/// the caller to put in a sentence.
#[cfg(feature = "http-client")]
pub(super) fn send(request: &HttpRequest<'_>) -> Result<HttpResponse> {
    // Redirects are followed here, so that each step is checked.
    let settings =
        ureq::Agent::config_builder().max_redirects(0).proxy(None).http_status_as_error(false);
    let settings = settings.timeout_global(request.timeout).timeout_connect(request.idle_timeout);
    let agent =
        ureq::Agent::new_with_config(settings.timeout_per_read(request.idle_timeout).build());
    // A sparflow server accepts `access_token` in the URL only for a `GET`. So a `POST` also sends
    // it as a bearer token, but never to another origin.
    let token =
        request.url.query_pairs().find(|(key, _)| key == "access_token").map(|(_, value)| value);
    let mut url = request.url.clone();
    for _ in 0..=MAX_REDIRECTS {
        if !request.permits.iter().any(|permit| permit.covers_url(&url)) {
            return Err(Error::new(ErrorKind::Denied, redact(&url)));
        }
        let response = match request.form {
            None => agent.get(url.as_str()).header("accept", request.accept).call(),
            Some(form) => {
                let mut post = agent.post(url.as_str()).header("accept", request.accept);
                if let Some(token) = token.as_ref().filter(|_| url.origin() == request.url.origin())
                {
                    post = post.header("authorization", format!("Bearer {token}"));
                }
                post.send_form(form.iter().copied())
            }
        };
        let (head, body) = response.map_err(io_error)?.into_parts();
        let header = |name: &str| head.headers.get(name).and_then(|value| value.to_str().ok());
        if head.status.is_redirection() {
            let next = header("location").and_then(|location| url.join(location).ok());
            url = next.ok_or_else(|| io_error("a redirect leads nowhere"))?;
        } else if head.status.is_success() {
            let media_type =
                header("content-type").unwrap_or_default().split(';').next().unwrap_or_default();
            let media_type = media_type.trim().to_ascii_lowercase();
            return Ok(HttpResponse { url, media_type, body: Box::new(body.into_reader()) });
        } else {
            let mut start = Vec::new();
            body.into_reader().take(200).read_to_end(&mut start).ok();
            let start = String::from_utf8_lossy(&start);
            return Err(io_error(format!(
                "{} {}",
                head.status,
                start.lines().next().unwrap_or_default()
            )));
        }
    }
    Err(io_error("there are too many redirects"))
}

#[cfg(not(feature = "http-client"))]
pub(super) fn send(_: &HttpRequest<'_>) -> Result<HttpResponse> {
    Err(Error::unsupported("sparflow was built without its `http-client` feature"))
}
