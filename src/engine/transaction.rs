//! Atomic changes to the data.

use std::io::Read;

use hashbrown::HashMap;
use oxrdf::{GraphNameRef, QuadRef};
use parking_lot::MutexGuard;
use sparflow_dataflows::{Edits, Quad};

use super::Engine;
use crate::error::Result;
use crate::input::{Loader, Patch, Row, Source};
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
    sealed: Vec<Edits>,
}

impl<'a> Transaction<'a> {
    pub(super) fn new(engine: &'a Engine) -> Self {
        Self {
            engine,
            documents: engine.0.writer.lock(),
            quads: HashMap::new(),
            sealed: Vec::new(),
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
        self.engine.check()?;
        self.sealed.push(edits(&std::mem::take(&mut self.quads)));
        Ok(self.sealed_epoch())
    }

    /// The epoch that the engine will be at once what is sealed is committed.
    pub(crate) fn sealed_epoch(&self) -> u64 {
        self.engine.epoch() + self.sealed.len() as u64
    }

    pub(crate) fn sealed(&self) -> &[Edits] {
        &self.sealed
    }

    /// Forgets all but the first so many sealed epochs.
    pub(crate) fn roll_back(&mut self, kept: usize) {
        self.quads.clear();
        self.sealed.truncate(kept);
    }

    pub(crate) fn commit_sealed(self) -> u64 {
        let workers = &self.engine.0.workers;
        self.sealed.into_iter().fold(workers.epoch(), |_, edits| workers.commit(edits))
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
        for Edits { deletions, insertions } in &self.sealed {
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
