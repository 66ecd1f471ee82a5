//! Reading server-sent events, which is how a mirror receives its source's changes.

use std::io::{BufRead, BufReader, Read};

use sparflow_compiler::error::Result;

use super::http::io_error;
use crate::resources::Budget;

/// A line is read in chunks of this size, and the memory limit is checked between them.
const CHUNK_BYTES: u64 = 16 << 20;

pub(super) struct EventReader<R> {
    reader: BufReader<R>,
    budget: Budget,
}

impl<R: Read> EventReader<R> {
    pub fn new(body: R, budget: Budget) -> Self {
        Self { reader: BufReader::new(body), budget }
    }

    /// The name and the data of the next whole event. The end of the stream is an error.
    pub fn next(&mut self) -> Result<(String, Vec<u8>)> {
        let (mut name, mut data) = (String::new(), Vec::new());
        loop {
            let line = self.line()?;
            match (line.strip_prefix(b"event:"), line.strip_prefix(b"data:")) {
                (Some(value), _) => name = String::from_utf8_lossy(value.trim_ascii()).into_owned(),
                (_, Some(value)) => data.extend_from_slice(value),
                _ if line.trim_ascii().is_empty() && !data.is_empty() => return Ok((name, data)),
                _ => {}
            }
        }
    }

    fn line(&mut self) -> Result<Vec<u8>> {
        let mut line = Vec::new();
        loop {
            if self.reader.by_ref().take(CHUNK_BYTES).read_until(b'\n', &mut line)? == 0 {
                return Err(io_error("the stream of changes has ended"));
            }
            if line.ends_with(b"\n") {
                return Ok(line);
            }
            self.budget.check_memory()?;
        }
    }
}
