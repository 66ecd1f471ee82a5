//! The engine: a dataset, transactions on it, and queries over it.

mod algebra;
mod answer;
mod builder;
mod catalog;
mod collector;
mod faults;
mod followers;
mod job;
mod materialised;
mod parsed_request;
mod query;
mod reasons;
mod run;
mod services;
mod standing;
mod transaction;
mod update;
#[cfg(feature = "server")]
pub(crate) mod views;

use std::num::NonZeroUsize;
use std::sync::mpsc::channel;
use std::sync::{Arc, Weak};

use parking_lot::{Mutex, RwLock};
use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_compiler::expression::Environment;
use sparflow_compiler::lower::ServiceLog;
use sparflow_compiler::plan::CompiledPlan;
use sparflow_compiler::program::Program;
use sparflow_compiler::reasoning::CompiledCatalog;
use sparflow_compiler::terms::{Dictionary, GcPin, Id};
use sparflow_dataflows::plan::Mode;
use sparflow_dataflows::{Cluster, Edits, OperatorMetrics, Updates, Workers};

pub use self::answer::Answer;
pub use self::builder::EngineBuilder;
pub(crate) use self::builder::{Snapshot, Workload};
pub use self::catalog::{Functions, Rules};
use self::collector::Collector;
use self::followers::Follower;
use self::job::Job;
pub(crate) use self::job::PlanReport;
pub(crate) use self::materialised::MaterialisedRows;
pub use self::query::Query;
use self::run::BlockingQuery;
pub(crate) use self::run::{Cancellation, RunningQuery};
pub use self::standing::{Changes, StandingQuery};
pub use self::transaction::Transaction;
pub(crate) use self::transaction::{CatalogChange, SealedEpoch};
pub use self::update::Update;
use crate::connectors::{Endpoints, Permit};
use crate::formats::ResultRows;
use crate::formats::input::ReadSet;
use crate::resources::Budget;

/// An RDF dataset in memory, and the worker threads that answer queries over it.
///
/// Clones share one engine. Its threads stop when the last clone and standing query are dropped.
#[derive(Clone)]
pub struct Engine(Arc<Shared>);

struct Shared {
    workers: Workers,
    dictionary: Arc<Dictionary>,
    /// The quads that are worth storing.
    read_set: ReadSet,
    options: Options,
    /// It keeps the terms of the interest and the options.
    _constants: Arc<Vec<Id>>,
    collector: Collector,
    /// Held by the open transaction. It counts the documents loaded so far.
    writer: Mutex<u64>,
    /// That of the latest epoch. A query is installed under a read lock, so both fit.
    compiled_catalog: RwLock<Arc<CompiledCatalog>>,
    followers: Mutex<Vec<Weak<Follower>>>,
}

#[derive(Clone)]
struct Options {
    threads: NonZeroUsize,
    cluster: Option<Cluster>,
    max_rounds: u32,
    optimise: bool,
    budget: Budget,
    /// What `LOAD` may read.
    permits: Vec<Permit>,
    endpoints: Endpoints,
    /// The graphs that only their sources may change.
    mirrored: Vec<Id>,
}

/// What a program that ran once gave.
struct Once<T> {
    rows: Updates,
    /// It keeps the terms of the rows and of what came of lowering.
    pin: GcPin,
    dictionary: Arc<Dictionary>,
    epoch: u64,
    /// What came of lowering beside the program.
    extra: T,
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
    /// It refuses `NOW`, `RAND`, `UUID`, `STRUUID` and `SERVICE`.
    pub fn watch(&self, query: &Query) -> Result<StandingQuery> {
        query.check_is_bound()?;
        let (sender, deliveries) = channel();
        // Nobody listens once the query is dropped.
        let (running, shape) = self.register(query, move |delivery| drop(sender.send(delivery)))?;
        Ok(StandingQuery::new(BlockingQuery::new(running, deliveries), query.clone(), shape))
    }

    pub(crate) fn query_unless(&self, query: &Query, cancellation: Cancellation) -> Result<Answer> {
        let once = self.once(cancellation, |compiled_catalog, dictionary, services| {
            query.lower(dictionary, compiled_catalog, Some(services))
        })?;
        Ok(Answer {
            query: query.clone(),
            rows: ResultRows::new(once.rows, &once.extra, once.dictionary),
            epoch: once.epoch,
        })
    }

    /// Runs a program once, over the latest epoch and the theory of that epoch.
    fn once<T>(
        &self,
        cancellation: Cancellation,
        lower: impl Fn(&CompiledCatalog, &Dictionary, &ServiceLog) -> Result<(Program, T)>,
    ) -> Result<Once<T>> {
        let pin = self.dictionary().pin();
        let start = |dictionary: Arc<Dictionary>| {
            let (environment, uncommitted) = (Environment::for_query(dictionary), Edits::default());

            let plan = |compiled_catalog: &CompiledCatalog| {
                let (program, extra) =
                    self.lower_with_services(&environment, &uncommitted, |services| {
                        lower(compiled_catalog, &environment.dictionary, services)
                    })?;
                Ok((Job::new(self, program, Mode::OneShot, environment.clone()), extra))
            };
            self.under_catalog(plan, |(job, extra)| (job.start(Edits::default()), extra))
        };
        // The terms that only this query names or computes must not outlive its answer.
        let (mut awaited, mut extra) = start(Arc::new(self.dictionary().scratch()))?;
        if awaited.running.dictionary.conflicts_with_base() {
            // A write brought one of its constants while it was planned, so it could miss those quads.
            (awaited, extra) = start(Arc::clone(self.dictionary()))?;
        }
        awaited.cancellation = cancellation;
        let (epoch, dictionary) =
            (awaited.running.next_epoch, Arc::clone(&awaited.running.dictionary));
        Ok(Once { rows: awaited.only_rows()?, pin, dictionary, epoch, extra })
    }

    pub(crate) fn compiled_catalog(&self) -> Arc<CompiledCatalog> {
        Arc::clone(&self.0.compiled_catalog.read())
    }

    /// Plans under the latest theory, and installs while that is still the latest. Planning can be
    /// slow, so it holds no lock.
    fn under_catalog<P, R>(
        &self,
        plan: impl Fn(&CompiledCatalog) -> Result<P>,
        install: impl FnOnce(P) -> R,
    ) -> Result<R> {
        loop {
            let compiled_catalog = self.compiled_catalog();
            let (planned, latest) = (plan(&compiled_catalog)?, self.0.compiled_catalog.read());
            if Arc::ptr_eq(&compiled_catalog, &latest) {
                return Ok(install(planned));
            }
        }
    }

    /// Fails if the query would be refused as a standing one.
    pub(crate) fn validate(&self, query: &Query, compiled_catalog: &CompiledCatalog) -> Result<()> {
        query.check_maintainable(compiled_catalog)?;
        let _pin = self.dictionary().pin();
        query.lower(&self.dictionary().scratch(), compiled_catalog, None).map(drop)
    }

    /// Fails if the engine can no longer give right answers.
    pub(crate) fn check(&self) -> Result<()> {
        if let Some(failure) = self.0.workers.failure() {
            return Err(Error::new(ErrorKind::Internal, failure));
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
        self.0.workers.quad_index_bytes()
    }

    /// The number of results, without gathering them.
    pub(crate) fn count(&self, query: &Query) -> Result<i128> {
        self.count_rows(|compiled_catalog, dictionary, services| {
            Ok(query.lower(dictionary, compiled_catalog, Some(services))?.0)
        })
    }

    fn count_rows(
        &self,
        lower: impl Fn(&CompiledCatalog, &Dictionary, &ServiceLog) -> Result<Program>,
    ) -> Result<i128> {
        let once = self.once(Cancellation::default(), |compiled_catalog, dictionary, services| {
            let mut program = lower(compiled_catalog, dictionary, services)?;
            let mut rule = program.copying(program.output);
            rule.head.clear();
            program.output = program.define("count", 0, false, [rule]);
            Ok((program, ()))
        });
        Ok(once?.rows.iter().map(|row| i128::from(row.1)).sum())
    }

    /// The plan of a query and, if asked to run it, the figures of its nodes.
    pub(crate) fn explain(
        &self,
        query: &Query,
        mode: Mode,
        runs: bool,
    ) -> Result<(Arc<CompiledPlan>, Option<Vec<OperatorMetrics>>)> {
        let compiled_catalog = self.compiled_catalog();
        if mode == Mode::Standing {
            query.check_maintainable(&compiled_catalog)?;
        }
        let (environment, uncommitted) =
            (Environment::for_query(Arc::clone(self.dictionary())), Edits::default());

        let (_pin, (dictionary, lease)) = (self.dictionary().pin(), self.dictionary().leasing());
        let (mut program, _) =
            self.lower_with_services(&environment, &uncommitted, |services| {
                query.lower(
                    &dictionary,
                    &compiled_catalog,
                    (mode == Mode::OneShot).then_some(services),
                )
            })?;
        program.leases.push(lease);
        let job = self.job(program, mode);
        let compiled = Arc::clone(&job.compiled);
        let readings = runs.then(|| {
            let mut awaited = job.start(Edits::default());
            awaited.only_rows().map(|_| awaited.running.metrics().operators().collect())
        });
        Ok((compiled, readings.transpose()?))
    }

    pub(crate) fn dictionary(&self) -> &Arc<Dictionary> {
        &self.0.dictionary
    }

    fn job(&self, program: Program, mode: Mode) -> Job {
        Job::new(self, program, mode, Environment::for_query(Arc::clone(self.dictionary())))
    }
}
