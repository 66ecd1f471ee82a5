//! Measuring the process's resident memory against a limit, and returning freed memory to the
//! system.

use std::sync::LazyLock;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use bytesize::ByteSize;
use parking_lot::Mutex;
use sparflow_compiler::error::{Error, Result};
use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

/// 60% of the memory of the machine, or of the cgroup. The rest is room for a large table to double
/// between two checks.
static DEFAULT_LIMIT: LazyLock<u64> = LazyLock::new(|| {
    let mut system = System::new();
    system.refresh_memory();
    let total = system.cgroup_limits().map_or(system.total_memory(), |limits| limits.total_memory);
    if total == 0 { u64::MAX } else { total / 10 * 6 }
});

/// For this long after a check has failed, all checks pass. The query that was stopped takes a
/// while to free its memory, and no other should be blamed for that.
const GRACE_PERIOD: Duration = Duration::from_millis(500);
static LAST_FAILURE: Mutex<Option<Instant>> = Mutex::new(None);

/// Fails if the caller's work must stop to keep the process within the limit.
pub(super) fn check(limit: Option<u64>) -> Result<()> {
    let limit = limit.unwrap_or_else(|| *DEFAULT_LIMIT);
    let is_over = || resident_bytes().is_some_and(|resident| resident > limit);
    if !is_over() {
        return Ok(());
    }
    let mut last_failure = LAST_FAILURE.lock();
    release_unused();
    if !is_over() || last_failure.is_some_and(|last| last.elapsed() < GRACE_PERIOD) {
        return Ok(());
    }
    *last_failure = Some(Instant::now());
    Err(Error::limit(format!(
        "the memory limit of {} was passed; --memory-limit sets it",
        ByteSize(limit)
    )))
}

pub(crate) fn resident_bytes() -> Option<u64> {
    let mut system = System::new();
    let pid = sysinfo::get_current_pid().ok()?;
    let wanted = ProcessRefreshKind::nothing().without_tasks().with_memory();
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[pid]), false, wanted);
    Some(system.process(pid)?.memory())
}

/// Blocks until a message comes, and returns `None` if the channel is closed. For the first ten
/// idle seconds it calls [`release_unused`] each second, to return memory that this thread
/// allocated and other threads have freed.
pub(crate) fn receive_releasing_memory<T>(inbox: &Receiver<T>) -> Option<T> {
    // One release is not enough, since what the last write deleted is freed some seconds later.
    for _ in 0..10 {
        match inbox.recv_timeout(Duration::from_secs(1)) {
            Ok(message) => return Some(message),
            Err(_) => release_unused(),
        }
    }
    inbox.recv().ok()
}

/// Gives freed memory back to the system, which mimalloc does by itself only while it is busy.
///
/// Without this, a server that had stopped a query at 1 GB went on holding 1,082 MB, not 96.
#[cfg(feature = "mimalloc")]
#[expect(unsafe_code, reason = "mimalloc has no safe binding for this")]
pub(crate) fn release_unused() {
    // SAFETY: It takes no pointer, may be called on any thread, and touches only freed pages.
    unsafe { libmimalloc_sys::mi_collect(true) }
}

/// Other allocators decide by themselves when to give memory back.
#[cfg(not(feature = "mimalloc"))]
pub(crate) fn release_unused() {}
