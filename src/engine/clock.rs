//! The engine's clock, which standing queries and rules read as `NOW()`, and by which quads expire.
//!
//! Each epoch has a time, which is never before that of the last. A wall clock also moves between commits. That needs
//! an epoch only if something has come *due*: a quad's expiry, or a row that waits in a temporal filter. The earliest
//! of each is known, so a second in which nothing is due costs a few comparisons.

use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use sparflow_compiler::error::Result;
use sparflow_compiler::expression::Environment;
use sparflow_compiler::terms::Dictionary;
use sparflow_dataflows::ClockTime;

use super::Engine;

const SECOND: ClockTime = 1_000_000;

/// What an engine's clock follows. With one, standing queries and rules can compare with `NOW()` in a `FILTER`, and
/// insertions can [expire](crate::Transaction::expire_at). It never goes backwards.
///
/// ```
/// use std::time::{Duration, UNIX_EPOCH};
///
/// use sparflow::{Clock, Engine, Query};
///
/// let engine = Engine::builder().clock(Clock::Patch).build()?;
/// let text = "ASK { FILTER(NOW() > '1970-01-02T00:00:00Z'^^<http://www.w3.org/2001/XMLSchema#dateTime>) }";
/// let mut is_late = engine.watch(&Query::parse(text, None)?)?;
/// assert!(is_late.next_changes()?.is_empty());
///
/// let mut transaction = engine.transaction();
/// transaction.set_time(UNIX_EPOCH + Duration::from_secs(100_000));
/// transaction.commit()?;
/// assert!(!is_late.next_changes()?.is_empty());
/// # Ok::<(), sparflow::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Clock {
    /// The system's clock, to the second. When the time alone changes a result, that is an epoch.
    Wall,
    /// The header `time` of patches, and [`Transaction::set_time`](crate::Transaction::set_time). It starts at 1970,
    /// so a replay gives the same changes.
    Patch,
}

pub(super) struct EngineClock {
    /// The time of the latest epoch.
    committed: AtomicI64,
    /// The latest that a wall clock has been read as.
    latest_reading: AtomicI64,
}

impl EngineClock {
    pub fn starting_at(time: ClockTime) -> Self {
        Self { committed: time.into(), latest_reading: time.into() }
    }

    pub fn committed(&self) -> ClockTime {
        self.committed.load(SeqCst)
    }

    /// Records the time of an epoch, and returns whether the clock has moved.
    pub fn commit(&self, time: ClockTime) -> bool {
        self.committed.fetch_max(time, SeqCst) < time
    }
}

pub(super) fn microseconds(span: Duration) -> ClockTime {
    span.as_micros().try_into().unwrap_or(ClockTime::MAX)
}

pub(super) fn to_clock_time(time: SystemTime) -> ClockTime {
    time.duration_since(UNIX_EPOCH)
        .map_or_else(|before| -microseconds(before.duration()), microseconds)
}

impl Engine {
    pub(crate) fn clock(&self) -> Option<Clock> {
        self.0.settings.clock
    }

    /// The present time, or `None` if there is no clock.
    pub(crate) fn now(&self) -> Option<ClockTime> {
        self.now_after(self.0.clock.committed())
    }

    /// The present time for whoever sees an epoch that has the time `latest`.
    pub(super) fn now_after(&self, latest: ClockTime) -> Option<ClockTime> {
        Some(match self.clock()? {
            Clock::Patch => latest,
            Clock::Wall => {
                let reading = to_clock_time(SystemTime::now()) / SECOND * SECOND;
                self.0.clock.latest_reading.fetch_max(reading, SeqCst).max(reading)
            }
        })
    }

    /// The environment of a query that starts now.
    pub(super) fn environment(&self, dictionary: Arc<Dictionary>) -> Environment {
        Environment::for_query(dictionary).at(self.now())
    }

    /// Whether a wall clock has reached a time that no epoch has.
    pub(crate) fn is_overdue(&self, due: ClockTime) -> bool {
        due > self.0.clock.committed() && self.now() >= Some(due)
    }

    /// Whether the time alone calls for an epoch.
    pub(super) fn is_tick_due(&self) -> bool {
        let (awake, asleep) = {
            let sleepers = self.0.sleepers.lock();
            (sleepers.awake(), sleepers.due_time())
        };
        let awake = awake.iter().map(|query| query.state.lock().newest.metrics.due_time());
        let conclusions = self.0.conclusion_status.lock().due_time();
        let expiry = self.0.expiry_status.lock().first;
        [expiry, conclusions, asleep]
            .into_iter()
            .chain(awake)
            .flatten()
            .any(|due| self.is_overdue(due))
    }

    /// Under a wall clock, starts a thread that runs until the engine is dropped. At the start of each second in which
    /// something is due, it calls `tick`, which must commit a transaction after [`Transaction::tick`](super::Transaction::tick).
    pub(crate) fn spawn_ticker(&self, tick: impl Fn(&Self) + Send + 'static) -> Result<()> {
        if self.clock() != Some(Clock::Wall) {
            return Ok(());
        }
        let core = Arc::downgrade(&self.0);
        let run = move || {
            while let Some(engine) = core.upgrade().map(Self) {
                if engine.is_tick_due() {
                    tick(&engine);
                }
                drop(engine);
                let rest = SECOND - to_clock_time(SystemTime::now()).rem_euclid(SECOND);
                thread::sleep(Duration::from_micros(rest.unsigned_abs()));
            }
        };
        thread::Builder::new().name("clock".to_owned()).spawn(run)?;
        Ok(())
    }
}
