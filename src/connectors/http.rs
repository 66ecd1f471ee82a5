//! One HTTP request, and its redirects.

use std::fmt::Display;
use std::io::Read;
use std::time::Duration;

use sparflow_compiler::error::{Error, ErrorKind, Result};
use url::Url;

use super::Permit;

const MOST_REDIRECTS: usize = 5;

pub(super) struct Request<'a> {
    pub url: &'a Url,
    pub accept: &'a str,
    /// With a form, it is a `POST`.
    pub form: Option<&'a [(&'a str, &'a str)]>,
    pub permits: &'a [Permit],
    /// For all of it, the body included.
    pub timeout: Option<Duration>,
    /// For each wait.
    pub patience: Option<Duration>,
}

pub(super) struct Response {
    /// Where the redirects led.
    pub url: Url,
    /// In lower case, and without parameters.
    pub media_type: String,
    pub body: Box<dyn Read + Send>,
}

/// A URL without what may be a secret, fit for a log.
pub(super) fn shown(url: &Url) -> String {
    format!("{}{}", url.origin().ascii_serialization(), url.path())
}

pub(super) fn failure(cause: impl Display) -> Error {
    Error::new(ErrorKind::Io, cause)
}

/// An error of the kind [`ErrorKind::Denied`] has only the URL that no permit covers as its message.
#[cfg(feature = "http-client")]
pub(super) fn send(request: &Request<'_>) -> Result<Response> {
    // Redirects are followed here, so that each step is checked.
    let settings =
        ureq::Agent::config_builder().max_redirects(0).proxy(None).http_status_as_error(false);
    let settings = settings.timeout_global(request.timeout).timeout_connect(request.patience);
    let agent = ureq::Agent::new_with_config(settings.timeout_per_read(request.patience).build());
    // sparflow takes a token from the URL only in a `GET`.
    let token = request.url.query_pairs().find(|pair| pair.0 == "access_token").map(|pair| pair.1);
    let mut url = request.url.clone();
    for _ in 0..=MOST_REDIRECTS {
        if !request.permits.iter().any(|permit| permit.covers_url(&url)) {
            return Err(Error::new(ErrorKind::Denied, shown(&url)));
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
        let (head, body) = response.map_err(failure)?.into_parts();
        let header = |name: &str| head.headers.get(name).and_then(|value| value.to_str().ok());
        if head.status.is_redirection() {
            let next = header("location").and_then(|location| url.join(location).ok());
            url = next.ok_or_else(|| failure("a redirect leads nowhere"))?;
        } else if head.status.is_success() {
            let media_type =
                header("content-type").unwrap_or_default().split(';').next().unwrap_or_default();
            let media_type = media_type.trim().to_ascii_lowercase();
            return Ok(Response { url, media_type, body: Box::new(body.into_reader()) });
        } else {
            let mut start = Vec::new();
            body.into_reader().take(200).read_to_end(&mut start).ok();
            let start = String::from_utf8_lossy(&start);
            return Err(failure(format!(
                "{} {}",
                head.status,
                start.lines().next().unwrap_or_default()
            )));
        }
    }
    Err(failure("there are too many redirects"))
}

#[cfg(not(feature = "http-client"))]
pub(super) fn send(_: &Request<'_>) -> Result<Response> {
    Err(Error::unsupported("sparflow was built without its `http-client` feature"))
}
