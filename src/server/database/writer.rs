//! The one thread that writes. Writes that wait together reach the disk together.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use sparflow_compiler::error::{Error, ErrorKind, Result};
use tokio::sync::oneshot;

use crate::engine::views::ViewManagerHandle;
use crate::engine::{Engine, Transaction};
use crate::persistence::Store;
use crate::resources::memory;

/// A group takes no more writes after this long, since its first is waiting for its reply.
const GATHERING: Duration = Duration::from_millis(5);

/// Does a write's work, and gives what to call when the fate of its group is known.
type Write = Box<dyn FnOnce(&mut Transaction<'_>) -> Reply + Send>;
type Reply = Box<dyn FnOnce(Result<()>)>;

pub(super) struct Writer(Mutex<Option<(Sender<Write>, JoinHandle<()>)>>);

/// For a write's result and its last epoch.
pub(super) struct Receipt<T>(oneshot::Receiver<Result<(T, u64)>>);

impl<T> Receipt<T> {
    pub async fn outcome(self) -> Result<(T, u64)> {
        self.0.await.unwrap_or_else(stopping)
    }

    pub fn wait(self) -> Result<(T, u64)> {
        self.0.blocking_recv().unwrap_or_else(stopping)
    }
}

fn stopping<T>(_: oneshot::error::RecvError) -> Result<T> {
    Err(Error::new(ErrorKind::Timeout, "the server is stopping"))
}

impl Writer {
    pub fn start(
        engine: Engine,
        store: Option<Arc<Store>>,
        manager: ViewManagerHandle,
    ) -> Result<Self> {
        let (sender, writes) = channel();
        let thread = thread::Builder::new()
            .name("writer".to_owned())
            .spawn(move || run(&engine, store.as_deref(), &manager, &writes))?;
        Ok(Self(Mutex::new(Some((sender, thread)))))
    }

    pub fn submit<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Transaction<'_>) -> Result<T> + Send + 'static,
    ) -> Receipt<T> {
        let (reply, outcome) = oneshot::channel();
        let write: Write = Box::new(move |transaction| {
            let before = transaction.sealed().len();
            // A fault in one write must not end all writing.
            let result = catch_unwind(AssertUnwindSafe(|| work(transaction)));
            let result = result.unwrap_or_else(|_| {
                Err(Error::new(ErrorKind::Internal, "the write failed; this is a bug in sparflow"))
            });
            transaction.roll_back(if result.is_ok() { usize::MAX } else { before });
            let result = result.map(|value| (value, transaction.sealed_epoch()));
            // The client may have gone.
            Box::new(move |durable| drop(reply.send(durable.and(result))))
        });
        // A write that is not sent is dropped, and so is its end of the reply's channel.
        self.0.lock().as_ref().and_then(move |(writes, _)| writes.send(write).ok());
        Receipt(outcome)
    }

    pub fn stop(&self) {
        let running = self.0.lock().take();
        if let Some((sender, thread)) = running {
            drop(sender);
            thread.join().ok();
        }
    }
}

fn run(
    engine: &Engine,
    store: Option<&Store>,
    manager: &ViewManagerHandle,
    writes: &Receiver<Write>,
) {
    while let Some(first) = memory::receive_at_rest(writes) {
        manager.let_views_catch_up();
        let (mut transaction, start) = (engine.transaction(), Instant::now());
        let others =
            std::iter::from_fn(|| (start.elapsed() < GATHERING).then(|| writes.try_recv().ok())?);
        let replies: Vec<_> =
            [first].into_iter().chain(others).map(|write| write(&mut transaction)).collect();
        let durable = match store.filter(|_| !transaction.sealed().is_empty()) {
            Some(store) => {
                store.append(transaction.sealed(), transaction.documents(), engine.dictionary())
            }
            None => Ok(()),
        };
        match &durable {
            Ok(()) => {
                let before = engine.compiled_catalog();
                transaction.commit_sealed();
                manager.note_commit();
                engine
                    .compiled_catalog()
                    .newly_broken_definitions(&before)
                    .for_each(|news| tracing::warn!("{news}"));
            }
            Err(error) => tracing::error!("{error}"),
        }
        replies.into_iter().for_each(|reply| reply(durable.clone()));
    }
}
