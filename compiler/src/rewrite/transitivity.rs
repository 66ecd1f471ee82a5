//! Making transitivity linear.
//!
//! `t(x, z) :- t(x, y), t(y, z)` derives a pair once for each node between its ends. Let `b` be
//! what the relation's other rules derive. Any chain of `t`s is a chain of `b`s, so the rule can be
//! `t(x, z) :- t(x, y), b(y, z)`, which derives it once for each last step. Other columns may be
//! carried along, if they are the same in all three atoms.

use crate::program::{Argument, Atom, Literal, Program, RelationId, Rule, Strata};

/// The rules of a relation, of which at least one says that it is transitive.
pub(super) struct TransitiveRules {
    /// The columns at which a chain starts and ends.
    pub ends: [usize; 2],
    /// For each transitive rule: its head, the atom that shares the start of the head, and the atom
    /// that shares its end.
    chains: Vec<(Vec<Argument>, [Atom; 2])>,
    /// The rules that derive single steps.
    others: Vec<Rule>,
}

impl TransitiveRules {
    /// Returns `None` if no rule of the relation is transitive.
    pub fn of(program: &Program, relation: RelationId) -> Option<Self> {
        let rules = program[relation].rules();
        let (ends, _) = rules.iter().find_map(|rule| as_chain(rule, relation))?;
        let mut found = Self { ends, chains: Vec::new(), others: Vec::new() };
        for rule in rules {
            match as_chain(rule, relation).filter(|(own_ends, _)| *own_ends == ends) {
                Some((_, atoms)) => found.chains.push((rule.head.clone(), atoms)),
                None => found.others.push(rule.clone()),
            }
        }
        Some(found)
    }

    /// Equivalent rules in which each transitive rule is linear. They keep the start (`kept` is 0)
    /// or the end (`kept` is 1) fixed, and extend the other end by the body of each rule for single
    /// steps.
    pub fn into_linear(self, program: &mut Program, kept: usize) -> Vec<Rule> {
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

/// Makes each transitive rule linear, with the single steps as a relation of their own. Demand has
/// been pushed by this time, so the whole relation is needed. The steps are no more than its rows,
/// and are computed once.
pub(super) fn linearise(program: &mut Program) {
    for relation in Strata::of(program).relations() {
        let Some(mut transitive) = TransitiveRules::of(program, relation) else { continue };
        let arity = program[relation].arity;
        let steps = program.declare(format!("steps of {}", program[relation].name), arity, false);
        program.set_rules(steps, std::mem::take(&mut transitive.others));
        let (chain_head, _) = &transitive.chains[0];
        let head = program.variables_like(chain_head);
        transitive
            .others
            .push(Rule { body: vec![Literal::Match(Atom::of(steps, head.clone()))], head });
        let rules = transitive.into_linear(program, 0);
        program.set_rules(relation, rules);
    }
}

/// The arguments of the atom that ends the chain, if the rule says that the relation is transitive.
pub fn last_transitive_atom(rule: &Rule, relation: RelationId) -> Option<Vec<Argument>> {
    as_chain(rule, relation).map(|(_, [_, last])| last.arguments)
}

/// The columns at which a chain starts and ends, if the rule says that the relation is transitive.
pub fn transitive_ends(rule: &Rule, relation: RelationId) -> Option<[usize; 2]> {
    as_chain(rule, relation).map(|(ends, _)| ends)
}

/// Recognises a transitive rule. Returns the two columns that are not just carried along, and the
/// two atoms in the order of the chain.
fn as_chain(rule: &Rule, relation: RelationId) -> Option<([usize; 2], [Atom; 2])> {
    let mut body = rule.body.iter().filter(|literal| !matches!(literal, Literal::Cite(_)));
    let (Some(Literal::Match(one)), Some(Literal::Match(other)), None) =
        (body.next(), body.next(), body.next())
    else {
        return None;
    };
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
