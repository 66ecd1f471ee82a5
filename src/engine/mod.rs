//! The engine: a dataset, transactions on it, and queries over it.

mod answer;
mod budget;
mod builder;
mod fetch;
pub(crate) mod memory;
mod query;
mod run;
mod standing;
mod transaction;
mod update;

use std::num::NonZeroUsize;
use std::sync::Arc;

use parking_lot::Mutex;
use sparflow_dataflows::plan::Mode;
use sparflow_dataflows::{Edits, Reading, Report, Workers};

pub use self::answer::Answer;
pub(crate) use self::answer::Rows;
pub(crate) use self::budget::Budget;
pub use self::builder::EngineBuilder;
pub(crate) use self::builder::Snapshot;
pub(crate) use self::fetch::Permit;
pub use self::query::{Query, QueryKind, Update};
use self::run::Job;
pub(crate) use self::run::{Cancellation, Running};
pub use self::standing::{Changes, StandingQuery};
pub use self::transaction::Transaction;
use crate::error::{Error, ErrorKind, Result};
use crate::expression::Environment;
use crate::input::Interest;
use crate::lower::Shape;
use crate::plan::Compiled;
use crate::program::{Atom, Literal, Program, Rule};
use crate::terms::Dictionary;

/// An RDF dataset in memory, and the worker threads that answer queries over it.
///
/// Clones share one engine. Its threads stop when the last clone and standing query are dropped.
#[derive(Clone)]
pub struct Engine(Arc<Shared>);

struct Shared {
    workers: Workers,
    dictionary: Arc<Dictionary>,
    /// The quads that are worth storing.
    interest: Interest,
    options: Options,
    /// Held by the open transaction. It counts the documents loaded so far.
    writer: Mutex<u64>,
}

#[derive(Clone)]
struct Options {
    threads: NonZeroUsize,
    max_rounds: u32,
    optimise: bool,
    budget: Budget,
    /// What `LOAD` may read.
    permits: Vec<Permit>,
}

impl Engine {
    /// Starts to describe an engine.
    pub fn builder() -> EngineBuilder {
        EngineBuilder::default()
    }

    /// The epoch of the latest commit. The data that the engine was built with is epoch 0.
    pub fn epoch(&self) -> u64 {
        self.0.workers.epoch()
    }

    /// Opens a transaction, once any other has ended. Queries never wait for it.
    pub fn transaction(&self) -> Transaction<'_> {
        Transaction::new(self)
    }

    /// Answers a query once, over the latest epoch.
    pub fn query(&self, query: &Query) -> Result<Answer> {
        self.query_unless(query, Cancellation::default())
    }

    /// Registers a query, whose answer is kept up to date until the result is dropped.
    ///
    /// It refuses `NOW`, `RAND`, `UUID` and `STRUUID`.
    pub fn watch(&self, query: &Query) -> Result<StandingQuery> {
        let (job, shape) = self.standing_job(query)?;
        Ok(StandingQuery::new(job.start(Edits::default()), query.clone(), shape))
    }

    pub(crate) fn query_unless(&self, query: &Query, cancellation: Cancellation) -> Result<Answer> {
        let start = |dictionary: Arc<Dictionary>| {
            let (program, shape) = query.lower(&dictionary)?;
            let job = Job::new(self, program, Mode::Once, Environment::for_query(dictionary));
            Ok::<_, Error>((job.start(Edits::default()), shape))
        };
        // The terms that only this query names or computes must not outlive its answer.
        let (mut awaited, mut shape) = start(Arc::new(self.dictionary().scratch()))?;
        if awaited.running.dictionary.is_overtaken() {
            // A write brought one of its constants while it was planned, so it could miss those quads.
            (awaited, shape) = start(Arc::clone(self.dictionary()))?;
        }
        awaited.cancellation = cancellation;
        let (epoch, dictionary) =
            (awaited.running.next_epoch, Arc::clone(&awaited.running.dictionary));
        let rows = awaited.next_rows()?;
        drop(awaited);
        Ok(Answer { query: query.clone(), rows: Rows::new(rows, &shape, dictionary), epoch })
    }

    /// Registers a query whose reports go to a listener, which must not block.
    pub(crate) fn stand(
        &self,
        query: &Query,
        listener: impl Fn(Report) + Send + Sync + 'static,
    ) -> Result<(Running, Shape)> {
        let (job, shape) = self.standing_job(query)?;
        Ok((job.install(Edits::default(), listener), shape))
    }

    /// Fails if the query would be refused as a standing one.
    pub(crate) fn vet(&self, query: &Query) -> Result<()> {
        query.check_can_stand()?;
        query.lower(self.dictionary()).map(drop)
    }

    /// Fails if the engine can no longer give right answers.
    pub(crate) fn check(&self) -> Result<()> {
        if self.0.workers.has_failed() {
            return Err(Error::new(
                ErrorKind::Internal,
                "a worker thread has failed; this is a bug in sparflow",
            ));
        }
        self.0.dictionary.check()
    }

    pub(crate) fn budget(&self) -> Budget {
        self.0.options.budget
    }

    /// How many are installed.
    pub(crate) fn dataflows(&self) -> usize {
        self.0.workers.installed()
    }

    pub(crate) fn index_bytes(&self) -> usize {
        self.0.workers.store_bytes()
    }

    /// The number of results, without gathering them.
    pub(crate) fn count(&self, query: &Query) -> Result<i128> {
        let (mut program, _) = query.lower(self.dictionary())?;
        let columns: Vec<_> =
            (0..program[program.output].arity).map(|_| program.variable("_")).collect();
        let rule = Rule {
            head: Vec::new(),
            body: vec![Literal::Match(Atom::of(program.output, columns))],
        };
        program.output = program.declare("count", 0, false);
        program.set_rules(program.output, [rule]);
        Ok(self
            .job(program, Mode::Once)
            .run(Edits::default())?
            .iter()
            .map(|row| i128::from(row.1))
            .sum())
    }

    /// The plan of a query and, if asked to run it, the figures of its nodes.
    pub(crate) fn explain(
        &self,
        query: &Query,
        mode: Mode,
        runs: bool,
    ) -> Result<(Arc<Compiled>, Option<Vec<Reading>>)> {
        let job = match mode {
            Mode::Once => self.job(query.lower(self.dictionary())?.0, mode),
            Mode::Standing => self.standing_job(query)?.0,
        };
        let compiled = Arc::clone(&job.compiled);
        let readings = runs.then(|| {
            let mut awaited = job.start(Edits::default());
            awaited.next_rows().map(|_| awaited.running.meters().readings().collect())
        });
        Ok((compiled, readings.transpose()?))
    }

    pub(crate) fn dictionary(&self) -> &Arc<Dictionary> {
        &self.0.dictionary
    }

    fn standing_job(&self, query: &Query) -> Result<(Job, Shape)> {
        query.check_can_stand()?;
        let (program, shape) = query.lower(self.dictionary())?;
        Ok((self.job(program, Mode::Standing), shape))
    }

    fn job(&self, program: Program, mode: Mode) -> Job {
        Job::new(self, program, mode, Environment::for_query(Arc::clone(self.dictionary())))
    }
}
