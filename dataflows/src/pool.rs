//! The worker threads of one process.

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

use crate::command::Command;
use crate::meter::Meters;
use crate::plan::NodeId;
use crate::store::{Edits, Store};
use crate::worker::Shard;

/// Callers' functions may recurse as deep as their expressions nest.
const STACK_BYTES: usize = 64 << 20;

/// Dropping it stops them.
pub(crate) struct Pool {
    inboxes: Vec<Sender<Command>>,
    wakers: Vec<Thread>,
    threads: Mutex<Option<WorkerGuards<()>>>,
    failed: Arc<AtomicBool>,
    pub store_meters: Meters,
}

/// Tells the others if its thread panics, since they would wait for it for ever.
struct Alarm(Arc<AtomicBool>);

impl Drop for Alarm {
    fn drop(&mut self) {
        self.0.fetch_or(thread::panicking(), Relaxed);
    }
}

impl Pool {
    /// The threads' store holds their share of the insertions of `initial` at `epoch`.
    pub fn start(
        allocators: Vec<AllocatorBuilder>,
        epoch: u64,
        initial: Edits,
        rest: fn(),
    ) -> io::Result<Self> {
        let (count, config) = (allocators.len(), WorkerConfig::default().idle_spin(Duration::ZERO));
        let (failed, store_meters) = (Arc::<AtomicBool>::default(), Meters::new(1));
        let (inboxes, commands): (Vec<_>, Vec<_>) = (0..count).map(|_| channel()).unzip();
        // Each thread takes its own handle on the data, so that the last to finish frees it.
        let initial = Arc::new(initial);
        let starts = Vec::from_iter(
            commands.into_iter().map(|commands| Some((commands, Arc::clone(&initial)))),
        );
        drop(initial);
        let (starts, alarm, meter) =
            (Mutex::new(starts), Arc::clone(&failed), store_meters.of(NodeId(0)));
        let threads = initialize_from(allocators, Box::new(()), move |allocator| {
            let (alarm, index) = (Alarm(Arc::clone(&alarm)), allocator.index());
            let start = starts.lock().unwrap_or_else(PoisonError::into_inner)[index % count].take();
            let (commands, initial) = start.expect("each worker starts once");
            let store = Store::new(index, allocator.peers(), &initial, meter.clone());
            drop(initial);
            // Without a clock, timely takes a worker to be busy for ever, and never parks it.
            let worker = Worker::new(config.clone(), allocator, Some(Instant::now()));
            stacker::grow(STACK_BYTES, || {
                Shard::new(worker, store, epoch, count).run(
                    commands,
                    || alarm.0.load(Relaxed),
                    rest,
                )
            });
        });
        let threads = threads.map_err(io::Error::other)?;
        let wakers = threads.guards().iter().map(|guard| guard.thread().clone()).collect();
        Ok(Self { inboxes, wakers, threads: Mutex::new(Some(threads)), failed, store_meters })
    }

    /// Two callers must not do this at once, or the workers would see different orders.
    pub fn send(&self, command: &Command) {
        for inbox in &self.inboxes {
            // Only a failed worker has stopped listening, and `failure` tells of that.
            inbox.send(command.clone()).ok();
        }
        self.wakers.iter().for_each(Thread::unpark);
    }

    pub fn failure(&self) -> Option<&'static str> {
        self.failed.load(Relaxed).then_some("a worker thread has failed; this is a bug in sparflow")
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.inboxes.clear();
        self.wakers.iter().for_each(Thread::unpark);
        if let Ok(Some(threads)) = self.threads.get_mut().map(Option::take) {
            threads.join();
        }
    }
}
