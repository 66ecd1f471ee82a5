//! Gathering the settings, the catalog and the initial data of an engine, and starting it.

use std::ffi::OsStr;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use oxrdf::{NamedNode, Triple};
use parking_lot::{Mutex, RwLock};
use sparflow_compiler::error::Result;
use sparflow_compiler::reasoning::{
    Catalog, CompiledCatalog, DataSummary, Entailment, NetworkedDefinitions,
};
use sparflow_compiler::shapes::{ShapeSet, ShapesDocument};
use sparflow_compiler::terms::Dictionary;
use sparflow_dataflows::{ClockTime, Cluster, Edits, Quad, Workers};

use super::catalog::Catalogs;
use super::clock::EngineClock;
use super::expiry::ExpirySchedule;
use super::latest_epoch::LatestEpoch;
use super::transaction::has_blank_node;
use super::versions::GraphVersions;
use super::{
    Clock, Conclusions, Engine, EngineCore, EngineSettings, Functions, GcSchedule, Query, Rules,
};
use crate::connectors::{Endpoints, Permit};
use crate::formats::input::{Loader, ReadSet, Repairs, Source};
use crate::resources::Budget;

/// The settings, rules and initial data of an [`Engine`].
///
/// ```
/// use sparflow::{Engine, Query, RdfFormat, Source};
///
/// let data = "<urn:a> <urn:next> <urn:b> .";
/// let source = Source::reader(data.as_bytes(), RdfFormat::Turtle);
/// let engine = Engine::builder().workers(2).load(source)?.build()?;
/// let answer = engine.query(&Query::parse("SELECT * { ?s ?p ?o }", None)?)?;
/// assert_eq!(answer.len(), 1);
/// # Ok::<(), sparflow::Error>(())
/// ```
#[must_use]
pub struct EngineBuilder {
    settings: EngineSettings,
    pub(crate) catalog: Catalog,
    pub(crate) dictionary: Arc<Dictionary>,
    read_set: ReadSet,
    /// The rules whose imports are still to be read, each with whether it is a module.
    new_rules: Vec<(Rules, bool)>,
    /// The documents of shapes that are not in the catalog yet.
    new_shapes: Vec<ShapesDocument>,
    /// The data that the engine starts with.
    pub(crate) initial: Snapshot,
    /// Whether the engine itself commits the epochs that a wall clock calls for.
    has_own_ticker: bool,
}

/// All that an engine will be asked. If that is known, quads that it cannot read need not be
/// stored.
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
    pub time: ClockTime,
    /// When those of the quads that expire do so.
    pub expiries: Vec<(Quad, ClockTime)>,
}

impl Default for EngineBuilder {
    fn default() -> Self {
        let settings = EngineSettings {
            threads: std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN),
            cluster: None,
            max_rounds: 1000,
            optimise: true,
            interprets: true,
            has_unordered_limits: false,
            conclusions: Conclusions::Auto,
            clock: None,
            budget: Budget::default(),
            load_permits: Vec::new(),
            has_lenient_imports: false,
            endpoints: Endpoints::default(),
            mirrored_graphs: Vec::new(),
        };
        Self {
            settings,
            catalog: Catalog::default(),
            new_rules: Vec::new(),
            new_shapes: Vec::new(),
            dictionary: Arc::default(),
            read_set: ReadSet::everything(),
            initial: Snapshot::default(),
            has_own_ticker: false,
        }
    }
}

impl EngineBuilder {
    /// Sets the number of worker threads. The default is one for each core, and 0 is taken as 1.
    pub fn workers(mut self, count: usize) -> Self {
        self.settings.threads = NonZeroUsize::new(count).unwrap_or(NonZeroUsize::MIN);
        self
    }

    /// Sets how many rounds a recursion may take, if it is not sure to converge. A query that needs
    /// more fails with [`ErrorKind::Limit`](crate::ErrorKind::Limit). The default is 1,000.
    pub fn max_rounds(mut self, rounds: u32) -> Self {
        self.settings.max_rounds = rounds.max(1);
        self
    }

    /// Sets how long a caller waits for a query's answer, or for a standing query's changes of one
    /// committed epoch. The query then fails with
    /// [`ErrorKind::Timeout`](crate::ErrorKind::Timeout). By default there is no limit.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.settings.budget.timeout = Some(timeout);
        self
    }

    /// Sets a limit on the resident memory of the whole process, which includes the rest of your
    /// program. While the process is over it, a query that is being waited for fails with
    /// [`ErrorKind::Limit`](crate::ErrorKind::Limit). The default is 60% of the machine's memory,
    /// or of the container's.
    pub fn memory_limit(mut self, bytes: u64) -> Self {
        self.settings.budget.memory_limit = Some(bytes);
        self
    }

    /// Lets an update's `LOAD` read what is under a folder, or under an `http:` or `https:` URL. By
    /// default it can read nothing.
    pub fn allow_load(mut self, place: impl AsRef<OsStr>) -> Self {
        self.settings.load_permits.push(Permit::new(place.as_ref()));
        self
    }

    /// Lets `SERVICE` query the endpoints under an `http:` or `https:` URL. By default it can query
    /// none.
    pub fn allow_service(mut self, url: &str) -> Self {
        self.settings.endpoints.permits.push(Permit::new(url.as_ref()));
        self
    }

    /// Adds a set of rules. All the sets form one program, so each sees the others' conclusions.
    pub fn rules(mut self, rules: Rules) -> Self {
        self.new_rules.push((rules, false));
        self
    }

    /// Adds SHACL shapes, which validate the default graph with its conclusions. All the documents form one shapes graph.
    pub fn shapes(mut self, shapes: super::Shapes) -> Self {
        self.new_shapes.push(shapes.0);
        self
    }

    /// Applies the `sh:rule`s of the shapes, as rules like any other.
    pub fn shape_rules(mut self) -> Self {
        self.catalog.applies_shape_rules = true;
        self
    }

    /// Adds a library of functions, which queries, rules, updates and other libraries can call.
    pub fn functions(mut self, functions: Functions) -> Self {
        self.catalog.fixed_functions.push(functions.0);
        self
    }

    /// Appends a Datalog program to a chain of modules. The first module sees the default graph,
    /// and each later one sees the `@output` facts of the one before. The last one's `triple`
    /// predicate is the default graph of queries.
    pub fn module(mut self, rules: Rules) -> Self {
        self.new_rules.push((rules, true));
        self
    }

    /// Sets the entailment regime, so that queries and rules also see what the default graph
    /// entails.
    pub fn entailment(mut self, regime: Entailment) -> Self {
        self.catalog.entailment = Some(regime);
        self
    }

    /// Sets whether conclusions are stored for all queries, or derived by each. The default is
    /// [`Conclusions::Auto`].
    pub fn conclusions(mut self, conclusions: Conclusions) -> Self {
        self.settings.conclusions = conclusions;
        self
    }

    /// Gives the engine a clock. By default it has none, and standing queries and rules cannot use `NOW()`.
    pub fn clock(self, clock: Clock) -> Self {
        Self { has_own_ticker: true, ..self.clock_without_ticker(Some(clock)) }
    }

    /// As [`Self::clock`], for a caller that will call [`Engine::spawn_ticker`] itself.
    pub(crate) fn clock_without_ticker(mut self, clock: Option<Clock>) -> Self {
        (self.settings.clock, self.catalog.has_clock) = (clock, clock.is_some());
        self
    }

    /// Makes the default graph, as queries, rules and the regime read it, the union of itself and all
    /// the named graphs. A triple that several graphs have counts once. Writes are unchanged.
    pub fn union_default_graph(mut self) -> Self {
        self.catalog.has_union_default_graph = true;
        self
    }

    /// Turns on Networked Graphs, in which an `ng:definedBy` statement in the data defines a graph
    /// by a query. A definition that is broken is left out.
    pub fn networked_graphs(mut self) -> Self {
        self.catalog.definitions = Some(NetworkedDefinitions::new(&self.dictionary));
        self
    }

    /// Answers queries even while the data violates a constraint. By default they then fail with
    /// [`ErrorKind::Inconsistent`](crate::ErrorKind::Inconsistent).
    pub fn allow_inconsistent(mut self) -> Self {
        self.catalog.ignores_constraints = true;
        self
    }

    /// Turns the optimiser off, so that queries run as written. Answers are the same, but may be
    /// far slower.
    pub fn without_optimiser(mut self) -> Self {
        self.settings.optimise = false;
        self
    }

    /// Runs every query as a dataflow on the workers. By default a small one is answered on the caller's
    /// thread, which is much quicker. Answers are the same.
    pub fn without_interpreter(mut self) -> Self {
        self.settings.interprets = false;
        self
    }

    /// Gives every [`Engine::query`] the effect of [`Query::unordered_limit`].
    pub fn unordered_limit(mut self) -> Self {
        self.settings.has_unordered_limits = true;
        self
    }

    /// Reads an RDF document at once, and adds its quads to the initial data, which is epoch 0.
    ///
    /// # Errors
    ///
    /// Fails if the document cannot be read or parsed.
    pub fn load(mut self, source: Source) -> Result<Self> {
        self.load_all(vec![source], &|_| {})
            .into_iter()
            .try_for_each(|outcome| outcome.map(drop))?;
        Ok(self)
    }

    /// Compiles the rules and functions, starts the worker threads, and derives the conclusions that are
    /// to be stored.
    ///
    /// # Errors
    ///
    /// Fails if the rules or the functions are refused, or the threads cannot be started.
    pub fn build(mut self) -> Result<Engine> {
        self.complete_catalog()?;
        let Self {
            new_rules: _,
            new_shapes: _,
            settings,
            mut catalog,
            dictionary,
            read_set,
            initial: Snapshot { epoch, quads, documents, time, expiries },
            has_own_ticker,
        } = self;
        if let Some(definitions) = &mut catalog.definitions
            && let Some(stated) =
                definitions.after_changes(quads.iter().map(|&quad| (quad, true)), &dictionary)
        {
            *definitions = stated;
        }
        // An older store may have blank nodes from patches, and no document counted for them.
        let documents =
            if documents == 0 { quads.iter().any(has_blank_node).into() } else { documents };
        catalog.link()?;
        if let Some(regime) = catalog.entailment {
            let empty = DataSummary::new(regime, &dictionary)?;
            catalog.summary = empty.after_insertions(quads.iter().copied()).or(Some(empty));
        }
        let catalog = Arc::new(CompiledCatalog::new(catalog, &dictionary)?);
        let catalogs = Catalogs {
            compiled: Arc::clone(&catalog),
            reader: Arc::clone(&catalog),
            generation: 0,
        };
        let constants = dictionary
            .root(Vec::from_iter(read_set.ids().chain(settings.mirrored_graphs.iter().copied())));
        let gc = GcSchedule::after_loading(dictionary.size().1, quads.len());
        let workers = Workers::start(
            settings.threads,
            settings.cluster.clone(),
            epoch,
            Edits { deletions: Vec::new(), insertions: quads },
            crate::resources::memory::release_unused,
        )?;
        let expiries = ExpirySchedule::of(expiries);
        let engine = Engine(Arc::new(EngineCore {
            workers,
            dictionary,
            read_set,
            settings,
            _constants: constants,
            gc,
            versions: GraphVersions::starting_at(epoch),
            write_lock: Mutex::new(documents),
            trial: Mutex::default(),
            clock: EngineClock::starting_at(time),
            expiry_status: Mutex::new(expiries.status()),
            expiries: Mutex::new(expiries),
            catalogs: RwLock::new(catalogs),
            installation_lock: RwLock::default(),
            conclusions: Mutex::default(),
            conclusion_status: Mutex::default(),
            report_gate: Arc::default(),
            explanations: Default::default(),
            commit_lock: Mutex::default(),
            latest_epoch: Arc::new(LatestEpoch::new(epoch)),
            latest_snapshot: Mutex::default(),
            sleepers: Mutex::default(),
        }));
        engine.advance(None, time, catalog, true);
        if has_own_ticker {
            engine.spawn_ticker(|engine| {
                let mut transaction = engine.transaction();
                // A failure shows in every query and write, and the next second tries again.
                if transaction.tick().is_ok() {
                    transaction.commit_sealed();
                }
            })?;
        }
        Ok(engine)
    }

    /// Makes this process 0 of a cluster. `join` is given the number of threads, and connects the
    /// rest.
    pub(crate) fn cluster(mut self, join: impl FnOnce(usize) -> Result<Cluster>) -> Result<Self> {
        self.settings.cluster = Some(join(self.settings.threads.get())?);
        Ok(self)
    }

    pub(crate) fn budget(mut self, budget: Budget) -> Self {
        self.settings.budget = budget;
        self
    }

    /// Fails early if the rules would be refused, and restricts the engine to a workload. Quads
    /// that the workload cannot read are dropped from here on, so any other query could get a wrong
    /// answer.
    pub(crate) fn restrict_to(mut self, workload: Workload<'_>) -> Result<Self> {
        self.complete_catalog()?;
        self.catalog.link()?;
        let catalog = CompiledCatalog::new(self.catalog.clone(), &self.dictionary)?;
        let (program, calls_service) = match workload {
            Workload::Anything => return Ok(self),
            Workload::Query(query) => (
                query.lower(&self.dictionary, &catalog, None)?.0,
                query.linked(&catalog)?.header.calls_service,
            ),
            Workload::Output(predicate) => (catalog.output(predicate)?, false),
        };
        // With Networked Graphs or `SERVICE`, what the workload reads depends on the data.
        if self.catalog.definitions.is_none() && !calls_service {
            self.read_set = ReadSet::of(&program);
            // The axioms of named graphs are kept, for the warning that the regime does not read them.
            if let Some(regime) = self.catalog.entailment {
                let summary = DataSummary::new(regime, &self.dictionary)?;
                summary
                    .schema_predicates()
                    .for_each(|predicate| self.read_set.add_predicate(predicate));
            }
        }
        Ok(self)
    }

    /// A builder for the engine on which another tries its writes. It has its own dictionary, and no data yet.
    pub(super) fn for_trials(real: &Engine, catalog: Catalog) -> Self {
        let settings = EngineSettings {
            // A small write is followed soonest where no worker waits for another.
            threads: NonZeroUsize::MIN,
            cluster: None,
            conclusions: Conclusions::OnDemand,
            mirrored_graphs: Vec::new(),
            clock: real.clock().map(|_| Clock::Patch),
            ..real.0.settings.clone()
        };
        let has_definitions = catalog.definitions.is_some();
        let builder =
            Self { settings, catalog: Catalog { summary: None, ..catalog }, ..Self::default() }
                .allow_inconsistent();
        if has_definitions { builder.networked_graphs() } else { builder }
    }

    /// Puts the new rules and shapes into the catalog, and gives all its rule sets the rows of their imports.
    fn complete_catalog(&mut self) -> Result<()> {
        if !self.new_shapes.is_empty() {
            self.catalog.fixed_shapes =
                Some(ShapeSet::new(None, &std::mem::take(&mut self.new_shapes))?.into());
        }
        for (Rules { set, is_local }, is_module) in self.new_rules.drain(..) {
            let list = if is_module { &mut self.catalog.modules } else { &mut self.catalog.fixed };
            list.push(self.settings.with_imports(&set, is_local)?);
        }
        for rules in self.catalog.named.values_mut() {
            *rules = self.settings.with_imports(rules, false)?;
        }
        Ok(())
    }

    /// Lets imports skip and count the rows that do not fit.
    pub(crate) fn lenient_imports(mut self, is_lenient: bool) -> Self {
        self.settings.has_lenient_imports = is_lenient;
        self
    }

    pub(crate) fn endpoints(&mut self) -> &mut Endpoints {
        &mut self.settings.endpoints
    }

    /// Lets only [`Transaction::apply_mirror_update`](super::Transaction::apply_mirror_update) change a graph.
    pub(crate) fn mark_mirrored(&mut self, name: &NamedNode) {
        self.settings.mirrored_graphs.push(self.dictionary.intern(name));
    }

    /// Replaces the triples of a named graph in the initial data.
    pub(crate) fn replace_graph(&mut self, name: &NamedNode, triples: &[Triple]) {
        let graph = self.dictionary.intern(name);
        self.initial.quads.retain(|quad| quad[0] != graph);
        self.initial
            .quads
            .extend(triples.iter().map(|triple| self.dictionary.intern_triple(graph, triple)));
    }

    /// As [`EngineBuilder::load`] on each source in turn, but reads several at once, and reports progress. Returns
    /// what was repaired in each, up to the first error.
    pub(crate) fn load_all(
        &mut self,
        sources: Vec<Source>,
        progress: &(dyn Fn(u64) + Sync),
    ) -> Vec<Result<Repairs>> {
        let loader = Loader {
            dictionary: &self.dictionary,
            read_set: &self.read_set,
            threads: self.settings.threads,
            progress: &|bytes| {
                progress(bytes);
                Ok(())
            },
        };
        let first_number = self.initial.documents + 1;
        self.initial.documents += sources.len() as u64;
        loader.load_all(sources, first_number, &mut self.initial.quads)
    }
}
