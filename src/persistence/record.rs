//! The encoding of a quad as a key of the store. It is part of the format on disk.
//!
//! A key is the subject, predicate, object and graph, in that order. Each is a tag byte and then up
//! to two texts. Each text is UTF-8, after its length in LEB128.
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

/// Replaces the contents of `key` with the quad's encoding.
pub(super) fn encode(quad: Quad, dictionary: &Dictionary, key: &mut Vec<u8>) {
    key.clear();
    for id in KEY_ORDER.map(|column| quad[column]) {
        if dictionary.with_term(id, |term| encode_term(term, key)).is_none() {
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
        _ => unreachable!("`import_term` replaces oxrdf's own triple terms"),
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

/// Decodes a key and interns its terms. Returns `None` if the key is malformed.
pub(super) fn decode(mut key: &[u8], dictionary: &Dictionary) -> Option<Quad> {
    let mut quad = Quad::default();
    for column in KEY_ORDER {
        quad[column] = decode_term(&mut key, dictionary)?;
    }
    key.is_empty().then_some(quad)
}

fn decode_term(key: &mut &[u8], dictionary: &Dictionary) -> Option<Id> {
    let term: TermRef<'_> = match key.split_off_first()? {
        b'.' => return Some(DEFAULT_GRAPH),
        b'!' => return Some(DECLARED_GRAPHS),
        b'<' => NamedNodeRef::new_unchecked(decode_text(key)?).into(),
        b'_' => BlankNodeRef::new_unchecked(decode_text(key)?).into(),
        b'"' => LiteralRef::new_simple_literal(decode_text(key)?).into(),
        b'@' => {
            LiteralRef::new_language_tagged_literal_unchecked(decode_text(key)?, decode_text(key)?)
                .into()
        }
        b'^' => LiteralRef::new_typed_literal(
            decode_text(key)?,
            NamedNodeRef::new_unchecked(decode_text(key)?),
        )
        .into(),
        _ => return None,
    };
    Some(dictionary.intern(term))
}

fn decode_text<'k>(key: &mut &'k [u8]) -> Option<&'k str> {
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
