//! Lists as values.
//!
//! A row can hold only terms, so a list needs a term of its own. The empty list is `rdf:nil`, and
//! any other is a blank node whose label encodes its items. Equal lists are therefore one term, in
//! every process, and the items can be read back from the label alone.
//!
//! ```text
//! LIST(1, "a"@en)    _:list-10-xinteger-1-5-len-a
//! ```
//!
//! Each item is written as `-LENGTH-ENCODING`. An encoding starts with a letter for its kind: `i`
//! for an IRI or a triple term, `b` for a blank node, `n` for a nested list, `l` for a literal with a language tag,
//! `x` for one with an XML Schema datatype, and `d` for one with any other datatype.

use std::borrow::Cow;

use oxrdf::vocab::{rdf, xsd};
use oxrdf::{BlankNodeRef, LiteralRef, NamedNodeRef, TermRef};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::Function;
use super::number::Number;
use super::value::Value;

const LABEL_PREFIX: &str = "list";

pub(super) fn call(function: Function, arguments: &[&Value]) -> Option<Value> {
    let position = |value: &Value| usize::try_from(value.number()?.to_integer()?).ok();
    Some(match (function, arguments) {
        (Function::List, items) => Value::list(items.iter().copied().cloned()),
        (Function::ListItem, [list, at]) => list.items()?.get(position(at)?)?.clone(),
        (Function::ListLength, [list]) => Number::Integer(list.items()?.len() as i128).into(),
        (Function::ListRest, [list]) => Value::list(list.items()?.get(1..)?.to_vec()),
        (Function::ListPrepend, [item, list]) => {
            Value::list([&[(*item).clone()], &*list.items()?].concat())
        }
        (Function::Reverse, [list]) => Value::list(list.items()?.iter().rev().cloned()),
        (Function::Previous, [at]) => Number::Integer(position(at)?.checked_sub(1)? as i128).into(),
        _ => return None,
    })
}

impl Value {
    /// Makes a list. An item that is itself a list is replaced by its term, so values never nest.
    pub fn list(items: impl IntoIterator<Item = Self>) -> Self {
        let flat = |item| if let Self::List(_) = item { item.with_term(Self::of) } else { item };
        Self::List(items.into_iter().map(flat).collect())
    }

    /// The items, or `None` if the value is not a list.
    pub fn items(&self) -> Option<Cow<'_, [Self]>> {
        match self {
            Self::List(items) => Some(Cow::Borrowed(items)),
            Self::Iri(iri) if iri == rdf::NIL.as_str() => Some(Vec::new().into()),
            Self::Blank(label) => parse_label(label).map(Cow::Owned),
            _ => None,
        }
    }
}

/// The label of a list that is not empty.
fn label(items: &[Value]) -> String {
    // The label must be one that N-Triples can hold.
    let escape =
        |text: &str| utf8_percent_encode(text, NON_ALPHANUMERIC).to_string().replace('%', "_");
    let encode = |term: TermRef<'_>| match term {
        TermRef::NamedNode(iri) => format!("i{}", escape(iri.as_str())),
        TermRef::BlankNode(node) if node.as_str().starts_with(LABEL_PREFIX) => {
            format!("n{}", node.as_str())
        }
        TermRef::BlankNode(node) => format!("b{}", escape(node.as_str())),
        TermRef::Literal(literal) => {
            let (tag, qualifier) = match (literal.language(), literal.datatype()) {
                (Some(language), _) => ('l', language),
                (None, datatype) => match datatype.as_str().strip_prefix(xsd_namespace()) {
                    Some(local_name) => ('x', local_name),
                    None => ('d', datatype.as_str()),
                },
            };
            format!("{tag}{}-{}", escape(qualifier), escape(literal.value()))
        }
        #[allow(unreachable_patterns, reason = "oxrdf's `rdf-12` feature adds a variant")]
        _ => unreachable!("`import_term` replaces oxrdf's own triple terms"),
    };
    let mut label = LABEL_PREFIX.to_owned();
    for item in items {
        let encoding = item.with_term(encode);
        label.extend(["-", &encoding.len().to_string(), "-", &encoding]);
    }
    label
}

fn xsd_namespace() -> &'static str {
    xsd::INT.as_str().trim_end_matches("int")
}

/// The items that a label encodes. A nested list is left as a blank node, so this does not recurse
/// however deep the lists are.
fn parse_label(label: &str) -> Option<Vec<Value>> {
    let unescape = |text: &str| {
        Some(percent_decode_str(&text.replace('_', "%")).decode_utf8().ok()?.into_owned())
    };
    let mut rest = label.strip_prefix(LABEL_PREFIX).filter(|rest| !rest.is_empty())?;
    let mut items = Vec::new();
    while !rest.is_empty() {
        let (length, after) = rest.strip_prefix('-')?.split_once('-')?;
        let encoding;
        (encoding, rest) = after.split_at_checked(length.parse().ok()?)?;
        items.push(match encoding.split_at_checked(1)? {
            ("i", iri) => Value::of(NamedNodeRef::new_unchecked(&unescape(iri)?).into()),
            ("n", label) => Value::Blank(label.to_owned()),
            ("b", label) => Value::Blank(unescape(label)?),
            (tag, literal) => {
                let (qualifier, text) = literal.split_once('-')?;
                let (qualifier, text) = (unescape(qualifier)?, unescape(text)?);
                let datatype = match tag {
                    "l" => {
                        items.push(Value::Text(text, Some(qualifier)));
                        continue;
                    }
                    "x" => [xsd_namespace(), &qualifier].concat(),
                    _ => qualifier,
                };
                Value::of(
                    LiteralRef::new_typed_literal(&text, NamedNodeRef::new_unchecked(&datatype))
                        .into(),
                )
            }
        });
    }
    Some(items)
}

/// Calls `read` with the term of a list.
pub(super) fn with_term<R>(items: &[Value], read: impl FnOnce(TermRef<'_>) -> R) -> R {
    if items.is_empty() {
        read(rdf::NIL.into())
    } else {
        read(BlankNodeRef::new_unchecked(&label(items)).into())
    }
}
