//! Loading a document. Formats with one statement a line are read on all cores.

use std::num::NonZeroUsize;
use std::ops::AddAssign;
use std::thread;

use oxiri::Iri;
use oxrdf::QuadRef;
use oxrdfio::RdfFormat;
use parking_lot::Mutex;
use sparflow_compiler::error::{Error, ErrorKind, Location, Result};
use sparflow_compiler::terms::{DEFAULT_GRAPH, Dictionary, declaration};
use sparflow_dataflows::Quad;

use super::blocks::{Block, Blocks, line_at};
use super::decode::not_utf8;
use super::encoder::Encoder;
use super::lines::LineReader;
use super::{ReadSet, Source, documents, plain, sniff};

/// What lenient reading let through, and left out.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Repairs {
    pub invalid_iris: u64,
    pub skipped: u64,
}

impl AddAssign for Repairs {
    fn add_assign(&mut self, other: Self) {
        self.invalid_iris += other.invalid_iris;
        self.skipped += other.skipped;
    }
}

pub(crate) struct Loader<'a> {
    pub dictionary: &'a Dictionary,
    pub read_set: &'a ReadSet,
    pub threads: NonZeroUsize,
    /// Is told of each stretch of stored bytes that has been read.
    pub progress: &'a (dyn Fn(u64) + Sync),
}

impl Loader<'_> {
    /// Appends all of a document's quads, or none. No other document of the store has its `number`.
    pub fn load(&self, mut source: Source, number: u64, quads: &mut Vec<Quad>) -> Result<Repairs> {
        let (parts, repairs) =
            self.read(&mut source, number).map_err(|error| error.in_file(&source.name))?;
        self.dictionary.check()?;
        quads.reserve(parts.iter().map(Vec::len).sum());
        parts.into_iter().for_each(|part| quads.extend(part));
        Ok(repairs)
    }

    fn read(&self, source: &mut Source, number: u64) -> Result<(Vec<Vec<Quad>>, Repairs)> {
        let mut blocks = Blocks::new(source.open(self.progress)?);
        let format = source.known_format()?;
        let mut first = Block::default();
        blocks.fill(&mut first)?;
        sniff::check_start(&first.bytes, format)?;
        let start = first.bytes.clone();
        let graph =
            source.graph.as_ref().map_or(DEFAULT_GRAPH, |graph| self.dictionary.intern(graph));
        let encoder = || Encoder::new(self.dictionary, self.read_set, graph, number);
        let base = source.base.clone().map(Iri::parse_unchecked);
        let reader =
            LineReader { base, keeps_invalid_iris: source.is_lenient, has_bracketed_labels: false };
        let loaded = match format {
            RdfFormat::NTriples | RdfFormat::NQuads => {
                let lines = Lines {
                    reader,
                    format,
                    shared: Mutex::new(Shared { blocks, first: Some(first), fault: None }),
                };
                lines.read_all(self.threads, encoder)
            }
            _ => {
                let mut encoder = encoder();
                documents::read(blocks, first, format, &reader, &mut encoder)
                    .map(|repairs| (vec![encoder.finish()], repairs))
            }
        };
        let is_suspect = loaded
            .as_ref()
            .map_or_else(|error| error.kind() == ErrorKind::Syntax, |loaded| loaded.1.skipped > 0);
        let (mut parts, repairs) =
            match (is_suspect.then(|| sniff::other_format(&start, format)).flatten(), loaded) {
                (Some(advice), Err(error)) => return Err(error.with_advice(&advice)),
                (Some(advice), Ok(_)) => return Err(Error::syntax(advice)),
                (None, loaded) => loaded?,
            };
        // A graph that has triples exists by them, and ends with the last of them.
        if graph != DEFAULT_GRAPH && parts.iter().flatten().all(|quad| quad[0] != graph) {
            parts.push(vec![declaration(graph)]);
        }
        Ok((parts, repairs))
    }
}

struct Lines<'a> {
    reader: LineReader,
    format: RdfFormat,
    shared: Mutex<Shared<'a>>,
}

struct Shared<'a> {
    blocks: Blocks<'a>,
    first: Option<Block>,
    /// The earliest fault so far, with the first line of its block.
    fault: Option<(u64, Error)>,
}

impl Lines<'_> {
    fn read_all<'e>(
        self,
        threads: NonZeroUsize,
        encoder: impl Fn() -> Encoder<'e> + Sync,
    ) -> Result<(Vec<Vec<Quad>>, Repairs)> {
        let results = Mutex::new((Vec::new(), Repairs::default()));
        let work = || {
            let (mut encoder, mut block, mut repairs) =
                (encoder(), Block::default(), Repairs::default());
            while self.next_block(&mut block) {
                if let Err(error) = self.read_block(&block, &mut encoder, &mut repairs) {
                    self.shared.lock().fail(block.first_line, error);
                }
            }
            let mut results = results.lock();
            results.0.push(encoder.finish());
            results.1 += repairs;
        };
        thread::scope(|scope| {
            // If a thread cannot start, the others do its share.
            (1..threads.get()).for_each(|_| drop(thread::Builder::new().spawn_scoped(scope, work)));
            work();
        });
        self.shared.into_inner().fault.map_or(Ok(results.into_inner()), |fault| Err(fault.1))
    }

    fn next_block(&self, block: &mut Block) -> bool {
        let mut shared = self.shared.lock();
        if let Some(first) = shared.first.take() {
            *block = first;
            return true;
        }
        shared.fault.is_none()
            && shared.blocks.fill(block).map_err(|error| shared.fail(u64::MAX, error.into()))
                == Ok(true)
    }

    fn read_block(
        &self,
        block: &Block,
        encoder: &mut Encoder<'_>,
        repairs: &mut Repairs,
    ) -> Result<()> {
        let whole = str::from_utf8(&block.bytes);
        let (mut start, mut number) = (0, block.first_line);
        while start < block.bytes.len() {
            let (range, next) = line_at(&block.bytes, start);
            let bytes = &block.bytes[range.clone()];
            let line = whole.map(|text| &text[range]).or_else(|_| str::from_utf8(bytes));
            let line = line.map_err(|cause| not_utf8(bytes, cause.valid_up_to(), number));
            match line.and_then(|line| self.read_line(line, number, encoder)) {
                Ok(invalid_iris) => repairs.invalid_iris += invalid_iris,
                Err(_) if self.reader.keeps_invalid_iris => repairs.skipped += 1,
                Err(error) => return Err(error),
            }
            (start, number) = (next, number + 1);
        }
        Ok(())
    }

    /// Tells how many invalid IRIs were kept.
    #[inline]
    fn read_line(&self, line: &str, number: u64, encoder: &mut Encoder<'_>) -> Result<u64> {
        let mut add = |quad: QuadRef<'_>| {
            if self.format == RdfFormat::NTriples && !quad.graph_name.is_default_graph() {
                return Err(Error::syntax("N-Triples cannot name a graph")
                    .at(Location::in_line(number, line, 0)));
            }
            encoder.add(quad);
            Ok(())
        };
        match plain::read(line) {
            Some(quad) => add(quad).map(|()| 0),
            None => {
                // Files that were joined end to end keep their byte-order marks.
                let start = line.len() - line.trim_start_matches('\u{FEFF}').len();
                self.reader
                    .read(line, start, number)?
                    .map_or(Ok(0), |(quad, invalid)| add(quad.as_ref()).map(|()| invalid))
            }
        }
    }
}

impl Shared<'_> {
    fn fail(&mut self, line: u64, error: Error) {
        if self.fault.as_ref().is_none_or(|fault| line < fault.0) {
            self.fault = Some((line, error));
        }
    }
}
