//! Arrangements: differential's shared, indexed traces, over our own batches of flat rows.
//!
//! An update first waits in the [`RowBatcher`] until its time is complete. It is then sealed into
//! an immutable [`SortedBatch`], which a [`BatchWriter`] sends downstream and adds to the [`RowSpine`], where
//! batches are merged and compacted. Operators reach the spine through a [`TraceHandle`], and read
//! rows through a [`BatchSlice`].

mod batch;
mod batcher;
mod import;
mod slice;
mod spine;
mod trace;
mod writer;

use differential_dataflow::operators::arrange::Arranged;
use differential_dataflow::trace::Span;
use timely::dataflow::Stream;

pub(crate) use self::batch::{BatchRef, SortedBatch};
pub(crate) use self::batcher::RowBatcher;
pub(crate) use self::import::{ImportedIndex, IndexImport};
pub(crate) use self::slice::BatchSlice;
pub(crate) use self::spine::RowSpine;
pub(crate) use self::trace::{TraceHandle, enter, enter_batches, local};
pub(crate) use self::writer::BatchWriter;

/// The batches of an arrangement, as they are made.
pub(crate) type BatchStream<'scope, T> = Stream<'scope, T, Vec<Span<T, BatchRef<T>>>>;

/// An arrangement as operators read it, whether it is local, entered or imported.
pub(crate) type Arrangement<'scope, T> = Arranged<'scope, TraceHandle<T>>;
