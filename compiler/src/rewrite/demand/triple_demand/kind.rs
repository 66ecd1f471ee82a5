//! The kinds of demand for triples.

use crate::program::{Program, Rule, TripleKey};

/// What a demand relation selects triples by. Each kind has one relation, of the terms in demand.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum DemandKind {
    /// All triples. The relation has no column, so it is either true or false.
    Everything,
    Predicate,
    /// The `rdf:type` triples that have a class as their object.
    Class,
    Subject,
    Object,
}

impl DemandKind {
    /// The kind of demand that covers the triples of one predicate or one class.
    pub fn of(key: TripleKey) -> Self {
        if let TripleKey::Class(..) = key { Self::Class } else { Self::Predicate }
    }

    /// The column of a triple that is compared with the demand relation.
    pub fn column(self) -> Option<usize> {
        match self {
            Self::Everything => None,
            Self::Subject => Some(0),
            Self::Predicate => Some(1),
            Self::Class | Self::Object => Some(2),
        }
    }

    /// Restricts a rule to the triples that this kind of demand can select. That only affects
    /// demand for classes, which fixes the predicate. Returns `None` if the rule derives no such
    /// triple.
    pub fn narrowed(self, rule: &Rule, program: &Program) -> Option<Rule> {
        rule.with_head_constants(&[None, (self == Self::Class).then_some(program.rdf_type)])
            .simplified(program)
    }
}
