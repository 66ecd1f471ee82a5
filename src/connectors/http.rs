//! Sending one HTTP request and following its redirects, with each URL checked against the permits.

use std::fmt::Display;
use std::io::Read;
use std::time::Duration;

use sparflow_compiler::error::{Error, ErrorKind, Result};
use url::Url;

use super::Permit;

pub(super) struct HttpRequest<'a> {
    pub url: &'a Url,
    pub accept: &'a str,
    /// The fields to `POST` as a form. Without them the request is a `GET`.
    pub form: Option<&'a [(&'a str, &'a str)]>,
    pub permits: &'a [Permit],
    /// The limit on all of it: the redirects, and the reading of the body.
    pub timeout: Option<Duration>,
    /// The limit on connecting, and on each single read.
    pub idle_timeout: Option<Duration>,
}

pub(super) struct HttpResponse {
    /// The final URL, after any redirects.
    pub url: Url,
    /// Each name is in lower case.
    pub headers: Vec<(String, String)>,
    pub body: Box<dyn Read + Send>,
}

impl HttpResponse {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|header| header.0 == name).map(|header| header.1.trim())
    }

    /// In lower case, and without parameters.
    pub fn media_type(&self) -> String {
        let content_type = self.header("content-type").unwrap_or_default();
        content_type.split(';').next().unwrap_or_default().trim().to_ascii_lowercase()
    }

    /// Whether only the closing of the connection ends the body, so that a failure looks the same.
    pub fn ends_with_connection(&self) -> bool {
        self.header("content-length").or(self.header("transfer-encoding")).is_none()
    }

    /// Fails if a successful response says that it has only a part of the answer. Virtuoso says so
    /// with an SQL state, when a query runs out of time.
    #[cfg(feature = "http-client")]
    fn check_is_whole(&self, status: u16) -> Result<()> {
        let sign = match self.header("x-sql-state") {
            _ if status == 206 => "the status 206".to_owned(),
            Some(state) if state != "00000" => format!("X-SQL-State: {state}"),
            _ => return Ok(()),
        };
        Err(partial_reply(&sign))
    }
}

pub(super) fn partial_reply(sign: &str) -> Error {
    io_error(format!("the reply is only a part of the answer, as {sign} shows"))
}

/// The URL without its user, its password and its fragment, none of which go in a request's target.
pub(super) fn without_credentials(mut url: Url) -> Url {
    url.set_fragment(None);
    url.set_username("").and(url.set_password(None)).ok();
    url
}

/// Formats a URL for a log, without its credentials, query and fragment, which may hold secrets.
pub(super) fn redact(url: &Url) -> String {
    format!("{}{}", url.origin().ascii_serialization(), url.path())
}

pub(super) fn io_error(cause: impl Display) -> Error {
    Error::new(ErrorKind::Io, cause)
}

/// Sends a request, and returns the response if it is a whole and successful one. If no permit covers
/// a URL on the way, the error has the kind [`ErrorKind::Denied`], and its whole message is that
/// URL, for the caller to put in a sentence.
#[cfg(feature = "http-client")]
pub(super) fn send(request: &HttpRequest<'_>) -> Result<HttpResponse> {
    const MAX_REDIRECTS: usize = 5;
    let start = std::time::Instant::now();
    let (mut url, mut form) = (request.url.clone(), request.form);
    for _ in 0..=MAX_REDIRECTS {
        if !request.permits.iter().any(|permit| permit.covers_url(&url)) {
            return Err(Error::new(ErrorKind::Denied, redact(&url)));
        }
        let timeout = request.timeout.map(|timeout| timeout.saturating_sub(start.elapsed()));
        let authorization = authorization(request, &url, form.is_some());
        url = without_credentials(url);
        let step = HttpRequest { url: &url, form, timeout, ..*request };
        let (status, mut response) = super::transport::exchange(&step, authorization.as_deref())?;
        match status.as_u16() {
            code @ (301..=303 | 307 | 308) => {
                let next = response.header("location").and_then(|location| url.join(location).ok());
                url = next.ok_or_else(|| io_error("a redirect leads nowhere"))?;
                // 303 says where the answer can be fetched. The others move the endpoint itself, and
                // a query would be lost if they turned its `POST` into a `GET`.
                form = form.filter(|_| code != 303);
            }
            200..=299 => return response.check_is_whole(status.as_u16()).map(|()| response),
            _ => {
                let mut start = Vec::new();
                response.body.by_ref().take(200).read_to_end(&mut start).ok();
                let start = String::from_utf8_lossy(&start);
                return Err(io_error(format!(
                    "{status} {}",
                    start.lines().next().unwrap_or_default()
                )));
            }
        }
    }
    Err(io_error("there are too many redirects"))
}

/// The `Authorization` for one step of a request. It comes from the request's own URL, or else from
/// the permit that covers the step, and never goes to another origin.
#[cfg(feature = "http-client")]
pub(super) fn authorization(request: &HttpRequest<'_>, url: &Url, is_post: bool) -> Option<String> {
    use base64::Engine;

    let permits = request.permits.iter().filter(|permit| permit.covers_url(url));
    let sites = permits
        .filter_map(|permit| if let Permit::Site(site) = permit { Some(site) } else { None });
    let own = Some(request.url).filter(|own| own.origin() == url.origin());
    // A sparflow server accepts `access_token` in the URL only for a `GET`.
    let token = own
        .and_then(|own| own.query_pairs().find(|(key, _)| key == "access_token"))
        .filter(|_| is_post);
    token.map(|(_, token)| format!("Bearer {token}")).or_else(|| {
        let site = own
            .into_iter()
            .chain(sites)
            .find(|site| !site.username().is_empty() || site.password().is_some())?;
        let encoded = format!("{}:{}", site.username(), site.password().unwrap_or_default());
        let credentials = Vec::from_iter(percent_encoding::percent_decode_str(&encoded));
        Some(format!("Basic {}", base64::engine::general_purpose::STANDARD.encode(credentials)))
    })
}

#[cfg(not(feature = "http-client"))]
pub(super) fn send(_: &HttpRequest<'_>) -> Result<HttpResponse> {
    Err(no_client())
}

#[cfg(not(feature = "http-client"))]
pub(super) fn no_client() -> Error {
    Error::unsupported("sparflow was built without its `http-client` feature")
}
