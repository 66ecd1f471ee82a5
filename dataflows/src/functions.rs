//! The computations that a plan leaves to its caller.

use crate::id::{Diff, Id};
use crate::plan::FunctionId;

/// Computes a cell from some others.
pub type Scalar = Box<dyn FnMut(&[Id]) -> Id>;

/// Decides whether a row stays.
pub type Test = Box<dyn FnMut(&[Id]) -> bool>;

/// Breaks a cell into weights for named slots, so that adding up diffs adds up the cells.
pub type Spreader = Box<dyn FnMut(Id, &mut dyn FnMut(Id, Diff))>;

/// The distinct rows of one key, without the key, each with its count.
pub type Group<'a> = [(&'a [Id], Diff)];

/// Gives the rows that a non-empty group turns into.
///
/// Inside a loop it may be shown a group whose later rounds are still to be corrected, so it must
/// put up with any counts, negative ones included.
pub type Reducer = Box<dyn FnMut(&Group<'_>, &mut dyn FnMut(&[Id], Diff))>;

/// The state of one group of [`Operator::Accumulate`](crate::plan::Operator::Accumulate). It must
/// keep no id, since a [census](crate::Workers::census) does not look into it.
pub trait Accumulator {
    /// Adds copies of a value, or removes some that it has.
    fn change(&mut self, value: Id, diff: Diff);

    /// Absent if the group is empty.
    fn result(&mut self) -> Option<Id>;

    /// Roughly the memory that it holds.
    fn bytes(&self) -> usize;
}

/// Makes the state of an empty group.
pub type NewAccumulator = Box<dyn Fn() -> Box<dyn Accumulator>>;

/// Makes each worker's copy of the functions that a plan names.
///
/// A retraction cancels a row only if it computes the same row again, so every function must give
/// equal results for equal arguments. In a cluster, only the workers of process 0 call them.
pub trait Functions: Send + Sync {
    /// The function of a [`Step::Append`](crate::plan::Step::Append).
    fn scalar(&self, function: FunctionId) -> Scalar;
    /// The function of a [`Step::Test`](crate::plan::Step::Test).
    fn test(&self, function: FunctionId) -> Test;
    /// The function of an [`Operator::Spread`](crate::plan::Operator::Spread).
    fn spreader(&self, function: FunctionId) -> Spreader;
    /// The function of a [`Reduction::Function`](crate::plan::Reduction::Function).
    fn reducer(&self, function: FunctionId) -> Reducer;

    /// The function of an [`Operator::Accumulate`](crate::plan::Operator::Accumulate).
    fn accumulator(&self, function: FunctionId) -> NewAccumulator;
}
