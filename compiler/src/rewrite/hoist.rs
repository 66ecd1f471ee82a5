//! Moving loop-invariant joins out of their loops.
//!
//! If several stored atoms of a recursive rule are joined once beforehand, they cost each round one
//! lookup. But their join may be far larger than they are, as that of actors with the other actors
//! of their films is. So a join is moved only if the statistics show that it adds no rows.

use crate::estimates::Estimates;
use crate::program::{Argument, Atom, Literal, Program, Rule, Strata, Var};

/// A recursion is selective if its starting rows are this many times fewer than the rows of an atom
/// that it reads.
const SELECTIVE: f64 = 16.0;

/// Gives each loop-invariant join that adds no rows a relation of its own.
pub fn hoist(program: &mut Program, estimates: &mut Estimates) {
    let strata = Strata::across_rounds(program);
    for relation in strata
        .relations()
        .filter(|&relation| strata.is_recursive(relation) && program[relation].has_rules())
        .collect::<Vec<_>>()
    {
        let varies = |atom: &Atom| {
            atom.relation().is_some_and(|read| strata.in_same_stratum(read, relation))
        };
        let mut rules = program[relation].rules().to_vec();
        let starts = rules.iter().filter(|rule| !rule.matches().any(varies));
        let start_rows: f64 = starts.map(|rule| estimates.rule_rows(rule)).sum();
        for rule in rules.iter_mut().filter(|rule| rule.matches().any(varies)) {
            while let Some(members) = find_join(rule, &varies, start_rows, estimates) {
                let mut body = Vec::new();
                for (at, literal) in std::mem::take(&mut rule.body).into_iter().enumerate() {
                    if members.contains(&at) {
                        body.push(literal);
                    } else {
                        rule.body.push(literal);
                    }
                }
                let needed = rule.occurrences();
                let mut head: Vec<Var> = body
                    .iter()
                    .flat_map(Literal::variables)
                    .filter(|variable| needed.contains_key(variable))
                    .collect();
                head.sort_unstable();
                head.dedup();
                let head: Vec<_> = head.into_iter().map(Argument::Variable).collect();
                let hoisted = program.declare(
                    format!("hoisted from {}", program[relation].name),
                    head.len(),
                    false,
                );
                rule.body.push(Literal::Match(Atom::of(hoisted, head.clone())));
                program.set_rules(hoisted, [Rule { head, body }]);
                estimates.update(program, hoisted);
            }
        }
        program.set_rules(relation, rules);
    }
}

/// The positions of some stored atoms whose join is no larger than the first of them. `varies` says
/// whether an atom reads the loop, and `start_rows` is the estimate of the loop's starting rows.
fn find_join(
    rule: &Rule,
    varies: &dyn Fn(&Atom) -> bool,
    start_rows: f64,
    estimates: &Estimates,
) -> Option<Vec<usize>> {
    let stored: Vec<(usize, &Atom)> = rule
        .body
        .iter()
        .enumerate()
        .filter_map(|(at, literal)| {
            Some((at, literal.matched().filter(|atom| atom.pattern().is_some())?))
        })
        .collect();
    let from_loop = |atom: &Atom| -> Vec<Var> {
        atom.variables()
            .filter(|&variable| rule.matches().any(|other| varies(other) && other.has(variable)))
            .collect()
    };
    stored.iter().filter(|(_, atom)| !from_loop(atom).is_empty()).find_map(|&(first, atom)| {
        // A selective recursion may never touch most of the join. Hoisting then pays only if the
        // loop can look the join up by more variables, and so skips rows that one atom alone would
        // give.
        let is_selective = SELECTIVE * start_rows < estimates.matches(atom, |_| false);
        let mut members = vec![(first, atom)];
        loop {
            let is_bound = |variable: Var| members.iter().any(|(_, member)| member.has(variable));
            let can_join = |&&(other_at, other): &&(usize, &Atom)| {
                members
                    .iter()
                    .all(|&(at, member)| at != other_at && member.pattern() != other.pattern())
                    && estimates.is_functional(other, is_bound)
                    && (!is_selective || !from_loop(other).into_iter().all(is_bound))
            };
            match stored.iter().find(can_join) {
                Some(&next) => members.push(next),
                None => {
                    return (members.len() > 1)
                        .then(|| members.into_iter().map(|(at, _)| at).collect());
                }
            }
        }
    })
}
