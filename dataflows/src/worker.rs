//! What each worker thread does.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, TryRecvError};
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use timely::worker::Worker;

use crate::id::QuadPattern;
use crate::render::render;
use crate::store::{Edits, Store, Tally};
use crate::workers::{DataflowId, Installation};

/// How long a worker polls before it parks. Waking takes longer than a round of a small update.
const PATIENCE: Duration = Duration::from_micros(100);

/// Every worker gets the same commands in the same order, as timely requires.
#[derive(Clone)]
pub(crate) enum Command {
    Commit(Arc<Edits>),
    Install(DataflowId, Arc<Installation>),
    Drop(DataflowId),
    Tally(Arc<[QuadPattern]>, Sender<Vec<Tally>>),
}

/// Obeys commands and runs the dataflows, until the commands end or a peer has failed.
pub(crate) fn run(
    mut worker: Worker,
    mut store: Store,
    commands: Receiver<Command>,
    failed: impl Fn() -> bool,
) {
    let (mut installed, mut idle_since) = (HashMap::new(), None);
    for turn in (0_u64..).take_while(|_| !failed()) {
        // A stream of commands must not starve the dataflows.
        if turn % 64 == 63 {
            worker.step();
        }
        match commands.try_recv() {
            Ok(Command::Commit(edits)) => store.commit(&edits),
            Ok(Command::Install(id, installation)) => {
                installed.insert(id, worker.next_dataflow_index());
                worker.dataflow(|scope| render(scope, &installation, &mut store));
            }
            Ok(Command::Drop(id)) => {
                // This frees the operators at once, so a runaway loop ends too.
                installed.remove(&id).into_iter().for_each(|index| worker.drop_dataflow(index));
            }
            Ok(Command::Tally(patterns, reply)) => {
                // The asker may have given up.
                reply.send(patterns.iter().map(|&pattern| store.tally(pattern)).collect()).ok();
            }
            Err(TryRecvError::Empty) => step(&mut worker, &mut idle_since),
            Err(TryRecvError::Disconnected) => break,
        }
    }
}

/// Timely's own polling keeps the core, which the peer that is waited for may need. This yields it.
fn step(worker: &mut Worker, idle_since: &mut Option<Instant>) {
    worker.step();
    if worker.activations().borrow().empty_for() == Some(Duration::ZERO) {
        *idle_since = None;
    } else if idle_since.get_or_insert_with(Instant::now).elapsed() < PATIENCE {
        std::thread::yield_now();
    } else {
        worker.step_or_park(None);
        *idle_since = None;
    }
}
