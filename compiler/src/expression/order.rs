//! The order of `ORDER BY` (SPARQL 1.1, section 15.1), made total.
//!
//! # Idea
//!
//! SPARQL leaves many pairs of terms unordered, and calls others equal, such as `1` and `1.0`. A
//! maintained `LIMIT`, `MIN` or `GROUP_CONCAT` must choose among them, and must choose the same
//! whenever it sees the same rows. So rows are compared in three stages:
//!
//! 1. By the values of the sort keys, each in its own direction. [`TermSortKey`] orders the values.
//! 2. By the values of the other columns, ascending.
//! 3. By how the literals of all the columns are written: the datatype, and then the lexical form.
//!
//! # Invariant
//!
//! Only equal rows are tied. The order depends on terms and never on the order of interning, so it
//! is the same in every run, and in whatever order the rows arrived.
//!
//! # Example
//!
//! ```text
//! ORDER BY ?x     ?x    ?y
//!                 1.0   "a"    ties with the next two on ?x, and is first by ?y
//!                 01    "b"    ties with the next on both values, and "01" < "1"
//!                 1     "b"
//!                 2     "a"
//! ```

use std::cmp::Ordering;
use std::sync::Arc;

use oxrdf::vocab::xsd;
use oxrdf::{Term, TermRef};

use super::Datatype;
use super::long_number::LongNumber;
use super::number::{DECIMAL_SCALE, FRACTION_DIGITS, Number, to_scaled};
use super::value::{Datum, Value};
use crate::terms::rdf12::{TripleTerm, is_triple_term};
use crate::terms::{Dictionary, Id};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SortColumn {
    pub column: usize,
    pub descending: bool,
}

/// A value as `ORDER BY` compares it. The derived order is the order of values, so the variants are
/// listed from least to greatest. Terms with equal keys, such as `1` and `1.0`, are tied.
#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum TermSortKey {
    Unbound,
    Blank(String),
    Iri(String),
    /// The nearest double, as an integer that sorts as it does. Then come the whole part and the
    /// scaled fraction, which order the integers and decimals that share a nearest double, and last
    /// the digits of a number that is too long for those.
    Number(i64, i128, i128, LongTail),
    Boolean(bool),
    /// The datatype, and the place on the time line.
    Moment(Datatype, i128),
    TimeSpan(i128),
    Text(String, Option<String>),
    /// The datatype's IRI, and the lexical form.
    Other(String, String),
    Triple(Box<[Self; 3]>),
}

/// Where a number lies among those that have the same first 128 bits of whole part and fraction.
#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum LongTail {
    Below(Arc<LongNumber>),
    None,
    Above(Arc<LongNumber>),
}

/// A term's place in the total order. Different terms have different ranks.
#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct TermRank {
    by_value: TermSortKey,
    as_written: Option<TermSortKey>,
}

impl TermRank {
    pub fn of(id: Id, dictionary: &Dictionary) -> Self {
        Self {
            by_value: TermSortKey::by_value(id, dictionary),
            as_written: dictionary.with_term(id, TermSortKey::as_written),
        }
    }
}

impl TermSortKey {
    pub fn by_value(id: Id, dictionary: &Dictionary) -> Self {
        Self::of(Value::load(id, dictionary))
    }

    /// How a term compares with this key. The commonest terms need no key of their own for that.
    pub fn compare_term(&self, id: Id, dictionary: &Dictionary) -> Ordering {
        let directly = dictionary.with_term(id, |term| match (term, self) {
            (TermRef::NamedNode(iri), Self::Iri(own)) if !is_triple_term(iri) => {
                Some(iri.as_str().cmp(own))
            }
            (TermRef::Literal(text), Self::Text(own, tag))
                if text.language().is_some() || text.datatype() == xsd::STRING =>
            {
                Some((text.value(), text.language()).cmp(&(own, tag.as_deref())))
            }
            _ => None,
        });
        directly.flatten().unwrap_or_else(|| Self::by_value(id, dictionary).cmp(self))
    }

    pub fn of(value: Option<Value>) -> Self {
        let Some(value) = value else { return Self::Unbound };
        match (value.datum().cloned(), value) {
            (Some(Datum::Number(number)), _) => Self::number(&number),
            (Some(Datum::Boolean(value)), _) => Self::Boolean(value),
            (Some(Datum::Moment(moment)), _) => Self::Moment(moment.datatype(), moment.instant()),
            (Some(Datum::TimeSpan(span)), _) => Self::TimeSpan(span.length()),
            (_, Value::Blank(label)) => Self::Blank(label),
            (_, Value::Iri(iri)) => Self::Iri(iri),
            (_, Value::Text(text, tag)) => Self::Text(text, tag),
            (_, triple @ Value::Triple(_)) => {
                triple.triple_parts().map_or(Self::Unbound, |parts| {
                    Self::Triple(Box::new(parts.map(|part| Self::of(Some(part)))))
                })
            }
            (_, list @ Value::List(_)) => Self::of(Some(list.with_term(Value::of))),
            (_, other) => other.with_term(Self::as_written),
        }
    }

    fn number(number: &Number) -> Self {
        // Every NaN becomes the same one, and adding zero turns -0 into +0.
        let nearest = if number.to_double().is_nan() { f64::NAN } else { number.to_double() + 0.0 };
        let bits = nearest.to_bits() as i64;
        // Flipping all but the sign of a negative double makes its bits sort as its value does.
        let ordered_bits = if bits < 0 { bits ^ i64::MAX } else { bits };
        let Number::Long(_, long) = number else {
            let decimal =
                if matches!(number, Number::Integer(_)) { None } else { number.to_decimal() };
            let fraction = decimal.map_or(0, |decimal| to_scaled(decimal) % DECIMAL_SCALE);
            return Self::Number(
                ordered_bits,
                number.to_integer().unwrap_or(0),
                fraction,
                LongTail::None,
            );
        };
        let (sign, extreme, tail) = match long.is_negative {
            true => (-1, i128::MIN, LongTail::Below(Arc::clone(long))),
            false => (1, i128::MAX, LongTail::Above(Arc::clone(long))),
        };
        let Some(whole) = number.to_integer() else {
            return Self::Number(ordered_bits, extreme, extreme, tail);
        };
        let fraction: i128 =
            format!("{:0<FRACTION_DIGITS$.FRACTION_DIGITS$}", long.fraction).parse().unwrap_or(0);
        let tail = if long.fraction.len() > FRACTION_DIGITS { tail } else { LongTail::None };
        Self::Number(ordered_bits, whole, sign * fraction, tail)
    }

    /// The key that breaks ties between literals of one value, or triple terms that have such. Other terms need none.
    pub fn as_written(term: TermRef<'_>) -> Self {
        if let Some(triple) = TripleTerm::of(term) {
            return Self::as_written(triple.object().as_ref());
        }
        match term.into_owned() {
            Term::Literal(literal) => {
                Self::Other(literal.datatype().as_str().to_owned(), literal.value().to_owned())
            }
            _ => Self::Unbound,
        }
    }
}
