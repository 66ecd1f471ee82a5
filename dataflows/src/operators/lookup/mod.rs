//! Joining a stream with an arrangement that will not change, for one-shot dataflows.
//!
//! Once the arrangement is complete, only the stream's updates can change the result. So the stream
//! needs no arrangement of its own: its updates wait until then, and each is joined and forgotten.
//! For the same reason a semi-join or an anti-join can decide each row at once.

mod table;

use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::generic::OutputBuilder;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::progress::operate::FrontierInterest;

pub(crate) use self::table::LookupTable;
use super::backpressure::Backpressure;
use super::map::read_operands;
use super::work_queue::{PendingRows, WorkQueue};
use super::{PREFETCH_ROWS, UpdateStream, UpdatesBuilder, exchange};
use crate::arrangement::BatchStream;
use crate::id::{Id, owner};
use crate::metrics::{DiffMultiplier, OperatorMeter};
use crate::plan::{JoinKind, Operand};
use crate::time::ScopeTime;
use crate::updates::{MESSAGE_ROWS, Updates};

/// The parameters of a lookup or a half join. See
/// [`Operator::Lookup`](crate::plan::Operator::Lookup) for their meaning.
pub(crate) struct LookupSpec {
    pub key: Vec<Operand>,
    pub partition: Option<usize>,
    pub kind: JoinKind,
    pub output: Vec<Operand>,
}

pub(crate) fn lookup<'scope, T: ScopeTime>(
    rows: UpdateStream<'scope, T>,
    index: BatchStream<'scope, T>,
    lookup: LookupSpec,
    backpressure: Backpressure,
    meter: OperatorMeter,
) -> UpdateStream<'scope, T> {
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
    let mut output = OutputBuilder::<T, UpdatesBuilder>::from(output);
    let mut join = LookupJoin::new(lookup, vec![LookupTable::new(meter.clone())], &meter);
    let mut queue = WorkQueue::new(backpressure, activator, meter);
    builder.build(|_| {
        move |frontiers| {
            index.for_each(|_, spans| {
                spans
                    .drain(..)
                    .flat_map(|span| span.inner)
                    .for_each(|batch| join.tables[0].add(batch.slice));
            });
            rows.for_each(|capability, updates| {
                queue.push(capability.retain_stamp(0), PendingRows::new(updates.take()));
            });
            if !frontiers[1].is_empty() {
                return;
            }
            queue.run(
                &mut output.activate(),
                |_| true,
                |rows| rows.advance(|updates, next| join.next_message(updates, next)),
            );
            queue.publish_backlog();
        }
    });
    stream
}

pub(crate) struct LookupJoin {
    lookup: LookupSpec,
    /// This worker's share of the index, or the share of each worker.
    pub tables: Vec<LookupTable>,
    multiplier: DiffMultiplier,
    key: Vec<Id>,
}

impl LookupJoin {
    pub fn new(lookup: LookupSpec, tables: Vec<LookupTable>, meter: &OperatorMeter) -> Self {
        Self { lookup, tables, multiplier: meter.multiplier(), key: Vec::new() }
    }

    /// Joins updates, from number `next` on, until there is a message's worth.
    pub fn next_message(&mut self, updates: &Updates, next: &mut usize) -> Updates {
        let LookupSpec { key, partition, kind, output } = &self.lookup;
        let mut message =
            Updates::with_capacity(output.len(), MESSAGE_ROWS.min(updates.len() - *next));
        while *next < updates.len() && message.len() < MESSAGE_ROWS {
            if let (0, Some(first), [table]) =
                (*next % PREFETCH_ROWS, key.first(), &self.tables[..])
            {
                let ahead = *next..updates.len().min(*next + PREFETCH_ROWS);
                table.prefetch(ahead.map(|at| first.read(updates.row(at))));
            }
            let (row, time, diff) = (updates.row(*next), updates.time(*next), updates.diff(*next));
            *next += 1;
            let key = read_operands(key, row, &mut self.key);
            let share = match (self.tables.len(), partition) {
                (shares @ 2.., Some(columns)) => owner(key[..*columns].iter().copied(), shares),
                _ => 0,
            };
            match (kind, self.tables[share].find(key)) {
                (JoinKind::Inner, Some((slice, matches))) => {
                    for at in matches {
                        let other = slice.row(at);
                        let cells = output.iter().map(|cell| cell.read_pair(row, other));
                        message.push(cells, time, self.multiplier.product(diff, slice.diff(at)));
                    }
                }
                (JoinKind::Count, Some((_, matches))) => {
                    let count = [Id(matches.len() as u32)];
                    message.push(output.iter().map(|cell| cell.read_pair(row, &count)), time, diff);
                }
                (JoinKind::Semi, Some(_)) | (JoinKind::Anti, None) => {
                    message.push(output.iter().map(|cell| cell.read(row)), time, diff);
                }
                _ => {}
            }
        }
        message
    }
}
