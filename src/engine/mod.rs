//! The engine: a dataset, transactions on it, and queries over it.

mod answer;
mod budget;
mod builder;
mod collector;
mod contents;
mod faults;
mod followers;
mod job;
pub(crate) mod memory;
mod query;
mod reasons;
mod run;
mod services;
mod standing;
mod transaction;
mod update;
mod written;

use std::num::NonZeroUsize;
use std::sync::mpsc::channel;
use std::sync::{Arc, Weak};

use parking_lot::{Mutex, RwLock};
use sparflow_dataflows::plan::Mode;
use sparflow_dataflows::{Cluster, Edits, Reading, Updates, Workers};

pub use self::answer::Answer;
pub(crate) use self::answer::Rows;
pub(crate) use self::budget::Budget;
pub use self::builder::EngineBuilder;
pub(crate) use self::builder::{Purpose, Snapshot};
use self::collector::Collector;
pub(crate) use self::contents::Contents;
use self::followers::Follower;
pub(crate) use self::job::Delivery;
use self::job::Job;
pub(crate) use self::query::Heading;
pub use self::query::{Query, QueryKind};
use self::run::Awaited;
pub(crate) use self::run::{Cancellation, Running};
use self::services::Federation;
pub use self::standing::{Changes, StandingQuery};
pub use self::transaction::Transaction;
pub(crate) use self::transaction::{Amendment, Epoch};
pub use self::update::Update;
use crate::error::{Error, ErrorKind, Result};
use crate::expression::Environment;
use crate::input::Interest;
use crate::plan::Compiled;
use crate::program::Program;
use crate::reasoning::Theory;
use crate::remote::{Endpoints, Permit};
use crate::terms::{Dictionary, Id, Pin};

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
    /// It keeps the terms of the interest and the options.
    _constants: Arc<Vec<Id>>,
    collector: Collector,
    /// Held by the open transaction. It counts the documents loaded so far.
    writer: Mutex<u64>,
    /// That of the latest epoch. A query is installed under a read lock, so both fit.
    theory: RwLock<Arc<Theory>>,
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
    pin: Pin,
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
        let (running, shape) = self.stand(query, move |delivery| drop(sender.send(delivery)))?;
        Ok(StandingQuery::new(Awaited::new(running, deliveries), query.clone(), shape))
    }

    pub(crate) fn query_unless(&self, query: &Query, cancellation: Cancellation) -> Result<Answer> {
        let once =
            self.once(cancellation, |theory, federation| query.lower_with(theory, federation))?;
        Ok(Answer {
            query: query.clone(),
            rows: Rows::new(once.rows, &once.extra, once.dictionary),
            epoch: once.epoch,
        })
    }

    /// Runs a program once, over the latest epoch and the theory of that epoch.
    fn once<T>(
        &self,
        cancellation: Cancellation,
        lower: impl Fn(&Theory, &Federation<'_>) -> Result<(Program, T)>,
    ) -> Result<Once<T>> {
        let pin = self.dictionary().pin();
        let start = |dictionary: Arc<Dictionary>| {
            let (environment, uncommitted) = (Environment::for_query(dictionary), Edits::default());
            let federation =
                Federation { engine: self, environment: &environment, uncommitted: &uncommitted };
            let plan = |theory: &Theory| {
                let (program, extra) = lower(theory, &federation)?;
                Ok((Job::new(self, program, Mode::Once, environment.clone()), extra))
            };
            self.under_theory(plan, |(job, extra)| (job.start(Edits::default()), extra))
        };
        // The terms that only this query names or computes must not outlive its answer.
        let (mut awaited, mut extra) = start(Arc::new(self.dictionary().scratch()))?;
        if awaited.running.dictionary.is_overtaken() {
            // A write brought one of its constants while it was planned, so it could miss those quads.
            (awaited, extra) = start(Arc::clone(self.dictionary()))?;
        }
        awaited.cancellation = cancellation;
        let (epoch, dictionary) =
            (awaited.running.next_epoch, Arc::clone(&awaited.running.dictionary));
        Ok(Once { rows: awaited.only_rows()?, pin, dictionary, epoch, extra })
    }

    pub(crate) fn theory(&self) -> Arc<Theory> {
        Arc::clone(&self.0.theory.read())
    }

    /// Plans under the latest theory, and installs while that is still the latest. Planning can be
    /// slow, so it holds no lock.
    fn under_theory<P, R>(
        &self,
        plan: impl Fn(&Theory) -> Result<P>,
        install: impl FnOnce(P) -> R,
    ) -> Result<R> {
        loop {
            let theory = self.theory();
            let (planned, latest) = (plan(&theory)?, self.0.theory.read());
            if Arc::ptr_eq(&theory, &latest) {
                return Ok(install(planned));
            }
        }
    }

    /// Fails if the query would be refused as a standing one.
    pub(crate) fn vet(&self, query: &Query, theory: &Theory) -> Result<()> {
        query.check_can_stand(theory)?;
        let _pin = self.dictionary().pin();
        query.lower(&self.dictionary().scratch(), theory, None).map(drop)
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
        self.0.workers.store_bytes()
    }

    /// The number of results, without gathering them.
    pub(crate) fn count(&self, query: &Query) -> Result<i128> {
        self.count_rows(|theory, federation| Ok(query.lower_with(theory, federation)?.0))
    }

    fn count_rows(
        &self,
        lower: impl Fn(&Theory, &Federation<'_>) -> Result<Program>,
    ) -> Result<i128> {
        let once = self.once(Cancellation::default(), |theory, federation| {
            let mut program = lower(theory, federation)?;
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
    ) -> Result<(Arc<Compiled>, Option<Vec<Reading>>)> {
        if mode == Mode::Standing {
            query.check_can_stand(&self.theory())?;
        }
        let (environment, uncommitted) =
            (Environment::for_query(Arc::clone(self.dictionary())), Edits::default());
        let federation =
            Federation { engine: self, environment: &environment, uncommitted: &uncommitted };
        let services = (mode == Mode::Once).then_some(&federation as _);
        let (_pin, (dictionary, lease)) = (self.dictionary().pin(), self.dictionary().leasing());
        let (mut program, _) = query.lower(&dictionary, &self.theory(), services)?;
        program.leases.push(lease);
        let job = self.job(program, mode);
        let compiled = Arc::clone(&job.compiled);
        let readings = runs.then(|| {
            let mut awaited = job.start(Edits::default());
            awaited.only_rows().map(|_| awaited.running.meters().readings().collect())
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
