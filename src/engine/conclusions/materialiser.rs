//! The dataflow that maintains the stored conclusions, and the limits that it runs under.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};

use bytesize::ByteSize;
use hashbrown::{HashMap, HashSet};
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::estimates::Feedback;
use sparflow_compiler::program::Program;
use sparflow_compiler::terms::Id;
use sparflow_dataflows::plan::{NodeId, Operator};
use sparflow_dataflows::{DataflowInputs, DataflowMetrics, Report, Updates};

use super::Conclusions;
use crate::engine::error_collection::ErrorCollection;
use crate::engine::planned_query::{InstalledPlan, PlannedQuery};
use crate::engine::replanning::PlanMonitor;
use crate::engine::usage::DataflowUsage;
use crate::engine::{Engine, PlanReport};
use crate::resources::{Allowance, Budget};

/// Under [`Conclusions::Auto`], the dataflow may take this many times the memory of the stated quads'
/// indexes, or [`LEAST_ROOM`] if that is more.
const MOST_GROWTH: usize = 32;
const LEAST_ROOM: usize = 256 << 20;
/// The time limit holds for each this much of those indexes, which is about a million quads.
const BYTES_PER_TIMEOUT: usize = 32 << 20;

pub(super) struct Materialiser {
    plan: InstalledPlan,
    monitor: PlanMonitor,
    reports: Receiver<PlanReport>,
    errors: ErrorCollection,
    /// The number of quads in each exported graph.
    sizes: HashMap<Id, i64>,
}

/// Why the materialiser cannot go on.
pub(super) struct Setback {
    pub error: Error,
    /// The positions of the exports that are to blame, or none if that is not known.
    pub exports: Vec<usize>,
}

impl From<Error> for Setback {
    fn from(error: Error) -> Self {
        Self { error, exports: Vec::new() }
    }
}

impl Materialiser {
    pub fn start(engine: &Engine, writer: &Program) -> Result<Self, Setback> {
        let planned = engine.plan_standing(writer.clone(), Feedback::default())?;
        Ok(Self::install(engine, &planned, PlanMonitor::default()))
    }

    /// Stops this dataflow, and starts one of a better plan.
    pub fn replace(&mut self, engine: &Engine, planned: &PlannedQuery) {
        self.plan.uninstall(engine, true);
        *self = Self::install(engine, planned, self.monitor.for_next_plan());
    }

    fn install(engine: &Engine, planned: &PlannedQuery, monitor: PlanMonitor) -> Self {
        let (sender, reports) = channel();
        // Sending fails only once the materialiser has been stopped.
        let listener = Arc::new(move |report| drop(sender.send(report)));
        let plan = planned.install(0, DataflowInputs::default(), listener);
        Self {
            plan,
            monitor,
            reports,
            errors: ErrorCollection::new(engine.dictionary()),
            sizes: HashMap::new(),
        }
    }

    pub fn metrics(&self) -> &DataflowMetrics {
        &self.plan.dataflow.metrics
    }

    pub fn size_of(&self, graph: Id) -> u64 {
        self.sizes.get(&graph).map_or(0, |size| size.unsigned_abs())
    }

    pub fn stop(self, engine: &Engine) {
        self.plan.uninstall(engine, true);
    }

    /// Waits for the report of the latest epoch. Returns early with a far better plan for `writer`, if the
    /// dataflow proves wasteful.
    pub fn wait(
        &mut self,
        engine: &Engine,
        writer: &Program,
    ) -> Result<Option<PlannedQuery>, Setback> {
        let is_first = self.plan.dataflow.epoch == engine.0.workers.epoch();
        // Most commits are over before the first check, and are spared the measuring.
        let mut start = None;
        loop {
            let report = self.reports.recv_timeout(Budget::INTERVAL);
            engine.check()?;
            self.plan.check()?;
            if let Ok(PlanReport { report, .. }) = report {
                return self.absorb(&report, engine).map(|()| None);
            }
            if let Some(feedback) =
                self.monitor.due_feedback(&self.plan, !is_first).filter(Feedback::shows_waste)
                && let Ok(planned) = engine.plan_standing(writer.clone(), feedback)
                && planned.compiled.is_improvement
            {
                return Ok(Some(planned));
            }
            let (usage, rows_before) = start.get_or_insert_with(|| {
                let rows = self.metrics().operators().map(|it| if is_first { 0 } else { it.rows });
                (
                    DataflowUsage::start(allowance(engine), &self.plan, is_first),
                    Vec::from_iter(rows),
                )
            });
            let within_limits = usage.check(&self.plan, engine.0.workers.running());
            within_limits.and_then(|()| self.check_size(engine)).map_err(|error| {
                let rows = self
                    .metrics()
                    .operators()
                    .zip(&*rows_before)
                    .map(|(now, before)| now.rows - before);
                let busiest =
                    rows.enumerate().filter(|&(_, rows)| rows > 0).max_by_key(|&(_, rows)| rows);
                Setback {
                    error,
                    exports: self.exports_that_need(busiest.map(|(at, _)| NodeId(at))),
                }
            })?;
        }
    }

    fn absorb(&mut self, report: &Report, engine: &Engine) -> Result<(), Setback> {
        for (row, change) in report.rows.iter().flat_map(Updates::iter) {
            *self.sizes.entry(row[0]).or_default() += change;
        }
        let changes = report.rows.iter().flat_map(Updates::iter);
        engine.0.sleepers.lock().note_changes(changes.filter_map(|(quad, _)| quad.try_into().ok()));
        self.errors.add(&report.errors);
        let compiled = &self.plan.compiled;
        match self.errors.first(&compiled.errors, engine.0.settings.max_rounds, engine.dictionary())
        {
            Some(first) => {
                let exports = self.exports_that_need(self.watched_node(first.cause));
                Err(Setback { error: first.error, exports })
            }
            None => Ok(()),
        }
    }

    fn check_size(&self, engine: &Engine) -> Result<()> {
        let room = LEAST_ROOM.max(MOST_GROWTH.saturating_mul(engine.index_bytes()));
        let room = (room as u64).min(engine.budget().memory_bytes() / 2);
        let bytes = self.metrics().bytes() + self.plan.environment.computed_bytes();
        if engine.0.settings.conclusions == Conclusions::Auto && bytes as u64 > room {
            return Err(Error::limit(format!(
                "storing it would take over {}; --conclusions stored allows more",
                ByteSize(room)
            )));
        }
        Ok(())
    }

    /// The node of a loop that the error with this position watches for convergence.
    fn watched_node(&self, cause: usize) -> Option<NodeId> {
        let plan = &self.plan.compiled.plan;
        let mut node = plan.errors?;
        if self.plan.compiled.errors.len() > 1 {
            node = *plan.dependencies(node).get(cause)?;
        }
        loop {
            match plan.nodes[node.0].operator {
                Operator::LastChange(watched) => return Some(watched),
                _ => node = *plan.dependencies(node).first()?,
            }
        }
    }

    /// The positions of the exports that depend on a node.
    fn exports_that_need(&self, node: Option<NodeId>) -> Vec<usize> {
        let plan = &self.plan.compiled.plan;
        let needs = |export: NodeId| {
            let (mut reached, mut waiting) = (HashSet::<NodeId>::from([export]), vec![export]);
            while let Some(next) = waiting.pop() {
                waiting.extend(
                    plan.dependencies(next).into_iter().filter(|&input| reached.insert(input)),
                );
            }
            node.is_some_and(|node| reached.contains(&node))
        };
        let exports = plan.exports().unwrap_or_default();
        (0..exports.len()).filter(|&at| needs(exports[at])).collect()
    }
}

fn allowance(engine: &Engine) -> Allowance {
    let scale = u32::try_from(1 + engine.index_bytes() / BYTES_PER_TIMEOUT).unwrap_or(u32::MAX);
    let budget = engine.budget();
    Allowance::start(Budget {
        timeout: budget.timeout.map(|limit| limit.saturating_mul(scale)),
        ..budget
    })
}
