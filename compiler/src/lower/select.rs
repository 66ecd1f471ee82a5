//! `SELECT` and its solution modifiers (sections 18.2.4 and 18.2.5 of SPARQL 1.1 Query).
//!
//! Relations have no order. So `ORDER BY` matters here only to a slice, which becomes a top-k. For
//! the outermost query, the sort keys are kept as extra columns for the reader to sort by.

use super::fragment::Fragment;
use super::recursion::Polarity;
use super::table::{Duplicates, SolutionTable};
use super::{Lowering, PatternScope};
use crate::expression::SortColumn;
use crate::program::Definition;
use crate::syntax::ast::{Expression, Name, Names, Select};

/// The names to sort by, each with whether it descends.
pub(super) type SortNames = Vec<(Name, bool)>;

impl Lowering<'_> {
    /// The projected solutions of a `SELECT` whose order does not matter.
    pub(super) fn subselect(&mut self, select: &Select, scope: PatternScope<'_>) -> Fragment {
        let outer = scope.outer.map(|outer| outer.through(&select.projection));
        let scope = PatternScope { outer: outer.as_ref(), ..scope };
        let kept: Names = select.projection.iter().copied().chain(scope.context()).collect();
        self.select(select, false, scope).0.project(|name| kept.contains(&name))
    }

    /// The solutions of a `SELECT`, and the names to sort them by if it `is_sorted` or sliced. The
    /// solutions keep those names, projected or not.
    pub(super) fn select(
        &mut self,
        select: &Select,
        is_sorted: bool,
        scope: PatternScope<'_>,
    ) -> (Fragment, SortNames) {
        let is_sliced = select.offset > 0 || select.limit.is_some();
        let aggregates =
            select.grouping.as_ref().is_some_and(|grouping| !grouping.aggregates.is_empty());
        let polarity = if is_sliced || aggregates { Polarity::Mixed } else { Polarity::Direct };
        let (mut fragment, order) = self.with_polarity(polarity, |this| {
            this.before_projection(select, is_sorted || is_sliced, scope)
        });
        let projected: Names =
            scope.context().into_iter().chain(select.projection.iter().copied()).collect();
        let kept: Names = projected.iter().copied().chain(order.iter().map(|key| key.0)).collect();
        fragment = fragment.project(|name| kept.contains(&name));
        if select.distinct || is_sliced {
            fragment = self.bind_active_graph(fragment, scope.graph);
        }
        let kept: Vec<_> = kept.into_iter().collect();
        if select.distinct && kept.len() > projected.len() {
            // `DISTINCT` keeps the first of equal solutions, which is the one with the least sort
            // key.
            fragment = self.top_k(fragment, &kept, projected.len(), &order, 0, Some(1));
        } else if select.distinct {
            fragment = self.through_relation("DISTINCT", fragment, Duplicates::Dropped);
        }
        if is_sliced {
            fragment = self.top_k(
                fragment,
                &kept,
                scope.context().len(),
                &order,
                select.offset,
                select.limit,
            );
        }
        (fragment, order)
    }

    /// Lowers the pattern, grouping, `HAVING`, `VALUES`, the `AS` expressions and the sort keys.
    fn before_projection(
        &mut self,
        select: &Select,
        needs_order: bool,
        scope: PatternScope<'_>,
    ) -> (Fragment, SortNames) {
        let mut fragment = self.group(&select.pattern, scope);
        if let Some(grouping) = &select.grouping {
            fragment = self.group_by(fragment, grouping, &select.pattern.in_scope, scope);
        }
        fragment = self.filters(fragment, &select.having, scope);
        if let Some(values) = &select.values {
            fragment = self.join_parameters(fragment, |names| names.extend(&values.names));
            let values = self.values(values);
            fragment = self.join(fragment, values);
        }
        let mut solution = self.solution_names(&fragment);
        solution
            .extend(select.grouping.iter().flat_map(|grouping| &grouping.keys).map(|key| key.1));
        for (expression, name) in &select.extensions {
            fragment = self.assign(fragment, expression, *name, &solution, scope);
        }
        fragment = self.join_parameters(fragment, |names| names.extend(&select.projection));
        let keys = select.order.iter().filter(|_| needs_order);
        let order = keys
            .map(|key| (self.name_for(&mut fragment, &key.expression, scope), key.descending))
            .collect();
        (fragment, order)
    }

    /// A name that holds the expression's value.
    pub(super) fn name_for(
        &mut self,
        fragment: &mut Fragment,
        expression: &Expression,
        scope: PatternScope<'_>,
    ) -> Name {
        if let Expression::Variable(name) = expression {
            *fragment =
                self.join_parameters(std::mem::take(fragment), |names| names.extend([name]));
            return *name;
        }
        let name = self.hidden_name();
        let solution = self.solution_names(fragment);
        *fragment = self.assign(std::mem::take(fragment), expression, name, &solution, scope);
        name
    }

    /// Groups the solutions by the first `keys` of `names`, and keeps a slice of each sorted group.
    fn top_k(
        &mut self,
        fragment: Fragment,
        names: &[Name],
        keys: usize,
        order: &SortNames,
        offset: u64,
        limit: Option<u64>,
    ) -> Fragment {
        let input = self.define_table("before LIMIT", fragment, names, Duplicates::Kept);
        let column = |&(name, descending): &(Name, bool)| {
            Some(SortColumn {
                column: names[keys..].iter().position(|&other| other == name)?,
                descending,
            })
        };
        let definition = Definition::TopK {
            input: input.relation,
            keys,
            order: order.iter().filter_map(column).collect(),
            offset,
            limit,
        };
        let relation = self.program.add("LIMIT", names.len(), false, definition);
        Fragment::from(self.scan(&SolutionTable { relation, ..input })).without_impossible()
    }
}
