//! What is known before any demand is passed on: where it can go, and what is wanted anyway.

use std::collections::BTreeSet;

use hashbrown::HashSet;

use super::Flow;
use crate::program::{Atom, Definition, Generations, Program, RelationId, Role, Rule, Strata};

impl Flow<'_> {
    pub(super) fn find_conduits(&mut self) {
        let outside = self.strata.relations().filter(|&reader| {
            !self.strata.together(reader, self.triples) && self.is_wanted_whole(reader)
        });
        let read_outside: HashSet<_> = outside
            .flat_map(|reader| self.program[reader].inputs())
            .chain(self.program.roots())
            .collect();
        let mut has_grown = true;
        while std::mem::take(&mut has_grown) {
            for &member in self.strata.around(self.triples) {
                let mut atoms = self.program[member].rules().iter().flat_map(Rule::atoms);
                if self.is_wanted_whole(member)
                    && !read_outside.contains(&member)
                    && atoms.any(|atom| self.asks(atom) && self.constant_key(atom).is_none())
                {
                    has_grown |= self.conduits.insert(member);
                }
            }
        }
    }

    /// Absent if everything is.
    pub(super) fn find_always_wanted(&mut self, readers: &[RelationId]) -> Option<()> {
        // An aggregate, or the answer itself, may read the relation without a rule.
        let mut whole = readers
            .iter()
            .filter(|&&reader| !self.program[reader].has_rules())
            .flat_map(|&reader| self.program[reader].inputs());
        if whole.any(|input| input == self.triples) || self.program.roots().contains(&self.triples)
        {
            return None;
        }
        let mut keys = BTreeSet::new();
        loop {
            let before = keys.len();
            for &reader in readers.iter().chain(&self.conduits).chain([&self.triples]) {
                let is_on_cycle = self.strata.together(reader, self.triples);
                for rule in self.program[reader].rules() {
                    let head = (reader == self.triples).then(|| self.key(&rule.head));
                    if head.is_some_and(|head| self.is_narrow(head) && !keys.contains(&head)) {
                        continue;
                    }
                    let atoms = || {
                        rule.atoms()
                            .filter(|atom| is_on_cycle || self.named_resource(atom).is_none())
                    };
                    keys.extend(atoms().filter_map(|atom| self.constant_key(atom)));
                    let is_unguarded =
                        head.map_or(!self.conduits.contains(&reader), |head| self.is_narrow(head));
                    let is_bare = |atom: &Atom| {
                        atom.relation() == Some(self.triples) && self.constant_key(atom).is_none()
                    };
                    if is_unguarded && rule.atoms().count() == 1 && atoms().any(is_bare) {
                        return None;
                    }
                }
            }
            if keys.len() == before {
                self.always_wanted = keys;
                return Some(());
            }
        }
    }
}

/// The cycle, and what only joins of it and of the store lead to.
pub(super) fn providers(
    program: &Program,
    strata: &Strata,
    triples: RelationId,
) -> HashSet<RelationId> {
    let mut found: HashSet<_> = strata.around(triples).iter().copied().collect();
    for group in &strata.groups {
        let is_plain = |&member: &RelationId| {
            let relation = &program[member];
            matches!(relation.definition, Definition::Rules(_) | Definition::Rows(_))
                && relation.role != Role::Triples
                && relation.rules().iter().all(|rule| rule.negated().next().is_none())
                && relation
                    .inputs()
                    .iter()
                    .all(|&input| found.contains(&input) || strata.together(input, member))
        };
        if group.iter().all(is_plain) && Generations::of(program, group).endless().is_none() {
            found.extend(group);
        }
    }
    found
}
