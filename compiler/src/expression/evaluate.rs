//! Running a formula on rows of ids.

use std::borrow::Cow;

use super::compare::equal;
use super::pattern::PatternCache;
use super::run::Run;
use super::value::Value;
use super::{Environment, Formula, Function, invention, library};
use crate::terms::{Id, UNBOUND};

/// A formula whose constants have been read, and whose regular expressions compile once.
pub(super) enum Evaluator {
    Constant(Value),
    Argument(usize),
    Local(usize),
    Call(Function, Vec<Evaluator>, PatternCache),
}

impl Evaluator {
    pub fn new(formula: &Formula) -> Self {
        match formula {
            Formula::Constant(term) => Self::Constant(Value::of(term.as_ref())),
            Formula::Argument(number) => Self::Argument(*number),
            Formula::Local(number) => Self::Local(*number),
            Formula::Call(function, parts) => Self::Call(
                *function,
                parts.iter().map(Self::new).collect(),
                PatternCache::default(),
            ),
        }
    }

    /// The id of its value, which is unbound after an error. What only picks one of its arguments
    /// never looks it up.
    pub fn id(&mut self, run: &mut Run<'_>) -> Id {
        match self {
            Self::Argument(number) => run.row[*number],
            Self::Call(Function::Coalesce, parts, _) => parts
                .iter_mut()
                .map(|part| part.id(run))
                .find(|&id| id != UNBOUND)
                .unwrap_or(UNBOUND),
            Self::Call(Function::If, parts, _) => {
                chosen(parts, run).map_or(UNBOUND, |part| part.id(run))
            }
            _ => self.value(run).map_or(UNBOUND, |value| value.store(&run.environment.dictionary)),
        }
    }

    pub fn truth(&mut self, run: &mut Run<'_>) -> Option<bool> {
        self.value(run)?.truth()
    }

    /// The value of a formula that has no arguments.
    pub fn with_locals(
        &mut self,
        locals: Vec<Option<Value>>,
        environment: &Environment,
    ) -> Option<Value> {
        self.owned(&mut Run { locals, ..Run::new(&[], environment) })
    }

    pub fn owned(&mut self, run: &mut Run<'_>) -> Option<Value> {
        self.value(run).map(Cow::into_owned)
    }

    pub fn value(&mut self, run: &mut Run<'_>) -> Option<Cow<'_, Value>> {
        let (function, parts, pattern) = match self {
            Self::Constant(value) => return Some(Cow::Borrowed(value)),
            Self::Argument(number) => {
                return Value::load(run.row[*number], &run.environment.dictionary).map(Cow::Owned);
            }
            Self::Local(number) => return run.local(*number).map(Cow::Owned),
            Self::Call(function, parts, pattern) => (*function, &mut parts[..], pattern),
        };
        let environment = run.environment;
        let result = match (function, parts) {
            (
                Function::Let
                | Function::Invoke
                | Function::Map
                | Function::Filter
                | Function::Sort
                | Function::Fold,
                [operands @ .., body],
            ) => run.scoped(function, operands, body)?,
            (Function::Bound, [Self::Local(number)]) => run.locals[*number].is_some().into(),
            (Function::Or | Function::And, parts) => {
                let truths = parts.iter_mut().map(|part| part.truth(run));
                decide(function == Function::Or, truths)?.into()
            }
            (Function::In, [sought, members @ ..]) => {
                let sought = sought.value(run);
                let tests =
                    members.iter_mut().map(|member| equal(sought.as_ref()?, &*member.value(run)?));
                decide(true, tests)?.into()
            }
            (Function::Bound, [Self::Argument(number)]) => (run.row[*number] != UNBOUND).into(),
            (Function::SameTerm, [Self::Argument(left), Self::Argument(right)]) => {
                let (left, right) = (run.row[*left], run.row[*right]);
                (left != UNBOUND && right != UNBOUND).then_some(left == right)?.into()
            }
            (Function::If, parts) => {
                return chosen(parts, run)?.value(run);
            }
            (Function::Coalesce, parts) => {
                return parts.iter_mut().find_map(|part| part.value(run));
            }
            (Function::Skolem | Function::Witness, parts) => library::skolem(
                parts.iter_mut().map(|part| part.owned(run)),
                if function == Function::Skolem { environment.node_salt } else { 0 },
            ),
            (Function::Invent | Function::InventWithin, parts) => {
                let values = parts.iter_mut().map(|part| part.owned(run));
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
                    [only] => call(&[&*only.value(run)?])?,
                    [left, right] => call(&[&*left.value(run)?, &*right.value(run)?])?,
                    parts => {
                        let mut bytes = 0;
                        let values = parts.iter_mut().map(|part| {
                            let value = part.value(run)?;
                            bytes += if function.grows() { value.bytes() } else { 0 };
                            environment.allow(bytes).map(|()| value)
                        });
                        let values: Option<Vec<_>> = values.collect();
                        call(&values?.iter().map(AsRef::as_ref).collect::<Vec<_>>())?
                    }
                }
            }
        };
        if function.grows() {
            environment.allow(result.bytes())?;
        }
        Some(Cow::Owned(result))
    }
}

/// The branch that an `IF` takes.
fn chosen<'a>(parts: &'a mut [Evaluator], run: &mut Run<'_>) -> Option<&'a mut Evaluator> {
    let holds = parts[0].truth(run)?;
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
