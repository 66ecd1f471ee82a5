//! Telling equal solutions apart, so that each gets a blank node or a random value of its own.
//!
//! Those values are functions of the solution, and a relation holds equal solutions as one row with
//! a count. So the copies are numbered first, and the number is one more argument:
//!
//! ```text
//! [] :price ?p  BIND(BNODE() AS ?b)      ?p   copy   ?b
//!                                         5    0     node(5)
//!                                         5    1     node(node(5), 1)
//! ```
//!
//! Rules and recursive graphs work on sets, so there equal solutions share their blank nodes.

use super::Lowering;
use super::fragment::Fragment;
use super::table::{Duplicates, SolutionTable};
use crate::program::Definition;
use crate::syntax::ast::Name;
use crate::terms::Kinds;

impl Lowering<'_> {
    /// Gives each copy of each row a number, under a new hidden name.
    pub(super) fn number_copies(&mut self, fragment: Fragment) -> Fragment {
        let SolutionTable { relation, mut columns, constants } =
            self.define_full_table("before numbering", fragment, Duplicates::Kept);
        columns.push((self.hidden_name(), Kinds::LITERAL));
        let relation =
            self.program.add("copies", columns.len(), true, Definition::Copies(relation));
        self.scan(&SolutionTable { relation, columns, constants }).into()
    }

    /// Makes sure that the fragment has [names](Self::copy_names_in) that tell apart the solutions
    /// that agree on `solution`.
    pub(super) fn distinguish_copies(&mut self, fragment: Fragment, solution: &[Name]) -> Fragment {
        let works_on_sets = self.rule_digest.is_some() || self.recursion.is_in_definition();
        if works_on_sets
            || fragment.0.is_empty()
            || !self.copy_names_in(&fragment, solution).is_empty()
        {
            return fragment;
        }
        let fragment = self.number_copies(fragment);
        let mut hidden = fragment.names();
        hidden.retain(|name| {
            self.written_name(*name).is_none()
                && !solution.contains(name)
                && !self.context_names.contains(name)
        });
        self.copy_names.insert(solution.to_vec(), hidden);
        fragment
    }

    /// The names that tell equal solutions apart: a copy's number, and the blank nodes of patterns.
    /// There are none unless the fragment's copies have been distinguished.
    pub(super) fn copy_names_in(&self, fragment: &Fragment, solution: &[Name]) -> Vec<Name> {
        let names = fragment.names();
        let known = self
            .copy_names
            .get(solution)
            .filter(|known| known.iter().all(|name| names.contains(name)));
        known.cloned().unwrap_or_default()
    }
}
