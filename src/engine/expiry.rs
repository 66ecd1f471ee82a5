//! The quads that expire, and the part of a transaction that moves the clock and deletes them.
//!
//! An expiry is an ordinary deletion, in the first epoch whose time has reached it. The schedule holds only quads that
//! are stored, so it need not be a GC root.

use std::collections::BTreeSet;
use std::time::{Duration, SystemTime};

use hashbrown::HashMap;
use parking_lot::MutexGuard;
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::terms::DECLARED_GRAPHS;
use sparflow_dataflows::{ClockTime, Quad};

use super::clock::{microseconds, to_clock_time};
use super::{Clock, Engine, Transaction};

/// When each quad that expires does so.
#[derive(Default)]
pub(super) struct ExpirySchedule {
    by_quad: HashMap<Quad, ClockTime>,
    by_time: BTreeSet<(ClockTime, Quad)>,
}

/// What can be known of the schedule without waiting for a transaction.
#[derive(Clone, Copy)]
pub(super) struct ExpiryStatus {
    pub first: Option<ClockTime>,
    pub quads: usize,
}

impl ExpirySchedule {
    pub fn of(expiries: Vec<(Quad, ClockTime)>) -> Self {
        let by_quad = HashMap::from_iter(expiries);
        Self { by_time: by_quad.iter().map(|(&quad, &time)| (time, quad)).collect(), by_quad }
    }

    pub fn status(&self) -> ExpiryStatus {
        ExpiryStatus { first: self.by_time.first().map(|first| first.0), quads: self.by_time.len() }
    }

    /// Sets or removes a quad's expiry, and returns the one that it had.
    fn set(&mut self, quad: Quad, expiry: Option<ClockTime>) -> Option<ClockTime> {
        let old = match expiry {
            Some(time) => self.by_quad.insert(quad, time),
            None => self.by_quad.remove(&quad),
        };
        if let Some(old) = old {
            self.by_time.remove(&(old, quad));
        }
        self.by_time.extend(expiry.map(|time| (time, quad)));
        old
    }
}

/// When the insertions of a request expire, unless a patch says otherwise.
#[derive(Clone, Copy)]
enum Lifetime {
    Until(ClockTime),
    For(Duration),
}

/// A transaction's use of the clock and the schedule. Dropping it undoes what has not been [kept](Self::keep).
pub(super) struct Timekeeping<'a> {
    schedule: MutexGuard<'a, ExpirySchedule>,
    /// Each change to the schedule: the position of its sealed epoch, the quad, and the expiry that it had.
    undo_log: Vec<(usize, Quad, Option<ClockTime>)>,
    /// The time that the unsealed epoch has been given.
    time: Option<ClockTime>,
    lifetime: Option<Lifetime>,
    /// The unsealed insertions that a patch has given an expiry.
    dated: HashMap<Quad, ClockTime>,
}

/// What the time does to one epoch.
pub(super) struct EpochTiming {
    pub time: ClockTime,
    /// The insertions that expire later.
    pub expiries: HashMap<Quad, ClockTime>,
    /// The quads of earlier epochs that expire in this one.
    pub expired: Vec<Quad>,
}

impl<'a> Timekeeping<'a> {
    pub fn new(engine: &'a Engine) -> Self {
        let schedule = engine.0.expiries.lock();
        Self { schedule, undo_log: Vec::new(), time: None, lifetime: None, dated: HashMap::new() }
    }

    pub fn move_to(&mut self, time: ClockTime) {
        self.time = self.time.max(Some(time));
    }

    /// Records the expiry that a patch gives a quad, or that it gives it none.
    pub fn date(&mut self, quad: Quad, expiry: Option<ClockTime>) {
        match expiry {
            Some(time) => drop(self.dated.insert(quad, time)),
            None if self.dated.is_empty() => {}
            None => drop(self.dated.remove(&quad)),
        }
    }

    fn schedule(&mut self, position: usize, quad: Quad, expiry: Option<ClockTime>) {
        let old = self.schedule.set(quad, expiry);
        if old != expiry {
            self.undo_log.push((position, quad, old));
        }
    }

    /// Forgets what the current request has asked for, and undoes all but the first `kept` sealed epochs.
    pub fn roll_back(&mut self, kept: usize) {
        (self.time, self.lifetime) = (None, None);
        self.dated.clear();
        while let Some((_, quad, old)) = self.undo_log.pop_if(|(position, ..)| *position >= kept) {
            self.schedule.set(quad, old);
        }
    }

    /// Notes that the sealed epochs are committed.
    pub fn keep(&mut self) -> ExpiryStatus {
        self.undo_log.clear();
        let by_quad = &mut self.schedule.by_quad;
        if by_quad.len() < by_quad.capacity() / 8 {
            by_quad.shrink_to_fit();
        }
        self.schedule.status()
    }
}

impl Drop for Timekeeping<'_> {
    fn drop(&mut self) {
        self.roll_back(0);
    }
}

impl Transaction<'_> {
    /// Moves a [`Clock::Patch`] to a time, as a part of this transaction. An earlier time than the clock's leaves it
    /// where it is. With any other clock, or none, this does nothing.
    pub fn set_time(&mut self, time: SystemTime) {
        self.timekeeping.move_to(to_clock_time(time));
    }

    /// Has all that this transaction inserts deleted once the [`Clock`] reaches a time. The latest insertion of a quad
    /// decides its expiry, so one without a time makes it stay.
    ///
    /// # Errors
    ///
    /// Fails if the engine has no clock.
    pub fn expire_at(&mut self, time: SystemTime) -> Result<()> {
        self.set_lifetime(Lifetime::Until(to_clock_time(time)))
    }

    /// As [`Self::expire_at`], for a time this long after the transaction's own.
    pub fn expire_after(&mut self, lifetime: Duration) -> Result<()> {
        self.set_lifetime(Lifetime::For(lifetime))
    }

    fn set_lifetime(&mut self, lifetime: Lifetime) -> Result<()> {
        self.engine.clock().ok_or_else(|| {
            Error::unsupported("nothing can expire without a clock; give --clock")
        })?;
        self.timekeeping.lifetime = Some(lifetime);
        Ok(())
    }

    /// Seals an epoch if the time alone calls for one.
    pub(crate) fn tick(&mut self) -> Result<()> {
        let is_needed = self.now() > Some(self.sealed_time()) && self.engine.is_tick_due();
        if is_needed { self.seal().map(drop) } else { Ok(()) }
    }

    /// The time of the latest epoch, sealed or committed.
    pub(super) fn sealed_time(&self) -> ClockTime {
        self.sealed().last().map_or_else(|| self.engine.0.clock.committed(), |epoch| epoch.time)
    }

    /// The time of the unsealed epoch, if there is a clock.
    pub(super) fn now(&self) -> Option<ClockTime> {
        self.engine
            .now_after(self.sealed_time().max(self.timekeeping.time.unwrap_or(ClockTime::MIN)))
    }

    /// Brings the schedule into line with the unsealed changes, and adds to those the deletion of all that has expired.
    pub(super) fn apply_expiries(&mut self) -> EpochTiming {
        let (position, time) =
            (self.sealed().len(), self.now().unwrap_or_else(|| self.sealed_time()));
        let timekeeping = &mut self.timekeeping;
        let usual = timekeeping.lifetime.map(|lifetime| match lifetime {
            Lifetime::Until(end) => end,
            // A wall clock is rounded down, which must not shorten a life.
            Lifetime::For(span) if self.engine.clock() == Some(Clock::Wall) => {
                time.max(to_clock_time(SystemTime::now())).saturating_add(microseconds(span))
            }
            Lifetime::For(span) => time.saturating_add(microseconds(span)),
        });
        let dated = std::mem::take(&mut timekeeping.dated);
        timekeeping.time = None;
        let mut timing = EpochTiming { time, expiries: HashMap::new(), expired: Vec::new() };
        if usual.is_none() && dated.is_empty() && timekeeping.schedule.by_quad.is_empty() {
            return timing;
        }
        for (&quad, is_present) in
            self.quads.iter_mut().filter(|(quad, _)| quad[0] != DECLARED_GRAPHS)
        {
            let expiry = dated.get(&quad).copied().or(usual);
            *is_present &= expiry.is_none_or(|end| end > time);
            let expiry = expiry.filter(|_| *is_present);
            timekeeping.schedule(position, quad, expiry);
            timing.expiries.extend(expiry.map(|end| (quad, end)));
        }
        while let Some(&(_, quad)) =
            timekeeping.schedule.by_time.first().filter(|first| first.0 <= time)
        {
            timekeeping.schedule(position, quad, None);
            self.quads.insert(quad, false);
            timing.expired.push(quad);
        }
        timing
    }
}

impl Engine {
    /// How many quads are waiting to expire.
    pub(crate) fn expiring_quads(&self) -> usize {
        self.0.expiry_status.lock().quads
    }
}
