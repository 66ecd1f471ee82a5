//! Aggregates (section 18.5.1), as functions of a whole group.

use std::fmt;
use std::sync::Arc;

use sparflow_dataflows::{Diff, GroupRows};

use super::number::Number;
use super::order::{SortColumn, sorted_rows};
use super::sum::{self, Slot};
use super::value::Value;
use super::{Environment, Fold, Formula, Function};
use crate::terms::{Dictionary, Id, UNBOUND};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Aggregator {
    /// Counts the bound values.
    Count,
    /// Counts the rows, and needs no values.
    CountRows,
    Sum,
    Avg,
    Min,
    Max,
    /// The least bound value.
    Sample,
    /// Joins the values in the order of `ORDER BY`, with this between them.
    GroupConcat(String),
    /// The list of the values, in the order of some columns that follow them.
    List(Vec<SortColumn>),
    Fold(Arc<Fold>),
}

impl Aggregator {
    pub fn named(word: &str) -> Option<Self> {
        let all = [
            Self::Count,
            Self::Sum,
            Self::Avg,
            Self::Min,
            Self::Max,
            Self::Sample,
            Self::GroupConcat(" ".into()),
        ];
        all.into_iter().find(|aggregator| aggregator.keyword().eq_ignore_ascii_case(word))
    }

    fn keyword(&self) -> &str {
        match self {
            Self::Count | Self::CountRows => "COUNT",
            Self::Sum => "SUM",
            Self::Avg => "AVG",
            Self::Min => "MIN",
            Self::Max => "MAX",
            Self::Sample => "SAMPLE",
            Self::GroupConcat(_) => "GROUP_CONCAT",
            Self::List(_) => "LIST",
            Self::Fold(fold) => &fold.name,
        }
    }

    /// Whether its values are first [spread](Self::spread) into the diffs.
    pub fn is_additive(&self) -> bool {
        matches!(self, Self::Count | Self::Sum | Self::Avg)
    }

    /// Whether its result is one of the values, and can be picked from the results of parts.
    pub fn is_selective(&self) -> bool {
        matches!(self, Self::Min | Self::Max | Self::Sample)
    }

    pub fn spread(&self, value: Id, dictionary: &Dictionary, emit: &mut dyn FnMut(Id, Diff)) {
        match self {
            Self::Count => emit(if value == UNBOUND { Slot::Errors } else { Slot::Plain }.id(), 1),
            _ => sum::spread(Value::load(value, dictionary).and_then(|value| value.number()), emit),
        }
    }

    /// The result for an empty group, unless that is an error.
    pub fn of_nothing(&self) -> Option<Formula> {
        Some(match self {
            Self::Min | Self::Max | Self::Sample => return None,
            Self::GroupConcat(_) => Formula::Constant(oxrdf::Literal::from("").into()),
            Self::List(_) => Formula::call(Function::List, []),
            Self::Fold(fold) => fold.initial.clone(),
            _ => Formula::Constant(oxrdf::Literal::from(0).into()),
        })
    }

    /// The result for a group of values, or of slots if it is additive. A fold has its own way.
    pub(super) fn finish(&self, group: &GroupRows<'_>, environment: &Environment) -> Id {
        let dictionary = &*environment.dictionary;
        let in_order = |descending, wanted| {
            sorted_rows(
                group.len(),
                |at| group[at].0,
                &[SortColumn { column: 0, descending }],
                wanted,
                dictionary,
            )
        };
        let first_bound = |order: Vec<usize>| {
            order.into_iter().map(|at| group[at].0[0]).find(|&id| id != UNBOUND)
        };
        let result = match self {
            Self::Count => Some(Number::Integer(Slot::Plain.count(group).into()).into()),
            Self::CountRows => {
                Some(Number::Integer(group.iter().map(|row| i128::from(row.1)).sum()).into())
            }
            Self::Sum => sum::total(group).map(Value::from),
            Self::Avg => sum::total(group).and_then(|total| match sum::count(group) {
                0 => Some(total.into()),
                count => total.calculate(Function::Divide, Number::Integer(count)).map(Value::from),
            }),
            Self::Min => return first_bound(in_order(false, 1)).unwrap_or(UNBOUND),
            Self::Max => return first_bound(in_order(true, 1)).unwrap_or(UNBOUND),
            Self::Sample => return first_bound(in_order(false, 2)).unwrap_or(UNBOUND),
            Self::List(keys) => {
                let order =
                    sorted_rows(group.len(), |at| group[at].0, keys, usize::MAX, dictionary);
                collect(order.into_iter().map(|at| group[at]), environment)
            }
            Self::Fold(_) => None,
            Self::GroupConcat(separator) => concatenate(
                in_order(false, usize::MAX).into_iter().map(|at| group[at]),
                separator,
                dictionary,
            ),
        };
        result.map_or(UNBOUND, |value| value.store(dictionary))
    }
}

fn collect<'a>(
    rows: impl Iterator<Item = (&'a [Id], Diff)>,
    environment: &Environment,
) -> Option<Value> {
    let (mut items, mut bytes) = (Vec::new(), 0_usize);
    for (row, copies) in rows {
        let (value, copies) =
            (Value::load(row[0], &environment.dictionary)?, copies.max(0) as usize);
        bytes = bytes.saturating_add(copies.saturating_mul(value.bytes() + 8));
        environment.allow(bytes)?;
        items.extend(std::iter::repeat_n(value, copies));
    }
    Some(Value::list(items))
}

fn concatenate<'a>(
    rows: impl Iterator<Item = (&'a [Id], Diff)>,
    separator: &str,
    dictionary: &Dictionary,
) -> Option<Value> {
    let (mut whole, mut before) = (String::new(), "");
    for (row, copies) in rows {
        let value = Value::load(row[0], dictionary)?;
        let text = value.lexical()?;
        for _ in (0..copies).take_while(|_| !(text.is_empty() && separator.is_empty())) {
            whole.extend([before, &text]);
            before = separator;
        }
    }
    Some(whole.into())
}

impl fmt::Display for Aggregator {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.keyword())
    }
}
