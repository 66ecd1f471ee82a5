//! Gathering a relation's facts (the rules that have no body) into one table. The plan then has one
//! operator for all of them, and not one for each.

use crate::program::{Definition, Program, Rule, Strata};

pub(super) fn gather_facts(program: &mut Program) {
    for relation in Strata::of(program).relations() {
        let (facts, mut rules): (Vec<Rule>, _) =
            program[relation].rules().iter().cloned().partition(|rule| rule.body.is_empty());
        if facts.len() > 1 {
            let rows = facts
                .iter()
                .map(|fact| fact.head.iter().filter_map(|cell| cell.constant()).collect());
            let table = program.add(
                "facts",
                program[relation].arity,
                false,
                Definition::Rows(rows.collect()),
            );
            rules.push(program.copy_rule(table));
            program.set_rules(relation, rules);
        }
    }
}
