//! Setting apart the stored atoms of a rule that form a cycle.
//!
//! Joined two at a time, such atoms can have far more intermediate rows than results: a triangle
//! query has all the pairs of edges that meet at a hub. So they are moved to a relation of their
//! own, marked [`Role::CyclicJoin`], for which the planner makes a worst-case-optimal join.
//!
//! The rule's *join graph* has a node for each variable, and an edge for each stored atom whose
//! subject and object are its only variables. The atoms to set apart are what is left when leaves
//! are removed until there are none.

use hashbrown::HashSet;
use sparflow_dataflows::plan::Mode;

use crate::estimates::Estimates;
use crate::program::{Argument, Atom, Literal, Program, Role, Rule, Strata, Var};

/// The most atoms in a cyclic join. Its plan grows with the cube of their number.
const MOST_ATOMS: usize = 10;
/// Intermediate rows are too many once they are this many times the atoms' own rows.
const BLOW_UP: f64 = 4.0;

/// Moves a cyclic part of each rule's join to a relation of its own, where that is likely to pay.
pub fn isolate_cycles(program: &mut Program, estimates: &mut Estimates, mode: Mode) {
    for relation in Strata::of(program).relations() {
        let mut rules = program[relation].rules().to_vec();
        let mut has_changed = false;
        for rule in &mut rules {
            let Some((core, variables)) =
                cyclic_core(rule).filter(|(core, _)| pays(rule, core, estimates, mode))
            else {
                continue;
            };
            let head = Vec::from_iter(variables.into_iter().map(Argument::Variable));
            let body = rule
                .body
                .extract_if(.., |literal| literal.matched().is_some_and(|atom| core.contains(atom)))
                .collect();
            let cycle =
                program.define("cycle", head.len(), true, [Rule { head: head.clone(), body }]);
            program[cycle].role = Role::CyclicJoin;
            estimates.update(program, cycle);
            rule.body.push(Literal::Match(Atom::of(cycle, head)));
            has_changed = true;
        }
        if has_changed {
            program.set_rules(relation, rules);
        }
    }
}

/// The subject and the object of a stored atom, if those are its variables.
fn ends(atom: &Atom) -> Option<[Var; 2]> {
    let [Some(_), None, Some(_), None] = atom.pattern()? else { return None };
    Some([atom.arguments[1].variable()?, atom.arguments[3].variable()?])
        .filter(|ends| ends[0] != ends[1])
}

/// The atoms and the variables of one connected part of the join graph in which each variable has
/// two neighbours or more.
fn cyclic_core(rule: &Rule) -> Option<(Vec<Atom>, Vec<Var>)> {
    let mut edges = Vec::from_iter(rule.matches().filter_map(|atom| Some((atom, ends(atom)?))));
    loop {
        let is_leaf = |end: Var, other: Var| {
            edges.iter().all(|(_, ends)| !ends.contains(&end) || ends.contains(&other))
        };
        let is_inner = |&(_, [first, second]): &(&Atom, [Var; 2])| {
            !is_leaf(first, second) && !is_leaf(second, first)
        };
        // A very large graph is given up on, since a long chain would lose only its two ends in
        // each pass.
        let inner = Vec::from_iter(
            edges.iter().copied().filter(|edge| edges.len() <= 4 * MOST_ATOMS && is_inner(edge)),
        );
        if inner.len() == edges.len() {
            break;
        }
        edges = inner;
    }
    let &(_, first_ends) = edges.first()?;
    let mut variables = HashSet::<Var>::from_iter(first_ends);
    let mut atoms = Vec::new();
    while let Some(at) =
        edges.iter().position(|(_, ends)| ends.iter().any(|end| variables.contains(end)))
    {
        let (atom, ends) = edges.remove(at);
        variables.extend(ends);
        atoms.push(atom.clone());
    }
    let mut variables = Vec::from_iter(variables);
    variables.sort_unstable();
    (atoms.len() <= MOST_ATOMS).then_some((atoms, variables))
}

/// Whether a worst-case-optimal join of `core` is likely to beat binary joins.
///
/// A standing query without reliable statistics takes the worst-case-optimal join, which is safe on
/// any data, unless the rule has a derived atom or a more selective stored one. Otherwise the
/// estimate of the intermediate rows decides.
fn pays(rule: &Rule, core: &[Atom], estimates: &Estimates, mode: Mode) -> bool {
    let rows = || core.iter().map(|atom| estimates.matches(atom, |_| false));
    if mode == Mode::Standing && !core.iter().all(|atom| estimates.is_measured(atom)) {
        let least = rows().fold(f64::INFINITY, f64::min);
        return rule
            .matches()
            .all(|atom| atom.pattern().is_some() && estimates.matches(atom, |_| false) >= least);
    }
    estimates.partial_rows(rule).fold(0.0, f64::max) > BLOW_UP * rows().sum::<f64>()
}
