//! The rows of RDF Patch, one to a line, as Jena, RDF Delta and rdflib write them.
//!
//! Terms are those of N-Quads, but for two habits of Jena. It writes a blank node as `<_:label>`,
//! and numbers and booleans bare, as Turtle does.

use oxrdf::Quad;
use sparflow_compiler::error::{Error, Location, Result};
use sparflow_compiler::expression::parse_clock_time;
use sparflow_dataflows::ClockTime;

use super::decode::not_utf8;
use super::lines::LineParser;
use super::{Repairs, plain};

#[derive(Debug, PartialEq)]
pub(crate) enum PatchRow {
    Add(Quad),
    Delete(Quad),
    /// The header `time`, which moves a clock that follows patches.
    Time(ClockTime),
    /// The header `expires`, which holds for the additions after it.
    Expires(ClockTime),
}

pub(super) enum PatchLine {
    Row(PatchRow),
    /// The header `time` or `expires`. Its value matters only where there is a clock, and so does an error in it.
    TimeHeader(Result<PatchRow>),
    Begin,
    Commit,
    Abort,
    /// A blank line, a comment, any other header, a prefix or the mark of a segment.
    Ignored,
}

/// Whether a line, well formed or not, means to begin a transaction.
pub(super) fn begins_transaction(line: &[u8]) -> bool {
    matches!(line.trim_ascii_start(), [b'T' | b't', b'X' | b'x' | b'B', ..])
}

pub(super) fn parse_line(
    bytes: &[u8],
    number: u64,
    parser: &LineParser,
    repairs: &mut Repairs,
) -> Result<PatchLine> {
    let line =
        str::from_utf8(bytes).map_err(|cause| not_utf8(bytes, cause.valid_up_to(), number))?;
    let row = line.trim_start_matches([' ', '\t', '\u{FEFF}']);
    let (code, rest) = row.split_at(row.bytes().take_while(u8::is_ascii_alphabetic).count());
    let rest = rest.trim_start_matches([' ', '\t']);
    // `at` is the rest of the line, from the position of the error on.
    let fail = |message: &str, at: &str| {
        Err(Error::syntax(message)
            .at(Location::at(line, line.len() - at.len()).in_text_from(number)))
    };
    let is_blank = |text: &str| text.trim_start().is_empty() || text.trim_start().starts_with('#');
    let marker = match code {
        "" if is_blank(rest) => return Ok(PatchLine::Ignored),
        "H" | "PA" | "PD" => {
            let after = after_terms(rest);
            // rdflib writes no full stop after `H prev <…>`.
            let is_whole = code == "H" && rest.trim_end().ends_with('>');
            let meaning = || {
                let header = time_header(&rest[..rest.len() - after.len()]).filter(|_| code == "H");
                let place = || Location::at(line, line.len() - rest.len()).in_text_from(number);
                header.map_or(PatchLine::Ignored, |row| {
                    PatchLine::TimeHeader(row.map_err(|error| error.at(place())))
                })
            };
            return match after.strip_prefix('.') {
                Some(tail) if is_blank(tail) => Ok(meaning()),
                Some(tail) => {
                    fail("expected the end of the line, since each row has its own", tail)
                }
                None if is_whole || rest.trim_end().ends_with('.') => Ok(meaning()),
                None => fail("expected `.` at the end of the row", ""),
            };
        }
        "A" | "D" => {
            let start = line.len() - rest.len();
            let quad = match plain::read(rest) {
                Some(quad) => Some(quad.into_owned()),
                None => parser.read(line, start, number, repairs)?,
            };
            let Some(quad) = quad else { return fail("expected a triple or a quad", rest) };
            return Ok(PatchLine::Row(if code == "A" {
                PatchRow::Add(quad)
            } else {
                PatchRow::Delete(quad)
            }));
        }
        "TX" | "TB" => PatchLine::Begin,
        "TC" => PatchLine::Commit,
        "TA" => PatchLine::Abort,
        "Z" => PatchLine::Ignored,
        _ if ["INSERT", "DELETE", "PREFIX"].contains(&&*code.to_ascii_uppercase()) => {
            return fail("this looks like SPARQL Update, not RDF Patch; put it in a .ru file", row);
        }
        _ => return fail("expected an RDF Patch row: A, D, TX, TC, TA, H, PA or PD", row),
    };
    if rest.strip_prefix('.').is_some_and(is_blank) {
        Ok(marker)
    } else {
        fail("expected `.`", rest)
    }
}

/// Reads a header's name and value, if it is `time` or `expires`.
fn time_header(header: &str) -> Option<Result<PatchRow>> {
    const DATATYPES: [&str; 2] = ["<http://www.w3.org/2001/XMLSchema#dateTime>", "xsd:dateTime"];
    let (name, value) = header.split_at(header.find([' ', '\t', '"']).unwrap_or(header.len()));
    let row = match name {
        "time" => PatchRow::Time,
        "expires" => PatchRow::Expires,
        _ => return None,
    };
    let literal = value
        .trim()
        .trim_end_matches('.')
        .strip_prefix('"')
        .and_then(|rest| rest.split_once("\"^^"));
    let time = literal
        .filter(|(_, datatype)| DATATYPES.contains(datatype))
        .and_then(|(text, _)| parse_clock_time(text));
    let example = format!("H {name} \"2030-01-31T12:00:00Z\"^^{} .", DATATYPES[0]);
    Some(time.map(row).ok_or_else(|| {
        Error::syntax(format!("this header takes an xsd:dateTime, as in `{example}`"))
    }))
}

/// The text from the row's full stop on.
fn after_terms(mut text: &str) -> &str {
    loop {
        let mut is_escaped = false;
        let ends_string = |next: char| {
            let ends = next == '"' && !is_escaped;
            is_escaped = next == '\\' && !is_escaped;
            ends
        };
        let length = match text.as_bytes().first() {
            None | Some(b'.') => break,
            Some(b'<') => text.find('>').map(|last| last + 1),
            Some(b'"') => text[1..].find(ends_string).map(|last| last + 2),
            _ => text.find([' ', '\t', '<', '"']),
        };
        text = text[length.unwrap_or(text.len())..].trim_start_matches([' ', '\t']);
    }
    text
}
