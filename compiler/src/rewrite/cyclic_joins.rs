//! Setting apart the stored atoms of a rule that form a cycle.
//!
//! Joined two at a time, they can have far more partial results than results: a triangle has all
//! the pairs that meet at a hub. The planner joins such a relation one variable at a time instead.

use hashbrown::HashSet;
use sparflow_dataflows::plan::Mode;

use crate::estimates::Estimates;
use crate::program::{Argument, Atom, Literal, Program, Role, Rule, Strata, Var};

/// The plan grows with the cube of this.
const MOST_ATOMS: usize = 10;
/// Partial results are too many once they are this many times the atoms' own rows.
const BLOW_UP: f64 = 4.0;

pub fn isolate_cycles(program: &mut Program, estimates: &mut Estimates, mode: Mode) {
    for relation in Strata::of(program).relations() {
        let (mut rules, mut has_changed) = (program[relation].rules().to_vec(), false);
        for rule in &mut rules {
            let Some((core, variables)) =
                core(rule).filter(|(core, _)| pays(rule, core, estimates, mode))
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

/// Connected atoms in which each variable has two neighbours or more, and their variables.
fn core(rule: &Rule) -> Option<(Vec<Atom>, Vec<Var>)> {
    let mut edges = Vec::from_iter(rule.matches().filter_map(|atom| Some((atom, ends(atom)?))));
    loop {
        let is_leaf = |end: Var, other: Var| {
            edges.iter().all(|(_, ends)| !ends.contains(&end) || ends.contains(&other))
        };
        let is_inner = |&(_, [first, second]): &(&Atom, [Var; 2])| {
            !is_leaf(first, second) && !is_leaf(second, first)
        };
        // A long chain would lose only its ends in each pass.
        let inner = Vec::from_iter(
            edges.iter().copied().filter(|edge| edges.len() <= 4 * MOST_ATOMS && is_inner(edge)),
        );
        if inner.len() == edges.len() {
            break;
        }
        edges = inner;
    }
    let (mut atoms, mut variables) = (Vec::new(), HashSet::<Var>::from_iter(edges.first()?.1));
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

/// A standing query may outlive what is known of the data, so unless the rest of the rule selects,
/// it takes the plan that is safe on any.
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
