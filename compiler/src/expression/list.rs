//! Lists as values.
//!
//! As a term, the empty list is `rdf:nil`, and any other is a blank node whose label spells its
//! items. So equal lists are one term, in every process.

use std::borrow::Cow;

use oxrdf::vocab::{rdf, xsd};
use oxrdf::{BlankNodeRef, LiteralRef, NamedNodeRef, TermRef};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::Function;
use super::number::Number;
use super::value::Value;

/// Each item follows as `-LENGTH-SPELLING`.
const MARK: &str = "list";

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
    /// An item that is a list becomes its term, so no value nests.
    pub fn list(items: impl IntoIterator<Item = Self>) -> Self {
        let flat = |item| if let Self::List(_) = item { item.with_term(Self::of) } else { item };
        Self::List(items.into_iter().map(flat).collect())
    }

    /// Absent if it is no list.
    pub fn items(&self) -> Option<Cow<'_, [Self]>> {
        match self {
            Self::List(items) => Some(Cow::Borrowed(items)),
            Self::Iri(iri) if iri == rdf::NIL.as_str() => Some(Vec::new().into()),
            Self::Blank(label) => read(label).map(Cow::Owned),
            _ => None,
        }
    }
}

/// The label of a list that is not empty.
fn label(items: &[Value]) -> String {
    // The label must be one that N-Triples can hold.
    let escape =
        |text: &str| utf8_percent_encode(text, NON_ALPHANUMERIC).to_string().replace('%', "_");
    let spell = |term: TermRef<'_>| match term {
        TermRef::NamedNode(iri) => format!("i{}", escape(iri.as_str())),
        TermRef::BlankNode(node) if node.as_str().starts_with(MARK) => {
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
        _ => unreachable!("`check_supported` refuses triple terms"),
    };
    items.iter().map(|item| item.with_term(spell)).fold(MARK.to_owned(), |mut label, spelling| {
        label.extend(["-", &spelling.len().to_string(), "-", &spelling]);
        label
    })
}

fn xsd_namespace() -> &'static str {
    xsd::INT.as_str().trim_end_matches("int")
}

/// An item that is a list stays a label, so no depth of lists makes this recurse.
fn read(label: &str) -> Option<Vec<Value>> {
    let unescape = |text: &str| {
        Some(percent_decode_str(&text.replace('_', "%")).decode_utf8().ok()?.into_owned())
    };
    let (mut items, mut rest) =
        (Vec::new(), label.strip_prefix(MARK).filter(|rest| !rest.is_empty())?);
    while !rest.is_empty() {
        let (length, after) = rest.strip_prefix('-')?.split_once('-')?;
        let spelling;
        (spelling, rest) = after.split_at_checked(length.parse().ok()?)?;
        items.push(match spelling.split_at_checked(1)? {
            ("i", iri) => Value::Iri(unescape(iri)?),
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

/// Shows the term of a list.
pub(super) fn with_term<R>(items: &[Value], read: impl FnOnce(TermRef<'_>) -> R) -> R {
    if items.is_empty() {
        read(rdf::NIL.into())
    } else {
        read(BlankNodeRef::new_unchecked(&label(items)).into())
    }
}
