//! Dictionary encoding: RDF terms as the 32-bit ids that dataflows work on.
//!
//! The [`Dictionary`] maps terms to ids and back, and [`gc`] explains when it frees a term. Terms
//! are kept as written, so `7` and `007` have different ids.
//!
//! # Classes of ids
//!
//! The low 6 bits of an id are its *class*, and the other 26 are its *number* within that class.
//! Each class holds one kind of term, so a dataflow can test `isIRI` or `isLiteral` without the
//! dictionary. [`Kinds`] is a set of classes.
//!
//! | Classes | Kind of term | What the number is |
//! |---|---|---|
//! | 0 | None | Which marker it is: [`UNBOUND`], [`DEFAULT_GRAPH`] and so on |
//! | 1 | A canonical `xsd:integer` from 0 to 2²⁶ − 1 | The integer itself |
//! | 2 to 23 | Any other literal | A slot in the dictionary |
//! | 24 and 25 | A [triple term](rdf12) | A slot in the dictionary |
//! | 26 to 31 | A blank node | A slot in the dictionary |
//! | 32 and 33 | An invented value (a labelled null) | A slot in the dictionary |
//! | 34 to 63 | An IRI | A slot in the dictionary |
//!
//! A term's hash picks one of the classes of its kind. Each class is a shard of the dictionary with
//! its own lock, so having many classes for a kind gives it both more ids and less contention. The
//! hash is seeded at random, and so a term's id differs from one run to the next.
//!
//! ```text
//! 7        class 1,  number 7   id = 7 << 6 | 1  = 449    needs no entry
//! <x:a>    class 40, number 3   id = 3 << 6 | 40 = 232    if it hashes to shard 40, and gets slot 3
//! ```

mod dictionary;
mod entry;
mod gc;
mod kinds;
mod names;
pub mod rdf12;
mod shard;

use std::ops::Range;

use oxrdf::NamedNodeRef;
pub use sparflow_dataflows::Id;

pub use self::dictionary::{Dictionary, TermQueue};
pub use self::gc::{GcPin, TermLease};
pub use self::kinds::Kinds;
pub use self::names::{is_name_character, is_name_start};

/// The cell of a variable that has no value.
pub const UNBOUND: Id = Id(0);
/// The graph of a triple that is in no named graph.
pub const DEFAULT_GRAPH: Id = Id(1 << Id::CLASS_BITS);
/// The graph of the quads that record that a named graph exists, even while it is empty. See
/// [`graph_declaration`].
pub const DECLARED_GRAPHS: Id = Id(2 << Id::CLASS_BITS);

/// The IRI by which a query can name the default graph.
pub const DEFAULT_GRAPH_IRI: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("urn:x-arq:DefaultGraph");

/// The first character of the label of an invented value, which is the labelled null of an
/// existential variable. The dictionary stores such a value as a blank node, and no RDF syntax
/// allows a blank node's label to start with this character.
pub const INVENTED_MARK: char = '!';

/// Ids of this class are small integers, and need no entry in the dictionary.
const INTEGER_CLASS: u32 = 1;
const LITERAL_CLASSES: Range<u32> = 2..24;
const TRIPLE_TERM_CLASSES: Range<u32> = 24..26;
const BLANK_CLASSES: Range<u32> = 26..32;
const INVENTED_CLASSES: Range<u32> = 32..34;
const IRI_CLASSES: Range<u32> = 34..64;
/// How many ids a class has.
const CLASS_SIZE: u32 = 1 << (u32::BITS - Id::CLASS_BITS);

/// The graph id that stands for the triples of the module at `position` in a chain of rule modules.
/// No quad is stored under it.
pub fn module_graph(position: usize) -> Id {
    Id((3 + position as u32) << Id::CLASS_BITS)
}

/// The stored graph that has one violation of the constraints, while there is any. Each of its quads
/// has a position as its subject, and the cell at that position as its object.
pub const STORED_VIOLATION: Id = Id::exported_graph(0);
/// The stored graph that links every term to its representative under `owl:sameAs`.
pub const REPRESENTATIVES: Id = Id::exported_graph(1);
/// Stands for the stored default graph with each representative expanded to its members. No quad is
/// stored under it, and a rewrite replaces the atoms that read it.
pub const EXPANDED_DEFAULT_GRAPH: Id = Id::exported_graph(2);

/// The graph in which the triples of a derived graph are stored. The default graph has position 0.
pub const fn stored_graph(position: usize) -> Id {
    Id::exported_graph(3 + position as u32)
}

/// The quad that records that `graph` exists.
pub fn graph_declaration(graph: Id) -> sparflow_dataflows::Quad {
    [DECLARED_GRAPHS, graph, DECLARED_GRAPHS, DECLARED_GRAPHS]
}

/// The id of the canonical `xsd:integer` with this value, if the value fits in the id itself.
pub fn inline_integer(value: i128) -> Option<Id> {
    let value = u32::try_from(value).ok().filter(|&value| value < CLASS_SIZE)?;
    Some(Id(value << Id::CLASS_BITS | INTEGER_CLASS))
}

/// Encodes a position in one of a program's lists as an id, so that a row can carry it. No such
/// list is long enough to overflow an inline integer.
pub fn position_to_id(position: usize) -> Id {
    inline_integer(position as i128).unwrap_or(UNBOUND)
}

/// The inverse of [`position_to_id`].
pub fn id_to_position(id: Id) -> usize {
    (id.0 >> Id::CLASS_BITS) as usize
}

/// The inverse of [`inline_integer`].
pub fn as_inline_integer(id: Id) -> Option<u32> {
    (id.class() == INTEGER_CLASS).then_some(id.0 >> Id::CLASS_BITS)
}
