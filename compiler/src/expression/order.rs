//! The order of `ORDER BY` (section 15.1), made total.
//!
//! It depends on terms and never on ids, so ties fall the same way in every run, and in whatever
//! order the rows arrived.

use std::cmp::Ordering;
use std::ops::Range;

use oxrdf::{Term, TermRef};

use super::Datatype;
use super::number::{Number, to_steps};
use super::value::{Datum, Value};
use crate::terms::{Dictionary, Id, inlined_integer};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SortColumn {
    pub column: usize,
    pub descending: bool,
}

/// Equal for terms that `ORDER BY` leaves to the next key.
#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Key {
    Unbound,
    Blank(String),
    Iri(String),
    /// The nearest double as an ordered integer, and then the exact value where that differs.
    Number(i64, i128, i128),
    Boolean(bool),
    Moment(Datatype, i128),
    Span(i128),
    Text(String, Option<String>),
    /// The datatype, and the text.
    Other(String, String),
}

/// A term's place among all others.
#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Rank(Key, Option<Key>);

impl Rank {
    pub fn of(id: Id, dictionary: &Dictionary) -> Self {
        Self(Key::by_value(id, dictionary), dictionary.with(id, Key::as_written))
    }
}

impl Key {
    fn by_value(id: Id, dictionary: &Dictionary) -> Self {
        Self::of(Value::load(id, dictionary))
    }

    pub fn of(value: Option<Value>) -> Self {
        let Some(value) = value else { return Self::Unbound };
        match (value.datum(), value) {
            (Some(Datum::Number(number)), _) => Self::number(number),
            (Some(Datum::Boolean(value)), _) => Self::Boolean(value),
            (Some(Datum::Moment(moment)), _) => Self::Moment(moment.datatype(), moment.instant()),
            (Some(Datum::Span(span)), _) => Self::Span(span.length()),
            (_, Value::Blank(label)) => Self::Blank(label),
            (_, Value::Iri(iri)) => Self::Iri(iri),
            (_, Value::Text(text, tag)) => Self::Text(text, tag),
            (_, list @ Value::List(_)) => Self::of(Some(list.with_term(Value::of))),
            (_, other) => other.with_term(Self::as_written),
        }
    }

    fn number(number: Number) -> Self {
        // Adding zero makes the two zeros one.
        let nearest = if number.to_double().is_nan() { f64::NAN } else { number.to_double() + 0.0 };
        let bits = nearest.to_bits() as i64;
        let steps = if matches!(number, Number::Integer(_)) { None } else { number.to_decimal() };
        let fraction = steps.map_or(0, |decimal| to_steps(decimal) % super::number::STEPS);
        Self::Number(
            if bits < 0 { bits ^ i64::MAX } else { bits },
            number.to_integer().unwrap_or(0),
            fraction,
        )
    }

    /// Tells apart literals of one value.
    fn as_written(term: TermRef<'_>) -> Self {
        match term.into_owned() {
            Term::Literal(literal) => {
                Self::Other(literal.datatype().as_str().to_owned(), literal.value().to_owned())
            }
            _ => Self::Unbound,
        }
    }
}

/// The positions of the first `wanted` rows in the order of `keys`. Ties go by the values of the
/// other columns, and then by how the terms are written.
pub fn sorted_rows<'a>(
    count: usize,
    row: impl Fn(usize) -> &'a [Id],
    keys: &[SortColumn],
    wanted: usize,
    dictionary: &Dictionary,
) -> Vec<usize> {
    let width = if count == 0 { 0 } else { row(0).len() };
    let ascending = (0..width).map(|column| SortColumn { column, descending: false });
    let others =
        ascending.clone().filter(|other| keys.iter().all(|key| key.column != other.column));
    let by_value = keys.iter().copied().chain(others).map(|key| (key, false));
    let mut order: Vec<usize> = (0..count).collect();
    let mut ties = vec![Range { start: 0, end: count }];
    // A column is looked up only for the rows that those before it left tied.
    for (key, as_written) in by_value.chain(ascending.map(|key| (key, true))) {
        let cell = |position: usize| row(position)[key.column];
        let directed =
            |ordering: Ordering| if key.descending { ordering.reverse() } else { ordering };
        for tie in std::mem::take(&mut ties) {
            let (start, rows) = (tie.start, &mut order[tie]);
            let runs = if rows.iter().all(|&position| cell(position) == cell(rows[0])) {
                vec![rows.len()]
            } else if rows.iter().all(|&position| inlined_integer(cell(position)).is_some()) {
                sort_by(rows, cell, directed)
            } else if as_written {
                sort_by(rows, |position| dictionary.with(cell(position), Key::as_written), directed)
            } else {
                sort_by(rows, |position| Key::by_value(cell(position), dictionary), directed)
            };
            let ranges = runs
                .into_iter()
                .scan(start, |next, length| Some(std::mem::replace(next, *next + length)..*next));
            ties.extend(ranges.filter(|range| range.len() > 1 && range.start < wanted));
        }
    }
    order.truncate(wanted);
    order
}

/// Sorts, and gives the lengths of the runs of equal keys.
fn sort_by<K: Ord>(
    rows: &mut [usize],
    key: impl Fn(usize) -> K,
    directed: impl Fn(Ordering) -> Ordering,
) -> Vec<usize> {
    let mut keyed: Vec<_> = rows.iter().map(|&position| (key(position), position)).collect();
    keyed.sort_unstable_by(|left, right| directed(left.0.cmp(&right.0)));
    rows.iter_mut().zip(&keyed).for_each(|(position, sorted)| *position = sorted.1);
    keyed.chunk_by(|left, right| left.0 == right.0).map(<[_]>::len).collect()
}
