//! Reading stored conclusions in which equal terms have one representative.
//!
//! The other rewrites see [`EXPANDED_DEFAULT_GRAPH`] as a graph like any other. Here each atom of it
//! becomes an atom of the stored graph, and each of its terms is linked to its representative once for
//! the whole rule:
//!
//! ```text
//! answer(x, n) :- expanded(x, :knows, :ann), expanded(x, :name, n).
//!
//! answer(x, n) :- stored(x', :knows, ann'), stored(x', :name, n'),
//!                 representative(x, x'), representative(:ann, ann'), representative(n, n').
//! ```
//!
//! So patterns are joined on representatives, and a clique is listed only for an answer. Every term
//! has exactly one representative, which is mostly itself, so each solution still comes once.

use hashbrown::HashMap;

use crate::program::{Argument, Atom, Literal, Program, Rule, Strata};
use crate::terms::{EXPANDED_DEFAULT_GRAPH, REPRESENTATIVES, stored_graph};

/// The positions of the subject and the object in a quad.
const ENDS: [usize; 2] = [1, 3];

/// Whether an atom is one that [`expand_representatives`] replaces.
pub fn is_expanded(atom: &Atom) -> bool {
    atom.pattern().is_some_and(|pattern| pattern[0] == Some(EXPANDED_DEFAULT_GRAPH))
}

pub fn expand_representatives(program: &mut Program) {
    let readers = |program: &Program| {
        let strata = Strata::of(program);
        let reads = |rules: &[Rule]| rules.iter().flat_map(Rule::atoms).any(is_expanded);
        Vec::from_iter(strata.relations().filter(|&reader| reads(program[reader].rules())))
    };
    let first_readers = readers(program);
    if first_readers.is_empty() {
        return;
    }
    for reader in first_readers {
        let mut rules = program[reader].rules().to_vec();
        for literal in rules.iter_mut().flat_map(|rule| &mut rule.body) {
            if let Literal::NotExists(atom) = literal
                && is_expanded(atom)
            {
                *atom = matches_of(program, atom);
            }
        }
        program.set_rules(reader, rules);
    }
    let counted = program.multiplicity_matters();
    for reader in readers(program) {
        let mut rules = program[reader].rules().to_vec();
        rules.iter_mut().for_each(|rule| expand(program, rule, counted[reader.0]));
        program.set_rules(reader, rules);
    }
}

/// An atom of a new relation that has the matches of a negated atom. A term that is nowhere in the
/// graph has no representative, so the link to one must be inside the negation.
fn matches_of(program: &mut Program, atom: &Atom) -> Atom {
    let head: Vec<_> = atom.variables().map(Argument::Variable).collect();
    let mut matched = atom.clone();
    for argument in matched.arguments.iter_mut().filter(|argument| **argument == Argument::Any) {
        *argument = program.variable("_");
    }
    let rule = Rule { head: head.clone(), body: vec![Literal::Match(matched)] };
    Atom::of(program.define("negated", head.len(), false, [rule]), head)
}

fn expand(program: &mut Program, rule: &mut Rule, is_counted: bool) {
    // Where duplicates do not matter, a variable that only joins such atoms needs no members.
    let mut other_uses = rule.occurrences();
    for atom in rule.atoms().filter(|atom| is_expanded(atom) && !is_counted) {
        for variable in ENDS.iter().filter_map(|&end| atom.arguments[end].variable()) {
            *other_uses.entry(variable).or_default() -= 1;
        }
    }
    let needs_members = |argument: Argument| match argument {
        Argument::Variable(variable) => other_uses[&variable] > 0,
        Argument::Constant(_) => true,
        Argument::Any => false,
    };
    let (mut representatives, mut links) = (HashMap::new(), Vec::new());
    for atom in rule.atoms_mut().filter(|atom| is_expanded(atom)) {
        atom.arguments[0] = Argument::Constant(stored_graph(0));
        for end in ENDS {
            let member = atom.arguments[end];
            if needs_members(member) {
                atom.arguments[end] = *representatives.entry(member).or_insert_with(|| {
                    let representative = program.variables_like(&[member])[0];
                    let link = Argument::Constant(REPRESENTATIVES);
                    links.push(Literal::Match(Atom::quad([link, member, link, representative])));
                    representative
                });
            }
        }
    }
    rule.body.extend(links);
}
