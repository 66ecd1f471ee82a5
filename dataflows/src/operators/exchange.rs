//! Sending each row to the worker that owns its key.
//!
//! Operators that meet on a key, and the store, all ask [`owner`], so equal keys meet.

use timely::communication::Push;
use timely::dataflow::channels::Message;
use timely::dataflow::channels::pact::{DistributorPact, ParallelizationContract};
use timely::dataflow::channels::pushers::exchange::Distributor;
use timely::dataflow::operators::Operator;
use timely::progress::Stamp;

use super::{Output, Rows, per_message};
use crate::id::{Id, owner};
use crate::meter::Meter;
use crate::plan::Source;
use crate::time::ScopeTime;
use crate::updates::Updates;

/// Without a key, each row goes to every worker. Timely counts the rows that enter and leave a
/// channel, so the copies are made before it, each with its address in a last cell.
pub(super) fn by_key<T: ScopeTime>(
    rows: Rows<'_, T>,
    key: Option<Vec<Source>>,
    among: usize,
) -> (Rows<'_, T>, impl ParallelizationContract<T, Updates>) {
    let workers = rows.scope().peers() as u32;
    let address = move |updates: Updates| {
        let mut copies = Updates::new(updates.width() + 1);
        for (at, (row, diff)) in updates.iter().enumerate() {
            (0..workers).for_each(|worker| {
                copies.push(row.iter().copied().chain([Id(worker)]), updates.time(at), diff)
            });
        }
        copies
    };
    // With one worker, timely never asks the router.
    let rows = if key.is_some() || workers == 1 {
        rows
    } else {
        per_message(rows, "Copy", Meter::detached(), Box::new(address))
    };
    (rows, DistributorPact(move |_| key.map_or(Router::ByAddress, |key| Router::ByKey(key, among))))
}

pub(super) fn by_prefix<T: ScopeTime>(
    columns: usize,
    among: usize,
) -> impl ParallelizationContract<T, Updates> {
    DistributorPact(move |_| Router::ByKey((0..columns).map(Source::Column).collect(), among))
}

pub(super) fn to_worker<T: ScopeTime>(worker: usize) -> impl ParallelizationContract<T, Updates> {
    DistributorPact(move |_| Router::To(worker))
}

/// Moves the rows to the first so many workers, unless those are all.
pub(crate) fn gather<T: ScopeTime>(rows: Rows<'_, T>, among: usize) -> Rows<'_, T> {
    let scope = rows.scope();
    if among == scope.peers() {
        return rows;
    }
    rows.unary::<Output, _, _, _>(to_worker(scope.index() % among), "Gather", |_, _| {
        |input, output| {
            input
                .for_each(|capability, updates| output.session(&capability).give_container(updates))
        }
    })
}

enum Router {
    /// Among the first so many workers.
    ByKey(Vec<Source>, usize),
    ByAddress,
    To(usize),
}

impl Distributor<Updates> for Router {
    fn partition<T: Clone, P: Push<Message<T, Updates>>>(
        &mut self,
        updates: &mut Updates,
        stamp: &Stamp<T>,
        pushers: &mut [P],
    ) {
        let workers = if let Self::ByKey(_, among) = self { *among } else { pushers.len() };
        let share = updates.len() / workers + updates.len() / (8 * workers);
        let empty_parts = |width: usize| {
            Vec::from_iter((0..workers).map(|_| Updates::with_capacity(width, share)))
        };
        let parts = match self {
            Self::To(worker) => {
                return Message::push_at(updates, stamp.clone(), &mut pushers[*worker]);
            }
            Self::ByKey(key, _) => {
                let mut parts = empty_parts(updates.width());
                for at in 0..updates.len() {
                    let row = updates.row(at);
                    parts[owner(key.iter().map(|cell| cell.read(row)), workers)]
                        .push_from(updates, at);
                }
                parts
            }
            Self::ByAddress => {
                let width = updates.width() - 1;
                let mut parts = empty_parts(width);
                for (at, (row, diff)) in updates.iter().enumerate() {
                    parts[row[width].0 as usize].push(
                        row[..width].iter().copied(),
                        updates.time(at),
                        diff,
                    );
                }
                parts
            }
        };
        for (mut part, pusher) in parts.into_iter().zip(pushers) {
            if !part.is_empty() {
                Message::push_at(&mut part, stamp.clone(), pusher);
            }
        }
    }

    fn flush<T: Clone, P: Push<Message<T, Updates>>>(&mut self, _: &Stamp<T>, _: &mut [P]) {}
}
