//! The bounded chase: finding every answer of existential rules whose chase is infinite.
//!
//! # Idea
//!
//! An existential rule invents a *labelled null* for a value that is only known to exist. Nulls can
//! fire the rule again, without end. But suppose that no rule both joins on a null and passes one
//! to its head, as in TriQ-Lite ([`crate::reasoning`] checks this). Then what follows from a null
//! does not depend on which null it is.
//!
//! So each existential rule is lowered to derive its head twice. One copy has the *stand-in*, a
//! single constant that means "some null". The other has a real null, which is a function of the
//! rule's frontier (the variables that its head shares with its body). A real null's *depth* is one
//! more than the greatest depth in that frontier, where the stand-in and ordinary terms have depth
//! 0. No null deeper than [`Program::chase_depth`] is made, so there are finitely many.
//!
//! # Invariant
//!
//! No join variable is ever bound to the stand-in, since two occurrences of it may mean different
//! nulls. That keeps the answers sound.
//!
//! They are also complete. The stand-in reaches all that the chase does, however deep. A match that
//! joins on *n* connected nulls is found by taking just those as real, and all others as the
//! stand-in. So depth *n* is enough, and `chase_depth` is the greatest *n* of any pattern or rule
//! body.
//!
//! # Example
//!
//! ```text
//! person(ann).
//! parent(x, y), person(y) for some y  :-  person(x).
//!
//! query(x)  :-  parent(x, a), parent(a, b).
//! ```
//!
//! The query joins on one null, `a`, so the depth is 1. With `*` for the stand-in, `parent` is:
//!
//! ```text
//! from person(ann):  (ann, n1)  (ann, *)
//! from person(n1):              (n1, *)     a real null would have depth 2
//! from person(*):    (*, n2)    (*, *)
//! from person(n2):              (n2, *)
//! ```
//!
//! `query(ann)` follows with `a = n1` and `b = *`.

use std::hash::Hash;
use std::sync::Arc;

use hashbrown::HashSet;

use super::{Definition, Literal, Program};
use crate::expression::{Formula, Function};

impl Program {
    /// Writes [`Program::chase_depth`] into the rules that invent nulls. That has to wait until the
    /// query is lowered, since its patterns can raise the depth. At depth 0 those rules are
    /// dropped, and only the ones with the stand-in remain.
    pub fn limit_chase(&mut self) {
        let depth = self.chase_depth as u64;
        for relation in &mut self.relations {
            let Definition::Rules(rules) = &mut relation.definition else { continue };
            rules.retain_mut(|rule| {
                let mut invents = false;
                for literal in &mut rule.body {
                    if let Literal::Assign(_, formula, _) = literal
                        && matches!(**formula, Formula::Call(Function::InventWithin, _))
                        && let Formula::Call(_, parts) = Arc::make_mut(formula)
                    {
                        parts[0] = Formula::Constant(oxrdf::Literal::from(depth).into());
                        invents = true;
                    }
                }
                depth > 0 || !invents
            });
        }
    }
}

/// The size of the largest set of variables that atoms connect, given the variables of each atom.
pub fn largest_component<V: Eq + Hash>(atoms: impl IntoIterator<Item = HashSet<V>>) -> usize {
    let mut components: Vec<HashSet<V>> = Vec::new();
    for mut atom in atoms {
        let overlapping: Vec<_> =
            components.extract_if(.., |component| !component.is_disjoint(&atom)).collect();
        atom.extend(overlapping.into_iter().flatten());
        components.push(atom);
    }
    components.iter().map(HashSet::len).max().unwrap_or(0)
}
