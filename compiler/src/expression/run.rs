//! One evaluation of a formula: its row, its locals, and how much work it may still do.

use super::evaluate::Evaluator;
use super::order::Key;
use super::value::Value;
use super::{Environment, Function};
use crate::limits;
use crate::terms::Id;

pub(super) struct Run<'a> {
    pub row: &'a [Id],
    pub environment: &'a Environment,
    pub locals: Vec<Option<Value>>,
    pub steps: usize,
}

impl<'a> Run<'a> {
    #[inline]
    pub fn new(row: &'a [Id], environment: &'a Environment) -> Self {
        Self { row, environment, locals: Vec::new(), steps: 0 }
    }

    pub fn local(&mut self, number: usize) -> Option<Value> {
        let value = self.locals[number].clone()?;
        // A list is shared, and not copied.
        self.spend(if let Value::List(_) = value { 0 } else { value.bytes() })?;
        Some(value)
    }

    fn spend(&mut self, bytes: usize) -> Option<()> {
        self.steps += 1 + bytes / 64;
        if self.steps > limits::STEPS {
            return self
                .environment
                .fail(format!("an expression is over the limit of {} steps", limits::STEPS));
        }
        // The answer is void once any evaluation has failed, so no other need go on.
        self.environment.failure().is_none().then_some(())
    }

    /// A call whose body sees more locals.
    pub fn scoped(
        &mut self,
        function: Function,
        operands: &mut [Evaluator],
        body: &mut Evaluator,
    ) -> Option<Value> {
        let mut values = Vec::from_iter(operands.iter_mut().map(|operand| operand.owned(self)));
        if function == Function::Let || function == Function::Invoke {
            let is_defined = function == Function::Let || values.iter().all(Option::is_some);
            return is_defined.then(|| self.apply(body, values))?;
        }
        let initial = values.drain(1..).next().flatten();
        let items = values[0].as_ref()?.items()?;
        let mut items = items.iter().cloned();
        match function {
            Function::Fold => items
                .try_fold(initial?, |so_far, item| self.apply(body, [Some(so_far), Some(item)])),
            Function::Filter => {
                let mut verdict = |item: &Value| self.apply(body, [Some(item.clone())])?.truth();
                Some(Value::list(items.filter(|item| verdict(item) == Some(true))))
            }
            Function::Sort => {
                let mut sorted = Vec::from_iter(items);
                sorted.sort_by_cached_key(|item| Key::of(self.apply(body, [Some(item.clone())])));
                Some(Value::list(sorted))
            }
            _ => {
                let mut bytes = 0;
                let results = items.map(|item| {
                    let result = self.apply(body, [Some(item)])?;
                    bytes += result.bytes();
                    self.environment.allow(bytes).map(|()| result)
                });
                results.collect::<Option<Vec<_>>>().map(Value::list)
            }
        }
    }

    fn apply(
        &mut self,
        body: &mut Evaluator,
        locals: impl IntoIterator<Item = Option<Value>>,
    ) -> Option<Value> {
        self.spend(0)?;
        let outer = self.locals.len();
        self.locals.extend(locals);
        let result = body.owned(self);
        self.locals.truncate(outer);
        result
    }
}
