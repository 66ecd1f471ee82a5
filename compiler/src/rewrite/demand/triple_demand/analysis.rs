//! What is worked out before any demand is propagated: which relations are relays, which predicates
//! and classes are always demanded, and which relations seeds may read.

use std::collections::BTreeSet;

use hashbrown::HashSet;

use super::relations::TripleDemand;
use crate::program::{
    Atom, Definition, Generations, Program, RelationId, Role, Rule, Strata, TripleKey,
};

impl TripleDemand<'_> {
    /// Finds the relays. A relay is a member of the cycle that is not read from outside it, and
    /// that reads another relay, or reads the triples without naming one predicate or class.
    pub(super) fn find_relays(&mut self) {
        let outside = self.strata.relations().filter(|&reader| {
            !self.strata.in_same_stratum(reader, self.triples) && self.is_needed_whole(reader)
        });
        let read_outside: HashSet<_> = outside
            .flat_map(|reader| self.program[reader].inputs())
            .chain(self.program.roots())
            .collect();
        let mut has_grown = true;
        while std::mem::take(&mut has_grown) {
            for &member in self.strata.stratum_members(self.triples) {
                let mut atoms = self.program[member].rules().iter().flat_map(Rule::atoms);
                if self.is_needed_whole(member)
                    && !read_outside.contains(&member)
                    && atoms.any(|atom| {
                        self.depends_on_demand(atom) && self.constant_key(atom).is_none()
                    })
                {
                    has_grown |= self.relays.insert(member);
                }
            }
        }
    }

    /// The predicates and classes that are in demand whatever the data, or `None` if all triples
    /// are. `readers` are the relations that are needed whole.
    ///
    /// Each key that a rule names counts, with two exceptions. A rule of the triples whose head has
    /// a narrow key counts only once that key does. And outside the cycle, an atom with a constant
    /// subject or object demands just that resource.
    pub(super) fn find_always_demanded(
        &self,
        readers: &[RelationId],
    ) -> Option<BTreeSet<TripleKey>> {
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
            for &reader in readers.iter().chain(&self.relays).chain([&self.triples]) {
                let is_on_cycle = self.strata.in_same_stratum(reader, self.triples);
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
                        head.map_or(!self.relays.contains(&reader), |head| self.is_narrow(head));
                    let has_no_key = |atom: &Atom| {
                        atom.relation() == Some(self.triples) && self.constant_key(atom).is_none()
                    };
                    // With no guard and no other atom, nothing can restrict an atom without a key.
                    if is_unguarded && rule.atoms().count() == 1 && atoms().any(has_no_key) {
                        return None;
                    }
                }
            }
            if keys.len() == before {
                return Some(keys);
            }
        }
    }
}

/// The relations that seeds may read. They are the members of the cycle, and whatever is derived
/// from those and the store without negation, aggregates, endless recursion or another relation of
/// triples. So it is safe for them to become a part of the cycle.
pub(super) fn seed_relations(
    program: &Program,
    strata: &Strata,
    triples: RelationId,
) -> HashSet<RelationId> {
    let mut found: HashSet<_> = strata.stratum_members(triples).iter().copied().collect();
    for group in &strata.groups {
        let is_plain = |&member: &RelationId| {
            let relation = &program[member];
            matches!(relation.definition, Definition::Rules(_) | Definition::Rows(_))
                && relation.role != Role::Triples
                && relation.rules().iter().all(|rule| rule.negated().next().is_none())
                && relation
                    .inputs()
                    .iter()
                    .all(|&input| found.contains(&input) || strata.in_same_stratum(input, member))
        };
        if group.iter().all(is_plain)
            && Generations::of(program, group).unbounded_relation().is_none()
        {
            found.extend(group);
        }
    }
    found
}
