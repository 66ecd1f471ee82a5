//! Sending each row to the worker that owns its key.
//!
//! Every operator that partitions rows, and the quad indexes too, use the one function [`owner`].
//! So rows with equal keys always reach the same worker.

use timely::communication::Push;
use timely::dataflow::channels::Message;
use timely::dataflow::channels::pact::{DistributorPact, ParallelizationContract};
use timely::dataflow::channels::pushers::exchange::Distributor;
use timely::dataflow::operators::Operator;
use timely::progress::Stamp;

use super::{UpdateStream, UpdatesBuilder, per_message};
use crate::id::{Id, owner};
use crate::metrics::OperatorMeter;
use crate::plan::Operand;
use crate::time::ScopeTime;
use crate::updates::Updates;

/// The stream and the pact that partition rows by `key`, among the first `worker_count` workers.
///
/// Without a key, each row goes to every worker. Timely requires as many rows to leave a channel as
/// entered it, so the copies are made before the channel, each with its worker's number in an extra
/// last cell.
pub(super) fn by_key<T: ScopeTime>(
    rows: UpdateStream<'_, T>,
    key: Option<Vec<Operand>>,
    worker_count: usize,
) -> (UpdateStream<'_, T>, impl ParallelizationContract<T, Updates>) {
    let workers = rows.scope().peers() as u32;
    // With one worker, timely never asks the router.
    let rows = if key.is_some() || workers == 1 {
        rows
    } else {
        per_message(rows, "Copy", OperatorMeter::detached(), copy_to_each(workers))
    };
    let router =
        key.map_or(ExchangeRouter::ByAddress, |key| ExchangeRouter::ByKey(key, worker_count));
    (rows, pact(router))
}

/// Makes a copy of each row for each worker, with that worker's number appended.
fn copy_to_each(workers: u32) -> Box<dyn FnMut(Updates) -> Updates> {
    Box::new(move |updates| {
        let mut copies = Updates::new(updates.width() + 1);
        for (at, (row, diff)) in updates.iter().enumerate() {
            (0..workers).for_each(|worker| {
                copies.push(row.iter().copied().chain([Id(worker)]), updates.time(at), diff)
            });
        }
        copies
    })
}

/// Every exchange has this one type of pact, so timely's channels compile once for each timestamp.
fn pact<T: ScopeTime>(router: ExchangeRouter) -> impl ParallelizationContract<T, Updates> {
    DistributorPact(move |_| router)
}

/// Partitions rows by their first `columns` cells, among the first `worker_count` workers.
pub(super) fn by_prefix<T: ScopeTime>(
    columns: usize,
    worker_count: usize,
) -> impl ParallelizationContract<T, Updates> {
    pact(ExchangeRouter::ByKey((0..columns).map(Operand::Column).collect(), worker_count))
}

pub(super) fn to_worker<T: ScopeTime>(worker: usize) -> impl ParallelizationContract<T, Updates> {
    pact(ExchangeRouter::To(worker))
}

/// Moves the rows to the first `worker_count` workers, unless those are all the workers.
pub(crate) fn gather<T: ScopeTime>(
    rows: UpdateStream<'_, T>,
    worker_count: usize,
) -> UpdateStream<'_, T> {
    let scope = rows.scope();
    if worker_count == scope.peers() {
        return rows;
    }
    rows.unary::<UpdatesBuilder, _, _, _>(
        to_worker(scope.index() % worker_count),
        "Gather",
        |_, _| {
            |input, output| {
                input.for_each(|capability, updates| {
                    output.session(&capability).give_container(updates)
                })
            }
        },
    )
}

enum ExchangeRouter {
    /// By the hash of a key, among this many of the first workers.
    ByKey(Vec<Operand>, usize),
    /// To the worker whose number is the last cell, which is removed.
    ByAddress,
    /// All rows to one worker.
    To(usize),
}

/// Divides rows among the workers by their keys, and returns the cells of each worker's rows.
///
/// For short rows `WIDTH` repeats `width` as a constant, so that a row is copied without a loop. For
/// other rows it is 0.
fn split_cells<const WIDTH: usize>(
    cells: &[Id],
    width: usize,
    key: &[Operand],
    workers: usize,
    room: usize,
) -> Vec<Vec<Id>> {
    let rows = cells.chunks_exact(if WIDTH == 0 { width } else { WIDTH });
    let mut parts = Vec::from_iter((0..workers).map(|_| Vec::with_capacity(room)));
    let mut send = |row: &[Id], worker: usize| parts[worker].extend_from_slice(row);
    match *key {
        [Operand::Column(a)] => rows.for_each(|row| send(row, owner([row[a]], workers))),
        [Operand::Column(a), Operand::Column(b)] => {
            rows.for_each(|row| send(row, owner([row[a], row[b]], workers)))
        }
        [Operand::Column(a), Operand::Column(b), Operand::Column(c)] => {
            rows.for_each(|row| send(row, owner([row[a], row[b], row[c]], workers)))
        }
        _ => rows.for_each(|row| send(row, owner(key.iter().map(|cell| cell.read(row)), workers))),
    }
    parts
}

impl ExchangeRouter {
    /// Splits a message into one part for each worker that may receive rows. This is kept apart
    /// from [`Distributor::partition`], which is compiled for each type of timestamp and channel.
    fn split(&self, updates: &Updates, peers: usize) -> Vec<Updates> {
        let workers = if let Self::ByKey(_, worker_count) = self { *worker_count } else { peers };
        let share = updates.len() / workers + updates.len() / (8 * workers);
        let width = updates.width() - usize::from(matches!(self, Self::ByAddress));
        if let (Self::ByKey(key, _), Some(uniform)) = (self, updates.uniform()) {
            let (cells, room) = (updates.cells(), width * share);
            let parts = match width {
                1 => split_cells::<1>(cells, width, key, workers, room),
                2 => split_cells::<2>(cells, width, key, workers, room),
                3 => split_cells::<3>(cells, width, key, workers, room),
                4 => split_cells::<4>(cells, width, key, workers, room),
                _ => split_cells::<0>(cells, width, key, workers, room),
            };
            return parts
                .into_iter()
                .map(|cells| Updates::of_cells(width, cells, uniform))
                .collect();
        }
        let mut parts = Vec::from_iter((0..workers).map(|_| Updates::with_capacity(width, share)));
        if let Self::ByKey(key, _) = self {
            for at in 0..updates.len() {
                let row = updates.row(at);
                parts[owner(key.iter().map(|cell| cell.read(row)), workers)].push_from(updates, at);
            }
        } else {
            for (at, (row, diff)) in updates.iter().enumerate() {
                let part = &mut parts[row[width].0 as usize];
                part.push(row[..width].iter().copied(), updates.time(at), diff);
            }
        }
        parts
    }
}

impl Distributor<Updates> for ExchangeRouter {
    fn partition<T: Clone, P: Push<Message<T, Updates>>>(
        &mut self,
        updates: &mut Updates,
        stamp: &Stamp<T>,
        pushers: &mut [P],
    ) {
        if let Self::To(worker) = self {
            return Message::push_at(updates, stamp.clone(), &mut pushers[*worker]);
        }
        for (mut part, pusher) in self.split(updates, pushers.len()).into_iter().zip(pushers) {
            if !part.is_empty() {
                Message::push_at(&mut part, stamp.clone(), pusher);
            }
        }
    }

    fn flush<T: Clone, P: Push<Message<T, Updates>>>(&mut self, _: &Stamp<T>, _: &mut [P]) {}
}
