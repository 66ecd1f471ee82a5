//! The interpreter, which answers a small query on the caller's thread, with no plan and no dataflow.
//!
//! # Idea
//!
//! A program is evaluated from the top down. Each *call* asks for the rows of one predicate that match a
//! pattern, and passes them one at a time to a consumer, which may stop it. A rule is a nested loop of such
//! calls over a snapshot of the quad indexes. So every binding restricts the calls after it, and `ASK`,
//! `EXISTS` and `LIMIT` end as soon as they have their rows.
//!
//! All work is counted in *steps*. When a query has used up its steps, or plainly will, the interpreter gives
//! up, and the caller plans a dataflow. A large query so loses a few milliseconds at most.
//!
//! | Module | What it does |
//! |---|---|
//! | [`support`] | Decides whether a program can be interpreted at all |
//! | [`rules`] | Joins the atoms of a rule, always taking next the one with the fewest matches |
//! | [`calls`] | Answers a call, and remembers the answers that may be asked for again in [`table`]s |
//! | [`sizes`] | Estimates a call's rows, and finds the values that one of its columns can have |
//! | [`recursion`] | Searches a transitive closure, and computes any other least fixpoint |
//! | [`groups`] | Aggregates and top-k |
//! | [`least_rows`] | Finds the rows of a `LIMIT` without deriving the others |
//!
//! # Invariant
//!
//! An answer from here is the one that the dataflow would give. The interpreter reports no error of a query:
//! where a constraint is violated or an expression passes a limit, it gives up.

mod calls;
mod groups;
mod least_rows;
mod recursion;
mod rules;
mod sizes;
mod support;
mod table;

use std::borrow::Cow;
use std::cell::{Cell, RefCell};
use std::rc::Rc;

use hashbrown::HashMap;
use smallvec::SmallVec;
use sparflow_dataflows::{QuadSnapshot, Updates};

use self::rules::CompiledFormulas;
use self::support::Analysis;
use self::table::Table;
use crate::expression::Environment;
use crate::interrupt::checkpoint;
use crate::program::{Predicate, Program, RelationId, Rule};
use crate::rewrite::{expand_representatives, is_expanded};
use crate::terms::Id;

/// The steps that a query starts with. Reading a row is one step. They take about as long as it takes to
/// plan a dataflow, run it on as many rows, and drop it.
const FIRST_STEPS: usize = 60_000;
/// The steps for one binary search of an index.
const SEARCH_STEPS: usize = 3;

/// For each column, the id that a call requires in it, if any.
type Pattern = SmallVec<[Option<Id>; 8]>;
type Call = (RelationId, Pattern);
type Row = SmallVec<[Id; 8]>;
/// Takes each copy of each row that a call gives.
type Consumer<'c> = &'c mut dyn FnMut(&[Id]) -> Flow;
type Flow<T = ()> = Result<T, Halt>;

/// Why a call ends before its last row.
#[derive(PartialEq)]
enum Halt {
    /// The consumer needs no more. Only a consumer that passes no rows on to another may say so.
    Satisfied,
    /// The work is over its budget of steps.
    TooLarge,
}

/// A program's answer.
pub struct Interpreted {
    /// They are neither sorted nor consolidated.
    pub rows: Updates,
    /// How much work they took.
    pub steps: usize,
}

/// Answers a program over a snapshot. Returns `None` if that is better left to a dataflow.
pub fn interpret(
    program: &Program,
    quads: &QuadSnapshot,
    environment: &Environment,
) -> Option<Interpreted> {
    let (mut program, mut analysis) = (Cow::Borrowed(program), Analysis::of(program)?);
    let rules = analysis.strata.relations().flat_map(|relation| program[relation].rules());
    if rules.flat_map(Rule::atoms).any(is_expanded) {
        expand_representatives(program.to_mut());
        analysis = Analysis::of(&program)?;
    }
    let interpreter = Interpreter {
        program: &program,
        analysis,
        quads,
        environment: environment.with_own_failure(),
        steps: Cell::new(0),
        budget: Cell::new(FIRST_STEPS),
        may_stop_early: Cell::new(false),
        formulas: CompiledFormulas::default(),
        tables: RefCell::default(),
        sizes: RefCell::default(),
    };
    let rows = interpreter.answer().ok()?;
    let has_failed = interpreter.environment.failure().is_some();
    (!has_failed).then_some(Interpreted { rows, steps: interpreter.steps.get() })
}

/// The state of interpreting one program. Calls nest inside the consumers of other calls, so it is shared,
/// and no cell is borrowed across a call.
struct Interpreter<'a> {
    program: &'a Program,
    analysis: Analysis,
    quads: &'a QuadSnapshot,
    environment: Environment,
    /// The steps taken so far, and how many may be taken in all.
    steps: Cell<usize>,
    budget: Cell<usize>,
    /// Whether the rows that are being derived go to a consumer that may not need them all.
    may_stop_early: Cell<bool>,
    formulas: CompiledFormulas,
    /// The rows of earlier calls, or `None` where they proved too many to keep.
    tables: RefCell<HashMap<Call, Option<Rc<Table>>>>,
    /// The estimated sizes of earlier calls.
    sizes: RefCell<HashMap<Call, usize>>,
}

impl Interpreter<'_> {
    fn answer(&self) -> Flow<Updates> {
        for constraint in &self.program.constraints {
            if self.exists(
                Predicate::Relation(constraint.relation),
                &self.whole(constraint.relation),
            )? {
                return Err(Halt::TooLarge);
            }
        }
        self.all_rows(self.program.output, &self.whole(self.program.output))
    }

    /// The pattern that all the rows of a relation match.
    fn whole(&self, relation: RelationId) -> Pattern {
        Pattern::from_elem(None, self.program[relation].arity)
    }

    #[inline]
    fn spend(&self, steps: usize) -> Flow {
        checkpoint();
        self.steps.set(self.steps.get() + steps);
        if self.steps.get() > self.budget.get() { Err(Halt::TooLarge) } else { Ok(()) }
    }

    /// Adds to the budget, for work that stands in for far more in a dataflow.
    fn grant(&self, steps: usize) {
        self.budget.set(self.budget.get() + steps);
    }

    fn steps_left(&self) -> usize {
        self.budget.get().saturating_sub(self.steps.get())
    }

    /// Runs `work` on a budget of its own, which is taken from the query's. Returns `None` if that was too
    /// little.
    fn attempt<T>(&self, steps: usize, work: impl FnOnce() -> Flow<T>) -> Flow<Option<T>> {
        let held_back = self.steps_left().saturating_sub(steps);
        self.budget.set(self.budget.get() - held_back);
        let outcome = work();
        self.budget.set(self.budget.get() + held_back);
        self.spend(0).map(|()| outcome.ok())
    }

    /// Runs a call whose consumer may or may not stop it. Returns whether it was stopped.
    fn consume(&self, may_stop_early: bool, call: impl FnOnce() -> Flow) -> Flow<bool> {
        let outer = self.may_stop_early.replace(may_stop_early);
        let outcome = call();
        self.may_stop_early.set(outer);
        match outcome {
            Err(Halt::TooLarge) => Err(Halt::TooLarge),
            outcome => Ok(outcome.is_err()),
        }
    }
}
