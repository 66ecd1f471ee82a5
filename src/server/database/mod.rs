//! The database that the server's clients share: an [`Engine`], with durable writes and named
//! views.
//!
//! All writes go through one thread ([`writer`]), which stores them before it commits them. The
//! view manager keeps the views up to date, and this module keeps their names and stored
//! definitions. It knows nothing of HTTP.

mod writer;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, RwLock};
use sparflow_compiler::error::{Error, Result};
use tokio::sync::watch;

use self::writer::WriterThread;
use crate::connectors::{KafkaSource, Mirror};
use crate::engine::views::{View, ViewLimits, ViewManagerHandle, ViewReader, ViewSpec};
use crate::engine::{Engine, Query, Transaction};
use crate::persistence::{Store, StoredViews, ViewDefinition};

pub(crate) struct Database {
    pub engine: Engine,
    /// `None` if the data is only in memory.
    pub store: Option<Arc<Store>>,
    pub mirrors: Vec<Arc<Mirror>>,
    writer: Arc<WriterThread>,
    manager: ViewManagerHandle,
    views: Arc<RwLock<BTreeMap<String, Arc<View>>>>,
    /// Is told when a view is defined.
    pub definitions: watch::Sender<()>,
    /// The latest epoch at which a name may have meant another view than it does now. A subscriber
    /// of a view that is created later cannot resume from an event id up to this, since the event
    /// may be the other view's.
    ///
    /// The lock is held while a definition changes, so that the store and `views` agree.
    redefined_at: Mutex<Option<u64>>,
}

impl Database {
    /// Starts the writer, the view manager, the mirrors, the clock and the garbage collector, and returns at
    /// once. The stored views are rebuilt in the background, and may fail there.
    pub fn start(
        engine: Engine,
        store: Option<Store>,
        stored: StoredViews,
        mirrors: Vec<Arc<Mirror>>,
        limits: ViewLimits,
    ) -> Result<Self> {
        let store = store.map(Arc::new);
        let manager = ViewManagerHandle::start(engine.clone(), limits)?;
        let writer = Arc::new(WriterThread::start(engine.clone(), store.clone(), manager.clone())?);
        let ticking = Arc::clone(&writer);
        let tick = move |_: &Engine| {
            if let Err(error) = ticking.submit(false, |transaction| transaction.tick()).wait() {
                tracing::warn!("the clock could not move on, and will try again: {error}");
            }
        };
        // What expired while no server was running must be gone before the first query.
        tick(&engine);
        engine.spawn_ticker(tick)?;
        for mirror in &mirrors {
            let (writer, graph) = (Arc::clone(&writer), mirror.graph.clone());
            let apply = move |update| {
                let graph = graph.clone();
                writer
                    .submit(false, move |transaction| {
                        transaction.apply_mirror_update(&graph, update)
                    })
                    .wait()
                    .map(drop)
            };
            Mirror::start(mirror, apply, |warning| tracing::warn!("{warning}"))?;
        }
        // The store does not record when its views were defined, so any earlier epoch is suspect.
        let redefined_at = store.is_some().then(|| engine.epoch());
        let views = stored.into_iter().map(|(name, definition)| {
            let query = Query::parse_named(&definition.text, Some(&definition.base), &name);
            let spec = ViewSpec { name: name.clone(), text: definition.text, query, redefined_at };
            (name, manager.enqueue(spec))
        });
        let views = Arc::new(RwLock::new(BTreeMap::from_iter(views)));
        let (gc_views, gc_engine) = (Arc::clone(&views), engine.clone());
        engine.spawn_gc(move || {
            gc_engine.note_garbage_rows(
                gc_views.read().values().map(|view| view.trim_histories(limits.history_rows)).sum(),
            )
        })?;
        Ok(Self {
            views,
            definitions: watch::Sender::new(()),
            redefined_at: Mutex::new(redefined_at),
            engine,
            store,
            mirrors,
            writer,
            manager,
        })
    }

    /// Runs `work` on the writer thread, after all earlier writes. The work must
    /// [seal](Transaction::seal) each epoch that it makes. Returns its result and its last epoch,
    /// once the write is durable and every query sees it. Dropping the future cancels the write, unless
    /// it has begun to be stored.
    pub async fn write<T: Send + 'static, E: From<Error> + Send + 'static>(
        &self,
        work: impl FnOnce(&mut Transaction<'_>) -> Result<T, E> + Send + 'static,
    ) -> Result<(T, u64), E> {
        self.writer.submit(false, work).outcome().await
    }

    /// As [`Self::write`], for work that runs an update. Its `WHERE` can read the stored conclusions
    /// only if the writes before it have been committed, which is worth a flush of its own.
    pub async fn update<T: Send + 'static, E: From<Error> + Send + 'static>(
        &self,
        has_pattern: bool,
        work: impl FnOnce(&mut Transaction<'_>) -> Result<T, E> + Send + 'static,
    ) -> Result<(T, u64), E> {
        self.writer.submit(has_pattern && self.engine.stores_conclusions(), work).outcome().await
    }

    /// Starts to apply the messages of a source. A topic can hold any number of them, so the source waits for the views
    /// that are behind, unless they are stuck.
    pub fn follow(&self, source: &Arc<KafkaSource>) -> Result<()> {
        const EPOCHS_AHEAD: u64 = 64;
        const PATIENCE: Duration = Duration::from_millis(250);
        let (writer, engine) = (Arc::clone(&self.writer), self.engine.clone());
        let apply = move |batch| {
            let [awake, _] = engine.standing_query_counts();
            engine.wait_for_reports(EPOCHS_AHEAD * awake as u64, PATIENCE, Duration::MAX);
            writer
                .submit(false, |transaction| Ok(transaction.apply_messages(batch)))
                .wait()
                .map(|done| done.0)
        };
        source.start(
            apply,
            |warning| tracing::warn!("{}", warning.escape_debug()),
            |error| tracing::error!("{}", error.to_string().escape_debug()),
        )
    }

    pub fn view(&self, name: &str) -> Option<Arc<View>> {
        self.views.read().get(name).cloned()
    }

    pub fn views(&self) -> Vec<Arc<View>> {
        self.views.read().values().cloned().collect()
    }

    /// Creates or replaces a view, and tells whether it is new. This blocks. Nothing changes if
    /// `precondition` fails, which is told whether the view exists.
    pub fn define_view<E>(
        &self,
        name: &str,
        definition: ViewDefinition,
        precondition: impl FnOnce(bool) -> Result<(), E>,
    ) -> Result<Result<(Arc<View>, bool), E>> {
        let query = Query::parse_named(&definition.text, Some(&definition.base), name)?;
        self.engine.validate(&query, &self.engine.compiled_catalog())?;
        let mut redefined_at = self.redefined_at.lock();
        if let Err(refusal) = precondition(self.view(name).is_some()) {
            return Ok(Err(refusal));
        }
        if let Some(store) = &self.store {
            store.set_view(name, Some(&definition))?;
        }
        let mut views = self.views.write();
        let old = views.remove(name);
        if let Some(old) = &old {
            self.retire(old, &mut redefined_at);
        }
        let view = self.manager.add(ViewSpec {
            name: name.to_owned(),
            text: definition.text,
            query: Ok(query),
            redefined_at: *redefined_at,
        });
        views.insert(name.to_owned(), Arc::clone(&view));
        self.definitions.send_replace(());
        Ok(Ok((view, old.is_none())))
    }

    /// Drops a view, and tells whether there was one. This blocks.
    pub fn drop_view(&self, name: &str) -> Result<bool> {
        let mut redefined_at = self.redefined_at.lock();
        let Some(view) = self.view(name) else { return Ok(false) };
        if let Some(store) = &self.store {
            store.set_view(name, None)?;
        }
        self.views.write().remove(name);
        self.retire(&view, &mut redefined_at);
        Ok(true)
    }

    /// Starts a view without a name, which is maintained until the returned handle is dropped. This
    /// blocks.
    pub fn register_anonymous(&self, query: Query) -> Result<AnonymousView> {
        query.check_is_bound()?;
        self.engine.validate(&query, &self.engine.compiled_catalog())?;
        Ok(AnonymousView {
            view: self.manager.add(ViewSpec {
                name: String::new(),
                text: String::new(),
                query: Ok(query),
                redefined_at: None,
            }),
            manager: self.manager.clone(),
        })
    }

    /// Opens a reader of a view's answer for some values of its parameters. Each of `values` is a
    /// parameter's name and a term in SPARQL's syntax. The answer is maintained while it has a
    /// reader.
    pub fn reader(&self, view: Arc<View>, values: &[(&str, &str)]) -> Result<ViewReader> {
        let values = view.spec.query.clone()?.parse_parameter_values(values)?;
        let (dictionary, _lease) = self.engine.dictionary().leasing();
        let key = dictionary.root(values.iter().map(|value| dictionary.intern(value)).collect());
        Ok(ViewReader::new(view, key, self.manager.clone()))
    }

    /// Waits until a reader's answer reflects every write so far, or has failed on them.
    ///
    /// A view that was stopped at a limit is restarted if the data has changed since. A view with
    /// parameters is restarted in any case, since another reader's values may have been to blame.
    pub async fn wait_until_current(&self, reader: &ViewReader) {
        let epoch = self.engine.epoch();
        // The view may stop at an earlier epoch during the first wait, so it gets a second try.
        for even_if_unchanged in [!reader.view.parameters().is_empty(), false] {
            self.manager.restart_if_stopped(&reader.view, epoch, even_if_unchanged);
            reader.wait_for_epoch(epoch).await;
        }
        // New values of its parameters are computed at the time of the last epoch, which may be long ago.
        let due_time = || reader.view.dataflow().ok()?.1.due_time();
        if self
            .engine
            .clock()
            .and_then(|_| due_time())
            .is_some_and(|due| self.engine.is_overdue(due))
            && let Ok(((), epoch)) = self.write(|transaction| transaction.tick()).await
        {
            reader.wait_for_epoch(epoch).await;
        }
    }

    /// Tries a stopped view again, and waits for the outcome.
    pub async fn restart(&self, view: &Arc<View>) {
        let epoch = self.engine.epoch();
        self.manager.restart_if_stopped(view, epoch, true);
        view.wait_for_epoch(epoch).await;
    }

    /// Fails if the server needs a restart.
    pub fn check(&self) -> Result<()> {
        self.engine.check().and(self.store.as_deref().map_or(Ok(()), Store::check))
    }

    /// Closes the store, without waiting for the writes that are running or queued. None of those
    /// has been acknowledged, and none will be stored.
    pub fn stop(&self) -> Result<()> {
        self.store.as_deref().map_or(Ok(()), Store::close)
    }

    /// Stops maintaining a named view that has been dropped or replaced.
    fn retire(&self, view: &Arc<View>, redefined_at: &mut Option<u64>) {
        self.manager.remove(view);
        *redefined_at = Some(self.engine.epoch());
    }
}

/// The view behind a subscription to a query. Dropping this handle removes the view.
pub(crate) struct AnonymousView {
    pub view: Arc<View>,
    manager: ViewManagerHandle,
}

impl Drop for AnonymousView {
    fn drop(&mut self) {
        self.manager.remove(&self.view);
    }
}
