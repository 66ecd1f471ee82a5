//! The handle by which other threads add and remove views, and reach the [manager](super::manager).

use std::sync::Arc;
use std::sync::mpsc::{Sender, channel};
use std::thread;
use std::time::Duration;

use hashbrown::HashMap;
use parking_lot::{Condvar, Mutex};
use sparflow_compiler::error::Result;

use super::ViewLimits;
use super::answer::SharedAnswer;
use super::manager::{ManagerMessage, ViewManager};
use super::view::{View, ViewSpec};
use crate::engine::Engine;

/// The longest pause before one write, so that a lagging view slows writes but cannot stop them.
const MAX_WRITE_PAUSE: Duration = Duration::from_millis(10);

/// Sends messages to the [`ViewManager`]'s thread, without waiting for them to be handled.
#[derive(Clone)]
pub(crate) struct ViewManagerHandle {
    messages: Sender<ManagerMessage>,
    shared: Arc<SharedState>,
}

struct SharedState {
    engine: Engine,
    /// The answer of each query, by its identity, with the number of views that have it.
    answers: Mutex<HashMap<String, (Arc<SharedAnswer>, usize)>>,
    /// Whether some view is so far behind that the writer should pause.
    is_lagging: Mutex<bool>,
    caught_up: Condvar,
}

impl ViewManagerHandle {
    /// Starts the manager's thread.
    pub fn start(engine: Engine, limits: ViewLimits) -> Result<Self> {
        let (messages, inbox) = channel();
        let shared = SharedState {
            engine: engine.clone(),
            answers: Mutex::default(),
            is_lagging: Mutex::default(),
            caught_up: Condvar::new(),
        };
        let handle = Self { messages, shared: Arc::new(shared) };
        let manager = ViewManager::new(handle.clone(), engine, limits);
        thread::Builder::new().name("views".to_owned()).spawn(move || manager.run(&inbox))?;
        Ok(handle)
    }

    /// Starts a new view, which is maintained until it is [removed](Self::remove).
    pub fn add(&self, spec: ViewSpec) -> Arc<View> {
        let view = self.with_answer(spec);
        self.restart_if_stopped(&view, 0, true);
        view
    }

    /// As [`Self::add`], but the view is built in turn, unless it is [restarted](Self::restart_if_stopped).
    pub fn enqueue(&self, spec: ViewSpec) -> Arc<View> {
        let view = self.with_answer(spec);
        self.send(ManagerMessage::Enqueue(Arc::clone(&view.answer)));
        view
    }

    /// Makes a view with the answer of an equal one, or else with a new answer.
    fn with_answer(&self, spec: ViewSpec) -> Arc<View> {
        let engine = &self.shared.engine;
        let query = spec.query.as_ref().ok();
        let identity = query.and_then(|query| query.identity(&engine.compiled_catalog()).ok());
        let new = || {
            let latest_epoch = Arc::clone(&engine.0.latest_epoch);
            Arc::new(SharedAnswer::new(spec.name.clone(), spec.query.clone(), latest_epoch))
        };
        let answer = identity.as_ref().map_or_else(new, |identity| {
            let mut answers = self.shared.answers.lock();
            let (answer, views) = answers.entry_ref(identity).or_insert_with(|| (new(), 0));
            *views += 1;
            Arc::clone(answer)
        });
        Arc::new(View::new(spec, answer, identity))
    }

    /// Starts a view at once if it is waiting for its turn, or if it stopped before `epoch`. With
    /// `even_if_unchanged`, it may have stopped at any epoch.
    pub fn restart_if_stopped(&self, view: &View, epoch: u64, even_if_unchanged: bool) {
        let answer = &view.answer;
        if answer.retry(epoch, even_if_unchanged) || answer.is_waiting_to_start() {
            self.send(ManagerMessage::Start(Arc::clone(answer)));
        }
    }

    /// Drops a view. Its readers get an error.
    pub fn remove(&self, view: &View) {
        view.mark_dropped();
        let mut answers = self.shared.answers.lock();
        if let Some(identity) = &view.identity
            && let Some((_, views)) = answers.get_mut(identity)
        {
            *views -= 1;
            if *views > 0 {
                return;
            }
            answers.remove(identity);
        }
        self.send(ManagerMessage::Remove(Arc::clone(&view.answer)));
    }

    /// Has the view's dataflow fed with the keys that have gained or lost their readers.
    pub(super) fn feed(&self, view: &View) {
        self.send(ManagerMessage::Feed(Arc::clone(&view.answer)));
    }

    /// Wakes the manager after a commit, so that it starts the views' clocks and measures their
    /// lag.
    pub fn note_commit(&self) {
        self.send(ManagerMessage::Committed);
    }

    /// Blocks while some view is too far behind, but for no longer than [`MAX_WRITE_PAUSE`].
    pub fn let_views_catch_up(&self) {
        let SharedState { is_lagging, caught_up, .. } = &*self.shared;
        caught_up.wait_while_for(&mut is_lagging.lock(), |it| *it, MAX_WRITE_PAUSE);
    }

    pub(super) fn set_lagging(&self, is_lagging: bool) {
        if std::mem::replace(&mut *self.shared.is_lagging.lock(), is_lagging) && !is_lagging {
            self.shared.caught_up.notify_all();
        }
    }

    pub(super) fn send(&self, message: ManagerMessage) {
        // The thread lives as long as the process.
        self.messages.send(message).ok();
    }
}
