//! Expressions, aggregates and property paths. Each operation gets brackets of its own, so the
//! precedence of operators plays no part.

use oxrdf::Literal;
use spargebra::algebra::{
    AggregateExpression, AggregateFunction, Expression, Function, PropertyPathExpression,
};

use super::AlgebraWriter;
use crate::error::Result;

impl AlgebraWriter {
    pub(super) fn expression(&mut self, expression: &Expression) -> Result<()> {
        match expression {
            Expression::NamedNode(iri) => self.iri(iri),
            Expression::Literal(literal) => self.literal(literal),
            Expression::Variable(variable) => self.variable(variable),
            Expression::Or(..) => self.infix("||", chained_operands(expression)),
            Expression::And(..) => self.infix("&&", chained_operands(expression)),
            Expression::Equal(left, right) => self.infix("=", [&**left, right]),
            Expression::Greater(left, right) => self.infix(">", [&**left, right]),
            Expression::GreaterOrEqual(left, right) => self.infix(">=", [&**left, right]),
            Expression::Less(left, right) => self.infix("<", [&**left, right]),
            Expression::LessOrEqual(left, right) => self.infix("<=", [&**left, right]),
            Expression::Add(left, right) => self.infix("+", [&**left, right]),
            Expression::Subtract(left, right) => self.infix("-", [&**left, right]),
            Expression::Multiply(left, right) => self.infix("*", [&**left, right]),
            Expression::Divide(left, right) => self.infix("/", [&**left, right]),
            Expression::UnaryPlus(operand) => self.enclosed("(+", ")", |w| w.expression(operand)),
            Expression::UnaryMinus(operand) => self.enclosed("(-", ")", |w| w.expression(operand)),
            Expression::Not(operand) => self.enclosed("(!", ")", |w| w.expression(operand)),
            Expression::In(needle, candidates) => self.enclosed("(", ")", |writer| {
                writer.expression(needle)?;
                writer.call("IN", candidates)
            }),
            Expression::Exists(pattern) => {
                self.put("EXISTS");
                self.group(pattern)
            }
            Expression::Bound(variable) => self.enclosed("BOUND(", ")", |w| w.variable(variable)),
            Expression::SameTerm(left, right) => self.call("sameTerm", [&**left, right]),
            Expression::If(test, then, otherwise) => self.call("IF", [&**test, then, otherwise]),
            Expression::Coalesce(operands) => self.call("COALESCE", operands),
            Expression::FunctionCall(Function::Custom(iri), operands) => {
                self.iri(iri)?;
                self.call("", operands)
            }
            Expression::FunctionCall(built_in, operands) => {
                self.call(&built_in.to_string(), operands)
            }
        }
    }

    fn infix<'e>(
        &mut self,
        operator: &str,
        operands: impl IntoIterator<Item = &'e Expression>,
    ) -> Result<()> {
        self.enclosed("(", ")", |writer| writer.separated(operator, operands, Self::expression))
    }

    fn call<'e>(
        &mut self,
        keyword: &str,
        operands: impl IntoIterator<Item = &'e Expression>,
    ) -> Result<()> {
        self.put(keyword);
        self.infix(",", operands)
    }

    pub(super) fn aggregate(&mut self, aggregate: &AggregateExpression) -> Result<()> {
        let (name, argument, distinct) = match aggregate {
            AggregateExpression::CountSolutions { distinct } => {
                self.put(if *distinct { "COUNT(DISTINCT *)" } else { "COUNT(*)" });
                return Ok(());
            }
            AggregateExpression::FunctionCall { name, expr, distinct } => (name, expr, *distinct),
        };
        match name {
            AggregateFunction::Custom(iri) => self.iri(iri)?,
            built_in => self.put(built_in),
        }
        self.enclosed(if distinct { "(DISTINCT" } else { "(" }, ")", |writer| {
            writer.expression(argument)?;
            if let AggregateFunction::GroupConcat { separator: Some(separator) } = name {
                writer.put(format_args!("; SEPARATOR = {}", Literal::from(separator.as_str())));
            }
            Ok(())
        })
    }

    pub(super) fn path(&mut self, path: &PropertyPathExpression) -> Result<()> {
        let both = |writer: &mut Self, operator, steps: [&PropertyPathExpression; 2]| {
            writer.enclosed("(", ")", |writer| writer.separated(operator, steps, Self::path))
        };
        match path {
            PropertyPathExpression::NamedNode(iri) => self.iri(iri),
            PropertyPathExpression::Sequence(first, second) => both(self, "/", [first, second]),
            PropertyPathExpression::Alternative(first, second) => both(self, "|", [first, second]),
            PropertyPathExpression::Reverse(step) => self.enclosed("(^", ")", |w| w.path(step)),
            PropertyPathExpression::ZeroOrMore(step) => self.enclosed("(", "*)", |w| w.path(step)),
            PropertyPathExpression::OneOrMore(step) => self.enclosed("(", "+)", |w| w.path(step)),
            PropertyPathExpression::ZeroOrOne(step) => self.enclosed("(", "?)", |w| w.path(step)),
            PropertyPathExpression::NegatedPropertySet(iris) => {
                self.enclosed("(!(", "))", |writer| writer.separated("|", iris, Self::iri))
            }
        }
    }
}

/// The operands of a chain of `||`, or of `&&`, from left to right. Written side by side, a long
/// chain does not count against the limit on nesting.
fn chained_operands(chain: &Expression) -> Vec<&Expression> {
    let (mut operands, mut waiting) = (Vec::new(), vec![chain]);
    while let Some(next) = waiting.pop() {
        match (chain, next) {
            (Expression::Or(..), Expression::Or(left, right))
            | (Expression::And(..), Expression::And(left, right)) => {
                waiting.extend([&**right, &**left]);
            }
            _ => operands.push(next),
        }
    }
    operands
}
