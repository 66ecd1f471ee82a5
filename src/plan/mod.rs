//! From programs to plans: join orders, indexes and loops.

mod access;
mod aggregates;
mod builder;
mod cycles;
mod estimates;
mod explain;
mod join_order;
mod joins;
mod loops;
mod relations;
mod rules;
mod tidy;

use std::sync::Arc;

use sparflow_dataflows::plan::{Mode, Plan};
use sparflow_dataflows::{Cardinality, QuadPattern};

pub(crate) use self::estimates::Estimates;
pub(crate) use self::explain::{Description, Notation, describe};
use self::relations::Planner;
use crate::expression::Computation;
use crate::program::{Complaint, Program};
use crate::rewrite::{hoist, isolate_cycles, rewrite};
use crate::terms::Lease;

#[derive(Clone, Copy)]
pub(crate) struct Settings {
    pub mode: Mode,
    pub max_rounds: u32,
    /// Without it, the program runs as it was lowered, and joins go in the order of the text.
    pub optimise: bool,
}

/// A plan, and all that it takes to run it and to tell about it.
pub(crate) struct Compiled {
    pub plan: Arc<Plan>,
    pub computations: Vec<Computation>,
    /// A row of the plan's faults starts with a position in this list.
    pub faults: Vec<Fault>,
    /// One for each node.
    pub notes: Vec<Note>,
    /// They keep the terms of its constants.
    _leases: Vec<Lease>,
}

/// A reason why a plan may have no answer.
pub(crate) enum Fault {
    /// The graph of this `WITH RECURSIVE` still changes at the round limit.
    Graph(String),
    /// So does what rules derive.
    Rules(String),
    /// The rest of the row is one of the constraint's.
    Constraint(Arc<Complaint>),
}

/// What only people need to know of a node.
#[derive(Clone, Default)]
pub(crate) struct Note {
    /// The relation that it yields, if any.
    pub relation: Option<String>,
    /// The variable in each column, where known.
    pub columns: Vec<Option<Arc<str>>>,
}

/// `measure` is asked about the data at most once.
pub(crate) fn compile(
    mut program: Program,
    settings: Settings,
    measure: impl FnOnce(&[QuadPattern]) -> Vec<Cardinality>,
) -> Compiled {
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
