//! Reading a request: its parameters, its headers and, within the size limit, its body.

use std::io::Read;
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::extract::{FromRequest, Request};
use axum::http::request::Parts;
use axum::http::uri::Authority;
use axum::http::{StatusCode, Uri, header};
use bytesize::ByteSize;
use http_body_util::BodyExt;
use oxrdf::NamedNode;
use percent_encoding::percent_decode;
use sparflow_compiler::error::{Error, ErrorKind};

use super::HttpServer;
use super::access::{WritePermission, header_text};
use super::error::{HttpError, HttpResult};
use super::forwarding::public_root;
use super::media::{Accept, MediaRange};
use super::response::run_blocking;
use crate::formats::input::decode_content;

/// How long a client may pause in the middle of a body.
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

/// The names and values of a query string or a form, in order. A name may occur several times.
#[derive(Clone, Default)]
pub(super) struct RequestParameters(Vec<(String, String)>);

impl RequestParameters {
    pub fn of(uri: &Uri) -> HttpResult<Self> {
        let mut parameters = Self::default();
        parameters.add(uri.query().unwrap_or_default().as_bytes())?;
        Ok(parameters)
    }

    /// Adds the pairs of URL-encoded text. Invalid UTF-8 is refused, where the usual decoders would
    /// silently put in replacement characters.
    pub fn add(&mut self, encoded: &[u8]) -> HttpResult<()> {
        let decode = |part: &[u8]| {
            let spaced: Vec<_> =
                part.iter().map(|&byte| if byte == b'+' { b' ' } else { byte }).collect();
            percent_decode(&spaced)
                .decode_utf8()
                .map(String::from)
                .map_err(|_| HttpError::bad_request("a parameter is not valid UTF-8"))
        };
        for pair in encoded.split(|&byte| byte == b'&').filter(|pair| !pair.is_empty()) {
            let mut parts = pair.splitn(2, |&byte| byte == b'=').map(decode);
            let name = parts.next().transpose()?.unwrap_or_default();
            let value = parts.next().transpose()?.unwrap_or_default();
            self.0.push((name, value));
        }
        Ok(())
    }

    pub fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        self.0.iter().filter(move |(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    /// The values given for a query's variables: each `$NAME=TERM`, without the `$`.
    pub fn bindings(&self) -> Vec<(&str, &str)> {
        self.0
            .iter()
            .filter_map(|(name, term)| Some((name.strip_prefix('$')?, term.as_str())))
            .collect()
    }

    pub fn at_most_one(&self, name: &str) -> HttpResult<Option<&str>> {
        match self.all(name).collect::<Vec<_>>()[..] {
            [_, _, ..] => Err(HttpError::bad_request(format!("`{name}` is given more than once"))),
            ref few => Ok(few.first().copied()),
        }
    }

    /// A parameter that is `true` or `false`.
    pub fn switch(&self, name: &str) -> HttpResult<Option<bool>> {
        let parsed = self.at_most_one(name)?.map(str::parse).transpose();
        parsed.map_err(|_| HttpError::bad_request(format!("`{name}` must be `true` or `false`")))
    }

    pub fn iris(&self, name: &str) -> HttpResult<Vec<NamedNode>> {
        self.all(name).map(|value| parse_iri(name, value)).collect()
    }

    /// The graphs of a dataset's parameter. A form with an empty field names none.
    pub fn dataset_graphs(&self, name: &str) -> HttpResult<Vec<NamedNode>> {
        self.all(name)
            .filter(|value| !value.is_empty())
            .map(|value| parse_iri(name, value))
            .collect()
    }
}

fn parse_iri(parameter: &str, value: &str) -> HttpResult<NamedNode> {
    NamedNode::new(value).map_err(|cause| {
        HttpError::bad_request(format!("`{parameter}` is not an absolute IRI: {cause}"))
    })
}

/// The extractor that most handlers take. The body is read only when the handler asks for it, so a
/// request that is refused first costs nothing.
pub(super) struct IncomingRequest {
    pub server: Arc<HttpServer>,
    pub head: Parts,
    pub parameters: RequestParameters,
    /// The body, until it is taken. The mutex makes the request `Sync`, so that a handler can
    /// borrow it across an `await`.
    body: parking_lot::Mutex<Body>,
}

impl FromRequest<Arc<HttpServer>> for IncomingRequest {
    type Rejection = HttpError;

    async fn from_request(request: Request, server: &Arc<HttpServer>) -> HttpResult<Self> {
        let (head, body) = request.into_parts();
        Ok(Self {
            server: Arc::clone(server),
            parameters: RequestParameters::of(&head.uri)?,
            head,
            body: body.into(),
        })
    }
}

impl IncomingRequest {
    pub fn header(&self, name: header::HeaderName) -> Option<&str> {
        header_text(&self.head.headers, name)
    }

    /// The value of a header that is a list, whose items may be on several lines.
    pub fn header_list(&self, name: header::HeaderName) -> Option<String> {
        let lines = self
            .head
            .headers
            .get_all(name)
            .iter()
            .map(|line| String::from_utf8_lossy(line.as_bytes()));
        Some(Vec::from_iter(lines)).filter(|lines| !lines.is_empty()).map(|lines| lines.join(","))
    }

    pub fn accept(&self) -> Accept {
        Accept::parse(&self.header_list(header::ACCEPT).unwrap_or_default())
    }

    pub fn content_type(&self) -> Option<MediaRange> {
        self.header(header::CONTENT_TYPE).map(MediaRange::parse)
    }

    /// How long the insertions of a write are to last, if it has `expires-in`.
    pub fn lifetime(&self) -> HttpResult<Option<std::time::Duration>> {
        let Some(text) = self.parameters.at_most_one("expires-in")? else { return Ok(None) };
        if self.server.database.engine.clock().is_none() {
            return Err(HttpError::bad_request(
                "expires-in needs a server that was started with --clock",
            ));
        }
        let invalid = |cause| {
            HttpError::bad_request(format!(
                "expires-in takes a time such as 90s, 5m or PT1H: {cause}"
            ))
        };
        crate::formats::parse_duration(text).map(Some).map_err(invalid)
    }

    pub fn check_may_write(&self) -> HttpResult<()> {
        let unguarded = || {
            HttpError::new(
                StatusCode::INTERNAL_SERVER_ERROR,
                "the request was not checked for access",
            )
        };
        self.head.extensions.get::<WritePermission>().ok_or_else(unguarded)?.check()
    }

    /// The request's URL without its query string. This is the base IRI of the query or document in
    /// the request.
    pub fn url(&self) -> HttpResult<NamedNode> {
        self.url_under(&format!("http://{}", self.host()))
    }

    /// As [`Self::url`], but as a client behind a proxy knows it. This is the one for links.
    pub fn public_url(&self) -> HttpResult<NamedNode> {
        self.url_under(&public_root(&self.head.headers, self.host()))
    }

    fn host(&self) -> &str {
        self.header(header::HOST)
            .filter(|host| host.parse::<Authority>().is_ok())
            .unwrap_or("localhost")
    }

    fn url_under(&self, root: &str) -> HttpResult<NamedNode> {
        NamedNode::new([root, self.head.uri.path()].concat()).map_err(|cause| {
            HttpError::bad_request(format!("the request's URL is not a valid IRI: {cause}"))
        })
    }

    /// Reads the whole body and undoes its `Content-Encoding`. This can be done only once.
    pub async fn bytes(&self) -> HttpResult<Bytes> {
        if self.header(header::CONTENT_RANGE).is_some() {
            return Err(HttpError::bad_request(
                "a part of a body, with Content-Range, is not accepted",
            ));
        }
        let (encoded, limit) = (self.encoded_bytes().await?, self.server.settings.max_body_bytes);
        let Some(codings) = self.header_list(header::CONTENT_ENCODING) else { return Ok(encoded) };
        run_blocking(move || {
            let decoder = decode_content(&codings, Box::new(&encoded[..]));
            let decoder = decoder.map_err(|error| match error.kind() {
                ErrorKind::Unsupported => HttpError::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, error),
                _ => error.into(),
            })?;
            let mut decoded = Vec::new();
            decoder
                .take(limit.saturating_add(1))
                .read_to_end(&mut decoded)
                .map_err(|cause| Error::from(cause).in_file("body"))?;
            if decoded.len() as u64 > limit { Err(too_large(limit)) } else { Ok(decoded.into()) }
        })
        .await
    }

    async fn encoded_bytes(&self) -> HttpResult<Bytes> {
        let limit = self.server.settings.max_body_bytes;
        if self
            .header(header::CONTENT_LENGTH)
            .and_then(|length| length.parse::<u64>().ok())
            .is_some_and(|length| length > limit)
        {
            return Err(too_large(limit));
        }
        let mut body = std::mem::take(&mut *self.body.lock());
        let mut bytes = Vec::new();
        let stalled =
            |_| HttpError::new(StatusCode::REQUEST_TIMEOUT, "the rest of the body did not come");
        while let Some(frame) =
            tokio::time::timeout(BODY_TIMEOUT, body.frame()).await.map_err(stalled)?
        {
            let frame = frame.map_err(|cause| {
                HttpError::bad_request(format!("the body is cut short: {cause}"))
            })?;
            bytes.extend_from_slice(frame.data_ref().map_or(&[], Bytes::as_ref));
            if bytes.len() as u64 > limit {
                return Err(too_large(limit));
            }
        }
        Ok(bytes.into())
    }

    /// Reads the body as UTF-8 text, and refuses any other charset.
    pub async fn text(&self) -> HttpResult<String> {
        if self
            .content_type()
            .and_then(|media| media.charset)
            .is_some_and(|charset| !matches!(&*charset, "utf-8" | "utf8" | "us-ascii"))
        {
            return Err(HttpError::new(
                StatusCode::UNSUPPORTED_MEDIA_TYPE,
                "the body must be in UTF-8",
            ));
        }
        String::from_utf8(self.bytes().await?.into())
            .map_err(|_| HttpError::bad_request("the body is not valid UTF-8"))
    }
}

fn too_large(limit: u64) -> HttpError {
    let message = format!("the body is over the limit of {}; --max-body sets it", ByteSize(limit));
    HttpError::new(StatusCode::PAYLOAD_TOO_LARGE, message)
}

/// Checks the name of a view, rule set or library. `what` says which for the message, as in "a
/// view".
pub(super) fn check_name(name: &str, what: &str) -> HttpResult<()> {
    const LONGEST: usize = 128;
    let is_plain = |character: char| character.is_ascii_alphanumeric() || "-_.".contains(character);
    if name.len() > LONGEST || name.starts_with('.') || !name.chars().all(is_plain) {
        return Err(HttpError::bad_request(format!(
            "{what}'s name is up to {LONGEST} letters, digits, `-`, `_` and `.`, and starts with no `.`"
        )));
    }
    Ok(())
}
