//! The terminals of Turtle 1.2, of which N-Triples, N-Quads, patches and TSV results use a part.
//!
//! Nothing is allocated for a term: it is borrowed from the text, or written to a buffer of the caller's.

use std::fmt::Display;

use oxrdf::vocab::{rdf, xsd};
use oxrdf::{LiteralRef, NamedNodeRef};
use sparflow_compiler::error::{Error, Location};
use sparflow_compiler::terms::rdf12::{checked_tag, split_direction};
use sparflow_compiler::terms::{is_name_character, is_name_start};

/// The part of a text that has not been read yet.
#[derive(Clone, Copy)]
pub(super) struct TokenCursor<'t> {
    pub rest: &'t str,
    /// Whether to let pass invalid language tags, surrogate pairs, and any escape in a name.
    pub is_lenient: bool,
}

/// An error, and where it is.
pub(super) struct Fault {
    error: Error,
    /// The length of the text from there on.
    rest: usize,
    /// Whether more text could mend it.
    pub is_cut_short: bool,
}

pub(super) type Parsed<T = ()> = Result<T, Fault>;

impl Fault {
    /// The error with its place, given the text that the cursor was in and the number of its first line.
    pub fn locate(self, text: &str, first_line: u64) -> Error {
        let offset = if self.rest == 0 { text.trim_end().len() } else { text.len() - self.rest };
        self.error.at(Location::at(text, offset).in_text_from(first_line))
    }
}

fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.')
}

impl<'t> TokenCursor<'t> {
    /// An error at the cursor.
    #[cold]
    pub fn fault(self, error: Error) -> Fault {
        Fault { error, rest: self.rest.len(), is_cut_short: self.rest.is_empty() }
    }

    #[cold]
    pub fn invalid(self, message: impl Display) -> Fault {
        self.fault(Error::syntax(message))
    }

    #[cold]
    pub fn invalid_iri(self, iri: &str, cause: impl Display) -> Fault {
        self.invalid(format!("<{iri}> is not a valid IRI: {cause}; --lenient keeps invalid IRIs"))
    }

    #[cold]
    pub fn expected(mut self, what: &str) -> Fault {
        self.peek();
        match self.rest.split_ascii_whitespace().next() {
            Some(word) => {
                let found = String::from_iter(word.chars().take(40).flat_map(char::escape_debug));
                self.invalid(format!(
                    "expected {what}, but found `{}`",
                    found.replace("\\\"", "\"")
                ))
            }
            None => self.invalid(format!("expected {what}, but the text ends here")),
        }
    }

    /// Passes over blanks and comments, and returns the next byte.
    #[inline]
    pub fn peek(&mut self) -> Option<u8> {
        let (bytes, mut at) = (self.rest.as_bytes(), 0);
        loop {
            match bytes.get(at) {
                Some(b' ' | b'\t' | b'\n' | b'\r') => at += 1,
                Some(b'#') => {
                    at += memchr::memchr2(b'\n', b'\r', &bytes[at..]).unwrap_or(bytes.len() - at)
                }
                next => {
                    self.rest = &self.rest[at..];
                    return next.copied();
                }
            }
        }
    }

    #[inline]
    pub fn at(&mut self, mark: &str) -> bool {
        self.peek();
        // A full stop before a digit begins a number.
        self.rest.starts_with(mark)
            && !(mark == "." && self.rest.as_bytes().get(1).is_some_and(u8::is_ascii_digit))
    }

    #[inline]
    pub fn eat(&mut self, mark: &str) -> bool {
        let is_next = self.at(mark);
        if is_next {
            self.take(mark.len());
        }
        is_next
    }

    #[inline]
    pub fn expect(&mut self, mark: &str) -> Parsed {
        if self.eat(mark) { Ok(()) } else { Err(self.expected(&format!("`{mark}`"))) }
    }

    #[inline]
    pub fn take(&mut self, length: usize) -> &'t str {
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest;
        taken
    }

    /// The length of the name at the cursor, without the full stops that follow it.
    #[inline]
    fn name_length(&self) -> usize {
        let (bytes, mut end) = (self.rest.as_bytes(), 0);
        loop {
            end += bytes[end..].iter().take_while(|&&byte| is_name_byte(byte)).count();
            match self.rest[end..].chars().next().filter(|&next| is_name_character(next)) {
                Some(next) => end += next.len_utf8(),
                None => return self.rest[..end].trim_end_matches('.').len(),
            }
        }
    }

    /// The keyword at the cursor. It is empty if there is none, as before a prefixed name.
    #[inline]
    pub fn word(&self) -> &'t str {
        let (word, after) = self.rest.split_at(self.name_length());
        if after.trim_start_matches('.').starts_with(':') { "" } else { word }
    }

    /// Takes a prefix and its colon, if they come next.
    #[inline]
    pub fn prefix(&mut self) -> Option<&'t str> {
        let (prefix, after) = self.rest.split_at(self.name_length());
        let starts_well =
            prefix.chars().next().is_none_or(|first| first != '_' && is_name_start(first));
        self.rest = after.strip_prefix(':').filter(|_| starts_well)?;
        Some(prefix)
    }

    fn at_label(&self) -> bool {
        self.rest.starts_with(|first: char| first.is_ascii_alphanumeric() || is_name_start(first))
    }

    /// Takes `_:` and a label.
    pub fn blank_label(&mut self) -> Parsed<&'t str> {
        self.expect("_:")?;
        if !self.at_label() {
            return Err(self.invalid("a blank node needs a label"));
        }
        Ok(self.take(self.name_length()))
    }

    /// Appends the local part of a prefixed name to `iri`. Returns whether it has anything that may be invalid there.
    #[inline]
    pub fn local_name(&mut self, iri: &mut String) -> Parsed<bool> {
        let mut may_be_invalid = false;
        if !(self.at_label() || self.rest.starts_with([':', '%', '\\'])) {
            return Ok(false);
        }
        loop {
            let run = self.take(self.name_length());
            may_be_invalid |= !run.is_ascii();
            iri.push_str(run);
            let dots = self.rest.bytes().take_while(|&byte| byte == b'.').count();
            if !self.rest[dots..].starts_with([':', '%', '\\']) {
                return Ok(may_be_invalid);
            }
            iri.push_str(self.take(dots));
            match *self.rest.as_bytes() {
                [b':', ..] => {
                    may_be_invalid = true;
                    iri.push_str(self.take(1));
                }
                [b'%', high, low, ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => {
                    iri.push_str(self.take(3))
                }
                [b'\\', escaped, ..]
                    if b"_~.-!$&'()*+,;=/?#@%".contains(&escaped)
                        || self.is_lenient && escaped.is_ascii() =>
                {
                    may_be_invalid |= b"/?#@%".contains(&escaped);
                    iri.push_str(&self.take(2)[1..]);
                }
                _ => return Err(self.invalid("this is not a valid escape in a name")),
            }
        }
    }

    /// Reads what is between angle brackets into `text`, without checking that it is an IRI.
    pub fn bracketed(&mut self, text: &mut String) -> Parsed {
        if self.at("<<") || !self.rest.starts_with('<') {
            return Err(self.expected("an IRI"));
        }
        let start = *self;
        self.take(1);
        text.clear();
        loop {
            let length = memchr::memchr3(b'>', b'\\', b'\n', self.rest.as_bytes())
                .unwrap_or(self.rest.len());
            text.push_str(self.take(length));
            match self.rest.as_bytes().first() {
                Some(b'>') => return self.expect(">"),
                Some(b'\\') => text.push(self.escaped(false)?),
                _ => return Err(start.invalid("this IRI is never closed")),
            }
        }
    }

    /// Takes a number or a boolean, if one comes next.
    pub fn bare_literal(&mut self) -> Option<LiteralRef<'t>> {
        let bytes = self.rest.as_bytes();
        if let [b't' | b'f', ..] = bytes {
            let word = Some(self.word()).filter(|&word| word == "true" || word == "false")?;
            return Some(LiteralRef::new_typed_literal(self.take(word.len()), xsd::BOOLEAN));
        }
        let digits = |start: usize| {
            bytes.iter().skip(start).take_while(|byte| byte.is_ascii_digit()).count()
        };
        let after_sign =
            |start: usize| start + usize::from(matches!(bytes.get(start), Some(b'+' | b'-')));
        let whole = digits(after_sign(0));
        let point = after_sign(0) + whole;
        let fraction = (bytes.get(point) == Some(&b'.')).then(|| digits(point + 1));
        let mantissa_end = point + fraction.map_or(0, |count| count + 1);
        let exponent_start = after_sign(mantissa_end + 1);
        let exponent = if matches!(bytes.get(mantissa_end), Some(b'e' | b'E')) {
            digits(exponent_start)
        } else {
            0
        };
        let (end, datatype) = match (whole, fraction.unwrap_or(0), exponent) {
            (0, 0, _) => return None,
            (_, _, 1..) => (exponent_start + exponent, xsd::DOUBLE),
            (_, 1.., 0) => (mantissa_end, xsd::DECIMAL),
            (_, 0, 0) => (point, xsd::INTEGER),
        };
        Some(LiteralRef::new_typed_literal(self.take(end), datatype))
    }

    /// Whether a string in one pair of quotes comes next, and not one in three.
    pub fn at_short_string(&mut self) -> bool {
        matches!(self.peek(), Some(quote @ (b'"' | b'\'')) if !self.rest.as_bytes().starts_with(&[quote; 3]))
    }

    /// Reads the string at the cursor, in any of its four kinds of quotes, into `value`.
    pub fn string(&mut self, value: &mut String) -> Parsed {
        let (is_long, quote, start) = (!self.at_short_string(), self.rest.as_bytes()[0], *self);
        let quotes = self.take(if is_long { 3 } else { 1 });
        value.clear();
        loop {
            let run =
                memchr::memchr2(quote, b'\\', self.rest.as_bytes()).map(|length| self.take(length));
            let Some(run) = run
                .filter(|run| is_long || memchr::memchr2(b'\n', b'\r', run.as_bytes()).is_none())
            else {
                return Err(Fault {
                    is_cut_short: is_long,
                    ..start.invalid("this string is never closed")
                });
            };
            value.push_str(run);
            if let Some(after) = self.rest.strip_prefix(quotes) {
                self.rest = after;
                return Ok(());
            }
            match self.rest.starts_with('\\') {
                true => value.push(self.escaped(true)?),
                false => value.push_str(self.take(1)),
            }
        }
    }

    /// Takes a backslash and what follows it.
    fn escaped(&mut self, is_in_string: bool) -> Parsed<char> {
        let number = |start: usize, length: usize| {
            let digits =
                self.rest.get(start..start + length).filter(|digits| !digits.starts_with('+'))?;
            u32::from_str_radix(digits, 16).ok()
        };
        let surrogate_pair = || {
            let units =
                [number(2, 4)?, number(8, 4).filter(|_| self.rest[6..].starts_with("\\u"))?];
            char::decode_utf16(units.map(|unit| unit as u16))
                .next()?
                .ok()
                .filter(|_| self.is_lenient)
        };
        let (character, length) = match self.rest.as_bytes().get(1) {
            Some(b'u') => number(2, 4)
                .and_then(char::from_u32)
                .map_or_else(|| (surrogate_pair(), 12), |it| (Some(it), 6)),
            Some(b'U') => (number(2, 8).and_then(char::from_u32), 10),
            letter => {
                let at =
                    b"tbnrf\"'\\".iter().position(|known| is_in_string && Some(known) == letter);
                (at.map(|at| char::from(b"\t\x08\n\r\x0C\"'\\"[at])), 2)
            }
        };
        let character = character.ok_or_else(|| {
            self.invalid("this is not a valid escape; write \\\\ for a backslash")
        })?;
        self.take(length);
        Ok(character)
    }

    /// Takes `@` and the word after it, which is a language tag or a directive.
    pub fn at_word(&mut self) -> &'t str {
        let is_tag = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'-';
        let letters = self.rest[1..].bytes().take_while(u8::is_ascii_alphabetic).count();
        let after = &self.rest[1 + letters..];
        let subtags =
            if after.starts_with('-') { after.bytes().take_while(is_tag).count() } else { 0 };
        &self.take(1 + letters + subtags)[1..]
    }

    /// Reads the string at the cursor with its language or its datatype, which go into the two buffers. `iri` reads the
    /// datatype.
    #[inline]
    pub fn literal<'b>(
        &mut self,
        [value, qualifier]: &'b mut [String; 2],
        iri: impl FnOnce(&mut Self, &mut String) -> Parsed,
    ) -> Parsed<LiteralRef<'b>> {
        self.string(value)?;
        let (has_language, start) = (self.at("@"), *self);
        if has_language {
            let tag = self.at_word();
            let is_plain = matches!(tag.len(), 2 | 3) && !tag.contains('-');
            let is_passable = self.is_lenient
                && split_direction(tag).0.split('-').all(|subtag| !subtag.is_empty());
            if !is_plain && !is_passable {
                checked_tag(tag).map_err(|error| start.fault(error))?;
            }
            tag.clone_into(qualifier);
            qualifier.make_ascii_lowercase();
            Ok(LiteralRef::new_language_tagged_literal_unchecked(value, qualifier))
        } else if self.eat("^^") {
            iri(self, qualifier)?;
            if qualifier == rdf::LANG_STRING.as_str() && !self.is_lenient {
                return Err(
                    start.invalid("a literal of the datatype rdf:langString needs a language")
                );
            }
            Ok(LiteralRef::new_typed_literal(value, NamedNodeRef::new_unchecked(qualifier)))
        } else {
            Ok(LiteralRef::new_simple_literal(value))
        }
    }
}
