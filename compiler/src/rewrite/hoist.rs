//! Moving joins that do not depend on a loop out of it.
//!
//! Joined once beforehand, several atoms cost each round one lookup. But their join may be far
//! larger than they are, as all pairs of co-stars are. So only a join that adds no rows is moved.

use crate::estimates::Estimates;
use crate::program::{Argument, Atom, Literal, Program, Rule, Strata, Var};

/// A recursion is selective if what starts it is this many times smaller than what it reads.
const SELECTIVE: f64 = 16.0;

pub fn hoist(program: &mut Program, estimates: &mut Estimates) {
    let strata = Strata::across_rounds(program);
    for relation in strata
        .relations()
        .filter(|&relation| strata.is_recursive(relation) && program[relation].has_rules())
        .collect::<Vec<_>>()
    {
        let varies =
            |atom: &Atom| atom.relation().is_some_and(|read| strata.together(read, relation));
        let mut rules = program[relation].rules().to_vec();
        let starts = rules.iter().filter(|rule| !rule.matches().any(varies));
        let start: f64 = starts.map(|rule| estimates.rule_rows(rule)).sum();
        for rule in rules.iter_mut().filter(|rule| rule.matches().any(varies)) {
            while let Some(members) = find_join(rule, &varies, start, estimates) {
                let (joined, rest) = std::mem::take(&mut rule.body)
                    .into_iter()
                    .enumerate()
                    .partition::<Vec<_>, _>(|literal| members.contains(&literal.0));
                rule.body = rest.into_iter().map(|literal| literal.1).collect();
                let body: Vec<_> = joined.into_iter().map(|literal| literal.1).collect();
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

/// The positions of some stored atoms whose join is no larger than the first of them.
fn find_join(
    rule: &Rule,
    varies: &dyn Fn(&Atom) -> bool,
    start: f64,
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
    stored.iter().filter(|first| !from_loop(first.1).is_empty()).find_map(|&(first, atom)| {
        // A selective recursion may never touch most of the join. It pays then only if the loop
        // can look it up by more variables, and so skips rows that one atom alone would give.
        let is_selective = SELECTIVE * start < estimates.matches(atom, |_| false);
        let mut members = vec![(first, atom)];
        loop {
            let is_bound = |variable: Var| members.iter().any(|member| member.1.has(variable));
            let can_join = |other: &&(usize, &Atom)| {
                members
                    .iter()
                    .all(|member| member.0 != other.0 && member.1.pattern() != other.1.pattern())
                    && estimates.is_functional(other.1, is_bound)
                    && (!is_selective || !from_loop(other.1).into_iter().all(is_bound))
            };
            match stored.iter().find(can_join) {
                Some(&next) => members.push(next),
                None => {
                    return (members.len() > 1)
                        .then(|| members.into_iter().map(|member| member.0).collect());
                }
            }
        }
    })
}
