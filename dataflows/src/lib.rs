//! The plans, operators and workers behind sparflow.
//!
//! This crate knows rows of [`Id`]s and [`Plan`]s over them. What an id stands for, and what a
//! plan's [`Functions`] compute, is the caller's business. It is a part of `sparflow`, and its
//! interface follows that crate's needs.
//!
//! Differential dataflow supplies the arrangements, and the drivers of `join` and `reduce`. The
//! rows inside them are flat arrays of ids whose width is known only at run time, so each operator
//! compiles once for each depth of loop, whatever the query.

mod agenda;
mod census;
mod cluster;
mod command;
mod functions;
mod id;
mod index;
mod meter;
mod operators;
pub mod plan;
mod pool;
mod render;
mod schedule;
mod store;
mod time;
mod updates;
mod worker;
mod workers;

pub use census::IdSet;
pub use cluster::{Cluster, Membership};
pub use command::{DataflowId, Inputs, Report};
pub use functions::{
    Accumulator, Functions, Group, NewAccumulator, Reducer, Scalar, Spreader, Test,
};
pub use id::{Diff, Id, Quad, QuadPattern};
pub use meter::{Meters, Reading};
pub use plan::Plan;
pub use store::{Cardinality, Edits};
pub use updates::Updates;
pub use workers::{Dataflow, Workers};
