//! Expressions.

use super::Solution;
use super::patterns::{Scope, merged};
use crate::property::model::*;

impl Scope<'_> {
    pub(super) fn truth(&self, expression: &Expression, solution: &Solution) -> Option<bool> {
        match self.evaluate(expression, solution)? {
            Value::Boolean(truth) => Some(truth),
            Value::Integer(number) => Some(number != 0),
            Value::Text(text) => Some(!text.is_empty()),
            _ => None,
        }
    }

    fn column(&self, select: &Select) -> Vec<Option<Value>> {
        self.select(select)
            .iter()
            .flat_map(|solution| self.values(solution, &select.projection()))
            .collect()
    }

    pub(super) fn evaluate(&self, expression: &Expression, solution: &Solution) -> Option<Value> {
        let (value, truth) =
            (|part| self.evaluate(part, solution), |part| self.truth(part, solution));
        Some(Value::Boolean(match expression {
            Expression::Node(node) => return self.get(solution, node),
            Expression::In(_, members) if members.is_empty() => false,
            Expression::In(name, members) => {
                members.contains(&self.get(solution, &Node::Variable(name.clone()))?)
            }
            Expression::Exists(group) => {
                !Scope { outer: &merged(self.outer, solution)?, ..*self }.group(group).is_empty()
            }
            Expression::Invoke(function, arguments) => {
                let values = arguments.iter().map(value).collect::<Option<Vec<_>>>()?;
                let parameters = function.parameters.iter().cloned().zip(values).collect();
                let body = Scope::new(self.default, self.named, &parameters, self.steps);
                return match &function.body {
                    Ok(expression) => body.evaluate(expression, &Solution::new()),
                    Err(select) => <[_; 1]>::try_from(body.column(select)).ok()?[0].clone(),
                };
            }
            Expression::Let(name, own, body) => {
                let [outer, parameters, mut solution] = [self.outer, self.parameters, solution]
                    .map(|known| {
                        Solution::from_iter(
                            known.clone().into_iter().filter(|binding| binding.0 != *name),
                        )
                    });
                solution.extend(value(own).map(|value| (name.clone(), value)));
                return Scope { outer: &outer, parameters: &parameters, ..*self }
                    .evaluate(body, &solution);
            }
            Expression::Listed(select, item) => {
                let parameters = merged(&merged(self.outer, solution)?, self.parameters)?;
                let column = Scope { outer: &Solution::new(), parameters: &parameters, ..*self }
                    .column(select);
                let mut items = column.into_iter().flatten();
                return if let Some(item) = item {
                    items.nth(*item)
                } else {
                    Some(Value::Integer(items.count() as i64))
                };
            }
            Expression::Infix(operator @ ("||" | "&&"), left, right) => {
                match ([truth(left), truth(right)], *operator == "||") {
                    (truths, decisive) if truths.contains(&Some(decisive)) => decisive,
                    ([left, right], _) => left.and(right)?,
                }
            }
            Expression::Infix(operator, left, right) => {
                match (*operator, value(left)?, value(right)?) {
                    ("=", left, right) => left == right,
                    ("!=", left, right) => left != right,
                    ("<", Value::Integer(left), Value::Integer(right)) => left < right,
                    ("<", Value::Boolean(left), Value::Boolean(right)) => !left && right,
                    ("+", Value::Integer(left), Value::Integer(right)) => {
                        return Some(Value::Integer(left + right));
                    }
                    _ => return None,
                }
            }
            Expression::Call(function, arguments) => match *function {
                "!" => !self.under_negation().truth(&arguments[0], solution)?,
                "BOUND" => value(&arguments[0]).is_some(),
                "isIRI" => matches!(value(&arguments[0])?, Value::Iri(_)),
                "isLiteral" => !value(&arguments[0])?.is_resource(),
                "sameTerm" => value(&arguments[0])? == value(&arguments[1])?,
                "IF" => return value(&arguments[if truth(&arguments[0])? { 1 } else { 2 }]),
                _ => return arguments.iter().find_map(value),
            },
        }))
    }
}
