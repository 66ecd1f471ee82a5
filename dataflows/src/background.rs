//! Work that cannot be cut into time slices, and so is done on a thread of its own.

use std::sync::mpsc::{Receiver, TryRecvError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;

use timely::scheduling::SyncActivator;

use crate::metrics::OperatorMeter;
use crate::updates::Updates;

/// Runs `work` on a new thread, or on this one if no more can be started.
pub(crate) fn spawn(work: impl FnOnce() + Send + 'static) {
    let work = Arc::new(Mutex::new(Some(work)));
    let run = move || work.lock().unwrap_or_else(PoisonError::into_inner).take().map(|work| work());
    if thread::Builder::new().name("background".to_owned()).spawn(run.clone()).is_err() {
        run();
    }
}

/// A large list of updates that is being consolidated.
pub(crate) struct BackgroundSort(Receiver<Updates>);

impl BackgroundSort {
    /// Starts the sort. The operator is scheduled when it is over.
    pub fn start(mut updates: Updates, operator: SyncActivator, meter: OperatorMeter) -> Self {
        let (sender, sorted) = channel();
        spawn(move || {
            let memory = meter.charge_memory(updates.bytes());
            meter.timed(|| updates.consolidate());
            drop(memory);
            // Both fail only if the dataflow has been dropped.
            sender.send(updates).ok();
            operator.activate().ok();
        });
        Self(sorted)
    }

    /// The result, if the sort is over.
    pub fn poll(&self) -> Option<Updates> {
        let sorted = self.0.try_recv();
        assert!(!matches!(sorted, Err(TryRecvError::Disconnected)), "a sort has failed");
        sorted.ok()
    }
}
