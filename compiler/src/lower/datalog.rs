//! Datalog clauses: plain rules, existential rules, aggregates and constraints.
//!
//! An existential variable gets a labelled null. [`NullHandling`] says what each clause must do so
//! that the [bounded chase](crate::program::Program::limit_chase) is right.

use std::sync::Arc;

use oxrdf::Literal as RdfLiteral;
use sparflow_dataflows::plan::Operand;

use super::dataset::PatternSlot;
use super::formulas::FormulaInputs;
use super::fragment::{Binding, Branch, Fragment};
use super::table::Duplicates;
use super::{DatalogNamespace, Lowering, PatternScope, RuleTarget};
use crate::error::{Error, Result};
use crate::expression::{Formula, Function, null_placeholder};
use crate::program::{
    Argument, Atom, Citation, Constraint, FactKind, Literal, Program, RelationId, Rule, Violation,
};
use crate::syntax::RuleOrigin;
use crate::syntax::ast::{Aggregate, AggregateFunction, Expression, Name, Names, TermPattern};
use crate::syntax::rules::{Clause, ClauseAggregate, DatalogAtom, TRIPLE};
use crate::terms::Kinds;

/// What a clause must do about labelled nulls, as [`crate::reasoning`] found by analysing its whole
/// program.
#[derive(Default)]
pub struct NullHandling {
    /// Whether the program's chase is [bounded](crate::program::Program::limit_chase).
    pub is_bounded: bool,
    /// In a bounded chase, the join variables that may hold a null. They must not match the
    /// stand-in.
    pub joined: Vec<Name>,
    /// The size of the largest connected set of `joined` variables.
    pub depth: usize,
    /// The variables of the head that must not hold a null.
    pub named: Vec<Name>,
}

impl Lowering<'_> {
    /// A rule for each of the head's atoms, with the relation that it belongs to.
    pub(super) fn clause(
        &mut self,
        (clause, nulls): (&Clause, &NullHandling),
        origin: &Arc<RuleOrigin>,
        prefixes: &[(String, String)],
        target: RuleTarget,
        namespace: &mut DatalogNamespace,
    ) -> Result<Vec<(RelationId, Rule)>> {
        for atom in clause.head.iter().chain(&clause.positive).chain(&clause.negative) {
            declare_predicate(&mut self.program, &atom.predicate, atom.arguments.len(), namespace)
                .map_err(|error| origin.locate_at(atom.offset, error))?;
        }
        let is_call = |atom: &&DatalogAtom| {
            &*atom.predicate == TRIPLE
                && matches!(&atom.arguments[1], TermPattern::Term(predicate) if self.program.procedures.contains_key(predicate))
        };
        if let Some(call) = clause.positive.iter().chain(&clause.negative).find(is_call) {
            let message = "Datalog cannot call a backward rule that computes with its arguments";
            return Err(origin.locate_at(call.offset, Error::unsupported(message)));
        }
        let fragment = self.clause_body(clause, namespace);
        let fragment = self.exclude_stand_in(fragment, &nulls.joined);
        let mut fragment = fragment.map_branches(|branch| {
            nulls.named.iter().for_each(|&name| branch.require(name, Kinds::NAMED))
        });
        self.program.chase_depth = self.program.chase_depth.max(nulls.depth);
        if clause.head.is_empty() {
            let conclusion = FactKind::Fact("false".into());
            let cite = self.program.cite(Citation { origin: Arc::clone(origin), conclusion });
            let body = fragment.map_branches(|branch| branch.body.push(cite.clone()));
            self.constraint(body, clause, origin, prefixes, namespace);
            return Ok(Vec::new());
        }

        let head = || clause.head.iter().flat_map(|atom| &atom.arguments);
        let frontier = Vec::from_iter(head().filter_map(TermPattern::variable).collect::<Names>());
        let existentials =
            head().filter_map(
                |node| if let TermPattern::Fresh(name) = node { Some(*name) } else { None },
            );
        let existentials: Names = existentials.collect();
        if !existentials.is_empty() {
            fragment = self.invent(fragment, &existentials, &frontier, nulls.is_bounded);
        }
        let mut rules = Vec::new();
        for (position, atom) in clause.head.iter().enumerate() {
            let fragment =
                match clause.aggregate.as_ref().filter(|aggregate| aggregate.atom == position) {
                    Some(aggregate) => self.clause_aggregate(fragment.clone(), aggregate),
                    None => fragment.clone(),
                };
            let (relation, conclusion) = namespace[&atom.predicate].clone();
            let relation = if &*atom.predicate == TRIPLE { target.relation } else { relation };
            let cite = self.program.cite(Citation { origin: Arc::clone(origin), conclusion });
            for mut branch in fragment.0 {
                let head = atom.arguments.iter().map(|node| self.value_in(&branch, node)).collect();
                branch.body.push(cite.clone());
                rules.push((relation, branch.into_rule(head)));
            }
        }
        Ok(rules)
    }

    /// Binds each existential variable in `names` to a null that is a function of the frontier. In
    /// a bounded chase, a second copy of the body binds them all to the stand-in.
    fn invent(
        &mut self,
        body: Fragment,
        names: &Names,
        frontier: &[Name],
        is_bounded: bool,
    ) -> Fragment {
        let mut real = body.clone();
        let mut standing_in = if is_bounded { body } else { Fragment::default() };
        let stand_in = Binding::constant(self.dictionary.intern(&null_placeholder()));
        for &name in names {
            let place = format!("{} {}", self.rule_digest.as_deref().unwrap_or_default(), name.0);
            // The limit is set once all the patterns are known.
            let limit = is_bounded.then(|| RdfLiteral::from(0));
            let constants = limit
                .into_iter()
                .chain([place.into()])
                .map(|constant| Formula::Constant(constant.into()));
            let function = if is_bounded { Function::InventWithin } else { Function::Invent };
            let formula = Arc::new(Formula::Call(
                function,
                constants.chain((0..frontier.len()).map(Formula::Argument)).collect(),
            ));
            real = real.map_branches(|branch| {
                let value = self.compute(branch, name, &formula, frontier);
                branch.unify(name, value);
                branch.require(name, Kinds::INVENTED);
            });
            standing_in = standing_in.map_branches(|branch| branch.unify(name, stand_in));
        }
        real.union(standing_in)
    }

    /// One solution for each group of the body's solutions. As in Nemo, there is none for an empty group.
    fn clause_aggregate(&mut self, body: Fragment, aggregate: &ClauseAggregate) -> Fragment {
        let ClauseAggregate { aggregator, keys, value, distinct, result, assignments, .. } =
            aggregate;
        let mut values =
            body.project(|name| name == *value || keys.contains(&name) || distinct.contains(&name));
        if aggregator.is_selective() {
            values = values.map_branches(|branch| branch.require(*value, Kinds::NAMED));
        } else {
            values = self.through_relation("distinct values", values, Duplicates::Dropped);
        }
        let aggregator = AggregateFunction::BuiltIn(aggregator.clone());
        let call = Aggregate { result: *result, aggregator, distinct: false, argument: None };
        let table = self.aggregate(values, keys, &call, Some(*value), &Names::new());
        Fragment::from(self.scan(&table)).map_branches(|branch| {
            branch.require(*result, Kinds::BOUND);
            self.add_assignments(branch, assignments);
        })
    }

    /// A solution in which one of these has no value is dropped.
    fn add_assignments(&mut self, branch: &mut Branch, assignments: &[(Name, Expression)]) {
        for (name, expression) in assignments {
            let mut inputs = FormulaInputs::default();
            let formula = Arc::new(self.translate(expression, &mut inputs));
            let Binding { argument, kinds } =
                self.compute(branch, *name, &formula, &Vec::from_iter(inputs.arguments));
            branch.body.push(Literal::OfKind(argument, Kinds::BOUND));
            branch.unify(*name, Binding { argument, kinds: kinds & Kinds::BOUND });
        }
    }

    fn clause_body(&mut self, clause: &Clause, namespace: &DatalogNamespace) -> Fragment {
        let mut branch = Branch::default();
        for atom in &clause.positive {
            self.match_atom(&mut branch, atom, namespace);
        }
        for sides in &clause.equations {
            let [left, right] = sides
                .each_ref()
                .map(|side| self.bind_slot(&mut branch, self.slot(side), Kinds::BOUND));
            branch.body.push(Literal::Same(left, right));
        }
        self.add_assignments(&mut branch, &clause.assignments);
        for atom in &clause.negative {
            let shared = atom.arguments.iter().filter_map(TermPattern::variable);
            let shared: Names = shared.filter(|name| branch.bindings.contains_key(name)).collect();
            let mut matches = Branch::default();
            self.match_atom(&mut matches, atom, namespace);
            let table = self.define_table(
                "negated",
                matches.into(),
                &Vec::from_iter(shared),
                Duplicates::Kept,
            );
            branch.body.push(Literal::NotExists(table.lookup_atom(&branch, |_| true)));
        }
        let mut tests = Vec::new();
        for condition in &clause.conditions {
            // `dataValue(?term, ?value)` binds its second argument.
            if let Expression::Call(Function::DataValue, parts) = condition
                && let [Expression::Variable(term), Expression::Variable(name)] = parts[..]
            {
                let formula = Arc::new(Formula::call(Function::DataValue, [Formula::Argument(0)]));
                let value = self.compute(&mut branch, name, &formula, &[term]);
                branch.unify(name, value);
            } else {
                tests.push(condition);
            }
        }
        self.filters(branch.into(), tests, PatternScope::default())
    }

    fn match_atom(
        &mut self,
        branch: &mut Branch,
        atom: &DatalogAtom,
        namespace: &DatalogNamespace,
    ) {
        let arguments =
            atom.arguments.iter().map(|node| self.bind_slot(branch, self.slot(node), Kinds::BOUND));
        let arguments: Vec<_> = arguments.collect();
        let (relation, _) = namespace[&atom.predicate];
        branch.body.push(Literal::Match(Atom::of(relation, arguments)));
    }

    fn value_in(&self, branch: &Branch, node: &TermPattern) -> Argument {
        match self.slot(node) {
            PatternSlot::Name(name) => branch.get(name).argument,
            PatternSlot::Constant(id) => Argument::Constant(id),
        }
    }

    /// Adds a constraint whose error shows the facts that matched the clause's positive atoms.
    fn constraint(
        &mut self,
        body: Fragment,
        clause: &Clause,
        origin: &RuleOrigin,
        prefixes: &[(String, String)],
        namespace: &DatalogNamespace,
    ) {
        let mut names = Names::new();
        let mut cell = |node: &TermPattern| match self.slot(node) {
            PatternSlot::Name(name) => Operand::Column(names.insert_full(name).0),
            PatternSlot::Constant(id) => Operand::Constant(id),
        };
        let facts = clause.positive.iter().map(|atom| {
            (namespace[&atom.predicate].1.clone(), atom.arguments.iter().map(&mut cell).collect())
        });
        let violation = Violation::inconsistent(origin, facts.collect(), prefixes);
        let names: Vec<Name> = names.into_iter().collect();
        let relation = self.define_table("constraint", body, &names, Duplicates::Kept).relation;
        self.program.constraints.push(Constraint { relation, violation });
    }
}

/// The relation of a predicate, which is declared on its first use. Checks its arity.
pub(super) fn declare_predicate(
    program: &mut Program,
    name: &Arc<str>,
    arity: usize,
    namespace: &mut DatalogNamespace,
) -> Result<RelationId> {
    let declare = || (program.declare(&**name, arity, true), FactKind::Fact(Arc::clone(name)));
    let relation = namespace.entry(Arc::clone(name)).or_insert_with(declare).0;
    match program[relation].arity {
        known if known == arity => Ok(relation),
        known => {
            Err(Error::syntax(format!("the arity of `{name}` is {arity} here, but {known} before")))
        }
    }
}
