//! The writer thread, which runs all writes in order, with group commit.
//!
//! Syncing the disk costs more than most writes do, so the writes that are waiting share one sync.
//! They run one after another in one [`Transaction`], in which each seals its own epochs. The
//! sealed epochs are then stored together and committed, and only then is any write answered. So no
//! query or subscriber sees an epoch that a crash could lose.
//!
//! A write that fails, or whose client has gone, is rolled back alone. If the store fails, the whole
//! group fails. With three writes waiting at epoch 7:
//!
//! ```text
//! A seals epoch 8
//! B seals epoch 9 and then fails, so that epoch is rolled back
//! C seals epoch 9
//! epochs 8 and 9 are stored with one sync, and committed
//! A gets 8, B its error, and C 9
//! ```

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;
use std::time::{Duration, Instant};

use sparflow_compiler::error::{Error, ErrorKind, Result};
use tokio::sync::oneshot;

use crate::engine::views::ViewManagerHandle;
use crate::engine::{Engine, Transaction};
use crate::persistence::Store;
use crate::resources::{CancelOnDrop, Cancellation, memory};

/// A group takes no more writes after this long, since its first write is waiting for a reply. A
/// group never waits for writes to arrive.
const GROUP_COMMIT_WINDOW: Duration = Duration::from_millis(5);

/// Does a write's work, and gives what to call when the fate of its group is known.
type WriteWork = Box<dyn FnOnce(&mut Transaction<'_>) -> WriteCompletion + Send>;
/// Answers a write, given whether its group became durable.
type WriteCompletion = Box<dyn FnOnce(Result<()>)>;

struct QueuedWrite {
    work: WriteWork,
    /// Whether the earlier writes must be committed first.
    starts_group: bool,
}

/// The queue of the thread, which lives as long as the process.
pub(super) struct WriterThread(Sender<QueuedWrite>);

/// Delivers a submitted write's result and its last epoch.
/// Dropping it cancels the write, unless that has begun to be stored.
pub(super) struct WriteReceipt<T, E>(oneshot::Receiver<Result<(T, u64), E>>, CancelOnDrop);

impl<T, E: From<Error>> WriteReceipt<T, E> {
    pub async fn outcome(self) -> Result<(T, u64), E> {
        let Self(outcome, _cancel_on_drop) = self;
        outcome.await.unwrap_or_else(|_| Err(writer_failed().into()))
    }

    /// Like [`Self::outcome`], for a thread that may block.
    pub fn wait(self) -> Result<(T, u64), E> {
        let Self(outcome, _cancel_on_drop) = self;
        outcome.blocking_recv().unwrap_or_else(|_| Err(writer_failed().into()))
    }
}

fn writer_failed() -> Error {
    Error::new(ErrorKind::Internal, "the write failed; this is a bug in sparflow")
}

impl WriterThread {
    pub fn start(
        engine: Engine,
        store: Option<Arc<Store>>,
        manager: ViewManagerHandle,
    ) -> Result<Self> {
        let (sender, writes) = channel();
        thread::Builder::new()
            .name("writer".to_owned())
            .spawn(move || run(&engine, store.as_ref(), &manager, &writes))?;
        Ok(Self(sender))
    }

    pub fn submit<T: Send + 'static, E: From<Error> + Send + 'static>(
        &self,
        starts_group: bool,
        work: impl FnOnce(&mut Transaction<'_>) -> Result<T, E> + Send + 'static,
    ) -> WriteReceipt<T, E> {
        let (reply, outcome) = oneshot::channel();
        let cancellation = Cancellation::default();
        let cancel_on_drop = CancelOnDrop(cancellation.clone());
        let work: WriteWork = Box::new(move |transaction| {
            let (before, offsets) = (transaction.sealed().len(), transaction.source_offsets.len());
            transaction.begin_request(cancellation.clone());
            // A panic in one write must not end all writing.
            let result = catch_unwind(AssertUnwindSafe(|| {
                cancellation.check()?;
                let value = work(transaction)?;
                cancellation.check()?;
                Ok(value)
            }));
            let result = result.unwrap_or_else(|_| Err(writer_failed().into()));
            // Unsealed edits are always discarded. A failed write loses its sealed epochs too.
            transaction.roll_back(if result.is_ok() { usize::MAX } else { before });
            if result.is_err() {
                transaction.source_offsets.truncate(offsets);
            }
            let result = result.map(|value| (value, transaction.sealed_epoch()));
            // The client may have gone.
            Box::new(move |durable| drop(reply.send(durable.map_err(E::from).and(result))))
        });
        // If the thread has died, the write is dropped with `reply`, and the receipt says so.
        self.0.send(QueuedWrite { work, starts_group }).ok();
        WriteReceipt(outcome, cancel_on_drop)
    }
}

fn run(
    engine: &Engine,
    store: Option<&Arc<Store>>,
    manager: &ViewManagerHandle,
    writes: &Receiver<QueuedWrite>,
) {
    let mut next = None;
    while let Some(first) = next.take().or_else(|| memory::receive_releasing_memory(writes)) {
        manager.let_views_catch_up();
        let mut transaction = engine.transaction();
        let start = Instant::now();
        let mut completions = vec![(first.work)(&mut transaction)];
        while start.elapsed() < GROUP_COMMIT_WINDOW
            && let Ok(write) = writes.try_recv()
        {
            if write.starts_group {
                next = Some(write);
                break;
            }
            completions.push((write.work)(&mut transaction));
        }
        let durable = store.map_or(Ok(()), |store| store.append(&transaction, engine.dictionary()));
        match &durable {
            Ok(()) => {
                let (before, (_, stored_before)) =
                    (engine.compiled_catalog(), engine.conclusions());
                transaction.commit_sealed();
                manager.note_commit();
                let (after, on_demand) =
                    (engine.compiled_catalog(), engine.newly_on_demand(&stored_before));
                for warning in after.new_warnings(&before).chain(on_demand) {
                    tracing::warn!("{warning}");
                }
            }
            Err(error) => tracing::error!("{error}"),
        }
        for complete in completions {
            complete(durable.clone());
        }
    }
}
