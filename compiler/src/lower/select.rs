//! Grouping and the solution modifiers (sections 18.2.4 and 18.2.5).

use super::fragment::{Binding, Fragment};
use super::recursion::Polarity;
use super::table::{Duplicates, Table};
use super::{Lowering, Scope};
use crate::expression::{Aggregator, Formula, SortColumn};
use crate::program::{Definition, Literal};
use crate::syntax::ast::{Aggregate, Expression, Grouping, Name, Names, Select};
use crate::terms::Kinds;

/// The names to sort by, each with whether it descends.
pub(super) type Order = Vec<(Name, bool)>;

impl Lowering<'_> {
    /// The solutions, of which no more is asked than that they are the right ones.
    pub(super) fn subselect(&mut self, select: &Select, scope: Scope<'_>) -> Fragment {
        let outer = scope.outer.map(|outer| outer.through(&select.projection));
        let scope = Scope { outer: outer.as_ref(), ..scope };
        let kept: Names = select.projection.iter().copied().chain(scope.context()).collect();
        self.select(select, false, scope).0.keeping(|name| kept.contains(&name))
    }

    /// The solutions. If they are to be sorted, they keep the names to sort them by.
    pub(super) fn select(
        &mut self,
        select: &Select,
        is_sorted: bool,
        scope: Scope<'_>,
    ) -> (Fragment, Order) {
        let is_sliced = select.offset > 0 || select.limit.is_some();
        let aggregates =
            select.grouping.as_ref().is_some_and(|grouping| !grouping.aggregates.is_empty());
        let polarity = if is_sliced || aggregates { Polarity::Mixed } else { Polarity::Direct };
        let (mut fragment, order) = self
            .with_polarity(polarity, |this| this.extended(select, is_sorted || is_sliced, scope));
        let projected: Names =
            scope.context().into_iter().chain(select.projection.iter().copied()).collect();
        let kept: Names = projected.iter().copied().chain(order.iter().map(|key| key.0)).collect();
        fragment = fragment.keeping(|name| kept.contains(&name));
        if select.distinct || is_sliced {
            fragment = self.within_graph(fragment, scope.graph);
        }
        let kept: Vec<_> = kept.into_iter().collect();
        if select.distinct && kept.len() > projected.len() {
            // Of equal solutions the first stays, so each keeps its least sort key.
            fragment = self.window(fragment, &kept, projected.len(), &order, 0, Some(1));
        } else if select.distinct {
            fragment = self.shared("DISTINCT", fragment, Duplicates::Dropped);
        }
        if is_sliced {
            fragment = self.window(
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

    /// All that comes before the projection.
    fn extended(
        &mut self,
        select: &Select,
        needs_order: bool,
        scope: Scope<'_>,
    ) -> (Fragment, Order) {
        let mut fragment = self.group(&select.pattern, scope);
        if let Some(grouping) = &select.grouping {
            fragment = self.grouped(fragment, grouping, &select.pattern.in_scope, scope);
        }
        fragment = self.filters(fragment, &select.having, scope);
        if let Some(values) = &select.values {
            fragment = self.supplied(fragment, |names| names.extend(&values.names));
            let values = self.values(values);
            fragment = self.join(fragment, values);
        }
        let mut solution = self.solution(&fragment);
        solution
            .extend(select.grouping.iter().flat_map(|grouping| &grouping.keys).map(|key| key.1));
        for (expression, name) in &select.extensions {
            fragment = self.assign(fragment, expression, *name, &solution, scope);
        }
        fragment = self.supplied(fragment, |names| names.extend(&select.projection));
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
        scope: Scope<'_>,
    ) -> Name {
        if let Expression::Variable(name) = expression {
            *fragment = self.supplied(std::mem::take(fragment), |names| names.extend([name]));
            return *name;
        }
        let (name, solution) = (self.hidden_name(), self.solution(fragment));
        *fragment = self.assign(std::mem::take(fragment), expression, name, &solution, scope);
        name
    }

    /// Ranks the solutions that agree in the first `keys` names.
    fn window(
        &mut self,
        fragment: Fragment,
        names: &[Name],
        keys: usize,
        order: &Order,
        offset: u64,
        limit: Option<u64>,
    ) -> Fragment {
        let input = self.table_of("before LIMIT", fragment, names, Duplicates::Kept);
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
        Fragment::from(self.read(&Table { relation, ..input })).each(|_| {})
    }

    /// Each aggregate is a relation of its own, and they are joined on the keys.
    fn grouped(
        &mut self,
        mut fragment: Fragment,
        grouping: &Grouping,
        in_scope: &Names,
        scope: Scope<'_>,
    ) -> Fragment {
        let mut keys = Names::from_iter(scope.context());
        fragment =
            self.supplied(fragment, |names| names.extend(grouping.keys.iter().map(|key| key.1)));
        for (expression, name) in &grouping.keys {
            if keys.insert(*name)
                && !matches!(expression, Expression::Variable(same) if same == name)
            {
                let solution = self.solution(&fragment);
                fragment = self.assign(fragment, expression, *name, &solution, scope);
            }
        }
        let arguments = grouping.aggregates.iter().map(|aggregate| aggregate.argument.as_ref());
        let arguments: Vec<_> = arguments
            .map(|argument| Some(self.name_for(&mut fragment, argument?, scope)))
            .collect();
        fragment = self.within_graph(fragment, scope.graph);
        if arguments.is_empty() {
            return self.shared(
                "GROUP BY",
                fragment.keeping(|name| keys.contains(&name)),
                Duplicates::Dropped,
            );
        }
        if arguments.len() > 1 {
            fragment = self.shared("before GROUP BY", fragment, Duplicates::Kept);
        }
        let keys: Vec<_> = keys.into_iter().collect();
        let results = grouping.aggregates.iter().zip(arguments);
        let results: Vec<_> = results
            .map(|(aggregate, argument)| {
                self.aggregate(fragment.clone(), &keys, aggregate, argument, in_scope)
            })
            .collect();
        let mut groups = self.read(&results[0]);
        for result in &results[1..] {
            let other = self.read(result);
            groups.body.extend(other.body);
            other.bindings.into_iter().for_each(|(name, binding)| groups.unify(name, binding));
        }
        let groups = Fragment::from(groups).each(|_| {});
        if !grouping.keys.is_empty() {
            return groups;
        }
        // Without keys there is a group even if there is no solution.
        let start = self.start(scope);
        let empty = self
            .within_graph(start, scope.graph)
            .keeping(|name| keys.contains(&name))
            .each(|branch| {
                branch.body.push(Literal::NotExists(
                    results[0].probe(branch, |name| keys.contains(&name)),
                ));
                for aggregate in &grouping.aggregates {
                    let binding = match self.aggregator(&aggregate.aggregator).of_nothing() {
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

    fn aggregate(
        &mut self,
        fragment: Fragment,
        keys: &[Name],
        aggregate: &Aggregate,
        argument: Option<Name>,
        in_scope: &Names,
    ) -> Table {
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
        let Table { relation: input, mut columns, constants } =
            self.table_of("group", fragment, &[keys, &values].concat(), duplicates);
        columns.truncate(keys.len());
        columns.push((aggregate.result, kinds));
        let (title, definition) =
            (aggregator.to_string(), Definition::Aggregate { input, keys: keys.len(), aggregator });
        Table {
            relation: self.program.add(title, columns.len(), true, definition),
            columns,
            constants,
        }
    }
}
