//! Stored conclusions: one dataflow derives what the rules give, and every query reads its indexes.
//!
//! The compiler splits the catalog into a writer and a reader ([`StoragePlan`]). The writer runs as a
//! standing dataflow, the [`materialiser`], and queries are lowered against the reader.
//!
//! A commit waits for the materialiser. So a query finds the conclusions of the latest epoch complete,
//! and if they prove too large, that is known before any later epoch exists. The part to blame is then
//! left to demand, the rest is derived again, and the standing queries are
//! [planned again](super::registration) at that same epoch.

mod materialiser;

use std::collections::BTreeMap;
use std::sync::Arc;

use sparflow_compiler::error::Error;
use sparflow_compiler::program::TripleKey;
use sparflow_compiler::reasoning::{CompiledCatalog, StoragePlan, StorageUnit};
use sparflow_compiler::terms::Id;
use sparflow_dataflows::{ClockTime, DataflowMetrics};

use self::materialiser::{Materialiser, Setback};
use super::Engine;
use super::dependencies::PlanDependencies;

/// After this many attempts in one commit, nothing is stored.
const MOST_ATTEMPTS: usize = 4;

/// Where the conclusions of rules, entailment and Networked Graphs are derived. The answers are the same.
///
/// ```
/// use sparflow::{Conclusions, Engine, Entailment};
///
/// let builder = Engine::builder().entailment(Entailment::Rdfs);
/// let engine = builder.conclusions(Conclusions::OnDemand).build()?;
/// # Ok::<(), sparflow::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Conclusions {
    /// As [`Self::Stored`], but a part that grows out of all proportion to the data is left to demand.
    #[default]
    Auto,
    /// Once, for all queries, and maintained at each commit. A part that passes the engine's limits on
    /// time, memory or rounds is left to demand.
    Stored,
    /// By each query, which derives only those that it needs.
    OnDemand,
}

impl Conclusions {
    pub(crate) const ALL: [Self; 3] = [Self::Auto, Self::Stored, Self::OnDemand];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Stored => "stored",
            Self::OnDemand => "on-demand",
        }
    }
}

/// What the committing thread knows of the stored conclusions.
#[derive(Default)]
pub(super) struct ConclusionStore {
    materialiser: Option<Materialiser>,
    /// Those of the writer that would store everything. While they stay, so does all else here.
    dependencies: PlanDependencies,
    /// The units that could not be stored, each with the reason.
    excluded: BTreeMap<StorageUnit, Error>,
    /// How many materialisers there have been. Each has its own indexes.
    generation: u64,
    /// The plan for the latest catalog, without the excluded units.
    plan: Option<StoragePlan>,
}

/// What is stored, as of the latest epoch.
#[derive(Clone, Default)]
pub(crate) struct ConclusionStatus {
    /// Each graph that has something stored, with the number of those triples.
    pub graphs: Vec<(Id, u64)>,
    /// What would be stored, but is left to demand: a graph, the triples of it, and why.
    pub on_demand: Vec<(Id, TripleKey, String)>,
    metrics: Option<DataflowMetrics>,
}

impl ConclusionStatus {
    /// The memory of the indexes, and of the dataflow that maintains them, in this process.
    pub fn bytes(&self) -> usize {
        self.metrics.as_ref().map_or(0, DataflowMetrics::bytes)
    }

    /// When the time alone may next change them.
    pub fn due_time(&self) -> Option<ClockTime> {
        self.metrics.as_ref()?.due_time()
    }
}

impl ConclusionStore {
    pub fn is_active(&self) -> bool {
        self.materialiser.is_some()
    }

    /// Prepares for a catalog that the next commit brings. Stops the materialiser if it does not fit.
    pub fn change_catalog(&mut self, engine: &Engine, catalog: &CompiledCatalog) {
        if engine.0.settings.conclusions == Conclusions::OnDemand {
            return;
        }
        let whole = catalog.storage_plan(&Default::default());
        let dependencies = PlanDependencies::of(&whole.writer, 0);
        if dependencies != self.dependencies {
            self.stop(engine);
            self.excluded.clear();
            self.dependencies = dependencies;
        }
        self.plan = Some(if self.excluded.is_empty() { whole } else { self.plan_for(catalog) });
    }

    /// Waits until the conclusions of the latest epoch are stored, or have been given up on. Returns
    /// whether they are now in other indexes, or in none.
    pub fn catch_up(&mut self, engine: &Engine, catalog: &CompiledCatalog) -> bool {
        let first_generation = self.generation;
        for attempt in 1.. {
            let Some(plan) = self.plan.as_ref().filter(|plan| !plan.units.is_empty()) else {
                return attempt > 1;
            };
            let mut wait = || {
                let materialiser = match &mut self.materialiser {
                    Some(materialiser) => materialiser,
                    none => {
                        self.generation += 1;
                        none.insert(Materialiser::start(engine, &plan.writer)?)
                    }
                };
                while let Some(better) = materialiser.wait(engine, &plan.writer)? {
                    self.generation += 1;
                    materialiser.replace(engine, &better);
                }
                Ok(())
            };
            let Err(Setback { error, exports }) = wait() else {
                return self.generation > first_generation;
            };
            let is_to_blame =
                |at: &usize| exports.is_empty() || attempt >= MOST_ATTEMPTS || exports.contains(at);
            let units = (0..plan.units.len()).filter(is_to_blame).map(|at| plan.units[at]);
            self.excluded.extend(units.map(|unit| (unit, error.clone())));
            self.stop(engine);
            self.plan = Some(self.plan_for(catalog));
        }
        true
    }

    /// The catalog to lower queries against, and the generation of the indexes that it reads.
    pub fn reader(&self, catalog: &Arc<CompiledCatalog>) -> (Arc<CompiledCatalog>, u64) {
        match self.plan.as_ref().filter(|_| self.is_active()) {
            Some(plan) => (Arc::new(plan.reader.clone()), self.generation),
            None => (Arc::clone(catalog), 0),
        }
    }

    pub fn status(&self) -> ConclusionStatus {
        let Some(plan) = &self.plan else { return ConclusionStatus::default() };
        let is_stored = |name: Id| {
            plan.units
                .iter()
                .any(|unit| matches!(unit, StorageUnit::Triples(graph, _) if *graph == name))
        };
        let graphs = plan.graphs.iter().filter(|graph| is_stored(graph.0));
        let chased = plan.chased.iter().map(|unit| (unit, "its chase may be infinite".to_owned()));
        let excluded = self.excluded.iter().map(|(unit, error)| (unit, error.to_string()));
        let on_demand = chased.chain(excluded).filter_map(|(unit, reason)| match *unit {
            StorageUnit::Triples(graph, key) => Some((graph, key, reason)),
            StorageUnit::Constraints => None,
        });
        let materialiser = self.materialiser.as_ref();
        ConclusionStatus {
            graphs: graphs
                .filter_map(|&(name, stored)| Some((name, materialiser?.size_of(stored))))
                .collect(),
            on_demand: on_demand.collect(),
            metrics: materialiser.map(|materialiser| materialiser.metrics().clone()),
        }
    }

    fn plan_for(&self, catalog: &CompiledCatalog) -> StoragePlan {
        catalog.storage_plan(&self.excluded.keys().copied().collect())
    }

    fn stop(&mut self, engine: &Engine) {
        if let Some(materialiser) = self.materialiser.take() {
            materialiser.stop(engine);
        }
    }
}

impl Engine {
    pub(crate) fn conclusions(&self) -> (Conclusions, ConclusionStatus) {
        (self.0.settings.conclusions, self.0.conclusion_status.lock().clone())
    }

    /// A warning for each part that is left to demand, and was not before.
    pub(crate) fn newly_on_demand(&self, earlier: &ConclusionStatus) -> Vec<String> {
        let (_, status) = self.conclusions();
        let new = status.on_demand.iter().filter(|part| !earlier.on_demand.contains(part));
        new.map(|(graph, key, reason)| {
            let of_graph = self
                .dictionary()
                .term(*graph)
                .map_or("the default graph".to_owned(), |name| name.to_string());
            let name = key
                .constants()
                .into_iter()
                .flatten()
                .last()
                .and_then(|id| self.dictionary().term(id));
            let part = name.map_or(of_graph.clone(), |name| format!("{name} in {of_graph}"));
            format!("{part} is derived on demand, and not stored: {reason}")
        })
        .collect()
    }

    /// Whether a query that starts now reads stored conclusions.
    pub(crate) fn stores_conclusions(&self) -> bool {
        self.catalogs().generation > 0
    }
}
