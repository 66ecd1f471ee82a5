//! The aggregates that users declare with `AGGREGATE`.
//!
//! Such an aggregate folds the values of a group in the order of `ORDER BY`, so the order of their
//! arrival does not matter. Without `MERGE`, each change folds the whole group again. With `MERGE`,
//! which combines the results of two neighbouring runs of values, the group is kept in a [`Treap`]
//! and a change takes logarithmic time. Inside a loop no treap is kept between changes.

use std::cell::RefCell;
use std::rc::Rc;

use sparflow_dataflows::{Accumulator, Diff, GroupRows};

use super::evaluator::Evaluator;
use super::order::SortColumn;
use super::treap::Treap;
use super::value::Value;
use super::{Environment, Formula, sorted_rows};
use crate::limits;
use crate::terms::{Id, UNBOUND};

/// A declared aggregate. `step` and `merge` find their operands in the first two locals.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Fold {
    pub name: String,
    /// The result for no values.
    pub initial: Formula,
    /// Takes the result so far and the next value.
    pub step: Formula,
    /// Takes the results of two neighbouring runs of values, the earlier first.
    pub merge: Option<Formula>,
}

/// One worker's evaluators for the formulas of a [`Fold`].
pub(super) struct FoldEvaluator {
    initial: Option<Value>,
    step: Evaluator,
    merge: Option<Evaluator>,
    environment: Environment,
}

impl FoldEvaluator {
    pub fn new(fold: &Fold, environment: Environment) -> Self {
        Self {
            initial: Evaluator::new(&fold.initial).with_locals(Vec::new(), &environment),
            step: Evaluator::new(&fold.step),
            merge: fold.merge.as_ref().map(Evaluator::new),
            environment,
        }
    }

    /// Folds a whole group from scratch. The result is `UNBOUND` after an error.
    pub fn fold_group(&mut self, group: &GroupRows<'_>) -> Id {
        let group = Vec::from_iter(group.iter().filter(|(_, copies)| *copies > 0));
        let dictionary = &self.environment.dictionary;
        let result = if self.merge.is_some() {
            // A treap groups the merges as an accumulator would, so both round alike.
            let mut treap = Treap::default();
            for (row, copies) in group {
                treap.add(row[0], *copies, dictionary);
            }
            treap.total(self).unwrap_or_else(|| self.initial.clone())
        } else {
            let ascending = [SortColumn { column: 0, descending: false }];
            let order =
                sorted_rows(group.len(), |at| group[at].0, &ascending, usize::MAX, dictionary);
            self.initial.clone().and_then(|initial| {
                order.into_iter().try_fold(initial, |so_far, at| {
                    let (row, copies) = group[at];
                    self.step_copies(so_far, row[0], *copies)
                })
            })
        };
        self.store(result)
    }

    /// Applies the step once for each copy of a value.
    fn step_copies(&mut self, so_far: Value, value: Id, copies: Diff) -> Option<Value> {
        if copies > limits::COPIES {
            let limit = limits::COPIES;
            return self.environment.fail(format!(
                "an AGGREGATE without MERGE is over the limit of {limit} copies of one value"
            ));
        }
        let value = Value::load(value, &self.environment.dictionary)?;
        (0..copies).try_fold(so_far, |so_far, _| self.step(so_far, value.clone()))
    }

    fn step(&mut self, so_far: Value, value: Value) -> Option<Value> {
        self.step.with_locals(vec![Some(so_far), Some(value)], &self.environment)
    }

    pub fn merge(&mut self, first: Value, second: Value) -> Option<Value> {
        self.merge.as_mut()?.with_locals(vec![Some(first), Some(second)], &self.environment)
    }

    /// The result for a run of `copies` copies of one value. It takes a logarithmic number of
    /// merges, as in exponentiation by squaring.
    pub fn fold_copies(&mut self, value: Value, copies: Diff) -> Option<Value> {
        let one = self.step(self.initial.clone()?, value)?;
        (0..copies.checked_ilog2()?).rev().try_fold(one.clone(), |so_far, bit| {
            let doubled = self.merge(so_far.clone(), so_far)?;
            if copies >> bit & 1 == 1 { self.merge(doubled, one.clone()) } else { Some(doubled) }
        })
    }

    fn store(&self, result: Option<Value>) -> Id {
        result.map_or(UNBOUND, |value| value.store(&self.environment.dictionary))
    }
}

/// The state of one group of a fold with `MERGE`, which is kept from one change to the next.
pub(super) struct FoldAccumulator {
    evaluator: Rc<RefCell<FoldEvaluator>>,
    treap: Treap,
}

impl FoldAccumulator {
    pub fn new(evaluator: Rc<RefCell<FoldEvaluator>>) -> Self {
        Self { evaluator, treap: Treap::default() }
    }
}

impl Accumulator for FoldAccumulator {
    fn change(&mut self, value: Id, diff: Diff) {
        self.treap.add(value, diff, &self.evaluator.borrow().environment.dictionary);
    }

    fn result(&mut self) -> Option<Id> {
        let mut evaluator = self.evaluator.borrow_mut();
        let total = self.treap.total(&mut evaluator)?;
        Some(evaluator.store(total))
    }

    fn bytes(&self) -> usize {
        self.treap.bytes()
    }
}
