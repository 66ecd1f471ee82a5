//! Why a plan has no answer at the moment.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use sparflow_dataflows::plan::Source;
use sparflow_dataflows::{Diff, Updates};

use crate::error::Error;
use crate::output::Abbreviator;
use crate::plan::Fault;
use crate::program::Complaint;
use crate::terms::{Dictionary, Id, position};

/// So many rows of a constraint are compared, so that a few always give the same message.
const COMPARED: usize = 100;

/// The rows of a plan's faults that stand.
pub(super) struct Faults(Arc<Mutex<BTreeMap<Vec<Id>, Diff>>>);

impl Faults {
    pub fn new(dictionary: &Dictionary) -> Self {
        Self(dictionary.hold(Mutex::default()))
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
        known: &[Fault],
        max_rounds: u32,
        dictionary: &Dictionary,
    ) -> Option<Error> {
        let standing = self.0.lock();
        let first = standing.keys().next()?[0];
        let limit = format!("did not converge within the limit of {max_rounds} rounds");
        Some(match &known[position(first)] {
            Fault::Graph(name) => Error::limit(format!(
                "the graph {name} {limit}; bound it with MAXRECURSION, or raise --max-rounds"
            )),
            Fault::Rules(name) => Error::limit(format!(
                "the rules that derive {name} compute ever new values, and {limit}; bound them with a condition, or raise --max-rounds"
            )),
            Fault::Constraint(complaint) => {
                let rows = standing.keys().take_while(|row| row[0] == first).take(COMPARED);
                let facts = rows.map(|row| facts(complaint, &row[1..], dictionary)).min()?;
                let with = if facts.is_empty() { "" } else { ", with " };
                Error::new(complaint.kind, format!("{}{with}{facts}", complaint.text))
            }
        })
    }
}

fn facts(complaint: &Complaint, row: &[Id], dictionary: &Dictionary) -> String {
    let term = |cell: &Source| {
        dictionary.term(match *cell {
            Source::Column(column) => row[column],
            Source::Constant(id) => id,
        })
    };
    let facts = complaint.facts.iter().map(|(statement, cells)| {
        let terms: Vec<_> = cells.iter().filter_map(term).collect();
        Abbreviator(&complaint.prefixes).statement(statement, &terms, dictionary)
    });
    facts.collect::<Vec<_>>().join(" and ")
}
