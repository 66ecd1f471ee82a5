//! Graphs that rules add to, and how a triple pattern reads one.
//!
//! [`crate::reasoning`] partitions such a graph by predicate and by class. A pattern reads the
//! smallest part that covers its constants, or the stored quads if no rule can derive a match.

use hashbrown::{HashMap, HashSet};

use super::{Argument, Atom, Literal, Program, RelationId, Rule};
use crate::terms::{Id, Kinds};

/// The triples that a head can derive or a pattern can match, as far as its constants tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum TripleKey {
    Any,
    Predicate(Id),
    /// `rdf:type`, and a class.
    Class(Id, Id),
}

impl TripleKey {
    pub fn of(triple: &[Argument], rdf_type: Id) -> Self {
        match (triple[1].constant(), triple[2].constant()) {
            (Some(predicate), Some(class)) if predicate == rdf_type => {
                Self::Class(predicate, class)
            }
            (Some(predicate), _) => Self::Predicate(predicate),
            (None, _) => Self::Any,
        }
    }

    /// This key, and then each wider one: from a class to `rdf:type`, and from a predicate to
    /// `Any`.
    pub fn widening(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), |key| match *key {
            Self::Any => None,
            Self::Predicate(_) => Some(Self::Any),
            Self::Class(predicate, _) => Some(Self::Predicate(predicate)),
        })
    }

    /// The subject, predicate and object that it fixes.
    pub fn constants(self) -> [Option<Id>; 3] {
        match self {
            Self::Any => [None; 3],
            Self::Predicate(predicate) => [None, Some(predicate), None],
            Self::Class(predicate, class) => [None, Some(predicate), Some(class)],
        }
    }
}

/// The relations that hold a graph together with what rules add to it.
#[derive(Clone, Debug)]
pub struct DerivedGraph {
    /// Each part holds all the triples of its key, stated ones too. There is always one for
    /// [`TripleKey::Any`].
    pub parts: HashMap<TripleKey, RelationId>,
    /// The keys of the rules' heads.
    pub heads: HashSet<TripleKey>,
    /// The keys that cover a head.
    pub above_heads: HashSet<TripleKey>,
    /// What the subjects, predicates and objects can be, which may be more than RDF allows.
    pub kinds: [Kinds; 3],
    /// The graph's triples, and further ones about anonymous individuals. It is read by the
    /// patterns that may match labelled nulls.
    pub open: Option<RelationId>,
    /// A relation with all the triples of the predicates that no head names, if there is one that is
    /// simpler than the part for all triples.
    pub others: Option<RelationId>,
    /// Whether `GRAPH ?g` and `infer` find it. Otherwise it can be read only by name.
    pub is_listed: bool,
}

impl DerivedGraph {
    /// A graph that is not split yet, to which rules may add anything.
    pub fn whole(relation: RelationId, kinds: [Kinds; 3]) -> Self {
        let (heads, above_heads) = ([TripleKey::Any].into(), [TripleKey::Any].into());
        Self {
            parts: [(TripleKey::Any, relation)].into(),
            heads,
            above_heads,
            kinds,
            open: None,
            others: None,
            is_listed: true,
        }
    }

    /// Whether a pattern over this graph can match a labelled null.
    pub fn has_labelled_nulls(&self) -> bool {
        self.open.is_some() || self.kinds.iter().any(|kinds| Kinds::INVENTED.is_within(*kinds))
    }

    /// Whether some head can match a pattern with this key.
    pub fn is_derived(&self, key: TripleKey) -> bool {
        self.above_heads.contains(&key) || key.widening().any(|wider| self.heads.contains(&wider))
    }

    /// The smallest part that has a key's triples, or `None` if no rule derives any of them.
    pub fn part(&self, key: TripleKey) -> Option<RelationId> {
        let is_other = key.constants()[1]
            .is_some_and(|id| !self.above_heads.contains(&TripleKey::Predicate(id)));
        if is_other && self.others.is_some() {
            return self.others;
        }
        key.widening()
            .find_map(|wider| self.parts.get(&wider))
            .copied()
            .filter(|_| self.is_derived(key))
    }
}

impl Program {
    /// Matches a triple that is stated in a graph, or that rules add to it and that is valid RDF.
    pub fn matching(&self, graph: Id, triple: [Argument; 3]) -> Vec<Literal> {
        self.matching_kinds(graph, triple, Kinds::TRIPLE)
    }

    /// Matches a triple whose terms are of these kinds, which include all that RDF allows.
    pub fn matching_kinds(
        &self,
        name: Id,
        triple: [Argument; 3],
        wanted: [Kinds; 3],
    ) -> Vec<Literal> {
        let is_open = wanted.iter().any(|kinds| Kinds::INVENTED.is_within(*kinds));
        let source =
            self.graphs.get(&name).and_then(|graph| match graph.open.filter(|_| is_open) {
                Some(open) => Some((open, [Kinds::BOUND; 3])),
                None => Some((graph.part(TripleKey::of(&triple, self.rdf_type))?, graph.kinds)),
            });
        let Some((relation, held)) = source else {
            return vec![Literal::Match(Atom::stated(name, triple))];
        };
        let places = (0..3).filter(|&place| !held[place].is_within(wanted[place]));
        let tests = places.map(|place| Literal::OfKind(triple[place], wanted[place]));
        let atom = match self.stored_in(relation) {
            Some(stored) => Atom::stated(stored, triple),
            None => Atom::of(relation, triple),
        };
        [Literal::Match(atom)].into_iter().chain(tests).collect()
    }

    /// The exported graph from which a part is read, if it is one of stored conclusions.
    fn stored_in(&self, part: RelationId) -> Option<Id> {
        let [Rule { head, body }] = self[part].rules() else { return None };
        let [Literal::Match(atom)] = &body[..] else { return None };
        let [graph, ..] = atom.pattern()?;
        let is_distinct = |at: usize| !head[..at].contains(&head[at]);
        let is_copy = atom.arguments[1..] == *head && (1..3).all(is_distinct);
        graph.filter(|graph| graph.is_exported_graph() && is_copy)
    }
}
