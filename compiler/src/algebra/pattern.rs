//! Graph patterns and solution modifiers.
//!
//! SPARQL folds the elements of a group from left to right, so an operator is written as its left
//! operand followed by one more element: `LeftJoin(A, B)` is `A OPTIONAL { B }`. A `FILTER` is the
//! exception, since it covers its whole group. A `Filter` that is an operand gets braces.

use indexmap::IndexSet;
use oxrdf::Variable;
use spargebra::algebra::{AggregateExpression, Expression, GraphPattern, OrderExpression};
use spargebra::term::GroundTerm;

use super::AlgebraWriter;
use crate::error::{Error, Result};

/// The solution modifiers that one `SELECT` can hold, and the pattern beneath them.
struct Modifiers<'p> {
    offset: usize,
    limit: Option<usize>,
    is_distinct: bool,
    projection: Option<&'p [Variable]>,
    order: &'p [OrderExpression],
    pattern: &'p GraphPattern,
}

impl<'p> Modifiers<'p> {
    /// Takes off the modifiers that stand in SPARQL's order. Any others become a subquery.
    fn of(pattern: &'p GraphPattern) -> Self {
        // Slices that lie directly on each other are one slice, of the same ordered rows.
        let (mut offset, mut limit, mut pattern) = (0_usize, None, pattern);
        while let GraphPattern::Slice { inner, start, length } = pattern {
            let remaining = length.map(|length| length.saturating_sub(offset));
            limit = limit.into_iter().chain(remaining).min();
            (offset, pattern) = (offset.saturating_add(*start), inner);
        }
        let (is_distinct, pattern) = match pattern {
            GraphPattern::Distinct { inner } | GraphPattern::Reduced { inner } => (true, &**inner),
            _ => (false, pattern),
        };
        let (projection, pattern) = match pattern {
            GraphPattern::Project { inner, variables } => (Some(&variables[..]), &**inner),
            _ => (None, pattern),
        };
        let (order, pattern) = match pattern {
            GraphPattern::OrderBy { inner, expression } => (&expression[..], &**inner),
            _ => (&[][..], pattern),
        };
        Self { offset, limit, is_distinct, projection, order, pattern }
    }
}

impl AlgebraWriter {
    /// Writes a pattern as `{ … }`.
    pub(super) fn group(&mut self, mut pattern: &GraphPattern) -> Result<()> {
        let mut filters = Vec::new();
        while let GraphPattern::Filter { expr, inner } = pattern {
            filters.push(expr);
            pattern = inner;
        }
        self.filtered_group(pattern, filters)
    }

    fn filtered_group<'e>(
        &mut self,
        pattern: &GraphPattern,
        filters: impl IntoIterator<Item = &'e Expression>,
    ) -> Result<()> {
        self.enclosed("{", "}", |writer| {
            writer.elements(pattern)?;
            let mut filters = filters.into_iter();
            filters.try_for_each(|test| writer.enclosed("FILTER(", ")", |w| w.expression(test)))
        })
    }

    /// Writes the elements that start a group, so that more can follow them.
    fn elements(&mut self, mut pattern: &GraphPattern) -> Result<()> {
        let mut operators = Vec::new();
        while let GraphPattern::Join { left, .. }
        | GraphPattern::LeftJoin { left, .. }
        | GraphPattern::Minus { left, .. }
        | GraphPattern::Extend { inner: left, .. } = pattern
        {
            operators.push(pattern);
            pattern = left;
        }
        self.joined(pattern)?;
        operators.into_iter().rev().try_for_each(|operator| match operator {
            GraphPattern::LeftJoin { right, expression, .. } => {
                self.put("OPTIONAL");
                self.filtered_group(right, expression)
            }
            GraphPattern::Minus { right, .. } => {
                self.put("MINUS");
                self.group(right)
            }
            GraphPattern::Extend { variable, expression, .. } => {
                self.put("BIND");
                self.assignment(variable, |writer| writer.expression(expression))
            }
            GraphPattern::Join { right, .. } => self.joined(right),
            _ => unreachable!("only these four were gathered"),
        })
    }

    /// Writes elements that are joined with what stands before them. The operands of a `Join` stay
    /// side by side, because triples can share a blank node only within one group.
    fn joined(&mut self, pattern: &GraphPattern) -> Result<()> {
        let mut waiting = vec![pattern];
        while let Some(pattern) = waiting.pop() {
            match pattern {
                GraphPattern::Join { left, right } => waiting.extend([&**right, &**left]),
                GraphPattern::Bgp { patterns } => {
                    for triple in patterns {
                        self.triple(&triple.subject, &triple.predicate, &triple.object)?;
                    }
                }
                GraphPattern::Path { subject, path, object } => {
                    self.term(subject)?;
                    self.path(path)?;
                    self.term(object)?;
                    self.put(".");
                }
                GraphPattern::Union { .. } => {
                    self.separated("UNION", union_branches(pattern), Self::group)?;
                }
                GraphPattern::Graph { name, inner } => {
                    self.has_graph_pattern = true;
                    self.put("GRAPH");
                    self.iri_or_variable(name)?;
                    self.group(inner)?;
                }
                GraphPattern::Service { name, inner, silent } => {
                    self.put(if *silent { "SERVICE SILENT" } else { "SERVICE" });
                    self.iri_or_variable(name)?;
                    self.group(inner)?;
                }
                GraphPattern::Values { variables, bindings } => self.values(variables, bindings)?,
                GraphPattern::Group { inner, variables, aggregates } => {
                    self.enclosed("{", "}", |w| w.grouping(inner, variables, aggregates))?;
                }
                GraphPattern::Slice { .. }
                | GraphPattern::Distinct { .. }
                | GraphPattern::Reduced { .. }
                | GraphPattern::Project { .. }
                | GraphPattern::OrderBy { .. } => {
                    self.enclosed("{", "}", |writer| writer.select(pattern, |_| Ok(())))?;
                }
                GraphPattern::Filter { .. }
                | GraphPattern::LeftJoin { .. }
                | GraphPattern::Minus { .. }
                | GraphPattern::Extend { .. } => self.group(pattern)?,
                #[allow(unreachable_patterns, reason = "spargebra's features add variants")]
                _ => return Err(Error::unsupported("spargebra's LATERAL is not supported")),
            }
        }
        Ok(())
    }

    /// Writes a `SELECT`, in which `dataset` writes the `FROM` clauses.
    pub(super) fn select(
        &mut self,
        pattern: &GraphPattern,
        dataset: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let Modifiers { offset, limit, is_distinct, projection, order, pattern } =
            Modifiers::of(pattern);
        let mut in_scope = IndexSet::new();
        pattern.on_in_scope_variable(|variable| {
            in_scope.insert(variable);
        });
        let columns =
            projection.map_or_else(|| Vec::from_iter(in_scope.iter().copied()), Vec::from_iter);
        self.put(if is_distinct { "SELECT DISTINCT" } else { "SELECT" });
        match (columns.is_empty(), in_scope.is_empty()) {
            (false, _) => columns.into_iter().try_for_each(|column| self.variable(column))?,
            (true, true) => self.put("*"),
            (true, false) => {
                return Err(Error::unsupported(
                    "a Project that keeps no variable is not supported",
                ));
            }
        }
        dataset(self)?;
        self.group(pattern)?;
        if !order.is_empty() {
            self.put("ORDER BY");
        }
        for key in order {
            match key {
                OrderExpression::Asc(key) => self.enclosed("ASC(", ")", |w| w.expression(key))?,
                OrderExpression::Desc(key) => self.enclosed("DESC(", ")", |w| w.expression(key))?,
            }
        }
        if offset > 0 {
            self.put(format_args!("OFFSET {offset}"));
        }
        if let Some(limit) = limit {
            self.put(format_args!("LIMIT {limit}"));
        }
        Ok(())
    }

    fn grouping(
        &mut self,
        pattern: &GraphPattern,
        keys: &[Variable],
        aggregates: &[(Variable, AggregateExpression)],
    ) -> Result<()> {
        if keys.is_empty() && aggregates.is_empty() {
            // All solutions make one group, even if there are none, and its row binds nothing.
            return Ok(());
        }
        self.put("SELECT");
        keys.iter().try_for_each(|key| self.variable(key))?;
        for (result, aggregate) in aggregates {
            self.assignment(result, |writer| writer.aggregate(aggregate))?;
        }
        self.group(pattern)?;
        if !keys.is_empty() {
            self.put("GROUP BY");
        }
        keys.iter().try_for_each(|key| self.variable(key))
    }

    /// Writes `(… AS ?variable)`.
    fn assignment(
        &mut self,
        variable: &Variable,
        value: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        self.enclosed("(", ")", |writer| {
            value(writer)?;
            writer.put("AS");
            writer.variable(variable)
        })
    }

    fn values(&mut self, variables: &[Variable], rows: &[Vec<Option<GroundTerm>>]) -> Result<()> {
        self.put("VALUES (");
        variables.iter().try_for_each(|variable| self.variable(variable))?;
        self.put(") {");
        for row in rows {
            self.put("(");
            for cell in row {
                match cell {
                    Some(term) => self.ground_term(term)?,
                    None => self.put("UNDEF"),
                }
            }
            self.put(")");
        }
        self.put("}");
        Ok(())
    }
}

/// The branches of nested unions, from left to right.
fn union_branches(union: &GraphPattern) -> Vec<&GraphPattern> {
    let (mut branches, mut waiting) = (Vec::new(), vec![union]);
    while let Some(next) = waiting.pop() {
        match next {
            GraphPattern::Union { left, right } => waiting.extend([&**right, &**left]),
            branch => branches.push(branch),
        }
    }
    branches
}
