//! Measuring the process's resident memory against a limit, and returning freed memory to the
//! system.

use std::sync::LazyLock;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

use super::cgroup;

/// 60% of the memory of the machine, or of the cgroup. The rest is room for a large table to double
/// between two checks.
pub(super) fn default_limit() -> u64 {
    static LIMIT: LazyLock<u64> = LazyLock::new(|| {
        let mut system = System::new();
        system.refresh_memory();
        let machine = Some(system.total_memory()).filter(|&bytes| bytes > 0);
        let group = cgroup::memory_limit(|path| std::fs::read_to_string(path).ok());
        machine.into_iter().chain(group).min().map_or(u64::MAX, |total| total / 10 * 6)
    });
    *LIMIT
}

/// The latest measurement of the resident memory. Taking one costs as much as a small write does.
static MEASUREMENT: Mutex<Option<(Instant, u64)>> = Mutex::new(None);

/// The resident memory a few milliseconds ago at most, or 0 where it cannot be measured.
pub(super) fn recent_resident_bytes() -> u64 {
    let recent = MEASUREMENT.lock().filter(|(when, _)| when.elapsed() < Duration::from_millis(10));
    recent.map_or_else(measure, |(_, bytes)| bytes)
}

fn measure() -> u64 {
    let bytes = resident_bytes().unwrap_or(0);
    *MEASUREMENT.lock() = Some((Instant::now(), bytes));
    bytes
}

/// The resident memory, if it is over `limit` even once freed memory has been given back.
pub(super) fn resident_above(limit: u64) -> Option<u64> {
    if recent_resident_bytes() <= limit {
        return None;
    }
    release_unused();
    Some(measure()).filter(|&resident| resident > limit)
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
