//! Turning a collection into an arrangement.
//!
//! Rows are sorted by all their columns, with no split into key and value. So one arrangement
//! serves any key that is a prefix of its columns and includes those by which it is partitioned.

use differential_dataflow::operators::arrange::arrangement::arrange_core;

use super::{UpdateStream, exchange};
use crate::arrangement::{self, Arrangement, RowBatcher, RowSpine};
use crate::metrics::OperatorMeter;
use crate::plan::Operand;
use crate::time::ScopeTime;

/// Partitions the rows by their first `partition` columns, among the first `worker_count` workers.
/// Without a partition, each worker gets all the rows.
pub(crate) fn arrange<T: ScopeTime>(
    rows: UpdateStream<'_, T>,
    partition: Option<usize>,
    worker_count: usize,
    meter: OperatorMeter,
) -> Arrangement<'_, T> {
    let (rows, pact) = exchange::by_key(
        rows,
        partition.map(|columns| (0..columns).map(Operand::Column).collect()),
        worker_count,
    );
    arrangement::local(arrange_core::<_, _, _, RowSpine<T>>(rows, pact, "Arrange", |_, _| {
        RowBatcher::new(meter)
    }))
}
