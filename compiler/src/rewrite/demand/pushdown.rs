//! Choosing the atoms that get [magic sets](super::magic_sets), and their seeds.
//!
//! The pass works from the program's roots down. In each rule it orders the atoms whose relations
//! are worth restricting, and takes the seed for each from the atoms that it has already dealt with
//! or will leave alone. Then it visits what the rule reads, the new copies included.
//!
//! Each atom gets its own restricted copy of the relation. So the only cycles that demand can close
//! run through the rule that it came from. Those are kept free of negation: the seed for a negated
//! atom uses nothing that is on a cycle with the rule.

use hashbrown::{HashMap, HashSet};

use super::magic_sets::{RestrictedCopy, restrict};
use super::sideways::SeedSources;
use super::triple_demand::recursive_triples;
use crate::program::{
    Atom, Definition, Generations, Literal, Predicate, Program, RelationId, Role, Rule, Strata,
};

/// How many of a rule's pending atoms are searched for one that has a seed.
const MOST_TRIES: usize = 8;

struct DemandPushdown<'a> {
    program: &'a mut Program,
    strata: Strata,
    /// The relations that it pays to copy for each reader.
    restrictable: HashSet<RelationId>,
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
                || relation.has_rules()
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
                | Definition::TopK { limit: Some(_), .. } => true,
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
            atom.relation().filter(|target| self.restrictable.contains(target))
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
            let restricted = (0..pending.len().min(MOST_TRIES))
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
        let is_negated = matches!(rule.body[at], Literal::NotExists(_));
        let decided = rule
            .body
            .iter()
            .enumerate()
            .filter(|(other, _)| pending.iter().all(|(position, _)| position != other));
        let atoms = decided
            .filter_map(|(_, literal)| literal.matched())
            .filter(|atom| !(is_negated && self.on_cycle_with(reader, atom)));
        let sources = SeedSources {
            atoms: atoms.map(|atom| (atom, self.is_anchored(atom))).collect(),
            conditions: rule.body.iter().filter(|literal| literal.atom().is_none()).collect(),
            only_anchored: !self.costly.contains(&target),
        };
        let atom = rule.body[at].atom()?;
        let is_anchored = sources.seed(atom, |_| true)?.is_anchored;
        let cycle = if self.strata.is_recursive(target) {
            self.strata.stratum_members(target)
        } else {
            &[]
        };
        let restricted =
            restrict(self.program, target, cycle, &|is_allowed| sources.seed(atom, is_allowed))?;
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

/// The relations that it pays to copy for each reader. Such a relation has one reader, or is
/// recursive and has a few readers, none of which plainly reads all of it. A cycle that has triple
/// demand is left to that.
fn restrictable(program: &Program, strata: &Strata) -> HashSet<RelationId> {
    const MOST_COPIES: usize = 8;
    let uses = program.use_counts(strata);
    let mut read_whole = HashSet::new();
    for reader in strata.relations() {
        if !program[reader].has_rules() {
            read_whole.extend(program[reader].inputs());
        }
        for rule in program[reader].rules().iter().filter(|rule| rule.matches().count() == 1) {
            let unrestricted = rule
                .matches()
                .filter(|atom| atom.arguments.iter().all(|argument| argument.constant().is_none()));
            read_whole.extend(
                unrestricted
                    .filter_map(Atom::relation)
                    .filter(|&read| !strata.in_same_stratum(reader, read)),
            );
        }
    }
    let pays = |&relation: &RelationId| {
        let members = strata.stratum_members(relation);
        match members.iter().map(|member| uses[member.0]).sum() {
            1 => true,
            readers => {
                strata.is_recursive(relation)
                    && readers <= MOST_COPIES
                    && members.iter().all(|member| !read_whole.contains(member))
            }
        }
    };
    // Demand could draw an endless recursion into the rounds of an iterated relation, where it
    // would have no round limit.
    let has_rounds = strata
        .relations()
        .any(|relation| matches!(program[relation].definition, Definition::Iterate { .. }));
    let can_copy = |group: &&Vec<RelationId>| {
        recursive_triples(program, strata, group[0]).is_none()
            && group
                .iter()
                .all(|&member| !matches!(program[member].role, Role::Least | Role::Schema))
            && !(has_rounds && Generations::of(program, group).unbounded_relation().is_some())
    };
    let groups =
        strata.groups.iter().filter(|group| program[group[0]].has_rules() && pays(&group[0]));
    groups.filter(can_copy).flatten().copied().collect()
}
