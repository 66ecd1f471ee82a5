//! A thread that ends the program when it passes its limit on time or memory, whatever the other
//! threads are doing.

use std::sync::Arc;
use std::thread;
use std::time::Instant;

use parking_lot::Mutex;
use sparflow_compiler::error::Result;

use super::print_to_stderr;
use crate::resources::Budget;

pub(super) struct Watchdog(Arc<Mutex<WatchdogPhase>>);

#[derive(Clone, Copy, Default)]
enum WatchdogPhase {
    /// Before the first timed work, only memory is limited.
    #[default]
    Loading,
    /// Work that began at this instant is running, and both limits apply.
    Timed(Instant),
    /// Between pieces of timed work the program waits for input. That takes no memory, so nothing
    /// is checked.
    Idle,
}

impl Watchdog {
    pub fn start(budget: Budget) -> Result<Self> {
        let watched = Arc::<Mutex<WatchdogPhase>>::default();
        let watchdog = Self(Arc::clone(&watched));
        thread::Builder::new().name("watchdog".to_owned()).spawn(move || {
            loop {
                thread::sleep(Budget::INTERVAL);
                let phase = *watched.lock();
                let outcome = match phase {
                    WatchdogPhase::Loading => budget.check_process(None),
                    WatchdogPhase::Timed(start) => budget.check_process(Some(start)),
                    WatchdogPhase::Idle => Ok(()),
                };
                if let Err(error) = outcome {
                    print_to_stderr(error);
                    std::process::exit(1);
                }
            }
        })?;
        Ok(watchdog)
    }

    /// Runs `work` under the time limit, which starts afresh for each call.
    pub fn timed<R>(&self, work: impl FnOnce() -> R) -> R {
        *self.0.lock() = WatchdogPhase::Timed(Instant::now());
        let result = work();
        *self.0.lock() = WatchdogPhase::Idle;
        result
    }
}
