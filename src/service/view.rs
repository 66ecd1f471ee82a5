//! One standing query, as its readers see it.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use sparflow_dataflows::{Meters, Updates};
use tokio::sync::watch;

use super::history::{History, Update};
use crate::engine::{Contents, Query, Rows};
use crate::error::{Error, ErrorKind, Result};
use crate::lower::Shape;
use crate::terms::Dictionary;

pub(crate) struct View {
    pub name: String,
    pub text: String,
    /// A stored text may be one that this version refuses.
    pub query: Result<Query>,
    /// An event id up to this may be that of another view of the same name.
    redefined_at: Option<u64>,
    state: watch::Sender<State>,
}

#[derive(Clone)]
pub(crate) enum Phase {
    Starting,
    Live,
    /// It has no answer at this epoch, and is still kept up to date.
    Faulty(Error),
    /// It passed a limit, and its memory was freed.
    Stopped(Error),
    Dropped,
}

struct State {
    phase: Phase,
    /// The latest that it has dealt with.
    epoch: u64,
    /// Absent until it has had an answer.
    answer: Option<Maintained>,
    meters: Option<Meters>,
    updated: SystemTime,
    latency: Duration,
}

struct Maintained {
    shape: Shape,
    contents: Contents,
    history: History,
}

pub(crate) struct Status {
    pub phase: Phase,
    pub epoch: u64,
    pub rows: i128,
    pub bytes: usize,
    /// When it last dealt with an epoch, and how long that took.
    pub updated: SystemTime,
    pub latency: Duration,
}

impl Phase {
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

/// For readers.
impl View {
    pub(super) fn new(
        name: String,
        text: String,
        query: Result<Query>,
        redefined_at: Option<u64>,
    ) -> Self {
        let state = State {
            phase: Phase::Starting,
            epoch: 0,
            answer: None,
            meters: None,
            updated: SystemTime::now(),
            latency: Duration::ZERO,
        };
        Self { name, text, query, redefined_at, state: watch::Sender::new(state) }
    }

    pub fn status(&self) -> Status {
        let state = self.state.borrow();
        let operators: usize =
            state.meters.iter().flat_map(Meters::readings).map(|reading| reading.bytes).sum();
        let (rows, bytes) = state.answer.as_ref().map_or((0, 0), |answer| {
            (answer.contents.rows, answer.contents.bytes() + answer.history.bytes())
        });
        Status {
            phase: state.phase.clone(),
            epoch: state.epoch,
            rows,
            bytes: bytes + operators,
            updated: state.updated,
            latency: state.latency,
        }
    }

    /// Its rows, and their epoch. This blocks.
    pub fn read(&self, dictionary: &Arc<Dictionary>) -> Result<(Rows, u64)> {
        let (contents, shape, epoch) = self
            .with_answer(|answer, epoch| (answer.contents.clone(), answer.shape.clone(), epoch))?;
        Ok((Rows::new(contents.total(shape.visible), &shape, Arc::clone(dictionary)), epoch))
    }

    /// Whether a client whose last event had this id can go on from there.
    pub fn can_resume(&self, last_event: u64) -> bool {
        self.redefined_at < Some(last_event)
            && self
                .updates_since(last_event)
                .is_ok_and(|found| found.is_some_and(|(_, epoch)| last_event <= epoch))
    }

    /// Some of the updates after an epoch, and the epoch that they bring a client to. Absent if the
    /// next of them is forgotten.
    pub fn updates_since(&self, epoch: u64) -> Result<Option<(Vec<Arc<Update>>, u64)>> {
        const MOST: usize = 256;
        self.with_answer(|answer, latest| {
            let updates = answer.history.since(epoch, MOST)?;
            let reached = updates.get(MOST - 1).map_or(latest, |last| last.epoch);
            Some((updates, reached))
        })
    }

    fn with_answer<R>(&self, read: impl FnOnce(&Maintained, u64) -> R) -> Result<R> {
        let state = self.state.borrow();
        match (&state.answer, state.phase.error()) {
            (_, Some(error)) => Err(error),
            (Some(answer), None) => Ok(read(answer, state.epoch)),
            (None, None) => Err(Error::new(ErrorKind::Timeout, "the view is being rebuilt")),
        }
    }

    /// Waits until it has dealt with an epoch, or will not.
    pub async fn reached(&self, epoch: u64) {
        let has_reached = |state: &State| match state.phase {
            Phase::Starting => false,
            Phase::Live | Phase::Faulty(_) => state.epoch >= epoch,
            Phase::Stopped(_) | Phase::Dropped => true,
        };
        // The sender is in `self`, so the channel cannot close.
        self.state.subscribe().wait_for(has_reached).await.ok();
    }
}

/// For the keeper.
impl View {
    /// Marks a stopped view as starting if it stopped before `epoch`, and tells whether it did.
    pub(super) fn wake(&self, epoch: u64, insists: bool) -> bool {
        self.state.send_if_modified(|state| {
            let wakes =
                matches!(state.phase, Phase::Stopped(_)) && (insists || state.epoch < epoch);
            if wakes {
                state.phase = Phase::Starting;
            }
            wakes
        })
    }

    pub(super) fn set_meters(&self, meters: Meters) {
        self.state.send_modify(|state| state.meters = Some(meters));
    }

    /// The number of rows that it would have after some changes.
    pub(super) fn rows_after(&self, changes: &Updates) -> i128 {
        let before = self.state.borrow().answer.as_ref().map_or(0, |answer| answer.contents.rows);
        before + changes.iter().map(|row| i128::from(row.1)).sum::<i128>()
    }

    pub(super) fn contents(&self) -> Contents {
        self.state
            .borrow()
            .answer
            .as_ref()
            .map(|answer| answer.contents.clone())
            .unwrap_or_default()
    }

    pub(super) fn advance(&self, step: Step<'_>, changes: Result<Updates>) {
        // The work is done on a copy, so that readers never wait for it.
        let known = self.state.borrow().answer.as_ref().map(|answer| answer.contents.clone());
        let changes = changes.map(|mut changes| {
            changes.consolidate();
            let update = known
                .as_ref()
                .map(|_| Rows::changes(changes.clone(), step.shape, Arc::clone(step.dictionary)));
            let mut contents = known.unwrap_or_default();
            contents.add(changes);
            (contents, update.filter(|rows| !rows.updates.is_empty()))
        });
        self.state.send_modify(|state| {
            (state.epoch, state.updated, state.latency) =
                (step.epoch, SystemTime::now(), step.latency);
            state.phase =
                changes.as_ref().map_or_else(|error| Phase::Faulty(error.clone()), |_| Phase::Live);
            let Ok((contents, update)) = changes else { return };
            let new = || Maintained {
                shape: step.shape.clone(),
                contents: Contents::default(),
                history: History::after(step.epoch),
            };
            let answer = state.answer.get_or_insert_with(new);
            answer.contents = contents;
            update.into_iter().for_each(|rows| {
                answer.history.push(Update { epoch: step.epoch, rows }, step.history_rows)
            });
        });
    }

    /// Ends it as stopped or dropped, at the epoch whose data it last saw.
    pub(super) fn end(&self, phase: Phase, epoch: u64) {
        self.state.send_modify(|state| {
            (state.phase, state.epoch, state.answer, state.meters) = (phase, epoch, None, None)
        });
    }
}

/// All about an epoch but its changes.
pub(super) struct Step<'a> {
    pub epoch: u64,
    pub latency: Duration,
    pub shape: &'a Shape,
    pub dictionary: &'a Arc<Dictionary>,
    pub history_rows: usize,
}
