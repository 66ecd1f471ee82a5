//! Limits on time and memory.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use bytesize::ByteSize;
use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

use crate::error::{Error, ErrorKind, Result};

#[derive(Clone, Copy, Default)]
pub(crate) struct Budget {
    pub timeout: Option<Duration>,
    /// Without one, a share of the machine's memory.
    pub memory_limit: Option<u64>,
}

/// It leaves room for a large table to double between two checks.
static DEFAULT_MEMORY_LIMIT: LazyLock<u64> = LazyLock::new(|| {
    let mut system = System::new();
    system.refresh_memory();
    let total = system.cgroup_limits().map_or(system.total_memory(), |limits| limits.total_memory);
    if total == 0 { u64::MAX } else { total / 10 * 6 }
});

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
        let limit = self.memory_limit.unwrap_or_else(|| *DEFAULT_MEMORY_LIMIT);
        if resident_bytes().is_some_and(|held| held > limit) {
            return Err(Error::limit(format!(
                "the memory limit of {} was passed; --memory-limit sets it",
                ByteSize(limit)
            )));
        }
        Ok(())
    }
}

pub(crate) fn resident_bytes() -> Option<u64> {
    let (mut system, pid) = (System::new(), sysinfo::get_current_pid().ok()?);
    let wanted = ProcessRefreshKind::nothing().without_tasks().with_memory();
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[pid]), false, wanted);
    Some(system.process(pid)?.memory())
}
