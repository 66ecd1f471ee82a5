//! A quad as a key of the store. This spelling is part of the store's format.
//!
//! Subject, predicate, object and graph follow each other. Each is a tag, and then its texts, each
//! with its length before it as LEB128.

use oxrdf::vocab::xsd;
use oxrdf::{BlankNodeRef, LiteralRef, NamedNodeRef, TermRef};
use sparflow_compiler::terms::{DECLARED_GRAPHS, DEFAULT_GRAPH, Dictionary, Id};
use sparflow_dataflows::Quad;

/// The places of a quad, in the order of a key.
const PLACES: [usize; 4] = [1, 2, 3, 0];

pub(super) fn encode(quad: Quad, dictionary: &Dictionary, key: &mut Vec<u8>) {
    key.clear();
    for id in PLACES.map(|place| quad[place]) {
        if dictionary.with(id, |term| encode_term(term, key)).is_none() {
            key.push(if id == DEFAULT_GRAPH { b'.' } else { b'!' });
        }
    }
}

fn encode_term(term: TermRef<'_>, key: &mut Vec<u8>) {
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
        _ => unreachable!("`check_supported` refuses triple terms"),
    };
    key.push(tag);
    for text in [text].into_iter().chain(qualifier) {
        let mut length = text.len();
        while length >= 0x80 {
            key.push(length as u8 | 0x80);
            length >>= 7;
        }
        key.push(length as u8);
        key.extend(text.as_bytes());
    }
}

/// Absent if the key is malformed.
pub(super) fn decode(mut key: &[u8], dictionary: &Dictionary) -> Option<Quad> {
    let mut quad = Quad::default();
    for place in PLACES {
        quad[place] = decode_term(&mut key, dictionary)?;
    }
    key.is_empty().then_some(quad)
}

fn decode_term(key: &mut &[u8], dictionary: &Dictionary) -> Option<Id> {
    let term: TermRef<'_> = match key.split_off_first()? {
        b'.' => return Some(DEFAULT_GRAPH),
        b'!' => return Some(DECLARED_GRAPHS),
        b'<' => NamedNodeRef::new_unchecked(text(key)?).into(),
        b'_' => BlankNodeRef::new_unchecked(text(key)?).into(),
        b'"' => LiteralRef::new_simple_literal(text(key)?).into(),
        b'@' => LiteralRef::new_language_tagged_literal_unchecked(text(key)?, text(key)?).into(),
        b'^' => LiteralRef::new_typed_literal(text(key)?, NamedNodeRef::new_unchecked(text(key)?))
            .into(),
        _ => return None,
    };
    Some(dictionary.intern(term))
}

fn text<'k>(key: &mut &'k [u8]) -> Option<&'k str> {
    let mut length = 0;
    for shift in (0..usize::BITS).step_by(7) {
        let byte = *key.split_off_first()?;
        length |= usize::from(byte & 0x7F) << shift;
        if byte < 0x80 {
            return str::from_utf8(key.split_off(..length)?).ok();
        }
    }
    None
}
