//! Why a plan has no answer at the moment.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use sparflow_compiler::abbreviate::Abbreviator;
use sparflow_compiler::error::Error;
use sparflow_compiler::plan::ErrorCause;
use sparflow_compiler::program::Violation;
use sparflow_compiler::terms::{Dictionary, Id, position};
use sparflow_dataflows::plan::Operand;
use sparflow_dataflows::{Diff, Updates};

/// So many rows of a constraint are compared, so that a few always give the same message.
const COMPARED: usize = 100;

/// The rows of a plan's faults that stand.
pub(super) struct Faults(Arc<Mutex<BTreeMap<Vec<Id>, Diff>>>);

impl Faults {
    pub fn new(dictionary: &Dictionary) -> Self {
        Self(dictionary.root(Mutex::default()))
    }

    pub fn add(&mut self, updates: &[Updates]) {
        let mut standing = self.0.lock();
        for (row, diff) in updates.iter().flat_map(Updates::iter) {
            let count = standing.entry(row.to_vec()).or_default();
            *count += diff;
            if *count == 0 {
                standing.remove(row);
            }
        }
    }

    /// The error for the first fault that stands, if any does.
    pub fn error(
        &self,
        known: &[ErrorCause],
        max_rounds: u32,
        dictionary: &Dictionary,
    ) -> Option<Error> {
        let standing = self.0.lock();
        let first = standing.keys().next()?[0];
        let limit = format!("did not converge within the limit of {max_rounds} rounds");
        Some(match &known[position(first)] {
            ErrorCause::Graph(name) => Error::limit(format!(
                "the graph {name} {limit}; bound it with MAXRECURSION, or raise --max-rounds"
            )),
            ErrorCause::Rules(name) => Error::limit(format!(
                "the rules that derive {name} compute ever new values, and {limit}; bound them with a condition, or raise --max-rounds"
            )),
            ErrorCause::Constraint(violation) => {
                let rows = standing.keys().take_while(|row| row[0] == first).take(COMPARED);
                let facts = rows.map(|row| facts(violation, &row[1..], dictionary)).min()?;
                let with = if facts.is_empty() { "" } else { ", with " };
                Error::new(violation.kind, format!("{}{with}{facts}", violation.text))
            }
        })
    }
}

fn facts(violation: &Violation, row: &[Id], dictionary: &Dictionary) -> String {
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
