//! Recognising least fixpoints.
//!
//! A [`Definition::Iterate`] is replaced in each round, which the other rewrites cannot see
//! through. But if it is sure to end, and its cycle has only rules and negates none of its own
//! members, it does not matter in which round a row is derived. It then becomes a plain recursive
//! relation, to which the other rewrites and the cheaper operators apply.

use crate::program::{Atom, Definition, Literal, Program, Rounds, Rule, Strata};

pub(super) fn make_least(program: &mut Program) {
    let strata = Strata::across_rounds(program);
    for iterated in strata.relations() {
        let Definition::Iterate { next, rounds: Rounds::UntilStable, .. } =
            program[iterated].definition
        else {
            continue;
        };
        let on_cycle = |atom: &Atom| {
            atom.relation().is_some_and(|read| strata.in_same_stratum(read, iterated))
        };
        let rules =
            strata.stratum_members(iterated).iter().flat_map(|&member| program[member].rules());
        let has_only_rules = strata
            .stratum_members(iterated)
            .iter()
            .all(|&member| member == iterated || program[member].has_rules());
        let negates_cycle =
            |literal: &Literal| matches!(literal, Literal::NotExists(atom) if on_cycle(atom));
        if has_only_rules && !rules.flat_map(|rule| &rule.body).any(negates_cycle) {
            let rules: Vec<Rule> = program[next].rules().to_vec();
            program.set_rules(iterated, rules);
        }
    }
}
