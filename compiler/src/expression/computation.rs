//! The bridge between a plan and the expressions that it uses.
//!
//! A plan names each function by a [`FunctionId`], which is a position in a list of
//! [`Computation`]s. [`Computations`] gives each worker its own closure for each of them.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use oxsdatatypes::DateTime;
use sparflow_dataflows::plan::FunctionId;
use sparflow_dataflows::{
    CellOrder, ClockTime, Diff, Exploder, FunctionProvider, GroupRows, NewAccumulator, Reducer,
    RowFilter, ScalarFunction, TemporalPredicate,
};

use super::clock::{TemporalCondition, to_clock_time, to_date_time};
use super::context::EvaluationContext;
use super::evaluator::Evaluator;
use super::fold::{FoldAccumulator, FoldEvaluator};
use super::number::Number;
use super::selection::ValueOrder;
use super::temporal::Moment;
use super::value::Value;
use super::{Aggregator, Formula, SortColumn, sorted_rows};
use crate::error::Error;
use crate::limits;
use crate::terms::{Dictionary, Id};

/// What a plan's [`FunctionId`] stands for.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Computation {
    Formula(Formula),
    Aggregate(Aggregator),
    /// Sorts the group's rows, skips `offset` of them and keeps the next `limit`. Each copy of a
    /// row counts.
    TopK {
        keys: Vec<SortColumn>,
        offset: u64,
        limit: u64,
    },
    /// Gives each copy of a row a number of its own.
    NumberCopies,
    /// The order of values, or its reverse.
    Order {
        descending: bool,
    },
}

/// What all the functions of one run of a query share. It fixes the time and the random seed, so
/// that a function gives the same result whenever it is called.
#[derive(Clone)]
pub struct Environment {
    pub dictionary: Arc<Dictionary>,
    pub(super) now: DateTime,
    /// The seed of `RAND`, `UUID` and `STRUUID`.
    pub(super) seed: u128,
    /// The salt of the blank nodes that [`Function::Skolem`](super::Function::Skolem) makes.
    pub(super) node_salt: u128,
    failure: Arc<OnceLock<Error>>,
    /// The text of the long values that have been computed.
    computed_bytes: Arc<AtomicUsize>,
}

impl Environment {
    /// An environment whose Skolem terms are the same in every run.
    pub fn for_query(dictionary: Arc<Dictionary>) -> Self {
        Self {
            dictionary,
            now: DateTime::now(),
            seed: rand::random(),
            node_salt: 0,
            failure: Arc::default(),
            computed_bytes: Arc::default(),
        }
    }

    /// An environment whose Skolem terms are new, since an update may store them.
    pub fn for_update(dictionary: Arc<Dictionary>) -> Self {
        Self { node_salt: rand::random(), ..Self::for_query(dictionary) }
    }

    /// The same environment, in which `NOW()` is this time, if one is given.
    #[must_use]
    pub fn at(self, time: Option<ClockTime>) -> Self {
        Self { now: time.map_or(self.now, to_date_time), ..self }
    }

    /// The same environment, for an attempt whose failure is not to be the query's.
    pub fn with_own_failure(&self) -> Self {
        Self { failure: Arc::default(), ..self.clone() }
    }

    /// The error of the first evaluation that passed a limit. Once there is one, the query's output
    /// is invalid.
    pub fn failure(&self) -> Option<&Error> {
        self.failure.get()
    }

    /// About how much the computed values have added to the dictionary so far.
    pub fn computed_bytes(&self) -> usize {
        self.computed_bytes.load(Relaxed)
    }

    /// The id of a computed value. Short values are not counted, since the rows that hold them are.
    pub(super) fn store(&self, value: &Value) -> Id {
        if value.bytes() > 64 {
            self.computed_bytes.fetch_add(value.bytes(), Relaxed);
        }
        value.store(&self.dictionary)
    }

    /// Records that a limit was passed, and returns `None` for the evaluation to end with.
    pub(super) fn fail<T>(&self, message: String) -> Option<T> {
        self.failure.get_or_init(|| Error::limit(message));
        None
    }

    /// Fails the query if a value of this size is too large to build.
    pub(super) fn check_size(&self, bytes: usize) -> Option<()> {
        if bytes > limits::VALUE_BYTES {
            let limit = limits::VALUE_BYTES >> 20;
            return self
                .fail(format!("a computed string or list is over the limit of {limit} MiB"));
        }
        Some(())
    }
}

/// The functions of one plan, indexed by [`FunctionId`], with the environment that they run in.
pub struct Computations {
    pub list: Vec<Computation>,
    pub environment: Environment,
}

impl Computations {
    fn formula(&self, function: FunctionId) -> &Formula {
        match &self.list[function.0] {
            Computation::Formula(formula) => formula,
            other => unreachable!("the plan evaluates {other:?} as a formula"),
        }
    }

    fn evaluator(&self, function: FunctionId) -> (Evaluator, Environment) {
        (Evaluator::new(self.formula(function)), self.environment.clone())
    }
}

impl FunctionProvider for Computations {
    fn scalar(&self, function: FunctionId) -> ScalarFunction {
        let (mut evaluator, environment) = self.evaluator(function);
        Box::new(move |row| evaluator.id(&mut EvaluationContext::new(row, &environment)))
    }

    fn filter(&self, function: FunctionId) -> RowFilter {
        let (mut evaluator, environment) = self.evaluator(function);
        Box::new(move |row| {
            evaluator.truth(&mut EvaluationContext::new(row, &environment)) == Some(true)
        })
    }

    fn temporal_predicate(&self, function: FunctionId) -> TemporalPredicate {
        let mut condition =
            TemporalCondition::new(self.formula(function), self.environment.clone());
        Box::new(move |row, now| condition.test(row, now))
    }

    fn start_time(&self) -> ClockTime {
        to_clock_time(Moment::DateTime(self.environment.now).instant())
    }

    fn exploder(&self, function: FunctionId) -> Exploder {
        let environment = self.environment.clone();
        match self.list[function.0].clone() {
            Computation::Aggregate(aggregator) => {
                Box::new(move |value, emit| aggregator.explode(value, &environment, emit))
            }
            other => unreachable!("the plan explodes with {other:?}"),
        }
    }

    fn accumulator(&self, function: FunctionId) -> NewAccumulator {
        let Computation::Aggregate(Aggregator::Fold(fold)) = &self.list[function.0] else {
            unreachable!("the plan accumulates with {:?}", self.list[function.0])
        };
        let evaluator = Rc::new(RefCell::new(FoldEvaluator::new(fold, self.environment.clone())));
        Box::new(move || Box::new(FoldAccumulator::new(Rc::clone(&evaluator))))
    }

    fn order(&self, function: FunctionId) -> Box<dyn CellOrder> {
        let Computation::Order { descending } = self.list[function.0] else {
            unreachable!("the plan orders by {:?}", self.list[function.0])
        };
        Box::new(ValueOrder { descending, dictionary: Arc::clone(&self.environment.dictionary) })
    }

    fn reducer(&self, function: FunctionId) -> Reducer {
        let dictionary = Arc::clone(&self.environment.dictionary);
        match self.list[function.0].clone() {
            Computation::Aggregate(Aggregator::Fold(fold)) => {
                let mut evaluator = FoldEvaluator::new(&fold, self.environment.clone());
                Box::new(move |group, emit| emit(&[evaluator.fold_group(group)], 1))
            }
            Computation::Aggregate(aggregator) => {
                let environment = self.environment.clone();
                Box::new(move |group, emit| emit(&[aggregator.finish(group, &environment)], 1))
            }
            Computation::TopK { keys, offset, limit } => {
                Box::new(move |group, emit| top_k(group, &keys, offset, limit, &dictionary, emit))
            }
            Computation::NumberCopies => {
                let environment = self.environment.clone();
                Box::new(move |group, emit| number_copies(group[0].1, &environment, emit))
            }
            other @ (Computation::Formula(_) | Computation::Order { .. }) => {
                unreachable!("the plan reduces with {other:?}")
            }
        }
    }
}

/// The reducer of [`Computation::NumberCopies`].
fn number_copies(copies: Diff, environment: &Environment, emit: &mut dyn FnMut(&[Id], Diff)) {
    if copies > limits::NUMBERED_COPIES {
        environment.fail::<()>(format!(
            "a solution that makes a blank node or a random value is over the limit of {} copies",
            limits::NUMBERED_COPIES
        ));
        return;
    }
    for number in 0..copies {
        emit(&[Value::from(Number::Integer(number.into())).store(&environment.dictionary)], 1);
    }
}

/// The reducer of [`Computation::TopK`].
fn top_k(
    group: &GroupRows<'_>,
    keys: &[SortColumn],
    mut offset: u64,
    mut limit: u64,
    dictionary: &Dictionary,
    emit: &mut dyn FnMut(&[Id], Diff),
) {
    let rows: Vec<_> = group.iter().filter(|(_, copies)| *copies > 0).collect();
    let copies =
        rows.iter().fold(0, |sum: u64, (_, copies)| sum.saturating_add(copies.unsigned_abs()));
    if offset == 0 && copies <= limit {
        for (row, copies) in rows {
            emit(row, *copies);
        }
        return;
    }
    let end = usize::try_from(offset.saturating_add(limit)).unwrap_or(usize::MAX);
    for at in sorted_rows(rows.len(), |at| rows[at].0, keys, end, dictionary) {
        let (row, copies) = (rows[at].0, rows[at].1.unsigned_abs());
        let skipped = copies.min(offset);
        let kept = (copies - skipped).min(limit);
        offset -= skipped;
        limit -= kept;
        emit(row, kept as Diff);
    }
}
