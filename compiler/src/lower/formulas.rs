//! From expressions to formulas. A function that reads no data takes the place of its call.

use std::sync::Arc;

use oxrdf::Literal;

use super::Lowering;
use crate::expression::{Aggregator, Fold, Formula, Function};
use crate::syntax::ast::{AggregateFunction, Expression, Name, Names};
use crate::syntax::functions::FunctionBody;

/// What a formula is made against.
#[derive(Default)]
pub(super) struct Surroundings {
    /// The names that a new blank node depends on.
    pub solution: Vec<Name>,
    /// Those that a random value depends on.
    pub identity: Vec<Name>,
    /// Those of the formula's arguments so far.
    pub arguments: Names,
    /// Those of its locals. Each function's are found before any of its callers'.
    pub locals: Vec<Name>,
}

impl Lowering<'_> {
    /// The parts that read the data must have been [read ahead](Self::read_ahead).
    pub(super) fn translate(
        &mut self,
        expression: &Expression,
        around: &mut Surroundings,
    ) -> Formula {
        let (function, mut parts, scoped) = match (expression, expression.operands()) {
            (Expression::Constant(term), _) => return Formula::Constant(term.clone()),
            (Expression::Variable(name), _) if around.locals.contains(name) => {
                return Formula::Local(
                    around.locals.iter().rposition(|local| local == name).unwrap_or(0),
                );
            }
            (Expression::Call(function, _), operands) => {
                (*function, self.translate_all(operands, around), None)
            }
            (Expression::Scoped(Function::Let, ..), [_, body]) if body.reads_data() => {
                return self.translate(body, around);
            }
            (Expression::Scoped(function, names, _), operands) => {
                let (operands, body) = operands.split_at(operands.len() - 1);
                (*function, self.translate_all(operands, around), Some((names, &body[0])))
            }
            (Expression::Invoke(_, callee, _), operands) if !callee.reads_data => (
                Function::Invoke,
                self.translate_all(operands, around),
                callee.inlined().map(|body| (&callee.parameters, body)),
            ),
            (
                Expression::Variable(name)
                | Expression::Exists(name, _)
                | Expression::Invoke(name, ..)
                | Expression::Collect(name, ..),
                _,
            ) => {
                return Formula::Argument(around.arguments.insert_full(*name).0);
            }
        };
        if let Some((names, body)) = scoped {
            around.locals.extend(names);
            parts.push(self.translate(body, around));
            around.locals.truncate(around.locals.len() - names.len());
        }
        match function {
            Function::BNode if parts.is_empty() => return self.new_node(false, around),
            // Equal labels give one node throughout a solution, so the call's place is left out.
            Function::BNode => parts.push(self.skolem(0, &around.solution, &mut around.arguments)),
            _ if function.is_random() => parts.push(self.new_node(true, around)),
            _ => {}
        }
        Formula::Call(function, parts)
    }

    fn translate_all(
        &mut self,
        expressions: &[Expression],
        around: &mut Surroundings,
    ) -> Vec<Formula> {
        expressions.iter().map(|expression| self.translate(expression, around)).collect()
    }

    /// One for each solution, or for each copy of one, and within a lambda for each item.
    fn new_node(&mut self, tells_copies_apart: bool, around: &mut Surroundings) -> Formula {
        let (place, names) = (
            self.new_place(),
            if tells_copies_apart { &around.identity } else { &around.solution },
        );
        let mut node = self.skolem(place, names, &mut around.arguments);
        if let Formula::Call(_, parts) = &mut node {
            parts.extend((0..around.locals.len()).map(Formula::Local));
        }
        node
    }

    /// The blank node of one place in the query or rule, and one solution.
    pub(super) fn skolem(&self, place: u32, solution: &[Name], names: &mut Names) -> Formula {
        let (function, place) = match &self.rule_digest {
            Some(rule) => (Function::Witness, Literal::from(format!("{rule} {place}"))),
            None => (Function::Skolem, Literal::from(place)),
        };
        let values = solution.iter().map(|&name| Formula::Argument(names.insert_full(name).0));
        Formula::Call(
            function,
            [Formula::Constant(place.into())].into_iter().chain(values).collect(),
        )
    }

    pub(super) fn new_place(&mut self) -> u32 {
        self.places += 1;
        self.places
    }

    pub(super) fn aggregator(&mut self, reducing: &AggregateFunction) -> Aggregator {
        let declaration = match reducing {
            AggregateFunction::BuiltIn(aggregator) => return aggregator.clone(),
            AggregateFunction::Declared(declaration) => declaration,
        };
        let FunctionBody::Fold { initial, step, merge } = &declaration.body else {
            unreachable!("a function is not called as an aggregate")
        };
        let mut formula = |locals: &[Name], body| {
            self.translate(
                body,
                &mut Surroundings { locals: locals.into(), ..Surroundings::default() },
            )
        };
        Aggregator::Fold(Arc::new(Fold {
            name: declaration.iri.to_string(),
            initial: formula(&[], initial),
            step: formula(&declaration.parameters, step),
            merge: merge.as_ref().map(|(names, body)| formula(names, body)),
        }))
    }
}
