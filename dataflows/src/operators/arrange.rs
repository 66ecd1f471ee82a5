//! Turning a collection into an arrangement.
//!
//! Rows are sorted by all their columns, with no split into key and value. So one arrangement
//! serves any key that is a prefix of its columns and includes those by which it is partitioned.
//!
//! Differential's own operator must make a batch in the turn in which its frontier moves, however long
//! that takes. This one sorts a large batch in the background, and keeps its capabilities meanwhile.

use differential_dataflow::operators::arrange::Arranged;
use timely::dataflow::operators::CapabilitySet;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::progress::Antichain;
use timely::progress::operate::FrontierInterest;
use timely::scheduling::SyncActivator;

use super::backpressure::{Backpressure, LONG};
use super::{UpdateStream, exchange};
use crate::arrangement::{self, Arrangement, BatchWriter, RowBatcher, SortedBatch};
use crate::background::BackgroundSort;
use crate::metrics::OperatorMeter;
use crate::plan::Operand;
use crate::time::{FlatTime, ScopeTime};
use crate::updates::Updates;

/// A worker sorts up to this many updates itself.
const FOREGROUND_ROWS: usize = 1 << 16;

/// Partitions the rows by their first `partition` columns, among the first `worker_count` workers.
/// Without a partition, each worker gets all the rows.
pub(crate) fn arrange<T: ScopeTime>(
    rows: UpdateStream<'_, T>,
    partition: Option<usize>,
    worker_count: usize,
    backpressure: Backpressure,
    meter: OperatorMeter,
) -> Arrangement<'_, T> {
    let scope = rows.scope();
    let key = partition.map(|columns| (0..columns).map(Operand::Column).collect());
    let (rows, pact) = exchange::by_key(rows, key, worker_count);
    let mut builder = OperatorBuilder::new("Arrange".to_owned(), scope);
    let mut input = builder.new_input(rows, pact);
    builder.set_notify_for(0, FrontierInterest::IfCapability);
    let (output, stream) = builder.new_output();
    let info = builder.operator_info();
    let (activator, waker) = (
        scope.activator_for(info.address.clone()),
        scope.worker().sync_activator_for(info.address.to_vec()),
    );
    let (writer, trace) = BatchWriter::new(info, activator, output);
    builder.build(|_| {
        let batcher = RowBatcher::new(meter.clone());
        let mut arranger =
            Arranger { batcher, writer, held: CapabilitySet::new(), sort: None, waker, meter };
        move |frontiers| {
            input.for_each(|capability, updates| {
                capability.retain_stamp(0).iter().for_each(|it| arranger.held.insert(it.clone()));
                arranger.meter.timed(|| arranger.batcher.insert(updates));
            });
            arranger.advance(&frontiers[0].frontier());
            let is_shrinking = matches!(arranger.sort, Some((_, SortPurpose::Shrink { .. })));
            backpressure.record(if is_shrinking { LONG + 1 } else { 0 });
        }
    });
    arrangement::local(Arranged { stream, trace })
}

struct Arranger<T: ScopeTime> {
    batcher: RowBatcher,
    writer: BatchWriter<T>,
    /// Capabilities for all the updates that are buffered or being sorted.
    held: CapabilitySet<T>,
    sort: Option<(BackgroundSort, SortPurpose<T>)>,
    waker: SyncActivator,
    meter: OperatorMeter,
}

enum SortPurpose<T> {
    /// To cancel the duplicates among `taken` updates of a time that is still open.
    Shrink { time: FlatTime, taken: usize },
    /// To make the batch that ends at this frontier.
    Seal(Antichain<T>),
}

impl<T: ScopeTime> Arranger<T> {
    fn advance(&mut self, frontier: &[T]) {
        if let Some(sorted) = self.sort.as_ref().and_then(|(sort, _)| sort.poll()) {
            match self.sort.take().map(|(_, purpose)| purpose) {
                Some(SortPurpose::Shrink { time, taken }) => {
                    self.batcher.put_back(time, taken, sorted)
                }
                Some(SortPurpose::Seal(upper)) => self.seal(sorted, upper),
                None => {}
            }
        }
        let is_complete = |time: &T| !frontier.iter().any(|bound| bound.less_equal(time));
        if self.sort.is_none() && self.held.iter().any(|held| is_complete(held.time())) {
            let upper = Antichain::from_iter(frontier.iter().cloned());
            let mut complete = self.batcher.take_complete(&T::flatten_all(frontier));
            if complete.len() > FOREGROUND_ROWS {
                self.start_sort(complete, SortPurpose::Seal(upper));
            } else {
                self.meter.timed(|| complete.consolidate());
                self.seal(complete, upper);
            }
        }
        if self.sort.is_none()
            && let Some((time, updates)) = self.batcher.take_oversized()
        {
            let taken = updates.len();
            self.start_sort(updates, SortPurpose::Shrink { time, taken });
        }
        self.writer.exert();
    }

    fn start_sort(&mut self, updates: Updates, purpose: SortPurpose<T>) {
        let sort = BackgroundSort::start(updates, self.waker.clone(), self.meter.clone());
        self.sort = Some((sort, purpose));
    }

    fn seal(&mut self, consolidated: Updates, upper: Antichain<T>) {
        self.meter.produced(consolidated.len());
        if let Some(batch) = SortedBatch::seal(consolidated, &self.meter) {
            self.writer.write(batch, upper, &self.held);
        }
        self.held.downgrade(self.batcher.frontier::<T>());
    }
}
