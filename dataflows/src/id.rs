//! The values that rows are made of.

use serde::{Deserialize, Serialize};

/// One cell of a row. Operators only compare and hash it.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Id(pub u32);

impl Id {
    /// How many of an id's low bits make up its class.
    pub const CLASS_BITS: u32 = 6;

    /// Whether this id's [class](Id::class) is in `classes`, a set with one bit for each class. A
    /// caller that numbers its ids by kind can so test the kind without looking the id up.
    #[inline]
    pub fn is_in(self, classes: u64) -> bool {
        classes >> self.class() & 1 == 1
    }

    /// The name of a graph in the indexes that an [export](crate::plan::Operator::Export) fills.
    /// These are the upper half of class 0, which the caller must not use for anything else.
    pub const fn exported_graph(number: u32) -> Self {
        Self(1 << 31 | number << Self::CLASS_BITS)
    }

    /// Whether this is an [`Id::exported_graph`].
    pub fn is_exported_graph(self) -> bool {
        self.class() == 0 && self.0 >> 31 == 1
    }

    /// The id's low bits.
    #[inline]
    pub fn class(self) -> u32 {
        self.0 & ((1 << Self::CLASS_BITS) - 1)
    }
}

/// A change in the number of copies of a row.
pub type Diff = i64;

/// A stored row: graph, subject, predicate and object.
pub type Quad = [Id; 4];

/// Matches the quads that have the given ids in the given positions. `None` matches any id.
pub type QuadPattern = [Option<Id>; 4];

/// A well-mixed hash of some cells, the same on every worker.
#[inline]
pub(crate) fn hash(cells: impl IntoIterator<Item = Id>) -> u32 {
    let mixed = cells.into_iter().fold(0_u64, |state, id| {
        let product = (state ^ u64::from(id.0)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        product ^ product >> 29
    });
    (mixed.wrapping_mul(0xBF58_476D_1CE4_E5B9) >> 32) as u32
}

/// The worker that holds the rows with these cells in their partitioning columns.
#[inline]
pub(crate) fn owner(cells: impl IntoIterator<Item = Id>, workers: usize) -> usize {
    ((u64::from(hash(cells)) * workers as u64) >> 32) as usize
}
