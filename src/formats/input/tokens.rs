//! The terms that the [fast path](super::fast) reads. Each method returns `None` for anything unusual.

use oxiri::Iri;
use oxrdf::NamedNodeRef;
use oxrdf::vocab::xsd;

use super::context::Context;
use crate::formats::input::plain::plain_iri;

/// The part of a text that has not been read yet.
pub(super) struct TokenCursor<'t> {
    pub rest: &'t str,
}

fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.')
}

/// The characters beyond ASCII that both a name and an IRI may have anywhere.
fn is_name_letter(character: char) -> bool {
    matches!(character, 'À'..='Ö' | 'Ø'..='ö' | 'ø'..='\u{2FF}' | 'Ͱ'..='ͽ' | 'Ϳ'..='\u{1FFF}' | '\u{3001}'..='\u{D7FF}')
}

/// Whether a word or a number may end before this text.
fn is_boundary(after: &[u8]) -> bool {
    let is_delimiter =
        |byte: &u8| matches!(byte, b' ' | b'\t' | b'\n' | b'\r' | b',' | b';' | b']' | b')' | b'}');
    after.strip_prefix(b".").unwrap_or(after).first().is_none_or(is_delimiter)
}

impl<'t> TokenCursor<'t> {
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
    pub fn eat(&mut self, mark: u8) -> bool {
        // A full stop before a digit begins a number.
        let is_next = self.peek() == Some(mark)
            && !(mark == b'.' && self.rest.as_bytes().get(1).is_some_and(u8::is_ascii_digit));
        if is_next {
            self.take(1);
        }
        is_next
    }

    /// Takes a keyword if it comes next, and is followed by a blank.
    #[inline]
    pub fn eat_word(&mut self, word: &str) -> bool {
        let after =
            self.rest.strip_prefix(word).filter(|after| after.starts_with([' ', '\t', '\n', '\r']));
        after.map(|after| self.rest = after).is_some()
    }

    #[inline]
    fn take(&mut self, length: usize) -> &'t str {
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest;
        taken
    }

    /// Reads an IRI in brackets, or a prefixed name, into `iri`.
    #[inline]
    pub fn iri(&mut self, context: &Context, iri: &mut String) -> Option<()> {
        if self.rest.starts_with('<') {
            return self.bracketed_iri(context, iri);
        }
        let namespace =
            context.prefixes.get(self.prefix()?).filter(|known| known.takes_any_name)?;
        iri.clear();
        iri.extend([&namespace.iri, self.name(true)?]);
        Some(())
    }

    pub fn bracketed_iri(&mut self, context: &Context, iri: &mut String) -> Option<()> {
        iri.clear();
        // Resolving an absolute IRI could only remove its dot segments.
        if let Some(plain) = plain_iri(self.rest).filter(|plain| !plain.contains("/.")) {
            iri.push_str(plain);
            self.take(plain.len() + 2);
            return Some(());
        }
        let written = &self.rest.strip_prefix('<')?[..self.rest.find('>')? - 1];
        match &context.base {
            Some(base) => base.resolve_into(written, iri).ok()?,
            None => iri.push_str(Iri::parse(written).ok()?.as_str()),
        }
        self.take(written.len() + 2);
        Some(())
    }

    /// Takes a prefix and its colon.
    #[inline]
    pub fn prefix(&mut self) -> Option<&'t str> {
        let bytes = self.rest.as_bytes();
        let length = bytes.iter().take_while(|&&byte| is_name_byte(byte)).count();
        let is_valid = length == 0 || bytes[0].is_ascii_alphabetic() && bytes[length - 1] != b'.';
        (is_valid && bytes.get(length) == Some(&b':')).then(|| &self.take(length + 1)[..length])
    }

    /// Takes `_:` and a label.
    pub fn blank_label(&mut self) -> Option<&'t str> {
        self.rest = self.rest.strip_prefix("_:")?;
        self.name(false).filter(|label| !label.is_empty())
    }

    /// Takes a label, or with `is_local` the local part of a prefixed name.
    #[inline]
    fn name(&mut self, is_local: bool) -> Option<&'t str> {
        let (bytes, mut end) = (self.rest.as_bytes(), 0);
        loop {
            end += match bytes[end..] {
                [byte, ..] if is_name_byte(byte) || is_local && byte == b':' => 1,
                [b'%', high, low, ..]
                    if is_local && high.is_ascii_hexdigit() && low.is_ascii_hexdigit() =>
                {
                    3
                }
                [0x80..=0xFF, ..] => {
                    self.rest[end..].chars().next().filter(|&next| is_name_letter(next))?.len_utf8()
                }
                _ => break,
            };
        }
        end -= usize::from(bytes[..end].ends_with(b"."));
        let is_valid =
            !matches!(bytes[..end], [b'-' | b'.', ..] | [.., b'.']) && is_boundary(&bytes[end..]);
        is_valid.then(|| self.take(end))
    }

    /// Takes a number or a boolean.
    pub fn bare_literal(&mut self) -> Option<(&'t str, NamedNodeRef<'static>)> {
        let bytes = self.rest.as_bytes();
        let digits_end = |start: usize| {
            let count = bytes.get(start..)?.iter().take_while(|byte| byte.is_ascii_digit()).count();
            (count > 0).then_some(start + count)
        };
        let after_sign =
            |start: usize| start + usize::from(matches!(bytes.get(start), Some(b'+' | b'-')));
        let (mut end, mut datatype) =
            match ["true", "false"].into_iter().find(|word| self.rest.starts_with(word)) {
                Some(word) => (word.len(), xsd::BOOLEAN),
                None => (digits_end(after_sign(0))?, xsd::INTEGER),
            };
        if datatype == xsd::INTEGER {
            if let Some(fraction_end) = digits_end(end + 1).filter(|_| bytes[end] == b'.') {
                (end, datatype) = (fraction_end, xsd::DECIMAL);
            }
            if matches!(bytes.get(end), Some(b'e' | b'E')) {
                (end, datatype) = (digits_end(after_sign(end + 1))?, xsd::DOUBLE);
            }
        }
        is_boundary(&bytes[end..]).then(|| (self.take(end), datatype))
    }

    /// Reads a string in any of its four kinds of quotes into `value`.
    pub fn string(&mut self, value: &mut String) -> Option<()> {
        let quote = self.rest.as_bytes()[0];
        let is_long = self.rest.as_bytes().starts_with(&[quote; 3]);
        let quotes = self.take(if is_long { 3 } else { 1 });
        value.clear();
        loop {
            let run = self.take(memchr::memchr2(quote, b'\\', self.rest.as_bytes())?);
            if !is_long && memchr::memchr2(b'\n', b'\r', run.as_bytes()).is_some() {
                return None;
            }
            value.push_str(run);
            if let Some(after) = self.rest.strip_prefix(quotes) {
                self.rest = after;
                return Some(());
            }
            value.push(if self.take(1) == "\\" { self.escaped()? } else { char::from(quote) });
        }
    }

    /// Takes what follows a backslash.
    fn escaped(&mut self) -> Option<char> {
        let (character, length) = match *self.rest.as_bytes().first()? {
            b'n' => ('\n', 1),
            b'r' => ('\r', 1),
            b't' => ('\t', 1),
            byte @ (b'"' | b'\'' | b'\\') => (char::from(byte), 1),
            b'u' => {
                let digits = self.rest.get(1..5).filter(|digits| !digits.starts_with('+'))?;
                (char::from_u32(u32::from_str_radix(digits, 16).ok()?)?, 5)
            }
            _ => return None,
        };
        self.take(length);
        Some(character)
    }

    /// Reads `@` and a language, with a region or without, into `tag`.
    pub fn language(&mut self, tag: &mut String) -> Option<()> {
        let bytes = self.rest.as_bytes();
        let letters = |start: usize| {
            bytes[start..].iter().take_while(|byte| byte.is_ascii_alphabetic()).count()
        };
        let mut end = 1 + Some(letters(1)).filter(|count| matches!(count, 2 | 3))?;
        if bytes.get(end) == Some(&b'-') && letters(end + 1) == 2 {
            end += 3;
        }
        is_boundary(&bytes[end..]).then(|| {
            self.take(end)[1..].clone_into(tag);
            tag.make_ascii_lowercase();
        })
    }
}
