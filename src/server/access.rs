//! Access control: bearer tokens, CORS, and the checks that keep other sites' pages out.
//!
//! [`check_access`] runs before every handler, and refuses a request that may not read. Only the
//! handler knows whether a request writes (a POST to `/sparql` may or may not), so the middleware
//! attaches a [`WritePermission`] for the handler to check.

use std::net::IpAddr;

use axum::extract::Request;
use axum::http::header::{self, HeaderMap, HeaderName, HeaderValue};
use axum::http::uri::Authority;
use axum::http::{Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use sha2::{Digest, Sha256};

use super::ServerState;
use super::error::{HttpError, HttpResult};
use super::forwarding::forwarded;
use super::request::RequestParameters;
use super::routes::console;

/// Who may use the server, as the command line has configured it.
#[derive(Default)]
pub(crate) struct AccessPolicy {
    pub read_token: Option<String>,
    pub write_token: Option<String>,
    /// Whether reading needs no token even though one is set.
    pub has_public_reads: bool,
    pub is_read_only: bool,
    /// The origins of the pages that may call the server, or `*`.
    pub allowed_origins: Vec<String>,
    /// The names by which the server may be reached, beside `localhost` and addresses.
    pub allowed_hosts: Vec<String>,
}

/// Whether a request may write. Every handler that writes must check this first.
#[derive(Clone, Copy)]
pub(super) enum WritePermission {
    Granted,
    Denied(StatusCode, &'static str),
}

impl WritePermission {
    pub fn check(self) -> HttpResult<()> {
        match self {
            Self::Granted => Ok(()),
            Self::Denied(status, message) => Err(HttpError::new(status, message)),
        }
    }
}

/// The middleware that authorises a request, answers CORS preflights, and adds the security and
/// CORS headers to the response.
pub(super) async fn check_access(
    server: ServerState,
    mut request: Request,
    next: Next,
) -> Response {
    let access = &server.settings.access;
    let origin = match access.check_host_and_origin(request.headers()) {
        Ok(origin) => origin,
        Err(error) if request.uri().path() != "/health" => return error.into_response(),
        Err(_) => None,
    };
    let mut response = if request.method() == Method::OPTIONS && origin.is_some() {
        let methods = (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, HEAD, POST, PUT, PATCH, DELETE");
        let headers = (
            header::ACCESS_CONTROL_ALLOW_HEADERS,
            "accept, authorization, cache-control, content-encoding, content-type, if-match, if-none-match, last-event-id",
        );
        (StatusCode::NO_CONTENT, [methods, headers, (header::ACCESS_CONTROL_MAX_AGE, "3600")])
            .into_response()
    } else {
        match access.check_token(&request) {
            Ok(permission) => {
                request.extensions_mut().insert(permission);
                next.run(request).await
            }
            Err(error) => error.into_response(),
        }
    };
    let headers = response.headers_mut();
    // Data must stay data, even if a browser is pointed straight at it.
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    let no_content_runs = HeaderValue::from_static("default-src 'none'; frame-ancestors 'none'");
    headers.entry(header::CONTENT_SECURITY_POLICY).or_insert(no_content_runs);
    headers.insert(header::VARY, HeaderValue::from_static("accept, origin"));
    if let Some(origin) = origin {
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
        headers.insert(
            header::ACCESS_CONTROL_EXPOSE_HEADERS,
            HeaderValue::from_static("sparflow-epoch, sparflow-stale, location, etag"),
        );
    }
    response
}

/// A header's value. A value that is not visible ASCII reads as empty.
pub(super) fn header_text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

impl AccessPolicy {
    pub fn has_token(&self) -> bool {
        self.read_token.is_some() || self.write_token.is_some()
    }

    /// Refuses an unknown `Host`, and requests from pages of origins that are not allowed. Returns
    /// the value for `Access-Control-Allow-Origin`, if the request's origin is a listed one.
    fn check_host_and_origin(&self, headers: &HeaderMap) -> HttpResult<Option<HeaderValue>> {
        let forbidden = |message: &str| Err(HttpError::new(StatusCode::FORBIDDEN, message));
        let host = header_text(headers, header::HOST);
        // In DNS rebinding, a page points its own host name at this address, and so passes for the
        // same origin. That gains it nothing if every request needs a token.
        if (self.has_public_reads || !self.has_token())
            && !host.is_none_or(|host| self.is_allowed_host(host))
        {
            return forbidden("the server does not go by that Host; --allow-host adds a name");
        }
        let is_own = |origin: &str| {
            // A page of another origin cannot add a header without a preflight, which is refused.
            let mut hosts = host.into_iter().chain(forwarded(headers, "host"));
            origin
                .split_once("://")
                .is_some_and(|(_, site)| hosts.any(|host| site.eq_ignore_ascii_case(host)))
        };
        let is_listed = |origin: &str| {
            self.allowed_origins.iter().any(|listed| {
                listed == "*" || listed.trim_end_matches('/').eq_ignore_ascii_case(origin)
            })
        };
        let fetch = |name: &'static str| header_text(headers, HeaderName::from_static(name));
        // An image or a script of another site is fetched without `Origin`.
        let is_embedded = matches!(fetch("sec-fetch-site"), Some("cross-site" | "same-site"))
            && fetch("sec-fetch-dest") != Some("document");
        match header_text(headers, header::ORIGIN) {
            Some(origin) if is_listed(origin) => Ok(headers.get(header::ORIGIN).cloned()),
            Some(origin) if is_own(origin) => Ok(None),
            None if !is_embedded => Ok(None),
            _ => forbidden("pages of another origin may not use this server; --cors allows one"),
        }
    }

    fn is_allowed_host(&self, host: &str) -> bool {
        let Ok(authority) = host.parse::<Authority>() else { return false };
        let name = authority.host();
        let mut known = self.allowed_hosts.iter().map(String::as_str).chain(["localhost"]);
        name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || known.any(|known| known.eq_ignore_ascii_case(name))
    }

    /// Refuses a request that may not read. Otherwise returns whether it may also write.
    fn check_token(&self, request: &Request) -> HttpResult<WritePermission> {
        let given = self.presented_token(request);
        // Digests are compared, so the time taken says nothing of the token.
        let presents = |token: &Option<String>| match (token, &given) {
            (Some(token), Some(given)) => Sha256::digest(token) == Sha256::digest(given),
            _ => false,
        };
        let may_write = !self.has_token() || presents(&self.write_token);
        let path = request.uri().path();
        let may_read = may_write
            || presents(&self.read_token)
            || self.has_public_reads
            || path == "/health"
            || console::is_built_in(path);
        if !may_read {
            return Err(HttpError::new(
                StatusCode::UNAUTHORIZED,
                "this needs a valid token, as `Authorization: Bearer TOKEN`",
            ));
        }
        Ok(if self.is_read_only {
            WritePermission::Denied(StatusCode::FORBIDDEN, "the server is read-only")
        } else if may_write {
            WritePermission::Granted
        } else if presents(&self.read_token) {
            WritePermission::Denied(StatusCode::FORBIDDEN, "this token can only read")
        } else {
            WritePermission::Denied(
                StatusCode::UNAUTHORIZED,
                "writing needs the write token, as `Authorization: Bearer TOKEN`",
            )
        })
    }

    /// The request's bearer token. A GET may give it as the parameter `access_token`, because a
    /// browser's `EventSource` cannot set a header.
    fn presented_token(&self, request: &Request) -> Option<String> {
        if let Some(authorization) = header_text(request.headers(), header::AUTHORIZATION)
            && let Some((scheme, token)) = authorization.split_once(' ')
            && scheme.eq_ignore_ascii_case("bearer")
        {
            return Some(token.trim().to_owned());
        }
        if request.method() != Method::GET || !self.has_token() {
            return None;
        }
        RequestParameters::of(request.uri()).ok()?.all("access_token").next().map(str::to_owned)
    }
}
