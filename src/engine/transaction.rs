//! Transactions: atomic changes to the data and to the catalog.
//!
//! A [`Transaction`] holds the engine's write lock, and gathers changes without showing them to the
//! workers. *Sealing* turns the changes so far into a [`SealedEpoch`], and is the last step that
//! can fail. *Committing* sends the sealed epochs to the workers, in order.
//!
//! [`Transaction::commit`] does both, for one epoch. The server keeps them apart for group commit:
//! it seals the epochs of several requests, makes them all durable at once, and only then commits
//! them.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use oxrdf::{GraphNameRef, NamedNode, QuadRef, TermRef};
use parking_lot::MutexGuard;
use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_compiler::reasoning::{Catalog, CompiledCatalog, FunctionFile, RuleSet};
use sparflow_compiler::shapes::NamedShapes;
use sparflow_compiler::terms::rdf12::{for_each_leaf, import_term, is_triple_term};
use sparflow_compiler::terms::{DECLARED_GRAPHS, DEFAULT_GRAPH, Kinds};
use sparflow_dataflows::{ClockTime, Edits, Quad};

use super::enforcement::Enforcement;
use super::expiry::{EpochTiming, Timekeeping};
use super::gc::GcOccasion;
use super::{Clock, Engine, Query};
use crate::connectors::{MirrorUpdate, SourceOffset};
use crate::formats::input::{Loader, Repairs, Source, document_number, graph_id};
use crate::resources::{Allowance, Cancellation};

/// What a quad takes while it is committed, and then in the indexes, without its terms.
const INDEX_BYTES_PER_QUAD: u64 = 80;

/// A set of changes that take effect together, as one epoch, or not at all.
///
/// [`Engine::transaction`] opens one. Nothing changes until [`commit`](Self::commit), and dropping
/// the transaction discards its changes. Other writers wait for as long as it is open.
///
/// Changes apply in order, and graphs are sets: inserting a quad twice and removing it once removes
/// it.
pub struct Transaction<'a> {
    pub(super) engine: &'a Engine,
    /// These two come before the write lock, so that they are dropped while that is held.
    enforcement: Enforcement<'a>,
    pub(super) timekeeping: Timekeeping<'a>,
    /// The engine's write lock, whose value is the number of documents loaded so far.
    documents_loaded: MutexGuard<'a, u64>,
    /// The quads changed since the last seal, each with whether it is to be present.
    pub(super) quads: HashMap<Quad, bool>,
    /// Epochs that are complete, and will be committed before this one.
    sealed: Vec<SealedEpoch>,
    /// The catalog after `sealed` and `catalog_changes`. See also [`Self::pending_catalog`].
    catalog: Arc<CompiledCatalog>,
    /// The changes to the catalog since the last seal.
    catalog_changes: Vec<CatalogChange>,
    /// Why a quad was refused. `insert` and `remove` return no error, so sealing reports this one.
    deferred_error: Option<Error>,
    /// What the current request has used of the engine's budget.
    pub(super) allowance: Allowance,
    /// How far the sealed epochs have read in their sources.
    pub(crate) source_offsets: Vec<SourceOffset>,
}

/// Sets the rule set, the function library or the shapes of this name, or with `None` removes it.
pub(crate) enum CatalogChange {
    Rules(String, Option<RuleSet>),
    Functions(String, Option<FunctionFile>),
    Shapes(String, Option<NamedShapes>),
}

/// All the changes of one epoch, checked and ready to be stored and committed.
pub(crate) struct SealedEpoch {
    pub edits: Edits,
    pub time: ClockTime,
    /// When those of the insertions that expire do so.
    pub expiries: HashMap<Quad, ClockTime>,
    pub catalog_changes: Vec<CatalogChange>,
    /// The catalog at this epoch. It is the same `Arc` as at the epoch before, unless it changed.
    catalog: Arc<CompiledCatalog>,
}

impl<'a> Transaction<'a> {
    pub(super) fn new(engine: &'a Engine) -> Self {
        let documents = engine.0.write_lock.lock();
        engine.collect_if_due(&documents, GcOccasion::BeforeWrite);
        Self {
            engine,
            enforcement: Enforcement::new(engine),
            timekeeping: Timekeeping::new(engine),
            source_offsets: Vec::new(),
            documents_loaded: documents,
            quads: HashMap::new(),
            sealed: Vec::new(),
            catalog: engine.compiled_catalog(),
            catalog_changes: Vec::new(),
            deferred_error: None,
            allowance: engine.allowance(),
        }
    }

    /// Gives the work that follows a budget of its own.
    pub(crate) fn begin_request(&mut self, cancellation: Cancellation) {
        self.allowance = self.engine.allowance().with_cancellation(cancellation);
    }

    /// See [`Allowance::allow_headroom_to_delete`].
    pub(crate) fn allow_headroom_to_delete(&self) {
        self.allowance.allow_headroom_to_delete();
    }

    /// Adds a quad, unless it is there already.
    ///
    /// A blank node's label means the same node in every transaction and answer. A term that
    /// sparflow does not support makes [`commit`](Self::commit) fail.
    pub fn insert<'q>(&mut self, quad: impl Into<QuadRef<'q>>) {
        self.set(quad.into(), true, None);
    }

    /// Removes a quad, if it is there.
    pub fn remove<'q>(&mut self, quad: impl Into<QuadRef<'q>>) {
        self.set(quad.into(), false, None);
    }

    /// Adds all the quads of an RDF document. Its blank nodes are distinct from all others.
    ///
    /// # Errors
    ///
    /// Fails if the document cannot be read or parsed. None of its quads is then added, and the
    /// transaction can still be used.
    pub fn load(&mut self, source: Source) -> Result<()> {
        self.load_with_repairs(source).map(drop)
    }

    /// As [`Self::load`], but returns what was amiss in the document. Loading has no time limit,
    /// since it takes time only in proportion to what the caller gives.
    pub(crate) fn load_with_repairs(&mut self, source: Source) -> Result<Repairs> {
        self.load_within(source, &Allowance::start(self.engine.budget().without_timeout()))
    }

    pub(super) fn load_within(&mut self, source: Source, allowance: &Allowance) -> Result<Repairs> {
        let core = &self.engine.0;
        let loader = Loader {
            dictionary: &core.dictionary,
            read_set: &core.read_set,
            threads: core.settings.threads,
            progress: &|_| allowance.check(),
        };
        self.reserve_first_labels();
        let mut quads = Vec::new();
        let repairs = loader.load(source, *self.documents_loaded + 1, &mut quads)?;
        *self.documents_loaded += 1;
        self.check_room(quads.len().saturating_sub(self.quads.len()))?;
        quads.iter().for_each(|&quad| self.timekeeping.date(quad, None));
        self.quads.extend(quads.into_iter().map(|quad| (quad, true)));
        Ok(repairs)
    }

    /// Commits the changes as the next epoch, and returns that epoch. Every later query sees them.
    ///
    /// This waits for the [stored conclusions](crate::Conclusions) to follow, but not for standing
    /// queries to compute their changes. A transaction that changes nothing still makes an epoch.
    ///
    /// # Errors
    ///
    /// Fails, and changes nothing, if a quad had an unsupported term, if the insertions would pass
    /// the memory limit, or if the engine has failed. Data that violates a constraint is committed,
    /// and it is the queries over it that fail.
    pub fn commit(mut self) -> Result<u64> {
        self.seal()?;
        Ok(self.commit_sealed())
    }

    /// Makes the changes since the last seal into an epoch, without committing it. Returns its
    /// number.
    pub(crate) fn seal(&mut self) -> Result<u64> {
        let mirrored = &self.engine.0.settings.mirrored_graphs;
        let touched =
            mirrored.iter().find(|&&graph| self.quads.keys().any(|quad| quad[0] == graph));
        if let Some(graph) = touched.and_then(|&graph| self.engine.dictionary().term(graph)) {
            let message =
                format!("the graph {graph} is a mirror, and can be changed only at its source");
            return Err(Error::new(ErrorKind::Conflict, message));
        }
        self.seal_allowing_mirrors()
    }

    /// As [`Self::seal`], but allows changes to mirrored graphs.
    fn seal_allowing_mirrors(&mut self) -> Result<u64> {
        self.engine.check()?;
        if let Some(error) = self.deferred_error.take() {
            return Err(error);
        }
        let EpochTiming { time, expiries, expired } = self.apply_expiries();
        self.catalog = self.pending_catalog()?;
        self.reserve_first_labels();
        let edits = to_edits(&std::mem::take(&mut self.quads));
        // Clearing a graph inserts its declaration, and must work however full the memory is.
        let insertions = edits.insertions.iter().filter(|quad| quad[0] != DECLARED_GRAPHS);
        self.check_room(insertions.count().saturating_sub(edits.deletions.len()))?;
        self.enforce_shapes(&edits, expired, time)?;
        let catalog_changes = std::mem::take(&mut self.catalog_changes);
        self.sealed.push(SealedEpoch {
            edits,
            time,
            expiries,
            catalog_changes,
            catalog: Arc::clone(&self.catalog),
        });
        Ok(self.sealed_epoch())
    }

    /// Fails if the edits, which are to be the next sealed epoch, add a violation of enforced shapes. What the
    /// time does cannot be refused, so a violation that comes of it, or of the `expired` quads, does not count.
    fn enforce_shapes(&mut self, edits: &Edits, expired: Vec<Quad>, time: ClockTime) -> Result<()> {
        if !self.catalog_changes.is_empty() {
            self.enforcement.change_catalog(self.sealed.len());
        }
        // The trial engine has these shapes too, but only reports on them.
        let catalog = &self.catalog.catalog;
        let enforces =
            catalog.enforced_shapes().next().is_some() && !catalog.validates_only_enforced;
        if enforces && !self.enforcement.is_started() {
            let quads = self.read_quads(None)?;
            self.enforcement.start(&self.catalog.catalog, quads, self.sealed_time())?;
        }
        if enforces {
            let new_time = Some(time)
                .filter(|&time| time > self.sealed_time() && self.catalog.catalog.reads_clock());
            let is_certain = self.engine.clock() == Some(Clock::Wall);
            self.enforcement.pass_time(self.sealed.len(), expired, new_time, is_certain)?;
        }
        self.enforcement.check(self.sealed.len(), edits)
    }

    /// Fails if some process lacks the memory for this many more quads.
    fn check_room(&self, quads: usize) -> Result<()> {
        // The write that a trial engine is given has been checked already.
        if quads == 0 || self.catalog.catalog.validates_only_enforced {
            return Ok(());
        }
        let elsewhere = self.engine.0.workers.lack_of_room().map(Error::limit);
        let room = elsewhere.map_or_else(
            || self.engine.budget().check_room(quads as u64 * INDEX_BYTES_PER_QUAD),
            Err,
        );
        room.map_err(|error| {
            self.engine.note_lack_of_room();
            error.with_advice("nothing was inserted, and deletions are still accepted")
        })
    }

    /// The first document keeps its labels, which is safe only while there is no other blank node.
    /// So an insertion of one counts as that document.
    fn reserve_first_labels(&mut self) {
        if *self.documents_loaded == 0 && self.quads.keys().any(has_blank_node) {
            *self.documents_loaded = 1;
        }
    }

    /// Brings a mirrored graph into line with its source, and seals an epoch if there is anything
    /// to change. The transaction must have no unsealed changes.
    pub(crate) fn apply_mirror_update(
        &mut self,
        name: &NamedNode,
        update: MirrorUpdate,
    ) -> Result<()> {
        let graph = self.graph_id(Some(name));
        let dictionary = self.engine.dictionary();
        let (deletions, additions) = match &update {
            MirrorUpdate::WholeGraph(triples) => (&[][..], triples),
            MirrorUpdate::Changes { deletions, additions } => (&deletions[..], additions),
        };
        for (triples, is_present) in [(deletions, false), (additions, true)] {
            self.quads.extend(
                triples.iter().map(|triple| (dictionary.intern_triple(graph, triple), is_present)),
            );
        }
        if let MirrorUpdate::WholeGraph(_) = update {
            let wanted = std::mem::take(&mut self.quads);
            let stored: HashSet<Quad> = self.read_quads(Some(graph))?.into_iter().collect();
            self.quads.extend(
                stored.iter().filter(|quad| !wanted.contains_key(*quad)).map(|&quad| (quad, false)),
            );
            self.quads.extend(wanted.into_iter().filter(|(quad, _)| !stored.contains(quad)));
        }
        if self.quads.is_empty() { Ok(()) } else { self.seal_allowing_mirrors().map(drop) }
    }

    /// Sets a named rule set, or with `None` removes it, and returns whether there was one of that
    /// name. Fails if the catalog would not compile with the change.
    pub(crate) fn set_rules(&mut self, name: &str, rules: Option<RuleSet>) -> Result<bool> {
        let mut catalog = self.catalog.catalog.clone();
        let old = match &rules {
            Some(rules) => catalog.named.insert(name.to_owned(), rules.linked(&catalog.library)?),
            None => catalog.named.remove(name),
        };
        if old.is_some() || rules.is_some() {
            self.catalog = Arc::new(self.compile(catalog)?);
            self.catalog_changes.push(CatalogChange::Rules(name.to_owned(), rules));
        }
        Ok(old.is_some())
    }

    /// As [`Self::set_rules`], for a function library. Fails if the change would break another
    /// library, a rule, or one of the `standing` queries that is valid without it.
    pub(crate) fn set_functions(
        &mut self,
        name: &str,
        functions: Option<FunctionFile>,
        standing: &[Query],
    ) -> Result<bool> {
        let mut catalog = self.catalog.catalog.clone();
        let old = match functions.clone() {
            Some(functions) => catalog.named_functions.insert(name.to_owned(), functions),
            None => catalog.named_functions.remove(name),
        };
        if old.is_none() && functions.is_none() {
            return Ok(false);
        }
        // An error in the new library is its own. One anywhere else is a conflict with what uses
        // it.
        let as_conflict = |error: Error| match error.is_in_file(name) && functions.is_some() {
            true => error,
            false => error
                .with_advice("the change would break this, and so is refused")
                .of_kind(ErrorKind::Conflict),
        };
        catalog.link().map_err(as_conflict)?;
        let compiled = self.compile(catalog).map_err(as_conflict)?;
        let mut valid =
            standing.iter().filter(|query| self.engine.validate(query, &self.catalog).is_ok());
        valid.try_for_each(|query| self.engine.validate(query, &compiled)).map_err(as_conflict)?;
        self.catalog = Arc::new(compiled);
        self.catalog_changes.push(CatalogChange::Functions(name.to_owned(), functions));
        Ok(old.is_some())
    }

    /// As [`Self::set_rules`], for a shapes graph.
    pub(crate) fn set_shapes(&mut self, name: &str, shapes: Option<NamedShapes>) -> Result<bool> {
        let mut catalog = self.catalog.catalog.clone();
        let old = match shapes.clone() {
            Some(shapes) => catalog.named_shapes.insert(name.to_owned(), shapes),
            None => catalog.named_shapes.remove(name),
        };
        if old.is_some() || shapes.is_some() {
            catalog.link()?;
            self.catalog = Arc::new(self.compile(catalog)?);
            self.catalog_changes.push(CatalogChange::Shapes(name.to_owned(), shapes));
        }
        Ok(old.is_some())
    }

    fn compile(&self, catalog: Catalog) -> Result<CompiledCatalog> {
        self.allowance.run(|| CompiledCatalog::new(catalog, self.engine.dictionary()))?
    }

    /// The catalog after all that the transaction has done so far. That includes the definitions
    /// of Networked Graphs, and the kinds of axiom, that its unsealed quads bring.
    pub(super) fn pending_catalog(&self) -> Result<Arc<CompiledCatalog>> {
        let catalog = &self.catalog.catalog;
        let dictionary = self.engine.dictionary();
        let quads = self.quads.iter().map(|(&quad, &is_present)| (quad, is_present));
        let insertions = quads.clone().filter_map(|(quad, is_present)| is_present.then_some(quad));
        let summary = catalog.summary.as_ref().and_then(|known| known.after_insertions(insertions));
        let definitions =
            catalog.definitions.as_ref().and_then(|known| known.after_changes(quads, dictionary));
        if summary.is_none() && definitions.is_none() {
            return Ok(Arc::clone(&self.catalog));
        }
        let mut catalog = catalog.clone();
        (catalog.summary, catalog.definitions) =
            (summary.or(catalog.summary), definitions.or(catalog.definitions));
        CompiledCatalog::new(catalog, dictionary).map(Arc::new)
    }

    /// The epoch that the engine will be at once what is sealed is committed.
    pub(crate) fn sealed_epoch(&self) -> u64 {
        self.engine.epoch() + self.sealed.len() as u64
    }

    pub(crate) fn sealed(&self) -> &[SealedEpoch] {
        &self.sealed
    }

    /// Discards the unsealed changes, and all but the first `kept` sealed epochs.
    pub(crate) fn roll_back(&mut self, kept: usize) {
        self.quads.clear();
        self.deferred_error = None;
        self.catalog_changes.clear();
        self.sealed.truncate(kept);
        self.enforcement.roll_back(self.sealed.len());
        self.timekeeping.roll_back(self.sealed.len());
        self.catalog = self
            .sealed
            .last()
            .map_or_else(|| self.engine.compiled_catalog(), |last| Arc::clone(&last.catalog));
    }

    /// Commits the sealed epochs, and discards any unsealed changes. Returns the engine's latest
    /// epoch.
    pub(crate) fn commit_sealed(mut self) -> u64 {
        self.enforcement.keep();
        let engine = self.engine;
        *engine.0.expiry_status.lock() = self.timekeeping.keep();
        let mut epoch = engine.epoch();
        for SealedEpoch { edits, time, catalog, .. } in self.sealed {
            engine.note_garbage_rows(edits.deletions.len());
            engine.0.versions.record(&edits, epoch + 1);
            epoch = engine.commit(edits, time, catalog);
        }
        epoch
    }

    /// The number of documents that have been loaded into the engine, including by this
    /// transaction.
    pub(crate) fn documents_loaded(&self) -> u64 {
        *self.documents_loaded
    }

    /// The net effect of the sealed and unsealed changes, which the transaction's own queries must
    /// see.
    pub(super) fn uncommitted(&self) -> Edits {
        let mut quads = HashMap::new();
        for Edits { deletions, insertions } in self.sealed.iter().map(|epoch| &epoch.edits) {
            quads.extend(
                deletions
                    .iter()
                    .map(|&quad| (quad, false))
                    .chain(insertions.iter().map(|&quad| (quad, true))),
            );
        }
        quads.extend(&self.quads);
        to_edits(&quads)
    }

    pub(super) fn set(&mut self, quad: QuadRef<'_>, is_present: bool, expiry: Option<ClockTime>) {
        let is_misplaced = is_triple_term(quad.subject)
            || is_triple_term(quad.predicate)
            || matches!(quad.graph_name, GraphNameRef::NamedNode(name) if is_triple_term(name));
        let imported = match import_term(quad.object) {
            Ok(imported) if !is_misplaced => imported,
            outcome => {
                self.deferred_error =
                    outcome.err().or(Some(Error::syntax("a triple term can only be an object")));
                return;
            }
        };
        let quad = QuadRef { object: imported.as_ref().map_or(quad.object, Into::into), ..quad };
        let dictionary = self.engine.dictionary();
        let (graph, blank_graph) = match quad.graph_name {
            GraphNameRef::DefaultGraph => (DEFAULT_GRAPH, None),
            GraphNameRef::NamedNode(iri) => (graph_id(Some(iri), dictionary), None),
            GraphNameRef::BlankNode(node) => (dictionary.intern(node), Some(node.into())),
        };
        // A label such as `d7_b`, from another store, must not be given to a document here.
        for term in [quad.subject.into(), quad.object].into_iter().chain(blank_graph) {
            for_each_leaf(term, &mut |leaf| {
                if let TermRef::BlankNode(node) = leaf
                    && let Some(number) =
                        document_number(node.as_str()).filter(|&number| number < u64::MAX / 2)
                {
                    *self.documents_loaded = number.max(*self.documents_loaded);
                }
            });
        }
        let predicate = dictionary.intern(quad.predicate);
        if self.engine.0.read_set.covers(graph, predicate) {
            let quad =
                [graph, dictionary.intern(quad.subject), predicate, dictionary.intern(quad.object)];
            self.quads.insert(quad, is_present);
            self.timekeeping.date(quad, expiry);
        }
    }
}

/// A triple term counts, since it may have one.
pub(super) fn has_blank_node(quad: &Quad) -> bool {
    quad.iter().any(|&id| (Kinds::BLANK | Kinds::TRIPLE_TERM).has(id))
}

fn to_edits(quads: &HashMap<Quad, bool>) -> Edits {
    let select = |wanted: bool| {
        quads
            .iter()
            .filter(|&(_, &is_present)| is_present == wanted)
            .map(|(&quad, _)| quad)
            .collect()
    };
    Edits { deletions: select(false), insertions: select(true) }
}
