//! The oracle's expressions. `None` is an evaluation error, or an unbound variable.

use super::literals::{self, Calculated};
use super::patterns::{Scope, merged};
use super::{MOST_STEPS, Solution};
use crate::property::model::*;

impl Scope<'_> {
    pub(super) fn truth(&self, expression: &Expression, solution: &Solution) -> Option<bool> {
        literals::effective_boolean_value(&self.evaluate(expression, solution)?)
    }

    /// A result that the oracle cannot compute uses up all its steps, which gives the case up.
    pub(super) fn or_give_up(&self, result: Calculated) -> Option<Value> {
        result.unwrap_or_else(|_| {
            self.can_afford(MOST_STEPS);
            None
        })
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
                let value = self.get(solution, &Node::Variable(name.clone()))?;
                let truths = Vec::from_iter(
                    members.iter().map(|member| literals::compare(&value, "=", member)),
                );
                if truths.contains(&Some(true)) {
                    true
                } else {
                    truths.iter().all(Option::is_some).then_some(false)?
                }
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
            Expression::Infix(operator @ ("+" | "-" | "*" | "/"), left, right) => {
                return self.or_give_up(literals::calculate(
                    &value(left)?,
                    operator,
                    &value(right)?,
                ));
            }
            Expression::Infix(operator, left, right) => {
                literals::compare(&value(left)?, operator, &value(right)?)?
            }
            Expression::Call(function, arguments) => match *function {
                "!" => !self.under_negation().truth(&arguments[0], solution)?,
                "BOUND" => value(&arguments[0]).is_some(),
                "isIRI" => matches!(value(&arguments[0])?, Value::Iri(_)),
                "isLiteral" => !value(&arguments[0])?.is_resource(),
                "sameTerm" => value(&arguments[0])? == value(&arguments[1])?,
                "IF" => return value(&arguments[if truth(&arguments[0])? { 1 } else { 2 }]),
                "COALESCE" => return arguments.iter().find_map(value),
                "isNumeric" => matches!(
                    value(&arguments[0])?,
                    Value::Integer(_)
                        | Value::Typed(XsdType::Integer | XsdType::Decimal | XsdType::Double, _)
                ),
                "STR" => return value(&arguments[0])?.lexical_form().map(Value::Text),
                "DATATYPE" => return value(&arguments[0])?.datatype(),
                "LANG" => {
                    let literal = value(&arguments[0]).filter(|value| !value.is_resource())?;
                    let tag = literals::string(&literal).map_or("", |string| string.1);
                    return Some(Value::Text(tag.to_owned()));
                }
                _ => panic!("the oracle lacks {function}"),
            },
        }))
    }
}
