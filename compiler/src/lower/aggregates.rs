//! `GROUP BY` and aggregates (sections 18.2.4.1 and 18.5.1 of SPARQL 1.1 Query).
//!
//! Each aggregate becomes a relation of its own, with one row for each group, and these are joined
//! on the keys. The context is a part of the key, so the groups of different graphs or outer
//! solutions stay apart.

use super::fragment::{Binding, Fragment};
use super::table::{Duplicates, SolutionTable};
use super::{Lowering, PatternScope};
use crate::expression::{Aggregator, Formula};
use crate::program::{Definition, Literal};
use crate::syntax::ast::{Aggregate, Expression, Grouping, Name, Names};
use crate::terms::Kinds;

impl Lowering<'_> {
    /// One solution for each group, which binds the keys and the results of the aggregates.
    pub(super) fn group_by(
        &mut self,
        mut fragment: Fragment,
        grouping: &Grouping,
        in_scope: &Names,
        scope: PatternScope<'_>,
    ) -> Fragment {
        let mut keys = Names::from_iter(scope.context());
        fragment = self
            .join_parameters(fragment, |names| names.extend(grouping.keys.iter().map(|key| key.1)));
        for (expression, name) in &grouping.keys {
            if keys.insert(*name)
                && !matches!(expression, Expression::Variable(same) if same == name)
            {
                let solution = self.solution_names(&fragment);
                fragment = self.assign(fragment, expression, *name, &solution, scope);
            }
        }
        let arguments = grouping.aggregates.iter().map(|aggregate| aggregate.argument.as_ref());
        let arguments: Vec<_> = arguments
            .map(|argument| Some(self.name_for(&mut fragment, argument?, scope)))
            .collect();
        fragment = self.bind_active_graph(fragment, scope.graph);
        if arguments.is_empty() {
            return self.through_relation(
                "GROUP BY",
                fragment.project(|name| keys.contains(&name)),
                Duplicates::Dropped,
            );
        }
        if arguments.len() > 1 {
            fragment = self.through_relation("before GROUP BY", fragment, Duplicates::Kept);
        }
        let keys: Vec<_> = keys.into_iter().collect();
        let results = grouping.aggregates.iter().zip(arguments);
        let results: Vec<_> = results
            .map(|(aggregate, argument)| {
                self.aggregate(fragment.clone(), &keys, aggregate, argument, in_scope)
            })
            .collect();
        let mut groups = self.scan(&results[0]);
        for result in &results[1..] {
            let other = self.scan(result);
            groups.body.extend(other.body);
            other.bindings.into_iter().for_each(|(name, binding)| groups.unify(name, binding));
        }
        let groups = Fragment::from(groups).without_impossible();
        if !grouping.keys.is_empty() {
            return groups;
        }
        // Without keys there is a group even if there is no solution. An anti-join finds the
        // contexts in which that is so.
        let start = self.initial_solutions(scope);
        let empty = self
            .bind_active_graph(start, scope.graph)
            .project(|name| keys.contains(&name))
            .map_branches(|branch| {
                branch.body.push(Literal::NotExists(
                    results[0].lookup_atom(branch, |name| keys.contains(&name)),
                ));
                for aggregate in &grouping.aggregates {
                    let binding = match self.aggregator(&aggregate.aggregator).empty_group_result()
                    {
                        None => continue,
                        Some(Formula::Constant(term)) => {
                            Binding::constant(self.dictionary.intern(&term))
                        }
                        Some(formula) => {
                            self.compute(branch, aggregate.result, &formula.into(), &[])
                        }
                    };
                    branch.bindings.insert(aggregate.result, binding);
                }
            });
        groups.union(empty)
    }

    /// The table of one aggregate: the keys, and then its result. `argument` is `None` for
    /// `COUNT(*)`.
    pub(super) fn aggregate(
        &mut self,
        fragment: Fragment,
        keys: &[Name],
        aggregate: &Aggregate,
        argument: Option<Name>,
        in_scope: &Names,
    ) -> SolutionTable {
        let written = self.aggregator(&aggregate.aggregator);
        let counts_rows =
            written == Aggregator::Count && argument.is_none_or(|name| fragment.always_binds(name));
        let aggregator = if counts_rows { Aggregator::CountRows } else { written.clone() };
        let values = match argument {
            None if aggregate.distinct => in_scope.iter().copied().collect(),
            _ => Vec::from_iter(argument.filter(|_| aggregate.distinct || !counts_rows)),
        };
        let kinds = match argument {
            Some(name) if aggregator.is_selective() => fragment.kinds(name),
            _ if matches!(written, Aggregator::Fold(_)) => Kinds::ANY,
            _ if written == Aggregator::Count => Kinds::LITERAL,
            _ => Kinds::LITERAL | Kinds::UNBOUND,
        };
        let duplicates = if aggregate.distinct && !aggregator.is_selective() {
            Duplicates::Dropped
        } else {
            Duplicates::Kept
        };
        let SolutionTable { relation: input, mut columns, constants } =
            self.define_table("group", fragment, &[keys, &values].concat(), duplicates);
        columns.truncate(keys.len());
        columns.push((aggregate.result, kinds));
        let title = aggregator.to_string();
        let definition = Definition::Aggregate { input, keys: keys.len(), aggregator };
        SolutionTable {
            relation: self.program.add(title, columns.len(), true, definition),
            columns,
            constants,
        }
    }
}
