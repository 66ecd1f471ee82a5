//! From the terms of one document to ids.

use hashbrown::HashMap;
use oxrdf::{BlankNodeRef, GraphNameRef, QuadRef, TermRef};
use sparflow_compiler::terms::{Dictionary, Id, TermQueue, UNBOUND};
use sparflow_dataflows::Quad;

use super::ReadSet;

/// How many quads wait for their terms at most. Their text should stay in the cache.
const WAITING_QUADS: usize = 4096;

/// One thread's encoder. It remembers what tends to repeat from line to line.
pub(super) struct Encoder<'a> {
    quads: Vec<Quad>,
    /// From this one on, subjects and objects are in the queue. A subject that is not is the same
    /// as the one before it.
    first_waiting: usize,
    queue: TermQueue,
    dictionary: &'a Dictionary,
    read_set: &'a ReadSet,
    default_graph: Id,
    /// The document's number, counted from 1.
    document: u64,
    /// Each predicate's id, the graph that it was last seen in, and whether that pair is wanted.
    predicates: HashMap<Box<str>, (Id, Id, bool)>,
    last_subject: Option<String>,
}

impl<'a> Encoder<'a> {
    pub fn new(
        dictionary: &'a Dictionary,
        read_set: &'a ReadSet,
        default_graph: Id,
        document: u64,
    ) -> Self {
        let (quads, first_waiting, queue, predicates, last_subject) = Default::default();
        Self {
            quads,
            first_waiting,
            queue,
            dictionary,
            read_set,
            default_graph,
            document,
            predicates,
            last_subject,
        }
    }

    pub fn finish(mut self) -> Vec<Quad> {
        self.flush();
        self.quads
    }

    #[inline]
    pub fn add(&mut self, quad: QuadRef<'_>) {
        let graph = match quad.graph_name {
            GraphNameRef::DefaultGraph => self.default_graph,
            GraphNameRef::NamedNode(iri) => self.dictionary.intern(iri),
            GraphNameRef::BlankNode(node) => {
                scoped(node.into(), self.document, |term| self.dictionary.intern(term))
            }
        };
        let known = match self.predicates.get_mut(quad.predicate.as_str()) {
            Some(known) => known,
            None => {
                let id = self.dictionary.intern(quad.predicate);
                self.predicates.entry(quad.predicate.as_str().into()).or_insert((
                    id,
                    graph,
                    self.read_set.covers(graph, id),
                ))
            }
        };
        if known.1 != graph {
            *known = (known.0, graph, self.read_set.covers(graph, known.0));
        }
        let (predicate, _, true) = *known else { return };
        let (at, subject) = (self.quads.len(), TermRef::from(quad.subject));
        let mut enqueue = |term: TermRef<'_>, place: usize| {
            scoped(term, self.document, |term| {
                self.dictionary.enqueue(&mut self.queue, term, 4 * at + place)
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
        if at - self.first_waiting == WAITING_QUADS {
            self.flush();
        }
    }

    fn flush(&mut self) {
        self.dictionary.drain(&mut self.queue, |tag, id| self.quads[tag / 4][tag % 4] = id);
        for at in self.first_waiting.max(1)..self.quads.len() {
            if self.quads[at][1] == UNBOUND {
                self.quads[at][1] = self.quads[at - 1][1];
            }
        }
        self.first_waiting = self.quads.len();
    }
}

/// The first document keeps its labels, so that a patch can name them. Document `n` has `dn_` put
/// before them, as has the first where a label already looks like that.
#[inline]
fn scoped<R>(term: TermRef<'_>, document: u64, then: impl FnOnce(TermRef<'_>) -> R) -> R {
    match term {
        TermRef::BlankNode(node) if document > 1 || looks_scoped(node.as_str()) => {
            then(BlankNodeRef::new_unchecked(&format!("d{document}_{}", node.as_str())).into())
        }
        _ => then(term),
    }
}

fn looks_scoped(label: &str) -> bool {
    let number = label.strip_prefix('d').and_then(|rest| rest.split_once('_'));
    number.is_some_and(|(digits, _)| digits.bytes().all(|byte| byte.is_ascii_digit()))
}
