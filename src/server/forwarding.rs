//! The address by which the client knows the server, where a reverse proxy stands between them.
//!
//! The proxy gives it in `Forwarded` (RFC 7239), or in the older `X-Forwarded-Proto`, `-Host` and
//! `-Prefix`. It is used only for links, so a client that makes these up misleads only itself.

use axum::http::HeaderMap;
use axum::http::uri::Authority;

/// What the proxy nearest to the client says of the parameter `proto`, `host` or `prefix`.
pub(super) fn forwarded<'h>(headers: &'h HeaderMap, parameter: &str) -> Option<&'h str> {
    let first = |name: &str| headers.get(name)?.to_str().ok()?.split(',').next();
    let pairs = first("forwarded").into_iter().flat_map(|element| element.split(';'));
    let standard = pairs
        .filter_map(|pair| pair.split_once('='))
        .find(|(name, _)| name.trim().eq_ignore_ascii_case(parameter));
    let value =
        standard.map(|(_, value)| value).or_else(|| first(&format!("x-forwarded-{parameter}")))?;
    Some(value.trim().trim_matches('"'))
}

/// The URL of the server's root as the client sees it, without a final slash.
pub(super) fn public_root(headers: &HeaderMap, own_host: &str) -> String {
    let is_secure =
        forwarded(headers, "proto").is_some_and(|scheme| scheme.eq_ignore_ascii_case("https"));
    let host = forwarded(headers, "host").filter(|host| host.parse::<Authority>().is_ok());
    let prefix = forwarded(headers, "prefix")
        .filter(|path| path.starts_with('/') && !path.contains(['?', '#']));
    format!(
        "{}://{}{}",
        if is_secure { "https" } else { "http" },
        host.unwrap_or(own_host),
        prefix.unwrap_or_default().trim_end_matches('/')
    )
}
