//! The edits of a transaction, and the updates that they make to one worker's share of an index.

use std::ops::Range;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use crate::arrangement::BatchSlice;
use crate::id::{Diff, Id, Quad, owner};
use crate::plan::IndexOrder;
use crate::time::FlatTime;
use crate::updates::{PackedRow, Updates};

/// From this many quads on, sorting them by groups is tried.
const MANY_QUADS: usize = 1 << 14;

/// One worker among all.
#[derive(Clone, Copy)]
pub(crate) struct Share {
    pub worker: usize,
    pub workers: usize,
}

/// The changes that a transaction makes to the quads. Deletions apply first. Deleting an absent
/// quad, or inserting a present one, does nothing.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Edits {
    /// The quads to remove.
    pub deletions: Vec<Quad>,
    /// The quads to add.
    pub insertions: Vec<Quad>,
}

impl Edits {
    /// The edits that the workers in `range` need, out of `workers` in all. A quad is needed by the
    /// owner of its subject and by the owner of its object.
    pub(crate) fn for_workers(&self, range: Range<usize>, workers: usize) -> Self {
        let is_needed = |quad: &&Quad| {
            [quad[1], quad[3]].iter().any(|&end| range.contains(&owner([end], workers)))
        };
        let share = |all: &[Quad]| all.iter().filter(is_needed).copied().collect();
        Self { deletions: share(&self.deletions), insertions: share(&self.insertions) }
    }

    /// The updates at `tick` that apply the edits to a share of an index which holds `batches`. They
    /// are consolidated.
    pub(super) fn changes(
        &self,
        order: IndexOrder,
        share: Share,
        batches: &[BatchSlice],
        tick: u64,
    ) -> Updates {
        let [deletions, mut insertions] =
            [&self.deletions, &self.insertions].map(|quads| local_rows(order, share, quads));
        if batches.is_empty() {
            insertions.set_time(FlatTime::at(tick));
            return insertions;
        }
        let mut changes = Updates::with_capacity(4, deletions.len() + insertions.len());
        let mut cursors = vec![0; batches.len()];
        let [mut deletions, mut insertions] =
            [&deletions, &insertions].map(|rows| rows.iter().map(|update| update.0).peekable());
        while let Some(&row) = deletions.peek().into_iter().chain(insertions.peek()).min() {
            deletions.next_if_eq(&row);
            let mut diff = Diff::from(insertions.next_if_eq(&row).is_some());
            for (batch, at) in batches.iter().zip(&mut cursors) {
                *at = batch.seek(*at, row);
                diff -= (*at..batch.skip(*at, row)).map(|at| batch.diff(at)).sum::<Diff>();
            }
            if diff != 0 {
                changes.push(row.iter().copied(), FlatTime::at(tick), diff);
            }
        }
        changes
    }
}

/// The quads that belong to a share, as sorted and distinct rows of an index.
fn local_rows(order: IndexOrder, Share { worker, workers }: Share, quads: &[Quad]) -> Updates {
    let positions = order.quad_positions();
    let partition = positions[order.partition_column()];
    let local = quads.iter().filter(|quad| owner([quad[partition]], workers) == worker);
    let local = local.map(|quad| positions.map(|at| quad[at]));
    if quads.len() >= MANY_QUADS
        && let Some(cells) = sort_by_groups(local.clone(), quads.len() / 256)
    {
        return Updates::of_cells(4, cells, (FlatTime::default(), 1));
    }
    let mut rows = Vec::with_capacity(quads.len() / workers + quads.len() / 16);
    rows.extend(local.map(|row| u128::pack(&row)));
    rows.sort_unstable();
    rows.dedup();
    let cells = rows.iter().map(|row| [3, 2, 1, 0].map(|from_end| row.cell(from_end)));
    Updates::of_cells(4, Vec::from_iter(cells).into_flattened(), (FlatTime::default(), 1))
}

/// The cells of the sorted and distinct rows, unless their first two columns have more than `most_groups` values.
/// Those are usually a graph and a predicate, and sorting just the other two takes half as long.
fn sort_by_groups(rows: impl Iterator<Item = Quad>, most_groups: usize) -> Option<Vec<Id>> {
    let mut groups = HashMap::<u64, Vec<u64>>::new();
    for row in rows {
        groups.entry(u64::pack(&row[..2])).or_default().push(u64::pack(&row[2..]));
        if groups.len() > most_groups {
            return None;
        }
    }
    let mut groups = Vec::from_iter(groups);
    groups.sort_unstable_by_key(|group| group.0);
    let mut sorted = Vec::with_capacity(groups.iter().map(|group| group.1.len()).sum());
    for (head, mut tails) in groups {
        tails.sort_unstable();
        tails.dedup();
        sorted.extend(
            tails.into_iter().map(|tail| [head.cell(1), head.cell(0), tail.cell(1), tail.cell(0)]),
        );
    }
    Some(sorted.into_flattened())
}
