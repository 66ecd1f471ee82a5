//! Recursion. A transitive closure, such as a property path, is searched from whichever end is bound, and gives
//! each row as it finds it. Any other cycle is computed whole, by semi-naive evaluation.

use std::collections::VecDeque;
use std::rc::Rc;

use hashbrown::HashSet;
use sparflow_dataflows::Updates;

use super::rules::{Bindings, LiteralSet};
use super::table::{Table, is_match};
use super::{Consumer, Flow, Interpreter, Pattern, Row};
use crate::program::{RelationId, Rule, Var};
use crate::rewrite::transitive_ends;
use crate::terms::Id;

/// A relation whose one recursive rule says that it is transitive.
pub(super) struct Closure<'a> {
    rules: &'a [Rule],
    /// The position of that rule.
    transitivity: usize,
    /// The columns at which a chain starts and ends. The others are the same all along it.
    ends: [usize; 2],
}

impl<'a> Closure<'a> {
    /// The rules that derive single steps.
    pub fn steps(&self) -> impl Iterator<Item = &'a Rule> + use<'a> {
        self.rules[..self.transitivity].iter().chain(&self.rules[self.transitivity + 1..])
    }

    pub fn has_bound_end(&self, pattern: &[Option<Id>]) -> bool {
        self.ends.iter().any(|&end| pattern[end].is_some())
    }

    /// The pattern of the steps that a search begins with, the column of the end that it starts from, and
    /// that of the end that it moves.
    pub fn first_step(&self, pattern: &[Option<Id>]) -> (Pattern, usize, usize) {
        let [start, end] = self.ends;
        let goes_backwards = pattern[start].is_none() && pattern[end].is_some();
        let (fixed, moving) = if goes_backwards { (end, start) } else { (start, end) };
        let mut first = Pattern::from_slice(pattern);
        first[moving] = None;
        (first, fixed, moving)
    }
}

impl<'a> Interpreter<'a> {
    pub(super) fn closure(&self, relation: RelationId) -> Option<Closure<'a>> {
        let strata = &self.analysis.strata;
        if !strata.is_recursive(relation) || strata.stratum_members(relation).len() > 1 {
            return None;
        }
        let rules = self.program[relation].rules();
        let is_recursive =
            |&at: &usize| rules[at].atoms().any(|atom| atom.relation() == Some(relation));
        let mut recursive = (0..rules.len()).filter(is_recursive);
        let transitivity = recursive.next().filter(|_| recursive.next().is_none())?;
        let rule = &rules[transitivity];
        let variables =
            HashSet::<Var>::from_iter(rule.head.iter().filter_map(|column| column.variable()));
        let ends =
            transitive_ends(rule, relation).filter(|_| variables.len() == rule.head.len())?;
        Some(Closure { rules, transitivity, ends })
    }

    /// Gives each row of a closure that matches a pattern once, by a breadth-first search.
    pub(super) fn search(
        &self,
        closure: &Closure<'_>,
        pattern: &[Option<Id>],
        consumer: Consumer<'_>,
    ) -> Flow {
        let (first, fixed, moving) = closure.first_step(pattern);
        let (mut seen, mut queue) = (HashSet::new(), VecDeque::from([(first, None)]));
        while let Some((step, origin)) = queue.pop_front() {
            let mut reach = |step: &[Id]| {
                let mut row = Row::from_slice(step);
                row[fixed] = origin.unwrap_or(step[fixed]);
                if !seen.insert(row.clone()) {
                    return Ok(());
                }
                let mut next = Pattern::from_iter(row.iter().copied().map(Some));
                next[fixed] = next[moving].take();
                queue.push_back((next, Some(row[fixed])));
                if is_match(&row, pattern) { consumer(&row) } else { Ok(()) }
            };
            closure.steps().try_for_each(|rule| self.derive(rule, &step, &mut reach))?;
        }
        Ok(())
    }

    /// Makes a table for each set on a cycle. Its bags are derived from those when they are read.
    pub(super) fn compute_fixpoint(&self, members: &[RelationId]) -> Flow {
        let empty = |&member| Some(Rc::new(Table::new(Updates::new(self.program[member].arity))));
        let call = |&member: &RelationId| (member, self.whole(member));
        self.tables.borrow_mut().extend(members.iter().map(|member| (call(member), empty(member))));
        let outcome = self.consume(false, || self.run_rounds(members));
        for member in
            members.iter().filter(|&&member| outcome.is_err() || !self.program[member].is_set)
        {
            self.tables.borrow_mut().remove(&call(member));
        }
        outcome.map(drop)
    }

    /// Adds to the tables of a cycle until a round derives nothing new. Meanwhile its bags count as sets.
    fn run_rounds(&self, members: &[RelationId]) -> Flow {
        let mut seen = vec![HashSet::new(); members.len()];
        let mut last_round: Option<Vec<Updates>> = None;
        while last_round.as_ref().is_none_or(|rows| !rows.iter().all(Updates::is_empty)) {
            let mut round = Vec::new();
            for (&member, seen) in members.iter().zip(&mut seen) {
                let mut new = Updates::new(self.program[member].arity);
                let mut keep = |row: &[Id]| {
                    if seen.insert(Row::from_slice(row)) {
                        new.add(row.iter().copied(), 1);
                    }
                    self.spend(1)
                };
                for rule in self.program[member].rules() {
                    match &last_round {
                        Some(rows) => self.derive_from_new(rule, members, rows, &mut keep)?,
                        None => self.derive(rule, &self.whole(member), &mut keep)?,
                    }
                }
                round.push(new);
            }
            for (&member, new) in members.iter().zip(&round).filter(|(_, new)| !new.is_empty()) {
                if let Some(Some(table)) =
                    self.tables.borrow_mut().get_mut(&(member, self.whole(member)))
                {
                    Rc::make_mut(table).append(new);
                }
            }
            last_round = Some(round);
        }
        Ok(())
    }

    /// Derives the rows of a rule that use at least one of the `new` rows of the `members`.
    fn derive_from_new(
        &self,
        rule: &Rule,
        members: &[RelationId],
        new: &[Updates],
        consumer: Consumer<'_>,
    ) -> Flow {
        for (at, literal) in rule.body.iter().enumerate() {
            let Some(atom) = literal.atom() else { continue };
            let Some(member) = atom.relation().and_then(|read| members.binary_search(&read).ok())
            else {
                continue;
            };
            self.spend(1 + new[member].len())?;
            for (row, _) in new[member].iter() {
                let mut bindings = Bindings::default();
                if bindings.bind_row(atom, row) {
                    self.join(
                        rule,
                        LiteralSet::body_of(rule).without(at),
                        &mut bindings,
                        consumer,
                    )?;
                }
            }
        }
        Ok(())
    }
}
