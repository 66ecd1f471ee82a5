//! The functions that a plan hands to the workers.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::{Arc, OnceLock};

use oxsdatatypes::DateTime;
use sparflow_dataflows::plan::FunctionId;
use sparflow_dataflows::{
    Diff, Exploder, FunctionProvider, GroupRows, NewAccumulator, Reducer, RowFilter, ScalarFunction,
};

use super::evaluate::Evaluator;
use super::fold::{Folder, Maintained};
use super::number::Number;
use super::run::Run;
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
    /// Keeps a window of the group's rows, counting copies.
    TopK {
        keys: Vec<SortColumn>,
        offset: u64,
        limit: u64,
    },
    /// Gives each copy of a row a number of its own.
    NumberCopies,
}

/// What a run of a query fixes for all its functions.
#[derive(Clone)]
pub struct Environment {
    pub dictionary: Arc<Dictionary>,
    pub(super) now: DateTime,
    pub(super) seed: u128,
    pub(super) node_salt: u128,
    failure: Arc<OnceLock<Error>>,
}

impl Environment {
    /// Its blank nodes are the same in every run.
    pub fn for_query(dictionary: Arc<Dictionary>) -> Self {
        Self {
            dictionary,
            now: DateTime::now(),
            seed: rand::random(),
            node_salt: 0,
            failure: Arc::default(),
        }
    }

    /// Its blank nodes are new, since they may be stored.
    pub fn for_update(dictionary: Arc<Dictionary>) -> Self {
        Self { node_salt: rand::random(), ..Self::for_query(dictionary) }
    }

    /// The limit that some evaluation has passed. Nothing computed since can be trusted.
    pub fn failure(&self) -> Option<&Error> {
        self.failure.get()
    }

    pub(super) fn fail<T>(&self, message: String) -> Option<T> {
        self.failure.get_or_init(|| Error::limit(message));
        None
    }

    /// Fails the query if a value of this size is too large to build.
    pub(super) fn allow(&self, bytes: usize) -> Option<()> {
        if bytes > limits::VALUE_BYTES {
            let limit = limits::VALUE_BYTES >> 20;
            return self
                .fail(format!("a computed string or list is over the limit of {limit} MiB"));
        }
        Some(())
    }
}

pub struct Computations {
    pub list: Vec<Computation>,
    pub environment: Environment,
}

impl Computations {
    fn evaluator(&self, function: FunctionId) -> (Evaluator, Environment) {
        match &self.list[function.0] {
            Computation::Formula(formula) => (Evaluator::new(formula), self.environment.clone()),
            other => unreachable!("the plan evaluates {other:?} as a formula"),
        }
    }
}

impl FunctionProvider for Computations {
    fn scalar(&self, function: FunctionId) -> ScalarFunction {
        let (mut evaluator, environment) = self.evaluator(function);
        Box::new(move |row| evaluator.id(&mut Run::new(row, &environment)))
    }

    fn filter(&self, function: FunctionId) -> RowFilter {
        let (mut evaluator, environment) = self.evaluator(function);
        Box::new(move |row| evaluator.truth(&mut Run::new(row, &environment)) == Some(true))
    }

    fn exploder(&self, function: FunctionId) -> Exploder {
        let dictionary = Arc::clone(&self.environment.dictionary);
        match self.list[function.0].clone() {
            Computation::Aggregate(aggregator) => {
                Box::new(move |value, emit| aggregator.spread(value, &dictionary, emit))
            }
            other => unreachable!("the plan spreads with {other:?}"),
        }
    }

    fn accumulator(&self, function: FunctionId) -> NewAccumulator {
        let Computation::Aggregate(Aggregator::Fold(fold)) = &self.list[function.0] else {
            unreachable!("the plan accumulates with {:?}", self.list[function.0])
        };
        let folder = Rc::new(RefCell::new(Folder::new(fold, self.environment.clone())));
        Box::new(move || Box::new(Maintained::new(Rc::clone(&folder))))
    }

    fn reducer(&self, function: FunctionId) -> Reducer {
        let dictionary = Arc::clone(&self.environment.dictionary);
        match self.list[function.0].clone() {
            Computation::Aggregate(Aggregator::Fold(fold)) => {
                let mut folder = Folder::new(&fold, self.environment.clone());
                Box::new(move |group, emit| emit(&[folder.whole(group)], 1))
            }
            Computation::Aggregate(aggregator) => {
                let environment = self.environment.clone();
                Box::new(move |group, emit| emit(&[aggregator.finish(group, &environment)], 1))
            }
            Computation::TopK { keys, offset, limit } => {
                Box::new(move |group, emit| window(group, &keys, offset, limit, &dictionary, emit))
            }
            Computation::NumberCopies => Box::new(move |group, emit| {
                for number in 0..group[0].1 {
                    emit(&[Value::from(Number::Integer(number.into())).store(&dictionary)], 1);
                }
            }),
            other @ Computation::Formula(_) => unreachable!("the plan reduces with {other:?}"),
        }
    }
}

fn window(
    group: &GroupRows<'_>,
    keys: &[SortColumn],
    mut offset: u64,
    mut limit: u64,
    dictionary: &Dictionary,
    emit: &mut dyn FnMut(&[Id], Diff),
) {
    let rows: Vec<_> = group.iter().filter(|row| row.1 > 0).collect();
    let copies = rows.iter().fold(0, |sum: u64, row| sum.saturating_add(row.1.unsigned_abs()));
    if offset == 0 && copies <= limit {
        return rows.into_iter().for_each(|(row, copies)| emit(row, *copies));
    }
    let wanted = usize::try_from(offset.saturating_add(limit)).unwrap_or(usize::MAX);
    for at in sorted_rows(rows.len(), |at| rows[at].0, keys, wanted, dictionary) {
        let (row, copies) = (rows[at].0, rows[at].1.unsigned_abs());
        let skipped = copies.min(offset);
        let kept = (copies - skipped).min(limit);
        (offset, limit) = (offset - skipped, limit - kept);
        emit(row, kept as Diff);
    }
}
