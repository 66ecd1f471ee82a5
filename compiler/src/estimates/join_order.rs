//! The order in which a rule's atoms are joined.

use hashbrown::HashSet;

use super::Estimates;
use crate::program::{Argument, Atom, Literal, Rule, Var};

/// Starts with the atom that is deepest in a loop, so that a round costs what it changes, and
/// among those the smallest. Then takes the atom that adds the fewest rows. One that shares no
/// variable comes only when no other does.
pub(crate) fn join_order<'r>(
    rule: &'r Rule,
    estimates: &Estimates,
    depth: impl Fn(&Atom) -> usize,
) -> Vec<&'r Atom> {
    let mut waiting: Vec<&Atom> = rule.matches().collect();
    let mut assignments: Vec<&Literal> =
        rule.body.iter().filter(|literal| matches!(literal, Literal::Assign(..))).collect();
    let (mut order, mut bound) = (Vec::<&Atom>::new(), HashSet::<Var>::new());
    while waiting.len() > 1 {
        let is_bound = |variable: Var| bound.contains(&variable);
        let cost = |atom: &Atom| {
            let rank = if order.is_empty() {
                usize::MAX - depth(atom)
            } else {
                usize::from(
                    !is_linked(atom, is_bound) && !computes_key(atom, &assignments, is_bound),
                )
            };
            (rank, estimates.matches(atom, is_bound))
        };
        let costs = waiting.iter().map(|atom| cost(atom)).enumerate();
        let cheapest = costs
            .min_by(|(_, left), (_, right)| left.0.cmp(&right.0).then(left.1.total_cmp(&right.1)));
        let next = waiting.remove(cheapest.map_or(0, |(at, _)| at));
        bound.extend(next.variables());
        order.push(next);
        assignments.retain(|assignment| {
            let is_ready = assignment.is_ready(|variable| bound.contains(&variable));
            bound.extend(assignment.variables().filter(|_| is_ready));
            !is_ready
        });
    }
    order.extend(waiting);
    order
}

/// Whether joining it is no cross product. Sharing only a graph does not count.
fn is_linked(atom: &Atom, is_bound: impl Fn(Var) -> bool) -> bool {
    let columns = &atom.arguments[usize::from(atom.pattern().is_some())..];
    let mut variables = columns.iter().copied().filter_map(Argument::variable).peekable();
    variables.peek().is_none() || variables.any(is_bound)
}

/// Whether a variable that is bound can be computed from the atom alone.
fn computes_key(atom: &Atom, assignments: &[&Literal], is_bound: impl Fn(Var) -> bool) -> bool {
    assignments.iter().any(|assignment| {
        matches!(assignment, Literal::Assign(Argument::Variable(target), ..) if is_bound(*target))
            && assignment.is_ready(|variable| atom.has(variable))
    })
}
