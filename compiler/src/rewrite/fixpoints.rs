//! Recognising least fixpoints.
//!
//! When the rules of a recursion that is sure to end negate nothing on its cycle, it does not
//! matter in which round a row is derived. The other rewrites, and the cheaper operators, need that.

use crate::program::{Atom, Definition, Literal, Program, Rounds, Rule, Strata};

pub(super) fn make_least(program: &mut Program) {
    let strata = Strata::across_rounds(program);
    for graph in strata.relations() {
        let Definition::Iterate { next, rounds: Rounds::UntilStable, .. } =
            program[graph].definition
        else {
            continue;
        };
        let on_cycle =
            |atom: &Atom| atom.relation().is_some_and(|read| strata.together(read, graph));
        let rules = strata.around(graph).iter().flat_map(|&member| program[member].rules());
        let has_only_rules = strata
            .around(graph)
            .iter()
            .all(|&member| member == graph || program[member].has_rules());
        if has_only_rules
            && rules
                .flat_map(|rule| &rule.body)
                .all(|literal| !matches!(literal, Literal::NotExists(atom) if on_cycle(atom)))
        {
            let rules: Vec<Rule> = program[next].rules().to_vec();
            program.set_rules(graph, rules);
        }
    }
}
