//! Access paths: reading a stored atom through one of the quad indexes, which all dataflows share,
//! so that a join needs no arrangement of its own for it.

use sparflow_dataflows::plan::{IndexOrder, Operator};

use crate::estimates::Estimates;
use crate::program::{Argument, Atom, Var};

/// A quad index, restricted to one graph and, if the atom fixes it, one predicate.
pub(super) struct IndexAccess {
    pub operator: Operator,
    /// What the atom has in each of the index's columns.
    pub columns: Vec<Argument>,
    /// How many leading columns are known before the join.
    known: usize,
}

impl IndexAccess {
    /// The leading columns that a join can search by.
    pub fn key(&self) -> &[Argument] {
        &self.columns[..self.known]
    }
}

/// The index in which to look an atom up by its bound subject or object, whichever has fewer
/// matches. Returns `None` if the atom is better scanned, or must be.
pub(super) fn stored_access(
    atom: &Atom,
    is_bound: impl Fn(Var) -> bool,
    estimates: &Estimates,
) -> Option<IndexAccess> {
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
    Some(IndexAccess {
        known: columns.iter().take_while(is_known).count(),
        columns,
        operator: Operator::Stored { order, prefix },
    })
}

/// The index by predicate, for an atom that fixes neither its subject nor its object. It applies if the other
/// side of the join, whose columns are `given`, binds the atom's predicate or has no columns left.
///
/// That index is not partitioned by predicate, so the other side must be broadcast. But such rows
/// are few, and the atom's triples would be much to arrange again.
pub(super) fn predicate_access(atom: &Atom, given: &[Argument]) -> Option<IndexAccess> {
    let [Some(graph), None, predicate, None] = atom.pattern()? else { return None };
    let prefix = Vec::from_iter([graph].into_iter().chain(predicate));
    let places = &IndexOrder::Gpso.quad_positions()[prefix.len()..];
    let columns = Vec::from_iter(places.iter().map(|&place| atom.arguments[place]));
    let known = usize::from(predicate.is_none() && given.contains(&columns[0]));
    let is_enough = known == 1 || given.iter().all(|&column| column == Argument::Any);
    is_enough.then_some(IndexAccess {
        known,
        columns,
        operator: Operator::Stored { order: IndexOrder::Gpso, prefix },
    })
}
