//! Parsing Turtle and TriG on many threads, with exactly the result of reading the text from start to end.
//!
//! # Idea
//!
//! The text is cut into *chunks* after lines that end in a full stop. A thread parses its chunk on two guesses: that
//! it begins with a statement, and that the [`Context`] is the latest one known. The chunks are then confirmed in their
//! order. If a guess was wrong, because a prefix has changed or the cut was inside a long string, the chunk is parsed
//! again, after whatever the one before left over.
//!
//! # Invariant
//!
//! The confirmed quads are those of all the statements before a line, at which the context is known. So the first error
//! that is confirmed is the first in the text.

use std::collections::BTreeMap;
use std::io;
use std::num::NonZeroUsize;
use std::sync::Arc;

use parking_lot::Mutex;
use sparflow_compiler::error::{Error, Location, Result};
use sparflow_dataflows::Quad;

use super::parser::{self, Boundary, Context};
use crate::formats::input::blocks::{BLOCK_BYTES, BlockReader, LineBlock, count_lines};
use crate::formats::input::decode::not_utf8;
use crate::formats::input::encoder::QuadEncoder;
use crate::formats::input::parallel::on_threads;

/// A chunk of this length ends after any line.
const LONGEST_CHUNK: usize = 16 * BLOCK_BYTES;

/// The text that no thread has taken yet.
struct ChunkQueue<'a> {
    blocks: BlockReader<'a>,
    /// The lines that have been read, after the last chunk.
    pending: Vec<u8>,
    chunks_taken: usize,
    has_ended: bool,
    /// Why the text could not be read any further.
    failure: Option<io::Error>,
}

/// Some text, parsed as far as it could be in some context.
struct ParsedChunk {
    text: Vec<u8>,
    assumed: Arc<Context>,
    end: Boundary,
    /// Whether it has an error that no more text can mend.
    is_invalid: bool,
    quads: Vec<Quad>,
}

/// The chunks that have been confirmed, and those that wait for earlier ones.
struct Confirmed {
    chunks: usize,
    waiting: BTreeMap<usize, ParsedChunk>,
    parts: Vec<Vec<Quad>>,
    /// The text of those chunks after the last statement that was read, its first line, and its context.
    leftover: Vec<u8>,
    line: u64,
    context: Arc<Context>,
    /// How much of the leftover has been tried. It is tried again when it has doubled, so a long statement takes linear time.
    tried: usize,
    is_invalid: bool,
}

/// Reads a document whose first block has already been taken from `blocks`. Returns its quads, in parts.
pub(super) fn read<'e>(
    blocks: BlockReader<'_>,
    first: LineBlock,
    context: Context,
    threads: NonZeroUsize,
    new_encoder: impl Fn() -> QuadEncoder<'e> + Sync,
) -> Result<Vec<Vec<Quad>>> {
    let queue = Mutex::new(ChunkQueue {
        blocks,
        pending: first.bytes,
        chunks_taken: 0,
        has_ended: false,
        failure: None,
    });
    let confirmed = Mutex::new(Confirmed {
        chunks: 0,
        waiting: BTreeMap::new(),
        parts: Vec::new(),
        leftover: Vec::new(),
        line: 1,
        context: Arc::new(context),
        tried: 0,
        is_invalid: false,
    });
    let work = |most_chunks: usize| {
        let mut encoder = new_encoder();
        for _ in 0..most_chunks {
            let Some(context) = confirmed.lock().latest_context() else { break };
            let Some((number, text)) = queue.lock().next_chunk() else { break };
            let parsed = parse(text, context, &mut encoder);
            confirmed.lock().add(number, parsed, &mut encoder);
        }
    };
    // The first chunk has the prefixes, and is all of a short document.
    work(1);
    if !queue.lock().has_ended {
        on_threads(threads, || work(usize::MAX));
    }
    let Confirmed { mut parts, leftover, line, context, is_invalid, .. } = confirmed.into_inner();
    if let Some(failure) = queue.into_inner().failure.filter(|_| !is_invalid) {
        return Err(failure.into());
    }
    let text = str::from_utf8(&leftover)
        .map_err(|cause| not_utf8(&leftover, cause.valid_up_to(), line))?;
    let mut encoder = new_encoder();
    match parser::read(text, &context, &mut encoder) {
        (_, Some(fault)) => Err(fault.locate(text, line)),
        (end, None) if end.context.graph.is_some() => Err(Error::syntax(
            "expected `}`, but the text ends here",
        )
        .at(Location::at(text, text.len()).in_text_from(line))),
        _ => {
            parts.push(encoder.take());
            Ok(parts)
        }
    }
}

impl ChunkQueue<'_> {
    fn next_chunk(&mut self) -> Option<(usize, Vec<u8>)> {
        let (mut block, mut cut) = (LineBlock::default(), None);
        while cut.is_none() && !self.has_ended {
            match self.blocks.fill_at_least(&mut block, BLOCK_BYTES / 2) {
                Ok(has_more) => {
                    let is_long = self.pending.len() > LONGEST_CHUNK;
                    let end =
                        after_last_full_stop(&block.bytes).or(is_long.then_some(block.bytes.len()));
                    cut = end.map(|end| self.pending.len() + end).filter(|_| has_more);
                    self.pending.extend(&block.bytes);
                    self.has_ended = !has_more;
                }
                Err(failure) => (self.failure, self.has_ended) = (Some(failure), true),
            }
        }
        let after = self.pending.split_off(cut.unwrap_or(self.pending.len()));
        self.chunks_taken += 1;
        Some((self.chunks_taken - 1, std::mem::replace(&mut self.pending, after)))
            .filter(|(_, text)| !text.is_empty())
    }
}

/// The offset after the last line that ends in a full stop or a brace.
fn after_last_full_stop(lines: &[u8]) -> Option<usize> {
    let is_end = |&at: &usize| {
        matches!(lines[..at].iter().rfind(|byte| !b" \t\r".contains(byte)), Some(b'.' | b'}'))
    };
    memchr::memrchr_iter(b'\n', lines).find(is_end).map(|at| at + 1)
}

impl Confirmed {
    /// The context to guess for the next chunk, or `None` if there is no point in parsing it.
    fn latest_context(&self) -> Option<Arc<Context>> {
        (!self.is_invalid).then(|| Arc::clone(&self.context))
    }

    /// Adds a chunk, and confirms all that no longer wait for an earlier one.
    fn add(&mut self, number: usize, chunk: ParsedChunk, encoder: &mut QuadEncoder<'_>) {
        self.waiting.insert(number, chunk);
        while let Some(mut chunk) = self.waiting.remove(&self.chunks).filter(|_| !self.is_invalid) {
            self.chunks += 1;
            if !self.leftover.is_empty() || chunk.assumed != self.context {
                self.leftover.extend(chunk.text);
                if self.leftover.len() < 2 * self.tried {
                    continue;
                }
                chunk =
                    parse(std::mem::take(&mut self.leftover), Arc::clone(&self.context), encoder);
            }
            self.leftover = chunk.text.split_off(chunk.end.offset);
            self.line += count_lines(&chunk.text);
            (self.context, self.tried, self.is_invalid) =
                (chunk.end.context, self.leftover.len(), chunk.is_invalid);
            self.parts.push(chunk.quads);
        }
    }
}

fn parse(text: Vec<u8>, assumed: Arc<Context>, encoder: &mut QuadEncoder<'_>) -> ParsedChunk {
    let (end, is_invalid) =
        match str::from_utf8(&text).map(|text| parser::read(text, &assumed, encoder)) {
            Ok((end, fault)) => (end, fault.is_some_and(|fault| !fault.is_cut_short)),
            Err(_) => (Boundary { offset: 0, context: Arc::clone(&assumed), quads: 0 }, true),
        };
    encoder.truncate(end.quads);
    ParsedChunk { text, assumed, end, is_invalid, quads: encoder.take() }
}
