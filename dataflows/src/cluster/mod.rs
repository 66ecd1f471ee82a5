//! Workers in several processes.
//!
//! Process 0 issues all commands and receives all reports. The others only [run
//! workers](Cluster::run_workers) for it. Every two processes have a [control] connection, and a
//! [transport] connection over which timely sends rows.
//!
//! The processes watch each other through heartbeats. The first that ends the cluster tells all the
//! others why, so that all name the same process as the cause.

mod control;
mod eviction;
mod handshake;
mod secondary;
mod transport;

use std::io;
use std::net::TcpStream;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use hashbrown::HashMap;
use timely::communication::AllocatorBuilder;

use self::control::{ControlMessage, RemoteCommand};
pub use self::handshake::Membership;
use crate::command::{DataflowId, ReplyHandler, WorkerCommand};
use crate::metrics::DataflowMetrics;
use crate::plan::NodeId;
use crate::quads::Edits;
use crate::updates::Updates;

/// One process's connections with the others. Its threads last as long as the process.
#[derive(Clone)]
pub struct Cluster(Arc<ClusterInner>);

struct ClusterInner {
    membership: Membership,
    /// The outgoing control messages, by process. This process's own entry is `None`.
    links: Vec<Option<Sender<ControlMessage>>>,
    state: Mutex<ClusterState>,
    changed: Condvar,
}

#[derive(Default)]
struct ClusterState {
    /// How the cluster has ended, once it has.
    ending: Option<Result<(), String>>,
    /// How many control connections from other processes are still open.
    open_links: usize,
    /// The connections for rows, which wait here until the workers start.
    row_streams: Vec<Option<TcpStream>>,
    commands: Option<Receiver<RemoteCommand>>,
    /// How many of this process's overflow messages process 0 has not acknowledged yet.
    unacknowledged: usize,
    last_request: u64,
    /// For each request, the handler of its replies, and how many are still to come.
    reply_handlers: HashMap<u64, (ReplyHandler, usize)>,
    metrics: HashMap<DataflowId, DataflowMetrics>,
    /// The processes that are over their memory limits with no dataflow to blame, and their reasons.
    full: HashMap<usize, String>,
}

impl Cluster {
    /// Waits until all the processes are connected. `waiting` is called with the name of each that
    /// takes long.
    pub fn join(mut membership: Membership, waiting: &dyn Fn(&str)) -> io::Result<Self> {
        let pairs = membership.connect(waiting)?.into_iter();
        let (controls, row_streams): (Vec<_>, _) =
            pairs.map(|pair| pair.map(|[control, rows]| (control, rows)).unzip()).unzip();
        let (mut links, (commands, inbox)) = (Vec::new(), channel());
        for control in &controls {
            let (sender, messages) = channel();
            if let Some(stream) = control.as_ref().map(TcpStream::try_clone).transpose()? {
                thread::Builder::new()
                    .name("control out".to_owned())
                    .spawn(move || control::write(stream, &messages))?;
            }
            links.push(control.as_ref().map(|_| sender));
        }
        let state = ClusterState {
            open_links: links.len() - 1,
            row_streams,
            commands: Some(inbox),
            ..ClusterState::default()
        };
        let cluster = Self(Arc::new(ClusterInner {
            membership,
            links,
            state: Mutex::new(state),
            changed: Condvar::new(),
        }));
        for (peer, control) in controls.into_iter().enumerate() {
            let (Some(stream), cluster, commands) = (control, cluster.clone(), commands.clone())
            else {
                continue;
            };
            thread::Builder::new()
                .name("control in".to_owned())
                .spawn(move || cluster.listen(peer, stream, &commands))?;
        }
        Ok(cluster)
    }

    /// Ends the cluster without a failure, unless it has ended already.
    pub fn leave(&self) {
        self.end(Ok(()));
        self.wait().ok();
    }

    /// Waits until the cluster has ended, and then briefly until the other processes know. If the
    /// cluster has failed, the error says why.
    pub fn wait(&self) -> Result<(), String> {
        let changed = &self.0.changed;
        let state = changed
            .wait_while(self.state(), |state| state.ending.is_none())
            .unwrap_or_else(PoisonError::into_inner);
        let ending = state.ending.clone();
        drop(
            changed.wait_timeout_while(state, Duration::from_secs(1), |state| state.open_links > 0),
        );
        ending.unwrap_or(Ok(()))
    }

    pub(crate) fn failure(&self) -> Option<String> {
        self.state().ending.clone()?.err()
    }

    pub(crate) fn lack_of_room(&self) -> Option<String> {
        self.state().full.values().next().cloned()
    }

    pub(crate) fn processes(&self) -> usize {
        self.0.links.len()
    }

    /// Has the other processes start their workers, and returns the allocators for those of process
    /// 0.
    pub(crate) fn start(&self, epoch: u64, initial: &Edits) -> io::Result<Vec<AllocatorBuilder>> {
        self.broadcast(|process| RemoteCommand::Start(epoch, self.edits_for(initial, process)));
        let streams = std::mem::take(&mut self.state().row_streams);
        transport::allocators(self, streams)
    }

    /// Sends a command to the other processes, each with only the edits that its workers need.
    pub(crate) fn forward(&self, command: &WorkerCommand) {
        match command {
            // The clock is read only where functions are called, which is in this process.
            WorkerCommand::Commit(edits, _) => {
                self.broadcast(|process| RemoteCommand::Commit(self.edits_for(edits, process)))
            }
            WorkerCommand::Feed(id, rows) => {
                self.broadcast(|_| RemoteCommand::Feed(*id, Updates::new(rows.width())))
            }
            WorkerCommand::Install(id, installation) => {
                self.state().metrics.insert(*id, installation.metrics.clone());
                let uncommitted = &installation.inputs.uncommitted;
                self.broadcast(|process| {
                    RemoteCommand::Install(
                        *id,
                        Arc::clone(&installation.plan),
                        self.edits_for(uncommitted, process),
                    )
                });
            }
            WorkerCommand::Wake(ids) => self.broadcast(|_| RemoteCommand::Wake(Arc::clone(ids))),
            WorkerCommand::Drop(id) => {
                self.state().metrics.remove(id);
                self.broadcast(|_| RemoteCommand::Drop(*id));
            }
            WorkerCommand::Announce
            | WorkerCommand::Snapshot(_)
            | WorkerCommand::BuildIndex(..) => {}
            WorkerCommand::Request(request, handler) => {
                let (mut state, replies) =
                    (self.state(), (self.processes() - 1) * self.0.membership.threads);
                state.last_request += 1;
                let number = state.last_request;
                state
                    .reply_handlers
                    .extend((replies > 0).then(|| (number, (Arc::clone(handler), replies))));
                self.broadcast(|_| RemoteCommand::Request(number, request.clone()));
            }
        }
    }

    fn edits_for(&self, edits: &Edits, process: usize) -> Edits {
        let threads = self.0.membership.threads;
        edits.for_workers(process * threads..(process + 1) * threads, self.processes() * threads)
    }

    fn broadcast(&self, command: impl Fn(usize) -> RemoteCommand) {
        (1..self.processes())
            .for_each(|process| self.send(process, ControlMessage::Execute(command(process))));
    }

    fn send(&self, process: usize, message: ControlMessage) {
        // If the connection is broken, the thread that reads from it reports that.
        if let Some(link) = &self.0.links[process] {
            link.send(message).ok();
        }
    }

    /// Handles the control messages of one peer until its connection ends, and then ends the
    /// cluster.
    fn listen(&self, peer: usize, stream: TcpStream, commands: &Sender<RemoteCommand>) {
        let last = control::read(stream, |message| match message {
            ControlMessage::Execute(command) => drop(commands.send(command)),
            ControlMessage::Response(number, reply) => {
                let reply_handlers = &mut self.state().reply_handlers;
                if let Some((handler, missing)) = reply_handlers.get_mut(&number) {
                    handler(reply);
                    *missing -= 1;
                }
                reply_handlers.retain(|_, handler| handler.1 > 0);
            }
            ControlMessage::Overflow(id) => {
                self.state()
                    .metrics
                    .get(&id)
                    .iter()
                    .for_each(|metrics| metrics.meter_for(NodeId(0)).overflow());
                self.send(peer, ControlMessage::OverflowAck);
            }
            ControlMessage::Evict(id, reason) => {
                if let Some(metrics) = self.state().metrics.get(&id) {
                    metrics.evict(format!("in {}, {reason}", self.0.membership.name(peer)));
                }
            }
            ControlMessage::Full(None) => drop(self.state().full.remove(&peer)),
            ControlMessage::Full(Some(reason)) => {
                self.state()
                    .full
                    .insert(peer, format!("in {}, {reason}", self.0.membership.name(peer)));
            }
            ControlMessage::OverflowAck => {
                self.state().unacknowledged -= 1;
                self.0.changed.notify_all();
            }
            ControlMessage::Heartbeat | ControlMessage::End(_) => {}
        });
        self.state().open_links -= 1;
        match last {
            Ok(reason) => self.end(reason.map_or(Ok(()), Err)),
            Err(problem) => self.fail(peer, &problem),
        }
    }

    /// Ends the cluster, and names `process` as the cause.
    fn fail(&self, process: usize, problem: &str) {
        self.end(Err(format!(
            "the cluster has stopped: {} {problem}",
            self.0.membership.name(process)
        )));
    }

    fn end(&self, ending: Result<(), String>) {
        let mut state = self.state();
        if state.ending.is_none() {
            (0..self.processes())
                .for_each(|process| self.send(process, ControlMessage::End(ending.clone().err())));
            state.ending = Some(ending);
        }
        self.0.changed.notify_all();
    }

    fn state(&self) -> MutexGuard<'_, ClusterState> {
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
