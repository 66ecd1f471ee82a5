//! The values of literals as OWL 2 sees them (*Structural Specification*, section 4).
//!
//! OWL compares values by identity, and not as SPARQL's `=` does. All integers and decimals are in one
//! value space, so `1`, `01` and `1.0` are the same value. Floats and doubles each have their own, so
//! `1e0` is another.

use oxrdf::vocab::{rdf, rdfs, xsd};
use oxrdf::{Literal, NamedNodeRef};

use super::Datatype;
use super::number::Number;
use super::temporal::{Moment, TimeSpan};
use super::value::{Datum, Value};
use crate::terms::{is_name_character, is_name_start};

const PLAIN_LITERAL: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("http://www.w3.org/1999/02/22-rdf-syntax-ns#PlainLiteral");

/// One literal for all those that have this one's value, or `None` if the value is not known.
pub(super) fn canonical(value: &Value) -> Option<Value> {
    let literal = match (value, value.datum()) {
        (_, Some(Datum::Number(number))) if number.is_exact() => {
            let long = number.to_long()?;
            let datatype =
                if long.fraction.is_empty() { Datatype::Integer } else { Datatype::Decimal };
            return Some(Number::exact(datatype, long).into());
        }
        (_, Some(Datum::TimeSpan(span))) => {
            return Some(Value::Computed(Datum::TimeSpan(TimeSpan::Any(span.duration()))));
        }
        (_, Some(datum)) => return Some(Value::Computed(datum.clone())),
        (Value::Text(..), _) => return Some(value.clone()),
        (Value::TypedLiteral(literal, _), _) => literal,
        _ => return None,
    };
    let (text, datatype) = (literal.value(), literal.datatype());
    let spelt =
        |text: String| Value::TypedLiteral(Literal::new_typed_literal(text, datatype), None);
    match datatype {
        xsd::ANY_URI => Some(value.clone()),
        xsd::HEX_BINARY => {
            let is_valid = text.len() % 2 == 0 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
            is_valid.then(|| spelt(text.to_ascii_uppercase()))
        }
        xsd::BASE_64_BINARY => {
            let text = text.replace(|character: char| character.is_ascii_whitespace(), "");
            let digits = text.trim_end_matches('=');
            let is_valid = text.len() % 4 == 0
                && text.len() - digits.len() <= 2
                && digits.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+/".contains(&byte));
            is_valid.then(|| spelt(text))
        }
        PLAIN_LITERAL => {
            let (text, tag) = text.rsplit_once('@')?;
            Some(Value::Text(text.to_owned(), (!tag.is_empty()).then(|| tag.to_ascii_lowercase())))
        }
        _ => is_string_of(text, datatype)?.then(|| text.to_owned().into()),
    }
}

/// Whether a literal's value is in a datatype of OWL 2 RL. It is `None` if either that datatype or the
/// literal's own is not one of those. A malformed literal has no value, and so is in no datatype.
pub(super) fn is_in_datatype(value: &Value, datatype: NamedNodeRef<'_>) -> Option<bool> {
    let own = value.datatype()?;
    if datatype == rdfs::LITERAL {
        return Some(true);
    }
    let is_supported = |datatype| contains(datatype, &Value::Iri(String::new())).is_some();
    if !is_supported(own.as_ref()) && own != rdf::LANG_STRING {
        return None;
    }
    match canonical(value) {
        Some(value) => contains(datatype, &value),
        None => is_supported(datatype).then_some(own == rdf::XML_LITERAL && own == datatype),
    }
}

/// As [`is_in_datatype`], for a [canonical] value.
fn contains(datatype: NamedNodeRef<'_>, value: &Value) -> Option<bool> {
    let has_datatype = || value.datatype().is_some_and(|own| own == datatype);
    Some(match datatype {
        PLAIN_LITERAL => matches!(value, Value::Text(..)),
        xsd::DECIMAL => value.number().is_some_and(Number::is_exact),
        xsd::DATE_TIME_STAMP => {
            matches!(value.datum(), Some(Datum::Moment(moment @ Moment::DateTime(_)))
            if Moment::parse(&moment.to_string(), Datatype::DateTimeStamp).is_some())
        }
        xsd::FLOAT
        | xsd::DOUBLE
        | xsd::BOOLEAN
        | xsd::DATE_TIME
        | xsd::ANY_URI
        | xsd::HEX_BINARY
        | xsd::BASE_64_BINARY
        | rdf::XML_LITERAL => has_datatype(),
        _ => match Datatype::of(datatype).filter(|known| known.integers().is_some()) {
            Some(integers) => value.number().is_some_and(|number| {
                number.datatype() == Datatype::Integer
                    && Number::parse(&number.to_string(), integers).is_some()
            }),
            None => {
                let text = value.simple_string();
                is_string_of(text.unwrap_or_default(), datatype)? && text.is_some()
            }
        },
    })
}

/// Whether a text is in `xsd:string` or a type that is derived from it. It is `None` for other types.
fn is_string_of(text: &str, datatype: NamedNodeRef<'_>) -> Option<bool> {
    let is_normalised = !text.contains(['\t', '\n', '\r']);
    let is_name_token = || {
        !text.is_empty() && text.chars().all(|next| is_name_character(next) || ":.".contains(next))
    };
    let is_name =
        || is_name_token() && text.starts_with(|first| is_name_start(first) || first == ':');
    Some(match datatype {
        xsd::STRING => true,
        xsd::NORMALIZED_STRING => is_normalised,
        xsd::TOKEN => is_normalised && text.trim_matches(' ') == text && !text.contains("  "),
        xsd::LANGUAGE => text.split('-').enumerate().all(|(at, part)| {
            let is_allowed =
                |byte: u8| byte.is_ascii_alphabetic() || at > 0 && byte.is_ascii_digit();
            (1..=8).contains(&part.len()) && part.bytes().all(is_allowed)
        }),
        xsd::NMTOKEN => is_name_token(),
        xsd::NAME => is_name(),
        xsd::NC_NAME => is_name() && !text.contains(':'),
        _ => return None,
    })
}

/// Whether a literal's text is valid for its datatype. That of an unknown datatype is taken to be.
pub(super) fn is_well_formed(value: &Value) -> bool {
    let Value::TypedLiteral(literal, None) = value else { return true };
    let datatype = literal.datatype();
    super::Datatype::of(datatype).is_none() && is_in_datatype(value, datatype) != Some(false)
}
