//! Starting, waking and stopping the worker threads of one process. Each runs a [`WorkerThread`].

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use timely::WorkerConfig;
use timely::communication::{AllocatorBuilder, WorkerGuards, initialize_from};
use timely::worker::Worker;

use crate::command::WorkerCommand;
use crate::metrics::DataflowMetrics;
use crate::plan::NodeId;
use crate::quads::{Edits, QuadIndexes};
use crate::worker::WorkerThread;

/// Callers' functions may recurse as deep as their expressions nest.
const STACK_BYTES: usize = 64 << 20;

/// The worker threads of this process. Dropping the pool stops them.
pub(crate) struct WorkerPool {
    inboxes: Vec<Sender<WorkerCommand>>,
    wakers: Vec<Thread>,
    threads: Mutex<Option<WorkerGuards<()>>>,
    failed: Arc<AtomicBool>,
    pub quad_metrics: DataflowMetrics,
}

/// Sets a shared flag if its thread panics, since the other workers would wait for that thread for
/// ever.
struct PanicGuard(Arc<AtomicBool>);

impl Drop for PanicGuard {
    fn drop(&mut self) {
        self.0.fetch_or(thread::panicking(), Relaxed);
    }
}

impl WorkerPool {
    /// Starts one thread for each allocator. Each begins at `epoch`, with its share of the
    /// insertions of `initial`.
    pub fn start(
        allocators: Vec<AllocatorBuilder>,
        epoch: u64,
        initial: Edits,
        on_idle: fn(),
    ) -> io::Result<Self> {
        let (count, config) = (allocators.len(), WorkerConfig::default().idle_spin(Duration::ZERO));
        let (failed, quad_metrics) = (Arc::<AtomicBool>::default(), DataflowMetrics::new(1));
        let (inboxes, commands): (Vec<_>, Vec<_>) = (0..count).map(|_| channel()).unzip();
        // Each thread takes its own handle on the data, so that the last to finish frees it.
        let initial = Arc::new(initial);
        let starts = Vec::from_iter(
            commands.into_iter().map(|commands| Some((commands, Arc::clone(&initial)))),
        );
        drop(initial);
        let (starts, guard, meter) =
            (Mutex::new(starts), Arc::clone(&failed), quad_metrics.meter_for(NodeId(0)));
        let threads = initialize_from(allocators, Box::new(()), move |allocator| {
            let (guard, index) = (PanicGuard(Arc::clone(&guard)), allocator.index());
            let start = starts.lock().unwrap_or_else(PoisonError::into_inner)[index % count].take();
            let (commands, initial) = start.expect("each worker starts once");
            let quads = QuadIndexes::new(index, allocator.peers(), &initial, meter.clone());
            drop(initial);
            // Without a clock, timely takes a worker to be busy for ever, and never parks it.
            let worker = Worker::new(config.clone(), allocator, Some(Instant::now()));
            stacker::grow(STACK_BYTES, || {
                WorkerThread::new(worker, quads, epoch, count).run(
                    commands,
                    || guard.0.load(Relaxed),
                    on_idle,
                )
            });
        });
        let threads = threads.map_err(io::Error::other)?;
        let wakers = threads.guards().iter().map(|guard| guard.thread().clone()).collect();
        Ok(Self { inboxes, wakers, threads: Mutex::new(Some(threads)), failed, quad_metrics })
    }

    /// Sends a command to every thread. Two callers must not do this at once, or the workers would
    /// see the commands in different orders.
    pub fn send(&self, command: &WorkerCommand) {
        for inbox in &self.inboxes {
            // Only a failed worker has stopped listening, and `failure` reports that.
            inbox.send(command.clone()).ok();
        }
        self.wakers.iter().for_each(Thread::unpark);
    }

    pub fn failure(&self) -> Option<&'static str> {
        self.failed.load(Relaxed).then_some("a worker thread has failed; this is a bug in sparflow")
    }
}

impl Drop for WorkerPool {
    fn drop(&mut self) {
        self.inboxes.clear();
        self.wakers.iter().for_each(Thread::unpark);
        if let Ok(Some(threads)) = self.threads.get_mut().map(Option::take) {
            threads.join();
        }
    }
}
