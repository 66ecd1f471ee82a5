//! Replacing a greedy [join order](super::join_order()) where there is evidence against it.
//!
//! The greedy order starts from a loop's own relation, or else from the smallest atom, and that is nearly always
//! right. It is given up only for an order that is several times cheaper, by figures that were measured: either the
//! statistics of stored atoms, or the [`Feedback`] of an earlier plan. The cost of an order is the sum of the rows of
//! all its joins but the last.

use super::{Estimates, Feedback, JoinDigest};
use crate::program::{Atom, Program, Var};

/// One order replaces another only if it is this many times cheaper, and saves this many rows.
const LEAST_GAIN: f64 = 4.0;
const LEAST_SAVING: f64 = 20_000.0;
/// The most atoms for which all orders are considered.
const MOST_ATOMS: usize = 10;

/// Positions in the greedy order.
type Order = Vec<usize>;

/// The atoms of one rule, in their greedy order.
struct Join<'a> {
    atoms: &'a [&'a Atom],
    digests: Vec<JoinDigest>,
    estimates: &'a Estimates,
}

/// The best order for some atoms, given their greedy one. Also says whether it is far better than the order of the
/// running plan, which is otherwise kept.
pub(crate) fn reorder<'r>(
    greedy: Vec<&'r Atom>,
    program: &Program,
    estimates: &Estimates,
) -> (Vec<&'r Atom>, bool) {
    if greedy.len() < 3 {
        return (greedy, false);
    }
    let digests = greedy.iter().map(|atom| JoinDigest::of_atom(program, atom)).collect();
    let join = Join { atoms: &greedy, digests, estimates };
    let is_far_better =
        |new: &Order, old: &Order| join.cost(old) > LEAST_GAIN * join.cost(new) + LEAST_SAVING;
    let mut order = Order::from_iter(0..greedy.len());
    let running = join.running_order(&estimates.feedback);
    let has_evidence = greedy.iter().all(|atom| estimates.is_measured(atom))
        || [&order]
            .into_iter()
            .chain(&running)
            .any(|order| (2..order.len()).any(|end| join.observed(&order[..end]) > 0.0));
    if has_evidence
        && join.cost(&order) > LEAST_SAVING
        && let Some(cheapest) =
            join.cheapest_order().filter(|cheapest| is_far_better(cheapest, &order))
    {
        order = cheapest;
    }
    let improves = running.as_ref().is_some_and(|running| is_far_better(&order, running));
    let order = running.filter(|_| !improves).unwrap_or(order);
    (order.into_iter().map(|at| greedy[at]).collect(), improves)
}

impl Join<'_> {
    fn digest(&self, atoms: &[usize]) -> JoinDigest {
        JoinDigest::of_all(atoms.iter().map(|&at| self.digests[at]))
    }

    fn observed(&self, atoms: &[usize]) -> f64 {
        self.estimates.feedback.join_rows.get(&self.digest(atoms)).copied().unwrap_or(0.0)
    }

    fn running_order(&self, feedback: &Feedback) -> Option<Order> {
        let mut unused = Order::from_iter(0..self.atoms.len());
        let known = feedback.orders.get(&self.digest(&unused))?;
        let order = known.iter().map(|digest| {
            let found = unused.iter().position(|&at| self.digests[at] == *digest)?;
            Some(unused.remove(found))
        });
        order.collect::<Option<Order>>().filter(|order| order.len() == self.atoms.len())
    }

    fn is_bound(&self, earlier: &[usize], variable: Var) -> bool {
        earlier.iter().any(|&at| self.atoms[at].has(variable))
    }

    /// The rows of the join of some atoms, given those of all but the last.
    fn rows(&self, order: &[usize], rows_before: f64) -> f64 {
        let (earlier, last) = (&order[..order.len() - 1], self.atoms[order[order.len() - 1]]);
        let matches = self.estimates.matches(last, |variable| self.is_bound(earlier, variable));
        (rows_before * matches).max(self.observed(order)).min(1e30)
    }

    fn cost(&self, order: &[usize]) -> f64 {
        let sizes = (1..order.len()).scan(1.0, |rows, end| {
            *rows = self.rows(&order[..end], *rows);
            Some(*rows)
        });
        sizes.sum()
    }

    /// The cheapest order without a cross product, by dynamic programming over the sets of atoms.
    fn cheapest_order(&self) -> Option<Order> {
        let count = Some(self.atoms.len()).filter(|&count| count <= MOST_ATOMS)?;
        // For each set, the best order of its atoms, its rows, and its cost without those.
        let mut best: Vec<Option<(Order, f64, f64)>> = vec![None; 1 << count];
        best[0] = Some((Order::new(), 1.0, 0.0));
        for set in 0..best.len() {
            let Some((order, rows, cost)) = best[set].clone() else { continue };
            let is_linked = |&next: &usize| {
                set == 0 || self.atoms[next].variables().any(|it| self.is_bound(&order, it))
            };
            for next in (0..count).filter(|next| set >> next & 1 == 0).filter(is_linked) {
                let longer = [&order[..], &[next]].concat();
                let (new_rows, new_cost) = (self.rows(&longer, rows), cost + rows);
                let known = &mut best[set | 1 << next];
                if known.as_ref().is_none_or(|(_, rows, cost)| new_rows + new_cost < rows + cost) {
                    *known = Some((longer, new_rows, new_cost));
                }
            }
        }
        Some(best.pop()??.0)
    }
}
