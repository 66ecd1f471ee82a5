//! Limits on time and memory.

use std::time::{Duration, Instant};

use sparflow_compiler::error::{Error, ErrorKind, Result};

use super::memory;

#[derive(Clone, Copy, Default)]
pub(crate) struct Budget {
    pub timeout: Option<Duration>,
    /// Without one, a share of the machine's memory.
    pub memory_limit: Option<u64>,
}

impl Budget {
    /// How often to check while waiting.
    pub const INTERVAL: Duration = Duration::from_millis(20);

    /// Fails if the work that began at `start`, if any has, must stop.
    pub fn check(&self, start: Option<Instant>) -> Result<()> {
        self.check_time(start)?;
        self.check_memory()
    }

    pub fn check_time(&self, start: Option<Instant>) -> Result<()> {
        if let Some(timeout) =
            self.timeout.filter(|&timeout| start.is_some_and(|start| start.elapsed() > timeout))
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
