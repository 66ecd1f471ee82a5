//! What one piece of work has used of its [`Budget`].
//!
//! A query or an update has one allowance for all its stages: lowering, `SERVICE` and `LOAD`,
//! planning, its dataflows and the final sort. So the limits cover the whole request.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_compiler::interrupt::interruptible;

use super::blame::MemoryAccount;
use super::{Budget, memory};

/// A flag by which another thread stops a query or an update, as when the client has disconnected.
#[derive(Clone, Default)]
pub(crate) struct Cancellation(Arc<AtomicBool>);

impl Cancellation {
    pub fn cancel(&self) {
        self.0.store(true, Relaxed);
    }

    pub fn check(&self) -> Result<()> {
        match self.0.load(Relaxed) {
            true => Err(Error::new(ErrorKind::Timeout, "the request was cancelled")),
            false => Ok(()),
        }
    }
}

/// Cancels a request when its handler's future is dropped, as happens when the client disconnects.
pub(crate) struct CancelOnDrop(pub Cancellation);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

/// Clones count as one piece of work.
#[derive(Clone)]
pub(crate) struct Allowance {
    budget: Budget,
    cancellation: Cancellation,
    usage: Arc<Mutex<Usage>>,
}

struct Usage {
    start: Instant,
    /// How much of the time since the start went in waiting for other work.
    excused: Duration,
    /// Memory that the work may take beyond the limit.
    headroom: u64,
    last_memory_check: Instant,
    /// It is opened at the first check of memory, which quick work never reaches.
    account: Option<MemoryAccount>,
    /// What the work's latest dataflow took.
    dataflow_bytes: u64,
    /// The resident memory at the first check since then. Any growth from there is the work's own.
    own_thread_start: Option<u64>,
}

impl Allowance {
    pub fn start(budget: Budget) -> Self {
        let start = Instant::now();
        let usage = Usage {
            start,
            excused: Duration::ZERO,
            headroom: 0,
            last_memory_check: start,
            account: None,
            dataflow_bytes: 0,
            own_thread_start: None,
        };
        Self { budget, cancellation: Cancellation::default(), usage: Arc::new(Mutex::new(usage)) }
    }

    pub fn with_cancellation(self, cancellation: Cancellation) -> Self {
        Self { cancellation, ..self }
    }

    /// An allowance for more work of the same request, of which nothing has been used.
    pub fn restarted(&self) -> Self {
        Self::start(self.budget).with_cancellation(self.cancellation.clone())
    }

    /// Lets work that only deletes take half the limit again, beyond all that the process holds. It
    /// needs some memory before it can free any.
    pub fn allow_headroom_to_delete(&self) {
        let limit = self.budget.memory_bytes();
        self.usage.lock().headroom =
            memory::recent_resident_bytes().saturating_sub(limit) + limit / 2;
    }

    /// Takes time during which the workers ran other dataflows off the work's clock.
    pub fn excuse(&self, waited: Duration) {
        self.usage.lock().excused += waited;
    }

    pub fn time_left(&self) -> Option<Duration> {
        Some(self.budget.timeout?.saturating_sub(self.usage.lock().spent()))
    }

    pub fn check_time(&self) -> Result<()> {
        self.cancellation.check()?;
        self.budget.check_time(self.usage.lock().spent())
    }

    /// Fails if work on the caller's own thread must stop. This is cheap enough to call often.
    pub fn check(&self) -> Result<()> {
        self.check_time()?;
        let mut usage = self.usage.lock();
        if usage.last_memory_check.elapsed() < Budget::INTERVAL {
            return Ok(());
        }
        let resident = memory::recent_resident_bytes();
        let bytes = usage.dataflow_bytes
            + resident.saturating_sub(*usage.own_thread_start.get_or_insert(resident));
        self.check_memory(&mut usage, bytes)
    }

    /// Fails if work whose dataflow has taken this much memory must stop.
    pub fn check_dataflow(&self, bytes: u64) -> Result<()> {
        self.check_time()?;
        let mut usage = self.usage.lock();
        (usage.dataflow_bytes, usage.own_thread_start) = (bytes, None);
        self.check_memory(&mut usage, bytes)
    }

    /// Runs a stage of the compiler, and stops it if a check fails meanwhile.
    pub fn run<R>(&self, stage: impl FnOnce() -> R) -> Result<R> {
        let allowance = self.clone();
        interruptible(move || allowance.check(), stage)
    }

    fn check_memory(&self, usage: &mut Usage, bytes: u64) -> Result<()> {
        usage.last_memory_check = Instant::now();
        let limit = self.budget.memory_bytes().saturating_add(usage.headroom);
        if usage.account.get_or_insert_with(MemoryAccount::open).is_to_blame(bytes, limit) {
            return Err(self.budget.memory_error());
        }
        Ok(())
    }
}

impl Usage {
    fn spent(&self) -> Duration {
        self.start.elapsed().saturating_sub(self.excused)
    }
}
