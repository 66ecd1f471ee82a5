//! A `kafka://` URL: the brokers, the topic, and the options.

use std::fmt;
use std::time::Duration;

use crate::formats::parse_duration;

const USERNAME_VARIABLE: &str = "SPARFLOW_KAFKA_USERNAME";
const PASSWORD_VARIABLE: &str = "SPARFLOW_KAFKA_PASSWORD";

/// `kafka://HOST:PORT[,HOST:PORT…]/TOPIC[?OPTION=VALUE&…]`. It prints without its options.
#[derive(Clone)]
pub(crate) struct KafkaAddress {
    pub(super) brokers: Vec<String>,
    pub topic: String,
    pub(super) uses_tls: bool,
    pub(super) sasl: Option<SaslLogin>,
    /// How long the insertions of a source last, unless a patch says otherwise.
    pub lifetime: Option<Duration>,
    /// Whether a source goes on when the broker no longer has the messages that it needs.
    pub(super) skips_lost: bool,
}

#[derive(Clone)]
pub(super) struct SaslLogin {
    pub mechanism: SaslMechanism,
    pub username: String,
    pub password: String,
}

#[derive(Clone, Copy)]
pub(super) enum SaslMechanism {
    Plain,
    ScramSha256,
    ScramSha512,
}

impl KafkaAddress {
    /// The error never repeats the text, which might hold a password by mistake.
    pub fn parse(text: &str) -> Result<Self, String> {
        let malformed = || "it is not of the form kafka://HOST:PORT/TOPIC".to_owned();
        let (place, options) = text.split_once('?').unwrap_or((text, ""));
        let (brokers, topic) = place
            .strip_prefix("kafka://")
            .and_then(|rest| rest.split_once('/'))
            .ok_or_else(malformed)?;
        if place.contains('@') {
            return Err(format!(
                "a user and a password belong in {USERNAME_VARIABLE} and {PASSWORD_VARIABLE}"
            ));
        }
        let is_broker = |broker: &str| {
            broker
                .rsplit_once(':')
                .is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok())
        };
        let is_topic = !topic.is_empty()
            && topic.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
        if !brokers.split(',').all(is_broker) || !is_topic {
            return Err(malformed());
        }
        let mut address = Self {
            brokers: brokers.split(',').map(str::to_owned).collect(),
            topic: topic.to_owned(),
            uses_tls: false,
            sasl: None,
            lifetime: None,
            skips_lost: false,
        };
        for (name, value) in url::form_urlencoded::parse(options.as_bytes()) {
            let switch =
                || value.parse::<bool>().map_err(|_| format!("the option {name} is true or false"));
            match &*name {
                "tls" => address.uses_tls = switch()?,
                "sasl" => address.sasl = Some(SaslLogin::from_environment(&value)?),
                "expires-in" => address.lifetime = Some(parse_duration(&value)?),
                "skip-lost" => address.skips_lost = switch()?,
                _ => {
                    return Err(format!(
                        "there is no option {name}; there are tls, sasl, expires-in and skip-lost"
                    ));
                }
            }
        }
        if cfg!(feature = "kafka") {
            Ok(address)
        } else {
            Err("sparflow was built without its `kafka` feature".to_owned())
        }
    }

    pub(in crate::connectors) fn has_source_options(&self) -> bool {
        self.lifetime.is_some() || self.skips_lost
    }
}

impl SaslLogin {
    fn from_environment(mechanism: &str) -> Result<Self, String> {
        let mechanism = match &*mechanism.to_ascii_lowercase() {
            "plain" => SaslMechanism::Plain,
            "scram-sha-256" => SaslMechanism::ScramSha256,
            "scram-sha-512" => SaslMechanism::ScramSha512,
            _ => {
                return Err(format!(
                    "the SASL mechanism {mechanism} is not supported; plain, scram-sha-256 and scram-sha-512 are"
                ));
            }
        };
        let variable = |name| {
            std::env::var(name).map_err(|_| format!("SASL needs the environment variable {name}"))
        };
        Ok(Self {
            mechanism,
            username: variable(USERNAME_VARIABLE)?,
            password: variable(PASSWORD_VARIABLE)?,
        })
    }
}

impl fmt::Display for KafkaAddress {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "kafka://{}/{}", self.brokers.join(","), self.topic)
    }
}
