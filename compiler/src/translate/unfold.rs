//! The unfolding of a rule's expressions into single tests and computations.
//!
//! # Idea
//!
//! The target languages have no nested expressions, no disjunction and no errors: a subgoal just
//! holds or fails. So a rule's body is put into disjunctive normal form, and each alternative
//! becomes a clause. A SPARQL condition has three outcomes, true, false and error, and so "false"
//! is not "not true". The [`Unfolder`] therefore asks separately when a formula is true, when it is
//! false, when it has each value, and when it is an error.
//!
//! # Invariant
//!
//! The alternatives for an outcome hold just when the formula has that outcome. An error satisfies
//! neither those for true nor those for false. So `!` only swaps the two, and is pushed down to the
//! single tests by De Morgan's laws. A negated comparison becomes the opposite comparison, which is
//! exact except on NaN.
//!
//! # Example
//!
//! Leaving out the tests that ?x and ?y are bound:
//!
//! ```text
//! FILTER(!(?x < 1 && ?y + 1 = 5))    head :- …, ?x >= 1
//!                                    head :- …, ?value = ?y + 1, ?value != 5
//!
//! BIND(?y + 1 AS ?z)                 head :- …, ?value = ?y + 1, ?z = ?value
//!                                    head :- …, not { ?value = ?y + 1 }, ?z = unbound
//! ```

use hashbrown::HashSet;
use oxrdf::Literal as RdfLiteral;

use super::{UnfoldedClause, untranslatable};
use crate::error::Result;
use crate::expression::{Formula, Function};
use crate::program::{Argument, Atom, Literal, Program, Rule, Var};
use crate::terms::{Dictionary, Kinds, UNBOUND};

/// The most alternatives that a conjunction may unfold into, since their number can grow
/// exponentially.
const MAX_ALTERNATIVES: usize = 512;

/// One condition in the body of an unfolded clause.
#[derive(Clone)]
pub(super) enum Subgoal {
    Match(Atom),
    NotExists(Atom),
    /// The two are the same term. This binds the first if it is not yet bound.
    Same(Argument, Argument),
    Different(Argument, Argument),
    Test(Function, Vec<Argument>),
    /// Binds the first to the function's value on the operands, and fails on an error.
    Compute(Argument, Function, Vec<Argument>),
    /// These subgoals do not all hold.
    Not(Vec<Subgoal>),
}

/// A disjunction of conjunctions. With no alternatives it is false, and with one empty alternative
/// it is true.
type Alternatives = Vec<Vec<Subgoal>>;

pub(super) struct Unfolder<'a> {
    pub program: &'a mut Program,
    pub dictionary: &'a Dictionary,
}

const NO_VALUE: Argument = Argument::Constant(UNBOUND);

/// The condition that always holds, or the one that never does.
fn decided(holds: bool) -> Alternatives {
    if holds { vec![Vec::new()] } else { Vec::new() }
}

/// The conjunction of two disjunctions: each alternative of the first with each of the second.
fn conjoin(first: &Alternatives, second: &Alternatives) -> Result<Alternatives> {
    if first.len() * second.len() > MAX_ALTERNATIVES {
        return Err(untranslatable(format!(
            "a condition with over {MAX_ALTERNATIVES} alternatives"
        )));
    }
    Ok(first
        .iter()
        .flat_map(|one| second.iter().map(move |other| [&one[..], other].concat()))
        .collect())
}

/// The condition that two arguments are the same term, or with `is_same` false, that they differ.
/// It is decided here if both are constants or both are one variable.
fn term_equality(left: Argument, right: Argument, is_same: bool) -> Alternatives {
    if left == right || left.constant().and(right.constant()).is_some() {
        return decided((left == right) == is_same);
    }
    vec![vec![if is_same { Subgoal::Same(left, right) } else { Subgoal::Different(left, right) }]]
}

/// The condition that an argument is a term of one of these kinds.
fn kind_test(argument: Argument, kinds: Kinds) -> Alternatives {
    if let Argument::Constant(id) = argument {
        return decided(kinds.has(id));
    }
    // A translation is for RDF 1.1, which has no triple terms.
    if kinds == Kinds::TRIPLE_TERM {
        return vec![vec![Subgoal::Test(Function::IsTriple, vec![argument])]];
    }
    if Kinds::NAMED.is_within(kinds | Kinds::TRIPLE_TERM) {
        return if kinds.has(UNBOUND) {
            vec![Vec::new()]
        } else {
            term_equality(argument, NO_VALUE, false)
        };
    }
    let tests = [
        (Kinds::IRI, Function::IsIri),
        (Kinds::BLANK, Function::IsBlank),
        (Kinds::LITERAL, Function::IsLiteral),
    ];
    let tests = tests
        .into_iter()
        .filter(|(kind, _)| kind.is_within(kinds))
        .map(|(_, test)| vec![Subgoal::Test(test, vec![argument])]);
    tests.chain(kinds.has(UNBOUND).then(|| vec![Subgoal::Same(argument, NO_VALUE)])).collect()
}

impl Unfolder<'_> {
    /// The clauses that together derive what `rule` does.
    pub fn clauses(&mut self, rule: &Rule) -> Result<Vec<UnfoldedClause>> {
        let mut remaining = Vec::from_iter(&rule.body);
        let mut bound = HashSet::<Var>::new();
        let mut alternatives = vec![Vec::new()];
        while !remaining.is_empty() {
            // N3 is evaluated from left to right, so the order matters. A literal whose inputs are
            // bound comes first, then an atom that shares a bound variable, and then any atom.
            let is_bound = |variable| bound.contains(&variable);
            let next = (remaining.iter().position(|literal| literal.is_ready(is_bound)))
                .or_else(|| {
                    remaining.iter().position(|literal| {
                        literal.matched().is_some_and(|atom| atom.variables().any(is_bound))
                    })
                })
                .or_else(|| remaining.iter().position(|literal| literal.matched().is_some()));
            let literal = remaining.remove(next.unwrap_or(0));
            bound.extend(literal.variables());
            alternatives = conjoin(&alternatives, &self.literal(literal)?)?;
        }
        Ok(alternatives
            .into_iter()
            .map(|body| UnfoldedClause { head: rule.head.clone(), body })
            .collect())
    }

    fn literal(&mut self, literal: &Literal) -> Result<Alternatives> {
        Ok(match literal {
            Literal::Match(atom) | Literal::Exists(atom) => {
                vec![vec![Subgoal::Match(atom.clone())]]
            }
            Literal::NotExists(atom) => vec![vec![Subgoal::NotExists(atom.clone())]],
            Literal::Same(left, right) => term_equality(*left, *right, true),
            Literal::Different(left, right) => term_equality(*left, *right, false),
            Literal::OfKind(argument, kinds) => kind_test(*argument, *kinds),
            Literal::Test(formula, arguments) => self.truth(formula, arguments, true)?,
            Literal::Assign(target, formula, arguments) => {
                let values = self
                    .values(formula, arguments)?
                    .into_iter()
                    .map(|(subgoals, value)| (vec![subgoals], value));
                let outcomes: Vec<_> =
                    values.chain([(self.errors(formula, arguments)?, NO_VALUE)]).collect();
                let alternatives = outcomes.iter().map(|(alternatives, value)| {
                    conjoin(alternatives, &term_equality(*target, *value, true))
                });
                alternatives.collect::<Result<Vec<_>>>()?.concat()
            }
            Literal::Cite(_) => vec![Vec::new()],
        })
    }

    /// The alternatives under which a formula is an error.
    fn errors(&mut self, formula: &Formula, arguments: &[Argument]) -> Result<Alternatives> {
        match formula {
            Formula::Constant(_) => Ok(Vec::new()),
            Formula::Argument(at) => Ok(term_equality(arguments[*at], NO_VALUE, true)),
            Formula::Call(Function::Coalesce, parts) => {
                parts.iter().try_fold(vec![Vec::new()], |alternatives, part| {
                    conjoin(&alternatives, &self.errors(part, arguments)?)
                })
            }
            Formula::Call(..) | Formula::Local(_) => Ok(vec![
                self.values(formula, arguments)?
                    .into_iter()
                    .map(|(subgoals, _)| Subgoal::Not(subgoals))
                    .collect(),
            ]),
        }
    }

    /// The alternatives under which a formula has a value, each with the argument that holds the
    /// value.
    fn values(
        &mut self,
        formula: &Formula,
        arguments: &[Argument],
    ) -> Result<Vec<(Vec<Subgoal>, Argument)>> {
        let with_value = |alternatives: Alternatives, value: Argument| {
            alternatives.into_iter().map(move |subgoals| (subgoals, value))
        };
        let mut values = Vec::new();
        // For `IF` and `COALESCE`: each operand that may be chosen, with the condition for that.
        let mut cases = Vec::new();
        match formula {
            Formula::Constant(term) => {
                values.push((Vec::new(), Argument::Constant(self.dictionary.intern(term))))
            }
            Formula::Argument(at) => values
                .extend(with_value(term_equality(arguments[*at], NO_VALUE, false), arguments[*at])),
            Formula::Call(Function::Coalesce, parts) => {
                let mut earlier_fail = vec![Vec::new()];
                for part in parts {
                    let these_fail = conjoin(&earlier_fail, &self.errors(part, arguments)?)?;
                    cases.push((std::mem::replace(&mut earlier_fail, these_fail), part));
                }
            }
            Formula::Call(Function::If, parts) => {
                cases.push((self.truth(&parts[0], arguments, true)?, &parts[1]));
                cases.push((self.truth(&parts[0], arguments, false)?, &parts[2]));
            }
            _ if formula.is_test() => {
                for truth in [true, false] {
                    let value =
                        Argument::Constant(self.dictionary.intern(&RdfLiteral::from(truth)));
                    values.extend(with_value(self.truth(formula, arguments, truth)?, value));
                }
            }
            Formula::Local(_) | Formula::Call(Function::Invoke, _) => {
                return Err(untranslatable("a declared function, LET or a lambda"));
            }
            Formula::Call(Function::Skolem, _) => return Err(untranslatable("a new blank node")),
            Formula::Call(function, parts) => {
                for (mut subgoals, operands) in self.operands(parts, arguments)? {
                    let result = self.program.variable("value");
                    subgoals.push(Subgoal::Compute(result, *function, operands));
                    values.push((subgoals, result));
                }
            }
        }
        for (alternatives, part) in cases {
            for (subgoals, value) in self.values(part, arguments)? {
                values.extend(with_value(conjoin(&alternatives, &vec![subgoals])?, value));
            }
        }
        Ok(values)
    }

    /// The alternatives under which all of `parts` have values, each with those values.
    fn operands(
        &mut self,
        parts: &[Formula],
        arguments: &[Argument],
    ) -> Result<Vec<(Vec<Subgoal>, Vec<Argument>)>> {
        let (mut alternatives, mut operands): (Alternatives, Vec<Vec<Argument>>) =
            (vec![Vec::new()], vec![Vec::new()]);
        for part in parts {
            let (subgoals, values): (Alternatives, Vec<_>) =
                self.values(part, arguments)?.into_iter().unzip();
            alternatives = conjoin(&alternatives, &subgoals)?;
            operands = operands
                .iter()
                .flat_map(|known| values.iter().map(move |&value| [known, &[value][..]].concat()))
                .collect();
        }
        Ok(alternatives.into_iter().zip(operands).collect())
    }

    /// The alternatives under which a formula's effective boolean value is `wanted`.
    fn truth(
        &mut self,
        formula: &Formula,
        arguments: &[Argument],
        wanted: bool,
    ) -> Result<Alternatives> {
        use Function::*;
        let (function, parts) = match formula {
            Formula::Call(function, parts) if formula.is_test() => (*function, &parts[..]),
            _ => {
                let truths = [wanted, !wanted].map(|truth| {
                    Argument::Constant(self.dictionary.intern(&RdfLiteral::from(truth)))
                });
                let values = self.values(formula, arguments)?;
                if values.iter().any(|(_, value)| !truths.contains(value)) {
                    return Err(untranslatable("a value that is used as a condition"));
                }
                return Ok(values
                    .into_iter()
                    .filter(|(_, value)| *value == truths[0])
                    .map(|(subgoals, _)| subgoals)
                    .collect());
            }
        };
        match (function, parts) {
            (Not, [inner]) => self.truth(inner, arguments, !wanted),
            (And | Or, _) if (function == And) == wanted => {
                parts.iter().try_fold(vec![Vec::new()], |alternatives, part| {
                    conjoin(&alternatives, &self.truth(part, arguments, wanted)?)
                })
            }
            (And | Or, _) => Ok(parts
                .iter()
                .map(|part| self.truth(part, arguments, wanted))
                .collect::<Result<Vec<_>>>()?
                .concat()),
            (In, [sought, members @ ..]) => {
                let tests = members
                    .iter()
                    .map(|member| Formula::call(Equal, [sought.clone(), member.clone()]));
                self.truth(&Formula::Call(Or, tests.collect()), arguments, wanted)
            }
            (Bound, [Formula::Argument(at)]) => {
                Ok(term_equality(arguments[*at], NO_VALUE, !wanted))
            }
            _ => {
                let operands = self.operands(parts, arguments)?.into_iter();
                let alternatives = operands.map(|(subgoals, operands)| {
                    conjoin(&vec![subgoals], &test(function, operands, wanted))
                });
                Ok(alternatives.collect::<Result<Vec<_>>>()?.concat())
            }
        }
    }
}

/// The alternatives under which one test, on operands that have values, gives `wanted`.
fn test(function: Function, operands: Vec<Argument>, wanted: bool) -> Alternatives {
    use Function::*;
    let kinds = |kinds: Kinds| {
        kind_test(operands[0], if wanted { kinds } else { Kinds::NAMED.without(kinds) })
    };
    let opposites = [(Equal, NotEqual), (Less, GreaterOrEqual), (Greater, LessOrEqual)];
    let opposite = opposites
        .into_iter()
        .flat_map(|(one, other)| [(one, other), (other, one)])
        .find(|pair| pair.0 == function);
    match (function, opposite) {
        (SameTerm, _) => term_equality(operands[0], operands[1], wanted),
        (IsIri, _) => kinds(Kinds::IRI),
        (IsBlank, _) => kinds(Kinds::BLANK),
        (IsLiteral, _) => kinds(Kinds::LITERAL),
        _ if wanted => vec![vec![Subgoal::Test(function, operands)]],
        (_, Some((_, opposite))) => vec![vec![Subgoal::Test(opposite, operands)]],
        (IsNumeric, _) => vec![vec![Subgoal::Not(vec![Subgoal::Test(function, operands)])]],
        // The rest are tests of strings, which are errors and not false on other terms. So each
        // operand must be a string, which is the case just when it starts with itself.
        _ => {
            let are_strings =
                operands.iter().map(|&operand| Subgoal::Test(StrStarts, vec![operand, operand]));
            vec![
                are_strings
                    .chain([Subgoal::Not(vec![Subgoal::Test(function, operands.clone())])])
                    .collect(),
            ]
        }
    }
}
