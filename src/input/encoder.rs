//! From the terms of one document to ids.

use hashbrown::HashMap;
use oxrdf::{BlankNodeRef, GraphNameRef, QuadRef, TermRef};
use sparflow_dataflows::Quad;

use super::Interest;
use crate::terms::{Dictionary, Id};

/// One thread's encoder. It remembers what tends to repeat from line to line.
pub(super) struct Encoder<'a> {
    pub quads: Vec<Quad>,
    dictionary: &'a Dictionary,
    interest: &'a Interest,
    default_graph: Id,
    /// The document's number, counted from 1.
    document: u64,
    /// Each predicate's id, the graph that it was last seen in, and whether that pair is wanted.
    predicates: HashMap<Box<str>, (Id, Id, bool)>,
    last_subject: (String, Id),
}

impl<'a> Encoder<'a> {
    pub fn new(
        dictionary: &'a Dictionary,
        interest: &'a Interest,
        default_graph: Id,
        document: u64,
    ) -> Self {
        let (predicates, last_subject) = Default::default();
        Self {
            quads: Vec::new(),
            dictionary,
            interest,
            default_graph,
            document,
            predicates,
            last_subject,
        }
    }

    #[inline]
    pub fn add(&mut self, quad: QuadRef<'_>) {
        let graph = match quad.graph_name {
            GraphNameRef::DefaultGraph => self.default_graph,
            GraphNameRef::NamedNode(iri) => self.term(iri.into()),
            GraphNameRef::BlankNode(node) => self.term(node.into()),
        };
        let known = match self.predicates.get_mut(quad.predicate.as_str()) {
            Some(known) => known,
            None => {
                let id = self.dictionary.intern(quad.predicate);
                self.predicates.entry(quad.predicate.as_str().into()).or_insert((
                    id,
                    graph,
                    self.interest.covers(graph, id),
                ))
            }
        };
        if known.1 != graph {
            *known = (known.0, graph, self.interest.covers(graph, known.0));
        }
        let (predicate, _, true) = *known else { return };
        let subject = match TermRef::from(quad.subject) {
            TermRef::NamedNode(iri)
                if iri.as_str() == self.last_subject.0 && !self.quads.is_empty() =>
            {
                self.last_subject.1
            }
            TermRef::NamedNode(iri) => {
                iri.as_str().clone_into(&mut self.last_subject.0);
                self.last_subject.1 = self.dictionary.intern(iri);
                self.last_subject.1
            }
            other => self.term(other),
        };
        self.quads.push([graph, subject, predicate, self.term(quad.object)]);
    }

    /// The first document keeps its labels, so that a patch can name them. Document `n` has `dn_`
    /// put before them, as has the first where a label already looks like that.
    #[inline]
    fn term(&self, term: TermRef<'_>) -> Id {
        match term {
            TermRef::BlankNode(node) if self.document > 1 || looks_scoped(node.as_str()) => {
                self.dictionary.intern(BlankNodeRef::new_unchecked(&format!(
                    "d{}_{}",
                    self.document,
                    node.as_str()
                )))
            }
            _ => self.dictionary.intern(term),
        }
    }
}

fn looks_scoped(label: &str) -> bool {
    let number = label.strip_prefix('d').and_then(|rest| rest.split_once('_'));
    number.is_some_and(|(digits, _)| digits.bytes().all(|byte| byte.is_ascii_digit()))
}
