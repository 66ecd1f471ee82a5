//! Calls that read the data, as joins.
//!
//! The distinct arguments of a call are a relation, the body is evaluated for all of them at once,
//! and each solution is joined with the result for its own.

use std::mem::take;

use hashbrown::HashMap;
use oxrdf::vocab::rdf;

use super::fragment::{Binding, Branch, Fragment};
use super::parameters::Parameter;
use super::recursion::Polarity;
use super::table::{Duplicates, Table};
use super::{Lowering, Scope};
use crate::expression::{Aggregator, Function, SortColumn};
use crate::program::{Argument, Atom, Definition, Literal, Program, RelationId, Role};
use crate::syntax::ast::{Expression, Name, Names, Select};
use crate::syntax::functions::{Declaration, FunctionBody};
use crate::terms::{Id, Kinds, UNBOUND};

/// What a body gives: one row at most for each of its arguments, with the value last.
struct Results {
    relation: RelationId,
    kinds: Kinds,
    /// The value where there is no row. Absent if there is always one.
    otherwise: Option<Id>,
}

impl Lowering<'_> {
    /// Gives a value to the name of each part of an expression that reads the data.
    pub(super) fn read_ahead(
        &mut self,
        mut fragment: Fragment,
        expression: &Expression,
        solution: &[Name],
        scope: Scope<'_>,
    ) -> Fragment {
        match (expression, expression.operands()) {
            (Expression::Exists(name, pattern), _) => {
                self.mark_exists(fragment, pattern, *name, scope)
            }
            (Expression::Collect(name, select, mentioned), _) => {
                self.collect(fragment, *name, select, mentioned, scope)
            }
            (Expression::Invoke(name, callee, _), operands) if callee.reads_data => {
                let arguments =
                    operands.iter().map(|operand| self.name_for(&mut fragment, operand, scope));
                let arguments = Vec::from_iter(arguments);
                self.invoke(fragment, *name, callee, &arguments)
            }
            (Expression::Scoped(Function::Let, names, _), [value, body]) if body.reads_data() => {
                fragment = self.assign(fragment, value, names[0], solution, scope);
                self.read_ahead(fragment, body, solution, scope)
            }
            (_, operands) => operands.iter().fold(fragment, |fragment, operand| {
                self.read_ahead(fragment, operand, solution, scope)
            }),
        }
    }

    fn invoke(
        &mut self,
        fragment: Fragment,
        result: Name,
        callee: &Declaration,
        arguments: &[Name],
    ) -> Fragment {
        let fragment = self.shared("before a call", fragment, Duplicates::Kept);
        let is_defined = arguments.iter().all(|&name| fragment.always_binds(name));
        let asking = fragment
            .clone()
            .each(|branch| arguments.iter().for_each(|&name| branch.require(name, Kinds::BOUND)));
        let (source, values) =
            self.source(&format!("arguments of {}", callee.iri), asking, arguments);
        let parameters = callee.parameters.iter().copied().zip(values).collect();
        let mut results = self.in_body_of(callee, parameters);
        self.program.parameterise(source, results.relation);
        results.otherwise = results.otherwise.or((!is_defined).then_some(UNBOUND));
        self.with_results(fragment, result, arguments, &results)
    }

    /// A body has names of its own, and the caller's dataset.
    fn in_body_of(
        &mut self,
        callee: &Declaration,
        parameters: HashMap<Name, Parameter>,
    ) -> Results {
        let mut inner = Lowering {
            program: take(&mut self.program),
            graphs: take(&mut self.graphs),
            recursion: take(&mut self.recursion),
            rule_digest: self.rule_digest.clone(),
            places: self.places,
            services: self.services,
            parameters,
            ..Lowering::new(Program::default(), &callee.header, self.dictionary)
        };
        let results = inner.with_polarity(Polarity::Mixed, |inner| inner.body(callee));
        Lowering {
            program: self.program,
            graphs: self.graphs,
            recursion: self.recursion,
            places: self.places,
            ..
        } = inner;
        self.failure =
            self.failure.take().or(inner.failure.map(|error| error.in_file(&callee.origin.file)));
        results
    }

    fn body(&mut self, callee: &Declaration) -> Results {
        let (fragment, name, (is_single, is_total)) = match &callee.body {
            FunctionBody::Select(select) => {
                self.hide_assigned(select);
                (self.subselect(select, Scope::default()), select.projection[0], row_bounds(select))
            }
            FunctionBody::Expression(body) => {
                let mut fragment =
                    self.supplied(Fragment::unit(), |names| names.extend(&callee.parameters));
                let name = self.name_for(&mut fragment, body, Scope::default());
                (fragment, name, (true, true))
            }
            FunctionBody::Fold { .. } => unreachable!("an aggregate is not called as a function"),
        };
        let title = callee.iri.to_string();
        let mut table = self.table_of(&title, fragment, &[name], Duplicates::Kept);
        if !is_single {
            let count = Definition::Aggregate {
                input: table.relation,
                keys: 0,
                aggregator: Aggregator::CountRows,
            };
            let (count, one) = (
                self.program.add("rows", 1, true, count),
                self.dictionary.intern(&oxrdf::Literal::from(1)),
            );
            let mut only = self.read(&table);
            only.body.push(Literal::Match(Atom::of(count, [Argument::Constant(one)])));
            table = self.table_of(&title, only.into(), &[name], Duplicates::Kept);
        }
        Results {
            relation: table.relation,
            kinds: table.columns[0].1,
            otherwise: (!is_total).then_some(UNBOUND),
        }
    }

    /// `LIST { select }`, whose parameters are the variables that it shares with the solutions.
    fn collect(
        &mut self,
        fragment: Fragment,
        result: Name,
        select: &Select,
        mentioned: &Names,
        scope: Scope<'_>,
    ) -> Fragment {
        let fragment = self.within_graph(fragment, scope.graph);
        let fragment = self.shared("before LIST", fragment, Duplicates::Kept);
        let mut keys = fragment.names();
        keys.retain(|name| mentioned.contains(name) && !self.parameters.contains_key(name));
        let (source, values) = self.source("arguments of LIST", fragment.clone(), &keys);

        let (outer, scope) =
            (self.parameters.clone(), Scope { graph: scope.graph, ..Scope::default() });
        self.parameters.extend(keys.iter().copied().zip(values));
        self.hide_assigned(select);
        let (items, order) =
            self.with_polarity(Polarity::Mixed, |this| this.select(select, true, scope));
        self.parameters = outer;

        let (item, context) = (select.projection[0], scope.context());
        let items =
            self.within_graph(items, scope.graph).each(|branch| branch.require(item, Kinds::BOUND));
        let names = Vec::from_iter(
            context.iter().copied().chain([item]).chain(order.iter().map(|key| key.0)),
        );
        let order =
            (1..).zip(order).map(|(column, (_, descending))| SortColumn { column, descending });
        let definition = Definition::Aggregate {
            input: self.table_of("items", items, &names, Duplicates::Kept).relation,
            keys: context.len(),
            aggregator: Aggregator::List(order.collect()),
        };
        let lists = self.program.add("LIST", context.len() + 1, true, definition);
        let rule = self.program.copying(lists);
        let relation = self.program.define("LIST", context.len() + 1, false, [rule]);
        self.program.parameterise(source, relation);
        let otherwise = Some(self.dictionary.intern(rdf::NIL));
        self.with_results(
            fragment,
            result,
            &[keys, context].concat(),
            &Results { relation, kinds: Kinds::BLANK, otherwise },
        )
    }

    /// A column that a subquery computes is its own, so no outer value can pass for its markup.
    fn hide_assigned(&mut self, select: &Select) {
        self.parameters
            .retain(|name, _| select.extensions.iter().all(|assigned| assigned.1 != *name));
    }

    /// The relation of the distinct arguments, and its columns as parameters.
    fn source(
        &mut self,
        title: &str,
        asking: Fragment,
        arguments: &[Name],
    ) -> (RelationId, Vec<Parameter>) {
        let Table { relation: source, columns, .. } =
            self.table_of(title, asking, arguments, Duplicates::Dropped);
        self.program[source].role = Role::Guard;
        let parameter = |(column, (_, kinds))| Parameter::Column { source, column, kinds };
        (source, columns.into_iter().enumerate().map(parameter).collect())
    }

    fn with_results(
        &mut self,
        fragment: Fragment,
        result: Name,
        keys: &[Name],
        results: &Results,
    ) -> Fragment {
        let row = |branch: &Branch, value| {
            Atom::of(results.relation, branch.arguments(keys).into_iter().chain([value]))
        };
        let argument = self.variable(result);
        let found = fragment.clone().each(|branch| {
            branch.body.push(Literal::Match(row(branch, argument)));
            branch.bindings.insert(result, Binding { argument, kinds: results.kinds });
        });
        let Some(otherwise) = results.otherwise else { return found };
        found.union(fragment.each(|branch| {
            branch.body.push(Literal::NotExists(row(branch, Argument::Any)));
            branch.bindings.insert(result, Binding::constant(otherwise));
        }))
    }
}

/// Whether a subquery is sure to have one row at most, and whether it is sure to have just one.
fn row_bounds(select: &Select) -> (bool, bool) {
    let is_one_group = select.grouping.as_ref().is_some_and(|grouping| grouping.keys.is_empty())
        && select.values.is_none();
    let keeps_it = select.having.is_empty() && select.offset == 0 && select.limit != Some(0);
    (is_one_group || select.limit == Some(1), is_one_group && keeps_it)
}
