//! Reading what a client sent.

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

use super::Server;
use super::access::{WriteBar, text};
use super::media::MediaType;
use super::problem::{Problem, Reply};

/// How long a client may pause in the middle of a body.
const BODY_PATIENCE: Duration = Duration::from_secs(30);

/// The pairs of a query string or a form.
#[derive(Clone, Default)]
pub(super) struct Parameters(Vec<(String, String)>);

impl Parameters {
    pub fn of(uri: &Uri) -> Reply<Self> {
        let mut parameters = Self::default();
        parameters.add(uri.query().unwrap_or_default().as_bytes())?;
        Ok(parameters)
    }

    /// Refuses what is not UTF-8, where the usual decoders would change it.
    pub fn add(&mut self, encoded: &[u8]) -> Reply<()> {
        let decode = |part: &[u8]| {
            let spaced: Vec<_> =
                part.iter().map(|&byte| if byte == b'+' { b' ' } else { byte }).collect();
            percent_decode(&spaced)
                .decode_utf8()
                .map(String::from)
                .map_err(|_| Problem::bad_request("a parameter is not valid UTF-8"))
        };
        for pair in encoded.split(|&byte| byte == b'&').filter(|pair| !pair.is_empty()) {
            let mut parts = pair.splitn(2, |&byte| byte == b'=').map(decode);
            let (name, value) = (
                parts.next().transpose()?.unwrap_or_default(),
                parts.next().transpose()?.unwrap_or_default(),
            );
            self.0.push((name, value));
        }
        Ok(())
    }

    pub fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        self.0.iter().filter(move |pair| pair.0 == name).map(|pair| pair.1.as_str())
    }

    /// Each `$NAME=TERM`, without the `$`.
    pub fn bindings(&self) -> Vec<(&str, &str)> {
        self.0
            .iter()
            .filter_map(|(name, term)| Some((name.strip_prefix('$')?, term.as_str())))
            .collect()
    }

    pub fn at_most_one(&self, name: &str) -> Reply<Option<&str>> {
        match self.all(name).collect::<Vec<_>>()[..] {
            [_, _, ..] => Err(Problem::bad_request(format!("`{name}` is given more than once"))),
            ref few => Ok(few.first().copied()),
        }
    }

    pub fn iris(&self, name: &str) -> Reply<Vec<NamedNode>> {
        let iri = |value| {
            NamedNode::new(value).map_err(|cause| {
                Problem::bad_request(format!("`{name}` is not an absolute IRI: {cause}"))
            })
        };
        self.all(name).map(iri).collect()
    }
}

/// A request whose body has not been read yet, so that one which is refused costs nothing.
pub(super) struct Incoming {
    pub server: Arc<Server>,
    pub head: Parts,
    pub parameters: Parameters,
    /// Only ever taken. The lock lets a handler hold the request across an `await`.
    body: parking_lot::Mutex<Body>,
}

impl FromRequest<Arc<Server>> for Incoming {
    type Rejection = Problem;

    async fn from_request(request: Request, server: &Arc<Server>) -> Reply<Self> {
        let (head, body) = request.into_parts();
        Ok(Self {
            server: Arc::clone(server),
            parameters: Parameters::of(&head.uri)?,
            head,
            body: body.into(),
        })
    }
}

impl Incoming {
    pub fn header(&self, name: header::HeaderName) -> Option<&str> {
        text(&self.head.headers, name)
    }

    pub fn content_type(&self) -> Option<MediaType> {
        self.header(header::CONTENT_TYPE).map(MediaType::parse)
    }

    pub fn check_may_write(&self) -> Reply<()> {
        let unguarded = || {
            Problem::new(
                StatusCode::INTERNAL_SERVER_ERROR,
                "the request was not checked for access",
            )
        };
        self.head.extensions.get::<WriteBar>().ok_or_else(unguarded)?.check()
    }

    /// The request's URL without its query string. It is the base of what the request holds.
    pub fn url(&self) -> Reply<NamedNode> {
        let host = self.header(header::HOST).and_then(|host| host.parse::<Authority>().ok());
        let url = format!(
            "http://{}{}",
            host.as_ref().map_or("localhost", Authority::as_str),
            self.head.uri.path()
        );
        NamedNode::new(url).map_err(|cause| {
            Problem::bad_request(format!("the request's URL is not a valid IRI: {cause}"))
        })
    }

    pub async fn bytes(&self) -> Reply<Bytes> {
        let limit = self.server.settings.body_bytes;
        let too_large = || {
            Problem::new(
                StatusCode::PAYLOAD_TOO_LARGE,
                format!("the body is over the limit of {}; --max-body sets it", ByteSize(limit)),
            )
        };
        if self
            .header(header::CONTENT_LENGTH)
            .and_then(|length| length.parse::<u64>().ok())
            .is_some_and(|length| length > limit)
        {
            return Err(too_large());
        }
        let (mut body, mut bytes) = (std::mem::take(&mut *self.body.lock()), Vec::new());
        let stalled =
            |_| Problem::new(StatusCode::REQUEST_TIMEOUT, "the rest of the body did not come");
        while let Some(frame) =
            tokio::time::timeout(BODY_PATIENCE, body.frame()).await.map_err(stalled)?
        {
            let frame = frame
                .map_err(|cause| Problem::bad_request(format!("the body is cut short: {cause}")))?;
            bytes.extend_from_slice(frame.data_ref().map_or(&[], Bytes::as_ref));
            if bytes.len() as u64 > limit {
                return Err(too_large());
            }
        }
        Ok(bytes.into())
    }

    /// The body of a query or an update.
    pub async fn text(&self) -> Reply<String> {
        if self
            .content_type()
            .and_then(|media| media.charset)
            .is_some_and(|charset| !matches!(&*charset, "utf-8" | "utf8" | "us-ascii"))
        {
            return Err(Problem::new(
                StatusCode::UNSUPPORTED_MEDIA_TYPE,
                "the body must be in UTF-8",
            ));
        }
        String::from_utf8(self.bytes().await?.into())
            .map_err(|_| Problem::bad_request("the body is not valid UTF-8"))
    }
}

/// `what` is the thing to be named, with its article.
pub(super) fn check_name(name: &str, what: &str) -> Reply<()> {
    const LONGEST: usize = 128;
    let is_plain = |character: char| character.is_ascii_alphanumeric() || "-_.".contains(character);
    if name.len() > LONGEST || name.starts_with('.') || !name.chars().all(is_plain) {
        return Err(Problem::bad_request(format!(
            "{what}'s name is up to {LONGEST} letters, digits, `-`, `_` and `.`, and starts with no `.`"
        )));
    }
    Ok(())
}
