//! Datalog's clauses.

use std::sync::Arc;

use oxrdf::Literal as RdfLiteral;
use sparflow_dataflows::plan::Operand;

use super::dataset::Slot;
use super::fragment::{Binding, Branch, Fragment};
use super::table::Duplicates;
use super::{DatalogNamespace, Lowering, RuleTarget, Scope};
use crate::error::{Error, Result};
use crate::expression::{Formula, Function, any_invention};
use crate::program::{
    Argument, Atom, Citation, Constraint, FactKind, Literal, RelationId, Rule, Violation,
};
use crate::syntax::RuleOrigin;
use crate::syntax::ast::{Name, Names, TermPattern};
use crate::syntax::rules::{Clause, DatalogAtom, TRIPLE};
use crate::terms::Kinds;

/// What a clause must do about invented values.
#[derive(Default)]
pub struct NullHandling {
    /// Whether its program's chase is [ended](crate::program::Program::limit_chase).
    pub is_bounded: bool,
    /// The variables that may hold one and are joined on, if it is.
    pub joined: Vec<Name>,
    /// How many of those are connected.
    pub depth: usize,
    /// The variables of its head that must not hold one.
    pub named: Vec<Name>,
}

impl Lowering<'_> {
    /// A rule for each of the head's atoms, with the relation that it belongs to.
    pub(super) fn clause(
        &mut self,
        (clause, nulls): (&Clause, &NullHandling),
        origin: &Arc<RuleOrigin>,
        prefixes: &[(String, String)],
        conclusions: RuleTarget,
        namespace: &mut DatalogNamespace,
    ) -> Result<Vec<(RelationId, Rule)>> {
        for fact in clause.head.iter().chain(&clause.positive).chain(&clause.negative) {
            self.declare_predicate(fact, namespace)
                .map_err(|error| origin.locate_at(fact.offset, error))?;
        }
        let is_call = |fact: &&DatalogAtom| {
            &*fact.predicate == TRIPLE
                && matches!(&fact.arguments[1], TermPattern::Term(predicate) if self.program.procedures.contains_key(predicate))
        };
        if let Some(call) = clause.positive.iter().chain(&clause.negative).find(is_call) {
            let message = "Datalog cannot call a backward rule that computes with its arguments";
            return Err(origin.locate_at(call.offset, Error::unsupported(message)));
        }
        let fragment = self.clause_body(clause, namespace);
        let fragment = self.told_apart(fragment, &nulls.joined);
        let mut fragment = fragment
            .each(|branch| nulls.named.iter().for_each(|&name| branch.require(name, Kinds::NAMED)));
        self.program.chase_depth = self.program.chase_depth.max(nulls.depth);
        if clause.head.is_empty() {
            let conclusion = FactKind::Fact("false".into());
            let cite = self.program.cite(Citation { origin: Arc::clone(origin), conclusion });
            let body = fragment.each(|branch| branch.body.push(cite.clone()));
            self.constraint(body, clause, origin, prefixes, namespace);
            return Ok(Vec::new());
        }

        let head = || clause.head.iter().flat_map(|fact| &fact.arguments);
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
        for fact in &clause.head {
            let (relation, conclusion) = namespace[&fact.predicate].clone();
            let relation = if &*fact.predicate == TRIPLE { conclusions.relation } else { relation };
            let cite = self.program.cite(Citation { origin: Arc::clone(origin), conclusion });
            for mut branch in fragment.0.iter().cloned() {
                let head = fact.arguments.iter().map(|node| self.value_in(&branch, node)).collect();
                branch.body.push(cite.clone());
                rules.push((relation, branch.into_rule(head)));
            }
        }
        Ok(rules)
    }

    fn invent(
        &mut self,
        body: Fragment,
        names: &Names,
        frontier: &[Name],
        is_bounded: bool,
    ) -> Fragment {
        let (mut real, mut standing_in) =
            (body.clone(), if is_bounded { body } else { Fragment::default() });
        let stand_in = Binding::constant(self.dictionary.intern(&any_invention()));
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
            real = real.each(|branch| {
                let value = self.compute(branch, name, &formula, frontier);
                branch.unify(name, value);
                branch.require(name, Kinds::INVENTED);
            });
            standing_in = standing_in.each(|branch| branch.unify(name, stand_in));
        }
        real.union(standing_in)
    }

    fn declare_predicate(
        &mut self,
        fact: &DatalogAtom,
        namespace: &mut DatalogNamespace,
    ) -> Result<()> {
        let (name, arity) = (&fact.predicate, fact.arguments.len());
        let declare =
            || (self.program.declare(&**name, arity, true), FactKind::Fact(Arc::clone(name)));
        let relation = namespace.entry(Arc::clone(name)).or_insert_with(declare).0;
        match self.program[relation].arity {
            known if known == arity => Ok(()),
            known => Err(Error::syntax(format!(
                "the arity of `{name}` is {arity} here, but {known} before"
            ))),
        }
    }

    fn clause_body(&mut self, clause: &Clause, namespace: &DatalogNamespace) -> Fragment {
        let mut branch = Branch::default();
        for fact in &clause.positive {
            self.match_fact(&mut branch, fact, namespace);
        }
        for sides in &clause.equations {
            let [left, right] =
                sides.each_ref().map(|side| self.fill(&mut branch, self.slot(side), Kinds::BOUND));
            branch.body.push(Literal::Same(left, right));
        }
        for fact in &clause.negative {
            let shared = fact.arguments.iter().filter_map(TermPattern::variable);
            let shared: Names = shared.filter(|name| branch.bindings.contains_key(name)).collect();
            let mut matches = Branch::default();
            self.match_fact(&mut matches, fact, namespace);
            let table =
                self.table_of("negated", matches.into(), &Vec::from_iter(shared), Duplicates::Kept);
            branch.body.push(Literal::NotExists(table.probe(&branch, |_| true)));
        }
        self.filters(branch.into(), &clause.conditions, Scope::default())
    }

    fn match_fact(
        &mut self,
        branch: &mut Branch,
        fact: &DatalogAtom,
        namespace: &DatalogNamespace,
    ) {
        let arguments =
            fact.arguments.iter().map(|node| self.fill(branch, self.slot(node), Kinds::BOUND));
        let atom = Atom::of(namespace[&fact.predicate].0, arguments.collect::<Vec<_>>());
        branch.body.push(Literal::Match(atom));
    }

    fn value_in(&self, branch: &Branch, node: &TermPattern) -> Argument {
        match self.slot(node) {
            Slot::Name(name) => branch.get(name).argument,
            Slot::Constant(id) => Argument::Constant(id),
        }
    }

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
            Slot::Name(name) => Operand::Column(names.insert_full(name).0),
            Slot::Constant(id) => Operand::Constant(id),
        };
        let facts = clause.positive.iter().map(|fact| {
            (namespace[&fact.predicate].1.clone(), fact.arguments.iter().map(&mut cell).collect())
        });
        let violation = Violation::inconsistent(origin, facts.collect(), prefixes);
        let names: Vec<Name> = names.into_iter().collect();
        let relation = self.table_of("constraint", body, &names, Duplicates::Kept).relation;
        self.program.constraints.push(Constraint { relation, violation });
    }
}
