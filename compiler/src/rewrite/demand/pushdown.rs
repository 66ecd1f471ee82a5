//! Choosing the atoms that get [magic sets](super::magic_sets), and their seeds.
//!
//! The pass works from the program's roots down. In each rule it orders the atoms whose relations
//! are worth restricting, and takes the seed for each from the atoms that it has already dealt with
//! or will leave alone. Then it visits what the rule reads, the new copies included.
//!
//! Each atom gets its own restricted copy of the relation. So the only cycles that demand can close
//! run through the rule that it came from. Those are kept free of negation: the seed for a negated
//! or an aggregated atom uses nothing that is on a cycle with the rule.

use hashbrown::{HashMap, HashSet};

use super::magic_sets::{RestrictedCopy, restrict};
use super::sideways::SeedSources;
use super::worth::{WorthCopying, restrictable};
use crate::program::{Atom, Definition, Literal, Predicate, Program, RelationId, Rule, Strata};

/// How many of a rule's pending atoms are searched for one that has a seed.
const MOST_TRIES: usize = 8;

struct DemandPushdown<'a> {
    program: &'a mut Program,
    strata: Strata,
    /// The relations that it pays to copy for each reader.
    restrictable: HashMap<RelationId, WorthCopying>,
    /// The relations that are recursive, or whose rules read a costly one.
    costly: HashSet<RelationId>,
    /// The relations whose rows stem from a constant.
    anchored: HashSet<RelationId>,
    /// For each relation, a representative of all that may lie on a cycle with it. Unlike `strata`,
    /// this also covers the relations that the pass adds.
    cycle_of: HashMap<RelationId, RelationId>,
    /// The relations that are still to be visited.
    waiting: Vec<RelationId>,
    /// Copies of copies could multiply, so the pass stops copying when the program has this many
    /// relations.
    most_relations: usize,
}

/// Restricts each atom that is worth it to the rows that the rest of its rule can use.
pub(in crate::rewrite) fn push_demand(program: &mut Program) {
    let mut pushdown = DemandPushdown::new(program);
    let mut visited = HashSet::new();
    while let Some(reader) = pushdown.waiting.pop() {
        if !visited.insert(reader) {
            continue;
        }
        if pushdown.program[reader].has_rules() {
            let mut rules = pushdown.program[reader].rules().to_vec();
            rules.iter_mut().for_each(|rule| pushdown.push_from(reader, rule));
            pushdown.program.set_rules(reader, rules);
        }
        let inputs = pushdown.program[reader].inputs();
        pushdown.waiting.extend(inputs);
    }
}

impl<'a> DemandPushdown<'a> {
    fn new(program: &'a mut Program) -> Self {
        let strata = Strata::of(program);
        let mut pushdown = Self {
            restrictable: restrictable(program, &strata),
            costly: HashSet::new(),
            anchored: HashSet::new(),
            cycle_of: strata
                .relations()
                .map(|relation| (relation, strata.stratum_members(relation)[0]))
                .collect(),
            waiting: program.roots(),
            most_relations: 4 * program.relations.len() + 256,
            strata: Strata::of(program),
            program,
        };
        for id in strata.relations() {
            let relation = &pushdown.program[id];
            if strata.is_recursive(id)
                || !matches!(relation.definition, Definition::Iterate { .. })
                    && relation.inputs().iter().any(|input| pushdown.costly.contains(input))
            {
                pushdown.costly.insert(id);
            }
            let is_anchored = match &relation.definition {
                Definition::Rules(rules) => rules.iter().all(|rule| {
                    rule.matches().next().is_none()
                        || rule
                            .matches()
                            .any(|atom| pushdown.is_anchored(atom) || atom.relation() == Some(id))
                }),
                Definition::Rows(_)
                | Definition::Input
                | Definition::Aggregate { keys: 0, .. }
                | Definition::TopK { limit: Some(_), .. } => true,
                Definition::Aggregate { input, .. } => pushdown.anchored.contains(input),
                _ => false,
            };
            if is_anchored {
                pushdown.anchored.insert(id);
            }
        }
        pushdown
    }

    /// Whether an atom has a constant as its stored subject or object, or reads an anchored
    /// relation.
    fn is_anchored(&self, atom: &Atom) -> bool {
        match atom.pattern() {
            Some([_, subject, _, object]) => subject.is_some() || object.is_some(),
            None => atom.relation().is_some_and(|relation| self.anchored.contains(&relation)),
        }
    }

    fn on_cycle_with(&self, reader: RelationId, atom: &Atom) -> bool {
        atom.relation().is_some_and(|read| self.cycle_of[&read] == self.cycle_of[&reader])
    }

    /// Restricts the atoms of one of `reader`'s rules.
    fn push_from(&mut self, reader: RelationId, rule: &mut Rule) {
        let target_of = |literal: &Literal| {
            let atom = literal.atom().filter(|atom| !self.on_cycle_with(reader, atom))?;
            atom.relation().filter(|target| self.restrictable.contains_key(target))
        };
        let mut pending: Vec<_> = rule
            .body
            .iter()
            .enumerate()
            .filter_map(|(at, literal)| Some((at, target_of(literal)?)))
            .collect();
        // An atom that is dealt with early can seed the later ones. So matches go before semi-joins
        // and anti-joins, then the anchored before the rest, then the cheap before the costly.
        pending.sort_by_key(|&(at, target)| {
            let has_constant = rule.body[at].atom().is_some_and(|atom| {
                atom.arguments.iter().any(|argument| argument.constant().is_some())
            });
            (
                rule.body[at].matched().is_none(),
                !has_constant && !self.anchored.contains(&target),
                self.costly.contains(&target),
            )
        });
        while !pending.is_empty() && self.program.relations.len() < self.most_relations {
            // The first atom that has a seed is restricted. If none has, the first is left whole,
            // and can then seed the others.
            // One that is small and cheap as it is waits for no seed from the others.
            let first = &pending[0].1;
            let tries = if self.anchored.contains(first) && !self.costly.contains(first) {
                1
            } else {
                MOST_TRIES
            };
            let restricted = (0..pending.len().min(tries))
                .find(|&next| self.try_restrict(reader, rule, &pending, next).is_some());
            pending.remove(restricted.unwrap_or(0));
        }
    }

    /// Points the atom `pending[next]` at a restricted copy of its relation, or returns `None` if
    /// it cannot. `pending` has the position in the body, and the relation, of each atom that is
    /// not dealt with yet.
    fn try_restrict(
        &mut self,
        reader: RelationId,
        rule: &mut Rule,
        pending: &[(usize, RelationId)],
        next: usize,
    ) -> Option<()> {
        let (at, target) = pending[next];
        let is_monotone =
            !matches!(rule.body[at], Literal::NotExists(_)) && self.program[target].has_rules();
        let decided = rule
            .body
            .iter()
            .enumerate()
            .filter(|(other, _)| pending.iter().all(|(position, _)| position != other));
        let has_other_source =
            decided.clone().filter(|(_, literal)| literal.matched().is_some()).count() > 1;
        let atoms = decided
            .filter_map(|(_, literal)| literal.matched())
            .filter(|atom| is_monotone || !self.on_cycle_with(reader, atom))
            // Every node is in some triple, so a pattern of three variables restricts nothing.
            .filter(|atom| {
                !matches!(atom.pattern(), Some([_, None, None, None])) || has_other_source
            });
        let needs_anchor = self.restrictable[&target] == WorthCopying::ForAnchoredSeed;
        let sources = SeedSources {
            atoms: atoms.map(|atom| (atom, self.is_anchored(atom))).collect(),
            conditions: rule.body.iter().filter(|literal| literal.atom().is_none()).collect(),
            only_anchored: needs_anchor || !self.costly.contains(&target),
        };
        let atom = rule.body[at].atom()?;
        let negations = rule.body.iter().enumerate().filter(|&(other, literal)| {
            other != at && matches!(literal, Literal::NotExists(negated) if !self.on_cycle_with(reader, negated))
        });
        let seed = sources.seed(atom, |_| true);
        let is_anchored = seed.as_ref().is_some_and(|seed| seed.is_anchored);
        let negations = negations.map(|(_, literal)| literal);
        let gate = (!is_anchored
            && (self.costly.contains(&target) || !self.program[target].has_rules()))
        .then(|| sources.gate(atom, negations))
        .flatten();
        let find_seed = |is_allowed: &dyn Fn(usize) -> bool| match (&seed, &gate) {
            (None, gate) => gate.clone(),
            (Some(_), gate) => sources.seed(atom, is_allowed).map(|mut seed| {
                seed.rule.body.extend(gate.iter().flat_map(|gate| gate.rule.body.iter().cloned()));
                seed
            }),
        };
        let cycle = if self.strata.is_recursive(target) {
            self.strata.stratum_members(target)
        } else {
            &[]
        };
        let restricted = restrict(self.program, target, cycle, &find_seed)?;
        rule.body[at].atom_mut()?.predicate = Predicate::Relation(restricted.relation);
        self.record(reader, restricted, is_anchored);
        Some(())
    }

    /// Notes which cycle each new relation lies on, and whether it is anchored. If the demand reads
    /// the cycle of `reader`, the copies and the demand become a part of that cycle.
    fn record(&mut self, reader: RelationId, restricted: RestrictedCopy, is_anchored: bool) {
        let RestrictedCopy { relation, copies, demands, demand_is_recursive } = restricted;
        let reader_cycle = self.cycle_of[&reader];
        let mut demand_inputs = demands.iter().flat_map(|&demand| self.program[demand].inputs());
        let joins_reader =
            demand_inputs.any(|input| self.cycle_of.get(&input) == Some(&reader_cycle));
        let cycle = if joins_reader { reader_cycle } else { relation };
        self.cycle_of.extend(copies.iter().map(|&copy| (copy, cycle)));
        self.cycle_of.extend(demands.iter().map(|&demand| {
            (demand, if joins_reader || demand_is_recursive { cycle } else { demand })
        }));
        if is_anchored {
            self.anchored.extend(copies.into_iter().chain(demands));
        }
    }
}
