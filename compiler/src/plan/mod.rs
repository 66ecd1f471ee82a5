//! From programs to plans: join orders, indexes and loops.

mod access;
mod aggregates;
mod builder;
mod explain;
mod joins;
mod loops;
mod peephole;
mod relations;
mod rules;
mod worst_case_optimal;

use std::sync::Arc;

use sparflow_dataflows::plan::{Mode, Plan};
use sparflow_dataflows::{Cardinality, QuadPattern};

pub use self::explain::{NodeDescription, TermFormatter, describe};
use self::relations::Planner;
use crate::estimates::Estimates;
use crate::expression::Computation;
use crate::program::{Program, Violation};
use crate::rewrite::{hoist, isolate_cycles, rewrite};
use crate::terms::TermLease;

#[derive(Clone, Copy)]
pub struct PlanOptions {
    pub mode: Mode,
    pub max_rounds: u32,
    /// Without it, the program runs as it was lowered, and joins go in the order of the text.
    pub optimise: bool,
}

/// A plan, and all that it takes to run it and to tell about it.
pub struct CompiledPlan {
    pub plan: Arc<Plan>,
    pub computations: Vec<Computation>,
    /// A row of the plan's faults starts with a position in this list.
    pub errors: Vec<ErrorCause>,
    /// One for each node.
    pub notes: Vec<NodeLabels>,
    /// They keep the terms of its constants.
    _leases: Vec<TermLease>,
}

/// A reason why a plan may have no answer.
pub enum ErrorCause {
    /// The graph of this `WITH RECURSIVE` still changes at the round limit.
    Graph(String),
    /// So does what rules derive.
    Rules(String),
    /// The rest of the row is one of the constraint's.
    Constraint(Arc<Violation>),
}

/// What only people need to know of a node.
#[derive(Clone, Default)]
pub struct NodeLabels {
    /// The relation that it yields, if any.
    pub relation: Option<String>,
    /// The variable in each column, where known.
    pub columns: Vec<Option<Arc<str>>>,
}

/// `measure` is asked about the data at most once.
pub fn compile(
    mut program: Program,
    settings: PlanOptions,
    measure: impl FnOnce(&[QuadPattern]) -> Vec<Cardinality>,
) -> CompiledPlan {
    program.forget_citations();
    program.limit_chase();
    let mut estimates = Estimates::default();
    if settings.optimise {
        rewrite(&mut program);
        estimates = Estimates::new(&program, settings.mode, measure);
        isolate_cycles(&mut program, &mut estimates, settings.mode);
        hoist(&mut program, &mut estimates);
    }
    Planner::new(&program, &estimates, settings).plan()
}
