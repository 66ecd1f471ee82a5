//! The formats that must be read from start to end: Turtle, TriG, N3, RDF/XML and JSON-LD.

use std::cell::RefCell;
use std::io::{self, Read};

use oxrdf::{GraphName, Quad};
use oxrdfio::{RdfFormat, RdfParseError, RdfParser, RdfSyntaxError};
use sparflow_compiler::error::{Error, Location, Result};
use sparflow_compiler::limits;
use sparflow_compiler::terms::check_supported;

use super::Repairs;
use super::blocks::{Block, Blocks};
use super::decode::{not_utf8, xml_encoding};
use super::encoder::Encoder;
use super::expansion::Guard;
use super::lines::{LineReader, Mending};

pub(super) fn read(
    blocks: Blocks<'_>,
    mut first: Block,
    format: RdfFormat,
    reader: &LineReader,
    encoder: &mut Encoder<'_>,
) -> Result<Repairs> {
    // The text is UTF-8 by now, whatever it was.
    if let Some(label) = xml_encoding(&first.bytes) {
        first.bytes.splice(label, *b"UTF-8");
    }
    let is_lenient = reader.keeps_invalid_iris;
    // Only these parsers can find the start of the next statement.
    let is_turtle = matches!(format, RdfFormat::Turtle | RdfFormat::TriG | RdfFormat::N3);
    let can_skip = is_lenient && is_turtle;
    let window = RefCell::new(Window {
        blocks,
        previous: Block::default(),
        current: first,
        position: 0,
        checks_encoding: !can_skip,
        is_by_line: !is_turtle,
        guard: Guard::new(format),
    });
    window.borrow_mut().check()?;
    let mut parser = RdfParser::from_format(format);
    if let Some(base) = &reader.base {
        parser = parser.with_base_iri(base.as_str()).map_err(Error::syntax)?;
    }
    let quads = if is_lenient { parser.lenient() } else { parser }.for_reader(Text(&window));
    let mut repairs = Repairs::default();
    let mut add = |quad: Quad| {
        let mut mending = Mending::default();
        match if is_lenient { reader.mend(quad, &mut mending) } else { Some(quad) }
            .filter(|_| !mending.is_hopeless)
        {
            Some(quad) => {
                repairs.invalid_iris += mending.invalid;
                encoder.add(quad.as_ref());
            }
            None => repairs.skipped += 1,
        }
    };
    let mut errors = 0;
    // JSON-LD's contexts are processed by recursion.
    limits::with_deep_stack(usize::MAX, || {
        for quad in quads {
            match quad {
                Ok(quad)
                    if format == RdfFormat::N3 && quad.graph_name != GraphName::DefaultGraph =>
                {
                    return Err(not_plain_n3());
                }
                Ok(quad) => check_supported(&quad.object).map(|()| add(quad))?,
                Err(RdfParseError::Io(error)) => return Err(error.into()),
                Err(RdfParseError::Syntax(fault))
                    if format == RdfFormat::N3 && fault.location().is_none() =>
                {
                    return Err(not_plain_n3());
                }
                Err(RdfParseError::Syntax(_)) if can_skip => errors += 1,
                Err(RdfParseError::Syntax(fault)) => return Err(window.borrow().explain(&fault)),
            }
        }
        Ok(())
    })?;
    repairs.skipped += errors;
    Ok(repairs)
}

fn not_plain_n3() -> Error {
    Error::unsupported(
        "N3 rules, formulas and variables are not supported; only plain triples can be loaded",
    )
}

/// The part of the text that the parser has just read, kept so that an error can show its line.
struct Window<'a> {
    blocks: Blocks<'a>,
    previous: Block,
    current: Block,
    position: usize,
    checks_encoding: bool,
    /// A parser that cannot tell its place gets one line at a time, and so is known to be on it.
    is_by_line: bool,
    guard: Guard,
}

struct Text<'w, 'a>(&'w RefCell<Window<'a>>);

impl Read for Text<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let window = &mut *self.0.borrow_mut();
        if window.position == window.current.bytes.len() {
            let mut next = Block::default();
            if !window.blocks.fill(&mut next)? {
                return Ok(0);
            }
            window.previous = std::mem::replace(&mut window.current, next);
            window.position = 0;
            window.check().map_err(io::Error::other)?;
        }
        let rest = &window.current.bytes[window.position..];
        let mut rest = &rest[..rest.len().min(buffer.len())];
        if window.is_by_line {
            rest = &rest[..memchr::memchr(b'\n', rest).map_or(rest.len(), |end| end + 1)];
        }
        let count = rest.read(buffer)?;
        window.position += count;
        Ok(count)
    }
}

impl Window<'_> {
    /// Looks the current block over, before the parser gets any of it.
    fn check(&mut self) -> Result<()> {
        match str::from_utf8(&self.current.bytes) {
            Err(cause) if self.checks_encoding => {
                Err(not_utf8(&self.current.bytes, cause.valid_up_to(), self.current.first_line))
            }
            _ => self.guard.inspect(&self.current.bytes),
        }
    }

    fn explain(&self, fault: &RdfSyntaxError) -> Error {
        let lines_read =
            memchr::memchr_iter(b'\n', &self.current.bytes[..self.position.saturating_sub(1)])
                .count();
        let (number, column) = match fault.location() {
            Some(location) => (location.start.line + 1, location.start.column as usize),
            None => (self.current.first_line + lines_read as u64, 0),
        };
        let line = [&self.current, &self.previous].into_iter().find_map(|block| {
            block
                .bytes
                .split(|&byte| byte == b'\n')
                .nth(usize::try_from(number.checked_sub(block.first_line)?).ok()?)
        });
        // The parsers put the place in front, in their own words.
        let message = fault.to_string();
        let message = message
            .split_once(": ")
            .filter(|parts| parts.0.starts_with("Parser error"))
            .map_or(&*message, |parts| parts.1);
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
