//! Aggregates and top-k, planned so that one change to a large group is cheap.
//!
//! A reduction reads its whole group on each change, so the groups are made small first:
//!
//! - `COUNT`, `SUM` and `AVG` move their values into the rows' counts, where consolidation adds
//!   them up.
//! - A user's aggregate that can merge partial results is kept in a tree, outside loops.
//! - `MIN`, `MAX`, `SAMPLE` and top-k use hierarchical reduction.
//! - A standing top-k of one pattern is given only a shortlist of its rows, and leaves the rest in the quad index.
//!
//! # Hierarchical reduction
//!
//! The rows of a group are hashed into buckets, and each bucket is reduced to its best rows. The
//! winners are hashed into fewer buckets and reduced again, and a last reduction picks from what is
//! left.
//!
//! The invariant is that each of the best *k* rows of a group is among the best *k* of any bucket
//! that it is in. So no stage drops a row of the result. The losers stay in each stage's input
//! arrangement, and one of them moves up when a winner is deleted.
//!
//! For the `MIN` of a million distinct values in a standing plan:
//!
//! ```text
//! stage   groups    rows in each
//! 1       16,384    about 61
//! 2          128    128
//! 3            1    128
//! ```
//!
//! Deleting the minimum rereads one group at each stage, which is about 320 rows in all.

use sparflow_dataflows::plan::{IndexOrder, MapStep, Mode, NodeId, Operand, Operator};

use super::builder::{PlanBuilder, columns};
use crate::expression::{Aggregator, Computation, SortColumn};

/// The greatest offset plus limit for which a top-k is reduced hierarchically. Beyond it, each
/// bucket keeps too many of its rows for the stages to pay.
const LARGEST_HIERARCHICAL_TOP_K: u64 = 4096;

impl PlanBuilder {
    /// One row for each value of the first `keys` columns: those, and the aggregate of the next
    /// column.
    pub(super) fn aggregate(
        &mut self,
        mut input: NodeId,
        keys: usize,
        aggregator: &Aggregator,
    ) -> NodeId {
        let computation = Computation::Aggregate(aggregator.clone());
        if *aggregator == Aggregator::CountRows {
            input = self.project(input, columns(0..keys));
        } else if aggregator.is_additive() {
            let function = self.function(computation.clone());
            input = self.add(Operator::Explode { input, function }, keys + 1);
        } else if matches!(aggregator, Aggregator::Fold(fold) if fold.merge.is_some())
            && self.scope(input).is_none()
        {
            let function = self.function(computation);
            return self.add(Operator::Accumulate { input, function }, keys + 1);
        } else if aggregator.is_selective() {
            input = self.reduce_in_buckets(input, keys, &computation);
        }
        self.reduce(input, keys, computation, keys + 1)
    }

    /// For each value of the first `keys` columns, the rows whose rank is within `offset` and
    /// `limit`. Without a limit, that is all the rows minus the first `offset`.
    pub(super) fn top_k(
        &mut self,
        mut input: NodeId,
        keys: usize,
        order: &[SortColumn],
        offset: u64,
        limit: Option<u64>,
    ) -> NodeId {
        let Some(limit) = limit else {
            let skipped = self.top_k(input, keys, order, 0, Some(offset));
            let rest = self.subtract(input, skipped);
            return self.consolidated(rest);
        };
        let reach = offset.saturating_add(limit);
        if reach <= LARGEST_HIERARCHICAL_TOP_K {
            input = self.reduce_in_buckets(
                input,
                keys,
                &Computation::TopK { keys: order.to_vec(), offset: 0, limit: reach },
            );
        }
        self.reduce(
            input,
            keys,
            Computation::TopK { keys: order.to_vec(), offset, limit },
            self.width(input),
        )
    }

    /// Some rows of `input` that include the first `wanted` in the order of a column, with little state. Returns `None`
    /// unless the input is made from one pattern row by row, so that it can be made again from a quad index.
    pub(super) fn shortlist(
        &mut self,
        input: NodeId,
        first: SortColumn,
        wanted: u64,
    ) -> Option<NodeId> {
        let width = Some(self.width(input)).filter(|&width| first.column < width)?;
        let wanted = Some(wanted)
            .filter(|wanted| (1..=LARGEST_HIERARCHICAL_TOP_K).contains(wanted))?
            as usize;
        let (mut source, mut maps) = (input, Vec::new());
        while let Operator::Map { input, steps, output } = &self.nodes[source.0].operator {
            maps.insert(0, (steps.clone(), output.clone()));
            source = *input;
        }
        let Operator::Scan { pattern, output } = &self.nodes[source.0].operator else {
            return None;
        };
        let (order, prefix) = match *pattern {
            [Some(graph), None, predicate, None] => {
                (IndexOrder::Gpso, Vec::from_iter([graph].into_iter().chain(predicate)))
            }
            [Some(graph), None, Some(predicate), Some(object)] => {
                (IndexOrder::Gpos, vec![graph, predicate, object])
            }
            _ => return None,
        };
        let places = &order.quad_positions()[prefix.len()..];
        let in_index =
            |cell: &Operand| places.iter().position(|&place| Operand::Column(place) == *cell);
        maps.insert(
            0,
            (Vec::new(), columns(output.iter().map(in_index).collect::<Option<Vec<_>>>()?)),
        );
        let index = self.add(Operator::Stored { order, prefix }, places.len());
        let order = self.function(Computation::Order { descending: first.descending });
        Some(
            self.add(
                Operator::Shortlist { index, maps, column: first.column, order, wanted },
                width,
            ),
        )
    }

    /// Each copy of each row, with a number that tells it from the other copies.
    pub(super) fn number_copies(&mut self, input: NodeId) -> NodeId {
        let width = self.width(input);
        self.reduce(input, width, Computation::NumberCopies, width + 1)
    }

    /// The stages of a hierarchical reduction, but for the last. Returns the rows that `best` keeps
    /// in their bucket at every stage.
    fn reduce_in_buckets(&mut self, mut input: NodeId, keys: usize, best: &Computation) -> NodeId {
        let width = self.width(input);
        let bucket_bits: &[u32] = match self.mode {
            // In a loop each stage would add a wait to every round.
            _ if self.scope(input).is_some() || width == keys => &[],
            Mode::Standing => &[14, 7],
            // One stage shares a single group among the workers.
            Mode::OneShot if keys == 0 => &[8],
            Mode::OneShot => &[],
        };
        for &bits in bucket_bits {
            let steps = vec![MapStep::Bucket(bits, columns(keys..width))];
            let bucketed =
                self.map(input, steps, columns((0..keys).chain([width]).chain(keys..width)));
            let winners = self.reduce(bucketed, keys + 1, best.clone(), width + 1);
            input = self.project(winners, columns((0..keys).chain(keys + 1..=width)));
        }
        input
    }
}
