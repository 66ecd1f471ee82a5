//! Envelopes, which prepare cycles for the well-founded semantics.
//!
//! The *envelope* of a cycle is a copy of its rules without their semi-joins and anti-joins on the
//! cycle. It derives all that the cycle can, and perhaps more. Since it negates nothing on the
//! cycle, it is a plain least fixpoint that can be computed beforehand.
//!
//! A [guard](Role::Guard) may hold more rows than it needs to without changing the answer. So an
//! envelope can always serve as one.

use hashbrown::HashMap;

use crate::program::{
    Atom, Generations, Literal, Predicate, Program, RelationId, Role, Rule, Strata,
};

/// Takes guards off the cycles that are not monotone.
///
/// A negated pattern is evaluated only for the outer solutions in its guard. If those come from a
/// recursion, the pattern seems to be a part of that recursion, though it may read nothing that is.
/// So the guard is dropped where other atoms bind its variables. Otherwise it is defined by its
/// envelope, which is not on the cycle.
pub(super) fn loosen_guards(program: &mut Program, roots: &[RelationId]) {
    let strata = Strata::from_roots(program, roots);
    for group in guarded_non_monotone_cycles(program, &strata) {
        for &member in group {
            let is_guard = |atom: &Atom| {
                atom.relation().is_some_and(|read| {
                    strata.in_same_stratum(read, member) && program[read].role == Role::Guard
                })
            };
            let mut rules = program[member].rules().to_vec();
            rules.iter_mut().for_each(|rule| drop_needless_guards(rule, is_guard));
            if program[member].has_rules() {
                program.set_rules(member, rules);
            }
        }
    }
    let strata = Strata::from_roots(program, roots);
    for group in guarded_non_monotone_cycles(program, &strata) {
        let envelopes = envelopes(program, group);
        for &member in group {
            if program[member].role == Role::Guard {
                let rule = program.copy_rule(envelopes[&member]);
                program.set_rules(member, [rule]);
            }
        }
    }
}

/// Guards with its envelope each cycle through negation that can compute ever new values.
///
/// The envelope is a least fixpoint, which either ends or fails at the round limit. An alternating
/// fixpoint whose inner loops were cut off would be wrong with no sign of it.
pub(super) fn guard_unbounded_cycles(program: &mut Program, roots: &[RelationId]) {
    let strata = Strata::from_roots(program, roots);
    for group in &strata.groups {
        if !negates_itself(program, &strata, group)
            || Generations::of(program, group).unbounded_relation().is_none()
        {
            continue;
        }
        let envelopes = envelopes(program, group);
        for &member in group.iter().filter(|&&member| program[member].is_set).collect::<Vec<_>>() {
            let rule = program.copy_rule(envelopes[&member]);
            let name = program[member].name.clone();
            let guard = program.define(name, rule.head.len(), true, [rule]);
            program[guard].role = Role::Guard;
            let mut rules = program[member].rules().to_vec();
            for rule in &mut rules {
                rule.body.push(Literal::Match(Atom::of(guard, rule.head.clone())));
            }
            program.set_rules(member, rules);
        }
    }
}

fn negates_itself(program: &Program, strata: &Strata, group: &[RelationId]) -> bool {
    let rules = group.iter().flat_map(|&member| program[member].rules());
    rules.flat_map(Rule::negated).any(|negated| strata.in_same_stratum(negated, group[0]))
}

/// The cycles that have a guard on them, and negation or an aggregate.
fn guarded_non_monotone_cycles<'s>(program: &Program, strata: &'s Strata) -> Vec<&'s [RelationId]> {
    let is_affected = |group: &&[RelationId]| {
        group.len() > 1
            && group.iter().any(|&member| program[member].role == Role::Guard)
            && (negates_itself(program, strata, group)
                || group.iter().any(|&member| !program[member].has_rules()))
    };
    strata.groups.iter().map(Vec::as_slice).filter(is_affected).collect()
}

/// Drops the guards whose variables other atoms bind.
fn drop_needless_guards(rule: &mut Rule, is_guard: impl Fn(&Atom) -> bool) {
    for at in (0..rule.body.len()).rev() {
        let Some(guard) = rule.body[at].matched().filter(|atom| is_guard(atom)) else { continue };
        let others = || rule.matches().filter(|other| !std::ptr::eq(*other, guard));
        if guard.variables().all(|variable| others().any(|other| other.has(variable))) {
            rule.body.remove(at);
        }
    }
}

/// Adds the envelope of a cycle. Returns the copy of each member that has rules.
fn envelopes(program: &mut Program, group: &[RelationId]) -> HashMap<RelationId, RelationId> {
    let members: Vec<_> =
        group.iter().copied().filter(|&member| program[member].has_rules()).collect();
    let copies: HashMap<_, _> = members
        .iter()
        .map(|&member| (member, program.declare_like(member, "envelope of")))
        .collect();
    let copy_of = |atom: &Atom| atom.relation().and_then(|read| copies.get(&read)).copied();
    for member in members {
        let mut rules = program[member].rules().to_vec();
        for rule in &mut rules {
            rule.body.retain(|literal| {
                literal.matched().is_some() || literal.atom().and_then(copy_of).is_none()
            });
            for atom in rule.atoms_mut() {
                atom.predicate = copy_of(atom).map_or(atom.predicate, Predicate::Relation);
            }
        }
        program.set_rules(copies[&member], rules);
    }
    copies
}
