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
use std::ops::Range;

use oxrdf::{Term, TermRef};

use super::Datatype;
use super::number::{DECIMAL_SCALE, Number, to_scaled};
use super::value::{Datum, Value};
use crate::terms::{Dictionary, Id, as_inline_integer};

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
    /// scaled fraction, which order the integers and decimals that share a nearest double.
    Number(i64, i128, i128),
    Boolean(bool),
    /// The datatype, and the place on the time line.
    Moment(Datatype, i128),
    TimeSpan(i128),
    Text(String, Option<String>),
    /// The datatype's IRI, and the lexical form.
    Other(String, String),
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
    fn by_value(id: Id, dictionary: &Dictionary) -> Self {
        Self::of(Value::load(id, dictionary))
    }

    pub fn of(value: Option<Value>) -> Self {
        let Some(value) = value else { return Self::Unbound };
        match (value.datum(), value) {
            (Some(Datum::Number(number)), _) => Self::number(number),
            (Some(Datum::Boolean(value)), _) => Self::Boolean(value),
            (Some(Datum::Moment(moment)), _) => Self::Moment(moment.datatype(), moment.instant()),
            (Some(Datum::TimeSpan(span)), _) => Self::TimeSpan(span.length()),
            (_, Value::Blank(label)) => Self::Blank(label),
            (_, Value::Iri(iri)) => Self::Iri(iri),
            (_, Value::Text(text, tag)) => Self::Text(text, tag),
            (_, list @ Value::List(_)) => Self::of(Some(list.with_term(Value::of))),
            (_, other) => other.with_term(Self::as_written),
        }
    }

    fn number(number: Number) -> Self {
        // Every NaN becomes the same one, and adding zero turns -0 into +0.
        let nearest = if number.to_double().is_nan() { f64::NAN } else { number.to_double() + 0.0 };
        let bits = nearest.to_bits() as i64;
        let decimal = if matches!(number, Number::Integer(_)) { None } else { number.to_decimal() };
        let fraction = decimal.map_or(0, |decimal| to_scaled(decimal) % DECIMAL_SCALE);
        // Flipping all but the sign of a negative double makes its bits sort as its value does.
        let ordered_bits = if bits < 0 { bits ^ i64::MAX } else { bits };
        Self::Number(ordered_bits, number.to_integer().unwrap_or(0), fraction)
    }

    /// The key that breaks ties between literals of one value. Other terms need none.
    fn as_written(term: TermRef<'_>) -> Self {
        match term.into_owned() {
            Term::Literal(literal) => {
                Self::Other(literal.datatype().as_str().to_owned(), literal.value().to_owned())
            }
            _ => Self::Unbound,
        }
    }
}

/// The positions of the first `limit` of `count` rows, in the order of `keys`. Ties are broken by
/// the values of the other columns, and then by how the terms are written.
pub fn sorted_rows<'a>(
    count: usize,
    row: impl Fn(usize) -> &'a [Id],
    keys: &[SortColumn],
    limit: usize,
    dictionary: &Dictionary,
) -> Vec<usize> {
    let width = if count == 0 { 0 } else { row(0).len() };
    let ascending = (0..width).map(|column| SortColumn { column, descending: false });
    let others =
        ascending.clone().filter(|other| keys.iter().all(|key| key.column != other.column));
    let by_value = keys.iter().copied().chain(others).map(|key| (key, false));
    let mut order: Vec<usize> = (0..count).collect();
    let mut ties = vec![Range { start: 0, end: count }];
    // Each pass sorts by one column, and only within the ranges that are still tied and that start
    // before the limit. So most cells are never looked up in the dictionary.
    for (key, as_written) in by_value.chain(ascending.map(|key| (key, true))) {
        let cell = |position: usize| row(position)[key.column];
        let directed =
            |ordering: Ordering| if key.descending { ordering.reverse() } else { ordering };
        for tie in std::mem::take(&mut ties) {
            let mut start = tie.start;
            let rows = &mut order[tie];
            let runs = if rows.iter().all(|&position| cell(position) == cell(rows[0])) {
                vec![rows.len()]
            } else if rows.iter().all(|&position| as_inline_integer(cell(position)).is_some()) {
                // The ids of inlined integers are in the order of their values.
                sort_into_runs(rows, cell, directed)
            } else if as_written {
                sort_into_runs(
                    rows,
                    |position| dictionary.with_term(cell(position), TermSortKey::as_written),
                    directed,
                )
            } else {
                sort_into_runs(
                    rows,
                    |position| TermSortKey::by_value(cell(position), dictionary),
                    directed,
                )
            };
            for length in runs {
                if length > 1 && start < limit {
                    ties.push(start..start + length);
                }
                start += length;
            }
        }
    }
    order.truncate(limit);
    order
}

/// Sorts the positions by `key`, and returns the lengths of the runs of equal keys.
fn sort_into_runs<K: Ord>(
    rows: &mut [usize],
    key: impl Fn(usize) -> K,
    directed: impl Fn(Ordering) -> Ordering,
) -> Vec<usize> {
    let mut keyed: Vec<_> = rows.iter().map(|&position| (key(position), position)).collect();
    keyed.sort_unstable_by(|left, right| directed(left.0.cmp(&right.0)));
    rows.iter_mut().zip(&keyed).for_each(|(position, sorted)| *position = sorted.1);
    keyed.chunk_by(|left, right| left.0 == right.0).map(<[_]>::len).collect()
}
