//! Loading documents: opening each, choosing the parser for its format, and collecting its quads.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::ops::AddAssign;

use oxiri::Iri;
use oxrdf::NamedNode;
use oxrdfio::RdfFormat;
use parking_lot::Mutex;
use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_compiler::terms::{DEFAULT_GRAPH, Dictionary, graph_declaration};
use sparflow_dataflows::Quad;

use super::blocks::{BlockReader, LineBlock};
use super::encoder::{QuadEncoder, graph_id};
use super::lines::LineParser;
use super::{ReadSet, Source, documents, parallel, sniff, turtle};

/// What was not as its format wants it, and did not stop the reading.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Repairs {
    /// The invalid IRIs that lenient mode kept.
    pub invalid_iris: u64,
    /// The relative IRIs that were resolved, in a format that allows only absolute ones.
    pub relative_iris: u64,
    /// The statements or transactions that lenient mode skipped, or the triples that JSON-LD drops.
    pub skipped: u64,
}

impl Repairs {
    /// The warnings for the text of this name. `unit` is the noun for what was skipped: "statement"
    /// or "transaction".
    pub fn warnings(self, name: &str, unit: &str) -> impl Iterator<Item = String> + use<> {
        let counted =
            |count: u64, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        let (kept, skipped) =
            (counted(self.invalid_iris, "invalid IRI"), counted(self.skipped, unit));
        let lost = (self.invalid_iris + self.skipped > 0)
            .then(|| format!("{name}: kept {kept}, and skipped {skipped} that could not be read"));
        let relative = (self.relative_iris > 0).then(|| {
            let count = counted(self.relative_iris, "relative IRI");
            format!("{name}: warning: resolved {count} against the base, though the format allows only absolute ones")
        });
        lost.into_iter().chain(relative)
    }
}

impl AddAssign for Repairs {
    fn add_assign(&mut self, other: Self) {
        self.invalid_iris += other.invalid_iris;
        self.relative_iris += other.relative_iris;
        self.skipped += other.skipped;
    }
}

/// Reads documents into quads of ids. Quads outside `read_set` are dropped.
#[derive(Clone, Copy)]
pub(crate) struct Loader<'a> {
    pub dictionary: &'a Dictionary,
    pub read_set: &'a ReadSet,
    pub threads: NonZeroUsize,
    /// Called after each read, with the number of bytes read, counted before decompression. An
    /// error ends the load.
    pub progress: &'a (dyn Fn(u64) -> Result<()> + Sync),
}

impl Loader<'_> {
    /// Appends all of a document's quads, or none if it fails. `number` scopes its blank nodes, so
    /// it must differ from that of every other document in the store.
    pub fn load(&self, mut source: Source, number: u64, quads: &mut Vec<Quad>) -> Result<Repairs> {
        let (parts, repairs) =
            self.read(&mut source, number).map_err(|error| error.in_file(&source.name))?;
        self.dictionary.check_capacity()?;
        quads.reserve(parts.iter().map(Vec::len).sum());
        parts.into_iter().for_each(|part| quads.extend(part));
        Ok(repairs)
    }

    /// As [`Self::load`] on each document in turn, with the numbers from `first_number` on, but reads several at
    /// once. Returns the outcome of each, up to the first that fails.
    pub fn load_all(
        &self,
        sources: Vec<Source>,
        first_number: u64,
        quads: &mut Vec<Quad>,
    ) -> Vec<Result<Repairs>> {
        let sizes = Vec::from_iter(sources.iter().map(Source::bytes));
        let total = sizes.iter().flatten().sum::<u64>().max(1) as f64;
        let at_once =
            self.threads.min(NonZeroUsize::new(sources.len()).unwrap_or(NonZeroUsize::MIN));
        let waiting = Mutex::new((first_number..).zip(sources).zip(sizes));
        let (outcomes, quads) = (Mutex::new(BTreeMap::new()), Mutex::new(quads));
        parallel::on_threads(at_once, || {
            while let Some(((number, source), size)) = { waiting.lock().next() } {
                // Twice its share of the threads keeps the last document from being left to few of them.
                let share =
                    size.map_or(1.0, |size| 2.0 * size as f64 / total) * self.threads.get() as f64;
                let threads = NonZeroUsize::new(share.ceil() as usize)
                    .unwrap_or(NonZeroUsize::MIN)
                    .min(self.threads);
                let mut own = Vec::new();
                let outcome = Self { threads, ..*self }.load(source, number, &mut own);
                if outcome.is_err() {
                    waiting.lock().by_ref().for_each(drop);
                }
                match &mut **quads.lock() {
                    none if none.is_empty() => *none = own,
                    earlier => earlier.extend(own),
                }
                outcomes.lock().insert(number, outcome);
            }
        });
        let mut outcomes = Vec::from_iter(outcomes.into_inner().into_values());
        outcomes.truncate(outcomes.iter().take_while(|outcome| outcome.is_ok()).count() + 1);
        outcomes
    }

    /// Returns the quads in parts.
    fn read(&self, source: &mut Source, number: u64) -> Result<(Vec<Vec<Quad>>, Repairs)> {
        let mut blocks = BlockReader::new(source.open(self.progress)?);
        let format = source.known_format()?;
        let mut first = LineBlock::default();
        blocks.fill(&mut first)?;
        sniff::check_start(&first.bytes, format)?;
        let start = first.bytes[..first.bytes.len().min(1 << 20)].to_vec();
        let graph = graph_id(source.graph.as_ref().map(NamedNode::as_ref), self.dictionary);
        let encoder = || QuadEncoder::new(self.dictionary, self.read_set, graph, number);
        let base = source.base.clone().map(Iri::parse_unchecked);
        let line_parser = LineParser { base, is_lenient: source.is_lenient, is_patch: false };
        let loaded = match format {
            RdfFormat::NTriples | RdfFormat::NQuads => {
                parallel::read(blocks, first, format, line_parser, self.threads, encoder)
            }
            RdfFormat::Turtle | RdfFormat::TriG if !source.is_lenient => turtle::read_in_parallel(
                blocks,
                first,
                (format, source.base.as_deref()),
                self.threads,
                encoder,
            )
            .map(|parts| (parts, Repairs::default())),
            _ => {
                let mut encoder = encoder();
                documents::read(blocks, first, format, &line_parser, &mut encoder)
                    .map(|repairs| (vec![encoder.take()], repairs))
            }
        };
        // Syntax errors, whether fatal or skipped, may mean that the text is in another format.
        let has_syntax_errors = match &loaded {
            Ok((_, repairs)) => repairs.skipped > 0,
            Err(error) => error.kind() == ErrorKind::Syntax,
        };
        if has_syntax_errors && let Some(advice) = sniff::other_format(&start, format) {
            return Err(match loaded {
                Ok(_) => Error::syntax(advice),
                Err(error) => error.with_advice(&advice),
            });
        }
        let (mut parts, repairs) = loaded?;
        // The target graph is declared only if it got no triples. Otherwise it exists through its
        // triples, and goes when the last of them is deleted.
        if graph != DEFAULT_GRAPH && parts.iter().flatten().all(|quad| quad[0] != graph) {
            parts.push(vec![graph_declaration(graph)]);
        }
        Ok((parts, repairs))
    }
}
