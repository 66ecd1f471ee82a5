//! Indexes: differential's arrangements, over sorted batches of flat rows.

mod batch;
mod batcher;
mod reader;
mod slice;

use std::sync::Arc;

use differential_dataflow::operators::arrange::Arranged;
use differential_dataflow::trace::implementations::spine_fueled;
use differential_dataflow::trace::{ExertionLogic, Span};
use timely::dataflow::Stream;

pub(crate) use self::batch::{Batch, BatchRef};
pub(crate) use self::batcher::Batcher;
pub(crate) use self::reader::{Reader, enter, enter_batches, import, local};
pub(crate) use self::slice::Slice;

/// The batches of one index on one worker.
pub(crate) type Spine<T> = spine_fueled::Spine<BatchRef<T>>;

/// The batches of an index, as they are made.
pub(crate) type Batches<'scope, T> = Stream<'scope, T, Vec<Span<T, BatchRef<T>>>>;

/// An index as operators read it, whether it is local, entered or imported.
pub(crate) type Index<'scope, T> = Arranged<'scope, Reader<T>>;

/// Asks a spine to go on merging without new input for as long as a merge is half done, since that
/// holds its rows twice.
pub(crate) fn finish_merges() -> ExertionLogic {
    const FUEL: usize = 1 << 12;
    Arc::new(|layers| {
        layers.iter().any(|&(_, batches, rows)| batches > 1 && rows > FUEL).then_some(FUEL)
    })
}
