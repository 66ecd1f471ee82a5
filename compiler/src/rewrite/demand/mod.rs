//! Pushing what a rule knows into the relations that it reads, recursive ones above all.
//!
//! An atom gets its own restricted copy of the relation. So the only cycles that demand can close
//! run through the rule that it came from, and those are kept free of negation.

mod magic_sets;
mod seeds;
pub(super) mod triple_demand;

use hashbrown::{HashMap, HashSet};

use self::magic_sets::{Restricted, restrict};
use self::seeds::Providers;
pub(crate) use self::triple_demand::restrict_triples;
use self::triple_demand::sieved;
use crate::program::{
    Atom, Definition, Generations, Literal, Predicate, Program, RelationId, Rule, Strata,
};

struct Pusher<'a> {
    program: &'a mut Program,
    strata: Strata,
    /// The relations that it pays to copy for each reader.
    restrictable: HashSet<RelationId>,
    /// Those that are recursive, or read one that is through rules.
    costly: HashSet<RelationId>,
    /// Those whose rows stem from a constant.
    anchored: HashSet<RelationId>,
    /// For each relation, one that stands for all that may lie on a cycle with it.
    cycle_of: HashMap<RelationId, RelationId>,
    waiting: Vec<RelationId>,
    /// Copies of copies could multiply, so they stop when the program has this many relations.
    most_relations: usize,
}

pub(super) fn push_demand(program: &mut Program) {
    let mut pusher = Pusher::new(program);
    let mut visited = HashSet::new();
    while let Some(reader) = pusher.waiting.pop() {
        if !visited.insert(reader) {
            continue;
        }
        if pusher.program[reader].has_rules() {
            let mut rules = pusher.program[reader].rules().to_vec();
            rules.iter_mut().for_each(|rule| pusher.push_from(reader, rule));
            pusher.program.set_rules(reader, rules);
        }
        let inputs = pusher.program[reader].inputs();
        pusher.waiting.extend(inputs);
    }
}

impl<'a> Pusher<'a> {
    fn new(program: &'a mut Program) -> Self {
        let strata = Strata::of(program);
        let mut pusher = Self {
            restrictable: restrictable(program, &strata),
            costly: HashSet::new(),
            anchored: HashSet::new(),
            cycle_of: strata
                .relations()
                .map(|relation| (relation, strata.around(relation)[0]))
                .collect(),
            waiting: program.roots(),
            most_relations: 4 * program.relations.len() + 256,
            strata: Strata::of(program),
            program,
        };
        for id in strata.relations() {
            let relation = &pusher.program[id];
            if strata.is_recursive(id)
                || relation.has_rules()
                    && relation.inputs().iter().any(|input| pusher.costly.contains(input))
            {
                pusher.costly.insert(id);
            }
            let is_anchored = match &relation.definition {
                Definition::Rules(rules) => rules.iter().all(|rule| {
                    rule.matches().next().is_none()
                        || rule
                            .matches()
                            .any(|atom| pusher.is_anchored(atom) || atom.relation() == Some(id))
                }),
                Definition::Rows(_)
                | Definition::Input
                | Definition::TopK { limit: Some(_), .. } => true,
                _ => false,
            };
            pusher.anchored.extend(is_anchored.then_some(id));
        }
        pusher
    }

    fn is_anchored(&self, atom: &Atom) -> bool {
        match atom.pattern() {
            Some([_, subject, _, object]) => subject.is_some() || object.is_some(),
            None => atom.relation().is_some_and(|relation| self.anchored.contains(&relation)),
        }
    }

    fn on_cycle_with(&self, reader: RelationId, atom: &Atom) -> bool {
        atom.relation().is_some_and(|read| self.cycle_of[&read] == self.cycle_of[&reader])
    }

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
        // What is settled first provides for the rest, so the cheap and the anchored go first.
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
            // The first that has a seed is restricted. If none has, the first is needed whole.
            let tries = 0..pending.len().min(8);
            let restricted = tries
                .into_iter()
                .find(|&next| self.try_restrict(reader, rule, &pending, next).is_some());
            pending.remove(restricted.unwrap_or(0));
        }
    }

    fn try_restrict(
        &mut self,
        reader: RelationId,
        rule: &mut Rule,
        pending: &[(usize, RelationId)],
        next: usize,
    ) -> Option<()> {
        let (at, target) = pending[next];
        let is_negated = matches!(rule.body[at], Literal::NotExists(_));
        let settled = rule
            .body
            .iter()
            .enumerate()
            .filter(|(other, _)| pending.iter().all(|pending| pending.0 != *other));
        let atoms = settled
            .filter_map(|(_, literal)| literal.matched())
            .filter(|atom| !(is_negated && self.on_cycle_with(reader, atom)));
        let providers = Providers {
            atoms: atoms.map(|atom| (atom, self.is_anchored(atom))).collect(),
            conditions: rule.body.iter().filter(|literal| literal.atom().is_none()).collect(),
            only_anchored: !self.costly.contains(&target),
        };
        let atom = rule.body[at].atom()?;
        let is_anchored = providers.seed(atom, |_| true)?.is_anchored;
        let cycle = if self.strata.is_recursive(target) { self.strata.around(target) } else { &[] };
        let restricted =
            restrict(self.program, target, cycle, &|is_wanted| providers.seed(atom, is_wanted))?;
        rule.body[at].atom_mut()?.predicate = Predicate::Relation(restricted.relation);
        self.record(reader, restricted, is_anchored);
        Some(())
    }

    fn record(&mut self, reader: RelationId, restricted: Restricted, is_anchored: bool) {
        let Restricted { relation, copies, demands, demand_is_recursive } = restricted;
        let reader_cycle = self.cycle_of[&reader];
        let mut provided = demands.iter().flat_map(|&demand| self.program[demand].inputs());
        let joins_reader = provided.any(|input| self.cycle_of.get(&input) == Some(&reader_cycle));
        let cycle = if joins_reader { reader_cycle } else { relation };
        self.cycle_of.extend(copies.iter().map(|&copy| (copy, cycle)));
        self.cycle_of.extend(demands.iter().map(|&demand| {
            (demand, if joins_reader || demand_is_recursive { cycle } else { demand })
        }));
        self.anchored.extend(copies.into_iter().chain(demands).filter(|_| is_anchored));
    }
}

/// A relation that has one reader, or a recursive one whose few readers may all know something.
fn restrictable(program: &Program, strata: &Strata) -> HashSet<RelationId> {
    const MOST_COPIES: usize = 8;
    let uses = program.uses(strata);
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
                    .filter(|&read| !strata.together(reader, read)),
            );
        }
    }
    let pays = |&relation: &RelationId| {
        let members = strata.around(relation);
        match members.iter().map(|member| uses[member.0]).sum() {
            1 => true,
            readers => {
                strata.is_recursive(relation)
                    && readers <= MOST_COPIES
                    && members.iter().all(|member| !read_whole.contains(member))
            }
        }
    };
    // Demand could draw a recursion into the rounds of another, where it would have no limit.
    let has_rounds = strata
        .relations()
        .any(|relation| matches!(program[relation].definition, Definition::Iterate { .. }));
    let can_copy = |group: &&Vec<RelationId>| {
        sieved(program, strata, group[0]).is_none()
            && !(has_rounds && Generations::of(program, group).endless().is_some())
    };
    let groups =
        strata.groups.iter().filter(|group| program[group[0]].has_rules() && pays(&group[0]));
    groups.filter(can_copy).flatten().copied().collect()
}
