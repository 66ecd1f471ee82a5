//! What each worker thread does.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, TryRecvError};

use hashbrown::HashMap;
use timely::worker::Worker;

use crate::id::QuadPattern;
use crate::render::render;
use crate::store::{Edits, Store, Tally};
use crate::workers::{DataflowId, Installation};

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
    let mut installed = HashMap::new();
    while !failed() {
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
            Err(TryRecvError::Empty) => {
                worker.step_or_park(None);
            }
            Err(TryRecvError::Disconnected) => break,
        }
    }
}
