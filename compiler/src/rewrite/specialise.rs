//! Splitting a relation by the constants that its readers ask for.
//!
//! A graph that is read only as `?x :p ?y` and `?x :q ?y` becomes two relations of two columns,
//! each with only the rules that can derive it. A constant that a recursion passes on unchanged
//! goes all the way down to the indexes. Where one reader needs all that another does, they share.

use hashbrown::HashMap;

use crate::program::{Argument, Atom, Literal, Program, RelationId, Role, Rule, Strata};
use crate::terms::Id;

type Pattern = Vec<Option<Id>>;

/// A relation that is read in more ways than this is left whole.
const MOST_PATTERNS: usize = 256;

pub(super) fn specialise(program: &mut Program) {
    let strata = Strata::of(program);
    let mut wanted = Wanted::default();
    for reader in strata.relations().filter(|&reader| !program[reader].has_rules()) {
        program[reader].inputs().into_iter().for_each(|input| wanted.add_whole(program, input));
    }
    program.roots().into_iter().for_each(|root| wanted.add_whole(program, root));
    // Readers come first, so all that is wanted of a group is known before it is split.
    let mut parts: HashMap<RelationId, Vec<(Pattern, RelationId)>> = HashMap::new();
    for group in
        strata.groups.iter().rev().filter(|group| program[group[0]].has_rules()).collect::<Vec<_>>()
    {
        wanted.close(program, group);
        for &relation in group {
            for pattern in wanted.0.get(&relation).cloned().unwrap_or_default() {
                let part = split(program, relation, &pattern);
                let atoms = program[part].rules().iter().flat_map(Rule::atoms);
                atoms
                    .filter(|atom| atom.relation().is_some_and(|read| !group.contains(&read)))
                    .for_each(|atom| drop(wanted.add(atom)));
                parts.entry(relation).or_default().push((pattern, part));
            }
        }
    }
    for (_, part) in parts.values().flatten() {
        let mut rules = program[*part].rules().to_vec();
        rules
            .iter_mut()
            .flat_map(|rule| &mut rule.body)
            .filter_map(Literal::atom_mut)
            .for_each(|atom| redirect(atom, &parts));
        program.set_rules(*part, rules);
    }
}

/// For each relation, the most general patterns that it is read with.
#[derive(Default)]
struct Wanted(HashMap<RelationId, Vec<Pattern>>);

impl Wanted {
    fn add_whole(&mut self, program: &Program, relation: RelationId) {
        self.0.insert(relation, vec![vec![None; program[relation].arity]]);
    }

    /// Gives the pattern, if it is news.
    fn add(&mut self, atom: &Atom) -> Option<(RelationId, Pattern)> {
        let (relation, mut pattern) = (atom.relation()?, pattern_of(atom));
        let known = self.0.entry(relation).or_default();
        if known.iter().any(|other| covers(other, &pattern)) {
            return None;
        }
        if known.len() == MOST_PATTERNS {
            pattern.fill(None);
        }
        known.retain(|other| !covers(&pattern, other));
        known.push(pattern.clone());
        Some((relation, pattern))
    }

    /// Adds what the members of a cycle want of each other.
    fn close(&mut self, program: &Program, group: &[RelationId]) {
        let known = |&relation: &RelationId| {
            self.0
                .get(&relation)
                .into_iter()
                .flatten()
                .map(move |pattern| (relation, pattern.clone()))
        };
        let mut waiting: Vec<_> = group.iter().flat_map(known).collect();
        let is_inside = |atom: &&Atom| atom.relation().is_some_and(|read| group.contains(&read));
        while let Some((relation, pattern)) = waiting.pop() {
            let recursive = program[relation]
                .rules()
                .iter()
                .filter(|rule| rule.atoms().any(|atom| is_inside(&atom)));
            for rule in recursive.filter_map(|rule| narrowed(rule, &pattern).simplified(program)) {
                waiting.extend(rule.atoms().filter(is_inside).filter_map(|atom| self.add(atom)));
            }
        }
    }
}

fn pattern_of(atom: &Atom) -> Pattern {
    atom.arguments.iter().map(|argument| argument.constant()).collect()
}

fn covers(general: &Pattern, special: &Pattern) -> bool {
    general.iter().zip(special).all(|(general, special)| general.is_none() || general == special)
}

fn open_columns(arguments: &[Argument], pattern: &Pattern) -> Vec<Argument> {
    arguments
        .iter()
        .zip(pattern)
        .filter(|column| column.1.is_none())
        .map(|column| *column.0)
        .collect()
}

fn narrowed(rule: &Rule, pattern: &Pattern) -> Rule {
    Rule { head: open_columns(&rule.head, pattern), ..rule.fixing(pattern) }
}

/// The relation of the rows that match a pattern, without the pattern's columns.
fn split(program: &mut Program, relation: RelationId, pattern: &Pattern) -> RelationId {
    let arity = pattern.iter().filter(|column| column.is_none()).count();
    if arity == pattern.len() {
        return relation;
    }
    let part = program.declare(program[relation].name.clone(), arity, program[relation].is_set);
    if program[relation].role == Role::Evidence {
        program[part].role = Role::Evidence;
    }
    let rules: Vec<_> =
        program[relation].rules().iter().map(|rule| narrowed(rule, pattern)).collect();
    program.set_rules(part, rules);
    part
}

fn redirect(atom: &mut Atom, parts: &HashMap<RelationId, Vec<(Pattern, RelationId)>>) {
    let (candidates, own) =
        (atom.relation().and_then(|relation| parts.get(&relation)), pattern_of(atom));
    if let Some((pattern, part)) =
        candidates.into_iter().flatten().find(|candidate| covers(&candidate.0, &own))
    {
        *atom = Atom::of(*part, open_columns(&atom.arguments, pattern));
    }
}
