//! The planner: from a program to a dataflow plan, with its join orders, arrangements and loops.
//!
//! [`compile`] rewrites the program, and then plans it from the bottom up.
//!
//! | Module | What it plans |
//! |---|---|
//! | [`relations`] | The whole program, stratum by stratum |
//! | [`loops`] | A recursive stratum |
//! | [`rules`] | One rule, as a chain of joins and conditions |
//! | [`joins`], [`access`] | One binary join, and the quad index that it can use |
//! | [`triple_joins`] | A join with a regime's triples, whose predicate or class the schema gives |
//! | [`least`] | A set of which only the least rows are needed |
//! | [`worst_case_optimal`] | A cyclic join, as delta queries |
//! | [`aggregates`] | An aggregate or a top-k |
//! | [`early_exit`] | An output of which any few rows are enough |
//!
//! All of them add nodes to a [`builder`]. [`peephole`] cleans up the result, [`strategies`] finds
//! the loops that one operator can run, and [`explain`] describes the plan to users. [`observation`]
//! finds the joins of a running plan that another order might avoid.

mod access;
mod aggregates;
mod builder;
mod early_exit;
mod explain;
mod joins;
mod least;
mod loops;
mod observation;
mod peephole;
mod relations;
mod rules;
mod strategies;
mod table_joins;
mod triple_joins;
mod worst_case_optimal;

use std::sync::Arc;

use sparflow_dataflows::plan::{Mode, Plan};
use sparflow_dataflows::{Cardinality, QuadPattern};

pub use self::explain::{NodeDescription, TermFormatter, describe};
use self::observation::JoinLabel;
use self::relations::Planner;
use crate::estimates::{Estimates, Feedback, JoinDigest};
use crate::expression::Computation;
use crate::program::{Program, Violation};
use crate::rewrite::{expand_representatives, hoist, isolate_cycles, join_on_values, rewrite};
use crate::terms::TermLease;

#[derive(Clone, Copy)]
pub struct PlanOptions {
    pub mode: Mode,
    /// The round limit, for loops that might not end.
    pub max_rounds: u32,
    /// If this is false, the program runs as it was lowered, and joins go in the order of the text.
    pub optimise: bool,
    /// The number of workers, or `None` if they are in several processes.
    pub local_workers: Option<usize>,
}

/// A plan, with all that is needed to run it and to explain it.
pub struct CompiledPlan {
    pub plan: Arc<Plan>,
    /// What each of the plan's functions computes, by `FunctionId`.
    pub computations: Vec<Computation>,
    /// Each row of the plan's error collection starts with a position in this list.
    pub errors: Vec<ErrorCause>,
    /// The labels of each node.
    pub labels: Vec<NodeLabels>,
    /// Whether the plan is far better than the one whose feedback it was made with.
    pub is_improvement: bool,
    /// The atoms of each rule that has three or more, in the order in which they are joined.
    join_orders: Vec<Vec<JoinDigest>>,
    /// These keep the terms of the plan's constants in the dictionary.
    _leases: Vec<TermLease>,
}

/// A reason why a plan may have no answer.
pub enum ErrorCause {
    /// The graph of this `WITH RECURSIVE` still changes at the round limit.
    GraphAtRoundLimit(String),
    /// This relation, which rules derive, still changes at the round limit.
    RulesAtRoundLimit(String),
    /// A constraint is violated. The rest of the error row is a row of its relation.
    Constraint(Arc<Violation>),
}

/// The names that a description of the plan shows for a node.
#[derive(Clone, Default)]
pub struct NodeLabels {
    /// The relation that the node yields, if any.
    pub relation: Option<String>,
    /// The variable in each column, where known.
    pub columns: Vec<Option<Arc<str>>>,
    join: Option<JoinLabel>,
}

/// Rewrites and plans a program. `measure` gives the cardinalities of some stored patterns, and is
/// called at most once.
pub fn compile(
    mut program: Program,
    options: PlanOptions,
    feedback: Feedback,
    measure: impl FnOnce(&[QuadPattern]) -> Vec<Cardinality>,
) -> CompiledPlan {
    program.forget_citations();
    program.limit_chase();
    let slice =
        (options.mode == Mode::OneShot).then(|| early_exit::take_slice(&mut program)).flatten();
    let mut estimates = Estimates::default();
    if options.optimise {
        rewrite(&mut program);
    }
    expand_representatives(&mut program);
    if options.optimise {
        estimates = Estimates::new(&program, options.mode, feedback, measure);
        join_on_values(&mut program, &mut estimates, options.mode);
        isolate_cycles(&mut program, &mut estimates, options.mode);
        hoist(&mut program, &mut estimates);
    }
    Planner::new(&program, &estimates, options).plan(slice)
}
