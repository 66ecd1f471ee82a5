//! The rows of an answer.

use std::sync::Arc;

use hashbrown::HashMap;
use oxrdf::{Term, Variable};
use sparflow_dataflows::{Diff, Updates};

use super::Query;
use crate::expression::sorted_rows;
use crate::lower::Shape;
use crate::terms::{Dictionary, Id};

/// Up to so many rows are sorted even if the query asks for no order, since ids differ from run to
/// run, and people compare short outputs.
const ALWAYS_SORTED: usize = 1000;

/// Rows of ids, each with a count, in the order in which to show them.
#[derive(Clone)]
pub(crate) struct Rows {
    /// They are [held](Dictionary::hold).
    pub updates: Arc<Updates>,
    pub dictionary: Arc<Dictionary>,
    pub is_sorted: bool,
}

impl Rows {
    /// Sorts the rows, and drops the columns that were there only to sort by.
    pub fn new(updates: Updates, shape: &Shape, dictionary: Arc<Dictionary>) -> Self {
        Self::of_held(dictionary.hold(updates), shape, dictionary)
    }

    fn of_held(mut updates: Arc<Updates>, shape: &Shape, dictionary: Arc<Dictionary>) -> Self {
        let is_sorted = !shape.order.is_empty() || updates.len() <= ALWAYS_SORTED;
        if is_sorted {
            let mut sorted = Updates::new(shape.visible);
            for at in sorted_rows(
                updates.len(),
                |at| updates.row(at),
                &shape.order,
                usize::MAX,
                &dictionary,
            ) {
                sorted.add(updates.row(at)[..shape.visible].iter().copied(), updates.diff(at));
            }
            updates = dictionary.hold(sorted);
        }
        Self { updates, dictionary, is_sorted }
    }

    /// The net changes that updates, consolidated and held, make to what is shown.
    pub fn changes(updates: Arc<Updates>, shape: &Shape, dictionary: Arc<Dictionary>) -> Self {
        let has_hidden_columns = updates.width() > shape.visible;
        let rows = Self::of_held(updates, shape, dictionary);
        if has_hidden_columns {
            Self { updates: rows.dictionary.hold(net(&rows.updates)), ..rows }
        } else {
            rows
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (Vec<Option<Term>>, Diff)> {
        self.updates
            .iter()
            .map(|(row, count)| (row.iter().map(|&id| self.dictionary.term(id)).collect(), count))
    }

    pub fn retain(&mut self, is_kept: impl Fn(&[Id]) -> bool) {
        let mut kept = Updates::new(self.updates.width());
        self.updates
            .iter()
            .filter(|row| is_kept(row.0))
            .for_each(|(row, count)| kept.add(row.iter().copied(), count));
        self.updates = self.dictionary.hold(kept);
    }

    /// The sum of the counts.
    pub fn total(&self) -> i128 {
        self.updates.iter().map(|row| i128::from(row.1)).sum()
    }
}

/// Adds up equal rows where the first of them stands. A row whose sort key changed has not changed.
fn net(updates: &Updates) -> Updates {
    let mut totals = HashMap::new();
    updates.iter().for_each(|(row, diff)| *totals.entry(row).or_insert(0) += diff);
    let mut result = Updates::new(updates.width());
    for (row, _) in updates.iter() {
        totals
            .remove(row)
            .into_iter()
            .filter(|&total| total != 0)
            .for_each(|total| result.add(row.iter().copied(), total));
    }
    result
}

/// The answer to a query that was asked once.
pub struct Answer {
    pub(crate) query: Query,
    pub(crate) rows: Rows,
    pub(super) epoch: u64,
}

impl Answer {
    /// The epoch whose data it is the answer for.
    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    /// The names of the columns.
    pub fn variables(&self) -> &[Variable] {
        self.query.variables()
    }

    /// The number of rows.
    pub fn len(&self) -> u64 {
        u64::try_from(self.rows.total()).unwrap_or(u64::MAX)
    }

    /// Whether there is no row. For `ASK`, whether it is false.
    pub fn is_empty(&self) -> bool {
        self.rows.updates.is_empty()
    }

    /// The rows, in the order of `ORDER BY`. `None` is an unbound variable.
    pub fn rows(&self) -> impl Iterator<Item = Vec<Option<Term>>> {
        self.rows.iter().flat_map(|(row, copies)| {
            std::iter::repeat_n(row, usize::try_from(copies).unwrap_or(usize::MAX))
        })
    }
}
