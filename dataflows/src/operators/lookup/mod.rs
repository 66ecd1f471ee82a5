//! Joining a stream with an index that will not change.
//!
//! Once the index is complete, only the stream's updates can change the result. So the stream
//! needs no index of its own, and each of its updates is answered and forgotten.

mod table;

use std::collections::VecDeque;

use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::generic::OutputBuilder;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::progress::operate::FrontierInterest;

use self::table::Table;
use super::map::gather;
use super::pace::Pace;
use super::{Output, Rows, exchange};
use crate::id::Id;
use crate::index::Batches;
use crate::meter::{Meter, Multiplier};
use crate::plan::{LookupKind, Source};
use crate::time::ScopeTime;
use crate::updates::{MESSAGE_ROWS, Updates};

/// So many rows have their matches fetched into the cache at once.
const WARMED_TOGETHER: usize = 64;

/// See [`Operator::Lookup`](crate::plan::Operator::Lookup).
pub(crate) struct Lookup {
    pub key: Vec<Source>,
    pub partition: Option<usize>,
    pub kind: LookupKind,
    pub output: Vec<Source>,
}

pub(crate) fn lookup<'scope, T: ScopeTime>(
    rows: Rows<'scope, T>,
    index: Batches<'scope, T>,
    lookup: Lookup,
    pace: Pace,
    meter: Meter,
) -> Rows<'scope, T> {
    let scope = rows.scope();
    let (rows, pact) = exchange::by_key(
        rows,
        lookup.partition.map(|columns| lookup.key[..columns].to_vec()),
        scope.peers(),
    );
    let mut builder = OperatorBuilder::new("Lookup".to_owned(), scope);
    let activator = scope.activator_for(builder.operator_info().address);
    let mut rows = builder.new_input(rows, pact);
    let mut index = builder.new_input(index, Pipeline);
    builder.set_notify_for(0, FrontierInterest::Never);
    let (output, stream) = builder.new_output();
    let mut output = OutputBuilder::<T, Output>::from(output);
    let mut prober = Prober {
        lookup,
        table: Table::new(&meter),
        multiplier: meter.multiplier(),
        key: Vec::new(),
    };
    let mut waiting = VecDeque::new();
    builder.build(|_| {
        move |frontiers| {
            index.for_each(|_, spans| {
                spans
                    .drain(..)
                    .flat_map(|span| span.inner)
                    .for_each(|batch| prober.table.add(batch.slice));
            });
            rows.for_each(|capability, updates| {
                waiting.push_back((capability.retain_stamp(0), updates.take(), 0));
            });
            if !frontiers[1].is_empty() {
                return;
            }
            let mut output = output.activate();
            let mut allowance = pace.allowance();
            while allowance > 0
                && let Some((capability, updates, next)) = waiting.front_mut()
            {
                let first = *next;
                let mut message = meter.timed(|| prober.next_message(updates, next));
                meter.produced(message.len());
                allowance = allowance.saturating_sub(message.len().max(*next - first));
                output.session(capability).give_container(&mut message);
                if *next == updates.len() {
                    waiting.pop_front();
                }
            }
            pace.record(waiting.len());
            if !waiting.is_empty() {
                activator.activate();
            }
        }
    });
    stream
}

struct Prober {
    lookup: Lookup,
    table: Table,
    multiplier: Multiplier,
    key: Vec<Id>,
}

impl Prober {
    /// Answers updates from number `next` on, until there is a message's worth.
    fn next_message(&mut self, updates: &Updates, next: &mut usize) -> Updates {
        let Lookup { key, kind, output, .. } = &self.lookup;
        let mut message = Updates::with_capacity(output.len(), updates.len() - *next);
        while *next < updates.len() && message.len() < MESSAGE_ROWS {
            if let (0, Some(first)) = (*next % WARMED_TOGETHER, key.first()) {
                let ahead = *next..updates.len().min(*next + WARMED_TOGETHER);
                self.table.warm(ahead.map(|at| first.read(updates.row(at))));
            }
            let (row, time, diff) = (updates.row(*next), updates.time(*next), updates.diff(*next));
            *next += 1;
            match (kind, self.table.find(gather(key, row, &mut self.key))) {
                (LookupKind::Each, Some((slice, matches))) => {
                    for at in matches {
                        let other = slice.row(at);
                        let cells = output.iter().map(|cell| cell.read_pair(row, other));
                        message.push(cells, time, self.multiplier.product(diff, slice.diff(at)));
                    }
                }
                (LookupKind::Count, Some((_, matches))) => {
                    let count = [Id(matches.len() as u32)];
                    message.push(output.iter().map(|cell| cell.read_pair(row, &count)), time, diff);
                }
                (LookupKind::Any, Some(_)) | (LookupKind::None, None) => {
                    message.push(output.iter().map(|cell| cell.read(row)), time, diff);
                }
                _ => {}
            }
        }
        message
    }
}
