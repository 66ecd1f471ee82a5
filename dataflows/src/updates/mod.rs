//! The one container of rows, used on dataflow edges and inside batches alike.
//!
//! An update is a row, a time and a diff. The cells of all rows lie in one flat array, and times
//! and diffs are columns beside it.

mod column;
mod consolidate;

use std::io::Write;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use timely::Accountable;
use timely::bytes::arc::Bytes;
use timely::dataflow::channels::ContainerBytes;

use self::column::CompactColumn;
pub(crate) use self::consolidate::PackedRow;
use crate::id::{Diff, Id};
use crate::time::FlatTime;

/// How many rows an operator sends in one message.
pub(crate) const MESSAGE_ROWS: usize = 1 << 13;

/// Rows of equal width, each with the change in its number of copies.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Updates {
    width: usize,
    len: usize,
    cells: Vec<Id>,
    times: CompactColumn<FlatTime>,
    diffs: CompactColumn<Diff>,
}

impl Updates {
    /// An empty list of rows that have `width` cells.
    pub fn new(width: usize) -> Self {
        Self { width, ..Self::default() }
    }

    pub(crate) fn with_capacity(width: usize, rows: usize) -> Self {
        Self { width, cells: Vec::with_capacity(width * rows), ..Self::default() }
    }

    /// The number of cells in a row.
    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    /// The number of updates.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no updates.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The row of update number `index`.
    #[inline]
    pub fn row(&self, index: usize) -> &[Id] {
        &self.cells[index * self.width..][..self.width]
    }

    /// The cells of all the rows.
    pub fn cells(&self) -> &[Id] {
        &self.cells
    }

    /// The diff of update number `index`.
    #[inline]
    pub fn diff(&self, index: usize) -> Diff {
        self.diffs.get(index)
    }

    /// Each row with its diff.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&[Id], Diff)> {
        (0..self.len).map(|index| (self.row(index), self.diff(index)))
    }

    /// Appends an update. The row must have this list's width.
    #[inline]
    pub fn add(&mut self, row: impl IntoIterator<Item = Id>, diff: Diff) {
        self.push(row, FlatTime::default(), diff);
    }

    /// Appends all the updates of a list of the same width.
    pub fn append(&mut self, other: &Self) {
        self.extend_from(other, 0..other.len);
    }

    /// As [`Self::append`], but copies nothing if this list is empty, and then takes the other's width.
    pub(crate) fn absorb(&mut self, other: Self) {
        if self.is_empty() {
            *self = other;
        } else {
            self.append(&other);
        }
    }

    /// The memory that the updates take.
    pub fn bytes(&self) -> usize {
        self.cells.capacity() * size_of::<Id>() + self.times.bytes() + self.diffs.bytes()
    }

    #[inline]
    pub(crate) fn time(&self, index: usize) -> FlatTime {
        self.times.get(index)
    }

    /// The first time at which all the updates are visible.
    pub(crate) fn latest_time(&self) -> FlatTime {
        self.uniform_time().unwrap_or_else(|| {
            (0..self.len).map(|at| self.time(at)).fold(FlatTime::default(), FlatTime::join)
        })
    }

    /// The time of every update, if it is known to be the same.
    #[inline]
    pub(crate) fn uniform_time(&self) -> Option<FlatTime> {
        self.times.uniform()
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, row: impl IntoIterator<Item = Id>, time: FlatTime, diff: Diff) {
        // Rows are too short for a call of `memcpy` to pay.
        row.into_iter().for_each(|cell| self.cells.push(cell));
        self.times.push(self.len, time, 1);
        self.diffs.push(self.len, diff, 1);
        self.len += 1;
        debug_assert_eq!(self.cells.len(), self.len * self.width);
    }

    /// Whether every diff is known to be positive.
    pub(crate) fn only_inserts(&self) -> bool {
        self.diffs.uniform().is_some_and(|diff| diff > 0)
    }

    /// The time and the diff of every update, if they are known to be the same and the rows have cells.
    /// Nearly every large message is such, and an operator can then work on its cells alone.
    pub(crate) fn uniform(&self) -> Option<(FlatTime, Diff)> {
        self.times.uniform().zip(self.diffs.uniform()).filter(|_| self.width > 0)
    }

    /// The inverse of [`Self::uniform`] and [`Self::cells`]. The width must not be 0.
    pub(crate) fn of_cells(width: usize, cells: Vec<Id>, (time, diff): (FlatTime, Diff)) -> Self {
        let (times, diffs) = (CompactColumn::filled(time), CompactColumn::filled(diff));
        Self { width, len: cells.len() / width, cells, times, diffs }
    }

    /// Appends update number `index` of `other`.
    #[inline(always)]
    pub(crate) fn push_from(&mut self, other: &Self, index: usize) {
        self.push(other.row(index).iter().copied(), other.time(index), other.diff(index));
    }

    pub(crate) fn extend_from(&mut self, other: &Self, range: Range<usize>) {
        match other.uniform_time() {
            Some(time) => self.extend_at(other, range, time),
            None => range.for_each(|index| self.push_from(other, index)),
        }
    }

    /// Appends a range of `other`, all moved to `time`.
    pub(crate) fn extend_at(&mut self, other: &Self, range: Range<usize>, time: FlatTime) {
        if range.is_empty() {
            return;
        }
        self.cells.extend(&other.cells[range.start * self.width..range.end * self.width]);
        self.times.push(self.len, time, range.len());
        match other.diffs.uniform() {
            Some(diff) => self.diffs.push(self.len, diff, range.len()),
            None => (self.len..)
                .zip(range.clone())
                .for_each(|(rows, index)| self.diffs.push(rows, other.diff(index), 1)),
        }
        self.len += range.len();
    }

    pub(crate) fn transform_times(&mut self, change: impl Fn(FlatTime) -> FlatTime) {
        self.times.transform(change);
    }

    pub(crate) fn set_time(&mut self, time: FlatTime) {
        self.times = CompactColumn::filled(time);
    }

    /// Turns insertions into deletions, and deletions into insertions.
    pub fn negate(&mut self) {
        self.diffs.transform(Diff::wrapping_neg);
    }

    /// Keeps the updates whose times pass the test.
    pub(crate) fn retain_times(&mut self, keep: impl Fn(FlatTime) -> bool) {
        if self.uniform_time().is_some_and(&keep) {
            return;
        }
        let all = self.take();
        (0..all.len).filter(|&at| keep(all.time(at))).for_each(|at| self.push_from(&all, at));
    }

    /// Moves the updates out, and leaves an empty list of the same width.
    pub(crate) fn take(&mut self) -> Self {
        std::mem::replace(self, Self::new(self.width))
    }

    pub(crate) fn clear(&mut self) {
        self.len = 0;
        self.cells.clear();
        self.times.clear();
        self.diffs.clear();
    }

    /// Makes the list as small as it can be. It must not be changed afterwards.
    pub(crate) fn pack(&mut self) {
        self.times.pack();
        self.diffs.pack();
        self.shrink_to_fit();
    }

    /// Frees unused capacity.
    pub fn shrink_to_fit(&mut self) {
        self.cells.shrink_to_fit();
        self.times.shrink_to_fit();
        self.diffs.shrink_to_fit();
    }
}

impl Accountable for Updates {
    fn record_count(&self) -> i64 {
        self.len as i64
    }
}

impl ContainerBytes for Updates {
    fn from_bytes(bytes: Bytes) -> Self {
        bincode::deserialize(&bytes).expect("a peer sends what `into_bytes` wrote")
    }

    fn length_in_bytes(&self) -> usize {
        let length = bincode::serialized_size(self).expect("updates are plain data");
        (length as usize).next_multiple_of(8)
    }

    fn into_bytes<W: Write>(&self, writer: &mut W) {
        let mut bytes = bincode::serialize(self).expect("updates are plain data");
        // Timely keeps messages aligned to eight bytes.
        bytes.resize(bytes.len().next_multiple_of(8), 0);
        writer.write_all(&bytes).expect("timely reserves `length_in_bytes`");
    }
}
