//! `FILTER` and `BIND`.
//!
//! In general an expression becomes a formula that is evaluated on each row. A filter takes a
//! cheaper form where it can: a semi-join for `EXISTS`, a [join](super::equalities) for `IN`, and a test on
//! ids, which needs no dictionary, for `BOUND`, `isIRI`, `sameTerm` and the like.

use std::sync::Arc;

use super::equalities::equals_only_itself;
use super::formulas::FormulaInputs;
use super::fragment::{Binding, Branch, Fragment};
use super::table::Duplicates;
use super::{Lowering, PatternScope};
use crate::expression::{Formula, Function};
use crate::program::{Argument, Literal};
use crate::syntax::ast::{Expression, Name, Names};
use crate::terms::Kinds;

impl Lowering<'_> {
    /// The names whose values identify a solution, for the label of a new blank node. They are the
    /// user's variables and the carriers.
    pub(super) fn solution_names(&self, fragment: &Fragment) -> Vec<Name> {
        let mut names = fragment.names();
        names
            .retain(|name| self.written_name(*name).is_some() || self.context_names.contains(name));
        names
    }

    pub(super) fn filters<'e>(
        &mut self,
        fragment: Fragment,
        filters: impl IntoIterator<Item = &'e Expression>,
        scope: PatternScope<'_>,
    ) -> Fragment {
        filters.into_iter().fold(fragment, |fragment, filter| self.filter(fragment, filter, scope))
    }

    fn filter(
        &mut self,
        fragment: Fragment,
        condition: &Expression,
        scope: PatternScope<'_>,
    ) -> Fragment {
        use Expression::{Call, Exists};
        let fragment = self.join_parameters(fragment, |names| condition.mentions(names));
        match (condition, if let Call(_, parts) = condition { &parts[..] } else { &[] }) {
            (Call(Function::And, _), parts) => self.filters(fragment, parts, scope),
            (Exists(_, pattern), _) => self.filter_exists(fragment, pattern, true, scope),
            (Call(Function::Not, _), [Exists(_, pattern)]) => {
                self.filter_exists(fragment, pattern, false, scope)
            }
            (Call(Function::Or, _), parts)
                if condition.any(|part| matches!(part, Exists(..))) && !condition.is_random() =>
            {
                self.filter_any(fragment, condition, parts, scope)
            }
            (Call(Function::In | Function::Or, _), _) => {
                match self.join_constants(fragment, condition) {
                    (fragment, true) => fragment,
                    (fragment, false) => self.test(fragment, condition, scope),
                }
            }
            _ => self.test(fragment, condition, scope),
        }
    }

    /// Applies a condition to each solution by itself.
    fn test(
        &mut self,
        fragment: Fragment,
        condition: &Expression,
        scope: PatternScope<'_>,
    ) -> Fragment {
        let solution = self.solution_names(&fragment);
        let (fragment, formula, names) = self.formula(fragment, condition, &solution, scope);
        fragment.map_branches(|branch| {
            if self.filter_by_ids(branch, condition).is_none() {
                branch.body.push(Literal::Test(Arc::clone(&formula), branch.arguments(&names)));
            }
        })
    }

    /// Lowers a disjunction that contains `EXISTS` as a semi-join with the union of its parts.
    /// Computing each `EXISTS` as a boolean would need a negation, which this avoids.
    fn filter_any(
        &mut self,
        fragment: Fragment,
        whole: &Expression,
        parts: &[Expression],
        scope: PatternScope<'_>,
    ) -> Fragment {
        let fragment = self.bind_active_graph(fragment, scope.graph);
        let fragment = self.through_relation("before FILTER", fragment, Duplicates::Kept);
        let mut keys = Names::from_iter(scope.context());
        whole.mentions(&mut keys);
        let keys: Vec<_> =
            fragment.names().into_iter().filter(|name| keys.contains(name)).collect();
        let passing = Fragment(
            parts.iter().flat_map(|part| self.filter(fragment.clone(), part, scope).0).collect(),
        );
        let passing = self.define_table("FILTER", passing, &keys, Duplicates::Kept);
        fragment.map_branches(|branch| {
            branch.body.push(Literal::Exists(passing.lookup_atom(branch, |_| true)))
        })
    }

    /// Applies a condition that ids alone can decide. Returns `None`, and leaves the branch alone,
    /// for any other condition.
    fn filter_by_ids(&mut self, branch: &mut Branch, condition: &Expression) -> Option<()> {
        let (holds, function, parts) = match condition {
            Expression::Call(Function::Not, parts) => match &parts[..] {
                [Expression::Call(function, parts)] => (false, *function, parts),
                _ => return None,
            },
            Expression::Call(function, parts) => (true, *function, parts),
            _ => return None,
        };
        // The kinds for which the test is true, and the kinds for which it is not an error.
        let (passing, defined) = match function {
            Function::Bound => (Kinds::BOUND, Kinds::ANY),
            Function::IsIri => (Kinds::IRI, Kinds::BOUND),
            Function::IsBlank => (Kinds::BLANK | Kinds::INVENTED, Kinds::BOUND),
            Function::IsLiteral => (Kinds::LITERAL, Kinds::BOUND),
            Function::IsTriple => (Kinds::TRIPLE_TERM, Kinds::BOUND),
            Function::SameTerm | Function::Equal | Function::NotEqual => {
                let [left, right] = [
                    self.plain_binding(branch, &parts[0])?,
                    self.plain_binding(branch, &parts[1])?,
                ];
                let requires_equality = holds == (function != Function::NotEqual);
                // Only two literals or two triple terms can be equal without being the same term, and a string never is.
                // But comparing one with another literal can be an error, which `Different` would let pass.
                let is_string = |side: &Binding| {
                    side.argument
                        .constant()
                        .and_then(|id| self.dictionary.with_term(id, equals_only_itself))
                        == Some(true)
                };
                if function != Function::SameTerm
                    && !(requires_equality && [left, right].iter().any(is_string))
                    && left.kinds & right.kinds & (Kinds::LITERAL | Kinds::TRIPLE_TERM)
                        != Kinds::NONE
                {
                    return None;
                }
                for part in parts {
                    if let Expression::Variable(name) = part {
                        branch.require(*name, Kinds::BOUND);
                    }
                }
                let relation = if requires_equality { Literal::Same } else { Literal::Different };
                branch.body.push(relation(left.argument, right.argument));
                return Some(());
            }
            _ => return None,
        };
        let [Expression::Variable(name)] = parts[..] else { return None };
        branch.require(name, if holds { passing } else { defined.without(passing) });
        Some(())
    }

    /// The value of a variable or a constant.
    fn plain_binding(&self, branch: &Branch, expression: &Expression) -> Option<Binding> {
        match expression {
            Expression::Variable(name) => Some(branch.get(*name)),
            Expression::Constant(term) => Some(Binding::constant(self.dictionary.intern(term))),
            _ => None,
        }
    }

    /// `BIND(expression AS name)`
    pub(super) fn assign(
        &mut self,
        fragment: Fragment,
        expression: &Expression,
        name: Name,
        solution: &[Name],
        scope: PatternScope<'_>,
    ) -> Fragment {
        let mut fragment = self.join_parameters(fragment, |names| {
            names.insert(name);
            expression.mentions(names);
        });
        if expression.makes_blank_node() {
            fragment = self.bind_active_graph(fragment, scope.graph);
            fragment = self.distinguish_copies(fragment, solution);
        }
        let (fragment, formula, names) = self.formula(fragment, expression, solution, scope);
        fragment.map_branches(|branch| {
            let binding = self
                .plain_binding(branch, expression)
                .unwrap_or_else(|| self.compute(branch, name, &formula, &names));
            // An enclosing `EXISTS` may have given the name a value already.
            self.bind_compatibly(branch, name, binding);
        })
    }

    /// Adds the evaluation of a formula on `names` to a branch, and returns its result. `name` only
    /// labels the new variable, and is not bound.
    pub(super) fn compute(
        &mut self,
        branch: &mut Branch,
        name: Name,
        formula: &Arc<Formula>,
        names: &[Name],
    ) -> Binding {
        let argument: Argument = self.variable(name);
        branch.body.push(Literal::Assign(argument, Arc::clone(formula), branch.arguments(names)));
        Binding {
            argument,
            kinds: formula
                .kinds(&names.iter().map(|&name| branch.get(name).kinds).collect::<Vec<_>>()),
        }
    }

    /// Translates an expression. Returns the fragment with all that the formula cannot compute by
    /// itself joined in, the formula, and the names of its arguments.
    fn formula(
        &mut self,
        mut fragment: Fragment,
        expression: &Expression,
        solution: &[Name],
        scope: PatternScope<'_>,
    ) -> (Fragment, Arc<Formula>, Vec<Name>) {
        fragment = self.join_data_reads(fragment, expression, solution, scope);
        let mut inputs = FormulaInputs::default();
        if expression.needs_solution() {
            fragment = self.bind_active_graph(fragment, scope.graph);
        }
        if expression.is_random() {
            fragment = self.number_copies(fragment);
            inputs.identity = fragment.names();
        }
        inputs.copy_names = self.copy_names_in(&fragment, solution);
        let carrier = scope.graph.carrier().filter(|name| !solution.contains(name));
        inputs.solution = solution.iter().copied().chain(carrier).collect();
        let formula = self.translate(expression, &mut inputs);
        (fragment, Arc::new(formula), inputs.arguments.into_iter().collect())
    }
}
