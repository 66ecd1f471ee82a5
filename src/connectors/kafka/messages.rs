//! The messages of a source: as they are fetched, as they are given to a transaction, and what came of that.

use std::io::Cursor;
use std::ops::ControlFlow;
use std::time::Duration;

use oxrdfio::RdfFormat;
use sparflow_compiler::error::{Error, ErrorKind, Result};

use crate::formats::input::{PatchReader, PatchRow, Source};

/// The limit on a message's text, since that may itself be compressed.
const MOST_TEXT_BYTES: u64 = 256 << 20;

pub(super) struct RawMessage {
    pub offset: i64,
    pub content_type: Option<Vec<u8>>,
    pub value: Option<Vec<u8>>,
}

/// What a consumer has learnt about one partition.
pub(super) enum PartitionEvent {
    /// The messages from `from` on, which may be none. `end` is the offset after the last that the broker has.
    Fetched { from: i64, messages: Vec<RawMessage>, end: i64 },
    /// The broker does not have the offset `wanted`, but only those from `first` to before `end`.
    OutOfRange { wanted: i64, first: i64, end: i64 },
}

pub(crate) enum MessageContent {
    /// Quads to add.
    Data(Source),
    /// The rows of each transaction.
    Patch(Vec<Vec<PatchRow>>),
}

/// The offset of the next message to apply in one partition of a source.
pub(crate) struct SourceOffset {
    pub source: String,
    pub partition: i32,
    pub next: i64,
}

/// Consecutive messages of one partition.
pub(crate) struct MessageBatch {
    pub start: SourceOffset,
    pub messages: Vec<(i64, Result<MessageContent>)>,
    pub lifetime: Option<Duration>,
    pub is_lenient: bool,
}

/// How far a batch was applied.
pub(crate) struct BatchOutcome {
    /// The offset after the last message that was applied or skipped.
    pub next: i64,
    pub(super) applied: u64,
    pub(super) skipped: Vec<(i64, Error)>,
    /// The message at which the batch ended early.
    pub(super) failure: Option<(i64, Error)>,
}

impl RawMessage {
    /// Parses a patch. Data is parsed only as it is loaded.
    pub fn read(self, has_clock: bool) -> Result<MessageContent> {
        // A message without a value marks its key for Kafka's own compaction, and says nothing about the data.
        let Some(value) = self.value else { return Ok(MessageContent::Patch(Vec::new())) };
        let mut source = Source::stream("message", Cursor::new(value));
        source.max_bytes = MOST_TEXT_BYTES;
        let content_type =
            String::from_utf8_lossy(self.content_type.as_deref().unwrap_or_default());
        let format = match &*content_type
            .split(';')
            .next()
            .unwrap_or_default()
            .trim()
            .to_ascii_lowercase()
        {
            "" => RdfFormat::NQuads,
            "application/rdf-patch" | "text/rdf-patch" => {
                return PatchReader::open(source, has_clock)?
                    .all_transactions()
                    .map(MessageContent::Patch);
            }
            other => RdfFormat::from_media_type(other).ok_or_else(|| {
                Error::unsupported(format!(
                    "the Content-Type {other:?} is neither that of RDF Patch nor that of RDF data"
                ))
            })?,
        };
        Ok(MessageContent::Data(source.format(format)))
    }
}

/// Whether an error says nothing about the message, so that the same one may succeed later.
pub(super) fn is_transient(error: &Error) -> bool {
    match error.kind() {
        ErrorKind::Storage | ErrorKind::Timeout | ErrorKind::Internal => true,
        ErrorKind::Limit => error.position().is_none(),
        _ => false,
    }
}

impl BatchOutcome {
    pub fn starting_at(next: i64) -> Self {
        Self { next, applied: 0, skipped: Vec::new(), failure: None }
    }

    /// Records how applying the next message went, and says whether to go on.
    pub fn record(
        &mut self,
        offset: i64,
        applied: Result<()>,
        is_lenient: bool,
    ) -> ControlFlow<()> {
        match applied {
            Ok(()) => self.applied += 1,
            Err(error) if is_lenient && !is_transient(&error) => self.skipped.push((offset, error)),
            Err(error) => {
                self.failure = Some((offset, error));
                return ControlFlow::Break(());
            }
        }
        self.next = offset + 1;
        ControlFlow::Continue(())
    }
}
