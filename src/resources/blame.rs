//! Deciding which work to stop when the process is over its memory limit.
//!
//! The limit is on the resident memory of the whole process, which cannot be measured by query. So
//! each piece of work posts its own estimate of what it has taken to a ledger, whenever it checks
//! its allowance. Over the limit, only the work with the largest charge fails, and only if it has
//! taken enough to matter. With a limit of 1 GB:
//!
//! ```text
//! the data     a view's update   a query     over the limit, this fails
//! 700 MB       5 MB              400 MB      the query
//! 1,100 MB     5 MB              1 MB        neither, but insertions are refused
//! ```

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::memory;

/// Work that has been stopped takes a while to free its memory. For this long no other is blamed,
/// unless the process goes on growing.
const GRACE_PERIOD: Duration = Duration::from_millis(500);
/// A charge that is this old shields no other work, since its owner is not polling.
const CHARGE_LIFETIME: Duration = Duration::from_millis(500);

static LEDGER: Mutex<MemoryLedger> =
    Mutex::new(MemoryLedger { charges: Vec::new(), last_failure: None });

struct MemoryLedger {
    charges: Vec<PostedCharge>,
    /// When work was last stopped, and the resident memory then.
    last_failure: Option<(Instant, u64)>,
}

struct PostedCharge {
    account: u64,
    bytes: u64,
    posted: Instant,
}

pub(super) fn is_large(bytes: u64, limit: u64) -> bool {
    bytes > limit / 100
}

/// Whether much of the memory is held by work that is running, or that has just been stopped.
pub(super) fn has_large_work(limit: u64) -> bool {
    let ledger = LEDGER.lock();
    ledger
        .charges
        .iter()
        .any(|charge| is_large(charge.bytes, limit) && charge.posted.elapsed() < CHARGE_LIFETIME)
        || ledger.last_failure.is_some_and(|(when, _)| when.elapsed() < 4 * GRACE_PERIOD)
}

/// One piece of work's entry in the ledger.
pub(super) struct MemoryAccount {
    id: u64,
    /// The resident memory when the account was opened.
    first_resident: u64,
}

impl MemoryAccount {
    pub fn open() -> Self {
        static ACCOUNTS: AtomicU64 = AtomicU64::new(0);
        Self { id: ACCOUNTS.fetch_add(1, Relaxed), first_resident: memory::recent_resident_bytes() }
    }

    /// Posts what the work has taken, and tells whether it must stop to keep the process within the
    /// limit.
    pub fn is_to_blame(&self, bytes: u64, limit: u64) -> bool {
        let resident = memory::resident_above(limit);
        let mut ledger = LEDGER.lock();
        ledger.charges.retain(|charge| {
            charge.account != self.id && charge.posted.elapsed() < CHARGE_LIFETIME
        });
        let is_largest = ledger.charges.iter().all(|other| other.bytes <= bytes);
        ledger.charges.push(PostedCharge { account: self.id, bytes, posted: Instant::now() });
        let Some(resident) = resident else { return false };
        // The estimate may miss something, so the growth of the process counts too.
        let matters =
            is_large(bytes, limit) || resident.saturating_sub(self.first_resident) > limit / 20;
        let is_recovering = ledger.last_failure.is_some_and(|(when, then)| {
            when.elapsed() < GRACE_PERIOD && resident.saturating_sub(then) < limit / 4
        });
        let fails = is_largest && matters && !is_recovering;
        if fails {
            ledger.last_failure = Some((Instant::now(), resident));
        }
        fails
    }
}

impl Drop for MemoryAccount {
    fn drop(&mut self) {
        LEDGER.lock().charges.retain(|charge| charge.account != self.id);
    }
}
