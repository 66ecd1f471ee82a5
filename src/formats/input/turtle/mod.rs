//! Parsing Turtle, TriG and N3 without formulas.
//!
//! The first two are read in [`chunks`] on many threads, for as long as they are valid. This file has the
//! sequential parser, which reads N3 and takes over where the others have an error.
//!
//! oxttl's parsers are given the text in pieces. The ones that read by themselves refuse any term
//! over 16 MiB.

pub(super) mod chunks;
mod context;
mod fast;
mod lenient;
mod statements;
mod tokens;

use oxrdf::{GraphName, Quad, Term, Triple};
use oxrdfio::RdfFormat;
use oxttl::n3::{LowLevelN3Parser, N3Quad, N3Term};
use oxttl::trig::LowLevelTriGParser;
use oxttl::turtle::LowLevelTurtleParser;
use oxttl::{N3Parser, TriGParser, TurtleParser, TurtleSyntaxError};
use sparflow_compiler::error::{Error, Location, Result};

use super::blocks::{BlockReader, LineBlock};
use super::decode::not_utf8;
use super::documents::QuadSink;

/// Parses a document whose first block has already been taken from `blocks`.
pub(super) fn read(
    mut blocks: BlockReader<'_>,
    mut block: LineBlock,
    format: RdfFormat,
    sink: &mut QuadSink<'_, '_>,
) -> Result<()> {
    if sink.is_lenient() {
        return lenient::read(blocks, block, format, sink);
    }
    let mut parser = TurtleFamily::new(format, sink.base(), false)?;
    let (mut previous, first_line) = (LineBlock::default(), block.first_line);
    loop {
        if let Err(cause) = str::from_utf8(&block.bytes) {
            return Err(not_utf8(&block.bytes, cause.valid_up_to(), block.first_line));
        }
        parser.feed(&block.bytes);
        let mut has_quads = false;
        while let Some(quad) = parser.next_quad()? {
            sink.add(quad.map_err(|cause| locate_error(&cause, first_line, [&block, &previous]))?)?;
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
fn locate_error(cause: &TurtleSyntaxError, first_line: u64, recent: [&LineBlock; 2]) -> Error {
    let start = cause.location().start;
    let line = recent.into_iter().find_map(|block| block.line(first_line + start.line));
    let advice =
        if cause.message().contains("IRI") { "; --lenient keeps invalid IRIs" } else { "" };
    Error::syntax(format!("{}{advice}", cause.message())).at(Location::in_line(
        first_line + start.line,
        &String::from_utf8_lossy(line.unwrap_or_default()),
        start.column as usize,
    ))
}

/// One of oxttl's three parsers, which have the same methods and no common trait.
enum TurtleFamily {
    Turtle(LowLevelTurtleParser),
    TriG(LowLevelTriGParser),
    N3(LowLevelN3Parser),
}

macro_rules! each_parser {
    ($family:expr, $parser:ident => $body:expr) => {
        match $family {
            TurtleFamily::Turtle($parser) => $body,
            TurtleFamily::TriG($parser) => $body,
            TurtleFamily::N3($parser) => $body,
        }
    };
}

impl TurtleFamily {
    fn new(format: RdfFormat, base: Option<&str>, is_lenient: bool) -> Result<Self> {
        macro_rules! configured {
            ($parser:expr) => {{
                let mut parser = if is_lenient { $parser.lenient() } else { $parser };
                if let Some(base) = base {
                    parser = parser.with_base_iri(base).map_err(Error::syntax)?;
                }
                parser.low_level()
            }};
        }
        Ok(match format {
            RdfFormat::Turtle => Self::Turtle(configured!(TurtleParser::new())),
            RdfFormat::TriG => Self::TriG(configured!(TriGParser::new())),
            _ => Self::N3(configured!(N3Parser::new())),
        })
    }

    /// Gives the parser more text. An empty piece ends the document.
    fn feed(&mut self, piece: &[u8]) {
        each_parser!(self, parser => if piece.is_empty() { parser.end() } else { parser.extend_from_slice(piece) })
    }

    /// The next quad or syntax error, or `None` if the parser needs more text.
    fn next_quad(&mut self) -> Result<Option<Result<Quad, TurtleSyntaxError>>> {
        Ok(match self {
            Self::Turtle(parser) => parser
                .parse_next()
                .map(|triple| triple.map(|triple| triple.in_graph(GraphName::DefaultGraph))),
            Self::TriG(parser) => parser.parse_next(),
            Self::N3(parser) => match parser.parse_next() {
                Some(Ok(quad)) => Some(Ok(plain_triple(quad).ok_or_else(not_plain_n3)?)),
                Some(Err(cause)) => Some(Err(cause)),
                None => None,
            },
        })
    }

    /// The base and the prefixes that are now in force.
    fn declarations(&self) -> (Option<String>, Vec<(String, String)>) {
        each_parser!(self, parser => {
            let prefixes = parser.prefixes().map(|(prefix, iri)| (prefix.to_owned(), iri.to_owned()));
            (parser.base_iri().map(str::to_owned), prefixes.collect())
        })
    }

    /// The directives that would declare those.
    fn directives(&self) -> String {
        let (base, prefixes) = self.declarations();
        let prefixes =
            prefixes.iter().map(|(prefix, iri)| format!("@prefix {prefix}: <{iri}> .\n"));
        base.iter().map(|base| format!("@base <{base}> .\n")).chain(prefixes).collect()
    }
}

fn plain_triple(quad: N3Quad) -> Option<Quad> {
    let term = |term: N3Term| match term {
        N3Term::NamedNode(iri) => Some(Term::from(iri)),
        N3Term::BlankNode(node) => Some(node.into()),
        N3Term::Literal(literal) => Some(literal.into()),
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
