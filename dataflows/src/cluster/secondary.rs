//! The main loop of every process but process 0. It turns the commands that arrive from process 0
//! into commands for its own worker threads.

use std::sync::Arc;
use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant};

use super::control::{ControlMessage, RemoteCommand};
use super::eviction::EvictionPolicy;
use super::{Cluster, transport};
use crate::command::{DataflowId, DataflowInputs, Installation, WorkerCommand};
use crate::functions::{
    CellOrder, Exploder, FunctionProvider, NewAccumulator, Reducer, RowFilter, ScalarFunction,
    TemporalPredicate,
};
use crate::metrics::DataflowMetrics;
use crate::plan::FunctionId;
use crate::pool::WorkerPool;
use crate::time::ClockTime;

const CHECK_INTERVAL: Duration = Duration::from_millis(20);

impl Cluster {
    /// Runs this process's workers for process 0 until the cluster ends. If the cluster has failed,
    /// the error says why. `on_idle` is as for [`Workers::start`](crate::Workers::start).
    /// `memory_excess` says why the process is over its memory limit, whenever it is.
    pub fn run_workers(
        &self,
        on_idle: fn(),
        memory_excess: impl Fn() -> Option<String>,
    ) -> Result<(), String> {
        let (mut eviction, mut last_check) = (EvictionPolicy::default(), Instant::now());
        let (own, mut pool) = (self.0.membership.process, None::<WorkerPool>);
        let commands =
            self.state().commands.take().ok_or("this process's workers are running already")?;
        while self.state().ending.is_none() {
            match (commands.recv_timeout(CHECK_INTERVAL), &pool) {
                (Ok(RemoteCommand::Start(epoch, initial)), _) => {
                    let streams = std::mem::take(&mut self.state().row_streams);
                    let started = transport::allocators(self, streams)
                        .and_then(|workers| WorkerPool::start(workers, epoch, initial, on_idle));
                    pool = started
                        .inspect_err(|cause| self.fail(own, &format!("cannot start ({cause})")))
                        .ok();
                }
                (Ok(command), Some(pool)) => {
                    let Some(command) = self.to_local(command) else { continue };
                    match &command {
                        WorkerCommand::Install(id, installation) => {
                            eviction.add(*id, installation.metrics.clone())
                        }
                        WorkerCommand::Drop(id) => eviction.remove(*id),
                        _ => {}
                    }
                    pool.send(&command);
                }
                (Err(RecvTimeoutError::Disconnected), _) => break,
                _ => {}
            }
            if last_check.elapsed() >= CHECK_INTERVAL {
                eviction
                    .check(memory_excess())
                    .into_iter()
                    .for_each(|message| self.send(0, message));
                last_check = Instant::now();
            }
            if let Some(failure) = pool.as_ref().and_then(WorkerPool::failure) {
                self.fail(own, &format!("says: {failure}"));
            }
        }
        // A worker may be in the middle of a long step, and the process is about to end anyway.
        std::mem::forget(pool);
        self.wait()
    }

    fn to_local(&self, command: RemoteCommand) -> Option<WorkerCommand> {
        let cluster = self.clone();
        Some(match command {
            RemoteCommand::Start(..) => return None,
            RemoteCommand::Commit(edits) => WorkerCommand::Commit(Arc::new(edits), ClockTime::MIN),
            RemoteCommand::Feed(id, rows) => WorkerCommand::Feed(id, Arc::new(rows)),
            RemoteCommand::Wake(ids) => WorkerCommand::Wake(ids),
            RemoteCommand::Drop(id) => WorkerCommand::Drop(id),
            RemoteCommand::Request(number, request) => WorkerCommand::Request(
                request,
                Arc::new(move |reply| cluster.send(0, ControlMessage::Response(number, reply))),
            ),
            RemoteCommand::Install(id, plan, uncommitted) => WorkerCommand::Install(
                id,
                Arc::new(Installation {
                    metrics: DataflowMetrics::new(plan.nodes.len())
                        .with_overflow_hook(Arc::new(move || cluster.report_overflow(id))),
                    plan,
                    functions: Arc::new(RemoteFunctions),
                    inputs: DataflowInputs { uncommitted, ..DataflowInputs::default() },
                    backlogs: Default::default(),
                    tables: Default::default(),
                    listener: Arc::new(drop),
                }),
            ),
        })
    }

    /// Reports an overflow, and blocks the worker until process 0 has acknowledged it. Otherwise
    /// process 0 could receive the dataflow's next report first, and take it to be valid.
    fn report_overflow(&self, dataflow: DataflowId) {
        let mut state = self.state();
        state.unacknowledged += 1;
        self.send(0, ControlMessage::Overflow(dataflow));
        drop(self.0.changed.wait_while(state, |state| state.unacknowledged > 0));
    }
}

/// Stands in for the plan's functions, which exist only in process 0. Every row that needs a
/// function is sent there, so these are never called.
struct RemoteFunctions;

const MISROUTED: &str = "a function is called only in process 0";

impl FunctionProvider for RemoteFunctions {
    fn order(&self, _: FunctionId) -> Box<dyn CellOrder> {
        unreachable!("{MISROUTED}")
    }

    fn scalar(&self, _: FunctionId) -> ScalarFunction {
        Box::new(|_| unreachable!("{MISROUTED}"))
    }

    fn filter(&self, _: FunctionId) -> RowFilter {
        Box::new(|_| unreachable!("{MISROUTED}"))
    }

    fn temporal_predicate(&self, _: FunctionId) -> TemporalPredicate {
        Box::new(|_, _| unreachable!("{MISROUTED}"))
    }

    fn start_time(&self) -> ClockTime {
        ClockTime::MIN
    }

    fn exploder(&self, _: FunctionId) -> Exploder {
        Box::new(|_, _| unreachable!("{MISROUTED}"))
    }

    fn accumulator(&self, _: FunctionId) -> NewAccumulator {
        Box::new(|| unreachable!("{MISROUTED}"))
    }

    fn reducer(&self, _: FunctionId) -> Reducer {
        Box::new(|_, _| unreachable!("{MISROUTED}"))
    }
}
