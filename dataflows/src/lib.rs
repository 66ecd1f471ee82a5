//! The plans, operators and workers behind sparflow.
//!
//! This crate knows rows of [`Id`]s and [`Plan`]s over them. What an id stands for, and what a
//! plan's [functions](FunctionProvider) compute, is the caller's business. It is a part of
//! `sparflow`, and its interface follows that crate's needs.
//!
//! [`Workers`] is the way in. It holds a set of quads, takes commits, and renders each plan as a
//! dataflow on every worker. A dataflow answers with a [`Report`] of the changes to its output. A
//! caller can also read the quads on its own thread, from a [`QuadSnapshot`].
//!
//! # Time
//!
//! - An **epoch** numbers a commit. It is the only kind of time that the caller sees.
//! - A **tick** is the timestamp of a dataflow outside its loops. Commits are 1,024 ticks apart. A
//!   *feed*, which changes the input of one dataflow (the values of its parameters, say), takes
//!   that dataflow's next free tick in the gap, so no other dataflow is woken. When a dataflow has
//!   used up the gap, the workers make an empty commit that has no epoch. So an epoch cannot be
//!   computed from a tick, and each dataflow keeps a schedule of which tick reports which epoch.
//! - A **round** counts the iterations of a loop. Loops nest two deep, so a whole timestamp is a
//!   tick and up to two rounds.
//! - A [`ClockTime`] comes with each commit. It is no part of a timestamp, and only a
//!   [temporal filter](plan::Operator::TemporalFilter) reads it.
//!
//! Timestamps are partially ordered: one is at or before another if that is true of every
//! coordinate. A collection's contents at a time are the sum of its updates at or before that time.
//! A time is *open* while the frontier allows more updates at it, and *complete* after that.
//!
//! # What is timely's, what is differential's, and what is ours
//!
//! Timely supplies the workers' scheduler, the channels between threads and between processes,
//! nested scopes, and progress tracking (capabilities and frontiers).
//!
//! Differential supplies the machinery of arrangements: the `TraceAgent` that shares a trace among
//! operators and dataflows, and the fuelled spine that decides when batches merge. It also supplies the
//! join's driver, which tracks frontiers, advances compaction and chooses the batches to pair.
//!
//! Everything that touches a row is ours: the container ([`Updates`]), batches and their batcher and
//! merger, and the operators. Those that arrange, reduce and import follow differential's, but can yield
//! in the middle of a batch, or sleep. The quad indexes, backpressure, the marking of live ids, and a
//! cluster's handshake and control connections are ours too. Differential's `Collection`, its cursors and
//! its own batch types are not used.
//!
//! The reason for that is that rows here are flat arrays of ids whose width is known only at run time. Each
//! operator therefore compiles at most once for each depth of loop, whatever the query.

mod arrangement;
mod background;
mod cluster;
mod command;
mod functions;
mod gc;
mod id;
mod metrics;
mod operators;
pub mod plan;
mod polling;
mod pool;
mod quads;
mod render;
mod schedule;
mod sleep;
mod time;
mod time_queue;
mod updates;
mod worker;
mod workers;

pub use cluster::{Cluster, Membership};
pub use command::{DataflowId, DataflowInputs, Report};
pub use functions::{
    Accumulator, CellOrder, Exploder, FunctionProvider, GroupRows, NewAccumulator, Reducer,
    RowFilter, ScalarFunction, TemporalPredicate,
};
pub use gc::IdSet;
pub use id::{Diff, Id, Quad, QuadPattern};
pub use metrics::{DataflowMetrics, OperatorMetrics};
pub use plan::Plan;
pub use quads::{Cardinality, Edits, PendingSnapshot, QuadMatches, QuadSnapshot};
pub use time::ClockTime;
pub use updates::Updates;
pub use workers::{Dataflow, Workers};
