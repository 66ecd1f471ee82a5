//! The computations that a plan leaves to its caller.
//!
//! Operators only compare and hash ids. Whatever needs the term behind an id, such as a filter or
//! an aggregate, appears in a plan as a [`FunctionId`], which a [`FunctionProvider`] resolves.

use crate::id::{Diff, Id};
use crate::plan::FunctionId;
use crate::time::ClockTime;

/// Computes a cell from some others.
pub type ScalarFunction = Box<dyn FnMut(&[Id]) -> Id>;

/// Decides whether a row stays.
pub type RowFilter = Box<dyn FnMut(&[Id]) -> bool>;

/// Says whether a row passes at a time, and the first later time at which that changes, if it ever does.
pub type TemporalPredicate = Box<dyn FnMut(&[Id], ClockTime) -> (bool, Option<ClockTime>)>;

/// Breaks a value into (slot, weight) pairs. The weights become diffs, so consolidation adds up the
/// values of a group slot by slot.
pub type Exploder = Box<dyn FnMut(Id, &mut dyn FnMut(Id, Diff))>;

/// The distinct rows of one key, without the key, each with its count.
pub type GroupRows<'a> = [(&'a [Id], Diff)];

/// Emits the output rows of a non-empty group.
///
/// Inside a loop a reducer may be shown a group whose later rounds are still to be corrected, so it
/// must tolerate any counts, negative ones included.
pub type Reducer = Box<dyn FnMut(&GroupRows<'_>, &mut dyn FnMut(&[Id], Diff))>;

/// The state of one group of [`Operator::Accumulate`](crate::plan::Operator::Accumulate). It must
/// keep no id, since [garbage collection](crate::Workers::mark_live_ids) does not look into it.
pub trait Accumulator {
    /// Adds copies of a value, or removes some that it has.
    fn change(&mut self, value: Id, diff: Diff);

    /// The aggregate's value, or `None` if the group is empty.
    fn result(&mut self) -> Option<Id>;

    /// Roughly how much memory this state holds.
    fn bytes(&self) -> usize;
}

/// Makes the state of an empty group.
pub type NewAccumulator = Box<dyn Fn() -> Box<dyn Accumulator>>;

/// An order of cells, in which different ones may tie.
pub trait CellOrder {
    /// The cell that would be at `position`, counted from 0, if these were sorted.
    fn nth(&self, cells: Vec<Id>, position: usize) -> Id;
    /// A test of whether a cell comes after `cutoff`.
    fn comes_after(&self, cutoff: Id) -> Box<dyn Fn(Id) -> bool + '_>;
}

/// Makes each worker's copy of the functions that a plan names.
///
/// A retraction cancels a row only if it computes the same row again, so every function must give
/// equal results for equal arguments. In a cluster, only the workers of process 0 call them.
pub trait FunctionProvider: Send + Sync {
    /// The function of a [`MapStep::Append`](crate::plan::MapStep::Append).
    fn scalar(&self, function: FunctionId) -> ScalarFunction;
    /// The function of a [`MapStep::Filter`](crate::plan::MapStep::Filter).
    fn filter(&self, function: FunctionId) -> RowFilter;
    /// The function of an [`Operator::TemporalFilter`](crate::plan::Operator::TemporalFilter).
    fn temporal_predicate(&self, function: FunctionId) -> TemporalPredicate;
    /// The time at which the dataflow's clock starts, unless the latest commit has a later one.
    fn start_time(&self) -> ClockTime;
    /// The function of an [`Operator::Explode`](crate::plan::Operator::Explode).
    fn exploder(&self, function: FunctionId) -> Exploder;
    /// The function of a [`Reduction::Function`](crate::plan::Reduction::Function).
    fn reducer(&self, function: FunctionId) -> Reducer;

    /// The function of an [`Operator::Accumulate`](crate::plan::Operator::Accumulate).
    fn accumulator(&self, function: FunctionId) -> NewAccumulator;
    /// The function of an [`Operator::Shortlist`](crate::plan::Operator::Shortlist).
    fn order(&self, function: FunctionId) -> Box<dyn CellOrder>;
}
