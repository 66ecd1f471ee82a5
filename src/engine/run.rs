//! A program on the workers.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::Instant;

use sparflow_dataflows::plan::Mode;
use sparflow_dataflows::{Dataflow, Diff, Edits, Meters, Report, Updates};

use super::{Budget, Engine};
use crate::error::{Error, ErrorKind, Result};
use crate::expression::{Computations, Environment};
use crate::plan::{Compiled, Settings, compile};
use crate::program::Program;
use crate::terms::Dictionary;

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

    /// The listener is called on a worker thread, so it must not block.
    pub fn install(
        self,
        uncommitted: Edits,
        listener: impl Fn(Report) + Send + Sync + 'static,
    ) -> Running {
        let Self { engine, compiled, environment } = self;
        let dictionary = Arc::clone(&environment.dictionary);
        let functions = Arc::new(Computations { list: compiled.computations.clone(), environment });
        let dataflow =
            engine.0.workers.install(Arc::clone(&compiled.plan), functions, uncommitted, listener);
        Running {
            next_epoch: dataflow.epoch,
            faults: vec![0; compiled.limited_graphs.len()],
            withheld: Updates::new(compiled.plan.nodes[compiled.plan.output.0].width),
            engine,
            dictionary,
            compiled,
            dataflow,
        }
    }

    pub fn start(self, uncommitted: Edits) -> Awaited {
        let (sender, reports) = channel();
        // Nobody listens once the query is dropped.
        let running = self.install(uncommitted, move |report| drop(sender.send(report)));
        Awaited { running, reports, stopped: None, cancellation: Cancellation::default() }
    }

    /// The rows, in no order, and with equal ones perhaps apart.
    pub fn run(self, uncommitted: Edits) -> Result<Updates> {
        self.start(uncommitted).next_rows()
    }
}

/// An installed dataflow. Dropping it stops its work and frees its memory.
pub(crate) struct Running {
    pub engine: Engine,
    /// It has the terms of the rows.
    pub dictionary: Arc<Dictionary>,
    compiled: Arc<Compiled>,
    dataflow: Dataflow,
    pub next_epoch: u64,
    /// How many faults stand against each graph that may fail to converge.
    faults: Vec<Diff>,
    /// The changes since the last epoch that had an answer.
    withheld: Updates,
}

impl Running {
    pub fn meters(&self) -> &Meters {
        &self.dataflow.meters
    }

    /// Fails if nothing that the dataflow has reported lately, or will report, can be trusted.
    pub fn check(&self) -> Result<()> {
        self.engine.check()?;
        self.dictionary.check()?;
        if self.dataflow.meters.overflowed() {
            return Err(Error::limit("the number of solutions is over the limit of 2^56"));
        }
        Ok(())
    }

    /// The changes since the last epoch that had an answer, unless this one has none either.
    pub fn absorb(&mut self, report: Report) -> Result<Updates> {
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
}

impl Drop for Running {
    fn drop(&mut self) {
        self.engine.0.workers.uninstall(self.dataflow.id);
    }
}

/// Lets another thread say that nobody wants an answer any more.
#[derive(Clone, Default)]
pub(crate) struct Cancellation(Arc<AtomicBool>);

impl Cancellation {
    pub fn cancel(&self) {
        self.0.store(true, Relaxed);
    }
}

/// A dataflow whose reports a thread waits for, within the engine's budget.
pub(super) struct Awaited {
    pub running: Running,
    pub cancellation: Cancellation,
    reports: Receiver<Report>,
    /// Why the dataflow was stopped for good.
    stopped: Option<Error>,
}

impl Awaited {
    /// See [`Running::absorb`].
    pub fn next_rows(&mut self) -> Result<Updates> {
        let report =
            self.stopped.clone().map_or_else(|| self.wait(), Err).inspect_err(|error| {
                self.running.engine.0.workers.uninstall(self.running.dataflow.id);
                self.stopped = Some(error.clone());
            })?;
        self.running.absorb(report)
    }

    fn wait(&self) -> Result<Report> {
        let (engine, mut start) = (&self.running.engine, None);
        loop {
            // The clock runs only once there is an epoch to work on.
            start =
                start.or_else(|| (engine.epoch() >= self.running.next_epoch).then(Instant::now));
            let received = self.reports.recv_timeout(Budget::INTERVAL);
            self.running.check()?;
            match received {
                Ok(report) => return Ok(report),
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(Error::new(
                        ErrorKind::Internal,
                        "the query ended without an answer",
                    ));
                }
                Err(_) if self.cancellation.0.load(Relaxed) => {
                    return Err(Error::new(ErrorKind::Timeout, "the query was cancelled"));
                }
                Err(_) if start.is_some() => engine.budget().check(start)?,
                Err(_) => {}
            }
        }
    }
}
