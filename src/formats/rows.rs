//! The rows of an answer, in the form that the engine hands to the writers of every format.

use std::sync::Arc;

use hashbrown::HashMap;
use oxrdf::{Term, Variable};
use sparflow_compiler::expression::sorted_rows;
use sparflow_compiler::lower::ResultShape;
use sparflow_compiler::terms::rdf12::export_term;
use sparflow_compiler::terms::{Dictionary, Id};
use sparflow_dataflows::{Diff, Updates};

/// What a writer needs to know besides the rows: their kind, the names of their columns, and the
/// prefixes with which to abbreviate IRIs.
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

/// A result of at most this many rows is sorted even if the query asks for no order. Ids differ
/// from run to run, and people compare short outputs.
const MAX_ALWAYS_SORTED: usize = 1000;

/// Rows of ids, each with a count, in the order in which to show them.
#[derive(Clone)]
pub(crate) struct ResultRows {
    /// The rows. They are a [GC root](Dictionary::root), so their terms are not freed.
    pub updates: Arc<Updates>,
    pub dictionary: Arc<Dictionary>,
    /// Whether the rows were sorted by their terms. A large result without `ORDER BY` is not.
    pub is_sorted: bool,
}

impl ResultRows {
    /// Sorts the rows if they are ordered or few, and drops the columns that were there only to
    /// sort by.
    pub fn new(updates: Updates, shape: &ResultShape, dictionary: Arc<Dictionary>) -> Self {
        Self::from_rooted(dictionary.root(updates), shape, dictionary)
    }

    fn from_rooted(
        mut updates: Arc<Updates>,
        shape: &ResultShape,
        dictionary: Arc<Dictionary>,
    ) -> Self {
        let is_sorted = !shape.order.is_empty() || updates.len() <= MAX_ALWAYS_SORTED;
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

    /// The net changes that an epoch's updates make to the visible columns. The updates must be
    /// consolidated, and be a GC root already.
    pub fn changes(
        updates: Arc<Updates>,
        shape: &ResultShape,
        dictionary: Arc<Dictionary>,
    ) -> Self {
        let has_hidden_columns = updates.width() > shape.visible;
        let rows = Self::from_rooted(updates, shape, dictionary);
        if has_hidden_columns {
            Self { updates: rows.dictionary.root(consolidate_in_order(&rows.updates)), ..rows }
        } else {
            rows
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (Vec<Option<Term>>, Diff)> {
        self.updates
            .iter()
            .map(|(row, count)| (row.iter().map(|&id| self.dictionary.term(id)).collect(), count))
    }

    /// As [`Self::iter`], with the terms as a library user expects them.
    pub fn exported(&self) -> impl Iterator<Item = (Vec<Option<Term>>, Diff)> {
        self.iter().map(|(row, count)| {
            (row.into_iter().map(|cell| cell.map(export_term)).collect(), count)
        })
    }

    pub fn retain(&mut self, is_kept: impl Fn(&[Id]) -> bool) {
        let mut kept = Updates::new(self.updates.width());
        for (row, count) in self.updates.iter().filter(|(row, _)| is_kept(row)) {
            kept.add(row.iter().copied(), count);
        }
        self.updates = self.dictionary.root(kept);
    }

    /// The sum of the counts.
    pub fn total(&self) -> i128 {
        self.updates.iter().map(|(_, count)| i128::from(count)).sum()
    }
}

/// Adds up the counts of equal rows, and keeps each sum at the position of its first row. When only
/// the hidden sort key of a row has changed, its removal and its addition cancel here.
fn consolidate_in_order(updates: &Updates) -> Updates {
    let mut totals = HashMap::new();
    updates.iter().for_each(|(row, diff)| *totals.entry(row).or_insert(0) += diff);
    let mut result = Updates::new(updates.width());
    for (row, _) in updates.iter() {
        if let Some(total) = totals.remove(row)
            && total != 0
        {
            result.add(row.iter().copied(), total);
        }
    }
    result
}
