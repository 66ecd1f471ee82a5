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
//! The confirmed quads are those of all the statements before a line, at which the context is known. So if the text
//! there cannot be read, the sequential parser can take over from that line, and report the error or skip it.

use std::collections::BTreeMap;
use std::io::{self, Cursor, Read};
use std::num::NonZeroUsize;
use std::sync::Arc;

use oxiri::Iri;
use oxrdf::{NamedNodeRef, Quad as TermQuad};
use oxrdfio::RdfFormat;
use parking_lot::Mutex;
use sparflow_compiler::terms::check_supported;
use sparflow_dataflows::Quad;

use super::TurtleFamily;
use super::context::{Context, Namespace};
use super::fast::{self, Boundary};
use crate::formats::input::blocks::{BLOCK_BYTES, BlockReader, LineBlock, count_lines};
use crate::formats::input::encoder::QuadEncoder;
use crate::formats::input::parallel::on_threads;

/// If this much text has no end of a statement that can be confirmed, the sequential parser takes over.
const MOST_UNCONFIRMED_BYTES: usize = 16 * BLOCK_BYTES;
/// Stands in all three places of a statement that is read after a chunk, to find out where the parser is.
const PROBE: NamedNodeRef<'_> = NamedNodeRef::new_unchecked("urn:sparflow:probe");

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
}

/// Reads a document as far as its statements are valid. Returns their quads, in parts, and the rest of the text if
/// there is any. That has a line before it which declares its context.
pub(in crate::formats::input) fn read<'a, 'e>(
    blocks: BlockReader<'a>,
    first: LineBlock,
    format: RdfFormat,
    base: Option<&str>,
    threads: NonZeroUsize,
    new_encoder: impl Fn() -> QuadEncoder<'e> + Sync,
) -> (Vec<Vec<Quad>>, Option<BlockReader<'a>>) {
    let Ok(base) = base.map(|base| Iri::parse(base.to_owned())).transpose() else {
        return (Vec::new(), Some(BlockReader::new(Box::new(blocks.into_text(first)))));
    };
    let context = Arc::new(Context { base, ..Context::default() });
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
        context,
    });
    let work = |most_chunks: usize| {
        let mut encoder = new_encoder();
        for _ in 0..most_chunks {
            let Some(context) = confirmed.lock().latest_context() else { break };
            let Some((number, text)) = queue.lock().next_chunk() else { break };
            let parsed = parse(text, context, format, &mut encoder);
            confirmed
                .lock()
                .add(number, parsed, |text, context| parse(text, context, format, &mut encoder));
        }
    };
    // The first chunk has the prefixes, and is all of a short document.
    work(1);
    if !queue.lock().has_ended {
        on_threads(threads, || work(usize::MAX));
    }
    let (queue, Confirmed { parts, mut leftover, line, context, .. }) =
        (queue.into_inner(), confirmed.into_inner());
    if queue.has_ended && queue.failure.is_none() && leftover.is_empty() && context.graph.is_none()
    {
        return (parts, None);
    }
    leftover.extend(queue.pending);
    let unread: Box<dyn Read + Send> = match queue.failure {
        Some(failure) => Box::new(FailingReader(Some(failure))),
        None if queue.has_ended => Box::new(io::empty()),
        None => Box::new(queue.blocks.into_text(LineBlock::default())),
    };
    let text = Cursor::new(context.preamble()).chain(Cursor::new(leftover)).chain(unread);
    (parts, Some(BlockReader::new(Box::new(text)).starting_at_line(line - 1)))
}

impl ChunkQueue<'_> {
    fn next_chunk(&mut self) -> Option<(usize, Vec<u8>)> {
        let (mut block, mut cut) = (LineBlock::default(), None);
        while cut.is_none() && !self.has_ended {
            match self.blocks.fill_at_least(&mut block, BLOCK_BYTES / 2) {
                Ok(has_more) => {
                    let is_long = self.pending.len() > MOST_UNCONFIRMED_BYTES;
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
    /// The context to guess for the next chunk, or `None` if no more are to be parsed here.
    fn latest_context(&self) -> Option<Arc<Context>> {
        (self.leftover.len() <= MOST_UNCONFIRMED_BYTES).then(|| Arc::clone(&self.context))
    }

    /// Adds a chunk, and confirms all that no longer wait for an earlier one.
    fn add(
        &mut self,
        number: usize,
        chunk: ParsedChunk,
        mut parse: impl FnMut(Vec<u8>, Arc<Context>) -> ParsedChunk,
    ) {
        self.waiting.insert(number, chunk);
        while let Some(mut chunk) = self.waiting.remove(&self.chunks) {
            self.chunks += 1;
            if self.latest_context().is_none() {
                self.leftover.extend(chunk.text);
                continue;
            }
            if !self.leftover.is_empty() || chunk.assumed != self.context {
                chunk =
                    parse([&self.leftover[..], &chunk.text].concat(), Arc::clone(&self.context));
            }
            self.leftover = chunk.text.split_off(chunk.end.offset);
            self.line += count_lines(&chunk.text);
            self.context = chunk.end.context;
            self.parts.push(chunk.quads);
        }
    }
}

fn parse(
    text: Vec<u8>,
    assumed: Arc<Context>,
    format: RdfFormat,
    encoder: &mut QuadEncoder<'_>,
) -> ParsedChunk {
    let mut end = Boundary { offset: 0, context: Arc::clone(&assumed), quads: 0 };
    if let Ok(text) = str::from_utf8(&text) {
        end = fast::read(text, &assumed, format == RdfFormat::TriG, encoder);
        if end.offset < text.len()
            && let Some((quads, context)) =
                read_with_oxttl(&text[end.offset..], &end.context, format)
        {
            encoder.truncate(end.quads);
            quads.iter().for_each(|quad| encoder.add(quad.as_ref()));
            end = Boundary { offset: text.len(), context: Arc::new(context), quads: encoder.len() };
        }
    }
    encoder.truncate(end.quads);
    ParsedChunk { text, assumed, end, quads: encoder.take() }
}

/// The quads of a text and the context after it, if it is all valid and ends with a statement.
fn read_with_oxttl(
    text: &str,
    context: &Context,
    format: RdfFormat,
) -> Option<(Vec<TermQuad>, Context)> {
    let mut parser = TurtleFamily::new(format, None, false).ok()?;
    let mut read = |piece: &str| {
        parser.feed(piece.as_bytes());
        let quads = std::iter::from_fn(|| parser.next_quad().transpose());
        quads
            .map(|quad| quad.ok()?.ok().filter(|quad| check_supported(&quad.object).is_ok()))
            .collect::<Option<Vec<_>>>()
    };
    let mut quads = read(&format!("{}{text}\n{PROBE} {PROBE} {PROBE} .\n", context.preamble()))?;
    let probe =
        quads.pop().filter(|last| last.subject == PROBE.into() && last.predicate == PROBE)?;
    let graph = read("}\n").map(|_| probe.graph_name);
    let (base, prefixes) = parser.declarations();
    let prefixes = prefixes.into_iter().map(|(name, iri)| (name, Namespace::new(iri))).collect();
    Some((quads, Context { base: base.map(Iri::parse_unchecked), prefixes, graph }))
}

/// Gives the failure that ended a text to whoever reads on.
struct FailingReader(Option<io::Error>);

impl Read for FailingReader {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(self.0.take().unwrap_or_else(|| io::ErrorKind::Other.into()))
    }
}
