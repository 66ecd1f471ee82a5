//! Turning a collection into an index.
//!
//! Rows are sorted whole, so the index serves any key that is a prefix of its columns and covers
//! those by which it is spread.

use differential_dataflow::operators::arrange::arrangement::arrange_core;

use super::{Rows, exchange};
use crate::index::{self, Batcher, Index, Spine};
use crate::meter::Meter;
use crate::plan::Source;
use crate::time::ScopeTime;

/// A partition spreads the rows `among` the first so many workers. Without one, each worker gets all the rows.
pub(crate) fn arrange<T: ScopeTime>(
    rows: Rows<'_, T>,
    partition: Option<usize>,
    among: usize,
    meter: Meter,
) -> Index<'_, T> {
    let (rows, pact) = exchange::by_key(
        rows,
        partition.map(|columns| (0..columns).map(Source::Column).collect()),
        among,
    );
    index::local(arrange_core::<_, _, _, Spine<T>>(rows, pact, "Arrange", |_, _| {
        Batcher::new(meter)
    }))
}
