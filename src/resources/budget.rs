//! The limits on time and memory.
//!
//! Nothing interrupts work that is over its budget. Whoever waits for the work polls the
//! [`Budget`], and stops the work when a check fails.

use std::time::{Duration, Instant};

use sparflow_compiler::error::{Error, ErrorKind, Result};

use super::memory;

/// How long one piece of work may take, and how much memory the process may hold meanwhile.
#[derive(Clone, Copy, Default)]
pub(crate) struct Budget {
    /// `None` means no limit.
    pub timeout: Option<Duration>,
    /// In bytes. `None` means 60% of the machine's memory, or of the container's.
    pub memory_limit: Option<u64>,
}

impl Budget {
    /// How often a waiting thread checks the budget.
    pub const INTERVAL: Duration = Duration::from_millis(20);

    /// Fails if either limit has been passed. Without a `start`, only memory is checked.
    pub fn check(&self, start: Option<Instant>) -> Result<()> {
        self.check_time(start)?;
        self.check_memory()
    }

    pub fn check_time(&self, start: Option<Instant>) -> Result<()> {
        if let (Some(timeout), Some(start)) = (self.timeout, start)
            && start.elapsed() > timeout
        {
            let message = format!(
                "the query passed its time limit of {}; --timeout sets it",
                humantime::format_duration(timeout)
            );
            return Err(Error::new(ErrorKind::Timeout, message));
        }
        Ok(())
    }

    pub fn check_memory(&self) -> Result<()> {
        memory::check(self.memory_limit)
    }
}
