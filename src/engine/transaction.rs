//! Atomic changes to the data.

use std::io::Read;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use oxrdf::{GraphNameRef, NamedNode, QuadRef};
use parking_lot::MutexGuard;
use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_compiler::reasoning::{Catalog, CompiledCatalog, FunctionFile, RuleSet};
use sparflow_compiler::terms::{DEFAULT_GRAPH, check_supported};
use sparflow_dataflows::{Edits, Quad};

use super::{Engine, Query};
use crate::connectors::MirrorUpdate;
use crate::formats::input::{Loader, PatchReader, PatchRow, Source};

/// Changes that take effect together, as one epoch, or not at all. Dropping it discards them.
///
/// They apply in order, to sets: inserting a quad twice and removing it once removes it.
pub struct Transaction<'a> {
    pub(super) engine: &'a Engine,
    /// The number of documents loaded so far. Holding it keeps other writers out.
    documents: MutexGuard<'a, u64>,
    /// Whether each quad that was touched is to be present.
    pub(super) quads: HashMap<Quad, bool>,
    /// Epochs that are complete, and will be committed before this one.
    sealed: Vec<SealedEpoch>,
    /// As it is once the sealed epochs and the amendments have taken effect.
    compiled_catalog: Arc<CompiledCatalog>,
    /// Those since the last seal.
    catalog_changes: Vec<CatalogChange>,
    /// Why a quad could not be taken. Inserting returns no error, so the commit reports it.
    refusal: Option<Error>,
}

/// A name, and what it stands for from now on, if anything.
pub(crate) enum CatalogChange {
    Rules(String, Option<RuleSet>),
    Functions(String, Option<FunctionFile>),
}

/// All that one epoch changes.
pub(crate) struct SealedEpoch {
    pub edits: Edits,
    pub catalog_changes: Vec<CatalogChange>,
    compiled_catalog: Arc<CompiledCatalog>,
}

impl<'a> Transaction<'a> {
    pub(super) fn new(engine: &'a Engine) -> Self {
        let documents = engine.0.writer.lock();
        engine.collect_if_due(&documents, 1);
        let (quads, sealed, catalog_changes) = Default::default();
        Self {
            engine,
            documents,
            quads,
            sealed,
            compiled_catalog: engine.compiled_catalog(),
            catalog_changes,
            refusal: None,
        }
    }

    /// Adds a quad. A blank node's label means the same node in every transaction and answer.
    pub fn insert<'q>(&mut self, quad: impl Into<QuadRef<'q>>) {
        self.set(quad.into(), true);
    }

    /// Removes a quad, if it is there.
    pub fn remove<'q>(&mut self, quad: impl Into<QuadRef<'q>>) {
        self.set(quad.into(), false);
    }

    /// Adds all the quads of a document, or none if it has an error.
    pub fn load(&mut self, source: Source) -> Result<()> {
        let shared = &self.engine.0;
        let loader = Loader {
            dictionary: &shared.dictionary,
            read_set: &shared.read_set,
            threads: shared.options.threads,
            progress: &|_| {},
        };
        let mut quads = Vec::new();
        loader.load(source, *self.documents + 1, &mut quads)?;
        *self.documents += 1;
        self.quads.extend(quads.into_iter().map(|quad| (quad, true)));
        Ok(())
    }

    /// Adds the rows of all the committed transactions of an RDF Patch, or none if it has an error.
    pub fn patch(&mut self, patch: impl Read + Send + 'static) -> Result<()> {
        let (mut patch, mut rows) =
            (PatchReader::open(Source::stream("patch", patch))?, Vec::new());
        while let Some(transaction) = patch.next_transaction()? {
            rows.extend(transaction);
        }
        self.apply(&rows);
        Ok(())
    }

    /// Makes the changes the next epoch, and returns it. Every later query sees them.
    pub fn commit(mut self) -> Result<u64> {
        self.seal()?;
        Ok(self.commit_sealed())
    }

    /// Ends one epoch and starts the next, without committing either. Returns the one it ended.
    pub(crate) fn seal(&mut self) -> Result<u64> {
        let mirrored = &self.engine.0.options.mirrored;
        let touched =
            mirrored.iter().find(|&&graph| self.quads.keys().any(|quad| quad[0] == graph));
        if let Some(graph) = touched.and_then(|&graph| self.engine.dictionary().term(graph)) {
            let message =
                format!("the graph {graph} is a mirror, and can be changed only at its source");
            return Err(Error::new(ErrorKind::Conflict, message));
        }
        self.seal_unchecked()
    }

    fn seal_unchecked(&mut self) -> Result<u64> {
        self.engine.check()?;
        self.refusal.take().map_or(Ok(()), Err)?;
        self.compiled_catalog = self.compiled_catalog()?;
        let (edits, catalog_changes) =
            (edits(&std::mem::take(&mut self.quads)), std::mem::take(&mut self.catalog_changes));
        self.sealed.push(SealedEpoch {
            edits,
            catalog_changes,
            compiled_catalog: Arc::clone(&self.compiled_catalog),
        });
        Ok(self.sealed_epoch())
    }

    /// Brings a mirrored graph into line with its source, as a sealed epoch if anything differs.
    pub(crate) fn mirror(&mut self, name: &NamedNode, news: MirrorUpdate) -> Result<()> {
        let (graph, dictionary) = (self.graph_id(Some(name)), self.engine.dictionary());
        let (deletions, additions) = match &news {
            MirrorUpdate::Whole(triples) => (&[][..], triples),
            MirrorUpdate::Changes { deletions, additions } => (&deletions[..], additions),
        };
        for (triples, is_present) in [(deletions, false), (additions, true)] {
            self.quads.extend(
                triples.iter().map(|triple| (dictionary.intern_triple(graph, triple), is_present)),
            );
        }
        if let MirrorUpdate::Whole(_) = news {
            let wanted = std::mem::take(&mut self.quads);
            let held: HashSet<Quad> = self.stored(Some(graph))?.into_iter().collect();
            self.quads.extend(
                held.iter().filter(|quad| !wanted.contains_key(*quad)).map(|&quad| (quad, false)),
            );
            self.quads.extend(wanted.into_iter().filter(|(quad, _)| !held.contains(quad)));
        }
        if self.quads.is_empty() { Ok(()) } else { self.seal_unchecked().map(drop) }
    }

    /// Sets or removes a named rule set, and tells whether there was one. Rules that do not go with
    /// the others are refused.
    pub(crate) fn set_rules(&mut self, name: &str, rules: Option<RuleSet>) -> Result<bool> {
        let mut catalog = self.compiled_catalog.catalog.clone();
        let old = match &rules {
            Some(rules) => catalog.named.insert(name.to_owned(), rules.linked(&catalog.library)?),
            None => catalog.named.remove(name),
        };
        if old.is_some() || rules.is_some() {
            self.compiled_catalog =
                Arc::new(CompiledCatalog::new(catalog, self.engine.dictionary())?);
            self.catalog_changes.push(CatalogChange::Rules(name.to_owned(), rules));
        }
        Ok(old.is_some())
    }

    /// The same for a library. It is refused if it breaks another, a rule, or one of some queries.
    pub(crate) fn set_functions(
        &mut self,
        name: &str,
        functions: Option<FunctionFile>,
        standing: &[Query],
    ) -> Result<bool> {
        let mut catalog = self.compiled_catalog.catalog.clone();
        let old = match functions.clone() {
            Some(functions) => catalog.named_functions.insert(name.to_owned(), functions),
            None => catalog.named_functions.remove(name),
        };
        if old.is_none() && functions.is_none() {
            return Ok(false);
        }
        let in_use = |error: Error| match error.is_in_file(name) && functions.is_some() {
            true => error,
            false => error
                .with_advice("the change would break this, and so is refused")
                .of_kind(ErrorKind::Conflict),
        };
        catalog.link().map_err(in_use)?;
        let compiled_catalog =
            CompiledCatalog::new(catalog, self.engine.dictionary()).map_err(in_use)?;
        let mut sound = standing
            .iter()
            .filter(|query| self.engine.validate(query, &self.compiled_catalog).is_ok());
        sound
            .try_for_each(|query| self.engine.validate(query, &compiled_catalog))
            .map_err(in_use)?;
        self.compiled_catalog = Arc::new(compiled_catalog);
        self.catalog_changes.push(CatalogChange::Functions(name.to_owned(), functions));
        Ok(old.is_some())
    }

    /// As it is after all that the transaction has done so far.
    pub(super) fn compiled_catalog(&self) -> Result<Arc<CompiledCatalog>> {
        let (catalog, dictionary) = (&self.compiled_catalog.catalog, self.engine.dictionary());
        let quads = self.quads.iter().map(|(&quad, &is_present)| (quad, is_present));
        match catalog.definitions.as_ref().and_then(|known| known.after(quads, dictionary)) {
            None => Ok(Arc::clone(&self.compiled_catalog)),
            definitions => {
                CompiledCatalog::new(Catalog { definitions, ..catalog.clone() }, dictionary)
                    .map(Arc::new)
            }
        }
    }

    /// The epoch that the engine will be at once what is sealed is committed.
    pub(crate) fn sealed_epoch(&self) -> u64 {
        self.engine.epoch() + self.sealed.len() as u64
    }

    pub(crate) fn sealed(&self) -> &[SealedEpoch] {
        &self.sealed
    }

    /// Forgets all but the first so many sealed epochs.
    pub(crate) fn roll_back(&mut self, kept: usize) {
        self.quads.clear();
        self.refusal = None;
        self.catalog_changes.clear();
        self.sealed.truncate(kept);
        self.compiled_catalog = self.sealed.last().map_or_else(
            || self.engine.compiled_catalog(),
            |last| Arc::clone(&last.compiled_catalog),
        );
    }

    pub(crate) fn commit_sealed(self) -> u64 {
        let engine = self.engine;
        self.sealed.into_iter().fold(
            engine.epoch(),
            |_, SealedEpoch { edits, compiled_catalog, .. }| {
                engine.note_garbage_rows(edits.deletions.len());
                if Arc::ptr_eq(&compiled_catalog, &engine.compiled_catalog()) {
                    engine.0.workers.commit(edits)
                } else {
                    engine.commit_with(edits, compiled_catalog)
                }
            },
        )
    }

    pub(crate) fn documents(&self) -> u64 {
        *self.documents
    }

    pub(crate) fn apply(&mut self, rows: &[PatchRow]) {
        for row in rows {
            match row {
                PatchRow::Add(quad) => self.insert(quad),
                PatchRow::Delete(quad) => self.remove(quad),
            }
        }
    }

    /// All that it has done so far, as one change.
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
        edits(&quads)
    }

    fn set(&mut self, quad: QuadRef<'_>, is_present: bool) {
        if let Err(refusal) = check_supported(quad.object) {
            self.refusal = Some(refusal);
            return;
        }
        let dictionary = self.engine.dictionary();
        let graph = match quad.graph_name {
            GraphNameRef::DefaultGraph => DEFAULT_GRAPH,
            GraphNameRef::NamedNode(iri) => dictionary.intern(iri),
            GraphNameRef::BlankNode(node) => dictionary.intern(node),
        };
        let predicate = dictionary.intern(quad.predicate);
        if self.engine.0.read_set.covers(graph, predicate) {
            self.quads.insert(
                [graph, dictionary.intern(quad.subject), predicate, dictionary.intern(quad.object)],
                is_present,
            );
        }
    }
}

fn edits(quads: &HashMap<Quad, bool>) -> Edits {
    let those =
        |wanted: bool| quads.iter().filter(|quad| *quad.1 == wanted).map(|quad| *quad.0).collect();
    Edits { deletions: those(false), insertions: those(true) }
}
