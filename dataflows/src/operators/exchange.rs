//! Sending each row to the worker that owns its key.
//!
//! Operators that meet on a key, and the store, all ask [`owner`], so equal keys meet.

use timely::communication::Push;
use timely::dataflow::channels::Message;
use timely::dataflow::channels::pact::{DistributorPact, ParallelizationContract};
use timely::dataflow::channels::pushers::exchange::Distributor;
use timely::progress::Stamp;

use crate::id::owner;
use crate::plan::Source;
use crate::time::ScopeTime;
use crate::updates::Updates;

pub(super) fn by_key<T: ScopeTime>(key: Vec<Source>) -> impl ParallelizationContract<T, Updates> {
    DistributorPact(move |_| Router::ByKey(key))
}

pub(super) fn by_prefix<T: ScopeTime>(columns: usize) -> impl ParallelizationContract<T, Updates> {
    by_key((0..columns).map(Source::Column).collect())
}

pub(super) fn to_first_worker<T: ScopeTime>() -> impl ParallelizationContract<T, Updates> {
    DistributorPact(|_| Router::ToFirst)
}

enum Router {
    ByKey(Vec<Source>),
    ToFirst,
}

impl Distributor<Updates> for Router {
    fn partition<T: Clone, P: Push<Message<T, Updates>>>(
        &mut self,
        updates: &mut Updates,
        stamp: &Stamp<T>,
        pushers: &mut [P],
    ) {
        let Self::ByKey(key) = self else {
            return Message::push_at(updates, stamp.clone(), &mut pushers[0]);
        };
        let workers = pushers.len();
        let share = updates.len() / workers + updates.len() / (8 * workers);
        let mut parts: Vec<_> =
            (0..workers).map(|_| Updates::with_capacity(updates.width(), share)).collect();
        for at in 0..updates.len() {
            let row = updates.row(at);
            parts[owner(key.iter().map(|cell| cell.read(row)), workers)].push_from(updates, at);
        }
        for (mut part, pusher) in parts.into_iter().zip(pushers) {
            if !part.is_empty() {
                Message::push_at(&mut part, stamp.clone(), pusher);
            }
        }
    }

    fn flush<T: Clone, P: Push<Message<T, Updates>>>(&mut self, _: &Stamp<T>, _: &mut [P]) {}
}
