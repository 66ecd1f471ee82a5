//! The well-founded semantics, as Van Gelder's alternating fixpoint.
//!
//! A relation that depends on negation through a cycle gets a twin. The relation has what is true,
//! and the twin what is true or unknown. Each reads its own kind, and negates the other kind.
//!
//! On the cycle itself, the twins negate what was true in the round before, which at first is
//! nothing. So each round is two least fixpoints, one after the other, and what is true only grows.

use std::collections::{BTreeMap, BTreeSet};

use hashbrown::HashMap;

use crate::program::{
    Definition, Literal, Predicate, Program, RelationId, Role, Rounds, Rule, Strata,
};

/// Gives each twin, by the relation of what is true. No aggregate may lie on a cycle. One that
/// reads a relation with a twin sees what is true.
pub(super) fn settle_negation(
    program: &mut Program,
    roots: &[RelationId],
) -> HashMap<RelationId, RelationId> {
    let strata = Strata::below(program, roots);
    let mut twins: HashMap<RelationId, RelationId> = HashMap::new();
    for group in &strata.groups {
        let rules = || group.iter().flat_map(|&member| program[member].rules());
        let negated: BTreeSet<_> = rules()
            .flat_map(Rule::negated)
            .filter(|&read| strata.together(read, group[0]))
            .collect();
        let mut inputs = rules().flat_map(Rule::atoms).filter_map(|atom| atom.relation());
        if negated.is_empty() && !inputs.any(|input| twins.contains_key(&input)) {
            continue;
        }
        drop(inputs);
        twins
            .extend(group.iter().map(|&member| (member, program.declare_like(member, "possibly"))));
        let before: BTreeMap<_, _> =
            negated.into_iter().map(|read| (read, one_round_behind(program, read))).collect();

        let twin = |read: RelationId| twins.get(&read).copied().unwrap_or(read);
        for &member in group {
            // A guard must hold all that the other kind may ask about.
            let own = |read: RelationId| {
                if program[read].role == Role::Guard { twin(read) } else { read }
            };
            let certain = reading(program[member].rules(), own, twin);
            let possible = reading(program[member].rules(), twin, |read| {
                before.get(&read).copied().unwrap_or(read)
            });
            program.set_rules(member, certain);
            program.set_rules(twin(member), possible);
        }
    }
    twins
}

fn one_round_behind(program: &mut Program, relation: RelationId) -> RelationId {
    let (name, arity, rule) =
        (program[relation].name.clone(), program[relation].arity, program.copying(relation));
    let (initial, next) =
        (program.declare(&name, arity, true), program.define(&name, arity, true, [rule]));
    program.add(
        name,
        arity,
        true,
        Definition::Iterate { initial, next, rounds: Rounds::UntilStable },
    )
}

fn reading(
    rules: &[Rule],
    positive: impl Fn(RelationId) -> RelationId,
    negative: impl Fn(RelationId) -> RelationId,
) -> Vec<Rule> {
    let mut rules = rules.to_vec();
    for literal in rules.iter_mut().flat_map(|rule| &mut rule.body) {
        let is_negated = matches!(literal, Literal::NotExists(_));
        if let Some(atom) = literal.atom_mut()
            && let Predicate::Relation(read) = &mut atom.predicate
        {
            *read = if is_negated { negative(*read) } else { positive(*read) };
        }
    }
    rules
}
