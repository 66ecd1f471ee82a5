//! Cutting a text into blocks of whole lines, which can be parsed independently of each other.

use std::io::{self, Cursor, Read};

/// Large enough that handing a block to a thread costs nothing, and small enough to stay in cache.
pub(super) const BLOCK_BYTES: usize = 256 << 10;

#[derive(Default)]
pub(super) struct LineBlock {
    pub bytes: Vec<u8>,
    /// The number of the block's first line in the whole text, counted from 1.
    pub first_line: u64,
}

impl LineBlock {
    /// The line with this number in the whole text, if it is in the block.
    pub fn line(&self, number: u64) -> Option<&[u8]> {
        let mut start = 0;
        for _ in 0..number.checked_sub(self.first_line)? {
            start = line_at(&self.bytes, start).1;
        }
        (start < self.bytes.len()).then(|| &self.bytes[line_at(&self.bytes, start).0])
    }
}

pub(super) struct BlockReader<'a> {
    reader: Box<dyn Read + Send + 'a>,
    /// The start of a line whose end has not been read yet.
    partial_line: Vec<u8>,
    next_line: u64,
    /// How much to read next. It shrinks on a stream that brings a few lines at a time, since the room for
    /// each read must be zeroed first.
    room: usize,
}

impl<'a> BlockReader<'a> {
    pub fn new(reader: Box<dyn Read + Send + 'a>) -> Self {
        Self { reader, partial_line: Vec::new(), next_line: 1, room: BLOCK_BYTES }
    }

    /// The whole text again, given the only block that has been taken.
    pub fn into_text(self, first: LineBlock) -> impl Read + Send + 'a {
        Cursor::new(first.bytes).chain(Cursor::new(self.partial_line)).chain(self.reader)
    }

    /// Overwrites `block` with the next lines, and returns false at the end of the text. It returns
    /// as soon as it has one whole line, so that it can follow a live stream.
    pub fn fill(&mut self, block: &mut LineBlock) -> io::Result<bool> {
        self.fill_at_least(block, 0)
    }

    /// As [`Self::fill`], but goes on reading until it has `wanted` bytes or the text ends.
    pub fn fill_at_least(&mut self, block: &mut LineBlock, wanted: usize) -> io::Result<bool> {
        let mut length = self.partial_line.len();
        block.bytes.resize(block.bytes.len().max(length + self.room), 0);
        block.bytes[..length].copy_from_slice(&self.partial_line);
        let end = loop {
            if length == block.bytes.len() {
                block.bytes.resize(2 * length, 0);
            }
            let start = length;
            match self.reader.read(&mut block.bytes[start..]) {
                Ok(0) => break length,
                Ok(count) => length += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Err(error),
            }
            if length >= wanted
                && let Some(last) = memchr::memrchr(b'\n', &block.bytes[start..length])
            {
                break start + last + 1;
            }
        };
        block.bytes[end..length].clone_into(&mut self.partial_line);
        block.bytes.truncate(end);
        self.room = length.saturating_mul(8).clamp(4096, BLOCK_BYTES);
        block.first_line = self.next_line;
        self.next_line += count_lines(&block.bytes);
        Ok(end > 0)
    }
}

/// Returns the range of the line that starts at `start`, without its line ending, and the offset at
/// which the next line starts.
#[inline]
pub(super) fn line_at(bytes: &[u8], start: usize) -> (std::ops::Range<usize>, usize) {
    let end =
        memchr::memchr2(b'\n', b'\r', &bytes[start..]).map_or(bytes.len(), |length| start + length);
    let ending = if bytes[end..].starts_with(b"\r\n") { 2 } else { 1 };
    (start..end, bytes.len().min(end + ending))
}

/// The number of line endings in a text.
pub(super) fn count_lines(bytes: &[u8]) -> u64 {
    let is_lone_return = |at: &usize| bytes.get(at + 1) != Some(&b'\n');
    (memchr::memchr_iter(b'\n', bytes).count()
        + memchr::memchr_iter(b'\r', bytes).filter(is_lone_return).count()) as u64
}
