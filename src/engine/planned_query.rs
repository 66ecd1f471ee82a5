//! Planning a lowered program, and installing the plan on the workers as a dataflow.

use std::sync::Arc;
use std::sync::mpsc::channel;
use std::time::Instant;

use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::estimates::Feedback;
use sparflow_compiler::expression::{Computations, Environment};
use sparflow_compiler::plan::{CompiledPlan, PlanOptions, compile};
use sparflow_compiler::program::Program;
use sparflow_compiler::terms::Dictionary;
use sparflow_dataflows::plan::Mode;
use sparflow_dataflows::{ClockTime, Dataflow, DataflowInputs, Edits, QuadPattern, Report};

use super::blocking_query::BlockingQuery;
use super::replanning::Restart;
use super::{Engine, RunningQuery};
use crate::resources::Allowance;

/// A plan that is ready to be installed, with the environment in which its expressions will run.
#[derive(Clone)]
pub(super) struct PlannedQuery {
    pub engine: Engine,
    pub compiled: Arc<CompiledPlan>,
    environment: Environment,
    pub allowance: Allowance,
    /// The program, if the plan may be [replaced](super::replanning) before its first report.
    program: Option<Arc<Program>>,
}

/// A plan that is running on the workers.
pub(super) struct InstalledPlan {
    pub compiled: Arc<CompiledPlan>,
    pub dataflow: Dataflow,
    /// 0 for a query's first plan. Each [successor](super::registration) of a standing query's
    /// plan is of the next generation.
    pub generation: u64,
    /// How many feeds the query was given before this plan. Each dataflow counts its own from 0.
    pub earlier_feeds: u64,
    pub environment: Environment,
}

/// A rooted report, with the [generation](InstalledPlan::generation) of the plan that made it.
pub(crate) struct PlanReport {
    pub(super) generation: u64,
    pub(super) report: Arc<Report>,
}

/// Receives the reports of a query's plans. It is called on a worker thread, so it must not block.
pub(super) type PlanListener = Arc<dyn Fn(PlanReport) + Send + Sync>;

impl InstalledPlan {
    /// Fails if the dataflow's recent and future reports cannot be trusted.
    pub fn check(&self) -> Result<()> {
        if let Some(failure) = self.environment.failure() {
            return Err(failure.clone());
        }
        if let Some(reason) = self.dataflow.metrics.eviction() {
            return Err(Error::limit(reason));
        }
        if self.dataflow.metrics.overflowed() {
            return Err(Error::limit("the number of solutions is over the limit of 2^56"));
        }
        Ok(())
    }

    pub fn uninstall(&self, engine: &Engine, is_standing: bool) {
        engine.0.workers.uninstall(self.dataflow.id);
        if is_standing {
            // The terms that a standing dataflow computed may be garbage without it. The rows of
            // its busiest operator serve as an estimate of how many there are.
            let most_rows = self.dataflow.metrics.operators().map(|operator| operator.rows).max();
            engine.note_garbage_rows(most_rows.unwrap_or(0).min(1 << 32) as usize);
        }
    }
}

impl Engine {
    /// Plans a program whose terms are in the engine's own dictionary.
    pub(super) fn plan(
        &self,
        program: Program,
        mode: Mode,
        allowance: &Allowance,
    ) -> Result<PlannedQuery> {
        let environment = self.environment(Arc::clone(self.dictionary()));
        PlannedQuery::new(self, program, mode, environment, allowance)
    }
}

impl PlannedQuery {
    /// Optimises and plans a program, with the workers' estimates of cardinalities.
    pub fn new(
        engine: &Engine,
        program: Program,
        mode: Mode,
        environment: Environment,
        allowance: &Allowance,
    ) -> Result<Self> {
        let planned = Self::with_feedback(
            engine,
            program.clone(),
            mode,
            Feedback::default(),
            environment,
            allowance,
        )?;
        Ok(Self {
            program: planned.compiled.has_join_choices().then(|| Arc::new(program)),
            ..planned
        })
    }

    /// Another plan for this one's program.
    pub fn replanned(&self, program: &Arc<Program>, feedback: Feedback) -> Result<Self> {
        let (mode, environment) = (self.compiled.plan.mode, self.environment.clone());
        let planned = Self::with_feedback(
            &self.engine,
            Program::clone(program),
            mode,
            feedback,
            environment,
            &self.allowance,
        )?;
        Ok(Self { program: Some(Arc::clone(program)), ..planned })
    }

    /// As [`Self::new`], with what earlier plans have shown. The program is not kept.
    pub fn with_feedback(
        engine: &Engine,
        program: Program,
        mode: Mode,
        feedback: Feedback,
        environment: Environment,
        allowance: &Allowance,
    ) -> Result<Self> {
        let settings = &engine.0.settings;
        let options = PlanOptions {
            mode,
            max_rounds: settings.max_rounds,
            optimise: settings.optimise,
            local_workers: settings.cluster.is_none().then_some(settings.threads.get()),
        };
        let cardinalities = |patterns: &[QuadPattern]| {
            // The workers answer at once, unless they are busy with other dataflows.
            let asked = Instant::now();
            let cardinalities = engine.0.workers.cardinalities(patterns);
            allowance.excuse(asked.elapsed());
            cardinalities
        };
        let compiled = allowance.run(|| compile(program, options, feedback, cardinalities))?;
        Ok(Self {
            engine: engine.clone(),
            program: None,
            compiled: Arc::new(compiled),
            environment,
            allowance: allowance.clone(),
        })
    }

    /// A standing query's plan, to be installed once more.
    pub fn again(engine: &Engine, compiled: Arc<CompiledPlan>) -> Self {
        let environment = engine.environment(Arc::clone(engine.dictionary()));
        Self {
            engine: engine.clone(),
            compiled,
            environment,
            allowance: engine.allowance(),
            program: None,
        }
    }

    /// The same plan, in which `NOW()` is this time, if one is given.
    pub fn at(self, time: Option<ClockTime>) -> Self {
        Self { environment: self.environment.at(time), ..self }
    }

    pub fn dictionary(&self) -> &Arc<Dictionary> {
        &self.environment.dictionary
    }

    /// Starts a dataflow at the latest epoch. It runs until the caller uninstalls it.
    pub fn install(
        &self,
        generation: u64,
        inputs: DataflowInputs,
        listener: PlanListener,
    ) -> InstalledPlan {
        let compiled = Arc::clone(&self.compiled);
        let functions = Arc::new(Computations {
            list: compiled.computations.clone(),
            environment: self.environment.clone(),
        });
        let dictionary = Arc::clone(self.dictionary());
        let deliver =
            move |report| listener(PlanReport { generation, report: dictionary.root(report) });
        let dataflow =
            self.engine.0.workers.install(Arc::clone(&compiled.plan), functions, inputs, deliver);
        InstalledPlan {
            compiled,
            dataflow,
            generation,
            earlier_feeds: 0,
            environment: self.environment.clone(),
        }
    }

    /// Installs the plan for a caller that will wait for its first report. A one-shot plan sees the
    /// committed data with `uncommitted` applied. No commit may be under way.
    pub fn start(self, uncommitted: Edits) -> BlockingQuery {
        let restart = self.program.clone().map(|program| Restart {
            planned: self.clone(),
            program,
            catalog: self.engine.catalogs().reader,
            uncommitted: uncommitted.clone(),
        });
        let (sender, reports) = channel();
        let inputs = DataflowInputs { uncommitted, ..DataflowInputs::default() };
        // Sending fails only when the query has been dropped, and nobody wants the report.
        let installed = self.install(0, inputs, Arc::new(move |report| drop(sender.send(report))));
        let mut running = RunningQuery::new(&self, installed, None);
        running.charge_to(self.allowance);
        BlockingQuery::new(running, reports, restart)
    }
}
