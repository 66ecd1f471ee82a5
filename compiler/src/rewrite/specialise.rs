//! Splitting a relation by the constants that it is read with.
//!
//! A graph that is read only as `?x :p ?y` and `?x :q ?y` becomes two relations of two columns,
//! each with only the rules that can derive it. A constant that a recursion passes on unchanged
//! goes all the way down to the indexes. If one reader's constants are a subset of another's, both
//! read the more general relation.

use hashbrown::HashMap;

use crate::program::{Argument, Atom, Program, RelationId, Role, Rule, Strata};
use crate::terms::Id;

/// For each column of a relation, the constant that a reader requires in it, if any.
type ConstantPattern = Vec<Option<Id>>;

/// A relation that is read in more ways than this is left whole.
const MOST_PATTERNS: usize = 256;

pub(super) fn specialise(program: &mut Program) {
    let strata = Strata::of(program);
    let mut patterns = ReadPatterns::default();
    for reader in strata.relations().filter(|&reader| !program[reader].has_rules()) {
        for input in program[reader].inputs() {
            patterns.add_whole(program, input);
        }
    }
    let shared = strata.relations().filter(|&relation| program[relation].role == Role::Shared);
    for root in program.roots().into_iter().chain(shared) {
        patterns.add_whole(program, root);
    }
    // Readers come first, so all the patterns of a stratum are known before it is split.
    let mut parts: HashMap<RelationId, Vec<(ConstantPattern, RelationId)>> = HashMap::new();
    for group in
        strata.groups.iter().rev().filter(|group| program[group[0]].has_rules()).collect::<Vec<_>>()
    {
        patterns.close(program, group);
        for &relation in group {
            for pattern in patterns.0.get(&relation).cloned().unwrap_or_default() {
                let part = split(program, relation, &pattern);
                let atoms = program[part].rules().iter().flat_map(Rule::atoms);
                for atom in atoms {
                    if atom.relation().is_some_and(|read| !group.contains(&read)) {
                        patterns.add(atom);
                    }
                }
                parts.entry(relation).or_default().push((pattern, part));
            }
        }
    }
    for (_, part) in parts.values().flatten() {
        let mut rules = program[*part].rules().to_vec();
        for atom in rules.iter_mut().flat_map(Rule::atoms_mut) {
            redirect(atom, &parts);
        }
        program.set_rules(*part, rules);
    }
}

/// For each relation, the most general patterns that it is read with.
#[derive(Default)]
struct ReadPatterns(HashMap<RelationId, Vec<ConstantPattern>>);

impl ReadPatterns {
    fn add_whole(&mut self, program: &Program, relation: RelationId) {
        self.0.insert(relation, vec![vec![None; program[relation].arity]]);
    }

    /// Records that an atom reads its relation. Returns the pattern that was added, or `None` if a
    /// known one covers the atom.
    fn add(&mut self, atom: &Atom) -> Option<(RelationId, ConstantPattern)> {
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

    /// Adds the patterns with which the members of a cycle read each other, until there are no
    /// more.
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

fn pattern_of(atom: &Atom) -> ConstantPattern {
    atom.arguments.iter().map(|argument| argument.constant()).collect()
}

/// Whether each row that matches `special` also matches `general`.
fn covers(general: &ConstantPattern, special: &ConstantPattern) -> bool {
    general.iter().zip(special).all(|(general, special)| general.is_none() || general == special)
}

/// The arguments in the columns for which the pattern has no constant.
fn open_columns(arguments: &[Argument], pattern: &ConstantPattern) -> Vec<Argument> {
    arguments
        .iter()
        .zip(pattern)
        .filter(|(_, constant)| constant.is_none())
        .map(|(&argument, _)| argument)
        .collect()
}

/// The rule for the rows that match a pattern, without the pattern's columns.
fn narrowed(rule: &Rule, pattern: &ConstantPattern) -> Rule {
    Rule { head: open_columns(&rule.head, pattern), ..rule.with_head_constants(pattern) }
}

/// The relation of the rows that match a pattern, without the pattern's columns.
fn split(program: &mut Program, relation: RelationId, pattern: &ConstantPattern) -> RelationId {
    let arity = pattern.iter().filter(|column| column.is_none()).count();
    if arity == pattern.len() {
        return relation;
    }
    let part = program.declare(program[relation].name.clone(), arity, program[relation].is_set);
    if let role @ (Role::Evidence | Role::Schema) = program[relation].role {
        program[part].role = role;
    }
    let rules: Vec<_> =
        program[relation].rules().iter().map(|rule| narrowed(rule, pattern)).collect();
    program.set_rules(part, rules);
    part
}

/// Points an atom at the part of its relation that covers it.
fn redirect(atom: &mut Atom, parts: &HashMap<RelationId, Vec<(ConstantPattern, RelationId)>>) {
    let candidates = atom.relation().and_then(|relation| parts.get(&relation));
    let own = pattern_of(atom);
    if let Some((pattern, part)) =
        candidates.into_iter().flatten().find(|(pattern, _)| covers(pattern, &own))
    {
        *atom = Atom::of(*part, open_columns(&atom.arguments, pattern));
    }
}
