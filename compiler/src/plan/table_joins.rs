//! Joining with a constant table in a standing plan, without arranging the other side.
//!
//! Shapes are dozens of such tables, each of which is joined with all the values. Arranging those again for each would take
//! most of the plan's operators and memory.

use sparflow_dataflows::plan::{JoinKind, Operand, Operator};

use super::joins::JoinKey;
use super::rules::{RulePlanner, RuleStream};
use crate::program::Argument;

impl<'r> RulePlanner<'_, 'r> {
    /// The join of two sides, if one is a constant table and the other is no quad index.
    pub(super) fn join_table(
        &mut self,
        left: &RuleStream<'_>,
        right: &RuleStream<'_>,
        key: &JoinKey,
        kind: JoinKind,
    ) -> Option<RuleStream<'r>> {
        let operator = |side: &RuleStream<'_>| &self.planner.builder.nodes[side.node.0].operator;
        let (rows, table, cells) = match (operator(left), operator(right)) {
            (Operator::Stored { .. }, _) | (_, Operator::Stored { .. }) => return None,
            (_, Operator::Constant(cells)) => (left, right, cells),
            (Operator::Constant(cells), _) if kind == JoinKind::Inner => (right, left, cells),
            _ => return None,
        };
        let is_new = |column: &&Argument| {
            kind == JoinKind::Inner && **column != Argument::Any && !key.cells.contains(column)
        };
        let new = Vec::from_iter(table.columns.iter().filter(is_new).copied());
        let layout = table.operands(&[&key.cells[..], &new].concat());
        let cell = |row: &[_], operand| match operand {
            Operand::Column(column) => row[column],
            Operand::Constant(id) => id,
        };
        let mut cells = Vec::from_iter(
            cells
                .iter()
                .map(|row| Vec::from_iter(layout.iter().map(|&operand| cell(row, operand)))),
        );
        let keeps_duplicates = self.is_counted && kind == JoinKind::Inner;
        if !keeps_duplicates {
            cells.sort_unstable();
            cells.dedup();
        }
        let (width, kept) = (
            rows.columns.len(),
            (0..rows.columns.len()).filter(|&at| rows.columns[at] != Argument::Any),
        );
        let columns =
            Vec::from_iter(kept.clone().map(|at| rows.columns[at]).chain(new.iter().copied()));
        let operator = Operator::TableJoin {
            input: rows.node,
            table: cells,
            key: rows.operands(&key.cells),
            kind: if kind == JoinKind::Anti { kind } else { JoinKind::Inner },
            output: kept
                .chain(width + key.cells.len()..width + layout.len())
                .map(Operand::Column)
                .collect(),
        };
        let node = self.planner.builder.add(operator, columns.len());
        self.label(node, &columns);
        let has_duplicates = rows.has_duplicates || keeps_duplicates && table.has_duplicates;
        Some(RuleStream { node, columns, has_duplicates, scanned_atom: None })
    }
}
