//! The ways in which triples can be wanted.

use crate::program::{Program, Rule, TripleKey};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Want {
    Everything,
    Predicate,
    Class,
    Subject,
    Object,
}

impl Want {
    pub fn of(key: TripleKey) -> Self {
        if let TripleKey::Class(..) = key { Self::Class } else { Self::Predicate }
    }

    /// Where a triple has what it is wanted by.
    pub fn column(self) -> Option<usize> {
        match self {
            Self::Everything => None,
            Self::Subject => Some(0),
            Self::Predicate => Some(1),
            Self::Class | Self::Object => Some(2),
        }
    }

    /// The rule for those of its triples that can be wanted in this way.
    pub fn narrowed(self, rule: &Rule, program: &Program) -> Option<Rule> {
        rule.fixing(&[None, (self == Self::Class).then_some(program.rdf_type)]).simplified(program)
    }
}
