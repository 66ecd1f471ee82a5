//! Atomic changes to the data.

use std::io::Read;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use oxrdf::{GraphNameRef, NamedNode, QuadRef};
use parking_lot::MutexGuard;
use sparflow_dataflows::{Edits, Quad};

use super::{Engine, Query};
use crate::error::{Error, ErrorKind, Result};
use crate::input::{Loader, Patch, Row, Source};
use crate::reasoning::{Axioms, Functions, Rules, Theory};
use crate::remote::News;
use crate::terms::DEFAULT_GRAPH;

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
    sealed: Vec<Epoch>,
    /// As it is once the sealed epochs and the amendments have taken effect.
    theory: Arc<Theory>,
    /// Those since the last seal.
    amendments: Vec<Amendment>,
}

/// A name, and what it stands for from now on, if anything.
pub(crate) enum Amendment {
    Rules(String, Option<Rules>),
    Functions(String, Option<Functions>),
}

/// All that one epoch changes.
pub(crate) struct Epoch {
    pub edits: Edits,
    pub amendments: Vec<Amendment>,
    theory: Arc<Theory>,
}

impl<'a> Transaction<'a> {
    pub(super) fn new(engine: &'a Engine) -> Self {
        let documents = engine.0.writer.lock();
        engine.collect_if_due(&documents, 1);
        let (quads, sealed, amendments) = Default::default();
        Self { engine, documents, quads, sealed, theory: engine.theory(), amendments }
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
            interest: &shared.interest,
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
        let (mut patch, mut rows) = (Patch::open(Source::stream("patch", patch))?, Vec::new());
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
        self.theory = self.theory()?;
        let (edits, amendments) =
            (edits(&std::mem::take(&mut self.quads)), std::mem::take(&mut self.amendments));
        self.sealed.push(Epoch { edits, amendments, theory: Arc::clone(&self.theory) });
        Ok(self.sealed_epoch())
    }

    /// Brings a mirrored graph into line with its source, as a sealed epoch if anything differs.
    pub(crate) fn mirror(&mut self, name: &NamedNode, news: News) -> Result<()> {
        let (graph, dictionary) = (self.graph_id(Some(name)), self.engine.dictionary());
        let (deletions, additions) = match &news {
            News::Whole(triples) => (&[][..], triples),
            News::Changes { deletions, additions } => (&deletions[..], additions),
        };
        for (triples, is_present) in [(deletions, false), (additions, true)] {
            self.quads.extend(
                triples.iter().map(|triple| (dictionary.intern_triple(graph, triple), is_present)),
            );
        }
        if let News::Whole(_) = news {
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
    pub(crate) fn set_rules(&mut self, name: &str, rules: Option<Rules>) -> Result<bool> {
        let mut axioms = self.theory.axioms.clone();
        let old = match &rules {
            Some(rules) => axioms.named.insert(name.to_owned(), rules.linked(&axioms.library)?),
            None => axioms.named.remove(name),
        };
        if old.is_some() || rules.is_some() {
            self.theory = Arc::new(Theory::new(axioms, self.engine.dictionary())?);
            self.amendments.push(Amendment::Rules(name.to_owned(), rules));
        }
        Ok(old.is_some())
    }

    /// The same for a library. It is refused if it breaks another, a rule, or one of some queries.
    pub(crate) fn set_functions(
        &mut self,
        name: &str,
        functions: Option<Functions>,
        standing: &[Query],
    ) -> Result<bool> {
        let mut axioms = self.theory.axioms.clone();
        let old = match functions.clone() {
            Some(functions) => axioms.named_functions.insert(name.to_owned(), functions),
            None => axioms.named_functions.remove(name),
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
        axioms.link().map_err(in_use)?;
        let theory = Theory::new(axioms, self.engine.dictionary()).map_err(in_use)?;
        let mut sound =
            standing.iter().filter(|query| self.engine.vet(query, &self.theory).is_ok());
        sound.try_for_each(|query| self.engine.vet(query, &theory)).map_err(in_use)?;
        self.theory = Arc::new(theory);
        self.amendments.push(Amendment::Functions(name.to_owned(), functions));
        Ok(old.is_some())
    }

    /// As it is after all that the transaction has done so far.
    pub(super) fn theory(&self) -> Result<Arc<Theory>> {
        let (axioms, dictionary) = (&self.theory.axioms, self.engine.dictionary());
        let quads = self.quads.iter().map(|(&quad, &is_present)| (quad, is_present));
        match axioms.definitions.as_ref().and_then(|known| known.after(quads, dictionary)) {
            None => Ok(Arc::clone(&self.theory)),
            definitions => {
                Theory::new(Axioms { definitions, ..axioms.clone() }, dictionary).map(Arc::new)
            }
        }
    }

    /// The epoch that the engine will be at once what is sealed is committed.
    pub(crate) fn sealed_epoch(&self) -> u64 {
        self.engine.epoch() + self.sealed.len() as u64
    }

    pub(crate) fn sealed(&self) -> &[Epoch] {
        &self.sealed
    }

    /// Forgets all but the first so many sealed epochs.
    pub(crate) fn roll_back(&mut self, kept: usize) {
        self.quads.clear();
        self.amendments.clear();
        self.sealed.truncate(kept);
        self.theory = self
            .sealed
            .last()
            .map_or_else(|| self.engine.theory(), |last| Arc::clone(&last.theory));
    }

    pub(crate) fn commit_sealed(self) -> u64 {
        let engine = self.engine;
        self.sealed.into_iter().fold(engine.epoch(), |_, Epoch { edits, theory, .. }| {
            engine.note_gone(edits.deletions.len());
            if Arc::ptr_eq(&theory, &engine.theory()) {
                engine.0.workers.commit(edits)
            } else {
                engine.commit_with(edits, theory)
            }
        })
    }

    pub(crate) fn documents(&self) -> u64 {
        *self.documents
    }

    pub(crate) fn apply(&mut self, rows: &[Row]) {
        for row in rows {
            match row {
                Row::Add(quad) => self.insert(quad),
                Row::Delete(quad) => self.remove(quad),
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
        let dictionary = self.engine.dictionary();
        let graph = match quad.graph_name {
            GraphNameRef::DefaultGraph => DEFAULT_GRAPH,
            GraphNameRef::NamedNode(iri) => dictionary.intern(iri),
            GraphNameRef::BlankNode(node) => dictionary.intern(node),
        };
        let predicate = dictionary.intern(quad.predicate);
        if self.engine.0.interest.covers(graph, predicate) {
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
