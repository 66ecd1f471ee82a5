//! Ending the program when it passes its limit on time or memory, whatever it is doing.

use std::sync::Arc;
use std::thread;
use std::time::Instant;

use parking_lot::Mutex;
use sparflow_compiler::error::Result;

use super::tell;
use crate::resources::Budget;

pub(super) struct Watchdog(Arc<Mutex<State>>);

#[derive(Clone, Copy, Default)]
enum State {
    #[default]
    Loading,
    Timed(Instant),
    /// Waiting for input takes no memory, so there is nothing to check.
    Idle,
}

impl Watchdog {
    pub fn start(budget: Budget) -> Result<Self> {
        let watched = Arc::<Mutex<State>>::default();
        let watchdog = Self(Arc::clone(&watched));
        thread::Builder::new().name("watchdog".to_owned()).spawn(move || {
            loop {
                thread::sleep(Budget::INTERVAL);
                let state = *watched.lock();
                let verdict = match state {
                    State::Loading => budget.check(None),
                    State::Timed(start) => budget.check(Some(start)),
                    State::Idle => Ok(()),
                };
                if let Err(error) = verdict {
                    tell(error);
                    std::process::exit(1);
                }
            }
        })?;
        Ok(watchdog)
    }

    /// Does some work against the clock.
    pub fn timed<R>(&self, work: impl FnOnce() -> R) -> R {
        *self.0.lock() = State::Timed(Instant::now());
        let result = work();
        *self.0.lock() = State::Idle;
        result
    }
}
