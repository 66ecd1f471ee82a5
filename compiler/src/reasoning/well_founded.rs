//! The well-founded semantics for negation through a cycle, as Van Gelder's alternating fixpoint.
//!
//! # Idea
//!
//! Under this semantics a row is true, false or unknown. Each relation that depends on negation
//! through a cycle is computed twice. The relation itself is the *underestimate*, and holds what is
//! true. A copy, the *overestimate*, holds what is true or unknown.
//!
//! An underestimate's rules read underestimates and negate overestimates, and an overestimate's
//! rules do the reverse. On the cycle itself, the overestimates negate the underestimates of the
//! round before, which at first are empty. So a round is two least fixpoints, one after the other,
//! and neither negates anything that it computes itself.
//!
//! # Invariant
//!
//! In every round the underestimate holds only true rows, and the overestimate holds all rows that
//! are not false. The first only grows and the second only shrinks, so with finitely many rows the
//! rounds end. Queries read the underestimate.
//!
//! # Example
//!
//! A position wins if it has a move to one that does not:
//!
//! ```text
//! win(x) :- move(x, y), not win(y).
//! ```
//!
//! becomes
//!
//! ```text
//! possibly_win(x) :- move(x, y), not previous_win(y).
//! win(x)          :- move(x, y), not possibly_win(y).
//! ```
//!
//! With the moves a→b, b→c, c→d, e→f and f→e:
//!
//! ```text
//! round   previous_win   possibly_win   win
//! 0       nothing        a b c e f      c
//! 1       c              a c e f        a c
//! 2       a c            a c e f        a c
//! ```
//!
//! So a and c win, b and d do not, and e and f are unknown.

use std::collections::{BTreeMap, BTreeSet};

use hashbrown::HashMap;

use crate::program::{
    Definition, Literal, Predicate, Program, RelationId, Role, Rounds, Rule, Strata,
};

/// Rewrites each cycle through negation, and all the rules that depend on one. Returns the
/// overestimate of each relation that has one.
///
/// No aggregate may lie on a cycle. An aggregate that reads such a relation sees only what is true.
pub(super) fn add_alternating_fixpoints(
    program: &mut Program,
    roots: &[RelationId],
) -> HashMap<RelationId, RelationId> {
    let strata = Strata::from_roots(program, roots);
    let mut overestimates: HashMap<RelationId, RelationId> = HashMap::new();
    for group in &strata.groups {
        let rules = || group.iter().flat_map(|&member| program[member].rules());
        // The members that the cycle itself negates.
        let negated: BTreeSet<_> = rules()
            .flat_map(Rule::negated)
            .filter(|&read| strata.in_same_stratum(read, group[0]))
            .collect();
        let mut inputs = rules().flat_map(Rule::atoms).filter_map(|atom| atom.relation());
        if negated.is_empty() && !inputs.any(|input| overestimates.contains_key(&input)) {
            continue;
        }
        drop(inputs);
        for &member in group {
            overestimates.insert(member, program.declare_like(member, "possibly"));
        }
        let previous: BTreeMap<_, _> =
            negated.into_iter().map(|read| (read, one_round_behind(program, read))).collect();

        let overestimate = |read: RelationId| overestimates.get(&read).copied().unwrap_or(read);
        for &member in group {
            // A guard must hold all the values that either estimate may look up, so even the
            // underestimate reads its overestimate.
            let underestimate = |read: RelationId| {
                if program[read].role == Role::Guard { overestimate(read) } else { read }
            };
            let certain = redirected(program[member].rules(), underestimate, overestimate);
            let possible = redirected(program[member].rules(), overestimate, |read| {
                previous.get(&read).copied().unwrap_or(read)
            });
            program.set_rules(member, certain);
            program.set_rules(overestimate(member), possible);
        }
    }
    overestimates
}

/// A relation that holds what `relation` held in the round before, and nothing in the first round.
fn one_round_behind(program: &mut Program, relation: RelationId) -> RelationId {
    let name = program[relation].name.clone();
    let arity = program[relation].arity;
    let rule = program.copy_rule(relation);
    let initial = program.declare(&name, arity, true);
    let next = program.define(&name, arity, true, [rule]);
    program.add(
        name,
        arity,
        true,
        Definition::Iterate { initial, next, rounds: Rounds::UntilStable },
    )
}

/// Copies of some rules, with the relation of each positive atom and each negated atom replaced.
fn redirected(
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
