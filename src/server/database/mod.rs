//! An engine that many clients share: durable writes, and named views with a history of changes.
//! It knows nothing of HTTP.

mod writer;

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use sparflow_compiler::error::Result;

use self::writer::Writer;
use crate::connectors::Mirror;
use crate::engine::views::{View, ViewLimits, ViewManagerHandle, ViewReader};
use crate::engine::{Engine, Query, Transaction};
use crate::persistence::{Store, StoredViews, ViewDefinition};

pub(crate) struct Database {
    pub engine: Engine,
    pub store: Option<Arc<Store>>,
    pub mirrors: Vec<Arc<Mirror>>,
    writer: Arc<Writer>,
    manager: ViewManagerHandle,
    views: Arc<RwLock<BTreeMap<String, Arc<View>>>>,
    /// Held while a definition changes, so that the store and the map agree. It has the latest
    /// epoch at which a name may have meant another view than it does now.
    redefined_at: Mutex<Option<u64>>,
}

impl Database {
    /// Returns at once. The stored views are rebuilt in the background, and may fail there.
    pub fn start(
        engine: Engine,
        store: Option<Store>,
        stored: StoredViews,
        mirrors: Vec<Arc<Mirror>>,
        limits: ViewLimits,
    ) -> Result<Self> {
        let (store, manager) =
            (store.map(Arc::new), ViewManagerHandle::start(engine.clone(), limits)?);
        let writer = Arc::new(Writer::start(engine.clone(), store.clone(), manager.clone())?);
        for mirror in &mirrors {
            let (writer, graph) = (Arc::clone(&writer), mirror.graph.clone());
            let apply = move |news| {
                let graph = graph.clone();
                writer.submit(move |transaction| transaction.mirror(&graph, news)).wait().map(drop)
            };
            Mirror::start(mirror, apply, |news| tracing::warn!("{news}"))?;
        }
        let redefined_at = store.is_some().then(|| engine.epoch());
        let views = stored.into_iter().map(|(name, definition)| {
            let query = Query::parse_named(&definition.text, Some(&definition.base), &name);
            (name.clone(), manager.add(View::new(name, definition.text, query, redefined_at)))
        });
        let views = Arc::new(RwLock::new(BTreeMap::from_iter(views)));
        let (all, own_engine) = (Arc::clone(&views), engine.clone());
        engine.spawn_gc(move || {
            own_engine.note_garbage_rows(
                all.read().values().map(|view| view.trim(limits.history_rows)).sum(),
            )
        })?;
        Ok(Self {
            views,
            redefined_at: Mutex::new(redefined_at),
            engine,
            store,
            mirrors,
            writer,
            manager,
        })
    }

    /// Runs a write after all earlier ones. It must [seal](Transaction::seal) each epoch that it
    /// makes. Gives its result and its last epoch once it is durable and every query sees it.
    pub async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Transaction<'_>) -> Result<T> + Send + 'static,
    ) -> Result<(T, u64)> {
        self.writer.submit(work).outcome().await
    }

    pub fn view(&self, name: &str) -> Option<Arc<View>> {
        self.views.read().get(name).cloned()
    }

    pub fn views(&self) -> Vec<Arc<View>> {
        self.views.read().values().cloned().collect()
    }

    /// Creates or replaces a view, and tells whether it is new. This blocks.
    pub fn define(&self, name: &str, definition: ViewDefinition) -> Result<(Arc<View>, bool)> {
        let query = Query::parse_named(&definition.text, Some(&definition.base), name)?;
        self.engine.validate(&query, &self.engine.compiled_catalog())?;
        let mut redefined_at = self.redefined_at.lock();
        self.store.iter().try_for_each(|store| store.set_view(name, Some(&definition)))?;
        let mut views = self.views.write();
        let old = views.remove(name);
        old.iter().for_each(|old| self.retire(old, &mut redefined_at));
        let view =
            self.manager.add(View::new(name.to_owned(), definition.text, Ok(query), *redefined_at));
        views.insert(name.to_owned(), Arc::clone(&view));
        Ok((view, old.is_none()))
    }

    /// Drops a view, and tells whether there was one. This blocks.
    pub fn undefine(&self, name: &str) -> Result<bool> {
        let mut redefined_at = self.redefined_at.lock();
        let Some(view) = self.view(name) else { return Ok(false) };
        self.store.iter().try_for_each(|store| store.set_view(name, None))?;
        self.views.write().remove(name);
        self.retire(&view, &mut redefined_at);
        Ok(true)
    }

    /// A view without a name, which lives for as long as the result. This blocks.
    pub fn register(&self, query: Query) -> Result<AnonymousView> {
        query.check_is_bound()?;
        self.engine.validate(&query, &self.engine.compiled_catalog())?;
        Ok(AnonymousView {
            view: self.manager.add(View::new(String::new(), String::new(), Ok(query), None)),
            manager: self.manager.clone(),
        })
    }

    /// Has a view compute its answer for some values of its parameters, in SPARQL's syntax.
    pub fn reader(&self, view: Arc<View>, values: &[(&str, &str)]) -> Result<ViewReader> {
        let values = view.query.clone()?.values(values)?;
        let (dictionary, _lease) = self.engine.dictionary().leasing();
        let key = dictionary.root(values.iter().map(|value| dictionary.intern(value)).collect());
        Ok(ViewReader::new(view, key, self.manager.clone()))
    }

    /// Waits until an answer reflects every write so far, or has failed on them. A view that was
    /// stopped is tried again if the data has changed since, or if another value may be to blame.
    pub async fn settle(&self, reader: &ViewReader) {
        let epoch = self.engine.epoch();
        // It may stop at an earlier epoch while this waits, and then it has one more try.
        for insists in [!reader.view.parameters().is_empty(), false] {
            self.wake(&reader.view, epoch, insists);
            reader.reached(epoch).await;
        }
    }

    /// Tries a stopped view again, and waits for the outcome.
    pub async fn restart(&self, view: &Arc<View>) {
        let epoch = self.engine.epoch();
        self.wake(view, epoch, true);
        view.reached(epoch).await;
    }

    fn wake(&self, view: &Arc<View>, epoch: u64, insists: bool) {
        if view.wake(epoch, insists) {
            self.manager.restart(view);
        }
    }

    /// Finishes the writes that are waiting, and closes the store.
    pub fn stop(&self) -> Result<()> {
        self.writer.stop();
        self.store.iter().try_for_each(|store| store.close())
    }

    fn retire(&self, view: &Arc<View>, redefined_at: &mut Option<u64>) {
        self.manager.remove(view);
        *redefined_at = Some(self.engine.epoch());
    }
}

pub(crate) struct AnonymousView {
    pub view: Arc<View>,
    manager: ViewManagerHandle,
}

impl Drop for AnonymousView {
    fn drop(&mut self) {
        self.manager.remove(&self.view);
    }
}
