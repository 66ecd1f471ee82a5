//! The encoding of a term. It is part of the format on disk.
//!
//! A term is a tag byte and then up to two texts. Each text is UTF-8, after its length in LEB128. Up to format 4, a quad
//! was a key of its subject, predicate, object and graph, in that order.
//!
//! ```text
//! <  IRI             "  simple literal          .  the default graph
//! _  blank node      @  value, language tag     !  the graph that lists the declared graphs
//!                    ^  value, datatype IRI
//!
//! <x:a> <x:p> "hi"@en, in the default graph:    < 3 x:a < 3 x:p @ 2 hi 2 en .
//! ```
//!
//! A triple term has the tag of an IRI, and a base direction is part of the language tag. See
//! [`rdf12`](sparflow_compiler::terms::rdf12).

use oxrdf::vocab::xsd;
use oxrdf::{BlankNodeRef, LiteralRef, NamedNodeRef, TermRef};
use sparflow_compiler::terms::{DECLARED_GRAPHS, DEFAULT_GRAPH, Dictionary, Id};
use sparflow_dataflows::Quad;

/// The columns of a [`Quad`], which has its graph first, in the order of a key.
const KEY_ORDER: [usize; 4] = [1, 2, 3, 0];

pub(super) fn encode_term(id: Id, dictionary: &Dictionary, out: &mut Vec<u8>) {
    if dictionary.with_term(id, |term| encode_rdf_term(term, out)).is_none() {
        out.push(if id == DEFAULT_GRAPH { b'.' } else { b'!' });
    }
}

fn encode_rdf_term(term: TermRef<'_>, out: &mut Vec<u8>) {
    let (tag, text, qualifier) = match term {
        TermRef::NamedNode(iri) => (b'<', iri.as_str(), None),
        TermRef::BlankNode(node) => (b'_', node.as_str(), None),
        TermRef::Literal(literal) if literal.language().is_some() => {
            (b'@', literal.value(), literal.language())
        }
        TermRef::Literal(literal) if literal.datatype() == xsd::STRING => {
            (b'"', literal.value(), None)
        }
        TermRef::Literal(literal) => (b'^', literal.value(), Some(literal.datatype().as_str())),
        #[allow(unreachable_patterns, reason = "oxrdf's `rdf-12` feature adds a variant")]
        _ => unreachable!("`import_term` replaces oxrdf's own triple terms"),
    };
    out.push(tag);
    for text in [text].into_iter().chain(qualifier) {
        encode_number(text.len() as u64, out);
        out.extend(text.as_bytes());
    }
}

pub(super) fn encode_number(mut number: u64, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

/// Decodes a key of an older format, and interns its terms. Returns `None` if the key is malformed.
pub(super) fn decode_key(mut key: &[u8], dictionary: &Dictionary) -> Option<Quad> {
    let mut quad = Quad::default();
    for column in KEY_ORDER {
        quad[column] = match decode_term(&mut key)? {
            StoredTerm::Marker(id) => id,
            StoredTerm::Term(term) => dictionary.intern(term),
        };
    }
    key.is_empty().then_some(quad)
}

/// A term as it is stored.
pub(super) enum StoredTerm<'b> {
    /// The default graph, or the graph of declarations, which are no terms of RDF.
    Marker(Id),
    Term(TermRef<'b>),
}

/// Takes a term from the start of `bytes`.
#[inline]
pub(super) fn decode_term<'b>(bytes: &mut &'b [u8]) -> Option<StoredTerm<'b>> {
    let term: TermRef<'_> = match bytes.split_off_first()? {
        b'.' => return Some(StoredTerm::Marker(DEFAULT_GRAPH)),
        b'!' => return Some(StoredTerm::Marker(DECLARED_GRAPHS)),
        b'<' => NamedNodeRef::new_unchecked(decode_text(bytes)?).into(),
        b'_' => BlankNodeRef::new_unchecked(decode_text(bytes)?).into(),
        b'"' => LiteralRef::new_simple_literal(decode_text(bytes)?).into(),
        b'@' => LiteralRef::new_language_tagged_literal_unchecked(
            decode_text(bytes)?,
            decode_text(bytes)?,
        )
        .into(),
        b'^' => LiteralRef::new_typed_literal(
            decode_text(bytes)?,
            NamedNodeRef::new_unchecked(decode_text(bytes)?),
        )
        .into(),
        _ => return None,
    };
    Some(StoredTerm::Term(term))
}

#[inline]
fn decode_text<'b>(bytes: &mut &'b [u8]) -> Option<&'b str> {
    let length = decode_number(bytes)?.try_into().ok()?;
    str::from_utf8(bytes.split_off(..length)?).ok()
}

#[inline]
pub(super) fn decode_number(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..u64::BITS).step_by(7) {
        let byte = *bytes.split_off_first()?;
        number |= u64::from(byte & 0x7F) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}
