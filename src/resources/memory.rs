//! The memory that the process holds.

use std::sync::LazyLock;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use bytesize::ByteSize;
use parking_lot::Mutex;
use sparflow_compiler::error::{Error, Result};
use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

/// It leaves room for a large table to double between two checks.
static DEFAULT_LIMIT: LazyLock<u64> = LazyLock::new(|| {
    let mut system = System::new();
    system.refresh_memory();
    let total = system.cgroup_limits().map_or(system.total_memory(), |limits| limits.total_memory);
    if total == 0 { u64::MAX } else { total / 10 * 6 }
});

/// A query that was stopped takes a while to free its memory, and meanwhile no other is blamed.
const TIME_TO_FREE: Duration = Duration::from_millis(500);
static LAST_REFUSAL: Mutex<Option<Instant>> = Mutex::new(None);

/// Fails if the caller's work must stop to keep the process within the limit.
pub(super) fn check(limit: Option<u64>) -> Result<()> {
    let limit = limit.unwrap_or_else(|| *DEFAULT_LIMIT);
    let is_over = || resident_bytes().is_some_and(|held| held > limit);
    if !is_over() {
        return Ok(());
    }
    let mut last_refusal = LAST_REFUSAL.lock();
    release_unused();
    if !is_over() || last_refusal.is_some_and(|last| last.elapsed() < TIME_TO_FREE) {
        return Ok(());
    }
    *last_refusal = Some(Instant::now());
    Err(Error::limit(format!(
        "the memory limit of {} was passed; --memory-limit sets it",
        ByteSize(limit)
    )))
}

pub(crate) fn resident_bytes() -> Option<u64> {
    let (mut system, pid) = (System::new(), sysinfo::get_current_pid().ok()?);
    let wanted = ProcessRefreshKind::nothing().without_tasks().with_memory();
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[pid]), false, wanted);
    Some(system.process(pid)?.memory())
}

/// Waits for a message, and meanwhile gives back what other threads have freed of this one's memory.
pub(crate) fn receive_at_rest<T>(inbox: &Receiver<T>) -> Option<T> {
    // What was deleted last is freed only some seconds later.
    let mut tries = (0..10)
        .map(|_| inbox.recv_timeout(Duration::from_secs(1)).inspect_err(|_| release_unused()));
    tries.find_map(Result::ok).or_else(|| inbox.recv().ok())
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
