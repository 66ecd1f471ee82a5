//! One HTTP exchange, through the proxy and with the trusted roots that the environment names.

use std::sync::LazyLock;

use rustls_pki_types::CertificateDer;
use sparflow_compiler::error::Result;
use ureq::http::StatusCode;
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::{Agent, Proxy};
use url::{Host, Url};

use super::http::{HttpRequest, HttpResponse, io_error};
use crate::formats::input::decode_content;

static TRUSTED_ROOTS: LazyLock<RootCerts> = LazyLock::new(|| {
    RootCerts::new_with_certs(&Vec::from_iter(
        root_certificates().map(|root| Certificate::from_der(&root).to_owned()),
    ))
});

/// The platform's roots, or those of `SSL_CERT_FILE` and `SSL_CERT_DIR`. Mozilla's are added, since
/// a small container may have none.
pub(super) fn root_certificates() -> impl Iterator<Item = CertificateDer<'static>> {
    let platform = rustls_native_certs::load_native_certs().certs;
    platform.into_iter().chain(webpki_root_certs::TLS_SERVER_ROOT_CERTS.iter().cloned())
}

/// A client with the proxy and the limits of a request. It follows no redirect.
pub(super) fn agent(request: &HttpRequest<'_>) -> Result<Agent> {
    let proxy =
        proxy_for(request.url, |name| std::env::var(name).ok()).map(|proxy| Proxy::new(&proxy));
    // The cause is left out, since it would show the proxy's password.
    let proxy = proxy
        .transpose()
        .map_err(|_| io_error("the proxy that the environment names is not a valid URL"))?;
    let mut settings = Agent::config_builder()
        .max_redirects(0)
        .http_status_as_error(false)
        .user_agent(concat!("sparflow/", env!("CARGO_PKG_VERSION")))
        .timeout_global(request.timeout)
        .timeout_connect(request.idle_timeout)
        .timeout_per_read(request.idle_timeout);
    if request.url.scheme() == "https" || proxy.is_some() {
        settings =
            settings.tls_config(TlsConfig::builder().root_certs(TRUSTED_ROOTS.clone()).build());
    }
    Ok(Agent::new_with_config(settings.proxy(proxy).build()))
}

/// Sends a request, and follows no redirect.
pub(super) fn exchange(
    request: &HttpRequest<'_>,
    authorization: Option<&str>,
) -> Result<(StatusCode, HttpResponse)> {
    let agent = agent(request)?;
    let headers = [("accept", request.accept)]
        .into_iter()
        .chain(authorization.map(|value| ("authorization", value)));
    let url = request.url.as_str();
    let response = match request.form {
        None => headers.fold(agent.get(url), |get, (name, value)| get.header(name, value)).call(),
        Some(form) => headers
            .fold(agent.post(url), |post, (name, value)| post.header(name, value))
            .send_form(form.iter().copied()),
    };
    let (head, body) = response.map_err(io_error)?.into_parts();
    let headers = head.headers.iter().map(|(name, value)| {
        (name.as_str().to_owned(), String::from_utf8_lossy(value.as_bytes()).into_owned())
    });
    let mut response = HttpResponse {
        url: request.url.clone(),
        headers: headers.collect(),
        body: Box::new(body.into_reader()),
    };
    if let Some(codings) =
        response.header("content-encoding").filter(|_| head.status.is_success()).map(str::to_owned)
    {
        response.body = decode_content(&codings, response.body)?;
    }
    Ok((head.status, response))
}

/// The proxy for a URL, by the variables that curl reads. The loopback address never has one.
fn proxy_for(url: &Url, variable: impl Fn(&str) -> Option<String>) -> Option<String> {
    let setting = |name: &str| {
        [name.to_owned(), name.to_ascii_uppercase()]
            .iter()
            .find_map(|name| variable(name).filter(|value| !value.is_empty()))
    };
    let is_loopback = match url.host()? {
        Host::Domain(name) => name == "localhost",
        Host::Ipv4(address) => address.is_loopback(),
        Host::Ipv6(address) => address.is_loopback(),
    };
    let is_exempt = setting("no_proxy")
        .is_some_and(|list| list.split(',').any(|entry| exempts(entry.trim(), url)));
    let proxy = setting(&format!("{}_proxy", url.scheme())).or_else(|| setting("all_proxy"));
    proxy.filter(|_| !is_loopback && !is_exempt)
}

/// Whether an entry of `no_proxy` covers a URL. It is `*`, a network such as `10.0.0.0/8`, or a host
/// with its subdomains and perhaps a port.
fn exempts(entry: &str, url: &Url) -> bool {
    if let (Some(Host::Ipv4(address)), Some((network, bits))) = (url.host(), entry.split_once('/'))
        && let (Ok(network), Ok(bits)) =
            (network.parse::<std::net::Ipv4Addr>(), bits.parse::<u32>())
    {
        return (address.to_bits() ^ network.to_bits()).leading_zeros() >= bits;
    }
    let port = format!(":{}", url.port_or_known_default().unwrap_or_default());
    let name = entry
        .strip_suffix(&port)
        .unwrap_or(entry)
        .trim_matches(['*', '.', '[', ']'])
        .to_ascii_lowercase();
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    entry == "*"
        || !name.is_empty()
            && host.strip_suffix(&name).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_variables_choose_a_proxy_by_scheme_and_host() {
        let variable = |name: &str| match name {
            "http_proxy" => Some("plain".to_owned()),
            "HTTPS_PROXY" => Some("secure".to_owned()),
            "NO_PROXY" => Some("inner.example, .lab.example,db.example:81,10.0.0.0/8".to_owned()),
            _ => None,
        };
        let cases = [
            ("http://a.example/", Some("plain")),
            ("https://a.example/", Some("secure")),
            ("http://winner.example/", Some("plain")),
            ("http://db.example/", Some("plain")),
            ("http://11.0.0.1/", Some("plain")),
            ("http://x.inner.example/", None),
            ("https://lab.example/", None),
            ("http://db.example:81/", None),
            ("http://10.2.3.4/", None),
            ("http://127.0.0.1:7878/", None),
        ];
        for (url, proxy) in cases {
            assert_eq!(
                super::proxy_for(&url.parse().unwrap(), variable).as_deref(),
                proxy,
                "{url}"
            );
        }
    }
}
