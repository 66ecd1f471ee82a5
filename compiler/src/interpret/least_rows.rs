//! The least rows of a relation, found without deriving the others.
//!
//! # Idea
//!
//! Unless the rows are few, the candidates for the leading sort column are put in order. The relation is then
//! called for one value after another, until there are enough rows. A value that has too many rows of its own is
//! split in the same way, by the next sort column.
//!
//! # Invariant
//!
//! The rows that are gathered are a prefix of the whole order, since candidates with equal values, such as `1`
//! and `1.0`, are always taken together. They are sorted and cut afterwards, like any top-k.
//!
//! # Example
//!
//! ```text
//! SELECT * { ?a :memberOf ?d . ?b :memberOf ?d } LIMIT 10
//!
//! candidates for ?a     the subjects of :memberOf, of which the least is :ann
//! call with ?a = :ann   500 rows, which are enough
//! ```

use sparflow_dataflows::Updates;

use super::{Flow, Interpreter, Pattern};
use crate::expression::{OrderedTerms, SortColumn};
use crate::program::RelationId;

/// The steps that deriving all the rows may always take, before the candidates are ordered instead.
const LEAST_ATTEMPT: usize = 4096;
/// The steps that are granted for each candidate of the leading column. A dataflow would read them all, so
/// as many are no great loss if most candidates turn out to have no rows.
const STEPS_PER_CANDIDATE: usize = 2;

impl Interpreter<'_> {
    /// At least the `wanted` least rows of one group of a top-k, whose first `keys` columns the pattern binds.
    pub(super) fn least_rows(
        &self,
        input: RelationId,
        mut group: Pattern,
        keys: usize,
        order: &[SortColumn],
        wanted: usize,
    ) -> Flow<Updates> {
        let others = (0..group.len() - keys).map(|column| SortColumn { column, descending: false });
        let mut columns: Vec<SortColumn> = Vec::new();
        for SortColumn { column, descending } in order.iter().copied().chain(others) {
            if columns.iter().all(|earlier| earlier.column != keys + column) {
                columns.push(SortColumn { column: keys + column, descending });
            }
        }
        let mut rows = Updates::new(group.len());
        if wanted > 0 {
            self.add_least_rows(input, &mut group, &columns, wanted, &mut rows)?;
        }
        Ok(rows)
    }

    /// Adds the least rows of a call, in the order of `columns`, until there are `wanted` in all.
    fn add_least_rows(
        &self,
        input: RelationId,
        pattern: &mut Pattern,
        columns: &[SortColumn],
        wanted: usize,
        rows: &mut Updates,
    ) -> Flow {
        let is_outermost = pattern.iter().all(Option::is_none);
        let all_within =
            |steps: usize, pattern: &Pattern| self.attempt(steps, || self.all_rows(input, pattern));
        if let Some(all) = all_within(LEAST_ATTEMPT + 8 * wanted, pattern)? {
            rows.append(&all);
            return Ok(());
        }
        let candidates = columns
            .first()
            .map_or(Ok(None), |first| self.candidates(input, first.column, pattern))?;
        let (Some(candidates), [SortColumn { column, descending }, later @ ..]) =
            (candidates, columns)
        else {
            rows.append(&self.all_rows(input, pattern)?);
            return Ok(());
        };
        if is_outermost {
            self.grant(STEPS_PER_CANDIDATE * candidates.size());
        }
        // Ordering many candidates costs more than deriving all the rows of a selective join.
        let ordering_steps = candidates.size() / 4;
        if ordering_steps > 2 * LEAST_ATTEMPT
            && let Some(all) = all_within(ordering_steps, pattern)?
        {
            rows.append(&all);
            return Ok(());
        }
        self.spend(ordering_steps)?;
        let candidates = self.read_candidates(candidates)?;
        for ties in OrderedTerms::new(candidates, wanted, *descending, &self.environment.dictionary)
        {
            // The rows of equal values are mixed in the order, so none of them can be cut short.
            let later = if ties.len() == 1 { later } else { &[] };
            for id in ties {
                pattern[*column] = Some(id);
                let (steps_before, rows_before) = (self.steps.get(), rows.len());
                self.add_least_rows(input, pattern, later, wanted, rows)?;
                // Work that finds a part of the answer is never wasted.
                if is_outermost && rows.len() > rows_before {
                    self.grant(self.steps.get() - steps_before);
                }
            }
            if rows.len() >= wanted {
                break;
            }
        }
        pattern[*column] = None;
        Ok(())
    }
}
