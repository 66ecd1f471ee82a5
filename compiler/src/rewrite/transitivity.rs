//! Making transitivity linear.
//!
//! `t(x, z) :- t(x, y), t(y, z)` derives a pair once for each node between its ends. Let `b` be
//! what the relation's other rules derive. Any chain of `t`s is a chain of `b`s, so the rule can be
//! `t(x, z) :- t(x, y), b(y, z)`, which derives it once for each last step. Other columns may be
//! carried along, if they are the same in all three atoms.

use crate::program::{Argument, Atom, Literal, Program, RelationId, Rule, Strata};

/// The rules of a relation that has a transitive one.
pub(super) struct Transitive {
    /// The columns at which a chain starts and ends.
    pub ends: [usize; 2],
    /// Each head, with the atom that shares its start and the one that shares its end.
    chains: Vec<(Vec<Argument>, [Atom; 2])>,
    others: Vec<Rule>,
}

impl Transitive {
    pub fn of(program: &Program, relation: RelationId) -> Option<Self> {
        let rules = program[relation].rules();
        let ends = rules.iter().find_map(|rule| chain(rule, relation))?.0;
        let mut found = Self { ends, chains: Vec::new(), others: Vec::new() };
        for rule in rules {
            match chain(rule, relation).filter(|chain| chain.0 == ends) {
                Some((_, atoms)) => found.chains.push((rule.head.clone(), atoms)),
                None => found.others.push(rule.clone()),
            }
        }
        Some(found)
    }

    /// Linear rules that keep the end numbered `kept` fixed, and step by each other rule's body.
    pub fn stepping_by_bodies(self, program: &mut Program, kept: usize) -> Vec<Rule> {
        let mut rules = self.others.clone();
        for (head, atoms) in &self.chains {
            for other in &self.others {
                let step = program.unfolded(other, &atoms[1 - kept].arguments);
                let body = [vec![Literal::Match(atoms[kept].clone())], step].concat();
                rules.extend(Rule { head: head.clone(), body }.simplified(program));
            }
        }
        rules
    }
}

/// Where the whole relation is needed, `b` is no larger than it, so it is computed once.
pub(super) fn linearise(program: &mut Program) {
    for relation in Strata::of(program).relations() {
        let Some(mut transitive) = Transitive::of(program, relation) else { continue };
        let arity = program[relation].arity;
        let steps = program.declare(format!("steps of {}", program[relation].name), arity, false);
        program.set_rules(steps, std::mem::take(&mut transitive.others));
        let head = program.variables_like(&transitive.chains[0].0);
        transitive
            .others
            .push(Rule { body: vec![Literal::Match(Atom::of(steps, head.clone()))], head });
        let rules = transitive.stepping_by_bodies(program, 0);
        program.set_rules(relation, rules);
    }
}

/// The arguments of the atom that ends the chain, if the rule says that the relation is transitive.
pub fn last_link(rule: &Rule, relation: RelationId) -> Option<Vec<Argument>> {
    let body = rule.body.iter().filter(|literal| !matches!(literal, Literal::Cite(_)));
    let (_, [_, last]) =
        chain(&Rule { head: rule.head.clone(), body: body.cloned().collect() }, relation)?;
    Some(last.arguments)
}

fn chain(rule: &Rule, relation: RelationId) -> Option<([usize; 2], [Atom; 2])> {
    let [Literal::Match(one), Literal::Match(other)] = &rule.body[..] else { return None };
    if [one, other].iter().any(|atom| atom.relation() != Some(relation)) {
        return None;
    }
    let moving = (0..rule.head.len())
        .filter(|&at| [one, other].iter().any(|atom| atom.arguments[at] != rule.head[at]));
    let ends @ [start, end] = <[usize; 2]>::try_from(moving.collect::<Vec<_>>()).ok()?;
    let occurrences = rule.occurrences();
    let links = |left: Argument, right: Argument| {
        left == right && left.variable().is_some_and(|variable| occurrences[&variable] == 2)
    };
    let is_chain = |[first, second]: &[&Atom; 2]| {
        links(rule.head[start], first.arguments[start])
            && links(first.arguments[end], second.arguments[start])
            && links(second.arguments[end], rule.head[end])
    };
    [[one, other], [other, one]]
        .into_iter()
        .find(is_chain)
        .map(|atoms| (ends, atoms.map(Atom::clone)))
}
