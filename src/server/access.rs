//! Who may read and write: tokens, and the rules that keep other sites' pages out.

use std::net::IpAddr;

use axum::extract::Request;
use axum::http::header::{self, HeaderMap, HeaderName, HeaderValue};
use axum::http::uri::Authority;
use axum::http::{Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use sha2::{Digest, Sha256};

use super::State;
use super::problem::{Problem, Reply};
use super::request::Parameters;
use super::routes::console;

#[derive(Default)]
pub(crate) struct Access {
    pub read_token: Option<String>,
    pub write_token: Option<String>,
    /// Whether reading needs no token even though one is set.
    pub has_public_reads: bool,
    pub is_read_only: bool,
    /// The origins of the pages that may call the server, or `*`.
    pub origins: Vec<String>,
    /// The names by which the server may be reached, beside `localhost` and addresses.
    pub hosts: Vec<String>,
}

/// Why a request may not write, if it may not. A handler that writes must ask.
#[derive(Clone, Copy)]
pub(super) struct WriteBar(Option<(StatusCode, &'static str)>);

impl WriteBar {
    pub fn check(self) -> Reply<()> {
        self.0.map_or(Ok(()), |(status, message)| Err(Problem::new(status, message)))
    }
}

pub(super) async fn guard(server: State, mut request: Request, next: Next) -> Response {
    let access = &server.settings.access;
    let origin = match access.check_site(request.headers()) {
        Ok(origin) => origin,
        Err(problem) if request.uri().path() != "/health" => return problem.into_response(),
        Err(_) => None,
    };
    let mut response = if request.method() == Method::OPTIONS && origin.is_some() {
        let methods = (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, HEAD, POST, PUT, PATCH, DELETE");
        let headers = (
            header::ACCESS_CONTROL_ALLOW_HEADERS,
            "accept, authorization, cache-control, content-encoding, content-type, last-event-id",
        );
        (StatusCode::NO_CONTENT, [methods, headers, (header::ACCESS_CONTROL_MAX_AGE, "3600")])
            .into_response()
    } else {
        match access.check_token(&request) {
            Ok(bar) => {
                request.extensions_mut().insert(bar);
                next.run(request).await
            }
            Err(problem) => problem.into_response(),
        }
    };
    let headers = response.headers_mut();
    // Data must stay data, even if a browser is pointed straight at it.
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    let nothing_runs = HeaderValue::from_static("default-src 'none'; frame-ancestors 'none'");
    headers.entry(header::CONTENT_SECURITY_POLICY).or_insert(nothing_runs);
    headers.insert(header::VARY, HeaderValue::from_static("accept, origin"));
    if let Some(origin) = origin {
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
        headers.insert(
            header::ACCESS_CONTROL_EXPOSE_HEADERS,
            HeaderValue::from_static("sparflow-epoch, sparflow-stale, location"),
        );
    }
    response
}

pub(super) fn text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

impl Access {
    pub fn has_token(&self) -> bool {
        self.read_token.is_some() || self.write_token.is_some()
    }

    /// Gives the request's origin, if that is another site's and is allowed.
    fn check_site(&self, headers: &HeaderMap) -> Reply<Option<HeaderValue>> {
        let forbidden = |message: &str| Err(Problem::new(StatusCode::FORBIDDEN, message));
        let host = text(headers, header::HOST);
        // A page can point its own name at this address. That gains it nothing if all needs a token.
        if (self.has_public_reads || !self.has_token())
            && !host.is_none_or(|host| self.knows_host(host))
        {
            return forbidden("the server does not go by that Host; --allow-host adds a name");
        }
        let is_own = |origin: &str| {
            origin
                .split_once("://")
                .zip(host)
                .is_some_and(|((_, site), host)| site.eq_ignore_ascii_case(host))
        };
        let is_listed = |origin: &str| {
            self.origins.iter().any(|listed| {
                listed == "*" || listed.trim_end_matches('/').eq_ignore_ascii_case(origin)
            })
        };
        let fetch = |name: &'static str| text(headers, HeaderName::from_static(name));
        // An image or a script of another site is fetched without `Origin`.
        let is_embedded = matches!(fetch("sec-fetch-site"), Some("cross-site" | "same-site"))
            && fetch("sec-fetch-dest") != Some("document");
        match text(headers, header::ORIGIN) {
            Some(origin) if is_listed(origin) => Ok(headers.get(header::ORIGIN).cloned()),
            Some(origin) if is_own(origin) => Ok(None),
            None if !is_embedded => Ok(None),
            _ => forbidden("pages of another origin may not use this server; --cors allows one"),
        }
    }

    fn knows_host(&self, host: &str) -> bool {
        let Ok(authority) = host.parse::<Authority>() else { return false };
        let name = authority.host();
        let mut known = self.hosts.iter().map(String::as_str).chain(["localhost"]);
        name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || known.any(|known| known.eq_ignore_ascii_case(name))
    }

    fn check_token(&self, request: &Request) -> Reply<WriteBar> {
        let from_header =
            text(request.headers(), header::AUTHORIZATION).and_then(|value| value.split_once(' '));
        let from_header = from_header
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
            .map(|(_, token)| token.trim().to_owned());
        // A browser's `EventSource` cannot set a header.
        let from_url =
            || Parameters::of(request.uri()).ok()?.all("access_token").next().map(str::to_owned);
        let given = from_header
            .or_else(|| (request.method() == Method::GET && self.has_token()).then(from_url)?);
        // Digests are compared, so the time taken says nothing of the token.
        let is = |token: &Option<String>| {
            token
                .as_ref()
                .zip(given.as_ref())
                .is_some_and(|(token, given)| Sha256::digest(token) == Sha256::digest(given))
        };
        let may_write = !self.has_token() || is(&self.write_token);
        if !(may_write
            || is(&self.read_token)
            || self.has_public_reads
            || request.uri().path() == "/health"
            || console::is_built_in(request.uri().path()))
        {
            return Err(Problem::new(
                StatusCode::UNAUTHORIZED,
                "this needs a valid token, as `Authorization: Bearer TOKEN`",
            ));
        }
        Ok(WriteBar(match (self.is_read_only, may_write, is(&self.read_token)) {
            (true, ..) => Some((StatusCode::FORBIDDEN, "the server is read-only")),
            (_, true, _) => None,
            (_, _, true) => Some((StatusCode::FORBIDDEN, "this token can only read")),
            _ => Some((
                StatusCode::UNAUTHORIZED,
                "writing needs the write token, as `Authorization: Bearer TOKEN`",
            )),
        }))
    }
}
