//! Contacting other hosts: `LOAD`, `SERVICE`, mirrored graphs, and the sources and targets of streams.
//!
//! Every request that a client can cause goes through [`http::send`], which contacts only the URLs that a
//! [`Permit`] covers. [`kafka`] and [`sink_target`] contact only what the command line names.

mod backoff;
mod document;
mod endpoint;
mod events;
mod http;
mod kafka;
mod mirror;
mod permit;
mod sink_target;
#[cfg(feature = "http-client")]
mod transport;
mod webhook;

pub(crate) use self::backoff::Backoff;
pub(crate) use self::document::{DocumentReader, fetch};
pub(crate) use self::endpoint::Endpoints;
pub(crate) use self::kafka::{
    BatchOutcome, KafkaAddress, KafkaSource, MessageBatch, MessageContent, SourceOffset,
    SourceSettings,
};
pub(crate) use self::mirror::{Mirror, MirrorSettings, MirrorUpdate};
pub(crate) use self::permit::Permit;
pub(crate) use self::sink_target::{SinkMessage, SinkSender, SinkTarget};
