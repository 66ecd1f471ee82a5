//! Turning a collection into an index.
//!
//! Rows are sorted whole, so the index serves any key that is a prefix of its columns and covers
//! those by which it is spread.

use differential_dataflow::operators::arrange::arrangement::arrange_core;

use super::{Rows, exchange};
use crate::index::{self, Batcher, Index, Spine};
use crate::meter::Meter;
use crate::time::ScopeTime;

pub(crate) fn arrange<T: ScopeTime>(
    rows: Rows<'_, T>,
    partition: usize,
    meter: Meter,
) -> Index<'_, T> {
    let pact = exchange::by_prefix(partition);
    index::local(arrange_core::<_, _, _, Spine<T>>(rows, pact, "Arrange", |_, _| {
        Batcher::new(meter)
    }))
}
