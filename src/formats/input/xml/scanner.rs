//! A buffer over a stream of XML, which finds where each piece of markup ends. It checks nothing.

use std::io::Read;
use std::ops::Range;

use memchr::memmem;
use sparflow_compiler::error::{Location, Result};

use crate::formats::input::decode::not_utf8;

const READ_BYTES: u64 = 64 << 10;

pub(super) struct XmlScanner<'r> {
    reader: &'r mut dyn Read,
    /// The text that has been read and not discarded, with every line end as LF (XML 1.0, 2.11).
    pub bytes: Vec<u8>,
    /// Whether the last byte that was read is a CR, whose LF may come with the next read.
    follows_return: bool,
    /// The line on which `bytes` starts, and how many characters of it came before.
    first_line: u64,
    first_column: usize,
}

impl<'r> XmlScanner<'r> {
    pub fn new(reader: &'r mut dyn Read) -> Self {
        Self { reader, bytes: Vec::new(), follows_return: false, first_line: 1, first_column: 0 }
    }

    /// Returns false at the end of the text.
    fn read_more(&mut self) -> Result<bool> {
        let start = self.bytes.len();
        let count = self.reader.take(READ_BYTES).read_to_end(&mut self.bytes)?;
        if self.follows_return || memchr::memchr(b'\r', &self.bytes[start..]).is_some() {
            for byte in self.bytes.split_off(start) {
                if !(std::mem::replace(&mut self.follows_return, byte == b'\r') && byte == b'\n') {
                    self.bytes.push(if byte == b'\r' { b'\n' } else { byte });
                }
            }
        }
        Ok(count > 0)
    }

    pub fn has_at(&mut self, at: usize, wanted: &[u8]) -> Result<bool> {
        while self.bytes.len() < at + wanted.len() && self.read_more()? {}
        Ok(self.bytes[at..].starts_with(wanted))
    }

    /// The offset of the next `needle`. If there is none, all the rest of the text has been read.
    pub fn find(&mut self, mut from: usize, needle: &[u8]) -> Result<Option<usize>> {
        loop {
            let found = match needle {
                [byte] => memchr::memchr(*byte, &self.bytes[from..]),
                _ => memmem::find(&self.bytes[from..], needle),
            };
            if let Some(found) = found {
                return Ok(Some(from + found));
            }
            from = from.max(self.bytes.len().saturating_sub(needle.len()));
            if !self.read_more()? {
                return Ok(None);
            }
        }
    }

    /// The offset of the next byte that `is_wanted` accepts.
    pub fn find_byte(
        &mut self,
        mut from: usize,
        is_wanted: impl Fn(u8) -> bool,
    ) -> Result<Option<usize>> {
        loop {
            if let Some(found) = self.bytes[from..].iter().position(|&byte| is_wanted(byte)) {
                return Ok(Some(from + found));
            }
            from = self.bytes.len();
            if !self.read_more()? {
                return Ok(None);
            }
        }
    }

    /// The offset just after the tag, comment or other markup that has its `<` at `start`. A
    /// `<!DOCTYPE` with an internal subset counts as ending at the `[` that opens that.
    pub fn markup_end(&mut self, start: usize) -> Result<Option<usize>> {
        if self.has_at(start, b"<!")? || self.has_at(start, b"<?")? {
            for (opening, closing) in [("<?", "?>"), ("<!--", "-->"), ("<![CDATA[", "]]>")] {
                if self.has_at(start, opening.as_bytes())? {
                    let found = self.find(start + opening.len(), closing.as_bytes())?;
                    return Ok(found.map(|found| found + closing.len()));
                }
            }
        }
        let mut at = start;
        while let Some(mark) =
            self.find_byte(at, |byte| matches!(byte, b'>' | b'[' | b'"' | b'\''))?
        {
            let quote @ (b'"' | b'\'') = self.bytes[mark] else { return Ok(Some(mark + 1)) };
            let Some(closing) = self.find(mark + 1, &[quote])? else { break };
            at = closing + 1;
        }
        Ok(None)
    }

    pub fn text(&self, range: Range<usize>) -> Result<&str> {
        str::from_utf8(&self.bytes[range.clone()]).map_err(|cause| {
            let offset = range.start + cause.valid_up_to();
            not_utf8(&self.bytes[offset..=offset], 0, 1).at(self.location(offset))
        })
    }

    pub fn location(&self, offset: usize) -> Location {
        let [before, after] =
            [&self.bytes[..offset], &self.bytes[offset..]].map(String::from_utf8_lossy);
        Location::at(&format!("{before}{after}"), before.len())
            .after_characters(self.first_column)
            .in_text_from(self.first_line)
    }

    /// Frees the first `length` bytes, after which all offsets are that much smaller.
    pub fn discard(&mut self, length: usize) {
        let mut gone = &self.bytes[..length];
        if let Some(last) = memchr::memrchr(b'\n', gone) {
            self.first_line += memchr::memchr_iter(b'\n', gone).count() as u64;
            (self.first_column, gone) = (0, &gone[last + 1..]);
        }
        self.first_column += String::from_utf8_lossy(gone).chars().count();
        self.bytes.drain(..length);
    }
}
