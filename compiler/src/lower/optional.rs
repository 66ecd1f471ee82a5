//! `OPTIONAL`, as the union of a join and an anti-join.
//!
//! # Idea
//!
//! The left solutions are joined with the right side, and the right side's filters are applied.
//! That is the relation of the matches. An anti-join with it then finds the left solutions that
//! have no match.
//!
//! # Invariant
//!
//! The key of the anti-join is the context and the left names that the right side mentions, with
//! the values that they had *before* the join. The join can fill in a name that the left side
//! leaves unbound, so each such name is first copied to a hidden one. Thus each left solution is
//! either extended by all its matches or kept as it is, and never both.
//!
//! # Example
//!
//! ```text
//! ?x :name ?n  OPTIONAL { ?x :age ?a  FILTER(?a > 17) }
//!
//! left(x, n)          :-  name(x, n).
//! matched(x, n, a)    :-  left(x, n), age(x, a), a > 17.
//! out(x, n, a)        :-  matched(x, n, a).
//! out(x, n, unbound)  :-  left(x, n), not matched(x, _, _).
//! ```
//!
//! # In a rule
//!
//! Negation on a cycle of rules needs the well-founded semantics, so rules avoid it in two ways. If
//! nothing [observes](PatternScope::observed) what the right side adds, the anti-join is left out:
//! the extra solutions only derive triples that the matches derive too. Otherwise the negated
//! relation is a second copy of the join, which reads the left side through a guard.
//! [`crate::reasoning`] can loosen that guard, so a recursive left side need not put the negation
//! on its cycle.

use super::fragment::Fragment;
use super::recursion::Polarity;
use super::table::Duplicates;
use super::{Lowering, PatternScope};
use crate::program::Literal;
use crate::syntax::ast::{Element, Group, Name, Names, TermPattern};

impl Lowering<'_> {
    /// The left solutions that have a match, each with its matches, and then those that have none.
    pub(super) fn optional(
        &mut self,
        left: Fragment,
        right: &Group,
        scope: PatternScope<'_>,
    ) -> Fragment {
        let left = self.bind_active_graph(left, scope.graph);
        let left = self.through_relation("before OPTIONAL", left, Duplicates::Kept);
        // Whether a solution has a match depends only on these names, as they were before the join.
        let mut relevant = Names::from_iter(scope.context());
        right.mentions(&mut relevant);
        let is_stable = |name: Name| left.always_binds(name) || self.context_names.contains(&name);
        let (stable, maybe_unbound): (Vec<_>, Vec<_>) = left
            .names()
            .into_iter()
            .filter(|name| relevant.contains(name))
            .partition(|&name| is_stable(name));
        let copies: Vec<_> =
            maybe_unbound.into_iter().map(|name| (name, self.hidden_name())).collect();
        let left = left.with_aliases(&copies);
        let is_copy = |name: Name| copies.iter().any(|copy| copy.1 == name);
        let is_key = |name: Name| stable.contains(&name) || is_copy(name);

        let mut inside = scope.observed.cloned();
        if let Some(names) = &mut inside {
            right.filters.iter().for_each(|filter| filter.mentions(names));
        }
        let inner_scope = PatternScope { observed: inside.as_ref(), ..scope };
        let matches = self.with_polarity(Polarity::Mixed, |this| match &right.elements[..] {
            // Nothing comes between this service and the join, so it needs only what the left side can match.
            [Element::Service(service)] if matches!(service.endpoint, TermPattern::Term(_)) => {
                let start = this.initial_solutions(inner_scope);
                this.service(start, Some(&left), service)
            }
            _ => this.elements(right, &mut Vec::new(), inner_scope),
        });
        let extend = |this: &mut Self, left: Fragment| {
            let joined = this.join(left, matches.clone());
            let scope = PatternScope { observed: None, ..scope };
            let matched = this
                .with_polarity(Polarity::Mixed, |this| this.filters(joined, &right.filters, scope));
            let names: Names = matched.names().into_iter().chain(stable.iter().copied()).collect();
            this.define_table("OPTIONAL", matched, &Vec::from_iter(names), Duplicates::Kept)
        };
        let matched = extend(self, left.clone());

        // If nothing observes what the right side adds, every left solution can pass as unmatched.
        let is_unobserved = |observed: &Names| {
            right.in_scope.iter().all(|name| stable.contains(name) || !observed.contains(name))
        };
        let unmatched = if scope.observed.is_some_and(is_unobserved) {
            left
        } else {
            let negated = if self.rule_digest.is_some() {
                let candidates = self.through_guard(
                    left.clone().project(|name| relevant.contains(&name) || is_copy(name)),
                );
                extend(self, candidates)
            } else {
                matched.clone()
            };
            left.map_branches(|branch| {
                branch.body.push(Literal::NotExists(negated.lookup_atom(branch, is_key)))
            })
        };
        Fragment::from(self.scan(&matched)).union(unmatched).project(|name| !is_copy(name))
    }
}
