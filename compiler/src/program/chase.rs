//! Ending a chase that is infinite.
//!
//! Suppose that no rule both joins on an invented value and hands one on, as in TriQ-Lite. Then
//! what follows from such a value does not depend on which one it is. So each existential rule
//! derives its head twice: once with a *stand-in* for all invented values, and once with a value of
//! its own, which is a function of the rule's frontier. The stand-in is never joined on.
//!
//! The stand-in reaches all that the chase does, however deep. A match that joins on n connected
//! values is found by taking just those as real, and the rest as the stand-in. So real values are
//! needed only n in a row, and they are finitely many.

use std::hash::Hash;
use std::sync::Arc;

use hashbrown::HashSet;

use super::{Definition, Literal, Program};
use crate::expression::{Formula, Function};

impl Program {
    /// Lets rules invent as many values in a row as the program's patterns need.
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

/// The greatest number of variables that atoms connect, given the variables of each atom.
pub fn largest_component<V: Eq + Hash>(atoms: impl IntoIterator<Item = HashSet<V>>) -> usize {
    let mut components: Vec<HashSet<V>> = Vec::new();
    for mut atom in atoms {
        let met: Vec<_> =
            components.extract_if(.., |component| !component.is_disjoint(&atom)).collect();
        atom.extend(met.into_iter().flatten());
        components.push(atom);
    }
    components.iter().map(HashSet::len).max().unwrap_or(0)
}
