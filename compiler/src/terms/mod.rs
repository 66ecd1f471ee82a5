//! RDF terms as the 32-bit ids that dataflows work on.
//!
//! An id's low bits, its class, tell what kind of term it is, so a dataflow can test that without
//! the dictionary. Terms are kept as written: `7` and `007` have different ids.

mod dictionary;
mod entry;
mod roots;
mod shard;

use std::fmt;
use std::ops::{BitAnd, BitOr, Range};

use oxrdf::vocab::rdf;
use oxrdf::{NamedNodeRef, TermRef};
pub use sparflow_dataflows::Id;

pub use self::dictionary::{Dictionary, TermQueue};
pub use self::roots::{GcPin, TermLease};
use crate::error::{Error, Result};

/// The value of a variable that has none.
pub const UNBOUND: Id = Id(0);
/// The graph of a triple that is in no named graph.
pub const DEFAULT_GRAPH: Id = Id(1 << Id::CLASS_BITS);
/// The graph of the quads that record that their subject is a graph, even while it is empty.
pub const DECLARED_GRAPHS: Id = Id(2 << Id::CLASS_BITS);

/// The IRI by which a query can name the default graph.
pub const DEFAULT_GRAPH_IRI: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("urn:x-arq:DefaultGraph");

/// What the label of an invented value starts with. No label of any RDF syntax does.
pub const INVENTED_MARK: char = '!';

/// Ids of this class are small integers, and need no entry in the dictionary.
const INTEGER_CLASS: u32 = 1;
const LITERAL_CLASSES: Range<u32> = 2..26;
const BLANK_CLASSES: Range<u32> = 26..32;
const INVENTED_CLASSES: Range<u32> = 32..34;
const IRI_CLASSES: Range<u32> = 34..64;
/// How many ids a class has.
const CLASS_SIZE: u32 = 1 << (u32::BITS - Id::CLASS_BITS);

/// Refuses the terms that RDF 1.2 adds: triple terms, and strings with a base direction.
///
/// They exist only if some crate in the build turns on oxrdf's `rdf-12` feature. Every term from
/// outside passes this check, so the rest of sparflow can treat their variants as unreachable.
#[inline]
pub fn check_supported<'a>(term: impl Into<TermRef<'a>>) -> Result<()> {
    let refused = match term.into() {
        TermRef::Literal(text)
            if text.language().is_some() && text.datatype() != rdf::LANG_STRING =>
        {
            "base directions"
        }
        TermRef::NamedNode(_) | TermRef::BlankNode(_) | TermRef::Literal(_) => return Ok(()),
        #[allow(unreachable_patterns, reason = "oxrdf's `rdf-12` feature adds a variant")]
        _ => "triple terms",
    };
    Err(Error::unsupported(format!("the {refused} of RDF 1.2 are not supported")))
}

/// The name of the triples of one module in a chain. No quad is stored under it.
pub fn module_graph(position: usize) -> Id {
    Id((3 + position as u32) << Id::CLASS_BITS)
}

/// The quad that declares a graph.
pub fn declaration(graph: Id) -> sparflow_dataflows::Quad {
    [DECLARED_GRAPHS, graph, DECLARED_GRAPHS, DECLARED_GRAPHS]
}

/// The id of an `xsd:integer` in its canonical form, if the id itself can hold it.
pub fn inline_integer(value: i128) -> Option<Id> {
    let value = u32::try_from(value).ok().filter(|&value| value < CLASS_SIZE)?;
    Some(Id(value << Id::CLASS_BITS | INTEGER_CLASS))
}

/// A position in one of a program's lists, as a cell of a row. No list is long enough to overflow it.
pub fn numbered(position: usize) -> Id {
    inline_integer(position as i128).unwrap_or(UNBOUND)
}

/// The inverse of [`numbered`].
pub fn position(id: Id) -> usize {
    (id.0 >> Id::CLASS_BITS) as usize
}

/// The inverse of [`inline_integer`].
pub fn inlined_integer(id: Id) -> Option<u32> {
    (id.class() == INTEGER_CLASS).then_some(id.0 >> Id::CLASS_BITS)
}

/// A set of the kinds of value that something may have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Kinds(u64);

impl Kinds {
    pub const NONE: Self = Self(0);
    pub const UNBOUND: Self = Self(1);
    pub const LITERAL: Self = Self::classes(INTEGER_CLASS..LITERAL_CLASSES.end);
    pub const BLANK: Self = Self::classes(BLANK_CLASSES);
    pub const IRI: Self = Self::classes(IRI_CLASSES);
    /// The values of Datalog's existential variables, which are known to exist and have no name.
    pub const INVENTED: Self = Self::classes(INVENTED_CLASSES);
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

    pub fn of(id: Id) -> Self {
        let kinds = [Self::IRI, Self::LITERAL, Self::BLANK, Self::INVENTED];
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
        let kinds = [Self::IRI, Self::BLANK, Self::LITERAL, Self::INVENTED, Self::UNBOUND];
        let named = kinds.into_iter().zip(["an IRI", "blank", "a literal", "invented", "unbound"]);
        let names: Vec<_> =
            named.filter(|kind| kind.0.is_within(*self)).map(|kind| kind.1).collect();
        out.write_str(&names.join(" or "))
    }
}
