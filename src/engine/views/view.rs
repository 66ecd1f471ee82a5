//! One standing query, as its readers see it.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_compiler::lower::ResultShape;
use sparflow_compiler::plan::CompiledPlan;
use sparflow_compiler::terms::Dictionary;
use sparflow_dataflows::{DataflowMetrics, Updates};
use tokio::sync::watch;

use super::answers::{Answers, Key, by_key};
use super::history::{History, ViewUpdate};
use crate::engine::{MaterialisedRows, Query};
use crate::formats::ResultRows;

pub(crate) struct View {
    pub name: String,
    pub text: String,
    /// A stored text may be one that this version refuses.
    pub query: Result<Query>,
    /// An event id up to this may be that of another view of the same name.
    pub(super) redefined_at: Option<u64>,
    state: watch::Sender<State>,
}

#[derive(Clone)]
pub(crate) enum ViewPhase {
    Starting,
    Live,
    /// It has no answer at this epoch, and is still kept up to date.
    Faulty(Error),
    /// It passed a limit, and its memory was freed.
    Stopped(Error),
    Dropped,
}

struct State {
    phase: ViewPhase,
    /// The latest that it has dealt with.
    epoch: u64,
    /// Absent until it has had an answer.
    shape: Option<ResultShape>,
    answers: Answers,
    dataflow: Option<(Arc<CompiledPlan>, DataflowMetrics)>,
    updated: SystemTime,
    latency: Duration,
}

pub(crate) struct ViewStatus {
    pub phase: ViewPhase,
    pub epoch: u64,
    pub rows: i128,
    pub bytes: usize,
    /// How many values of its parameters have readers.
    pub values: usize,
    /// When it last dealt with an epoch, and how long that took.
    pub updated: SystemTime,
    pub latency: Duration,
}

impl ViewPhase {
    pub fn error(&self) -> Option<Error> {
        match self {
            Self::Starting | Self::Live => None,
            Self::Faulty(error) | Self::Stopped(error) => Some(error.clone()),
            Self::Dropped => {
                Some(Error::new(ErrorKind::Conflict, "the view was dropped or replaced"))
            }
        }
    }
}

fn being_rebuilt() -> Error {
    Error::new(ErrorKind::Timeout, "the view is being rebuilt")
}

/// For readers.
impl View {
    pub fn new(
        name: String,
        text: String,
        query: Result<Query>,
        redefined_at: Option<u64>,
    ) -> Self {
        let mut state = State {
            phase: ViewPhase::Starting,
            epoch: 0,
            shape: None,
            answers: Answers::default(),
            dataflow: None,
            updated: SystemTime::now(),
            latency: Duration::ZERO,
        };
        if query.as_ref().is_ok_and(|query| query.open_parameters().is_empty()) {
            state.answers.acquire(&Key::default());
        }
        Self { name, text, query, redefined_at, state: watch::Sender::new(state) }
    }

    pub fn parameters(&self) -> Vec<&str> {
        self.query.as_ref().map(Query::open_parameters).unwrap_or_default()
    }

    /// Its plan, and the live figures of that.
    pub fn dataflow(&self) -> Result<(Arc<CompiledPlan>, DataflowMetrics)> {
        let state = self.state.borrow();
        state.dataflow.clone().ok_or_else(|| state.phase.error().unwrap_or_else(being_rebuilt))
    }

    pub fn is_dropped(&self) -> bool {
        matches!(self.state.borrow().phase, ViewPhase::Dropped)
    }

    pub fn status(&self) -> ViewStatus {
        let state = self.state.borrow();
        let operators: usize = state
            .dataflow
            .iter()
            .flat_map(|dataflow| dataflow.1.operators())
            .map(|reading| reading.bytes)
            .sum();
        let answers = state.answers.iter().map(|(_, answer)| answer);
        let bytes: usize = answers
            .map(|answer| {
                answer.contents.bytes() + answer.history.as_ref().map_or(0, History::bytes)
            })
            .sum();
        ViewStatus {
            phase: state.phase.clone(),
            epoch: state.epoch,
            rows: state.answers.rows,
            bytes: bytes + operators,
            values: if self.parameters().is_empty() { 0 } else { state.answers.in_use() },
            updated: state.updated,
            latency: state.latency,
        }
    }

    pub(super) fn acquire(&self, key: &Key) -> watch::Receiver<()> {
        self.quietly(|answers| answers.acquire(key))
    }

    pub(super) fn release(&self, key: &Key) {
        self.quietly(|answers| answers.release(key));
    }

    /// Makes a change that nobody waits for.
    fn quietly<R>(&self, change: impl FnOnce(&mut Answers) -> R) -> R {
        let mut result = None;
        self.state.send_if_modified(|state| {
            result = Some(change(&mut state.answers));
            false
        });
        result.expect("the sender calls what it is given")
    }

    /// Shows an answer, and the epoch that it is at.
    pub(super) fn with_answer<R>(
        &self,
        key: &Key,
        read: impl FnOnce(&MaterialisedRows, &History, &ResultShape, u64) -> R,
    ) -> Result<R> {
        let state = self.state.borrow();
        state.phase.error().map_or(Ok(()), Err)?;
        let answer = state
            .answers
            .get(key)
            .and_then(|answer| Some((&answer.contents, answer.history.as_ref()?)));
        match answer.zip(state.shape.as_ref()) {
            Some(((contents, history), shape)) => Ok(read(contents, history, shape, state.epoch)),
            None => Err(being_rebuilt()),
        }
    }

    /// Waits until it has dealt with an epoch, or will not.
    pub async fn reached(&self, epoch: u64) {
        self.reached_for(None, epoch).await;
    }

    pub(super) async fn reached_for(&self, key: Option<&Key>, epoch: u64) {
        let has_reached = |state: &State| match state.phase {
            ViewPhase::Starting => false,
            ViewPhase::Live | ViewPhase::Faulty(_) => {
                state.epoch >= epoch && key.is_none_or(|key| state.answers.is_reported(key))
            }
            ViewPhase::Stopped(_) | ViewPhase::Dropped => true,
        };
        // The sender is in `self`, so the channel cannot close.
        self.state.subscribe().wait_for(has_reached).await.ok();
    }
}

/// For the keeper.
impl View {
    /// Marks a stopped view as starting if it stopped before `epoch`, and tells whether it did.
    pub fn wake(&self, epoch: u64, insists: bool) -> bool {
        self.state.send_if_modified(|state| {
            let wakes =
                matches!(state.phase, ViewPhase::Stopped(_)) && (insists || state.epoch < epoch);
            if wakes {
                state.phase = ViewPhase::Starting;
            }
            wakes
        })
    }

    pub(super) fn set_dataflow(&self, dataflow: (Arc<CompiledPlan>, DataflowMetrics)) {
        self.state.send_modify(|state| state.dataflow = Some(dataflow));
    }

    /// See [`Answers::next_feed`].
    pub(super) fn next_feed(&self, number: u64, dictionary: &Dictionary) -> Option<Arc<Updates>> {
        self.quietly(|answers| answers.next_feed(number, dictionary))
    }

    /// See [`History::trim`].
    pub fn trim(&self, capacity: usize) -> usize {
        self.quietly(|answers| answers.trim(capacity))
    }

    /// The number of rows that it would have after some changes.
    pub(super) fn rows_after(&self, changes: &Updates) -> i128 {
        self.state.borrow().answers.rows + changes.iter().map(|row| i128::from(row.1)).sum::<i128>()
    }

    /// All its rows, each after its key.
    pub(super) fn contents(&self, dictionary: &Dictionary) -> MaterialisedRows {
        let mut all = None;
        for (key, answer) in self.state.borrow().answers.iter() {
            for (row, count) in answer.contents.total(0).iter() {
                let all = all.get_or_insert_with(|| Updates::new(key.len() + row.len()));
                all.add(key.iter().chain(row).copied(), count);
            }
        }
        let mut contents = MaterialisedRows::default();
        all.into_iter().for_each(|all| contents.add(&dictionary.root(all), dictionary));
        contents
    }

    pub(super) fn advance(&self, step: Step<'_>, changes: Result<Arc<Updates>>) {
        // The work is done on copies, so that readers never wait for it.
        let apply = |(key, changes): (Key, Arc<Updates>)| {
            let known = self
                .state
                .borrow()
                .answers
                .get(&key)
                .map(|answer| (answer.contents.clone(), answer.history.is_some()));
            let (mut contents, has_history) = known.unwrap_or_default();
            let update = has_history.then(|| {
                ResultRows::changes(changes.clone(), step.shape, Arc::clone(step.dictionary))
            });
            contents.add(&changes, step.dictionary);
            (key, contents, update.filter(|rows| !rows.updates.is_empty()))
        };
        let changes = changes.map(|changes| {
            Vec::from_iter(
                by_key(&changes, self.parameters().len(), step.dictionary).into_iter().map(apply),
            )
        });
        self.state.send_modify(|state| {
            (state.epoch, state.updated, state.latency) =
                (step.epoch, SystemTime::now(), step.latency);
            state.answers.feeds = step.feeds;
            state.phase = changes
                .as_ref()
                .map_or_else(|error| ViewPhase::Faulty(error.clone()), |_| ViewPhase::Live);
            let Ok(changes) = changes else { return state.answers.wake_all() };
            state.shape.get_or_insert_with(|| step.shape.clone());
            for (key, contents, update) in changes {
                state.answers.set(&key, contents, |answer| {
                    if let Some((history, rows)) = answer.history.as_mut().zip(update) {
                        history.push(
                            ViewUpdate {
                                epoch: step.epoch,
                                rows,
                                made: Instant::now(),
                                latency: step.latency,
                            },
                            step.history_rows,
                        );
                        answer.news.send_replace(());
                    }
                });
            }
            state.answers.complete(step.epoch);
        });
    }

    /// Ends it as stopped or dropped, at the epoch whose data it last saw.
    pub(super) fn end(&self, phase: ViewPhase, epoch: u64) {
        self.state.send_modify(|state| {
            (state.phase, state.epoch, state.shape, state.dataflow) = (phase, epoch, None, None);
            state.answers.reset();
            state.answers.wake_all();
        });
    }
}

/// All about an epoch but its changes.
pub(super) struct Step<'a> {
    pub epoch: u64,
    pub feeds: u64,
    pub latency: Duration,
    pub shape: &'a ResultShape,
    pub dictionary: &'a Arc<Dictionary>,
    pub history_rows: usize,
}
