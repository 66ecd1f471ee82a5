//! Posting to one URL again and again, over a connection that is kept.

use sparflow_compiler::error::Result;
use url::Url;

#[cfg(feature = "http-client")]
pub(super) struct Webhook {
    agent: ureq::Agent,
    url: Url,
    authorization: Option<String>,
}

#[cfg(feature = "http-client")]
impl Webhook {
    /// The limit on connecting, and on the wait for each part of the reply.
    const PATIENCE: std::time::Duration = std::time::Duration::from_secs(30);

    pub fn new(url: &Url) -> Result<Self> {
        let request = super::http::HttpRequest {
            url,
            accept: "*/*",
            form: None,
            permits: &[],
            // A receiver that stops reading must not hold its sink for ever.
            timeout: Some(10 * Self::PATIENCE),
            idle_timeout: Some(Self::PATIENCE),
        };
        Ok(Self {
            agent: super::transport::agent(&request)?,
            url: super::http::without_credentials(url.clone()),
            authorization: super::http::authorization(&request, url, true),
        })
    }

    /// Fails unless the status is 2xx. A redirect is not followed.
    pub fn post(
        &self,
        headers: impl Iterator<Item = (&'static str, String)>,
        body: &[u8],
    ) -> Result<()> {
        use std::io::Read;

        use super::http::io_error;

        let headers =
            headers.chain(self.authorization.clone().map(|value| ("Authorization", value)));
        let request = headers.fold(self.agent.post(self.url.as_str()), |request, (name, value)| {
            request.header(name, value)
        });
        let (head, reply) = request.send(body).map_err(io_error)?.into_parts();
        // A connection can be used again only once its reply has been read.
        let mut text = Vec::new();
        reply.into_reader().take(64 << 10).read_to_end(&mut text).ok();
        if head.status.is_success() {
            return Ok(());
        }
        let start = String::from_utf8_lossy(&text[..text.len().min(200)]);
        Err(io_error(format!("{} {}", head.status, start.lines().next().unwrap_or_default())))
    }
}

#[cfg(not(feature = "http-client"))]
pub(super) enum Webhook {}

#[cfg(not(feature = "http-client"))]
impl Webhook {
    pub fn new(_: &Url) -> Result<Self> {
        Err(super::http::no_client())
    }

    pub fn post(&self, _: impl Iterator<Item = (&'static str, String)>, _: &[u8]) -> Result<()> {
        match *self {}
    }
}
