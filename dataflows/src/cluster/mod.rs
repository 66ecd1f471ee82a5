//! Workers in several processes.
//!
//! Process 0 gives all commands, and gets all reports. Every two processes watch each other, and
//! the first that ends the cluster tells all the others why, so all blame the same one.

mod handshake;
mod lend;
mod link;
mod rows;

use std::io;
use std::net::TcpStream;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use hashbrown::HashMap;
use timely::communication::AllocatorBuilder;

pub use self::handshake::Membership;
use self::link::{Message, Order};
use crate::command::{Asker, Command, DataflowId};
use crate::meter::Meters;
use crate::plan::NodeId;
use crate::store::Edits;
use crate::updates::Updates;

/// One process's connections with the others. Its threads last as long as the process.
#[derive(Clone)]
pub struct Cluster(Arc<Shared>);

struct Shared {
    membership: Membership,
    /// One for each other process.
    links: Vec<Option<Sender<Message>>>,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    ending: Option<Result<(), String>>,
    /// How many processes have not been heard to end.
    open_links: usize,
    /// Until the workers take them.
    row_streams: Vec<Option<TcpStream>>,
    orders: Option<Receiver<Order>>,
    /// The overflows that process 0 has not confirmed.
    unnoted: usize,
    questions: u64,
    /// Who wants the replies to each question, and how many are still to come.
    askers: HashMap<u64, (Asker, usize)>,
    meters: HashMap<DataflowId, Meters>,
}

impl Cluster {
    /// Waits until all the processes are there. `waiting` is told of each that takes long.
    pub fn join(mut membership: Membership, waiting: &dyn Fn(&str)) -> io::Result<Self> {
        let pairs = membership.connect(waiting)?.into_iter();
        let (controls, row_streams): (Vec<_>, _) =
            pairs.map(|pair| pair.map(|[control, rows]| (control, rows)).unzip()).unzip();
        let (mut links, (orders, inbox)) = (Vec::new(), channel());
        for control in &controls {
            let (sender, messages) = channel();
            if let Some(stream) = control.as_ref().map(TcpStream::try_clone).transpose()? {
                thread::Builder::new()
                    .name("control out".to_owned())
                    .spawn(move || link::write(stream, &messages))?;
            }
            links.push(control.as_ref().map(|_| sender));
        }
        let state = State {
            open_links: links.len() - 1,
            row_streams,
            orders: Some(inbox),
            ..State::default()
        };
        let cluster = Self(Arc::new(Shared {
            membership,
            links,
            state: Mutex::new(state),
            changed: Condvar::new(),
        }));
        for (peer, control) in controls.into_iter().enumerate() {
            let (Some(stream), cluster, orders) = (control, cluster.clone(), orders.clone()) else {
                continue;
            };
            thread::Builder::new()
                .name("control in".to_owned())
                .spawn(move || cluster.listen(peer, stream, &orders))?;
        }
        Ok(cluster)
    }

    /// Ends the cluster with nobody to blame, unless it has ended already.
    pub fn leave(&self) {
        self.end(Ok(()));
        self.wait().ok();
    }

    /// Waits until the cluster has ended, and briefly until the others know. It tells why if it
    /// has failed.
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

    pub(crate) fn processes(&self) -> usize {
        self.0.links.len()
    }

    /// Has the others start their workers, and gives the allocators for those of process 0.
    pub(crate) fn start(&self, epoch: u64, initial: &Edits) -> io::Result<Vec<AllocatorBuilder>> {
        self.order(|process| Order::Start(epoch, self.share(initial, process)));
        let streams = std::mem::take(&mut self.state().row_streams);
        rows::allocators(self, streams)
    }

    pub(crate) fn forward(&self, command: &Command) {
        match command {
            Command::Commit(edits) => {
                self.order(|process| Order::Commit(self.share(edits, process)))
            }
            Command::Feed(id, rows) => self.order(|_| Order::Feed(*id, Updates::new(rows.width()))),
            Command::Install(id, installation) => {
                self.state().meters.insert(*id, installation.meters.clone());
                let uncommitted = &installation.inputs.uncommitted;
                self.order(|process| {
                    Order::Install(
                        *id,
                        Arc::clone(&installation.plan),
                        self.share(uncommitted, process),
                    )
                });
            }
            Command::Drop(id) => {
                self.state().meters.remove(id);
                self.order(|_| Order::Drop(*id));
            }
            Command::Ask(question, asker) => {
                let (mut state, replies) =
                    (self.state(), (self.processes() - 1) * self.0.membership.threads);
                state.questions += 1;
                let number = state.questions;
                state.askers.extend((replies > 0).then(|| (number, (Arc::clone(asker), replies))));
                self.order(|_| Order::Ask(number, question.clone()));
            }
        }
    }

    fn share(&self, edits: &Edits, process: usize) -> Edits {
        let threads = self.0.membership.threads;
        edits.share(process * threads..(process + 1) * threads, self.processes() * threads)
    }

    fn order(&self, order: impl Fn(usize) -> Order) {
        (1..self.processes())
            .for_each(|process| self.send(process, Message::Order(order(process))));
    }

    fn send(&self, process: usize, message: Message) {
        // If the link is broken, its reader tells of that.
        self.0.links[process].as_ref().map(|link| link.send(message));
    }

    fn listen(&self, peer: usize, stream: TcpStream, orders: &Sender<Order>) {
        let last = link::read(stream, |message| match message {
            Message::Order(order) => drop(orders.send(order)),
            Message::Reply(number, reply) => {
                let askers = &mut self.state().askers;
                if let Some((asker, missing)) = askers.get_mut(&number) {
                    asker(reply);
                    *missing -= 1;
                }
                askers.retain(|_, asker| asker.1 > 0);
            }
            Message::Overflow(id) => {
                self.state()
                    .meters
                    .get(&id)
                    .iter()
                    .for_each(|meters| meters.of(NodeId(0)).overflow());
                self.send(peer, Message::Noted);
            }
            Message::Noted => {
                self.state().unnoted -= 1;
                self.0.changed.notify_all();
            }
            Message::Heartbeat | Message::End(_) => {}
        });
        self.state().open_links -= 1;
        match last {
            Ok(reason) => self.end(reason.map_or(Ok(()), Err)),
            Err(fault) => self.blame(peer, &fault),
        }
    }

    fn blame(&self, process: usize, fault: &str) {
        self.end(Err(format!(
            "the cluster has stopped: {} {fault}",
            self.0.membership.name(process)
        )));
    }

    fn end(&self, ending: Result<(), String>) {
        let mut state = self.state();
        if state.ending.is_none() {
            (0..self.processes())
                .for_each(|process| self.send(process, Message::End(ending.clone().err())));
            state.ending = Some(ending);
        }
        self.0.changed.notify_all();
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
