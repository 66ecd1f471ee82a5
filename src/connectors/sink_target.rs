//! Where a sink's messages go: a Kafka topic or a webhook.

use std::fmt;

use sparflow_compiler::error::Result;
use url::Url;

use super::KafkaAddress;
use super::http::redact;
use super::kafka::Producer;
use super::webhook::Webhook;

/// A broker takes batches of about a megabyte, unless it has been told otherwise.
const KAFKA_BATCH_BYTES: usize = 900_000;
/// An allowance for the key and the headers of a Kafka message.
const KAFKA_ENVELOPE_BYTES: usize = 400;

/// It prints without anything that may be a secret.
#[derive(Clone)]
pub(crate) enum SinkTarget {
    Kafka(KafkaAddress),
    Webhook(Url),
}

pub(crate) struct SinkMessage {
    pub epoch: u64,
    pub media_type: &'static str,
    pub body: Vec<u8>,
}

/// Sends the messages of one view to a target, over a connection that is kept for as long as it works.
pub(crate) struct SinkSender {
    view: String,
    target: SinkTarget,
    producer: Option<Producer>,
    webhook: Option<Webhook>,
}

impl SinkMessage {
    pub(super) fn headers(&self) -> [(&'static str, String); 2] {
        [("Content-Type", self.media_type.to_owned()), ("Sparflow-Epoch", self.epoch.to_string())]
    }
}

impl SinkTarget {
    pub fn parse(text: &str) -> Result<Self, String> {
        if text.starts_with("kafka:") {
            let address =
                Some(KafkaAddress::parse(text)?).filter(|address| !address.has_source_options());
            return address
                .map(Self::Kafka)
                .ok_or_else(|| "expires-in and skip-lost are options of a source".to_owned());
        }
        let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        url.map(Self::Webhook).ok_or_else(|| "it is not a kafka:, http: or https: URL".to_owned())
    }

    /// The size beyond which a change must be split among several messages.
    pub fn most_message_bytes(&self) -> usize {
        if let Self::Kafka(_) = self { KAFKA_BATCH_BYTES } else { usize::MAX }
    }

    /// Names the receiver, in a way that stays the same when its secrets are replaced or its brokers move.
    pub fn identity(&self) -> String {
        match self {
            Self::Kafka(address) => format!("kafka:{}", address.topic),
            Self::Webhook(url) => {
                let graph = url.query_pairs().find(|(name, _)| name == "graph");
                format!("{self} {}", graph.unwrap_or_default().1)
            }
        }
    }
}

impl fmt::Display for SinkTarget {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Kafka(address) => address.fmt(out),
            Self::Webhook(url) => out.write_str(&redact(url)),
        }
    }
}

impl SinkSender {
    pub fn new(view: String, target: SinkTarget) -> Self {
        Self { view, target, producer: None, webhook: None }
    }

    /// Sends the first of some messages, and as many more as can go with it. Returns how many have arrived.
    pub fn send_some(&mut self, messages: &[SinkMessage]) -> Result<usize> {
        match &self.target {
            SinkTarget::Kafka(address) => {
                let sizes = messages.iter().scan(0, |total, message| {
                    *total += message.body.len() + KAFKA_ENVELOPE_BYTES;
                    Some(*total)
                });
                let count = sizes.take_while(|&total| total <= KAFKA_BATCH_BYTES).count().max(1);
                let producer =
                    self.producer.take().map_or_else(|| Producer::connect(address), Ok)?;
                producer.send(&self.view, &messages[..count])?;
                self.producer = Some(producer);
                Ok(count)
            }
            SinkTarget::Webhook(url) => {
                let webhook = self.webhook.take().map_or_else(|| Webhook::new(url), Ok)?;
                let headers =
                    messages[0].headers().into_iter().chain([("Sparflow-View", self.view.clone())]);
                webhook.post(headers, &messages[0].body)?;
                self.webhook = Some(webhook);
                Ok(1)
            }
        }
    }
}
