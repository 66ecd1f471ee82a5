//! Kafka: following a topic as a [source], and the [client] that sinks use too.
//!
//! No consumer group is joined. A source reads every partition itself, and its offsets are kept with the data, so that
//! any number of servers can follow one topic.

mod address;
#[cfg_attr(not(feature = "kafka"), path = "absent_client.rs")]
mod client;
mod messages;
mod source;

pub(crate) use self::address::KafkaAddress;
pub(super) use self::client::Producer;
pub(crate) use self::messages::{BatchOutcome, MessageBatch, MessageContent, SourceOffset};
pub(crate) use self::source::{KafkaSource, SourceSettings};
