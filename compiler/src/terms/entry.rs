//! The form in which the dictionary stores a term: a one-byte tag, perhaps a qualifier, and the
//! text.
//!
//! ```text
//! <x:a>           <x:a
//! _:b             _b
//! "cat"           0cat          a digit stands for one of the common datatypes
//! "chat"@fr       @2 frchat     the qualifier comes after its length and a space
//! "1"^^<x:unit>   ^6 x:unit1
//! ```

use std::fmt::Write;
use std::hash::{Hash, Hasher};
use std::ops::Range;

use oxrdf::vocab::xsd;
use oxrdf::{BlankNodeRef, LiteralRef, NamedNodeRef, TermRef};

use super::rdf12::is_triple_term;
use super::{
    BLANK_CLASSES, INVENTED_CLASSES, INVENTED_MARK, IRI_CLASSES, Id, LITERAL_CLASSES,
    TRIPLE_TERM_CLASSES, inline_integer,
};

/// Datatypes that are so common that a tag stands for them: `0` for the first, and so on.
const COMMON_DATATYPES: [NamedNodeRef<'static>; 10] = [
    xsd::STRING,
    xsd::INTEGER,
    xsd::DECIMAL,
    xsd::DOUBLE,
    xsd::FLOAT,
    xsd::BOOLEAN,
    xsd::DATE,
    xsd::DATE_TIME,
    xsd::INT,
    xsd::LONG,
];

/// A term, taken apart so that it can be hashed and compared without being copied.
#[derive(Clone, Copy, Eq)]
pub(super) struct TermEntry<'a> {
    tag: u8,
    /// The language after the tag `@`, or the datatype after `^`.
    qualifier: &'a str,
    text: &'a str,
}

/// Most qualifiers are empty, and are passed over. Comparing two empty strings is far from free: their
/// pointers dangle, which sends glibc's masked loads down a slow path.
impl PartialEq for TermEntry<'_> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        (self.tag, self.qualifier.len()) == (other.tag, other.qualifier.len())
            && self.text == other.text
            && (self.qualifier.is_empty() || self.qualifier == other.qualifier)
    }
}

impl Hash for TermEntry<'_> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u8(self.tag);
        state.write(self.text.as_bytes());
        if !self.qualifier.is_empty() {
            self.qualifier.hash(state);
        }
    }
}

impl<'a> TermEntry<'a> {
    #[inline]
    pub fn of(term: TermRef<'a>) -> Self {
        let (tag, qualifier, text) = match term {
            TermRef::NamedNode(iri) => (b'<', "", iri.as_str()),
            TermRef::BlankNode(node) => (b'_', "", node.as_str()),
            TermRef::Literal(literal) => {
                let common =
                    || COMMON_DATATYPES.iter().position(|known| *known == literal.datatype());
                match (literal.language(), common()) {
                    (Some(language), _) => (b'@', language, literal.value()),
                    (None, Some(number)) => (b'0' + number as u8, "", literal.value()),
                    (None, None) => (b'^', literal.datatype().as_str(), literal.value()),
                }
            }
            #[allow(unreachable_patterns, reason = "oxrdf's `rdf-12` feature adds a variant")]
            _ => unreachable!("`import_term` replaces oxrdf's own triple terms"),
        };
        Self { tag, qualifier, text }
    }

    pub fn term(self) -> TermRef<'a> {
        let Self { tag, qualifier, text } = self;
        match tag {
            b'<' => NamedNodeRef::new_unchecked(text).into(),
            b'_' => BlankNodeRef::new_unchecked(text).into(),
            b'@' => LiteralRef::new_language_tagged_literal_unchecked(text, qualifier).into(),
            b'^' => {
                LiteralRef::new_typed_literal(text, NamedNodeRef::new_unchecked(qualifier)).into()
            }
            _ => LiteralRef::new_typed_literal(text, COMMON_DATATYPES[usize::from(tag - b'0')])
                .into(),
        }
    }

    /// The classes of ids for this kind of term. The term's hash picks one of them.
    pub fn classes(self) -> Range<u32> {
        match self.tag {
            b'<' if is_triple_term(NamedNodeRef::new_unchecked(self.text)) => TRIPLE_TERM_CLASSES,
            b'<' => IRI_CLASSES,
            b'_' if self.text.starts_with(INVENTED_MARK) => INVENTED_CLASSES,
            b'_' => BLANK_CLASSES,
            _ => LITERAL_CLASSES,
        }
    }

    /// The term's id, if the term is a small `xsd:integer` in canonical form and so needs no slot.
    #[inline]
    pub fn inline_id(self) -> Option<Id> {
        let is_canonical = self.text == "0" || !self.text.starts_with(['0', '+', '-']);
        // The tag `1` is that of `xsd:integer` in `COMMON_DATATYPES`.
        if self.tag == b'1' && is_canonical {
            inline_integer(self.text.parse().ok()?)
        } else {
            None
        }
    }

    /// Appends the stored form of the term to `out`.
    pub fn write(self, out: &mut String) {
        out.push(char::from(self.tag));
        if matches!(self.tag, b'@' | b'^') {
            // Writing to a string cannot fail.
            write!(out, "{} {}", self.qualifier.len(), self.qualifier).ok();
        }
        out.push_str(self.text);
    }

    /// The inverse of [`TermEntry::write`].
    #[inline]
    pub fn read(written: &'a str) -> Self {
        let (tag, rest) = (written.as_bytes()[0], &written[1..]);
        let qualified = matches!(tag, b'@' | b'^').then(|| rest.split_once(' ')).flatten();
        let parts =
            qualified.and_then(|(length, rest)| rest.split_at_checked(length.parse().ok()?));
        let (qualifier, text) = parts.unwrap_or(("", rest));
        Self { tag, qualifier, text }
    }
}
