//! Parsing the formats that must be read from start to end: Turtle, TriG, N3, RDF/XML and JSON-LD.
//!
//! The parsers are oxrdfio's. They read through [`RecentBlocks`], which checks each block before
//! they see it, and keeps it so that an error can quote its line.

use std::cell::RefCell;
use std::io::{self, Read};

use oxrdf::{GraphName, Quad};
use oxrdfio::{RdfFormat, RdfParseError, RdfParser, RdfSyntaxError};
use sparflow_compiler::error::{Error, Location, Result};
use sparflow_compiler::limits;
use sparflow_compiler::terms::check_supported;

use super::Repairs;
use super::blocks::{BlockReader, LineBlock};
use super::decode::{not_utf8, xml_encoding};
use super::encoder::QuadEncoder;
use super::expansion::ExpansionGuard;
use super::lines::{IriRepairs, LineParser};

/// Parses a document into `encoder`. Its first block has already been taken from `blocks`.
/// `line_parser` gives the base, says whether to be lenient, and repairs IRIs if so.
pub(super) fn read(
    blocks: BlockReader<'_>,
    mut first: LineBlock,
    format: RdfFormat,
    line_parser: &LineParser,
    encoder: &mut QuadEncoder<'_>,
) -> Result<Repairs> {
    // The text has been transcoded to UTF-8, so an XML declaration must not name another encoding.
    if let Some(label) = xml_encoding(&first.bytes) {
        first.bytes.splice(label, *b"UTF-8");
    }
    let is_lenient = line_parser.is_lenient;
    // Only the parsers of the Turtle family can go on with the next statement after an error.
    let is_turtle = matches!(format, RdfFormat::Turtle | RdfFormat::TriG | RdfFormat::N3);
    let can_skip = is_lenient && is_turtle;
    let recent = RefCell::new(RecentBlocks {
        blocks,
        previous: LineBlock::default(),
        current: first,
        position: 0,
        checks_encoding: !can_skip,
        feeds_single_lines: !is_turtle,
        guard: ExpansionGuard::new(format),
    });
    recent.borrow_mut().check_current()?;
    let mut parser = RdfParser::from_format(format);
    if let Some(base) = &line_parser.base {
        parser = parser.with_base_iri(base.as_str()).map_err(Error::syntax)?;
    }
    let quads = if is_lenient { parser.lenient() } else { parser }.for_reader(ParserInput(&recent));
    let mut repairs = Repairs::default();
    let mut add = |quad: Quad| {
        let mut iri_repairs = IriRepairs::default();
        let quad =
            if is_lenient { line_parser.repair_iris(quad, &mut iri_repairs) } else { Some(quad) };
        match quad.filter(|_| !iri_repairs.is_unwritable) {
            Some(quad) => {
                repairs.invalid_iris += iri_repairs.invalid;
                encoder.add(quad.as_ref());
            }
            None => repairs.skipped += 1,
        }
    };
    let mut syntax_errors = 0;
    // The JSON-LD parser processes contexts by recursion, so it needs a deep stack.
    limits::with_deep_stack(usize::MAX, || {
        for quad in quads {
            match quad {
                Ok(quad)
                    if format == RdfFormat::N3 && quad.graph_name != GraphName::DefaultGraph =>
                {
                    return Err(not_plain_n3());
                }
                Ok(quad) => {
                    check_supported(&quad.object)?;
                    add(quad);
                }
                Err(RdfParseError::Io(error)) => return Err(error.into()),
                Err(RdfParseError::Syntax(cause))
                    if format == RdfFormat::N3 && cause.location().is_none() =>
                {
                    return Err(not_plain_n3());
                }
                Err(RdfParseError::Syntax(_)) if can_skip => syntax_errors += 1,
                Err(RdfParseError::Syntax(cause)) => {
                    return Err(recent.borrow().locate_error(&cause));
                }
            }
        }
        Ok(())
    })?;
    repairs.skipped += syntax_errors;
    Ok(repairs)
}

fn not_plain_n3() -> Error {
    Error::unsupported(
        "N3 rules, formulas and variables are not supported; only plain triples can be loaded",
    )
}

/// The part of the text that the parser has just read, kept so that an error can show its line.
struct RecentBlocks<'a> {
    blocks: BlockReader<'a>,
    previous: LineBlock,
    current: LineBlock,
    /// How many bytes of `current` the parser has been given.
    position: usize,
    checks_encoding: bool,
    /// Set for a parser whose errors may have no position. It is given one line at a time, so the
    /// error is known to be on the latest line.
    feeds_single_lines: bool,
    guard: ExpansionGuard,
}

/// The parser's handle on [`RecentBlocks`], which is shared with the code that reports errors.
struct ParserInput<'w, 'a>(&'w RefCell<RecentBlocks<'a>>);

impl Read for ParserInput<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let recent = &mut *self.0.borrow_mut();
        if recent.position == recent.current.bytes.len() {
            let mut next = LineBlock::default();
            if !recent.blocks.fill(&mut next)? {
                return Ok(0);
            }
            recent.previous = std::mem::replace(&mut recent.current, next);
            recent.position = 0;
            recent.check_current().map_err(io::Error::other)?;
        }
        let rest = &recent.current.bytes[recent.position..];
        let mut rest = &rest[..rest.len().min(buffer.len())];
        if recent.feeds_single_lines {
            rest = &rest[..memchr::memchr(b'\n', rest).map_or(rest.len(), |end| end + 1)];
        }
        let count = rest.read(buffer)?;
        recent.position += count;
        Ok(count)
    }
}

impl RecentBlocks<'_> {
    /// Checks the encoding and the expansion limits of the current block, before the parser gets
    /// any of it.
    fn check_current(&mut self) -> Result<()> {
        match str::from_utf8(&self.current.bytes) {
            Err(cause) if self.checks_encoding => {
                Err(not_utf8(&self.current.bytes, cause.valid_up_to(), self.current.first_line))
            }
            _ => self.guard.inspect(&self.current.bytes),
        }
    }

    /// Turns a parser's error into ours, with its position and the text of its line.
    fn locate_error(&self, cause: &RdfSyntaxError) -> Error {
        let lines_read =
            memchr::memchr_iter(b'\n', &self.current.bytes[..self.position.saturating_sub(1)])
                .count();
        let (number, column) = match cause.location() {
            Some(location) => (location.start.line + 1, location.start.column as usize),
            None => (self.current.first_line + lines_read as u64, 0),
        };
        let line = [&self.current, &self.previous].into_iter().find_map(|block| {
            block
                .bytes
                .split(|&byte| byte == b'\n')
                .nth(usize::try_from(number.checked_sub(block.first_line)?).ok()?)
        });
        // The parsers start a message with its position. That is cut off, since our error has its
        // own.
        let message = cause.to_string();
        let message = message
            .split_once(": ")
            .filter(|(position, _)| position.starts_with("Parser error"))
            .map_or(&*message, |(_, rest)| rest);
        let error = if message.contains("LoadDocumentCallback") {
            Error::unsupported(
                "remote JSON-LD contexts are not fetched; put the context in the file",
            )
        } else if message.contains("IRI") {
            Error::syntax(format!("{message}; --lenient keeps invalid IRIs"))
        } else {
            Error::syntax(message)
        };
        error.at(Location::in_line(
            number,
            &String::from_utf8_lossy(line.unwrap_or_default()),
            column,
        ))
    }
}
