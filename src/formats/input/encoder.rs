//! Dictionary encoding of the quads of one document.
//!
//! Interning a term takes a lock on a shard of the dictionary. So subjects and objects are queued,
//! and interned a batch at a time. Until then their cells hold `UNBOUND`. Each queued term has a
//! tag, `4 * quad + column`, which says where its id belongs. A subject IRI that repeats the one
//! before is not queued at all, and is copied from the previous quad when the batch is flushed.
//!
//! ```text
//! input       before the flush    queue (tag)       after the flush
//! :a :p :b    [g, -, p, -]        :a (1), :b (3)    [g, a, p, b]
//! :a :p :c    [g, -, p, -]        :c (7)            [g, a, p, c]
//! ```

use hashbrown::HashMap;
use oxrdf::{BlankNodeRef, GraphNameRef, NamedNodeRef, QuadRef, Term, TermRef};
use sparflow_compiler::terms::rdf12::{is_triple_term, map_leaves};
use sparflow_compiler::terms::{
    DEFAULT_GRAPH, DEFAULT_GRAPH_IRI, Dictionary, Id, TermQueue, UNBOUND,
};
use sparflow_dataflows::Quad;

use super::ReadSet;

/// The queue is flushed after this many quads, so that its text stays in the CPU cache.
const MAX_PENDING_QUADS: usize = 4096;

/// One thread's encoder. It caches predicates and the last subject, which tend to repeat.
pub(super) struct QuadEncoder<'a> {
    quads: Vec<Quad>,
    /// The first quad whose subject and object may still be waiting in `queue`.
    first_pending: usize,
    queue: TermQueue,
    dictionary: &'a Dictionary,
    read_set: &'a ReadSet,
    default_graph: Id,
    /// The document's number, counted from 1.
    document: u64,
    predicates: HashMap<Box<str>, CachedPredicate>,
    last_subject: Option<String>,
}

struct CachedPredicate {
    id: Id,
    /// The graph in which the predicate was last seen.
    graph: Id,
    /// Whether the read set covers the predicate in that graph.
    is_read: bool,
}

impl<'a> QuadEncoder<'a> {
    pub fn new(
        dictionary: &'a Dictionary,
        read_set: &'a ReadSet,
        default_graph: Id,
        document: u64,
    ) -> Self {
        Self {
            quads: Vec::new(),
            first_pending: 0,
            queue: TermQueue::default(),
            dictionary,
            read_set,
            default_graph,
            document,
            predicates: HashMap::new(),
            last_subject: None,
        }
    }

    /// How many quads there are.
    pub fn len(&self) -> usize {
        self.quads.len()
    }

    /// Forgets all but the first `count` quads.
    pub fn truncate(&mut self, count: usize) {
        self.flush();
        self.quads.truncate(count);
        (self.first_pending, self.last_subject) = (self.quads.len(), None);
    }

    /// Moves the quads out.
    pub fn take(&mut self) -> Vec<Quad> {
        self.flush();
        (self.first_pending, self.last_subject) = (0, None);
        std::mem::take(&mut self.quads)
    }

    /// Adds a quad, unless it is outside the read set.
    #[inline]
    pub fn add(&mut self, quad: QuadRef<'_>) {
        let graph = match quad.graph_name {
            GraphNameRef::DefaultGraph => self.default_graph,
            GraphNameRef::NamedNode(iri) if names_default_graph(iri) => self.default_graph,
            GraphNameRef::NamedNode(iri) => self.dictionary.intern(iri),
            GraphNameRef::BlankNode(node) => {
                with_scoped_label(node.into(), self.document, |term| self.dictionary.intern(term))
            }
        };
        let cached = match self.predicates.get_mut(quad.predicate.as_str()) {
            Some(cached) => cached,
            None => {
                let id = self.dictionary.intern(quad.predicate);
                let cached =
                    CachedPredicate { id, graph, is_read: self.read_set.covers(graph, id) };
                self.predicates.entry(quad.predicate.as_str().into()).or_insert(cached)
            }
        };
        if cached.graph != graph {
            cached.graph = graph;
            cached.is_read = self.read_set.covers(graph, cached.id);
        }
        if !cached.is_read {
            return;
        }
        let predicate = cached.id;
        let (at, subject) = (self.quads.len(), TermRef::from(quad.subject));
        let mut enqueue = |term: TermRef<'_>, column: usize| {
            with_scoped_label(term, self.document, |term| {
                self.dictionary.enqueue(&mut self.queue, term, 4 * at + column)
            })
        };
        match (subject, &mut self.last_subject) {
            (TermRef::NamedNode(iri), Some(last)) if last == iri.as_str() => {}
            (TermRef::NamedNode(iri), last) => {
                iri.as_str().clone_into(last.get_or_insert_default());
                enqueue(subject, 1);
            }
            (_, last) => {
                *last = None;
                enqueue(subject, 1);
            }
        }
        let object = enqueue(quad.object, 3).unwrap_or(UNBOUND);
        self.quads.push([graph, UNBOUND, predicate, object]);
        if at - self.first_pending == MAX_PENDING_QUADS {
            self.flush();
        }
    }

    /// Interns the queued terms, and fills in the pending quads.
    fn flush(&mut self) {
        self.dictionary.intern_queued(&mut self.queue, |tag, id| self.quads[tag / 4][tag % 4] = id);
        for at in self.first_pending.max(1)..self.quads.len() {
            if self.quads[at][1] == UNBOUND {
                self.quads[at][1] = self.quads[at - 1][1];
            }
        }
        self.first_pending = self.quads.len();
    }
}

/// Calls `then` with the term, relabelled if it is a blank node, so that no two documents share
/// one.
///
/// Document 2 turns `_:b` into `_:d2_b`, and so on. The first document keeps its labels, so that a
/// patch can name them. The exception is a label that already looks prefixed: `_:d2_b` becomes
/// `_:d1_d2_b`.
#[inline]
fn with_scoped_label<R>(
    term: TermRef<'_>,
    document: u64,
    then: impl FnOnce(TermRef<'_>) -> R,
) -> R {
    match term {
        TermRef::BlankNode(node) if document > 1 || document_number(node.as_str()).is_some() => {
            then(BlankNodeRef::new_unchecked(&format!("d{document}_{}", node.as_str())).into())
        }
        TermRef::NamedNode(node) if is_triple_term(node) && node.as_str().contains(" _:") => {
            let scope = &mut |leaf: Term| scoped_leaf(&leaf, document);
            then(map_leaves(term.into(), scope).as_ref().map_or(term, Term::as_ref))
        }
        _ => then(term),
    }
}

fn scoped_leaf(leaf: &Term, document: u64) -> Term {
    with_scoped_label(leaf.as_ref(), document, |term| term.into_owned())
}

/// The number of the document that a label has the prefix of, if it has one.
pub(crate) fn document_number(label: &str) -> Option<u64> {
    label.strip_prefix('d')?.split_once('_')?.0.parse().ok()
}

/// Jena has two IRIs for the default graph, and writes them in quads and patches.
fn names_default_graph(iri: NamedNodeRef<'_>) -> bool {
    matches!(iri.as_str().strip_prefix(DEFAULT_GRAPH_IRI.as_str()), Some("" | "Node"))
}

/// The id of the graph of this name, or of the default graph.
pub(crate) fn graph_id(name: Option<NamedNodeRef<'_>>, dictionary: &Dictionary) -> Id {
    name.filter(|&name| !names_default_graph(name))
        .map_or(DEFAULT_GRAPH, |name| dictionary.intern(name))
}
