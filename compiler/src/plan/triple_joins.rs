//! Joining with an atom of a regime's triples whose predicate or class is a variable.
//!
//! # Idea
//!
//! Most rules of a regime join a few triples of the schema with all the others. Arranging those others
//! by each rule's key would copy the data once for each rule. Instead they have one arrangement, sorted
//! by predicate, object and subject, and the schema's rows are broadcast to meet it.
//!
//! Where a rule joins two such atoms, the second is first reduced to the predicates or classes that the
//! schema names. So only the triples that some axiom is about are ever arranged again.
//!
//! # Example
//!
//! ```text
//! fact(y, type, d) :- only(c, p, d), fact(x, type, c), fact(x, p, y).
//!
//! members = broadcast(only(c, p, d)) ⋈ facts by (type, c)
//! values  = broadcast(the distinct p of only) ⋈ facts by (p)
//! result  = members ⋈ values on (x, p)
//! ```

use sparflow_dataflows::plan::JoinKind;

use super::joins::JoinKey;
use super::rules::{RulePlanner, RuleStream};
use crate::program::{Argument, Atom};

/// The columns of a triple in the order of that one arrangement, which is partitioned by all three.
pub(super) const TRIPLES_LAYOUT: [usize; 3] = [1, 2, 0];

impl<'r> RulePlanner<'_, 'r> {
    /// Joins the rows so far with such an atom. Returns `None` for any other atom, or if nothing is known
    /// of its predicate or class.
    pub(super) fn join_triples(
        &mut self,
        left: &RuleStream<'r>,
        atom: &'r Atom,
    ) -> Option<RuleStream<'r>> {
        let planned = &self.planner.planned[&atom.relation()?];
        if !self.planner.estimates.is_wide(atom) || planned.layout != TRIPLES_LAYOUT {
            return None;
        }
        let columns = TRIPLES_LAYOUT.map(|column| atom.arguments[column]);
        let known = |stream: &RuleStream<'_>| {
            let is_known =
                |cell: &&Argument| cell.constant().is_some() || stream.columns.contains(*cell);
            columns.iter().take_while(is_known).count()
        };
        let selects = |count: usize| columns[..count].iter().any(|cell| cell.variable().is_some());
        let count = known(left);
        let is_whole_key = columns[count..].iter().all(|cell| !left.columns.contains(cell))
            && !self.computes_key(left, atom);
        let is_schema = self.schema.as_ref().is_some_and(|schema| schema.node == left.node);
        if selects(count) && is_whole_key && (is_schema || count == 1) {
            let right = self.read_triples(atom);
            // A schema has too few duplicates for their removal to be worth an operator.
            let has_duplicates = left.has_duplicates;
            let left = RuleStream { has_duplicates: has_duplicates && !is_schema, ..left.clone() };
            let mut joined = self.broadcast_join(left, right, count);
            joined.has_duplicates |= has_duplicates && is_schema;
            return Some(joined);
        }
        if count == columns.len() {
            let (right, key) =
                (self.read_triples(atom), JoinKey { cells: columns.into(), partition: count });
            return Some(self.join_sides(left.clone(), right, &key, JoinKind::Semi));
        }
        let mut schema = self.schema.clone()?;
        let count = Some(known(&schema)).filter(|&count| selects(count))?;
        for column in schema.columns.iter_mut().filter(|column| !columns[..count].contains(column))
        {
            *column = Argument::Any;
        }
        let keys = self.distinct_rows(schema);
        let right = self.read_triples(atom);
        let right = self.broadcast_join(keys, right, count);
        let right = self.apply_ready_conditions(right, &left.columns);
        let key = self.shared_key(left, &right);
        Some(self.join_sides(left.clone(), right, &key, JoinKind::Inner))
    }

    fn read_triples(&mut self, atom: &'r Atom) -> RuleStream<'r> {
        let rows = self.read_atom(atom);
        RuleStream { node: self.planner.builder.arrange(rows.node, TRIPLES_LAYOUT.len()), ..rows }
    }

    /// The distinct values of the columns that are needed.
    fn distinct_rows(&mut self, stream: RuleStream<'r>) -> RuleStream<'r> {
        let columns =
            Vec::from_iter(stream.columns.iter().copied().filter(|&cell| cell != Argument::Any));
        let builder = &mut self.planner.builder;
        let node = builder.project(stream.node, stream.operands(&columns));
        let is_distinct = !stream.has_duplicates && columns.len() == stream.columns.len();
        let node = if is_distinct { node } else { builder.distinct(node, columns.len()) };
        RuleStream { node, columns, has_duplicates: false, scanned_atom: None }
    }
}
