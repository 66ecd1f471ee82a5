//! SPARQL's join, in which an unbound variable is compatible with any value.
//!
//! # Idea
//!
//! Datalog joins on identical values, and treats "unbound" as one more value. That is SPARQL's join
//! only for a name that both sides always bind, which is the usual case. For any other shared name,
//! the rule tests that the two values are compatible, and takes whichever is bound.
//!
//! A test is no join key, though. If the sides share no name that both always bind, the result
//! would be a filtered cross product. So the join is then split into cases on one shared name.
//!
//! # Invariant
//!
//! The cases are disjoint and cover all pairs, so each compatible pair of solutions appears exactly
//! once.
//!
//! # Example
//!
//! Both `L(x, a)` and `R(x, b)` may leave `x` unbound. Only the first two cases are products, and
//! they are empty unless `x` really is unbound somewhere.
//!
//! ```text
//! (x2, a, b)  :-  L(x1, a), R(x2, b), x1 is unbound.
//! (x1, a, b)  :-  L(x1, a), R(x2, b), x1 is bound, x2 is unbound.
//! (x,  a, b)  :-  L(x,  a), R(x,  b), x is bound.
//! ```

use std::sync::Arc;

use super::Lowering;
use super::fragment::{Binding, Branch, Fragment};
use super::table::Duplicates;
use crate::expression::{Formula, Function};
use crate::program::Literal;
use crate::syntax::ast::Name;
use crate::terms::Kinds;

/// A join is distributed over unions up to this many branches, so that what one side binds reaches
/// into each branch of the other. Beyond that, the side with more branches becomes a relation
/// first.
pub(super) const MOST_BRANCHES: usize = 16;

impl Lowering<'_> {
    pub(super) fn join(&mut self, mut left: Fragment, mut right: Fragment) -> Fragment {
        if left.is_unit() || right.is_unit() {
            return if left.is_unit() { right } else { left };
        }
        while left.0.len() * right.0.len() > MOST_BRANCHES {
            let larger = if left.0.len() >= right.0.len() { &mut left } else { &mut right };
            *larger = self.through_relation("UNION", std::mem::take(larger), Duplicates::Kept);
        }
        let mut joined = Vec::new();
        for branch in left.0 {
            for (branch, other) in std::iter::repeat_n(branch, right.0.len()).zip(&right.0) {
                self.join_branches(branch, other.clone(), &mut joined);
            }
        }
        Fragment(joined).without_impossible()
    }

    fn join_branches(&mut self, mut left: Branch, mut right: Branch, joined: &mut Vec<Branch>) {
        let shared = right.bindings.keys().copied().filter(|name| left.bindings.contains_key(name));
        let shared: Vec<Name> = shared.filter(|name| !self.context_names.contains(name)).collect();
        let kinds = |name: Name| [left.get(name).kinds, right.get(name).kinds];
        let has_key =
            shared.iter().any(|&name| kinds(name).iter().all(|kinds| kinds.is_always_bound()));
        let maybe_unbound =
            shared.iter().copied().find(|&name| !kinds(name).contains(&Kinds::UNBOUND));
        // With no other key this would be a cross product, so split it into cases on one name.
        if !has_key && let Some(name) = maybe_unbound {
            for cases in [[Kinds::UNBOUND, Kinds::ANY], [Kinds::BOUND, Kinds::UNBOUND]] {
                let (mut left, mut right) = (left.clone(), right.clone());
                left.require(name, cases[0]);
                right.require(name, cases[1]);
                if left.is_possible() && right.is_possible() {
                    joined.push(self.merge(left, right));
                }
            }
            left.require(name, Kinds::BOUND);
            right.require(name, Kinds::BOUND);
        }
        joined.push(self.merge(left, right));
    }

    /// Joins two branches into one, without splitting into cases.
    pub(super) fn merge(&mut self, mut left: Branch, right: Branch) -> Branch {
        left.body.extend(right.body);
        for (name, other) in right.bindings {
            self.bind_compatibly(&mut left, name, other);
        }
        left
    }

    /// Joins a branch with one more value for a name.
    pub(super) fn bind_compatibly(&mut self, branch: &mut Branch, name: Name, other: Binding) {
        let own = branch.get(name);
        if self.context_names.contains(&name)
            || own.kinds.is_always_bound() && other.kinds.is_always_bound()
        {
            return branch.unify(name, other);
        }
        let merged = if own.kinds == Kinds::UNBOUND {
            other
        } else if other.kinds == Kinds::UNBOUND {
            own
        } else {
            self.coalesce_compatible(branch, name, own, other)
        };
        branch.bindings.insert(name, merged);
    }

    /// Requires two values to be compatible, and returns the one that is bound, if either is.
    fn coalesce_compatible(
        &mut self,
        branch: &mut Branch,
        name: Name,
        own: Binding,
        other: Binding,
    ) -> Binding {
        let arguments = vec![own.argument, other.argument];
        let both = [0, 1].map(Formula::Argument);
        let unbound = |side| {
            Formula::call(
                Function::Not,
                [Formula::call(Function::Bound, [Formula::Argument(side)])],
            )
        };
        let compatible = Formula::call(
            Function::Or,
            [unbound(0), unbound(1), Formula::call(Function::SameTerm, both.clone())],
        );
        branch.body.push(Literal::Test(Arc::new(compatible), arguments.clone()));
        [own, other].into_iter().find(|side| side.kinds.is_always_bound()).unwrap_or_else(|| {
            let argument = self.variable(name);
            branch.body.push(Literal::Assign(
                argument,
                Arc::new(Formula::call(Function::Coalesce, both)),
                arguments,
            ));
            Binding { argument, kinds: own.kinds | other.kinds }
        })
    }
}
