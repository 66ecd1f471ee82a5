//! What can be said of a call without making it: about how many rows it has, and which values a column can hold.

use hashbrown::HashMap;
use sparflow_dataflows::QuadPattern;

use super::rules::Bindings;
use super::{Flow, Interpreter, Pattern};
use crate::program::{Definition, Predicate, RelationId, Rule};
use crate::terms::Id;

/// How many times as many rows a search of a closure is taken to find as its first step does.
const CLOSURE_GROWTH: usize = 4;

/// Where to find all the values of some column, along with others that it may not have.
#[derive(Clone, Default)]
pub(super) struct Candidates {
    ids: Vec<Id>,
    /// Patterns of quads, each with the position that has the values, and its number of matches.
    stored: Vec<(QuadPattern, usize, usize)>,
}

/// The candidates that one search has found so far, for a column of a call.
type KnownCandidates = HashMap<(RelationId, usize, Pattern), Option<Candidates>>;

impl Candidates {
    /// How many values there are, counting repeats.
    pub fn size(&self) -> usize {
        self.ids.len() + self.stored.iter().map(|&(.., size)| size).sum::<usize>()
    }

    fn add(&mut self, other: Self) {
        self.ids.extend(other.ids);
        self.ids.sort_unstable();
        self.ids.dedup();
        for source in other.stored {
            if !self.stored.contains(&source) {
                self.stored.push(source);
            }
        }
    }
}

impl Interpreter<'_> {
    /// Estimates the rows of a call. A rule is taken to have as many as its smallest atom.
    pub(super) fn size(&self, predicate: Predicate, pattern: &[Option<Id>]) -> Flow<usize> {
        let Predicate::Relation(relation) = predicate else {
            return Ok(self.find_quads(pattern)?.size());
        };
        if let Some(table) = self.whole_table(relation)? {
            return self.count_in_table(&table, pattern);
        }
        let is_shared = self.analysis.uses[relation.0] > 1;
        let call = (relation, Pattern::from_slice(pattern));
        if let Some(&known) = self.sizes.borrow().get(&call) {
            return Ok(known);
        }
        let size = self.with_stack(|| self.derived_size(relation, pattern))?;
        self.sizes.borrow_mut().extend(is_shared.then_some((call, size)));
        Ok(size)
    }

    fn derived_size(&self, relation: RelationId, pattern: &[Option<Id>]) -> Flow<usize> {
        if let Some(closure) = self.closure(relation) {
            let first_steps =
                self.size_of_rules(closure.steps(), &closure.first_step(pattern).0)?;
            return Ok(first_steps.saturating_mul(CLOSURE_GROWTH));
        }
        let Some(keys) = self.group_keys(relation) else {
            return self.size_of_rules(self.program[relation].rules().iter(), pattern);
        };
        let (input, group) = self.input_call(relation, &pattern[..keys]);
        let has_one_group = pattern[..keys].iter().all(Option::is_some);
        Ok(match self.program[relation].definition {
            Definition::Aggregate { .. } if has_one_group => 1,
            Definition::TopK { limit: Some(limit), .. } if has_one_group => {
                limit.try_into().unwrap_or(usize::MAX)
            }
            _ => self.size(Predicate::Relation(input), &group)?,
        })
    }

    pub(super) fn size_of_rules<'r>(
        &self,
        rules: impl Iterator<Item = &'r Rule>,
        pattern: &[Option<Id>],
    ) -> Flow<usize> {
        let mut total = 0_usize;
        for rule in rules {
            self.spend(1)?;
            let Some(bindings) = Bindings::for_head(rule, pattern) else { continue };
            let mut fewest = None;
            for atom in rule.matches() {
                let size = self.size(atom.predicate, &bindings.pattern(atom))?;
                fewest = Some(fewest.map_or(size, |fewest: usize| fewest.min(size)));
            }
            total = total.saturating_add(fewest.unwrap_or(1));
        }
        Ok(total)
    }

    /// Candidates for a column of a call's rows. Returns `None` if its values are computed, or if a call for
    /// one candidate would not be cheap.
    pub(super) fn candidates(
        &self,
        relation: RelationId,
        column: usize,
        pattern: &[Option<Id>],
    ) -> Flow<Option<Candidates>> {
        self.candidates_in(
            Predicate::Relation(relation),
            column,
            pattern,
            &mut KnownCandidates::new(),
        )
    }

    /// The values of some candidates, with repeats.
    pub(super) fn read_candidates(
        &self,
        Candidates { mut ids, stored }: Candidates,
    ) -> Flow<Vec<Id>> {
        for (pattern, position, _) in stored {
            self.find_quads(&pattern)?.append_cells(position, &mut ids);
        }
        Ok(ids)
    }

    fn candidates_in(
        &self,
        predicate: Predicate,
        column: usize,
        pattern: &[Option<Id>],
        known: &mut KnownCandidates,
    ) -> Flow<Option<Candidates>> {
        let Predicate::Relation(relation) = predicate else {
            let source = (
                std::array::from_fn(|place| pattern[place]),
                column,
                self.find_quads(pattern)?.size(),
            );
            return Ok(Some(Candidates { ids: Vec::new(), stored: vec![source] }));
        };
        let call = (relation, column, Pattern::from_slice(pattern));
        if let Some(found) = known.get(&call) {
            return Ok(found.clone());
        }
        let found =
            self.with_stack(|| self.derived_candidates(relation, column, pattern, known))?;
        known.insert(call, found.clone());
        Ok(found)
    }

    fn derived_candidates(
        &self,
        relation: RelationId,
        column: usize,
        pattern: &[Option<Id>],
        known: &mut KnownCandidates,
    ) -> Flow<Option<Candidates>> {
        if let Some(table) = self.whole_table(relation)? {
            let mut ids = Vec::new();
            self.read_table(&table, pattern, &mut |row| {
                ids.push(row[column]);
                Ok(())
            })?;
            return Ok(Some(Candidates { ids, stored: Vec::new() }));
        }
        match (self.closure(relation), self.group_keys(relation)) {
            // From a bound end, the whole search would be repeated for each candidate.
            (Some(closure), _) if closure.has_bound_end(pattern) => Ok(None),
            (Some(closure), _) => self.candidates_of_rules(closure.steps(), column, pattern, known),
            (_, Some(keys)) if column >= keys => Ok(None),
            (_, Some(keys)) => {
                let (input, group) = self.input_call(relation, &pattern[..keys]);
                self.candidates_in(Predicate::Relation(input), column, &group, known)
            }
            _ => self.candidates_of_rules(
                self.program[relation].rules().iter(),
                column,
                pattern,
                known,
            ),
        }
    }

    /// For each rule, the candidates come from the smallest atom that has the column's variable.
    fn candidates_of_rules<'r>(
        &self,
        rules: impl Iterator<Item = &'r Rule>,
        column: usize,
        pattern: &[Option<Id>],
        known: &mut KnownCandidates,
    ) -> Flow<Option<Candidates>> {
        let mut all = Candidates::default();
        for rule in rules {
            let Some(bindings) = Bindings::for_head(rule, pattern) else { continue };
            let argument = rule.head[column];
            if let Some(id) = bindings.get(argument) {
                all.add(Candidates { ids: vec![id], stored: Vec::new() });
                continue;
            }
            let mut choices = Vec::new();
            for atom in rule.matches() {
                if let Some(place) = atom.arguments.iter().position(|&other| other == argument) {
                    choices.extend(self.candidates_in(
                        atom.predicate,
                        place,
                        &bindings.pattern(atom),
                        known,
                    )?);
                }
            }
            let Some(fewest) = choices.into_iter().min_by_key(Candidates::size) else {
                return Ok(None);
            };
            self.spend(all.ids.len() + all.stored.len())?;
            all.add(fewest);
        }
        Ok(Some(all))
    }
}
