//! Answering a call: the rows of one predicate that match a pattern.
//!
//! A relation with rules is derived as it is read, so that its consumer can stop it. But a relation with several
//! readers would then be derived once for each, and each `OPTIONAL` in a row would triple the work. So the rows of
//! such a call are kept, if they are few. Aggregates, fixpoints and given rows are always kept.

use std::rc::Rc;

use hashbrown::HashSet;
use sparflow_dataflows::{QuadMatches, Updates};

use super::table::Table;
use super::{Consumer, Flow, Halt, Interpreter, Pattern, Row, SEARCH_STEPS};
use crate::program::{Definition, Predicate, RelationId};
use crate::terms::Id;

/// The most rows that are derived ahead of their consumer, in order to be kept for other readers.
const MOST_SHARED_ROWS: usize = 16;

impl<'a> Interpreter<'a> {
    pub(super) fn call(
        &self,
        predicate: Predicate,
        pattern: &[Option<Id>],
        consumer: Consumer<'_>,
    ) -> Flow {
        match predicate {
            Predicate::Quads => self.read_quads(pattern, consumer),
            Predicate::Relation(relation) => match self.table(relation, pattern)? {
                Some(table) => self.read_table(&table, pattern, consumer),
                None => self.stream(relation, pattern, consumer),
            },
        }
    }

    pub(super) fn exists(&self, predicate: Predicate, pattern: &[Option<Id>]) -> Flow<bool> {
        self.consume(true, || self.call(predicate, pattern, &mut |_| Err(Halt::Satisfied)))
    }

    pub(super) fn all_rows(&self, relation: RelationId, pattern: &[Option<Id>]) -> Flow<Updates> {
        self.first_rows(relation, pattern, usize::MAX)
    }

    /// The first `count` rows that a call gives, or all if they are fewer.
    pub(super) fn first_rows(
        &self,
        relation: RelationId,
        pattern: &[Option<Id>],
        count: usize,
    ) -> Flow<Updates> {
        self.gather(pattern.len(), count, |consumer| {
            self.call(Predicate::Relation(relation), pattern, consumer)
        })
    }

    fn gather(
        &self,
        width: usize,
        count: usize,
        call: impl FnOnce(Consumer<'_>) -> Flow,
    ) -> Flow<Updates> {
        let mut rows = Updates::new(width);
        let mut consumer = |row: &[Id]| {
            rows.add(row.iter().copied(), 1);
            if rows.len() < count { Ok(()) } else { Err(Halt::Satisfied) }
        };
        if count > 0 {
            self.consume(count < usize::MAX, || call(&mut consumer))?;
        }
        Ok(rows)
    }

    pub(super) fn find_quads(&self, pattern: &[Option<Id>]) -> Flow<QuadMatches<'a>> {
        let matches = self.quads.find(std::array::from_fn(|place| pattern[place]));
        self.spend(SEARCH_STEPS * matches.searches).map(|()| matches)
    }

    fn read_quads(&self, pattern: &[Option<Id>], consumer: Consumer<'_>) -> Flow {
        let matches = self.find_quads(pattern)?;
        // Each quad takes a step to read, and at least one more to use.
        if !self.may_stop_early.get() && 2 * matches.size() > self.steps_left() {
            return Err(Halt::TooLarge);
        }
        matches.try_for_each(|quad| {
            self.spend(1).and_then(|()| quad.map_or(Ok(()), |quad| consumer(&quad)))
        })
    }

    /// Derives the rows of a relation that has rules, and passes each on at once.
    fn stream(&self, relation: RelationId, pattern: &[Option<Id>], consumer: Consumer<'_>) -> Flow {
        let derive = |consumer: Consumer<'_>| match self.closure(relation) {
            Some(closure) => self.search(&closure, pattern, consumer),
            None => self.program[relation]
                .rules()
                .iter()
                .try_for_each(|rule| self.derive(rule, pattern, consumer)),
        };
        if !self.program[relation].is_set {
            return derive(consumer);
        }
        if let Some(only) = pattern.iter().copied().collect::<Option<Row>>() {
            let is_derived = self.consume(true, || derive(&mut |_| Err(Halt::Satisfied)))?;
            return if is_derived { consumer(&only) } else { Ok(()) };
        }
        let mut seen = HashSet::new();
        derive(&mut |row| if seen.insert(Row::from_slice(row)) { consumer(row) } else { Ok(()) })
    }

    /// A table that has all the rows of a call, and perhaps others. Returns `None` if they are to be streamed.
    fn table(&self, relation: RelationId, pattern: &[Option<Id>]) -> Flow<Option<Rc<Table>>> {
        if let Some(table) = self.whole_table(relation)? {
            return Ok(Some(table));
        }
        match self.group_keys(relation) {
            Some(keys) => {
                let mut group = Pattern::from_slice(pattern);
                group[keys..].fill(None);
                self.remember(relation, &group, || self.reduce(relation, keys, &group).map(Some))
            }
            None if self.analysis.uses[relation.0] > 1 => self.remember(relation, pattern, || {
                let stream = |consumer: Consumer<'_>| self.stream(relation, pattern, consumer);
                let rows = self.gather(pattern.len(), MOST_SHARED_ROWS + 1, stream)?;
                Ok(Some(rows).filter(|rows| rows.len() <= MOST_SHARED_ROWS))
            }),
            None => Ok(None),
        }
    }

    /// All the rows of a relation, if they are known already, or if it is one that cannot be derived in part.
    pub(super) fn whole_table(&self, relation: RelationId) -> Flow<Option<Rc<Table>>> {
        let whole = self.whole(relation);
        if let Some(Some(known)) = self.tables.borrow().get(&(relation, whole.clone())) {
            return Ok(Some(Rc::clone(known)));
        }
        if let Definition::Rows(given) = &self.program[relation].definition {
            self.spend(given.len())?;
            let mut rows = Updates::new(whole.len());
            given.iter().for_each(|row| rows.add(row.iter().copied(), 1));
            return self.remember(relation, &whole, || Ok(Some(rows)));
        }
        if self.program[relation].is_set
            && self.analysis.strata.is_recursive(relation)
            && self.closure(relation).is_none()
        {
            self.compute_fixpoint(self.analysis.strata.stratum_members(relation))?;
            return self.whole_table(relation);
        }
        Ok(None)
    }

    /// What `compute` gave for the first such call.
    fn remember(
        &self,
        relation: RelationId,
        pattern: &[Option<Id>],
        compute: impl FnOnce() -> Flow<Option<Updates>>,
    ) -> Flow<Option<Rc<Table>>> {
        let call = (relation, Pattern::from_slice(pattern));
        if let Some(known) = self.tables.borrow().get(&call) {
            return Ok(known.clone());
        }
        self.spend(SEARCH_STEPS)?;
        let table = self.with_stack(compute)?.map(|rows| Rc::new(Table::new(rows)));
        self.tables.borrow_mut().insert(call, table.clone());
        Ok(table)
    }
}
