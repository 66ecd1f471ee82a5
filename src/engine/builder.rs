//! Setting an engine up.

use std::ffi::OsStr;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use oxrdf::{NamedNode, Triple};
use parking_lot::{Mutex, RwLock};
use sparflow_compiler::error::Result;
use sparflow_compiler::reasoning::{Catalog, CompiledCatalog, Entailment, NetworkedDefinitions};
use sparflow_compiler::terms::Dictionary;
use sparflow_dataflows::{Cluster, Edits, Quad, Workers};

use super::{Collector, Engine, Functions, Options, Query, Rules, Shared};
use crate::connectors::{Endpoints, Permit};
use crate::formats::input::{Loader, ReadSet, Repairs, Source};
use crate::resources::Budget;

/// The settings and the first data of an [`Engine`].
#[must_use]
pub struct EngineBuilder {
    options: Options,
    pub(crate) catalog: Catalog,
    pub(crate) dictionary: Arc<Dictionary>,
    read_set: ReadSet,
    pub(crate) first: Snapshot,
}

/// All that an engine will be asked for.
#[derive(Clone, Copy)]
pub(crate) enum Workload<'a> {
    Anything,
    Query(&'a Query),
    /// The facts of a predicate that `@output` names.
    Output(&'a str),
}

/// The data at one epoch.
#[derive(Default)]
pub(crate) struct Snapshot {
    pub epoch: u64,
    pub quads: Vec<Quad>,
    /// How many documents have been loaded so far.
    pub documents: u64,
}

impl Default for EngineBuilder {
    fn default() -> Self {
        let options = Options {
            threads: std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN),
            cluster: None,
            max_rounds: 1000,
            optimise: true,
            budget: Budget::default(),
            permits: Vec::new(),
            endpoints: Endpoints::default(),
            mirrored: Vec::new(),
        };
        Self {
            options,
            catalog: Catalog::default(),
            dictionary: Arc::default(),
            read_set: ReadSet::everything(),
            first: Snapshot::default(),
        }
    }
}

impl EngineBuilder {
    /// Sets the number of worker threads, which is at least 1. The default is one for each core.
    pub fn workers(mut self, count: usize) -> Self {
        self.options.threads = NonZeroUsize::new(count).unwrap_or(NonZeroUsize::MIN);
        self
    }

    /// Sets how many rounds a recursion may take if it is not sure to end. The default is 1,000.
    pub fn max_rounds(mut self, rounds: u32) -> Self {
        self.options.max_rounds = rounds.max(1);
        self
    }

    /// Fails a query whose answer, or whose changes for one epoch, take longer than this.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.options.budget.timeout = Some(timeout);
        self
    }

    /// Fails a query that is being waited for while the process holds more than so many bytes. The
    /// default is 60% of the machine's memory.
    pub fn memory_limit(mut self, bytes: u64) -> Self {
        self.options.budget.memory_limit = Some(bytes);
        self
    }

    /// Lets an update's `LOAD` read what is under a folder, or under an `http:` or `https:` URL. By
    /// default it can read nothing.
    pub fn allow_load(mut self, place: impl AsRef<OsStr>) -> Self {
        self.options.permits.push(Permit::new(place.as_ref()));
        self
    }

    /// Lets `SERVICE` ask the endpoints under an `http:` or `https:` URL. By default it can ask none.
    pub fn allow_service(mut self, url: &str) -> Self {
        self.options.endpoints.permits.push(Permit::new(url.as_ref()));
        self
    }

    /// Adds rules. Together with any others, they are one program.
    pub fn rules(mut self, rules: Rules) -> Self {
        self.catalog.fixed.push(rules.0);
        self
    }

    /// Lets queries, rules and updates call some functions. They can call those of other libraries.
    pub fn functions(mut self, functions: Functions) -> Self {
        self.catalog.fixed_functions.push(functions.0);
        self
    }

    /// Adds Datalog to the end of a chain of modules. The first sees the default graph, and each
    /// later one the `@output` facts of the one before. Queries see the last one's `triple`.
    pub fn module(mut self, rules: Rules) -> Self {
        self.catalog.modules.push(rules.0);
        self
    }

    /// Lets queries and rules see what the default graph entails.
    pub fn entailment(mut self, regime: Entailment) -> Self {
        self.catalog.entailment = Some(regime);
        self
    }

    /// Honours the `ng:definedBy` statements of Networked Graphs. A broken one is left out.
    pub fn networked_graphs(mut self) -> Self {
        self.catalog.definitions = Some(NetworkedDefinitions::new(&self.dictionary));
        self
    }

    /// Answers queries even while the data violates a constraint.
    pub fn allow_inconsistent(mut self) -> Self {
        self.catalog.ignores_constraints = true;
        self
    }

    /// Runs queries as they are written. Answers are the same, and may be far slower.
    pub fn without_optimiser(mut self) -> Self {
        self.options.optimise = false;
        self
    }

    /// Adds a document to epoch 0.
    pub fn load(mut self, source: Source) -> Result<Self> {
        self.load_with_progress(source, &|_| {})?;
        Ok(self)
    }

    /// Starts the engine.
    pub fn build(self) -> Result<Engine> {
        let Self {
            options,
            mut catalog,
            dictionary,
            read_set,
            first: Snapshot { epoch, quads, documents },
        } = self;
        if let Some(definitions) = &mut catalog.definitions
            && let Some(stated) =
                definitions.after(quads.iter().map(|&quad| (quad, true)), &dictionary)
        {
            *definitions = stated;
        }
        catalog.link()?;
        let compiled_catalog = RwLock::new(Arc::new(CompiledCatalog::new(catalog, &dictionary)?));
        let constants =
            dictionary.root(Vec::from_iter(read_set.ids().chain(options.mirrored.iter().copied())));
        let collector = Collector::after_loading(dictionary.size().1, quads.len());
        let workers = Workers::start(
            options.threads,
            options.cluster.clone(),
            epoch,
            Edits { deletions: Vec::new(), insertions: quads },
            crate::resources::memory::release_unused,
        )?;
        Ok(Engine(Arc::new(Shared {
            workers,
            dictionary,
            read_set,
            options,
            _constants: constants,
            collector,
            writer: Mutex::new(documents),
            compiled_catalog,
            followers: Mutex::default(),
        })))
    }

    /// Makes this process 0 of a cluster.
    pub(crate) fn cluster(mut self, join: impl FnOnce(usize) -> Result<Cluster>) -> Result<Self> {
        self.options.cluster = Some(join(self.options.threads.get())?);
        Ok(self)
    }

    pub(crate) fn budget(mut self, budget: Budget) -> Self {
        self.options.budget = budget;
        self
    }

    /// Fails if the rules would be refused. From now on it drops the quads that are of no use for
    /// the purpose, and nothing else may then be asked.
    pub(crate) fn only_for(mut self, purpose: Workload<'_>) -> Result<Self> {
        self.catalog.link()?;
        let compiled_catalog = CompiledCatalog::new(self.catalog.clone(), &self.dictionary)?;
        let (program, calls_service) = match purpose {
            Workload::Anything => return Ok(self),
            Workload::Query(query) => (
                query.lower(&self.dictionary, &compiled_catalog, None)?.0,
                query.linked(&compiled_catalog)?.header.calls_service,
            ),
            Workload::Output(predicate) => (compiled_catalog.output(predicate)?, false),
        };
        // With these, what it reads depends on the data.
        if self.catalog.definitions.is_none() && !calls_service {
            self.read_set = ReadSet::of(&program);
        }
        Ok(self)
    }

    pub(crate) fn endpoints(&mut self) -> &mut Endpoints {
        &mut self.options.endpoints
    }

    /// Lets only [`Transaction::mirror`](super::Transaction::mirror) change a graph.
    pub(crate) fn protect(&mut self, name: &NamedNode) {
        self.options.mirrored.push(self.dictionary.intern(name));
    }

    pub(crate) fn replace_graph(&mut self, name: &NamedNode, triples: &[Triple]) {
        let graph = self.dictionary.intern(name);
        self.first.quads.retain(|quad| quad[0] != graph);
        self.first
            .quads
            .extend(triples.iter().map(|triple| self.dictionary.intern_triple(graph, triple)));
    }

    pub(crate) fn load_with_progress(
        &mut self,
        source: Source,
        progress: &(dyn Fn(u64) + Sync),
    ) -> Result<Repairs> {
        let loader = Loader {
            dictionary: &self.dictionary,
            read_set: &self.read_set,
            threads: self.options.threads,
            progress,
        };
        self.first.documents += 1;
        loader.load(source, self.first.documents, &mut self.first.quads)
    }
}
