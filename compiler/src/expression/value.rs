//! The values that expressions compute with.
//!
//! A [`Value`] is an RDF term whose lexical form has been parsed, if its datatype is known. Values
//! are loaded from the dictionary at the leaves of a formula, and only the final result is
//! interned.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use oxrdf::vocab::{rdf, xsd};
use oxrdf::{BlankNodeRef, Literal, LiteralRef, NamedNode, NamedNodeRef, TermRef};

use super::number::Number;
use super::temporal::{Moment, TimeSpan};
use super::{Datatype, list};
use crate::terms::rdf12::{DIR_LANG_STRING, TripleTerm, is_triple_term, split_direction};
use crate::terms::{Dictionary, Id, as_inline_integer, inline_integer};

/// An RDF term, or a list, in the form that functions take and return.
#[derive(Clone, Debug)]
pub(super) enum Value {
    Iri(String),
    Blank(String),
    /// A [triple term](crate::terms::rdf12).
    Triple(NamedNode),
    /// A string, with its language if it has one. That may end in a base direction.
    Text(String, Option<String>),
    /// Any other literal as it was written, with its value if it is well formed and of a known
    /// datatype.
    TypedLiteral(Literal, Option<Datum>),
    /// The result of a computation. As a term, it has the canonical lexical form.
    Computed(Datum),
    /// A list, made by [`Value::list`]. No item is itself of this variant.
    List(Arc<[Value]>),
}

/// The value of a literal that is not a string, apart from how it was written.
#[derive(Clone, Debug)]
pub(super) enum Datum {
    Boolean(bool),
    Number(Number),
    Moment(Moment),
    TimeSpan(TimeSpan),
}

impl Datum {
    pub fn parse(text: &str, datatype: Datatype) -> Option<Self> {
        match (datatype, text) {
            (Datatype::Boolean, "true" | "1") => Some(Self::Boolean(true)),
            (Datatype::Boolean, "false" | "0") => Some(Self::Boolean(false)),
            _ => Number::parse(text, datatype)
                .map(Self::Number)
                .or_else(|| Moment::parse(text, datatype).map(Self::Moment))
                .or_else(|| TimeSpan::parse(text, datatype).map(Self::TimeSpan)),
        }
    }

    pub fn datatype(&self) -> Datatype {
        match self {
            Self::Boolean(_) => Datatype::Boolean,
            Self::Number(number) => number.datatype(),
            Self::Moment(moment) => moment.datatype(),
            Self::TimeSpan(span) => span.datatype(),
        }
    }
}

impl fmt::Display for Datum {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Boolean(value) => value.fmt(out),
            Self::Number(value) => value.fmt(out),
            Self::Moment(value) => value.fmt(out),
            Self::TimeSpan(value) => value.fmt(out),
        }
    }
}

impl Value {
    pub fn of(term: TermRef<'_>) -> Self {
        match term {
            TermRef::NamedNode(node) if is_triple_term(node) => Self::Triple(node.into_owned()),
            TermRef::NamedNode(iri) => Self::Iri(iri.as_str().to_owned()),
            TermRef::BlankNode(node) => Self::Blank(node.as_str().to_owned()),
            TermRef::Literal(literal)
                if literal.language().is_some() || literal.datatype() == xsd::STRING =>
            {
                Self::Text(literal.value().to_owned(), literal.language().map(str::to_owned))
            }
            TermRef::Literal(literal) => {
                let datum = Datatype::of(literal.datatype())
                    .and_then(|known| Datum::parse(literal.value(), known));
                Self::TypedLiteral(literal.into_owned(), datum)
            }
            #[allow(unreachable_patterns, reason = "oxrdf's `rdf-12` feature adds a variant")]
            _ => unreachable!("`import_term` replaces oxrdf's own triple terms"),
        }
    }

    /// The value of the term with this id, or `None` if the id is `UNBOUND`.
    #[inline]
    pub fn load(id: Id, dictionary: &Dictionary) -> Option<Self> {
        match as_inline_integer(id) {
            Some(value) => Some(Number::Integer(value.into()).into()),
            None => dictionary.with_term(id, Self::of),
        }
    }

    /// The id of this value's term, which is interned if need be.
    pub fn store(&self, dictionary: &Dictionary) -> Id {
        let inline = match self {
            Self::Computed(Datum::Number(Number::Integer(value))) => inline_integer(*value),
            _ => None,
        };
        inline.unwrap_or_else(|| self.with_term(|term| dictionary.intern(term)))
    }

    /// Calls `read` with this value as an RDF term.
    pub fn with_term<R>(&self, read: impl FnOnce(TermRef<'_>) -> R) -> R {
        match self {
            Self::Iri(iri) => read(NamedNodeRef::new_unchecked(iri).into()),
            Self::Blank(label) => read(BlankNodeRef::new_unchecked(label).into()),
            Self::Triple(node) => read(node.into()),
            Self::Text(text, None) => read(LiteralRef::new_simple_literal(text).into()),
            Self::Text(text, Some(tag)) => {
                read(LiteralRef::new_language_tagged_literal_unchecked(text, tag).into())
            }
            Self::TypedLiteral(literal, _) => read(literal.into()),
            Self::List(items) => list::with_term(items, read),
            Self::Computed(datum) => read(
                LiteralRef::new_typed_literal(&datum.to_string(), &datum.datatype().iri()).into(),
            ),
        }
    }

    pub fn is_same_term(&self, other: &Self) -> bool {
        self.with_term(|left| other.with_term(|right| left == right))
    }

    /// Roughly the length of the value's text, for the limits on size and work.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Iri(text) | Self::Blank(text) | Self::Text(text, _) => text.len(),
            Self::TypedLiteral(literal, _) => literal.value().len(),
            Self::Triple(node) => node.as_str().len(),
            Self::Computed(Datum::Number(Number::Long(_, long))) => {
                long.whole.len() + long.fraction.len()
            }
            Self::Computed(_) => 8,
            Self::List(items) => items.iter().map(|item| item.bytes() + 8).sum(),
        }
    }

    pub fn is_literal(&self) -> bool {
        !matches!(self, Self::Iri(_) | Self::Blank(_) | Self::Triple(_) | Self::List(_))
    }

    /// The subject, the predicate and the object, if this is a triple term.
    pub fn triple_parts(&self) -> Option<[Self; 3]> {
        let Self::Triple(node) = self else { return None };
        Some(TripleTerm::of(node)?.parts().map(|part| Self::of(part.as_ref())))
    }

    pub fn datum(&self) -> Option<&Datum> {
        match self {
            Self::TypedLiteral(_, datum) => datum.as_ref(),
            Self::Computed(datum) => Some(datum),
            _ => None,
        }
    }

    pub fn number(&self) -> Option<&Number> {
        if let Datum::Number(number) = self.datum()? { Some(number) } else { None }
    }

    /// The text, if the value is a string without a language tag.
    pub fn simple_string(&self) -> Option<&str> {
        if let Self::Text(text, None) = self { Some(text) } else { None }
    }

    /// The result of `STR`: a literal's lexical form, or the text of an IRI.
    pub fn lexical_form(&self) -> Option<Cow<'_, str>> {
        match self {
            Self::Iri(text) | Self::Text(text, _) => Some(text.into()),
            Self::Blank(_) | Self::Triple(_) | Self::List(_) => None,
            Self::TypedLiteral(literal, _) => Some(literal.value().into()),
            Self::Computed(datum) => Some(datum.to_string().into()),
        }
    }

    pub fn datatype(&self) -> Option<NamedNode> {
        match self {
            Self::Iri(_) | Self::Blank(_) | Self::Triple(_) | Self::List(_) => None,
            Self::Text(_, None) => Some(xsd::STRING.into()),
            Self::Text(_, Some(tag)) if split_direction(tag).1.is_some() => {
                Some(DIR_LANG_STRING.into())
            }
            Self::Text(_, Some(_)) => Some(rdf::LANG_STRING.into()),
            Self::TypedLiteral(literal, _) => Some(literal.datatype().into()),
            Self::Computed(datum) => Some(datum.datatype().iri()),
        }
    }

    /// The effective boolean value (section 17.2.2).
    pub fn effective_boolean(&self) -> Option<bool> {
        match (self, self.datum()) {
            (_, Some(Datum::Boolean(value))) => Some(*value),
            (_, Some(Datum::Number(number))) => Some(number.is_true()),
            (Self::Text(text, _), _) => Some(!text.is_empty()),
            (Self::TypedLiteral(literal, None), _) => {
                let datatype = Datatype::of(literal.datatype())?;
                (datatype == Datatype::Boolean || datatype.is_numeric()).then_some(false)
            }
            _ => None,
        }
    }
}

impl From<bool> for Value {
    fn from(value: bool) -> Self {
        Self::Computed(Datum::Boolean(value))
    }
}

impl From<Number> for Value {
    fn from(number: Number) -> Self {
        Self::Computed(Datum::Number(number))
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::Text(text, None)
    }
}
