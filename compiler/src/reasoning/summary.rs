//! A summary of the data, which says what parts of a regime's vocabulary it uses, and how.
//!
//! Each quad is reduced to its *shape*: the terms that the regime's rules name stay, and any other becomes
//! "some resource" or "some literal". A million quads have a few dozen shapes. Shapes are only ever added,
//! so a summary covers all that the engine has held since it started.

use std::collections::BTreeSet;
use std::sync::Arc;

use hashbrown::HashSet;
use oxrdf::Term;
use oxrdf::vocab::{rdf, rdfs};
use sparflow_dataflows::Quad;

use super::Entailment;
use crate::error::Result;
use crate::program::TripleKey;
use crate::syntax::ast::TermPattern;
use crate::syntax::rules::{DatalogAtom, RuleForm};
use crate::terms::{DEFAULT_GRAPH, Dictionary, Id, Kinds};

/// The terms of OWL that the regimes read, but that describe individuals and not the schema.
const ABOUT_INDIVIDUALS: [&str; 4] = ["#sameAs", "#differentFrom", "#Thing", "#NamedIndividual"];

/// A hierarchy of classes counts as large once a single load or write brings this many of its links.
const LARGE_HIERARCHY: usize = 1000;

/// A set of terms.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum AbstractTerm {
    Vocabulary(Id),
    /// Any term that is neither a literal nor in the vocabulary.
    Resource,
    Literal,
    /// Any term that is not in the vocabulary.
    Other,
    Anything,
}

impl AbstractTerm {
    /// The terms that are in both sets, or `None` if there are none.
    pub fn intersection(self, other: Self) -> Option<Self> {
        match (self.min(other), self.max(other)) {
            (narrow, Self::Anything) | (narrow @ (Self::Resource | Self::Literal), Self::Other) => {
                Some(narrow)
            }
            (narrow, wide) => (narrow == wide).then_some(narrow),
        }
    }

    /// Whether the set may have a term of these kinds.
    pub fn may_be(self, kinds: Kinds) -> bool {
        match self {
            Self::Vocabulary(id) => kinds.has(id),
            Self::Resource => !kinds.is_within(Kinds::LITERAL),
            Self::Literal => kinds & Kinds::LITERAL != Kinds::NONE,
            Self::Other | Self::Anything => true,
        }
    }
}

#[derive(Clone)]
pub struct DataSummary {
    /// The IRIs that the regime's rules name, and the default graph.
    vocabulary: Arc<HashSet<Id>>,
    /// See [`Program::schema_keys`](crate::program::Program::schema_keys).
    pub(super) schema_keys: Arc<HashSet<TripleKey>>,
    pub(super) shapes: BTreeSet<[AbstractTerm; 4]>,
    sub_class_of: Id,
    /// See [`Program::has_large_hierarchy`](crate::program::Program::has_large_hierarchy).
    pub(super) has_large_hierarchy: bool,
}

impl DataSummary {
    /// The summary of no data. It has the shapes of ordinary triples already, so that the first of those
    /// changes no plan.
    pub fn new(regime: Entailment, dictionary: &Dictionary) -> Result<Self> {
        use AbstractTerm::{Literal, Resource, Vocabulary};
        let rdf_type = dictionary.intern(rdf::TYPE);
        let iri = |node: &TermPattern| match node {
            TermPattern::Term(Term::NamedNode(iri)) => Some(dictionary.intern(iri)),
            _ => None,
        };
        let schema_key = |atom: &DatalogAtom| {
            let ("fact", [_, predicate, object]) = (&*atom.predicate, &atom.arguments[..]) else {
                return None;
            };
            let (key, name) = match iri(predicate)? {
                id if id == rdf_type => (TripleKey::Class(id, iri(object)?), object),
                id => (TripleKey::Predicate(id), predicate),
            };
            let is_data = matches!(name, TermPattern::Term(Term::NamedNode(name))
                if ABOUT_INDIVIDUALS.iter().any(|end| name.as_str().ends_with(end)));
            (!is_data).then_some(key)
        };
        let (mut vocabulary, mut schema_keys) = (HashSet::from([DEFAULT_GRAPH]), HashSet::new());
        for rule in regime.all_rules()?.into_iter().flat_map(|rules| &rules.0.file.rules) {
            let RuleForm::Clause(clause) = &rule.form else { continue };
            let atoms = clause.head.iter().chain(&clause.positive).chain(&clause.negative);
            vocabulary.extend(atoms.flat_map(|atom| &atom.arguments).filter_map(iri));
            schema_keys.extend(clause.positive.iter().filter_map(schema_key));
        }
        let ordinary =
            [(Resource, Resource), (Resource, Literal), (Vocabulary(rdf_type), Resource)];
        let shapes = ordinary
            .map(|(predicate, object)| [Vocabulary(DEFAULT_GRAPH), Resource, predicate, object]);
        Ok(Self {
            vocabulary: vocabulary.into(),
            schema_keys: schema_keys.into(),
            shapes: shapes.into(),
            sub_class_of: dictionary.intern(rdfs::SUB_CLASS_OF),
            has_large_hierarchy: false,
        })
    }

    /// The summary after some insertions, or `None` if it stays as it is.
    pub fn after_insertions(&self, quads: impl Iterator<Item = Quad>) -> Option<Self> {
        let (mut shapes, mut links) = (HashSet::new(), 0);
        let quads = quads.inspect(|quad| links += usize::from(quad[2] == self.sub_class_of));
        shapes.extend(quads.map(|quad| quad.map(|id| self.abstraction(id))));
        shapes.retain(|shape| !self.shapes.contains(shape));
        let has_large_hierarchy = self.has_large_hierarchy || links >= LARGE_HIERARCHY;
        (!shapes.is_empty() || has_large_hierarchy != self.has_large_hierarchy).then(|| {
            let mut summary = Self { has_large_hierarchy, ..self.clone() };
            summary.shapes.extend(shapes);
            summary
        })
    }

    /// The predicates in which the regime's axioms are written.
    pub fn schema_predicates(&self) -> impl Iterator<Item = Id> {
        self.schema_keys.iter().filter_map(|key| key.constants()[1])
    }

    /// The ids that must stay in the dictionary for as long as the summary is in use.
    pub(super) fn vocabulary(&self) -> impl Iterator<Item = Id> {
        self.vocabulary.iter().copied().filter(|&id| id != DEFAULT_GRAPH)
    }

    pub(super) fn abstraction(&self, id: Id) -> AbstractTerm {
        if Kinds::LITERAL.has(id) {
            AbstractTerm::Literal
        } else if self.vocabulary.contains(&id) {
            AbstractTerm::Vocabulary(id)
        } else {
            AbstractTerm::Resource
        }
    }

    /// Whether some named graph has had an axiom, and the default graph none. A list is no axiom, though
    /// axioms have lists.
    pub(super) fn has_schema_only_in_named_graphs(&self, dictionary: &Dictionary) -> bool {
        let lists = [rdf::FIRST, rdf::REST].map(|iri| dictionary.intern(iri));
        let is_axiom = |shape: &&[AbstractTerm; 4]| match shape[2..] {
            [AbstractTerm::Vocabulary(predicate), _] if lists.contains(&predicate) => false,
            [AbstractTerm::Vocabulary(predicate), object] => {
                self.schema_keys.contains(&TripleKey::Predicate(predicate))
                    || matches!(object, AbstractTerm::Vocabulary(class)
                        if self.schema_keys.contains(&TripleKey::Class(predicate, class)))
            }
            _ => false,
        };
        let mut graphs = self.shapes.iter().filter(is_axiom).map(|shape| shape[0]).peekable();
        graphs.peek().is_some()
            && graphs.all(|graph| graph != AbstractTerm::Vocabulary(DEFAULT_GRAPH))
    }
}
