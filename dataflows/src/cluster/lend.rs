//! What every process but the first does: it runs what the first tells it to.

use std::sync::Arc;
use std::sync::mpsc::RecvTimeoutError;
use std::time::Duration;

use super::link::{Message, Order};
use super::{Cluster, rows};
use crate::command::{Command, DataflowId, Inputs, Installation};
use crate::functions::{Functions, NewAccumulator, Reducer, Scalar, Spreader, Test};
use crate::meter::Meters;
use crate::plan::FunctionId;
use crate::pool::Pool;

impl Cluster {
    /// Lends this process's workers until the cluster ends, and tells why if it has failed.
    /// `rest` is as for [`Workers::start`](crate::Workers::start).
    pub fn lend(&self, rest: fn()) -> Result<(), String> {
        let (own, mut pool) = (self.0.membership.process, None::<Pool>);
        let orders = self.state().orders.take().ok_or("this process's workers are lent already")?;
        while self.state().ending.is_none() {
            match (orders.recv_timeout(Duration::from_millis(500)), &pool) {
                (Ok(Order::Start(epoch, initial)), _) => {
                    let streams = std::mem::take(&mut self.state().row_streams);
                    let started = rows::allocators(self, streams)
                        .and_then(|workers| Pool::start(workers, epoch, initial, rest));
                    pool = started
                        .inspect_err(|cause| self.blame(own, &format!("cannot start ({cause})")))
                        .ok();
                }
                (Ok(order), Some(pool)) => {
                    self.command(order).iter().for_each(|command| pool.send(command))
                }
                (Err(RecvTimeoutError::Disconnected), _) => break,
                _ => {}
            }
            if let Some(failure) = pool.as_ref().and_then(Pool::failure) {
                self.blame(own, &format!("says: {failure}"));
            }
        }
        // A worker may be in the middle of a long step, and the process is about to end anyway.
        std::mem::forget(pool);
        self.wait()
    }

    fn command(&self, order: Order) -> Option<Command> {
        let cluster = self.clone();
        Some(match order {
            Order::Start(..) => return None,
            Order::Commit(edits) => Command::Commit(Arc::new(edits)),
            Order::Feed(id, rows) => Command::Feed(id, Arc::new(rows)),
            Order::Drop(id) => Command::Drop(id),
            Order::Ask(number, question) => Command::Ask(
                question,
                Arc::new(move |reply| cluster.send(0, Message::Reply(number, reply))),
            ),
            Order::Install(id, plan, uncommitted) => Command::Install(
                id,
                Arc::new(Installation {
                    meters: Meters::new(plan.nodes.len())
                        .witnessed(Arc::new(move || cluster.tell_overflow(id))),
                    plan,
                    functions: Arc::new(Elsewhere),
                    inputs: Inputs { uncommitted, ..Inputs::default() },
                    backlogs: Default::default(),
                    listener: Arc::new(drop),
                }),
            ),
        })
    }

    /// Waits until process 0 knows, so that it cannot take the dataflow's next report for sound.
    fn tell_overflow(&self, dataflow: DataflowId) {
        let mut state = self.state();
        state.unnoted += 1;
        self.send(0, Message::Overflow(dataflow));
        drop(self.0.changed.wait_while(state, |state| state.unnoted > 0));
    }
}

/// The functions of process 0. Every row that needs one is sent there.
struct Elsewhere;

const MISROUTED: &str = "a function is called only in process 0";

impl Functions for Elsewhere {
    fn scalar(&self, _: FunctionId) -> Scalar {
        Box::new(|_| unreachable!("{MISROUTED}"))
    }

    fn test(&self, _: FunctionId) -> Test {
        Box::new(|_| unreachable!("{MISROUTED}"))
    }

    fn spreader(&self, _: FunctionId) -> Spreader {
        Box::new(|_, _| unreachable!("{MISROUTED}"))
    }

    fn accumulator(&self, _: FunctionId) -> NewAccumulator {
        Box::new(|| unreachable!("{MISROUTED}"))
    }

    fn reducer(&self, _: FunctionId) -> Reducer {
        Box::new(|_, _| unreachable!("{MISROUTED}"))
    }
}
