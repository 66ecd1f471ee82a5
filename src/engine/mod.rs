//! The engine: a dataset, transactions on it, and queries over it.
//!
//! The engine joins the compiler, which turns text into plans, to the workers, which hold the quads
//! and run plans as dataflows. This file has only the state that the other modules share. Each of
//! those adds its own methods to [`Engine`].
//!
//! # The path of a query
//!
//! ```text
//! Query --lower--> Program --plan--> PlannedQuery --install--> RunningQuery
//!                                                                |-- BlockingQuery: a thread waits
//!                                                                '-- ViewManager: many readers
//! ```
//!
//! A *one-shot* query reports once, for one epoch ([`one_shot`]). A small one needs no plan and no
//! workers, and goes to the [`interpreter`] instead. A *standing* query reports its
//! whole answer first, and then the changes of every later epoch. It is registered with the engine,
//! so that it can be planned again when the catalog changes ([`registration`]). A library user
//! reads it as a [`StandingQuery`], and the server as a view (`views`). While no commit concerns it, it
//! [sleeps](sleep). Either kind of query is [planned again](replanning) if its joins prove wasteful.
//!
//! # The path of a write
//!
//! A [`Transaction`] holds the write lock and gathers changes, which [`update`] may compute from
//! SPARQL. Committing sends them to the workers as the next epoch. Queries take no part in that
//! lock, but they wait while a commit brings the stored [`conclusions`] up to date. Each epoch has a time on the
//! [`clock`], and deletes the quads that have reached their [`expiry`].
//!
//! # Keeping terms alive
//!
//! Rows hold ids, and [`gc`] frees the terms whose ids nothing holds. The workers mark the ids in
//! their own state. Any other holder of ids must be a [GC root](Dictionary::root), which is what
//! "rooted" means in these modules, or be covered by a [pin](Dictionary::pin) or a
//! [lease](Dictionary::leasing).

mod algebra;
mod answer;
mod blocking_query;
mod builder;
mod catalog;
mod clock;
mod conclusions;
mod dependencies;
mod enforcement;
mod error_collection;
mod expiry;
mod explain;
mod gc;
mod imports;
mod inconsistency;
mod inference;
mod interpreter;
mod latest_epoch;
mod materialised;
mod one_shot;
mod parsed_request;
mod patches;
mod planned_query;
mod proof;
mod query;
mod registration;
mod replanning;
mod running_query;
mod services;
mod shapes;
mod sleep;
mod standing;
mod transaction;
mod update;
mod usage;
mod versions;
#[cfg(feature = "server")]
pub(crate) mod views;

use std::num::NonZeroUsize;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_compiler::terms::{Dictionary, Id};
use sparflow_dataflows::{Cluster, Workers};

pub use self::answer::Answer;
pub use self::builder::EngineBuilder;
pub(crate) use self::builder::{Snapshot, Workload};
use self::catalog::Catalogs;
pub use self::catalog::{Functions, Rules};
pub use self::clock::Clock;
use self::clock::EngineClock;
pub use self::conclusions::Conclusions;
use self::conclusions::{ConclusionStatus, ConclusionStore};
use self::expiry::{ExpirySchedule, ExpiryStatus};
use self::gc::GcSchedule;
use self::inconsistency::ExplanationCache;
use self::interpreter::LatestSnapshot;
use self::latest_epoch::LatestEpoch;
pub(crate) use self::materialised::MaterialisedRows;
pub(crate) use self::planned_query::PlanReport;
pub use self::query::Query;
use self::registration::ReportGate;
pub(crate) use self::running_query::RunningQuery;
pub use self::shapes::Shapes;
pub(crate) use self::shapes::parse_named_shapes;
use self::sleep::Sleepers;
pub use self::standing::{Changes, StandingQuery};
pub use self::transaction::Transaction;
pub(crate) use self::transaction::{CatalogChange, SealedEpoch};
pub use self::update::Update;
use self::versions::GraphVersions;
use crate::connectors::{Endpoints, Permit};
use crate::formats::input::ReadSet;
use crate::resources::{Allowance, Budget};

/// An RDF dataset in memory, and the worker threads that answer queries over it.
///
/// Make one with [`Engine::builder`], and change its data in a [`transaction`](Self::transaction).
/// Each commit makes a new version of the data, whose number is its *epoch*.
/// [`query`](Self::query) gives the answer at one epoch, and [`watch`](Self::watch) gives the
/// changes to an answer from each epoch to the next.
///
/// Cloning is cheap, and clones share one engine, so each thread can have its own. The workers stop
/// when the last clone and the last standing query are dropped.
#[derive(Clone)]
pub struct Engine(Arc<EngineCore>);

/// The state that all clones of an [`Engine`] share.
struct EngineCore {
    workers: Workers,
    dictionary: Arc<Dictionary>,
    /// The quads that some query may read. Others are dropped when they are loaded or inserted.
    read_set: ReadSet,
    settings: EngineSettings,
    /// A GC root for the ids in `read_set` and `settings`.
    _constants: Arc<Vec<Id>>,
    gc: GcSchedule,
    versions: GraphVersions,
    /// Held by the open transaction, and during a garbage collection. The value is the number of
    /// documents loaded so far, which keeps the blank nodes of different documents apart.
    write_lock: Mutex<u64>,
    /// Where writes are tried while shapes are enforced. It is taken after the write lock.
    trial: Mutex<Option<enforcement::TrialEngine>>,
    clock: EngineClock,
    /// Held by the open transaction.
    expiries: Mutex<ExpirySchedule>,
    expiry_status: Mutex<ExpiryStatus>,
    /// The catalog of the latest epoch.
    catalogs: RwLock<Catalogs>,
    /// A query is installed under the read lock. A commit holds the write lock while it changes the
    /// catalog or the stored conclusions, so a plan always fits its first epoch.
    installation_lock: RwLock<()>,
    conclusions: Mutex<ConclusionStore>,
    /// Kept apart from `conclusions`, so that reading it never waits for a commit.
    conclusion_status: Mutex<ConclusionStatus>,
    report_gate: Arc<ReportGate>,
    explanations: ExplanationCache,
    /// Held throughout a commit, and while queries fall asleep or are woken. It is taken before the
    /// installation lock, `sleepers` and the state of any one query, in that order.
    commit_lock: Mutex<()>,
    latest_epoch: Arc<LatestEpoch>,
    latest_snapshot: Mutex<LatestSnapshot>,
    /// All the standing queries.
    sleepers: Mutex<Sleepers>,
}

/// The settings of an [`EngineBuilder`] that the running engine still needs.
#[derive(Clone)]
struct EngineSettings {
    threads: NonZeroUsize,
    cluster: Option<Cluster>,
    max_rounds: u32,
    optimise: bool,
    interprets: bool,
    has_unordered_limits: bool,
    conclusions: Conclusions,
    clock: Option<Clock>,
    budget: Budget,
    /// The folders and URLs that `LOAD` may read.
    load_permits: Vec<Permit>,
    has_lenient_imports: bool,
    /// The endpoints that `SERVICE` may query.
    endpoints: Endpoints,
    /// The graphs that mirror a remote source, which ordinary writes may not change.
    mirrored_graphs: Vec<Id>,
}

impl Engine {
    /// Returns a builder with the default settings, no data and no rules.
    pub fn builder() -> EngineBuilder {
        EngineBuilder::default()
    }

    /// The epoch of the latest commit. The data that the engine was built with is epoch 0.
    pub fn epoch(&self) -> u64 {
        self.0.latest_epoch.get().0
    }

    /// Opens a transaction. Queries never wait for it, and do not see its changes until it commits.
    ///
    /// Only one transaction is open at a time, so this blocks until any other has been committed or
    /// dropped. A thread that opens a second while it holds one therefore deadlocks.
    pub fn transaction(&self) -> Transaction<'_> {
        Transaction::new(self)
    }

    /// Fails if the engine can no longer give right answers, because a worker has failed or the
    /// dictionary has run out of ids.
    pub(crate) fn check(&self) -> Result<()> {
        if let Some(failure) = self.0.workers.failure() {
            return Err(Error::new(ErrorKind::Internal, failure));
        }
        self.0.dictionary.check_capacity()
    }

    pub(crate) fn budget(&self) -> Budget {
        self.0.settings.budget
    }

    /// Starts the clock of a piece of work.
    pub(crate) fn allowance(&self) -> Allowance {
        Allowance::start(self.budget())
    }

    /// The number of dataflows that are installed on the workers.
    pub(crate) fn dataflow_count(&self) -> usize {
        self.0.workers.installed()
    }

    /// How many standing queries are awake, and how many sleep.
    pub(crate) fn standing_query_counts(&self) -> [usize; 2] {
        self.0.sleepers.lock().counts()
    }

    /// The memory that the quad indexes take in this process.
    pub(crate) fn index_bytes(&self) -> usize {
        self.0.workers.quad_index_bytes()
    }

    pub(crate) fn dictionary(&self) -> &Arc<Dictionary> {
        &self.0.dictionary
    }
}
