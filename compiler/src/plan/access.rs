//! Reaching a stored atom through one of the store's own indexes.

use sparflow_dataflows::plan::{IndexOrder, Operator};

use crate::estimates::Estimates;
use crate::program::{Argument, Atom, Var};

/// An index of the store, cut down to the graph and, if it is fixed, the predicate.
pub(super) struct Access {
    pub operator: Operator,
    /// What the atom has in each of the index's columns.
    pub columns: Vec<Argument>,
    /// How many of those are known before the join.
    known: usize,
}

impl Access {
    pub fn key(&self) -> &[Argument] {
        &self.columns[..self.known]
    }
}

/// Absent if the atom is better scanned, or must be.
pub(super) fn stored_access(
    atom: &Atom,
    is_bound: impl Fn(Var) -> bool,
    estimates: &Estimates,
) -> Option<Access> {
    let [graph, subject, predicate, object] = atom.pattern()?;
    let cost = |place: usize| {
        let variable = atom.arguments[place].variable().filter(|&variable| is_bound(variable))?;
        Some(estimates.matches(atom, |other| other == variable))
    };
    let by_subject = match (cost(1), cost(3)) {
        (None, None) => return None,
        (Some(by_subject), Some(by_object)) => by_subject <= by_object,
        (by_subject, _) => by_subject.is_some(),
    };
    let (order, prefix) = match predicate {
        Some(predicate) => {
            (if by_subject { IndexOrder::Gpso } else { IndexOrder::Gpos }, vec![graph?, predicate])
        }
        None if subject.or(object).is_some() => return None,
        None => (if by_subject { IndexOrder::Gspo } else { IndexOrder::Gops }, vec![graph?]),
    };
    let columns: Vec<_> =
        order.quad_positions()[prefix.len()..].iter().map(|&place| atom.arguments[place]).collect();
    let is_known = |column: &&Argument| {
        column.constant().is_some() || column.variable().is_some_and(&is_bound)
    };
    Some(Access {
        known: columns.iter().take_while(is_known).count(),
        columns,
        operator: Operator::Stored { order, prefix },
    })
}

/// For an atom of which rows with these columns tell only the predicate, or that is to be read whole
/// if there is any row. Such rows are few, and the whole graph would be much to index anew.
pub(super) fn whole_predicates(atom: &Atom, given: &[Argument]) -> Option<Access> {
    let [Some(graph), None, None, None] = atom.pattern()? else { return None };
    let columns: Vec<_> =
        IndexOrder::Gpso.quad_positions()[1..].iter().map(|&place| atom.arguments[place]).collect();
    let known = usize::from(given.contains(&columns[0]));
    let is_enough = known == 1 || given.iter().all(|&column| column == Argument::Any);
    is_enough.then(|| Access {
        known,
        columns,
        operator: Operator::Stored { order: IndexOrder::Gpso, prefix: vec![graph] },
    })
}
