//! The error collection of a running query, and the messages for its rows.
//!
//! Beside its answer, a plan outputs a row for each recursion that has not converged and for each
//! violation of a constraint. Those rows are inserted and retracted like any others. While there is
//! one, the answer is invalid. A row's first cell is the position of its [`ErrorCause`] in the
//! plan, and for a constraint the other cells are the values that violate it.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use sparflow_compiler::abbreviate::Abbreviator;
use sparflow_compiler::error::Error;
use sparflow_compiler::plan::ErrorCause;
use sparflow_compiler::program::Violation;
use sparflow_compiler::terms::{Dictionary, Id, id_to_position};
use sparflow_dataflows::plan::Operand;
use sparflow_dataflows::{Diff, Updates};

/// Of this many violations of a constraint, the one whose text sorts first is reported. So as long
/// as there are few, the message does not depend on the ids that their terms happen to have.
const MAX_VIOLATIONS_COMPARED: usize = 100;

/// The current error rows, with their multiplicities. The map is a GC root.
pub(super) struct ErrorCollection(Arc<Mutex<BTreeMap<Vec<Id>, Diff>>>);

impl ErrorCollection {
    pub fn new(dictionary: &Dictionary) -> Self {
        Self(dictionary.root(Mutex::default()))
    }

    pub fn add(&mut self, updates: &[Updates]) {
        let mut counts = self.0.lock();
        for (row, diff) in updates.iter().flat_map(Updates::iter) {
            let count = counts.entry(row.to_vec()).or_default();
            *count += diff;
            if *count == 0 {
                counts.remove(row);
            }
        }
    }

    /// The error for the first of the plan's `causes` that has a row, or `None` if there are no
    /// rows.
    pub fn first_error(
        &self,
        causes: &[ErrorCause],
        max_rounds: u32,
        dictionary: &Dictionary,
    ) -> Option<Error> {
        let counts = self.0.lock();
        let first = counts.keys().next()?[0];
        let limit = format!("did not converge within the limit of {max_rounds} rounds");
        Some(match &causes[id_to_position(first)] {
            ErrorCause::GraphAtRoundLimit(name) => Error::limit(format!(
                "the graph {name} {limit}; bound it with MAXRECURSION, or raise --max-rounds"
            )),
            ErrorCause::RulesAtRoundLimit(name) => Error::limit(format!(
                "the rules that derive {name} compute ever new values, and {limit}; bound them with a condition, or raise --max-rounds"
            )),
            ErrorCause::Constraint(violation) => {
                let rows =
                    counts.keys().take_while(|row| row[0] == first).take(MAX_VIOLATIONS_COMPARED);
                let facts =
                    rows.map(|row| describe_facts(violation, &row[1..], dictionary)).min()?;
                let with = if facts.is_empty() { "" } else { ", with " };
                Error::new(violation.kind, format!("{}{with}{facts}", violation.text))
            }
        })
    }
}

/// The facts that violate a constraint, as text, with the constraint's prefixes.
fn describe_facts(violation: &Violation, row: &[Id], dictionary: &Dictionary) -> String {
    let term = |cell: &Operand| {
        dictionary.term(match *cell {
            Operand::Column(column) => row[column],
            Operand::Constant(id) => id,
        })
    };
    let facts = violation.facts.iter().map(|(statement, cells)| {
        let terms: Vec<_> = cells.iter().filter_map(term).collect();
        Abbreviator(&violation.prefixes).statement(statement, &terms, dictionary)
    });
    facts.collect::<Vec<_>>().join(" and ")
}
