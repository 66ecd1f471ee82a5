//! Decorrelation of the expressions that read the data: calls of declared functions, and `LIST`.
//!
//! # Idea
//!
//! A formula sees only one row, so it cannot run a subquery. Each such part of an expression is
//! therefore joined in beforehand, under a hidden name that the formula reads. The distinct
//! arguments of a call become a relation, the body is evaluated for all of them at once
//! ([`Program::parameterise`]), and each solution is joined with the result for its own arguments.
//!
//! # Invariant
//!
//! The results have at most one row for each tuple of arguments, and a solution that finds none
//! gets a default. So a call neither drops nor multiplies solutions.
//!
//! # Example
//!
//! ```text
//! FUNCTION :boss(?p) { SELECT ?b { ?p :reportsTo ?b } }
//! ?x a :Clerk  BIND(:boss(?x) AS ?y)
//!
//! arguments(p)     :-  clerk(p).                       a set
//! body(p, b)       :-  arguments(p), reportsTo(p, b).
//! results(p, b)    :-  body(p, b), body has exactly one row for p.
//! out(x, y)        :-  clerk(x), results(x, y).
//! out(x, unbound)  :-  clerk(x), not results(x, _).
//! ```

use std::mem::take;

use hashbrown::HashMap;
use oxrdf::vocab::rdf;

use super::fragment::{Binding, Branch, Fragment};
use super::parameters::ParameterValue;
use super::recursion::Polarity;
use super::table::{Duplicates, SolutionTable};
use super::{Lowering, PatternScope};
use crate::expression::{Aggregator, Function, SortColumn};
use crate::program::{Argument, Atom, Definition, Literal, Program, RelationId, Role};
use crate::syntax::ast::{Element, Expression, Name, Names, Select};
use crate::syntax::functions::{Declaration, FunctionBody};
use crate::terms::{Id, Kinds, UNBOUND};

/// A relation with at most one row for each tuple of arguments. The value is its last column.
struct CallResults {
    relation: RelationId,
    kinds: Kinds,
    /// The value for arguments that have no row, or `None` if all have one.
    otherwise: Option<Id>,
}

impl Lowering<'_> {
    /// Gives a value to the name of each part of an expression that reads the data.
    pub(super) fn join_data_reads(
        &mut self,
        mut fragment: Fragment,
        expression: &Expression,
        solution: &[Name],
        scope: PatternScope<'_>,
    ) -> Fragment {
        match (expression, expression.operands()) {
            (Expression::Exists(name, pattern), _) => {
                self.mark_exists(fragment, pattern, *name, scope)
            }
            (Expression::Collect(name, select, mentioned), _) => {
                self.list_subquery(fragment, *name, select, mentioned, scope)
            }
            (Expression::Invoke(name, callee, _), operands) if callee.reads_data => {
                let arguments =
                    operands.iter().map(|operand| self.name_for(&mut fragment, operand, scope));
                let arguments = Vec::from_iter(arguments);
                self.invoke(fragment, *name, callee, &arguments)
            }
            (Expression::Scoped(Function::Let, names, _), [value, body]) if body.reads_data() => {
                fragment = self.assign(fragment, value, names[0], solution, scope);
                self.join_data_reads(fragment, body, solution, scope)
            }
            (_, operands) => operands.iter().fold(fragment, |fragment, operand| {
                self.join_data_reads(fragment, operand, solution, scope)
            }),
        }
    }

    /// Binds `result` to the value of a call. That is unbound if any argument is.
    fn invoke(
        &mut self,
        fragment: Fragment,
        result: Name,
        callee: &Declaration,
        arguments: &[Name],
    ) -> Fragment {
        let fragment = self.through_relation("before a call", fragment, Duplicates::Kept);
        let has_all_arguments = arguments.iter().all(|&name| fragment.always_binds(name));
        let callers = fragment.clone().map_branches(|branch| {
            arguments.iter().for_each(|&name| branch.require(name, Kinds::BOUND))
        });
        let (source, values) =
            self.argument_relation(&format!("arguments of {}", callee.iri), callers, arguments);
        let parameters = callee.parameters.iter().copied().zip(values).collect();
        let mut results = self.lower_callee(callee, parameters);
        self.program.parameterise(source, results.relation);
        if !has_all_arguments {
            results.otherwise.get_or_insert(UNBOUND);
        }
        self.join_results(fragment, result, arguments, &results)
    }

    /// Lowers a function's body in a [`Lowering`] of its own, because the body's names are numbered
    /// apart from the caller's. It shares the caller's program and dataset.
    fn lower_callee(
        &mut self,
        callee: &Declaration,
        parameters: HashMap<Name, ParameterValue>,
    ) -> CallResults {
        let mut inner = Lowering {
            program: take(&mut self.program),
            graphs: take(&mut self.graphs),
            recursion: take(&mut self.recursion),
            rule_digest: self.rule_digest.clone(),
            place_count: self.place_count,
            services: self.services,
            parameters,
            ..Lowering::new(Program::default(), &callee.header, self.dictionary)
        };
        let results = inner.with_polarity(Polarity::Mixed, |inner| inner.function_body(callee));
        Lowering {
            program: self.program,
            graphs: self.graphs,
            recursion: self.recursion,
            place_count: self.place_count,
            ..
        } = inner;
        if let Some(error) = inner.first_error {
            self.first_error.get_or_insert(error.in_file(&callee.origin.file));
        }
        results
    }

    /// Lowers a body as if for one call. A subquery gives a value only if it has exactly one row.
    fn function_body(&mut self, callee: &Declaration) -> CallResults {
        let (fragment, name, (is_single, is_total)) = match &callee.body {
            FunctionBody::Select(select) => {
                self.hide_assigned(select);
                (
                    self.subselect(select, PatternScope::default()),
                    select.projection[0],
                    row_bounds(select),
                )
            }
            FunctionBody::Expression(body) => {
                let mut fragment = self
                    .join_parameters(Fragment::unit(), |names| names.extend(&callee.parameters));
                let name = self.name_for(&mut fragment, body, PatternScope::default());
                (fragment, name, (true, true))
            }
            FunctionBody::Fold { .. } => unreachable!("an aggregate is not called as a function"),
        };
        let title = callee.iri.to_string();
        let mut table = self.define_table(&title, fragment, &[name], Duplicates::Kept);
        if !is_single {
            let count = Definition::Aggregate {
                input: table.relation,
                keys: 0,
                aggregator: Aggregator::CountRows,
            };
            let count = self.program.add("rows", 1, true, count);
            let one = self.dictionary.intern(&oxrdf::Literal::from(1));
            let mut only = self.scan(&table);
            only.body.push(Literal::Match(Atom::of(count, [Argument::Constant(one)])));
            table = self.define_table(&title, only.into(), &[name], Duplicates::Kept);
        }
        CallResults {
            relation: table.relation,
            kinds: table.columns[0].1,
            otherwise: (!is_total).then_some(UNBOUND),
        }
    }

    /// `LIST { select }`, whose parameters are the variables that it shares with the solutions.
    fn list_subquery(
        &mut self,
        fragment: Fragment,
        result: Name,
        select: &Select,
        mentioned: &Names,
        scope: PatternScope<'_>,
    ) -> Fragment {
        let fragment = self.bind_active_graph(fragment, scope.graph);
        let fragment = self.through_relation("before LIST", fragment, Duplicates::Kept);
        let mut keys = fragment.names();
        keys.retain(|name| mentioned.contains(name) && !self.parameters.contains_key(name));
        let (source, values) = self.argument_relation("arguments of LIST", fragment.clone(), &keys);

        let outer_parameters = self.parameters.clone();
        let scope = PatternScope { graph: scope.graph, ..PatternScope::default() };
        self.parameters.extend(keys.iter().copied().zip(values));
        self.hide_assigned(select);
        let (items, order) =
            self.with_polarity(Polarity::Mixed, |this| this.select(select, true, scope));
        self.parameters = outer_parameters;

        let item = select.projection[0];
        let context = scope.context();
        let items = self
            .bind_active_graph(items, scope.graph)
            .map_branches(|branch| branch.require(item, Kinds::BOUND));
        let names = Vec::from_iter(
            context.iter().copied().chain([item]).chain(order.iter().map(|key| key.0)),
        );
        let order =
            (1..).zip(order).map(|(column, (_, descending))| SortColumn { column, descending });
        let definition = Definition::Aggregate {
            input: self.define_table("items", items, &names, Duplicates::Kept).relation,
            keys: context.len(),
            aggregator: Aggregator::List(order.collect()),
        };
        let lists = self.program.add("LIST", context.len() + 1, true, definition);
        let rule = self.program.copy_rule(lists);
        let relation = self.program.define("LIST", context.len() + 1, false, [rule]);
        self.program.parameterise(source, relation);
        let otherwise = Some(self.dictionary.intern(rdf::NIL));
        self.join_results(
            fragment,
            result,
            &[keys, context].concat(),
            &CallResults { relation, kinds: Kinds::BLANK, otherwise },
        )
    }

    /// Stops treating as parameters the variables that a subquery assigns with `AS`. Such a column
    /// is the subquery's own, so that no outer value can pass for markup that the subquery built.
    fn hide_assigned(&mut self, select: &Select) {
        self.parameters
            .retain(|name, _| select.extensions.iter().all(|assigned| assigned.1 != *name));
    }

    /// The relation of the distinct arguments, and its columns as parameters.
    fn argument_relation(
        &mut self,
        title: &str,
        callers: Fragment,
        arguments: &[Name],
    ) -> (RelationId, Vec<ParameterValue>) {
        let SolutionTable { relation: source, columns, .. } =
            self.define_table(title, callers, arguments, Duplicates::Dropped);
        self.program[source].role = Role::Guard;
        let parameter = |(column, (_, kinds))| ParameterValue::Column { source, column, kinds };
        (source, columns.into_iter().enumerate().map(parameter).collect())
    }

    /// A left outer join with the results on `keys`, which binds `result`.
    fn join_results(
        &mut self,
        fragment: Fragment,
        result: Name,
        keys: &[Name],
        results: &CallResults,
    ) -> Fragment {
        let row = |branch: &Branch, value| {
            Atom::of(results.relation, branch.arguments(keys).into_iter().chain([value]))
        };
        let argument = self.variable(result);
        let found = fragment.clone().map_branches(|branch| {
            branch.body.push(Literal::Match(row(branch, argument)));
            branch.bindings.insert(result, Binding { argument, kinds: results.kinds });
        });
        let Some(otherwise) = results.otherwise else { return found };
        found.union(fragment.map_branches(|branch| {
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
    let only_binds =
        select.pattern.elements.iter().all(|element| matches!(element, Element::Bind(..)))
            && select.values.is_none();
    (is_one_group || only_binds || select.limit == Some(1), is_one_group && keeps_it)
}
