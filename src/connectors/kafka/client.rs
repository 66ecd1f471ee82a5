//! A blocking consumer and producer, over rskafka.
//!
//! Neither tries again for long. They fail, so that their caller can say what is wrong, and connect anew.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rskafka::BackoffConfig;
use rskafka::chrono::DateTime;
use rskafka::client::error::{Error as KafkaError, ProtocolError};
use rskafka::client::partition::{Compression, OffsetAt, PartitionClient, UnknownTopicHandling};
use rskafka::client::{Client, ClientBuilder, Credentials, SaslConfig};
use rskafka::record::{Record, RecordAndOffset};
use sparflow_compiler::error::{Error, Result};
use tokio::runtime::Runtime;
use tokio::sync::mpsc::{Receiver, Sender, channel};

use super::KafkaAddress;
use super::address::SaslMechanism;
use super::messages::{PartitionEvent, RawMessage};
use crate::connectors::SinkMessage;
use crate::connectors::http::io_error;
use crate::connectors::transport::root_certificates;

const REQUEST_TIMEOUT: Duration = Duration::from_secs(20);
/// How long the broker may hold a fetch while there is nothing to send.
const FETCH_WAIT_MILLISECONDS: i32 = 500;
/// The pause after an empty fetch, for a broker that does not hold one.
const IDLE_PAUSE: Duration = Duration::from_millis(20);
/// What one fetch asks for. A broker sends a larger batch all the same, if it is the first.
const FETCH_BYTES: i32 = 1 << 20;
/// What it asks for after one that brought nothing although the broker has more. The first batch may hold no message,
/// such as the marker of a transaction, and then only a fetch that has room for the next gets past it.
const LARGE_FETCH_BYTES: i32 = 64 << 20;
/// How often a consumer looks for new partitions.
const DISCOVERY_INTERVAL: Duration = Duration::from_secs(10);

type EventSender = Sender<Result<(i32, PartitionEvent)>>;

/// Fetches from all the partitions of a topic, a little ahead of its reader.
pub(super) struct Consumer {
    events: Receiver<Result<(i32, PartitionEvent)>>,
    _runtime: BackgroundRuntime,
}

/// Sends to the first partition of a topic, so that all its messages stay in order.
pub(in crate::connectors) struct Producer {
    partition: PartitionClient,
    runtime: BackgroundRuntime,
}

/// A runtime whose tasks end when it is dropped, without waiting for a lookup of a name that hangs.
struct BackgroundRuntime(Option<Runtime>, tokio::runtime::Handle);

impl BackgroundRuntime {
    fn new() -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("kafka")
            .enable_all()
            .build()?;
        let handle = runtime.handle().clone();
        Ok(Self(Some(runtime), handle))
    }

    /// Runs work as a task, so that a panic over a broker's reply is an error like any other.
    fn run<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        self.1.block_on(self.1.spawn(work)).map_err(io_error)?
    }
}

impl Drop for BackgroundRuntime {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

async fn in_time<T>(request: impl Future<Output = Result<T, KafkaError>>) -> Result<T, KafkaError> {
    tokio::time::timeout(REQUEST_TIMEOUT, request).await.unwrap_or(Err(KafkaError::Timeout))
}

/// Keeps only the innermost cause. The layers around it say only that rskafka has tried again.
fn failure(error: KafkaError) -> Error {
    let text = error.to_string();
    io_error(text.rsplit("Source: ").next().unwrap_or(&text))
}

async fn connect(address: &KafkaAddress) -> Result<Client> {
    let backoff = BackoffConfig {
        deadline: Some(Duration::from_millis(500)),
        base: 2.0,
        ..BackoffConfig::default()
    };
    let mut builder =
        ClientBuilder::new(address.brokers.clone()).client_id("sparflow").backoff_config(backoff);
    if address.uses_tls {
        let mut roots = rustls::RootCertStore::empty();
        roots.add_parsable_certificates(root_certificates());
        let tls = rustls::ClientConfig::builder_with_provider(Arc::new(
            rustls::crypto::aws_lc_rs::default_provider(),
        ));
        let tls = tls.with_safe_default_protocol_versions().map_err(io_error)?;
        builder =
            builder.tls_config(Arc::new(tls.with_root_certificates(roots).with_no_client_auth()));
    }
    if let Some(login) = &address.sasl {
        let credentials = Credentials::new(login.username.clone(), login.password.clone());
        builder = builder.sasl_config(match login.mechanism {
            SaslMechanism::Plain => SaslConfig::Plain(credentials),
            SaslMechanism::ScramSha256 => SaslConfig::ScramSha256(credentials),
            SaslMechanism::ScramSha512 => SaslConfig::ScramSha512(credentials),
        });
    }
    in_time(builder.build()).await.map_err(failure)
}

impl Consumer {
    /// Starts at the given offset of each partition. Without any, it starts at the first messages that the broker has.
    pub fn connect(address: &KafkaAddress, offsets: BTreeMap<i32, i64>) -> Result<Self> {
        let (runtime, (sender, events), address) =
            (BackgroundRuntime::new()?, channel(1), address.clone());
        runtime
            .1
            .spawn(report_failure(sender.clone(), discover_partitions(address, offsets, sender)));
        Ok(Self { events, _runtime: runtime })
    }

    /// Waits for news of any partition. Each one's come in order.
    pub fn next_event(&mut self) -> Result<(i32, PartitionEvent)> {
        self.events.blocking_recv().unwrap_or_else(|| Err(io_error("the connection has ended")))
    }
}

/// Runs a task, and tells the consumer's reader if it fails or panics.
async fn report_failure(
    sender: EventSender,
    task: impl Future<Output = Result<()>> + Send + 'static,
) {
    if let Err(error) = tokio::spawn(task).await.map_err(io_error).and_then(|outcome| outcome) {
        sender.send(Err(error)).await.ok();
    }
}

async fn discover_partitions(
    address: KafkaAddress,
    offsets: BTreeMap<i32, i64>,
    sender: EventSender,
) -> Result<()> {
    let (client, mut followed) = (connect(&address).await?, Vec::new());
    loop {
        let topics = in_time(client.list_topics()).await.map_err(failure)?;
        let topic = topics
            .into_iter()
            .find(|topic| topic.name == address.topic && !topic.partitions.is_empty());
        let partitions = topic.ok_or_else(|| io_error("the broker has no such topic"))?.partitions;
        if let Some((&gone, &wanted)) =
            offsets.iter().find(|(number, next)| !partitions.contains(number) && **next > 0)
        {
            sender
                .send(Ok((gone, PartitionEvent::OutOfRange { wanted, first: 0, end: 0 })))
                .await
                .ok();
        }
        // A partition that was added to a topic which is being followed must be read from its very start.
        let is_added = !followed.is_empty();
        for number in partitions {
            if !followed.contains(&number) {
                let partition = in_time(client.partition_client(
                    &address.topic,
                    number,
                    UnknownTopicHandling::Error,
                ));
                let start = offsets.get(&number).copied().or(is_added.then_some(0));
                let fetching =
                    fetch_partition(partition.await.map_err(failure)?, start, sender.clone());
                tokio::spawn(report_failure(sender.clone(), async {
                    fetching.await.map_err(failure)
                }));
                followed.push(number);
            }
        }
        tokio::time::sleep(DISCOVERY_INTERVAL).await;
    }
}

async fn fetch_partition(
    partition: PartitionClient,
    start: Option<i64>,
    sender: EventSender,
) -> Result<(), KafkaError> {
    let offset_at = |place| in_time(partition.get_offset(place));
    let mut next = match start {
        Some(next) => next,
        None => offset_at(OffsetAt::Earliest).await?,
    };
    let (mut is_first, mut most_bytes) = (true, FETCH_BYTES);
    loop {
        let fetched =
            match in_time(partition.fetch_records(next, 1..most_bytes, FETCH_WAIT_MILLISECONDS))
                .await
            {
                Err(KafkaError::ServerError {
                    protocol_error: ProtocolError::OffsetOutOfRange,
                    ..
                }) => None,
                outcome => Some(outcome?),
            };
        // Compaction and the markers of transactions leave gaps too. Only the broker's range tells those from a loss.
        let is_suspect = fetched.as_ref().is_none_or(|(records, _)| {
            records.first().map_or(is_first, |first| first.offset > next)
        });
        let mut lost = None;
        if is_suspect {
            let (first, end) =
                (offset_at(OffsetAt::Earliest).await?, offset_at(OffsetAt::Latest).await?);
            let is_beyond =
                next > end && fetched.as_ref().is_none_or(|(records, _)| records.is_empty());
            lost = (next < first || is_beyond).then_some((first, end));
        }
        let event = match (lost, fetched) {
            (Some((first, end)), _) => PartitionEvent::OutOfRange {
                wanted: std::mem::replace(&mut next, first),
                first,
                end,
            },
            (None, Some((records, end))) => {
                let after = records.last().map_or(next, |last| last.offset + 1);
                let from = std::mem::replace(&mut next, after);
                most_bytes =
                    if records.is_empty() && end > from { LARGE_FETCH_BYTES } else { FETCH_BYTES };
                // What is left after an empty fetch is no message, and so no lag.
                let end = if records.is_empty() { from } else { end };
                PartitionEvent::Fetched {
                    from,
                    messages: records.into_iter().map(raw_message).collect(),
                    end,
                }
            }
            (None, None) => {
                return Err(KafkaError::InvalidResponse(format!(
                    "the broker has offset {next}, but will not send it"
                )));
            }
        };
        let is_idle =
            matches!(&event, PartitionEvent::Fetched { messages, .. } if messages.is_empty());
        if sender.send(Ok((partition.partition(), event))).await.is_err() {
            return Ok(());
        }
        is_first = false;
        if is_idle {
            tokio::time::sleep(IDLE_PAUSE).await;
        }
    }
}

fn raw_message(RecordAndOffset { record, offset }: RecordAndOffset) -> RawMessage {
    let content_type =
        record.headers.into_iter().find(|(name, _)| name.eq_ignore_ascii_case("content-type"));
    RawMessage { offset, content_type: content_type.map(|header| header.1), value: record.value }
}

impl Producer {
    pub fn connect(address: &KafkaAddress) -> Result<Self> {
        let (runtime, address) = (BackgroundRuntime::new()?, address.clone());
        let partition = runtime.run(async move {
            let client = connect(&address).await?;
            in_time(client.partition_client(&address.topic, 0, UnknownTopicHandling::Error))
                .await
                .map_err(failure)
        })?;
        Ok(Self { partition, runtime })
    }

    /// Sends messages as one batch, and waits until all the replicas that are in step have them.
    pub fn send(&self, key: &str, messages: &[SinkMessage]) -> Result<()> {
        let since_1970 = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let record = |message: &SinkMessage| Record {
            key: Some(key.into()),
            value: Some(message.body.clone()),
            headers: message
                .headers()
                .into_iter()
                .map(|(name, value)| (name.to_owned(), value.into()))
                .collect(),
            timestamp: DateTime::UNIX_EPOCH + since_1970,
        };
        let sending =
            self.partition.produce(messages.iter().map(record).collect(), Compression::Lz4);
        self.runtime.1.block_on(in_time(sending)).map(drop).map_err(failure)
    }
}
