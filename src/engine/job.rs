//! A planned program, and putting it on the workers.

use std::sync::Arc;
use std::sync::mpsc::channel;

use sparflow_compiler::error::Result;
use sparflow_compiler::expression::{Computations, Environment};
use sparflow_compiler::plan::{CompiledPlan, PlanOptions, compile};
use sparflow_compiler::program::Program;
use sparflow_compiler::terms::Dictionary;
use sparflow_dataflows::plan::Mode;
use sparflow_dataflows::{Dataflow, DataflowInputs, Edits, Report, Updates};

use super::Engine;
use super::run::{BlockingQuery, RunningQuery};

pub(super) struct Job {
    pub engine: Engine,
    pub compiled: Arc<CompiledPlan>,
    environment: Environment,
}

/// A plan on the workers.
pub(super) struct Installed {
    pub compiled: Arc<CompiledPlan>,
    pub dataflow: Dataflow,
    /// How many plans of the same query came before it.
    pub number: u64,
    /// How many feeds those took.
    pub earlier_feeds: u64,
    pub environment: Environment,
}

/// A report, with the number of the plan that made it.
pub(crate) struct PlanReport(pub(super) u64, pub(super) Arc<Report>);

/// It is called on a worker thread, so it must not block.
pub(super) type Listener = Arc<dyn Fn(PlanReport) + Send + Sync>;

impl Job {
    pub fn new(engine: &Engine, program: Program, mode: Mode, environment: Environment) -> Self {
        let options = &engine.0.options;
        let settings =
            PlanOptions { mode, max_rounds: options.max_rounds, optimise: options.optimise };
        let compiled =
            compile(program, settings, |patterns| engine.0.workers.cardinalities(patterns));
        Self { engine: engine.clone(), compiled: Arc::new(compiled), environment }
    }

    pub fn dictionary(&self) -> &Arc<Dictionary> {
        &self.environment.dictionary
    }

    pub fn install(&self, number: u64, inputs: DataflowInputs, listener: Listener) -> Installed {
        let (compiled, environment) = (Arc::clone(&self.compiled), self.environment.clone());
        let functions = Arc::new(Computations { list: compiled.computations.clone(), environment });
        let dictionary = Arc::clone(self.dictionary());
        let deliver = move |report| listener(PlanReport(number, dictionary.root(report)));
        let dataflow =
            self.engine.0.workers.install(Arc::clone(&compiled.plan), functions, inputs, deliver);
        Installed {
            compiled,
            dataflow,
            number,
            earlier_feeds: 0,
            environment: self.environment.clone(),
        }
    }

    pub fn start(self, uncommitted: Edits) -> BlockingQuery {
        let (sender, deliveries) = channel();
        // Nobody listens once the query is dropped.
        let installed = self.install(
            0,
            DataflowInputs { uncommitted, ..DataflowInputs::default() },
            Arc::new(move |delivery| drop(sender.send(delivery))),
        );
        BlockingQuery::new(RunningQuery::new(&self, installed, None), deliveries)
    }

    /// The rows, in no order, and with equal ones perhaps apart.
    pub fn run(self, uncommitted: Edits) -> Result<Updates> {
        self.start(uncommitted).only_rows()
    }
}
