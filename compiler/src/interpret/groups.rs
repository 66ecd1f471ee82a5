//! Aggregates, top-k and numbered copies. A call that binds their keys reads only those groups. The functions
//! that reduce a group are the ones that the workers use.

use sparflow_dataflows::plan::FunctionId;
use sparflow_dataflows::{FunctionProvider, Updates};

use super::{Flow, Interpreter, Pattern};
use crate::expression::Computation;
use crate::program::{Definition, RelationId, Role};
use crate::terms::Id;

/// The steps that a `LIMIT` is granted for each row that it must find.
const STEPS_PER_WANTED_ROW: usize = 64;
/// A `LIMIT` that needs more rows than this gains more from all the workers than from stopping early.
const MOST_WANTED_ROWS: u64 = 20_000;

impl Interpreter<'_> {
    /// How many leading columns make a group, if the relation reduces the groups of another.
    pub(super) fn group_keys(&self, relation: RelationId) -> Option<usize> {
        match self.program[relation].definition {
            Definition::Aggregate { keys, .. } | Definition::TopK { keys, .. } => Some(keys),
            Definition::Copies(input) => Some(self.program[input].arity),
            _ => None,
        }
    }

    /// The input of such a relation, and the pattern of its rows in the groups that match `keys`.
    pub(super) fn input_call(
        &self,
        relation: RelationId,
        keys: &[Option<Id>],
    ) -> (RelationId, Pattern) {
        let input = self.program[relation].inputs()[0];
        let mut pattern = self.whole(input);
        pattern[..keys.len()].copy_from_slice(keys);
        (input, pattern)
    }

    /// The rows of such a relation that match a pattern, which binds none but the first `keys` columns.
    pub(super) fn reduce(
        &self,
        relation: RelationId,
        keys: usize,
        pattern: &[Option<Id>],
    ) -> Flow<Updates> {
        let (input, groups) = self.input_call(relation, &pattern[..keys]);
        let (mut rows, computation) = match &self.program[relation].definition {
            Definition::Aggregate { aggregator, .. } => {
                let (rows, computation) =
                    (self.all_rows(input, &groups)?, Computation::Aggregate(aggregator.clone()));
                (
                    if aggregator.is_additive() { self.explode(&rows, &computation) } else { rows },
                    computation,
                )
            }
            Definition::TopK { order, offset, limit, .. } => {
                let limit = limit.unwrap_or(u64::MAX);
                let wanted = offset.saturating_add(limit);
                let rows = if wanted > MOST_WANTED_ROWS || pattern[..keys].contains(&None) {
                    self.all_rows(input, &groups)?
                } else {
                    let wanted = wanted as usize;
                    if keys == 0 {
                        self.grant(STEPS_PER_WANTED_ROW * wanted);
                    }
                    match self.program[relation].role {
                        Role::AnyRows => self.first_rows(input, &groups, wanted)?,
                        _ => self.least_rows(input, groups, keys, order, wanted)?,
                    }
                };
                (rows, Computation::TopK { keys: order.clone(), offset: *offset, limit })
            }
            _ => (self.all_rows(input, &groups)?, Computation::NumberCopies),
        };
        self.spend(rows.len())?;
        rows.consolidate();
        let rows = Vec::from_iter(rows.iter());
        let (mut reducer, mut reduced) =
            (self.functions(computation).reducer(FunctionId(0)), Updates::new(pattern.len()));
        for group in rows.chunk_by(|left, right| left.0[..keys] == right.0[..keys]) {
            let values = Vec::from_iter(group.iter().map(|&(row, copies)| (&row[keys..], copies)));
            reducer(&values, &mut |result, copies| {
                reduced.add(group[0].0[..keys].iter().chain(result).copied(), copies)
            });
        }
        Ok(reduced)
    }

    /// Replaces the last cell of each row by its slots, as the dataflow of an additive aggregate does.
    fn explode(&self, rows: &Updates, aggregate: &Computation) -> Updates {
        let mut exploder = self.functions(aggregate.clone()).exploder(FunctionId(0));
        let (keys, mut slots) = (rows.width() - 1, Updates::new(rows.width()));
        for (row, _) in rows.iter() {
            exploder(row[keys], &mut |slot, weight| {
                slots.add(row[..keys].iter().copied().chain([slot]), weight)
            });
        }
        slots
    }
}
