//! Reading server-sent events, which is how a mirror receives its source's changes.

use std::io::{BufRead, BufReader, Read};

use sparflow_compiler::error::Result;

use super::http::io_error;
use crate::resources::Allowance;

pub(super) struct EventReader<R> {
    reader: BufReader<R>,
    /// Whether the last line ended with CR, so that an LF next is part of that ending.
    follows_return: bool,
}

impl<R: Read> EventReader<R> {
    pub fn new(body: R) -> Self {
        Self { reader: BufReader::with_capacity(64 << 10, body), follows_return: false }
    }

    /// The name and the data of the next whole event. The end of the stream is an error.
    pub fn next(&mut self, allowance: &Allowance) -> Result<(String, Vec<u8>)> {
        let (mut name, mut data) = (String::new(), Vec::new());
        loop {
            let line = self.line(allowance)?;
            let line = line.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(&line);
            match (line.strip_prefix(b"event:"), line.strip_prefix(b"data:")) {
                (Some(value), _) => name = String::from_utf8_lossy(value.trim_ascii()).into_owned(),
                (_, Some(value)) => data.extend(value.iter().chain(b"\n")),
                _ if !line.is_empty() => {}
                _ if data.is_empty() => name.clear(),
                _ => return Ok((name, data)),
            }
        }
    }

    /// The next line, without its CR, LF or CRLF.
    fn line(&mut self, allowance: &Allowance) -> Result<Vec<u8>> {
        let mut line = Vec::new();
        loop {
            let available = self.reader.fill_buf()?;
            let Some(&first) = available.first() else {
                return Err(io_error("the stream of changes has ended"));
            };
            let start = usize::from(std::mem::take(&mut self.follows_return) && first == b'\n');
            let end =
                memchr::memchr2(b'\n', b'\r', &available[start..]).map(|length| start + length);
            line.extend(&available[start..end.unwrap_or(available.len())]);
            self.follows_return = end.is_some_and(|end| available[end] == b'\r');
            let used = end.map_or(available.len(), |end| end + 1);
            self.reader.consume(used);
            if end.is_some() {
                return Ok(line);
            }
            allowance.check()?;
        }
    }
}
