//! The order in which a rule's atoms are joined.

use hashbrown::HashSet;

use super::Estimates;
use crate::program::{Argument, Atom, Literal, Rule, Var};
use crate::terms::REPRESENTATIVES;

/// Orders the atoms of a rule greedily. `depth` says how many loops an atom's relation is in.
///
/// The first atom is the one that is deepest in a loop, so that a round costs in proportion to its
/// changes. Among several, it is the smallest. Each later atom is the one that adds the fewest
/// rows, but a cross product comes only when there is no other choice.
pub(crate) fn join_order<'r>(
    rule: &'r Rule,
    estimates: &Estimates,
    depth: impl Fn(&Atom) -> usize,
) -> Vec<&'r Atom> {
    let mut waiting: Vec<&Atom> = rule.matches().collect();
    let mut assignments: Vec<&Literal> =
        rule.body.iter().filter(|literal| matches!(literal, Literal::Assign(..))).collect();
    let mut order: Vec<&Atom> = Vec::new();
    let mut bound: HashSet<Var> = HashSet::new();
    while waiting.len() > 1 {
        let is_bound = |variable: Var| bound.contains(&variable);
        let cost = |atom: &Atom| {
            let rank = if order.is_empty() {
                usize::MAX - depth(atom)
            } else if order.iter().chain([&atom]).all(|atom| is_representative_of_constant(atom)) {
                0
            } else {
                usize::from(
                    !is_linked(atom, is_bound) && !computes_key(atom, &assignments, is_bound),
                )
            };
            (rank, estimates.matches(atom, is_bound))
        };
        let costs = waiting.iter().map(|atom| cost(atom)).enumerate();
        let cheapest =
            costs.min_by(|(_, (left_rank, left_rows)), (_, (right_rank, right_rows))| {
                left_rank.cmp(right_rank).then(left_rows.total_cmp(right_rows))
            });
        let next = waiting.remove(cheapest.map_or(0, |(at, _)| at));
        bound.extend(next.variables());
        order.push(next);
        assignments.retain(|assignment| {
            let is_ready = assignment.is_ready(|variable| bound.contains(&variable));
            if is_ready {
                bound.extend(assignment.variables());
            }
            !is_ready
        });
    }
    order.extend(waiting);
    order
}

/// Whether an atom looks up the one representative of a constant. All such atoms go first, so that the
/// next can be chosen as if their constants stood in it.
fn is_representative_of_constant(atom: &Atom) -> bool {
    matches!(atom.pattern(), Some([Some(REPRESENTATIVES), Some(_), ..]))
}

/// Whether an atom has a bound variable or none at all, so that joining it is no cross product. The
/// graph of a stored atom does not count.
fn is_linked(atom: &Atom, is_bound: impl Fn(Var) -> bool) -> bool {
    let columns = &atom.arguments[usize::from(atom.pattern().is_some())..];
    let mut variables = columns.iter().copied().filter_map(Argument::variable).peekable();
    variables.peek().is_none() || variables.any(is_bound)
}

/// Whether an assignment computes a bound variable from the atom alone, which gives the join a key.
fn computes_key(atom: &Atom, assignments: &[&Literal], is_bound: impl Fn(Var) -> bool) -> bool {
    assignments.iter().any(|assignment| {
        matches!(assignment, Literal::Assign(Argument::Variable(target), ..) if is_bound(*target))
            && assignment.is_ready(|variable| atom.has(variable))
    })
}
