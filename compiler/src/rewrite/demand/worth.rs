//! Which relations it pays to copy, so that each reader can restrict its own copy.

use hashbrown::{HashMap, HashSet};

use super::triple_demand::recursive_triples;
use crate::program::{
    Atom, Definition, Generations, Literal, Program, RelationId, Role, Rule, Strata,
};

/// A relation with more readers than this is computed once for them all.
const MOST_COPIES: usize = 8;

/// The seeds for which a copy pays.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum WorthCopying {
    ForAnySeed,
    /// The original may well be needed too, so only a copy that is likely to be small is worth having.
    ForAnchoredSeed,
}

/// A cycle that has triple demand is left to that, and a relation that is sure to be needed whole is not copied.
pub(super) fn restrictable(
    program: &Program,
    strata: &Strata,
) -> HashMap<RelationId, WorthCopying> {
    let uses = program.use_counts(strata);
    let mut perhaps_whole = HashSet::new();
    let mut certainly_whole = HashSet::<RelationId>::from_iter(program.roots());
    for reader in strata.relations().rev() {
        let inputs = whole_inputs(program, reader)
            .into_iter()
            .filter(|&read| !strata.in_same_stratum(reader, read));
        perhaps_whole.extend(inputs.clone());
        if certainly_whole.contains(&reader) {
            certainly_whole.extend(inputs);
        }
    }
    // Demand could draw an endless recursion into the rounds of an iterated relation, where it
    // would have no round limit.
    let has_rounds = strata
        .relations()
        .any(|relation| matches!(program[relation].definition, Definition::Iterate { .. }));
    let can_copy = |group: &&Vec<RelationId>| {
        recursive_triples(program, strata, group[0]).is_none()
            && group.iter().all(|&member| {
                !matches!(program[member].role, Role::Least | Role::Schema | Role::Shared)
            })
            && !(has_rounds && Generations::of(program, group).unbounded_relation().is_some())
    };
    let worth = |group: &Vec<RelationId>| {
        let readers: usize = group.iter().map(|member| uses[member.0]).sum();
        let is_in = |set: &HashSet<RelationId>| group.iter().any(|member| set.contains(member));
        let (relation, is_recursive) = (&program[group[0]], strata.is_recursive(group[0]));
        let is_grouped = matches!(
            relation.definition,
            Definition::Aggregate { keys: 1.., .. } | Definition::TopK { keys: 1.., .. }
        );
        if relation.has_rules()
            && (readers == 1 || is_recursive && readers <= MOST_COPIES && !is_in(&perhaps_whole))
        {
            return Some(WorthCopying::ForAnySeed);
        }
        ((relation.has_rules() || is_grouped) && readers <= MOST_COPIES && !is_in(&certainly_whole))
            .then_some(WorthCopying::ForAnchoredSeed)
    };
    let groups =
        strata.groups.iter().filter(can_copy).filter_map(|group| Some((group, worth(group)?)));
    groups.flat_map(|(group, worth)| group.iter().map(move |&member| (member, worth))).collect()
}

/// The relations that are needed whole if `reader` is, because it has nothing to restrict them with.
fn whole_inputs(program: &Program, reader: RelationId) -> Vec<RelationId> {
    if !program[reader].has_rules() {
        return program[reader].inputs();
    }
    let only_atom = |rule: &Rule| {
        let mut matches = rule.matches();
        let atom = matches.next().filter(|_| matches.next().is_none())?;
        let restricts = |literal: &Literal| {
            matches!(literal, Literal::Assign(..)) && literal.is_ready(|_| false)
                || matches!(literal, Literal::NotExists(_)) && literal.variables().next().is_none()
        };
        let is_free = atom.arguments.iter().all(|argument| argument.constant().is_none());
        Some(atom).filter(|_| is_free && !rule.body.iter().any(restricts)).and_then(Atom::relation)
    };
    program[reader].rules().iter().filter_map(only_atom).collect()
}
