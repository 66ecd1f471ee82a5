//! The limits on time and memory.
//!
//! Nothing interrupts work that is over its budget from outside. The work, or whoever waits for it,
//! polls its [`Allowance`](super::Allowance), and stops when a check fails.

use std::time::{Duration, Instant};

use bytesize::ByteSize;
use sparflow_compiler::error::{Error, ErrorKind, Result};

use super::{blame, memory};

/// How long one piece of work may take, and how much memory the process may hold meanwhile.
#[derive(Clone, Copy, Default)]
pub(crate) struct Budget {
    /// `None` means no limit.
    pub timeout: Option<Duration>,
    /// In bytes. `None` means 60% of the machine's memory, or of the cgroup's.
    pub memory_limit: Option<u64>,
}

impl Budget {
    /// How often a waiting thread checks the budget.
    pub const INTERVAL: Duration = Duration::from_millis(20);

    pub fn without_timeout(self) -> Self {
        Self { timeout: None, ..self }
    }

    pub fn memory_bytes(&self) -> u64 {
        self.memory_limit.unwrap_or_else(memory::default_limit)
    }

    /// Fails if the process as a whole is over a limit. Without a `start`, only memory is checked.
    pub fn check_process(&self, start: Option<Instant>) -> Result<()> {
        start.map_or(Ok(()), |start| self.check_time(start.elapsed()))?;
        memory::resident_above(self.memory_bytes()).map_or(Ok(()), |_| Err(self.memory_error()))
    }

    pub(super) fn check_time(&self, spent: Duration) -> Result<()> {
        let Some(timeout) = self.timeout.filter(|&timeout| spent > timeout) else { return Ok(()) };
        let message = format!(
            "the query passed its time limit of {}; --timeout sets it",
            humantime::format_duration(timeout)
        );
        Err(Error::new(ErrorKind::Timeout, message))
    }

    /// Fails if the process has no room to keep this many more bytes for good.
    pub fn check_room(&self, bytes: u64) -> Result<()> {
        let limit = self.memory_bytes();
        let is_full =
            limit < u64::MAX && memory::resident_above(limit.saturating_sub(bytes)).is_some();
        // A small write must not fail for the sake of a query that is about to be stopped.
        if !is_full || !blame::is_large(bytes, limit) && blame::has_large_work(limit) {
            return Ok(());
        }
        Err(self.memory_error())
    }

    pub(super) fn memory_error(&self) -> Error {
        Error::limit(format!(
            "the memory limit of {} was passed; --memory-limit sets it",
            ByteSize(self.memory_bytes())
        ))
    }
}
