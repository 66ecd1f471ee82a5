//! The aggregates (SPARQL 1.1, section 18.5.1), as functions of a whole group.
//!
//! The planner maintains an aggregate according to its kind. An [additive](Aggregator::is_additive)
//! one is summed in the diffs, by [`sum`]. A [selective](Aggregator::is_selective) one uses
//! hierarchical reduction. A declared one is a [`Fold`]. The rest read their whole group at each
//! change.

use std::fmt;
use std::sync::Arc;

use sparflow_dataflows::{Diff, GroupRows};

use super::number::Number;
use super::order::SortColumn;
use super::sum::{self, SumSlot};
use super::value::Value;
use super::{Environment, Fold, Formula, Function, sorted_rows};
use crate::limits::TERM_BYTES;
use crate::terms::{Id, UNBOUND};

/// An aggregate function.
///
/// The `Debug` form is hashed into the labels of blank nodes that users have stored, so variants
/// cannot be renamed.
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
    /// Joins the values in the order of `ORDER BY`, with this separator between them.
    GroupConcat(String),
    /// The list of the values, sorted by these columns of the group's rows.
    List(Vec<SortColumn>),
    /// An aggregate that the user declared.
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

    /// Whether the aggregate is computed from sums of diffs, into which its values are first
    /// [exploded](Self::explode).
    pub fn is_additive(&self) -> bool {
        matches!(self, Self::Count | Self::Sum | Self::Avg)
    }

    /// Whether the result is one of the values, so that it can be picked from the results of parts
    /// of the group.
    pub fn is_selective(&self) -> bool {
        matches!(self, Self::Min | Self::Max | Self::Sample)
    }

    /// Emits the (slot, diff) pairs of one value of an additive aggregate.
    pub fn explode(&self, value: Id, environment: &Environment, emit: &mut dyn FnMut(Id, Diff)) {
        match self {
            Self::Count => {
                emit(if value == UNBOUND { SumSlot::Errors } else { SumSlot::Plain }.id(), 1)
            }
            _ => {
                let value = Value::load(value, &environment.dictionary);
                sum::explode(value.and_then(|value| value.number().cloned()), environment, emit)
            }
        }
    }

    /// The result for an empty group, unless that is an error.
    pub fn empty_group_result(&self) -> Option<Formula> {
        Some(match self {
            Self::Min | Self::Max | Self::Sample => return None,
            Self::GroupConcat(_) => Formula::Constant(oxrdf::Literal::from("").into()),
            Self::List(_) => Formula::call(Function::List, []),
            Self::Fold(fold) => fold.initial.clone(),
            _ => Formula::Constant(oxrdf::Literal::from(0).into()),
        })
    }

    /// The result for a group of values, or for a group of slots if the aggregate is additive. It
    /// is `UNBOUND` after an error. Folds are not computed here, but by `FoldEvaluator`.
    pub(super) fn finish(&self, group: &GroupRows<'_>, environment: &Environment) -> Id {
        let dictionary = &*environment.dictionary;
        let in_order = |descending, limit| {
            sorted_rows(
                group.len(),
                |at| group[at].0,
                &[SortColumn { column: 0, descending }],
                limit,
                dictionary,
            )
        };
        let first_bound = |order: Vec<usize>| {
            order.into_iter().map(|at| group[at].0[0]).find(|&id| id != UNBOUND)
        };
        let result = match self {
            Self::Count => Some(Number::Integer(SumSlot::Plain.count(group).into()).into()),
            Self::CountRows => Some(
                Number::Integer(group.iter().map(|(_, copies)| i128::from(*copies)).sum()).into(),
            ),
            Self::Sum => sum::total(group, environment).map(Value::from),
            Self::Avg => sum::total(group, environment).and_then(|total| match sum::count(group) {
                0 => Some(total.into()),
                count => total
                    .calculate(Function::Divide, &Number::Integer(count), environment)
                    .map(Value::from),
            }),
            Self::Min => return first_bound(in_order(false, 1)).unwrap_or(UNBOUND),
            Self::Max => return first_bound(in_order(true, 1)).unwrap_or(UNBOUND),
            // Unbound sorts first, so the least bound value is one of the first two rows.
            Self::Sample => return first_bound(in_order(false, 2)).unwrap_or(UNBOUND),
            Self::List(keys) => {
                let order =
                    sorted_rows(group.len(), |at| group[at].0, keys, usize::MAX, dictionary);
                collect_list(order.into_iter().map(|at| group[at]), environment)
            }
            Self::Fold(_) => None,
            Self::GroupConcat(separator) => concatenate(
                in_order(false, usize::MAX).into_iter().map(|at| group[at]),
                separator,
                environment,
            ),
        };
        result.map_or(UNBOUND, |value| environment.store(&value))
    }
}

/// The list of the rows' first cells, each repeated as often as its row.
fn collect_list<'a>(
    rows: impl Iterator<Item = (&'a [Id], Diff)>,
    environment: &Environment,
) -> Option<Value> {
    let (mut items, mut bytes) = (Vec::new(), 0_usize);
    for (row, copies) in rows {
        let value = Value::load(row[0], &environment.dictionary)?;
        let copies = copies.max(0) as usize;
        bytes = bytes.saturating_add(copies.saturating_mul(value.bytes() + 8));
        environment.check_size(bytes)?;
        items.extend(std::iter::repeat_n(value, copies));
    }
    Some(Value::list(items))
}

fn concatenate<'a>(
    rows: impl Iterator<Item = (&'a [Id], Diff)>,
    separator: &str,
    environment: &Environment,
) -> Option<Value> {
    let (mut joined, mut before) = (String::new(), "");
    for (row, copies) in rows {
        let value = Value::load(row[0], &environment.dictionary)?;
        let text = value.lexical_form()?;
        if text.is_empty() && separator.is_empty() {
            // There may be very many copies, and they would add nothing.
            continue;
        }
        let more = (copies.max(0) as usize).saturating_mul(text.len() + separator.len());
        if joined.len().saturating_add(more) > TERM_BYTES {
            return environment
                .fail("a GROUP_CONCAT is over the limit of 1 GiB on a term".to_owned());
        }
        for _ in 0..copies {
            joined.extend([before, &text]);
            before = separator;
        }
    }
    Some(joined.into())
}

impl fmt::Display for Aggregator {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.keyword())
    }
}
