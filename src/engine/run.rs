//! A program on the workers.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::Instant;

use sparflow_dataflows::plan::Mode;
use sparflow_dataflows::{Dataflow, Diff, Edits, Meters, Report, Updates};

use super::{Budget, Engine};
use crate::error::{Error, ErrorKind, Result};
use crate::expression::{Computations, Environment};
use crate::plan::{Compiled, Settings, compile};
use crate::program::Program;

/// A planned program.
pub(super) struct Job {
    engine: Engine,
    pub compiled: Arc<Compiled>,
    environment: Environment,
}

impl Job {
    pub fn new(engine: &Engine, program: Program, mode: Mode, environment: Environment) -> Self {
        let options = &engine.0.options;
        let settings =
            Settings { mode, max_rounds: options.max_rounds, optimise: options.optimise };
        let compiled =
            compile(program, settings, |patterns| engine.0.workers.cardinalities(patterns));
        Self { engine: engine.clone(), compiled: Arc::new(compiled), environment }
    }

    pub fn start(self, uncommitted: Edits) -> Running {
        let Self { engine, compiled, environment } = self;
        let functions = Arc::new(Computations { list: compiled.computations.clone(), environment });
        let (sender, reports) = channel();
        // Nobody listens once the query is dropped.
        let listener = move |report| drop(sender.send(report));
        let dataflow =
            engine.0.workers.install(Arc::clone(&compiled.plan), functions, uncommitted, listener);
        Running {
            next_epoch: dataflow.epoch,
            faults: vec![0; compiled.limited_graphs.len()],
            withheld: Updates::new(compiled.plan.nodes[compiled.plan.output.0].width),
            stopped: None,
            engine,
            compiled,
            dataflow,
            reports,
        }
    }

    /// The rows, in no order, and with equal ones perhaps apart.
    pub fn run(self, uncommitted: Edits) -> Result<Updates> {
        self.start(uncommitted).next_rows()
    }
}

/// An installed dataflow. Dropping it stops its work and frees its memory.
pub(super) struct Running {
    pub engine: Engine,
    compiled: Arc<Compiled>,
    dataflow: Dataflow,
    reports: Receiver<Report>,
    pub next_epoch: u64,
    /// How many faults stand against each graph that may fail to converge.
    faults: Vec<Diff>,
    /// The changes since the last epoch that had an answer.
    withheld: Updates,
    /// Why the dataflow was stopped for good.
    stopped: Option<Error>,
}

impl Running {
    pub fn meters(&self) -> &Meters {
        &self.dataflow.meters
    }

    /// Waits for the next epoch, and gives the changes since the last one that had an answer.
    pub fn next_rows(&mut self) -> Result<Updates> {
        let report =
            self.stopped.clone().map_or_else(|| self.wait(), Err).inspect_err(|error| {
                self.engine.0.workers.uninstall(self.dataflow.id);
                self.stopped = Some(error.clone());
            })?;
        self.next_epoch = report.epoch + 1;
        report.rows.into_iter().for_each(|rows| self.withheld.append(&rows));
        for (graph, diff) in report.faults.iter().flat_map(Updates::iter) {
            self.faults[graph[0].0 as usize] += diff;
        }
        let Some(graph) = self.faults.iter().position(|&faults| faults != 0) else {
            let empty = Updates::new(self.withheld.width());
            return Ok(std::mem::replace(&mut self.withheld, empty));
        };
        self.withheld.consolidate();
        Err(Error::limit(format!(
            "the graph {} did not converge within the limit of {} rounds; bound it with MAXRECURSION, or raise --max-rounds",
            self.compiled.limited_graphs[graph], self.engine.0.options.max_rounds
        )))
    }

    fn wait(&self) -> Result<Report> {
        let shared = &self.engine.0;
        let mut start = None;
        loop {
            // The clock runs only once there is an epoch to work on.
            start =
                start.or_else(|| (shared.workers.epoch() >= self.next_epoch).then(Instant::now));
            let received = self.reports.recv_timeout(Budget::INTERVAL);
            shared.dictionary.check()?;
            if self.dataflow.meters.overflowed() {
                return Err(Error::limit("the number of solutions is over the limit of 2^56"));
            }
            match received {
                Ok(report) => return Ok(report),
                Err(RecvTimeoutError::Timeout) if !shared.workers.has_failed() => {
                    start.map_or(Ok(()), |_| shared.options.budget.check(start))?
                }
                Err(_) => {
                    return Err(Error::new(
                        ErrorKind::Internal,
                        "a worker thread has failed; this is a bug in sparflow",
                    ));
                }
            }
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.engine.0.workers.uninstall(self.dataflow.id);
    }
}
