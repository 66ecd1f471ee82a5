//! Indexes: differential's arrangements, over sorted batches of flat rows.

mod batch;
mod batcher;
mod reader;
mod slice;
mod spine;

use differential_dataflow::operators::arrange::Arranged;
use differential_dataflow::trace::Span;
use timely::dataflow::Stream;

pub(crate) use self::batch::{Batch, BatchRef};
pub(crate) use self::batcher::Batcher;
pub(crate) use self::reader::{Reader, enter, enter_batches, import, local};
pub(crate) use self::slice::Slice;
pub(crate) use self::spine::Spine;

/// The batches of an index, as they are made.
pub(crate) type Batches<'scope, T> = Stream<'scope, T, Vec<Span<T, BatchRef<T>>>>;

/// An index as operators read it, whether it is local, entered or imported.
pub(crate) type Index<'scope, T> = Arranged<'scope, Reader<T>>;
