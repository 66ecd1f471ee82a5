//! `MINUS`, as an anti-join.
//!
//! # Idea
//!
//! A left solution is removed if some right solution is compatible with it, and the two bind a
//! variable in common. If both sides always bind every shared variable, that is a plain anti-join
//! on those variables.
//!
//! Otherwise the keys to remove are computed first, in effect by a semi-join: the sides are joined
//! as SPARQL joins them, the pairs that bind no common variable are dropped, and the left side's
//! values are kept. The left side is then anti-joined with those.
//!
//! # Invariant
//!
//! The key of the anti-join is the left solution's own values, unbound ones included, and the
//! context. A join merges the values of its sides, so each side takes hidden copies into it.
//!
//! # Example
//!
//! With `-` for unbound, and the one right solution `(x: 1, y: 2)`:
//!
//! ```text
//! left (x: 1, y: -)    removed: compatible, and both bind x
//! left (x: 1, y: 3)    kept: not compatible
//! left (x: -, y: -)    kept: compatible, but no variable in common
//! ```

use std::sync::Arc;

use super::fragment::{Branch, Fragment};
use super::recursion::Polarity;
use super::table::Duplicates;
use super::{Lowering, PatternScope};
use crate::expression::{Formula, Function};
use crate::program::Literal;
use crate::syntax::ast::{Group, Name};
use crate::terms::Kinds;

impl Lowering<'_> {
    pub(super) fn minus(
        &mut self,
        left: Fragment,
        right: &Group,
        scope: PatternScope<'_>,
    ) -> Fragment {
        let right = self.with_polarity(Polarity::Negative, |this| this.group(right, scope));
        // Where an enclosing `EXISTS` substitutes a value for a variable, it is a constant, and so
        // does not count as shared.
        let outer = |name: Name| scope.outer?.values.iter().find(|value| value.name == Some(name));
        let right_names = right.names();
        let mut shared = left.names();
        shared.retain(|&name| right_names.contains(&name) && self.written_name(name).is_some());
        shared.retain(|&name| outer(name).is_none_or(|value| !value.kinds.is_always_bound()));
        if shared.is_empty() {
            return left;
        }
        let left = self.bind_active_graph(left, scope.graph);
        let right = self.bind_active_graph(right, scope.graph);
        let keys = [&shared[..], &scope.context()].concat();
        let right = right.project(|name| keys.contains(&name));
        let is_simple = |&name: &Name| {
            left.always_binds(name) && right.always_binds(name) && outer(name).is_none()
        };
        if shared.iter().all(is_simple) {
            let removed = self.define_table("MINUS", right, &keys, Duplicates::Kept);
            return left.map_branches(|branch| {
                branch.body.push(Literal::NotExists(removed.lookup_atom(branch, |_| true)))
            });
        }
        // Otherwise a solution goes if it is compatible with one on the right, and both bind some
        // variable. The join merges the values, so each side keeps copies of its own.
        let left = self.through_relation("before MINUS", left, Duplicates::Kept);
        let [own, other] = [(); 2]
            .map(|()| shared.iter().map(|&name| (name, self.hidden_name())).collect::<Vec<_>>());
        let left = left.with_aliases(&own);
        let candidates = left
            .clone()
            .project(|name| keys.contains(&name) || own.iter().any(|copy| copy.1 == name));
        let candidates =
            if self.rule_digest.is_some() { self.through_guard(candidates) } else { candidates };
        let (mut tested, mut overlaps) = (Vec::new(), Vec::new());
        for (&(name, own), &(_, other)) in own.iter().zip(&other) {
            let mut bound = |name: Name| {
                tested.push(name);
                Formula::call(Function::Bound, [Formula::Argument(tested.len() - 1)])
            };
            let mut parts = vec![bound(own), bound(other)];
            parts.extend(
                outer(name).map(|value| Formula::call(Function::Not, [bound(value.carrier)])),
            );
            overlaps.push(Formula::Call(Function::And, parts));
        }
        let overlap = Arc::new(Formula::Call(Function::Or, overlaps));
        let mut joined = self.join(candidates, right.with_aliases(&other));
        let may_bind = |branch: &Branch, name| branch.get(name).kinds != Kinds::UNBOUND;
        joined.0.retain(|branch| {
            own.iter()
                .zip(&other)
                .any(|(&(_, own), &(_, other))| may_bind(branch, own) && may_bind(branch, other))
        });
        let joined = joined.map_branches(|branch| {
            branch.body.push(Literal::Test(Arc::clone(&overlap), branch.arguments(&tested)))
        });
        let keys: Vec<_> = own.iter().map(|copy| copy.1).chain(scope.context()).collect();
        let removed = self.define_table("MINUS", joined, &keys, Duplicates::Kept);
        let kept = left.map_branches(|branch| {
            branch.body.push(Literal::NotExists(removed.lookup_atom(branch, |_| true)))
        });
        kept.project(|name| own.iter().all(|copy| copy.1 != name))
    }
}
