//! Following a topic: applying each of its messages once, in the order of its partition.
//!
//! A source has a thread, which takes what the [consumer](super::client::Consumer) has fetched and waits until that is
//! applied. The consumer fetches only a little ahead, so a fast topic is held back. An offset moves on only with the
//! write that applies its message. After any failure that may pass, the source connects again and goes on from there.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread;

use parking_lot::Mutex;
use sparflow_compiler::error::{Error, ErrorKind, Result};

use super::KafkaAddress;
use super::client::Consumer;
use super::messages::{
    BatchOutcome, MessageBatch, PartitionEvent, RawMessage, SourceOffset, is_transient,
};
use crate::connectors::Backoff;

/// The most messages in one write, since other writers wait for it.
const BATCH_MESSAGES: usize = 256;

#[derive(Clone, Copy)]
pub(crate) struct SourceSettings {
    pub has_clock: bool,
    /// Whether a bad message is skipped. Otherwise it stops the source.
    pub is_lenient: bool,
}

pub(crate) struct KafkaSource {
    pub address: KafkaAddress,
    /// The name under which its offsets are stored.
    name: String,
    settings: SourceSettings,
    status: Mutex<SourceStatus>,
}

#[derive(Clone, Default)]
pub(crate) struct SourceStatus {
    state: SourceState,
    pub partitions: BTreeMap<i32, PartitionStatus>,
    /// The messages that have been applied, and skipped, since the program started.
    pub applied: u64,
    pub skipped: u64,
}

#[derive(Clone, Default)]
enum SourceState {
    #[default]
    Connecting,
    Live,
    Retrying(Error),
    Stopped(Error),
}

#[derive(Clone, Copy)]
pub(crate) struct PartitionStatus {
    /// The offset of the next message to apply.
    pub next: i64,
    /// The offset after the last message that the broker is known to have.
    pub end: i64,
}

impl SourceStatus {
    pub fn state(&self) -> &'static str {
        match self.state {
            SourceState::Connecting => "connecting",
            SourceState::Live => "live",
            SourceState::Retrying(_) => "retrying",
            SourceState::Stopped(_) => "stopped",
        }
    }

    pub fn error(&self) -> Option<&Error> {
        if let SourceState::Retrying(error) | SourceState::Stopped(error) = &self.state {
            Some(error)
        } else {
            None
        }
    }

    /// How many offsets are known to be waiting.
    pub fn lag(&self) -> u64 {
        self.partitions
            .values()
            .map(|partition| u64::try_from(partition.end - partition.next).unwrap_or(0))
            .sum()
    }
}

/// Why a connection was given up.
enum Interruption {
    Retry(Error),
    Stop(Error),
}

/// What a source's thread calls.
struct SourceThread<Apply, Warn> {
    source: Arc<KafkaSource>,
    apply: Apply,
    warn: Warn,
    backoff: Backoff,
}

impl KafkaSource {
    /// A source for each address. Offsets are stored by topic, so that the brokers may move. Only topics that share a
    /// name are told apart by their brokers.
    pub fn for_all(addresses: &[KafkaAddress], settings: SourceSettings) -> Vec<Arc<Self>> {
        let source = |address: &KafkaAddress| {
            let is_unique =
                addresses.iter().filter(|other| other.topic == address.topic).count() == 1;
            let name = if is_unique { address.topic.clone() } else { address.to_string() };
            Arc::new(Self { address: address.clone(), name, settings, status: Mutex::default() })
        };
        addresses.iter().map(source).collect()
    }

    /// Has the source go on from those of the offsets that are its own.
    pub fn resume_from(&self, offsets: &[SourceOffset]) {
        let own = offsets.iter().filter(|offset| offset.source == self.name);
        self.status.lock().partitions = own
            .map(|own| (own.partition, PartitionStatus { next: own.next, end: own.next }))
            .collect();
    }

    pub fn status(&self) -> SourceStatus {
        self.status.lock().clone()
    }

    /// Starts the thread. If `apply` fails, it must have changed nothing. `on_stop` is told why the source has stopped for good.
    pub fn start(
        self: &Arc<Self>,
        apply: impl FnMut(MessageBatch) -> Result<BatchOutcome> + Send + 'static,
        warn: impl Fn(&str) + Send + 'static,
        on_stop: impl FnOnce(Error) + Send + 'static,
    ) -> Result<()> {
        let thread =
            SourceThread { source: Arc::clone(self), apply, warn, backoff: Backoff::default() };
        thread::Builder::new().name("source".to_owned()).spawn(move || on_stop(thread.run()))?;
        Ok(())
    }
}

impl<Apply: FnMut(MessageBatch) -> Result<BatchOutcome>, Warn: Fn(&str)> SourceThread<Apply, Warn> {
    fn run(mut self) -> Error {
        loop {
            let Err(interruption) = self.follow();
            let (address, mut status) = (&self.source.address, self.source.status.lock());
            match interruption {
                Interruption::Stop(error) => {
                    status.state = SourceState::Stopped(error.clone());
                    return Error::new(
                        error.kind(),
                        format!("the source {address} has stopped: {error}"),
                    );
                }
                Interruption::Retry(error) => {
                    let warning = format!("the source {address} will be tried again: {error}");
                    let is_new = status.error().is_none();
                    status.state = SourceState::Retrying(error);
                    drop(status);
                    if is_new {
                        (self.warn)(&warning);
                    }
                }
            }
            thread::sleep(self.backoff.next_pause());
        }
    }

    fn follow(&mut self) -> Result<std::convert::Infallible, Interruption> {
        let offsets = self
            .source
            .status()
            .partitions
            .into_iter()
            .map(|(partition, status)| (partition, status.next));
        let mut consumer = Consumer::connect(&self.source.address, offsets.collect())
            .map_err(Interruption::Retry)?;
        loop {
            match consumer.next_event().map_err(Interruption::Retry)? {
                (partition, PartitionEvent::Fetched { from, messages, end }) => {
                    self.take_in(partition, from, messages, end)?
                }
                (partition, PartitionEvent::OutOfRange { wanted, first, end }) => {
                    let loss = format!(
                        "partition {partition}, offset {wanted}: the broker no longer has it, and its offsets now run from {first} to {end}"
                    );
                    if !self.source.address.skips_lost {
                        let error = Error::new(ErrorKind::Conflict, loss);
                        return Err(Interruption::Stop(error.with_advice(
                            "restore a later backup, or add skip-lost=true to the URL",
                        )));
                    }
                    (self.warn)(&format!(
                        "the source {} goes on with a gap: {loss}",
                        self.source.address
                    ));
                    self.apply_batch(partition, first, Vec::new())?;
                }
            }
        }
    }

    fn take_in(
        &mut self,
        partition: i32,
        from: i64,
        mut messages: Vec<RawMessage>,
        end: i64,
    ) -> Result<(), Interruption> {
        if !self.source.status.lock().partitions.contains_key(&partition) {
            if from > 0 {
                let address = &self.source.address;
                (self.warn)(&format!(
                    "the source {address} starts at offset {from} of partition {partition}, the first that is left"
                ));
            }
            // Storing the start makes it an error if the broker drops the first messages unread.
            self.apply_batch(partition, from, Vec::new())?;
        }
        let end = messages.last().map_or(end, |last| end.max(last.offset + 1));
        self.source.status.lock().partitions.entry(partition).and_modify(|status| status.end = end);
        let has_messages = !messages.is_empty();
        while let Some(first) = messages.first().map(|first| first.offset) {
            self.apply_batch(
                partition,
                first,
                messages.drain(..BATCH_MESSAGES.min(messages.len())).collect(),
            )?;
        }
        let mut status = self.source.status.lock();
        // An idle partition must not hide that another fails again and again.
        if has_messages || status.lag() == 0 {
            (status.state, self.backoff) = (SourceState::Live, Backoff::default());
        }
        Ok(())
    }

    fn apply_batch(
        &mut self,
        partition: i32,
        from: i64,
        messages: Vec<RawMessage>,
    ) -> Result<(), Interruption> {
        let KafkaSource { address, name, settings, status } = &*self.source;
        let batch = MessageBatch {
            start: SourceOffset { source: name.clone(), partition, next: from },
            messages: messages
                .into_iter()
                .map(|message| (message.offset, message.read(settings.has_clock)))
                .collect(),
            lifetime: address.lifetime,
            is_lenient: settings.is_lenient,
        };
        let BatchOutcome { next, applied, skipped, failure } =
            (self.apply)(batch).map_err(Interruption::Retry)?;
        {
            let mut status = status.lock();
            status
                .partitions
                .entry(partition)
                .or_insert(PartitionStatus { next, end: next })
                .next = next;
            status.applied += applied;
            status.skipped += skipped.len() as u64;
        }
        let placed = |offset, error: &Error| {
            Error::new(error.kind(), format!("partition {partition}, offset {offset}: {error}"))
        };
        for (offset, error) in &skipped {
            (self.warn)(&format!(
                "the source {address} skipped a message: {}",
                placed(*offset, error)
            ));
        }
        match failure {
            None => Ok(()),
            Some((offset, error)) if is_transient(&error) => {
                Err(Interruption::Retry(placed(offset, &error)))
            }
            Some((offset, error)) => Err(Interruption::Stop(placed(offset, &error))),
        }
    }
}
