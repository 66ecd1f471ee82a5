//! The state of one evaluation of a formula, and the functions that bind locals: `LET`, calls of
//! declared functions, and `MAP`, `FILTER`, `SORT` and `FOLD` over lists.

use super::evaluator::Evaluator;
use super::order::TermSortKey;
use super::value::Value;
use super::{Environment, Function};
use crate::interrupt::long_step;
use crate::limits;
use crate::terms::Id;

pub(super) struct EvaluationContext<'a> {
    pub row: &'a [Id],
    pub environment: &'a Environment,
    /// The values of the locals in scope, outermost first. An error is `None`.
    pub locals: Vec<Option<Value>>,
    /// The work done so far, which [`limits::STEPS`] bounds.
    pub steps: usize,
}

impl<'a> EvaluationContext<'a> {
    #[inline]
    pub fn new(row: &'a [Id], environment: &'a Environment) -> Self {
        Self { row, environment, locals: Vec::new(), steps: 0 }
    }

    pub fn local(&mut self, number: usize) -> Option<Value> {
        let value = self.locals[number].clone()?;
        // Cloning a list copies only a pointer, so its size is not charged.
        self.charge(if let Value::List(_) = value { 0 } else { value.bytes() })?;
        Some(value)
    }

    /// Counts one step that copies `bytes` bytes. Returns `None` if the evaluation must stop.
    fn charge(&mut self, bytes: usize) -> Option<()> {
        self.steps += 1 + bytes / 64;
        if self.steps > limits::STEPS {
            return self
                .environment
                .fail(format!("an expression is over the limit of {} steps", limits::STEPS));
        }
        // Once any evaluation has passed a limit, the query's answer is invalid, so the others stop
        // too.
        self.environment.failure().is_none().then_some(())
    }

    /// Evaluates a call whose last operand, `body`, sees further locals.
    pub fn call_with_locals(
        &mut self,
        function: Function,
        operands: &mut [Evaluator],
        body: &mut Evaluator,
    ) -> Option<Value> {
        long_step();
        let mut values =
            Vec::from_iter(operands.iter_mut().map(|operand| operand.owned_value(self)));
        if function == Function::Let || function == Function::Invoke {
            if function == Function::Invoke && values.iter().any(Option::is_none) {
                return None;
            }
            return self.apply(body, values);
        }
        let initial = values.drain(1..).next().flatten();
        let items = values[0].as_ref()?.items()?;
        let mut items = items.iter().cloned();
        match function {
            Function::Fold => items
                .try_fold(initial?, |so_far, item| self.apply(body, [Some(so_far), Some(item)])),
            Function::Filter => {
                let mut verdict =
                    |item: &Value| self.apply(body, [Some(item.clone())])?.effective_boolean();
                Some(Value::list(items.filter(|item| verdict(item) == Some(true))))
            }
            Function::Sort => {
                let mut sorted = Vec::from_iter(items);
                sorted.sort_by_cached_key(|item| {
                    TermSortKey::of(self.apply(body, [Some(item.clone())]))
                });
                Some(Value::list(sorted))
            }
            _ => {
                let mut bytes = 0;
                let results = items.map(|item| {
                    let result = self.apply(body, [Some(item)])?;
                    bytes += result.bytes();
                    self.environment.check_size(bytes).map(|()| result)
                });
                results.collect::<Option<Vec<_>>>().map(Value::list)
            }
        }
    }

    /// Evaluates `body` with these locals added to those in scope.
    fn apply(
        &mut self,
        body: &mut Evaluator,
        locals: impl IntoIterator<Item = Option<Value>>,
    ) -> Option<Value> {
        self.charge(0)?;
        let outer = self.locals.len();
        self.locals.extend(locals);
        let result = body.owned_value(self);
        self.locals.truncate(outer);
        result
    }
}
