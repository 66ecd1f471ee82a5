//! The error collection of a running query, and the messages for its rows.
//!
//! Beside its answer, a plan outputs a row for each recursion that has not converged and for each
//! violation of a constraint. Those rows are inserted and retracted like any others. While there is
//! one, the answer is invalid. A row's first cell is the position of its [`ErrorCause`] in the
//! plan, and for a constraint the other cells are the values that violate it.

use std::collections::BTreeMap;
use std::sync::Arc;

use oxrdf::Term;
use parking_lot::Mutex;
use sparflow_compiler::abbreviate::Abbreviator;
use sparflow_compiler::error::Error;
use sparflow_compiler::plan::ErrorCause;
use sparflow_compiler::program::{FactKind, Violation};
use sparflow_compiler::terms::{Dictionary, Id, id_to_position};
use sparflow_dataflows::plan::Operand;
use sparflow_dataflows::{Diff, Updates};

/// Of this many violations of a constraint, the one whose text sorts first is reported. So as long
/// as there are few, the message does not depend on the ids that their terms happen to have.
const MAX_VIOLATIONS_COMPARED: usize = 100;

/// The current error rows, with their multiplicities. The map is a GC root.
pub(super) struct ErrorCollection(Arc<Mutex<BTreeMap<Vec<Id>, Diff>>>);

/// Why a plan has no answer.
pub(super) struct PlanError {
    pub error: Error,
    /// The position of its cause in the plan.
    pub cause: usize,
    /// The facts that violate a constraint, if that is the cause.
    pub facts: Vec<(FactKind, Vec<Term>)>,
}

impl ErrorCollection {
    pub fn new(dictionary: &Dictionary) -> Self {
        Self(dictionary.root(Mutex::default()))
    }

    pub fn is_empty(&self) -> bool {
        self.0.lock().is_empty()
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
    pub fn first(
        &self,
        causes: &[ErrorCause],
        max_rounds: u32,
        dictionary: &Dictionary,
    ) -> Option<PlanError> {
        let counts = self.0.lock();
        let first = counts.keys().next()?[0];
        let cause = id_to_position(first);
        let limit = format!("did not converge within the limit of {max_rounds} rounds");
        let rows = counts.keys().take_while(|row| row[0] == first).map(|row| &row[1..]);
        let (error, facts) = match &causes[cause] {
            ErrorCause::GraphAtRoundLimit(name) => {
                let message = format!(
                    "the graph {name} {limit}; bound it with MAXRECURSION, or raise --max-rounds"
                );
                (Error::limit(message), Vec::new())
            }
            ErrorCause::RulesAtRoundLimit(name) => {
                let message = format!(
                    "the rules that derive {name} compute ever new values, and {limit}; bound them with a condition, or raise --max-rounds"
                );
                (Error::limit(message), Vec::new())
            }
            ErrorCause::Constraint(violation) if violation.stored.is_empty() => {
                let described = rows
                    .take(MAX_VIOLATIONS_COMPARED)
                    .map(|row| describe(violation, row, dictionary));
                described.min_by_key(|(error, _)| error.to_string())?
            }
            ErrorCause::Constraint(violation) => {
                // The rows are in the order of their positions.
                let cells = Vec::from_iter(rows.map(|row| row[1]));
                describe(&violation.stored[id_to_position(cells[0])], &cells[1..], dictionary)
            }
        };
        Some(PlanError { error, cause, facts })
    }
}

/// The error for a row of a constraint, and the facts that violate it.
fn describe(
    violation: &Violation,
    row: &[Id],
    dictionary: &Dictionary,
) -> (Error, Vec<(FactKind, Vec<Term>)>) {
    let term = |cell: &Operand| {
        dictionary.term(match *cell {
            Operand::Column(column) => row[column],
            Operand::Constant(id) => id,
        })
    };
    let facts = violation
        .facts
        .iter()
        .map(|(kind, cells)| (kind.clone(), Vec::from_iter(cells.iter().filter_map(term))));
    let facts = Vec::from_iter(facts);
    let texts = facts
        .iter()
        .map(|(kind, terms)| Abbreviator(&violation.prefixes).statement(kind, terms, dictionary));
    let with = if facts.is_empty() { "" } else { ", with " };
    let message = format!("{}{with}{}", violation.text, Vec::from_iter(texts).join(" and "));
    (Error::new(violation.kind, message), facts)
}
