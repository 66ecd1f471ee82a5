//! The rows of an answer, in the form that the engine hands to the writers of every format.

use std::sync::Arc;

use hashbrown::HashMap;
use oxrdf::{Term, Variable};
use sparflow_compiler::expression::sorted_rows;
use sparflow_compiler::lower::ResultShape;
use sparflow_compiler::terms::{Dictionary, Id};
use sparflow_dataflows::{Diff, Updates};

/// What it takes to write some rows.
#[derive(Clone, Debug)]
pub(crate) struct ResultHeader {
    pub kind: QueryKind,
    pub variables: Vec<Variable>,
    pub prefixes: Vec<(String, String)>,
}

/// What a query's rows are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum QueryKind {
    /// The solutions of a `SELECT`.
    Solutions,
    /// One empty row if an `ASK` is true, and none if it is false.
    Boolean,
    /// The triples of a `CONSTRUCT` or a `DESCRIBE`, as `subject`, `predicate` and `object`.
    Graph,
}

/// Up to so many rows are sorted even if the query asks for no order, since ids differ from run to
/// run, and people compare short outputs.
const ALWAYS_SORTED: usize = 1000;

/// Rows of ids, each with a count, in the order in which to show them.
#[derive(Clone)]
pub(crate) struct ResultRows {
    /// They are [held](Dictionary::root).
    pub updates: Arc<Updates>,
    pub dictionary: Arc<Dictionary>,
    pub is_sorted: bool,
}

impl ResultRows {
    /// Sorts the rows, and drops the columns that were there only to sort by.
    pub fn new(updates: Updates, shape: &ResultShape, dictionary: Arc<Dictionary>) -> Self {
        Self::of_held(dictionary.root(updates), shape, dictionary)
    }

    fn of_held(
        mut updates: Arc<Updates>,
        shape: &ResultShape,
        dictionary: Arc<Dictionary>,
    ) -> Self {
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
            updates = dictionary.root(sorted);
        }
        Self { updates, dictionary, is_sorted }
    }

    /// The net changes that updates, consolidated and held, make to what is shown.
    pub fn changes(
        updates: Arc<Updates>,
        shape: &ResultShape,
        dictionary: Arc<Dictionary>,
    ) -> Self {
        let has_hidden_columns = updates.width() > shape.visible;
        let rows = Self::of_held(updates, shape, dictionary);
        if has_hidden_columns {
            Self { updates: rows.dictionary.root(net(&rows.updates)), ..rows }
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
        self.updates = self.dictionary.root(kept);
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
