//! Parsing N-Triples and N-Quads on many threads.
//!
//! These formats have one statement a line, so blocks of lines are independent. The threads take
//! turns to read a block, and each parses its blocks into an encoder of its own. After an error no
//! more blocks are handed out, but those in progress are finished. The error that is reported is
//! therefore the first in the text, however the threads were scheduled.

use std::num::NonZeroUsize;
use std::thread;

use oxrdf::QuadRef;
use oxrdfio::RdfFormat;
use parking_lot::Mutex;
use sparflow_compiler::error::{Error, Location, Result};
use sparflow_dataflows::Quad;

use super::blocks::{BlockReader, LineBlock, line_at};
use super::decode::not_utf8;
use super::encoder::QuadEncoder;
use super::lines::LineParser;
use super::{Repairs, plain};

/// Parses a document whose first block has already been taken from `blocks`. Returns each thread's
/// quads.
pub(super) fn read<'e>(
    blocks: BlockReader<'_>,
    first: LineBlock,
    format: RdfFormat,
    parser: LineParser,
    threads: NonZeroUsize,
    new_encoder: impl Fn() -> QuadEncoder<'e> + Sync,
) -> Result<(Vec<Vec<Quad>>, Repairs)> {
    let queue = Mutex::new(BlockQueue { blocks, first: Some(first), earliest_error: None });
    let block_parser = BlockParser { parser, format };
    let results = Mutex::new((Vec::new(), Repairs::default()));
    let work = || {
        let mut encoder = new_encoder();
        let mut block = LineBlock::default();
        let mut repairs = Repairs::default();
        while queue.lock().next_block(&mut block) {
            if let Err(error) = block_parser.read_block(&block, &mut encoder, &mut repairs) {
                queue.lock().fail(block.first_line, error);
            }
        }
        let (parts, all_repairs) = &mut *results.lock();
        parts.push(encoder.take());
        *all_repairs += repairs;
    };
    on_threads(threads, work);
    match queue.into_inner().earliest_error {
        Some((_, error)) => Err(error),
        None => Ok(results.into_inner()),
    }
}

/// Runs `work` on this many threads, of which the caller's is one.
pub(super) fn on_threads(threads: NonZeroUsize, work: impl Fn() + Sync) {
    thread::scope(|scope| {
        for _ in 1..threads.get() {
            // If a thread cannot start, the others do its share.
            thread::Builder::new().spawn_scoped(scope, &work).ok();
        }
        work();
    });
}

/// The blocks that no thread has taken yet.
struct BlockQueue<'a> {
    blocks: BlockReader<'a>,
    first: Option<LineBlock>,
    /// The error that is earliest in the text so far, with the first line of its block.
    earliest_error: Option<(u64, Error)>,
}

impl BlockQueue<'_> {
    /// Overwrites `block` with the next one. Returns false at the end, and after any error.
    fn next_block(&mut self, block: &mut LineBlock) -> bool {
        if let Some(first) = self.first.take() {
            *block = first;
            return true;
        }
        if self.earliest_error.is_some() {
            return false;
        }
        self.blocks.fill(block).unwrap_or_else(|error| {
            // A failure to read comes after every line that has been handed out.
            self.fail(u64::MAX, error.into());
            false
        })
    }

    fn fail(&mut self, line: u64, error: Error) {
        if self.earliest_error.as_ref().is_none_or(|(earliest, _)| line < *earliest) {
            self.earliest_error = Some((line, error));
        }
    }
}

struct BlockParser {
    parser: LineParser,
    format: RdfFormat,
}

impl BlockParser {
    fn read_block(
        &self,
        block: &LineBlock,
        encoder: &mut QuadEncoder<'_>,
        repairs: &mut Repairs,
    ) -> Result<()> {
        // UTF-8 is checked for the whole block at once, and line by line only if that fails.
        let whole = str::from_utf8(&block.bytes);
        let (mut start, mut number) = (0, block.first_line);
        while start < block.bytes.len() {
            let (range, next) = line_at(&block.bytes, start);
            let bytes = &block.bytes[range.clone()];
            let line = whole.map(|text| &text[range]).or_else(|_| str::from_utf8(bytes));
            let line = line.map_err(|cause| not_utf8(bytes, cause.valid_up_to(), number));
            match line.and_then(|line| self.read_line(line, number, encoder, repairs)) {
                Ok(()) => {}
                Err(_) if self.parser.is_lenient => repairs.skipped += 1,
                Err(error) => return Err(error),
            }
            (start, number) = (next, number + 1);
        }
        Ok(())
    }

    /// Adds the line's statement, if it has one.
    #[inline]
    fn read_line(
        &self,
        line: &str,
        number: u64,
        encoder: &mut QuadEncoder<'_>,
        repairs: &mut Repairs,
    ) -> Result<()> {
        let mut add = |quad: QuadRef<'_>| {
            if self.format == RdfFormat::NTriples && !quad.graph_name.is_default_graph() {
                return Err(Error::syntax("N-Triples cannot name a graph")
                    .at(Location::in_line(number, line, 0)));
            }
            encoder.add(quad);
            Ok(())
        };
        match plain::read(line) {
            Some(quad) => add(quad),
            None => {
                // Files that were joined end to end keep their byte-order marks.
                let start = line.len() - line.trim_start_matches('\u{FEFF}').len();
                self.parser
                    .read(line, start, number, repairs)?
                    .map_or(Ok(()), |quad| add(quad.as_ref()))
            }
        }
    }
}
