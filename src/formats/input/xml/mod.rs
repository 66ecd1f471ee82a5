//! Reading XML 1.0 of any length as a stream of events, with roxmltree.
//!
//! # Idea
//!
//! roxmltree checks and decodes XML, but wants a whole document in memory. So the text is cut into
//! *windows*, each just before a start tag. A window is made a document of its own by putting the
//! start tags that are still open before it, and their end tags after it. Those added tags give no
//! events.
//!
//! ```text
//! the text      <a xmlns="x:"><b>1</b>  |  <c/></a>
//! window 1      <a xmlns="x:"><b>1</b></a>             start a, start b, text, end
//! window 2      <a xmlns="x:"><c/></a>                 start c, end, end
//! ```
//!
//! # Invariant
//!
//! Every byte of the elements is in one window, so roxmltree judges all of it. No tags are added
//! after the last window, so a document that is cut short is an error.

mod dtd;
mod literal;
mod rdf;
mod scanner;

use std::io::Read;
use std::ops::Range;

use roxmltree::{Document, Node, ParsingOptions, TextPos};
use sparflow_compiler::error::{Error, Result};

use self::dtd::Dtd;
pub(super) use self::rdf::read_rdf;
use self::scanner::XmlScanner;

const WINDOW_BYTES: usize = 128 << 10;

pub(super) enum XmlEvent<'a, 'text> {
    /// The start of an element. Its children must not be read from here, since they may be cut off.
    Start(Node<'a, 'text>),
    End,
    /// Some of an element's text. More may follow.
    Text(&'a str),
    /// A comment or a processing instruction.
    Other(Node<'a, 'text>),
}

type XmlHandler<'h> = dyn FnMut(XmlEvent<'_, '_>) -> Result<()> + 'h;

/// Reads a document in UTF-8. An error of `on_event` is given the place of its event.
pub(super) fn read(text: &mut dyn Read, on_event: &mut XmlHandler<'_>) -> Result<()> {
    let mut scanner = XmlScanner::new(text);
    let mut dtd = Dtd::read_prolog(&mut scanner)?;
    // The start tags that are open where the current window begins.
    let mut outer: Vec<String> = Vec::new();
    loop {
        let opening = outer.concat();
        // A window is long against the tags that are added to it, so that deep nesting stays linear.
        let length = WINDOW_BYTES.max(2 * opening.len());
        let cut = find_cut(&mut scanner, &dtd, outer.len(), length)?;
        let body = scanner.text(0..cut.as_ref().map_or(scanner.bytes.len(), |cut| cut.offset))?;
        let added_starts = outer.len();
        outer.truncate(cut.as_ref().map_or(0, |cut| cut.outer_tags));
        outer.extend(
            cut.iter().flat_map(|cut| &cut.own_tags).map(|tag| body[tag.clone()].to_owned()),
        );

        let mut text = dtd.entities_of([&opening, body])? + &opening;
        let own = text.len()..text.len() + body.len();
        text.push_str(body);
        text.extend(outer.iter().rev().flat_map(|tag| ["</", tag_name(tag), ">"]));
        send_events(&text, own.end, added_starts, on_event).map_err(|(error, offset)| {
            error.at(scanner.location(offset.clamp(own.start, own.end) - own.start))
        })?;
        match cut {
            Some(cut) => scanner.discard(cut.offset),
            None => return Ok(()),
        }
    }
}

/// Where a window ends, and the start tags that are open there.
struct WindowCut {
    offset: usize,
    /// How many of the tags of earlier windows are still open.
    outer_tags: usize,
    own_tags: Vec<Range<usize>>,
}

/// Scans to the first start tag after `length` bytes. Returns `None` if the text ends before that.
fn find_cut(
    scanner: &mut XmlScanner<'_>,
    dtd: &Dtd,
    outer_tags: usize,
    length: usize,
) -> Result<Option<WindowCut>> {
    let mut cut = WindowCut { offset: 0, outer_tags, own_tags: Vec::new() };
    while let Some(start) = scanner.find(cut.offset, b"<")?
        && let Some(mut end) = scanner.markup_end(start)?
    {
        let is_in_root = cut.outer_tags + cut.own_tags.len() > 0;
        match scanner.bytes[start + 1] {
            b'!' | b'?' => {}
            b'/' if cut.own_tags.is_empty() => cut.outer_tags = cut.outer_tags.saturating_sub(1),
            b'/' => drop(cut.own_tags.pop()),
            _ if start >= length && is_in_root => {
                return Ok(Some(WindowCut { offset: start, ..cut }));
            }
            _ => {
                if let Some(tag) = dtd.with_declared_attributes(&scanner.bytes[start..end]) {
                    scanner.bytes.splice(start..end, tag.bytes());
                    end = start + tag.len();
                }
                if scanner.bytes[end - 2] != b'/' {
                    cut.own_tags.push(start..end);
                }
            }
        }
        cut.offset = end;
    }
    Ok(None)
}

/// The qualified name in the start tag that the text begins with.
fn tag_name(tag: &str) -> &str {
    tag[1..].split([' ', '\t', '\n', '\r', '/', '>']).next().unwrap_or_default()
}

/// Parses one window, whose added end tags come after `own_end`. An error has its offset in `text`.
fn send_events(
    text: &str,
    own_end: usize,
    mut added_starts: usize,
    on_event: &mut XmlHandler<'_>,
) -> Result<(), (Error, usize)> {
    let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
    let document =
        Document::parse_with_options(text, options).map_err(|cause| explain(&cause, text))?;
    let mut send =
        |event, node: Node<'_, '_>| on_event(event).map_err(|error| (error, node.range().start));
    let mut node = document.root_element();
    loop {
        match node.text().filter(|_| node.is_text()) {
            _ if added_starts > 0 => added_starts -= 1,
            Some(text) => send(XmlEvent::Text(text), node)?,
            None if node.is_element() => send(XmlEvent::Start(node), node)?,
            None => send(XmlEvent::Other(node), node)?,
        }
        let mut next = node.first_child();
        node = loop {
            if let Some(next) = next {
                break next;
            }
            if node.is_element() && node.range().end <= own_end {
                send(XmlEvent::End, node)?;
            }
            let Some(parent) = node.parent_element() else { return Ok(()) };
            (next, node) = (node.next_sibling(), parent);
        };
    }
}

fn explain(cause: &roxmltree::Error, text: &str) -> (Error, usize) {
    use roxmltree::Error::{
        NoRootNode, UnclosedRootNode, UnexpectedEndOfStream, UnknownEntityReference,
    };
    if matches!(cause, NoRootNode | UnclosedRootNode | UnexpectedEndOfStream) {
        return (cut_short(), text.len());
    }
    let place @ TextPos { row, col } = cause.pos();
    let line_start: usize = text.split_inclusive('\n').take(row as usize - 1).map(str::len).sum();
    let in_line: usize =
        text[line_start..].chars().take(col as usize - 1).map(char::len_utf8).sum();
    let mut error = Error::syntax(cause.to_string().replace(&format!(" at {place}"), ""));
    if matches!(cause, UnknownEntityReference(..)) {
        error = error.with_advice("external entities and DTDs are not read");
    }
    (error, line_start + in_line)
}

fn cut_short() -> Error {
    Error::syntax("the XML is cut short: it ends before its root element does")
}

fn is_space(character: char) -> bool {
    matches!(character, ' ' | '\t' | '\n' | '\r')
}
