//! Taking a walk along a hierarchy out of a large recursion.
//!
//! A round costs time for each operator of its loop, busy or not. A rule that hands a triple up a
//! hierarchy, as `rdfs9` does a type, takes a round for each level. Here such a rule gets a
//! relation of its own, which the planner gives a small loop inside the large one.
//!
//! ```text
//! fact(x, type, d) :- fact(x, type, c), fact(c, subClassOf, d).
//! ```
//!
//! becomes
//!
//! ```text
//! walk(x, c)       :- fact(x, type, c).
//! walk(x, d)       :- walk(x, c), fact(c, subClassOf, d).
//! fact(x, type, d) :- walk(x, d).
//! ```

use super::demand::recursive_triples;
use crate::program::{Argument, Atom, Literal, Program, RelationId, Role, Rule, Strata};

pub(super) fn extract_walks(program: &mut Program) {
    let strata = Strata::of(program);
    for group in &strata.groups {
        let Some(triples) = recursive_triples(program, &strata, group[0]) else { continue };
        let mut rules = program[triples].rules().to_vec();
        let nests_walks = program.nests_walks(group);
        for rule in &mut rules {
            let Some(walked) = walked_atom(rule, triples, nests_walks) else { continue };
            let walk = program.declare(format!("walk in {}", program[triples].name), 2, true);
            program[walk].role = Role::Walk;
            let ends = |triple: &[Argument]| vec![triple[0], triple[2]];
            let start = rule.body[walked].clone();
            let mut step = Rule { head: ends(&rule.head), ..rule.clone() };
            let from = start.atom().map(|atom| ends(&atom.arguments)).unwrap_or_default();
            step.body[walked] = Literal::Match(Atom::of(walk, from.clone()));
            rule.body = vec![Literal::Match(Atom::of(walk, step.head.clone()))];
            program.set_rules(walk, [Rule { head: from, body: vec![start] }, step]);
        }
        program.set_rules(triples, rules);
    }
}

/// The position of `?x p ?y` in `?x p ?z :- ?x p ?y, ?y q ?z`, where `p` and `q` are two constants. A
/// hierarchy that the schema's own stratum holds counts only where [`Program::nests_walks`] holds.
fn walked_atom(rule: &Rule, triples: RelationId, nests_walks: bool) -> Option<usize> {
    let [Literal::Match(first), Literal::Match(second)] = &rule.body[..] else { return None };
    let occurrences = rule.occurrences();
    let is_link = |argument: Argument| {
        argument.variable().is_some_and(|variable| occurrences[&variable] == 2)
    };
    [(first, second), (second, first)].into_iter().position(|(walked, step)| {
        let (&[subject, predicate, object], &[from, to]) =
            (&walked.arguments[..], &Vec::from_iter(step.variables().map(Argument::Variable))[..])
        else {
            return false;
        };
        let is_hierarchy = match step.relation() == Some(triples) {
            true => step.arguments[1].constant().is_some() && step.arguments[1] != predicate,
            false => nests_walks,
        };
        walked.relation() == Some(triples)
            && is_hierarchy
            && [subject, object, to].into_iter().all(is_link)
            && predicate.constant().is_some()
            && object == from
            && rule.head == [subject, predicate, to]
    })
}
