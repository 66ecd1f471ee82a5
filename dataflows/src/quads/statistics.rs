//! Cardinality estimates for the planner, read off the quad indexes on request. No statistics are
//! kept between requests.

use serde::{Deserialize, Serialize};

use super::{PatternMatcher, QuadIndexes};
use crate::arrangement::BatchSlice;
use crate::id::QuadPattern;
use crate::plan::IndexOrder;

/// Roughly how many quads match a pattern, and how many of them share a subject or an object.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Cardinality {
    /// The number of quads.
    pub rows: f64,
    /// How many quads have the subject of a quad picked at random. Unlike the mean over the
    /// subjects, this grows with hubs as the cost of a join does.
    pub per_subject: f64,
    /// The same for objects.
    pub per_object: f64,
}

/// One worker's contribution to a [`Cardinality`], which can be added to the others'. It counts the
/// rows, and the ordered pairs of rows that share a subject or an object.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct PartialCardinality {
    rows: f64,
    subject_pairs: f64,
    object_pairs: f64,
}

impl PartialCardinality {
    pub fn add(&mut self, other: Self) {
        self.rows += other.rows;
        self.subject_pairs += other.subject_pairs;
        self.object_pairs += other.object_pairs;
    }

    pub fn finish(self) -> Cardinality {
        let per_row = |pairs: f64| (pairs / self.rows.max(1.0)).max(1.0);
        Cardinality {
            rows: self.rows,
            per_subject: per_row(self.subject_pairs),
            per_object: per_row(self.object_pairs),
        }
    }
}

impl QuadIndexes {
    pub fn cardinality(&self, pattern: QuadPattern) -> PartialCardinality {
        let runs = |order: IndexOrder| -> Vec<BatchSlice> {
            let matcher = PatternMatcher::over(order, pattern);
            let batches = self.indexes[usize::from(order == IndexOrder::Gpos)].batches();
            batches.iter().flat_map(|batch| matcher.runs(batch)).collect()
        };
        let best = runs(PatternMatcher::new(pattern).order);
        let rows = best.iter().map(BatchSlice::len).sum::<usize>() as f64;
        // If the subject is fixed, all rows share it, and within a predicate each object occurs
        // once. The same goes for a fixed object.
        let (subject_pairs, object_pairs) = match pattern {
            [_, None, _, None] => (pairs(&best), pairs(&runs(IndexOrder::Gpos))),
            [_, Some(_), _, _] => (rows * rows, rows),
            [_, None, _, Some(_)] => (rows, rows * rows),
        };
        PartialCardinality { rows, subject_pairs, object_pairs }
    }
}

/// Estimates, from a sample, the ordered pairs of rows that agree in their first three columns.
fn pairs(runs: &[BatchSlice]) -> f64 {
    const SAMPLES: usize = 64;
    let stride = runs.iter().map(BatchSlice::len).sum::<usize>().div_ceil(SAMPLES);
    let mut next = stride / 2;
    let mut pairs = 0;
    for run in runs {
        while next < run.len() {
            pairs += stride * run.find(&run.row(next)[..3]).len();
            next += stride;
        }
        next -= run.len();
    }
    pairs as f64
}
