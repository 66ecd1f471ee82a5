//! Sinks: sending each change of a view to Kafka or to a webhook.
//!
//! A sink has a thread, which reads the view's history as a subscriber does, and so holds up no writer. It sends a
//! message again and again until that has arrived, and only then the next. It begins with the whole result, and sends
//! that anew whenever the history no longer reaches back to what has arrived. For a sink of patches, the whole result
//! comes with the deletion of whatever else its [ledger](SinkLedger) has.

mod messages;

use std::convert::Infallible;
use std::sync::Arc;
use std::thread;

use hashbrown::HashSet;
use sparflow_compiler::error::{Error, ErrorKind, Result};
use tokio::runtime::Runtime;
use tokio::sync::watch;

use self::messages::{ChangeText, MessageFormat};
use super::database::Database;
use crate::connectors::{Backoff, SinkMessage, SinkSender, SinkTarget};
use crate::engine::views::View;
use crate::formats::QueryKind;
use crate::persistence::SinkLedger;

pub(crate) struct Sink {
    pub view: String,
    pub target: SinkTarget,
    status: watch::Sender<SinkStatus>,
}

#[derive(Clone, Default)]
pub(super) struct SinkStatus {
    state: SinkState,
    /// The epoch up to which all changes have arrived.
    pub epoch: Option<u64>,
    /// Whether there was no later change when the sink last looked.
    is_idle: bool,
    pub messages: u64,
}

#[derive(Clone, Default)]
enum SinkState {
    #[default]
    Starting,
    Live,
    /// The view does not exist, or has no answer.
    Waiting(Error),
    /// The target does not take a message.
    Retrying(Error),
}

impl SinkStatus {
    pub fn state(&self) -> &'static str {
        match self.state {
            SinkState::Starting => "starting",
            SinkState::Live => "live",
            SinkState::Waiting(_) => "waiting",
            SinkState::Retrying(_) => "retrying",
        }
    }

    pub fn error(&self) -> Option<&Error> {
        if let SinkState::Waiting(error) | SinkState::Retrying(error) = &self.state {
            Some(error)
        } else {
            None
        }
    }

    /// How many epochs it is behind the `latest`. An idle sink does not wake for those that leave its view alone.
    pub fn lag(&self, latest: u64) -> u64 {
        if self.is_idle { 0 } else { latest.saturating_sub(self.epoch.unwrap_or(0)) }
    }
}

impl Sink {
    pub fn new(view: String, target: SinkTarget) -> Self {
        Self { view, target, status: watch::Sender::default() }
    }

    pub(super) fn status(&self) -> SinkStatus {
        self.status.borrow().clone()
    }

    pub(super) fn start(
        self: &Arc<Self>,
        database: Arc<Database>,
        ledger: Arc<SinkLedger>,
    ) -> Result<()> {
        let thread = SinkThread {
            sink: Arc::clone(self),
            database,
            runtime: tokio::runtime::Builder::new_current_thread().enable_time().build()?,
            sender: SinkSender::new(self.view.clone(), self.target.clone()),
            ledger,
            ledger_name: format!("{} {}", self.view, self.target.identity()),
            deleted: Vec::new(),
            delivered: None,
        };
        thread::Builder::new().name("sink".to_owned()).spawn(move || thread.run())?;
        Ok(())
    }

    /// Waits until the sink has read its view's result, or has found that it cannot.
    pub(super) async fn begun(&self) {
        self.status
            .subscribe()
            .wait_for(|status| !matches!(status.state, SinkState::Starting))
            .await
            .ok();
    }

    /// Waits until every change so far has arrived, or the sink has failed.
    pub(super) async fn drained(&self, database: &Database) {
        let Some(reader) =
            database.view(&self.view).and_then(|view| database.reader(view, &[]).ok())
        else {
            return;
        };
        reader.wait_for_epoch(database.engine.epoch()).await;
        let is_drained = |status: &SinkStatus| {
            let is_last = |epoch| matches!(reader.updates_since(epoch), Ok(Some((updates, _))) if updates.is_empty());
            status.error().is_some() || status.epoch.is_some_and(is_last)
        };
        self.status.subscribe().wait_for(is_drained).await.ok();
    }

    fn set_state(&self, state: SinkState) {
        self.status.send_modify(|status| {
            let was_failing = status.error().is_some();
            (status.state, status.is_idle) = (state, false);
            if let Some(error) = status.error().filter(|_| !was_failing) {
                tracing::warn!(
                    "the sink of {} to {} is {}: {}",
                    self.view,
                    self.target,
                    status.state(),
                    error.to_string().escape_debug()
                );
            }
        });
    }
}

struct SinkThread {
    sink: Arc<Sink>,
    database: Arc<Database>,
    runtime: Runtime,
    sender: SinkSender,
    ledger: Arc<SinkLedger>,
    ledger_name: String,
    /// The triples whose deletion has arrived, and which the ledger still has.
    deleted: Vec<String>,
    /// The view whose changes have arrived, and up to which epoch.
    delivered: Option<(Arc<View>, u64)>,
}

impl SinkThread {
    fn run(mut self) {
        let (mut definitions, mut backoff) =
            (self.database.definitions.subscribe(), Backoff::default());
        loop {
            let before = self.sink.status().epoch;
            let Err(error) = self.follow();
            self.sink.set_state(SinkState::Waiting(error));
            if self.sink.status().epoch != before {
                backoff = Backoff::default();
            }
            self.runtime
                .block_on(async {
                    tokio::time::timeout(backoff.next_pause(), definitions.changed()).await
                })
                .ok();
        }
    }

    /// Sends the changes of the view that now has the sink's name, until that fails or is replaced.
    fn follow(&mut self) -> Result<Infallible> {
        let (sink, database) = (Arc::clone(&self.sink), Arc::clone(&self.database));
        let view = database
            .view(&sink.view)
            .ok_or_else(|| Error::new(ErrorKind::Conflict, "there is no view of that name yet"))?;
        let (query, reader) = (view.spec.query.clone()?, database.reader(Arc::clone(&view), &[])?);
        let format = MessageFormat {
            view: &sink.view,
            variables: query.variables(),
            is_patch: query.kind() == QueryKind::Graph,
            most_bytes: sink.target.most_message_bytes(),
        };
        self.runtime.block_on(database.wait_until_current(&reader));
        loop {
            // This is taken before the history is read, so that no change in between is missed.
            let changed = reader.next_change();
            let delivered =
                self.delivered.as_ref().filter(|delivered| Arc::ptr_eq(&delivered.0, &view));
            let (changes, epoch) = match delivered
                .map(|delivered| reader.updates_since(delivered.1))
                .transpose()?
                .flatten()
            {
                Some((updates, reached)) => {
                    let texts = updates
                        .iter()
                        .map(|update| format.text_of(update.epoch, false, &update.rows));
                    (texts.collect::<Result<Vec<_>, _>>()?, reached)
                }
                None => {
                    let (rows, epoch) = reader.read(&database.engine)?;
                    (vec![format.text_of(epoch, true, &rows)?], epoch)
                }
            };
            let is_idle = changes.is_empty();
            sink.set_state(SinkState::Live);
            if !is_idle {
                self.deliver(changes, &format)?;
            }
            self.delivered = Some((Arc::clone(&view), epoch));
            sink.status
                .send_modify(|status| (status.epoch, status.is_idle) = (Some(epoch), is_idle));
            if is_idle {
                self.runtime.block_on(changed);
            }
        }
    }

    fn deliver(&mut self, mut changes: Vec<ChangeText>, format: &MessageFormat<'_>) -> Result<()> {
        if format.is_patch {
            if let Some(initial) = changes.first_mut().filter(|change| change.is_initial) {
                let (current, mut sent) = (
                    HashSet::<_>::from_iter(&initial.additions),
                    self.ledger.triples(&self.ledger_name)?,
                );
                sent.retain(|triple| !current.contains(triple));
                initial.deletions = sent;
            }
            let added = changes.iter().flat_map(|change| &change.additions).map(String::as_str);
            self.ledger.record(&self.ledger_name, &self.deleted, added)?;
            self.deleted.clear();
        }
        let messages =
            changes.iter().map(|change| format.messages(change)).collect::<Result<Vec<_>, _>>()?;
        self.send_until_taken(&Vec::from_iter(messages.into_iter().flatten()));
        if format.is_patch {
            let mut deleted = HashSet::new();
            for ChangeText { deletions, additions, .. } in changes {
                deleted.extend(deletions);
                for triple in &additions {
                    deleted.remove(triple);
                }
            }
            self.deleted.extend(deleted);
        }
        Ok(())
    }

    fn send_until_taken(&mut self, mut messages: &[SinkMessage]) {
        let mut backoff = Backoff::default();
        while !messages.is_empty() {
            match self.sender.send_some(messages) {
                Ok(count) => {
                    (messages, backoff) = (&messages[count..], Backoff::default());
                    self.sink.status.send_modify(|status| {
                        (status.state, status.messages) =
                            (SinkState::Live, status.messages + count as u64)
                    });
                }
                Err(error) => {
                    self.sink.set_state(SinkState::Retrying(error));
                    thread::sleep(backoff.next_pause());
                }
            }
        }
    }
}
