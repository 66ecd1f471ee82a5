//! Aggregates and windows, planned so that one change to a large group is cheap.

use sparflow_dataflows::plan::{MapStep, Mode, NodeId, Operator};

use super::builder::{Builder, columns};
use crate::expression::{Aggregator, Computation, SortColumn};

/// A window that reaches further than this keeps too much of each bucket to gain from them.
const LARGEST_TOURNAMENT_WINDOW: u64 = 4096;

impl Builder {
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
            input = self.tournament(input, keys, &computation);
        }
        self.reduce(input, keys, computation, keys + 1)
    }

    pub(super) fn window(
        &mut self,
        mut input: NodeId,
        keys: usize,
        order: &[SortColumn],
        offset: u64,
        limit: Option<u64>,
    ) -> NodeId {
        let Some(limit) = limit else {
            let skipped = self.window(input, keys, order, 0, Some(offset));
            let rest = self.subtract(input, skipped);
            return self.settled(rest);
        };
        let reach = offset.saturating_add(limit);
        if reach <= LARGEST_TOURNAMENT_WINDOW {
            input = self.tournament(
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

    pub(super) fn number_copies(&mut self, input: NodeId) -> NodeId {
        let width = self.width(input);
        self.reduce(input, width, Computation::NumberCopies, width + 1)
    }

    /// Leaves only the rows that win in their hash bucket, and then among ever fewer buckets. A
    /// reduction reads its whole group on each change, and these groups are all small.
    fn tournament(&mut self, mut input: NodeId, keys: usize, best: &Computation) -> NodeId {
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
