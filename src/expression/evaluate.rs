//! Running a formula on rows of ids.

use std::borrow::Cow;

use super::compare::equal;
use super::pattern::PatternCache;
use super::value::Value;
use super::{Environment, Formula, Function, invention, library};
use crate::terms::{Id, UNBOUND};

/// A formula whose constants have been read, and whose regular expressions compile once.
pub(super) enum Evaluator {
    Constant(Value),
    Argument(usize),
    Call(Function, Vec<Evaluator>, PatternCache),
}

impl Evaluator {
    pub fn new(formula: &Formula) -> Self {
        match formula {
            Formula::Constant(term) => Self::Constant(Value::of(term.as_ref())),
            Formula::Argument(number) => Self::Argument(*number),
            Formula::Call(function, parts) => Self::Call(
                *function,
                parts.iter().map(Self::new).collect(),
                PatternCache::default(),
            ),
        }
    }

    /// The id of its value, which is unbound after an error. What only picks one of its arguments
    /// never looks it up.
    pub fn id(&mut self, row: &[Id], environment: &Environment) -> Id {
        match self {
            Self::Argument(number) => row[*number],
            Self::Call(Function::Coalesce, parts, _) => parts
                .iter_mut()
                .map(|part| part.id(row, environment))
                .find(|&id| id != UNBOUND)
                .unwrap_or(UNBOUND),
            Self::Call(Function::If, parts, _) => {
                chosen(parts, row, environment).map_or(UNBOUND, |part| part.id(row, environment))
            }
            _ => self
                .value(row, environment)
                .map_or(UNBOUND, |value| value.store(&environment.dictionary)),
        }
    }

    pub fn truth(&mut self, row: &[Id], environment: &Environment) -> Option<bool> {
        self.value(row, environment)?.truth()
    }

    fn value(&mut self, row: &[Id], environment: &Environment) -> Option<Cow<'_, Value>> {
        let (function, parts, pattern) = match self {
            Self::Constant(value) => return Some(Cow::Borrowed(value)),
            Self::Argument(number) => {
                return Value::load(row[*number], &environment.dictionary).map(Cow::Owned);
            }
            Self::Call(function, parts, pattern) => (*function, &mut parts[..], pattern),
        };
        let result = match (function, parts) {
            (Function::Or | Function::And, parts) => {
                let truths = parts.iter_mut().map(|part| part.truth(row, environment));
                decide(function == Function::Or, truths)?.into()
            }
            (Function::In, [sought, members @ ..]) => {
                let sought = sought.value(row, environment);
                let tests = members
                    .iter_mut()
                    .map(|member| equal(sought.as_ref()?, &*member.value(row, environment)?));
                decide(true, tests)?.into()
            }
            (Function::Bound, [Self::Argument(number)]) => (row[*number] != UNBOUND).into(),
            (Function::SameTerm, [Self::Argument(left), Self::Argument(right)]) => {
                let (left, right) = (row[*left], row[*right]);
                (left != UNBOUND && right != UNBOUND).then_some(left == right)?.into()
            }
            (Function::If, parts) => {
                return chosen(parts, row, environment)?.value(row, environment);
            }
            (Function::Coalesce, parts) => {
                return parts.iter_mut().find_map(|part| part.value(row, environment));
            }
            (Function::Skolem | Function::Witness, parts) => library::skolem(
                parts.iter_mut().map(|part| part.value(row, environment).map(Cow::into_owned)),
                if function == Function::Skolem { environment.node_salt } else { 0 },
            ),
            (Function::Invent | Function::InventWithin, parts) => {
                let values =
                    parts.iter_mut().map(|part| part.value(row, environment).map(Cow::into_owned));
                invention::invent(
                    values.collect::<Option<_>>()?,
                    function == Function::InventWithin,
                )?
            }
            (_, parts) => {
                let mut call = |arguments: &[&Value]| match function {
                    Function::Regex => pattern.matches(arguments),
                    Function::Replace => pattern.replace(arguments),
                    Function::Notation3(built_in) => built_in.call(arguments, pattern),
                    _ => library::call(function, arguments, environment),
                };
                match parts {
                    [only] => call(&[&*only.value(row, environment)?])?,
                    [left, right] => {
                        call(&[&*left.value(row, environment)?, &*right.value(row, environment)?])?
                    }
                    parts => {
                        let values: Option<Vec<_>> =
                            parts.iter_mut().map(|part| part.value(row, environment)).collect();
                        call(&values?.iter().map(AsRef::as_ref).collect::<Vec<_>>())?
                    }
                }
            }
        };
        Some(Cow::Owned(result))
    }
}

/// The branch that an `IF` takes.
fn chosen<'a>(
    parts: &'a mut [Evaluator],
    row: &[Id],
    environment: &Environment,
) -> Option<&'a mut Evaluator> {
    let holds = parts[0].truth(row, environment)?;
    Some(&mut parts[if holds { 1 } else { 2 }])
}

/// `||` if `decisive` is true, and else `&&`. A decisive operand outweighs an error.
fn decide(decisive: bool, truths: impl Iterator<Item = Option<bool>>) -> Option<bool> {
    let mut otherwise = Some(!decisive);
    for truth in truths {
        match truth {
            Some(truth) if truth == decisive => return Some(decisive),
            Some(_) => {}
            None => otherwise = None,
        }
    }
    otherwise
}
