//! Translating the expressions of the syntax tree to the formulas that workers evaluate.
//!
//! A declared function that reads no data is inlined. New blank nodes and random values are Skolem
//! functions of their place in the text and of the solution, so a formula gives the same value when
//! a row is retracted as when it was inserted.

use std::sync::Arc;

use oxrdf::Literal;

use super::Lowering;
use crate::expression::{Aggregator, Fold, Formula, Function};
use crate::syntax::ast::{AggregateFunction, Expression, Name, Names};
use crate::syntax::functions::FunctionBody;

/// The names that a formula can refer to while it is being built.
#[derive(Default)]
pub(super) struct FormulaInputs {
    /// The names that a new blank node depends on.
    pub solution: Vec<Name>,
    /// The names that tell equal solutions apart, for a new blank node.
    pub copy_names: Vec<Name>,
    /// The names that a random value depends on. They tell even equal solutions apart.
    pub identity: Vec<Name>,
    /// The names of the formula's arguments so far.
    pub arguments: Names,
    /// The local variables in scope, innermost last. They are searched from the end, because an
    /// inlined function's names may have the same numbers as its caller's.
    pub locals: Vec<Name>,
}

impl Lowering<'_> {
    /// The parts of the expression that read the data must have been [joined
    /// in](Self::join_data_reads) already.
    pub(super) fn translate(
        &mut self,
        expression: &Expression,
        inputs: &mut FormulaInputs,
    ) -> Formula {
        let (function, mut parts, scoped) = match (expression, expression.operands()) {
            (Expression::Constant(term), _) => return Formula::Constant(term.clone()),
            (Expression::Variable(name), _) if inputs.locals.contains(name) => {
                return Formula::Local(
                    inputs.locals.iter().rposition(|local| local == name).unwrap_or(0),
                );
            }
            (Expression::Call(function, _), operands) => {
                (*function, self.translate_all(operands, inputs), None)
            }
            (Expression::Scoped(Function::Let, ..), [_, body]) if body.reads_data() => {
                return self.translate(body, inputs);
            }
            (Expression::Scoped(function, names, _), operands) => {
                let (operands, body) = operands.split_at(operands.len() - 1);
                (*function, self.translate_all(operands, inputs), Some((names, &body[0])))
            }
            (Expression::Invoke(_, callee, _), operands) if !callee.reads_data => (
                Function::Invoke,
                self.translate_all(operands, inputs),
                callee.inlinable_body().map(|body| (&callee.parameters, body)),
            ),
            (
                Expression::Variable(name)
                | Expression::Exists(name, _)
                | Expression::Invoke(name, ..)
                | Expression::Collect(name, ..),
                _,
            ) => {
                return Formula::Argument(inputs.arguments.insert_full(*name).0);
            }
        };
        if let Some((names, body)) = scoped {
            inputs.locals.extend(names);
            parts.push(self.translate(body, inputs));
            inputs.locals.truncate(inputs.locals.len() - names.len());
        }
        match function {
            Function::BNode if parts.is_empty() => return self.new_node(false, inputs),
            // Equal labels give one node throughout a solution, so the call's place is left out.
            Function::BNode => {
                let node = self.skolem(0, &inputs.solution, &mut inputs.arguments);
                parts.push(node_of_copy(node, &inputs.copy_names, &mut inputs.arguments));
            }
            _ if function.is_random() => parts.push(self.new_node(true, inputs)),
            _ => {}
        }
        Formula::Call(function, parts)
    }

    fn translate_all(
        &mut self,
        expressions: &[Expression],
        inputs: &mut FormulaInputs,
    ) -> Vec<Formula> {
        expressions.iter().map(|expression| self.translate(expression, inputs)).collect()
    }

    /// A blank node for a new place in the text. It differs for each solution, and within a lambda
    /// for each item.
    fn new_node(&mut self, is_for_random: bool, inputs: &mut FormulaInputs) -> Formula {
        let place = self.new_place();
        let names = if is_for_random { &inputs.identity } else { &inputs.solution };
        let mut node = self.skolem(place, names, &mut inputs.arguments);
        if let Formula::Call(_, parts) = &mut node {
            parts.extend((0..inputs.locals.len()).map(Formula::Local));
        }
        if is_for_random {
            node
        } else {
            node_of_copy(node, &inputs.copy_names, &mut inputs.arguments)
        }
    }

    /// The blank node for one place in the query or rule, as a function of `solution`. Adds the
    /// names that it reads to the arguments in `names`.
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
        self.place_count += 1;
        self.place_count
    }

    pub(super) fn aggregator(&mut self, function: &AggregateFunction) -> Aggregator {
        let declaration = match function {
            AggregateFunction::BuiltIn(aggregator) => return aggregator.clone(),
            AggregateFunction::Declared(declaration) => declaration,
        };
        let FunctionBody::Fold { initial, step, merge } = &declaration.body else {
            unreachable!("a function is not called as an aggregate")
        };
        let mut formula = |locals: &[Name], body| {
            self.translate(
                body,
                &mut FormulaInputs { locals: locals.into(), ..FormulaInputs::default() },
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

/// Makes a Skolem term differ between [equal solutions](super::copies). Adds the names that it
/// reads to the arguments in `names`.
pub(super) fn node_of_copy(node: Formula, copy_names: &[Name], names: &mut Names) -> Formula {
    if copy_names.is_empty() {
        return node;
    }
    let values = copy_names.iter().map(|&name| Formula::Argument(names.insert_full(name).0));
    Formula::Call(Function::NodeOfCopy, [node].into_iter().chain(values).collect())
}
