//! Rules whose conditions are single tests and computations.
//!
//! A condition with several ways to hold gives a rule for each. An error is no way to hold, nor to
//! fail, so negation can be pushed down to the tests.

use hashbrown::HashSet;
use oxrdf::Literal as RdfLiteral;

use super::{Clause, refusal};
use crate::error::Result;
use crate::expression::{Formula, Function};
use crate::program::{Argument, Atom, Literal, Program, Rule, Var};
use crate::terms::{Dictionary, Kinds, UNBOUND};

/// One rule of the program may become this many.
const MOST_WAYS: usize = 512;

#[derive(Clone)]
pub(super) enum Step {
    Match(Atom),
    Absent(Atom),
    /// It gives the first a value, if that has none.
    Same(Argument, Argument),
    Different(Argument, Argument),
    Test(Function, Vec<Argument>),
    /// It gives the first the function's value, and fails on an error.
    Compute(Argument, Function, Vec<Argument>),
    /// These cannot all hold.
    Not(Vec<Step>),
}

/// Each is some steps that must all hold.
type Ways = Vec<Vec<Step>>;

pub(super) struct Unfolder<'a> {
    pub program: &'a mut Program,
    pub dictionary: &'a Dictionary,
}

const NO_VALUE: Argument = Argument::Constant(UNBOUND);

fn both(first: &Ways, second: &Ways) -> Result<Ways> {
    if first.len() * second.len() > MOST_WAYS {
        return Err(refusal(format!("a condition with over {MOST_WAYS} alternatives")));
    }
    Ok(first
        .iter()
        .flat_map(|one| second.iter().map(move |other| [&one[..], other].concat()))
        .collect())
}

/// The step, unless its constants decide it.
fn compared(left: Argument, right: Argument, is_same: bool) -> Ways {
    if left == right || left.constant().and(right.constant()).is_some() {
        return vec![Vec::new(); usize::from((left == right) == is_same)];
    }
    vec![vec![if is_same { Step::Same(left, right) } else { Step::Different(left, right) }]]
}

fn of_kinds(argument: Argument, kinds: Kinds) -> Ways {
    if let Argument::Constant(id) = argument {
        return vec![Vec::new(); usize::from(kinds.has(id))];
    }
    if Kinds::NAMED.is_within(kinds) {
        return if kinds.has(UNBOUND) {
            vec![Vec::new()]
        } else {
            compared(argument, NO_VALUE, false)
        };
    }
    let tests = [
        (Kinds::IRI, Function::IsIri),
        (Kinds::BLANK, Function::IsBlank),
        (Kinds::LITERAL, Function::IsLiteral),
    ];
    let tests = tests
        .into_iter()
        .filter(|test| test.0.is_within(kinds))
        .map(|test| vec![Step::Test(test.1, vec![argument])]);
    tests.chain(kinds.has(UNBOUND).then(|| vec![Step::Same(argument, NO_VALUE)])).collect()
}

impl Unfolder<'_> {
    pub fn clauses(&mut self, rule: &Rule) -> Result<Vec<Clause>> {
        let (mut waiting, mut bound, mut ways) =
            (Vec::from_iter(&rule.body), HashSet::<Var>::new(), vec![Vec::new()]);
        while !waiting.is_empty() {
            // N3 is evaluated from left to right, so what is known is used as soon as it can be.
            let is_bound = |variable| bound.contains(&variable);
            let next = (waiting.iter().position(|literal| literal.is_ready(is_bound)))
                .or_else(|| {
                    waiting.iter().position(|literal| {
                        literal.matched().is_some_and(|atom| atom.variables().any(is_bound))
                    })
                })
                .or_else(|| waiting.iter().position(|literal| literal.matched().is_some()));
            let literal = waiting.remove(next.unwrap_or(0));
            bound.extend(literal.variables());
            ways = both(&ways, &self.literal(literal)?)?;
        }
        Ok(ways.into_iter().map(|body| Clause { head: rule.head.clone(), body }).collect())
    }

    fn literal(&mut self, literal: &Literal) -> Result<Ways> {
        Ok(match literal {
            Literal::Match(atom) | Literal::Exists(atom) => vec![vec![Step::Match(atom.clone())]],
            Literal::NotExists(atom) => vec![vec![Step::Absent(atom.clone())]],
            Literal::Same(left, right) => compared(*left, *right, true),
            Literal::Different(left, right) => compared(*left, *right, false),
            Literal::OfKind(argument, kinds) => of_kinds(*argument, *kinds),
            Literal::Test(formula, arguments) => self.truth(formula, arguments, true)?,
            Literal::Assign(target, formula, arguments) => {
                let values = self
                    .values(formula, arguments)?
                    .into_iter()
                    .map(|(steps, value)| (vec![steps], value));
                let outcomes: Vec<_> =
                    values.chain([(self.errors(formula, arguments)?, NO_VALUE)]).collect();
                let ways = outcomes
                    .iter()
                    .map(|(ways, value)| both(ways, &compared(*target, *value, true)));
                ways.collect::<Result<Vec<_>>>()?.concat()
            }
            Literal::Cite(_) => vec![Vec::new()],
        })
    }

    /// The ways for a formula to have no value.
    fn errors(&mut self, formula: &Formula, arguments: &[Argument]) -> Result<Ways> {
        match formula {
            Formula::Constant(_) => Ok(Vec::new()),
            Formula::Argument(at) => Ok(compared(arguments[*at], NO_VALUE, true)),
            Formula::Call(Function::Coalesce, parts) => {
                parts.iter().try_fold(vec![Vec::new()], |ways, part| {
                    both(&ways, &self.errors(part, arguments)?)
                })
            }
            Formula::Call(..) | Formula::Local(_) => Ok(vec![
                self.values(formula, arguments)?
                    .into_iter()
                    .map(|(steps, _)| Step::Not(steps))
                    .collect(),
            ]),
        }
    }

    /// Each way for a formula to have a value, with the value.
    fn values(
        &mut self,
        formula: &Formula,
        arguments: &[Argument],
    ) -> Result<Vec<(Vec<Step>, Argument)>> {
        let giving =
            |ways: Ways, value: Argument| ways.into_iter().map(move |steps| (steps, value));
        let (mut values, mut cases) = (Vec::new(), Vec::new());
        match formula {
            Formula::Constant(term) => {
                values.push((Vec::new(), Argument::Constant(self.dictionary.intern(term))))
            }
            Formula::Argument(at) => {
                values.extend(giving(compared(arguments[*at], NO_VALUE, false), arguments[*at]))
            }
            Formula::Call(Function::Coalesce, parts) => {
                let mut earlier_fail = vec![Vec::new()];
                for part in parts {
                    let these_fail = both(&earlier_fail, &self.errors(part, arguments)?)?;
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
                    values.extend(giving(self.truth(formula, arguments, truth)?, value));
                }
            }
            Formula::Local(_) | Formula::Call(Function::Invoke, _) => {
                return Err(refusal("a declared function, LET or a lambda"));
            }
            Formula::Call(Function::Skolem, _) => return Err(refusal("a new blank node")),
            Formula::Call(function, parts) => {
                for (mut steps, operands) in self.operands(parts, arguments)? {
                    let result = self.program.variable("value");
                    steps.push(Step::Compute(result, *function, operands));
                    values.push((steps, result));
                }
            }
        }
        for (ways, part) in cases {
            for (steps, value) in self.values(part, arguments)? {
                values.extend(giving(both(&ways, &vec![steps])?, value));
            }
        }
        Ok(values)
    }

    /// Each way for all the parts to have values, with those.
    fn operands(
        &mut self,
        parts: &[Formula],
        arguments: &[Argument],
    ) -> Result<Vec<(Vec<Step>, Vec<Argument>)>> {
        let (mut ways, mut operands): (Ways, Vec<Vec<Argument>>) =
            (vec![Vec::new()], vec![Vec::new()]);
        for part in parts {
            let (steps, values): (Ways, Vec<_>) = self.values(part, arguments)?.into_iter().unzip();
            ways = both(&ways, &steps)?;
            operands = operands
                .iter()
                .flat_map(|known| values.iter().map(move |&value| [known, &[value][..]].concat()))
                .collect();
        }
        Ok(ways.into_iter().zip(operands).collect())
    }

    /// The ways for a formula to be true, or to be false.
    fn truth(&mut self, formula: &Formula, arguments: &[Argument], wanted: bool) -> Result<Ways> {
        use Function::*;
        let (function, parts) = match formula {
            Formula::Call(function, parts) if formula.is_test() => (*function, &parts[..]),
            _ => {
                let truths = [wanted, !wanted].map(|truth| {
                    Argument::Constant(self.dictionary.intern(&RdfLiteral::from(truth)))
                });
                let values = self.values(formula, arguments)?;
                if values.iter().any(|(_, value)| !truths.contains(value)) {
                    return Err(refusal("a value that is used as a condition"));
                }
                return Ok(values
                    .into_iter()
                    .filter(|(_, value)| *value == truths[0])
                    .map(|(steps, _)| steps)
                    .collect());
            }
        };
        match (function, parts) {
            (Not, [inner]) => self.truth(inner, arguments, !wanted),
            (And | Or, _) if (function == And) == wanted => {
                parts.iter().try_fold(vec![Vec::new()], |ways, part| {
                    both(&ways, &self.truth(part, arguments, wanted)?)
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
            (Bound, [Formula::Argument(at)]) => Ok(compared(arguments[*at], NO_VALUE, !wanted)),
            _ => {
                let operands = self.operands(parts, arguments)?.into_iter();
                let ways = operands
                    .map(|(steps, operands)| both(&vec![steps], &test(function, operands, wanted)));
                Ok(ways.collect::<Result<Vec<_>>>()?.concat())
            }
        }
    }
}

fn test(function: Function, operands: Vec<Argument>, wanted: bool) -> Ways {
    use Function::*;
    let kinds = |kinds: Kinds| {
        of_kinds(operands[0], if wanted { kinds } else { Kinds::NAMED.without(kinds) })
    };
    let opposites = [(Equal, NotEqual), (Less, GreaterOrEqual), (Greater, LessOrEqual)];
    let opposite = opposites
        .into_iter()
        .flat_map(|(one, other)| [(one, other), (other, one)])
        .find(|pair| pair.0 == function);
    match (function, opposite) {
        (SameTerm, _) => compared(operands[0], operands[1], wanted),
        (IsIri, _) => kinds(Kinds::IRI),
        (IsBlank, _) => kinds(Kinds::BLANK),
        (IsLiteral, _) => kinds(Kinds::LITERAL),
        _ if wanted => vec![vec![Step::Test(function, operands)]],
        (_, Some((_, opposite))) => vec![vec![Step::Test(opposite, operands)]],
        (IsNumeric, _) => vec![vec![Step::Not(vec![Step::Test(function, operands)])]],
        // The rest are tests of strings. On anything else they are errors, and not false.
        _ => {
            let are_strings =
                operands.iter().map(|&operand| Step::Test(StrStarts, vec![operand, operand]));
            vec![
                are_strings
                    .chain([Step::Not(vec![Step::Test(function, operands.clone())])])
                    .collect(),
            ]
        }
    }
}
