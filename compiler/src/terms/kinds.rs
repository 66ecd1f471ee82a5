//! Sets of kinds of term, with which the compiler tracks and tests what a column can hold.

use std::fmt;
use std::ops::{BitAnd, BitOr, Range};

use super::{
    BLANK_CLASSES, INTEGER_CLASS, INVENTED_CLASSES, IRI_CLASSES, Id, LITERAL_CLASSES,
    TRIPLE_TERM_CLASSES,
};

/// A set of kinds of term (IRI, literal, blank node, triple term, invented value, unbound), with one
/// bit for each [class of ids](super).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Kinds(u64);

impl Kinds {
    pub const NONE: Self = Self(0);
    /// Class 0, which has the markers for graphs as well as [`UNBOUND`](super::UNBOUND).
    pub const UNBOUND: Self = Self(1);
    pub const LITERAL: Self = Self::classes(INTEGER_CLASS..LITERAL_CLASSES.end);
    pub const BLANK: Self = Self::classes(BLANK_CLASSES);
    pub const IRI: Self = Self::classes(IRI_CLASSES);
    pub const TRIPLE_TERM: Self = Self::classes(TRIPLE_TERM_CLASSES);
    /// Labelled nulls: the values of Datalog's existential variables, which are known to exist but
    /// have no name.
    pub const INVENTED: Self = Self::classes(INVENTED_CLASSES);
    /// Every RDF term, that is, any bound value but an invented one.
    pub const NAMED: Self = Self(Self::BOUND.0 & !Self::INVENTED.0);
    /// What a subject or a graph's name can be.
    pub const RESOURCE: Self = Self(Self::BLANK.0 | Self::IRI.0);
    pub const BOUND: Self = Self(!Self::UNBOUND.0);
    pub const ANY: Self = Self(u64::MAX);
    /// What the subject, predicate and object of a triple can be.
    pub const TRIPLE: [Self; 3] = [Self::RESOURCE, Self::IRI, Self::NAMED];

    const fn classes(classes: Range<u32>) -> Self {
        Self(u64::MAX >> (64 - (classes.end - classes.start)) << classes.start)
    }

    /// The one kind that `id` is of.
    pub fn of(id: Id) -> Self {
        let kinds = [Self::IRI, Self::LITERAL, Self::BLANK, Self::TRIPLE_TERM, Self::INVENTED];
        kinds.into_iter().find(|kind| kind.has(id)).unwrap_or(Self::UNBOUND)
    }

    pub fn from_classes(classes: u64) -> Self {
        Self(classes)
    }

    pub fn as_classes(self) -> u64 {
        self.0
    }

    pub fn has(self, id: Id) -> bool {
        id.is_in(self.0)
    }

    pub fn is_within(self, other: Self) -> bool {
        self & other == self
    }

    pub fn is_always_bound(self) -> bool {
        self.is_within(Self::BOUND)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl BitOr for Kinds {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for Kinds {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl fmt::Display for Kinds {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if *self == Self::BOUND {
            return out.write_str("bound");
        }
        let names: Vec<_> = [
            (Self::IRI, "an IRI"),
            (Self::BLANK, "blank"),
            (Self::LITERAL, "a literal"),
            (Self::TRIPLE_TERM, "a triple term"),
            (Self::INVENTED, "invented"),
            (Self::UNBOUND, "unbound"),
        ]
        .into_iter()
        .filter_map(|(kind, name)| kind.is_within(*self).then_some(name))
        .collect();
        out.write_str(&names.join(" or "))
    }
}
