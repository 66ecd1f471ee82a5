//! The interpreter that evaluates a formula on a row of ids.
//!
//! The functions that control the evaluation of their arguments, or that tolerate errors in them,
//! are handled here. The others go to [`strict`] once their arguments have values.

use std::borrow::Cow;
use std::sync::Arc;

use oxrdf::Term;

use super::compare::equal;
use super::context::EvaluationContext;
use super::value::Value;
use super::xpath_regex::RegexCache;
use super::{Environment, Formula, Function, skolem, strict};
use crate::terms::{Id, UNBOUND};

/// A [`Formula`] made ready for one worker. Its constants are parsed, and each call caches its
/// compiled regular expression.
pub(super) enum Evaluator {
    Constant(Value),
    Argument(usize),
    Local(usize),
    Call(Function, Vec<Evaluator>, RegexCache),
}

impl Evaluator {
    pub fn new(formula: &Formula) -> Self {
        match formula {
            Formula::Constant(term) => Self::Constant(Value::of(term.as_ref())),
            Formula::Argument(number) => Self::Argument(*number),
            Formula::Local(number) => Self::Local(*number),
            Formula::Call(function, parts) => {
                Self::Call(*function, parts.iter().map(Self::new).collect(), RegexCache::default())
            }
        }
    }

    /// The id of the formula's value, or `UNBOUND` after an error. An argument that is only passed
    /// on, also through `IF` or `COALESCE`, is not looked up in the dictionary.
    pub fn id(&mut self, context: &mut EvaluationContext<'_>) -> Id {
        match self {
            Self::Argument(number) => context.row[*number],
            Self::Call(Function::Coalesce, parts, _) => parts
                .iter_mut()
                .map(|part| part.id(context))
                .find(|&id| id != UNBOUND)
                .unwrap_or(UNBOUND),
            Self::Call(Function::If, parts, _) => {
                chosen_branch(parts, context).map_or(UNBOUND, |part| part.id(context))
            }
            Self::Call(Function::JoinKey(key), parts, _) => {
                parts[0].owned_value(context).map_or(UNBOUND, |value| key.of(value))
            }
            _ => self.value(context).map_or(UNBOUND, |value| context.environment.store(&value)),
        }
    }

    /// The effective boolean value of the formula.
    pub fn truth(&mut self, context: &mut EvaluationContext<'_>) -> Option<bool> {
        self.value(context)?.effective_boolean()
    }

    /// The value of a formula that reads only locals, and no row.
    pub fn with_locals(
        &mut self,
        locals: Vec<Option<Value>>,
        environment: &Environment,
    ) -> Option<Value> {
        self.owned_value(&mut EvaluationContext {
            locals,
            ..EvaluationContext::new(&[], environment)
        })
    }

    pub fn owned_value(&mut self, context: &mut EvaluationContext<'_>) -> Option<Value> {
        self.value(context).map(Cow::into_owned)
    }

    pub fn value(&mut self, context: &mut EvaluationContext<'_>) -> Option<Cow<'_, Value>> {
        let (function, parts, regexes) = match self {
            Self::Constant(value) => return Some(Cow::Borrowed(value)),
            Self::Argument(number) => {
                return Value::load(context.row[*number], &context.environment.dictionary)
                    .map(Cow::Owned);
            }
            Self::Local(number) => return context.local(*number).map(Cow::Owned),
            Self::Call(function, parts, regexes) => (*function, &mut parts[..], regexes),
        };
        let environment = context.environment;
        let result = match (function, parts) {
            (
                Function::Let
                | Function::Invoke
                | Function::Map
                | Function::Filter
                | Function::Sort
                | Function::Fold,
                [operands @ .., body],
            ) => context.call_with_locals(function, operands, body)?,
            (Function::Bound, [Self::Local(number)]) => context.locals[*number].is_some().into(),
            (Function::Or | Function::And, parts) => {
                let truths = parts.iter_mut().map(|part| part.truth(context));
                connective(function == Function::Or, truths)?.into()
            }
            (Function::In, [sought, members @ ..]) => {
                let sought = sought.value(context);
                let tests = members
                    .iter_mut()
                    .map(|member| equal(sought.as_ref()?, &*member.value(context)?));
                connective(true, tests)?.into()
            }
            (Function::Bound, [Self::Argument(number)]) => (context.row[*number] != UNBOUND).into(),
            (Function::SameTerm, [Self::Argument(left), Self::Argument(right)]) => {
                let (left, right) = (context.row[*left], context.row[*right]);
                (left != UNBOUND && right != UNBOUND).then_some(left == right)?.into()
            }
            (Function::If, parts) => {
                return chosen_branch(parts, context)?.value(context);
            }
            (Function::Coalesce, parts) => {
                return parts.iter_mut().find_map(|part| part.value(context));
            }
            (Function::Skolem | Function::Witness, parts) => skolem::skolem_term(
                parts.iter_mut().map(|part| part.owned_value(context)),
                if function == Function::Skolem { environment.node_salt } else { 0 },
            ),
            (Function::NodeOfCopy, parts) => {
                let values = parts.iter_mut().map(|part| part.owned_value(context));
                skolem::node_of_copy(values.collect())?
            }
            (Function::Invent | Function::InventWithin, parts) => {
                let values = parts.iter_mut().map(|part| part.owned_value(context));
                skolem::labelled_null(
                    values.collect::<Option<_>>()?,
                    function == Function::InventWithin,
                )?
            }
            (_, parts) => {
                let mut call = |arguments: &[&Value]| match function {
                    Function::Regex => regexes.matches(arguments, environment),
                    Function::Replace => regexes.replace(arguments, environment),
                    Function::Notation3(built_in) => built_in.call(arguments, regexes, environment),
                    Function::Nemo(function) => function.call(arguments, regexes, environment),
                    _ => strict::call(function, arguments, environment),
                };
                match parts {
                    [only] => call(&[&*only.value(context)?])?,
                    [left, right] => call(&[&*left.value(context)?, &*right.value(context)?])?,
                    parts => {
                        let mut bytes = 0;
                        let values = parts.iter_mut().map(|part| {
                            let value = part.value(context)?;
                            bytes += if function.grows() { value.bytes() } else { 0 };
                            environment.check_size(bytes).map(|()| value)
                        });
                        let values: Option<Vec<_>> = values.collect();
                        call(&values?.iter().map(AsRef::as_ref).collect::<Vec<_>>())?
                    }
                }
            }
        };
        if function.grows() {
            environment.check_size(result.bytes())?;
        }
        Some(Cow::Owned(result))
    }
}

/// The value of a formula that has no arguments, or `None` after an error.
pub fn evaluate_constant(formula: &Formula) -> Option<Term> {
    let value =
        Evaluator::new(formula).with_locals(Vec::new(), &Environment::for_query(Arc::default()))?;
    Some(value.with_term(|term| term.into_owned()))
}

/// The branch that an `IF` takes.
fn chosen_branch<'a>(
    parts: &'a mut [Evaluator],
    context: &mut EvaluationContext<'_>,
) -> Option<&'a mut Evaluator> {
    let holds = parts[0].truth(context)?;
    Some(&mut parts[if holds { 1 } else { 2 }])
}

/// `||` if `decisive` is true, and `&&` if it is false. An operand that equals `decisive` decides
/// the result even if another is an error.
fn connective(decisive: bool, truths: impl Iterator<Item = Option<bool>>) -> Option<bool> {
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
