//! N3 as data, which may have no rules, formulas or variables.
//!
//! oxttl's parser is given the text in pieces. The one that reads by itself refuses any term over 16 MiB.

use oxrdf::{Quad, Term, Triple};
use oxttl::n3::{LowLevelN3Parser, N3Quad, N3Term};
use oxttl::{N3Parser, TurtleSyntaxError};
use sparflow_compiler::error::{Error, Location, Result};
use sparflow_compiler::terms::rdf12::import_term;

use crate::formats::input::blocks::{BlockReader, LineBlock};
use crate::formats::input::decode::not_utf8;
use crate::formats::input::documents::QuadSink;

/// Parses a document whose first block has already been taken from `blocks`.
pub(super) fn read(
    mut blocks: BlockReader<'_>,
    mut block: LineBlock,
    sink: &mut QuadSink<'_, '_>,
) -> Result<()> {
    let mut parser = N3Reader::new(N3Parser::new(), sink.base())?;
    let mut previous = LineBlock::default();
    loop {
        if let Err(cause) = str::from_utf8(&block.bytes) {
            return Err(not_utf8(&block.bytes, cause.valid_up_to(), block.first_line));
        }
        parser.feed(&block.bytes);
        let mut has_quads = false;
        while let Some(quad) = parser.next_quad()? {
            sink.add(quad.map_err(|cause| locate_error(&cause, [&block, &previous]))?)?;
            has_quads = true;
        }
        if block.bytes.is_empty() {
            return Ok(());
        }
        // The parser scans an unfinished string again with each piece. Doubling the pieces keeps
        // the time for a long one linear.
        let wanted = if has_quads { 0 } else { 2 * block.bytes.len() };
        std::mem::swap(&mut block, &mut previous);
        blocks.fill_at_least(&mut block, wanted)?;
    }
}

/// Turns a parser's error into ours, with the text of its line if a recent block has that.
fn locate_error(cause: &TurtleSyntaxError, recent: [&LineBlock; 2]) -> Error {
    let start = cause.location().start;
    let line = recent.into_iter().find_map(|block| block.line(1 + start.line));
    let advice =
        if cause.message().contains("IRI") { "; --lenient keeps invalid IRIs" } else { "" };
    Error::syntax(format!("{}{advice}", cause.message())).at(Location::in_line(
        1 + start.line,
        &String::from_utf8_lossy(line.unwrap_or_default()),
        start.column as usize,
    ))
}

pub(super) struct N3Reader(LowLevelN3Parser);

impl N3Reader {
    pub fn new(mut parser: N3Parser, base: Option<&str>) -> Result<Self> {
        if let Some(base) = base {
            parser = parser.with_base_iri(base).map_err(Error::syntax)?;
        }
        Ok(Self(parser.low_level()))
    }

    /// The quads of one statement, or `None` if it has an error. A new parser then takes over, since the old one may be in
    /// any state.
    pub fn read_leniently(&mut self, statement: &[u8], is_last: bool) -> Result<Option<Vec<Quad>>> {
        self.feed(statement);
        if is_last {
            self.feed(&[]);
        }
        let mut quads = Vec::new();
        while let Some(quad) = self.next_quad()? {
            let Ok(quad) = quad else {
                let base = self.0.base_iri().map(|base| format!("@base <{base}> .\n"));
                let prefixes =
                    self.0.prefixes().map(|(prefix, iri)| format!("@prefix {prefix}: <{iri}> .\n"));
                let directives = String::from_iter(base.into_iter().chain(prefixes)) + "\n";
                *self = Self::new(N3Parser::new().lenient(), None)?;
                self.feed(directives.as_bytes());
                while self.0.parse_next().is_some() {}
                return Ok(None);
            };
            quads.push(quad);
        }
        Ok(Some(quads))
    }

    /// Gives the parser more text. An empty piece ends the document.
    fn feed(&mut self, piece: &[u8]) {
        if piece.is_empty() { self.0.end() } else { self.0.extend_from_slice(piece) }
    }

    /// The next quad or syntax error, or `None` if the parser needs more text.
    fn next_quad(&mut self) -> Result<Option<Result<Quad, TurtleSyntaxError>>> {
        Ok(match self.0.parse_next() {
            Some(Ok(quad)) => Some(Ok(plain_triple(quad).ok_or_else(not_plain_n3)?)),
            Some(Err(cause)) => Some(Err(cause)),
            None => None,
        })
    }
}

fn plain_triple(quad: N3Quad) -> Option<Quad> {
    let term = |term: N3Term| match term {
        N3Term::NamedNode(iri) => Some(Term::from(iri)),
        N3Term::BlankNode(node) => Some(node.into()),
        N3Term::Literal(literal) => {
            Some(import_term(literal.as_ref().into()).ok()?.unwrap_or(literal.into()))
        }
        _ => None,
    };
    let triple = Triple::from_terms(term(quad.subject)?, term(quad.predicate)?, term(quad.object)?);
    Some(triple.ok()?.in_graph(quad.graph_name)).filter(|quad| quad.graph_name.is_default_graph())
}

fn not_plain_n3() -> Error {
    Error::unsupported(
        "N3 rules, formulas and variables are not supported; only plain triples can be loaded",
    )
}
