//! What a running dataflow has shown, for planning the same query again.
//!
//! The query is lowered and rewritten anew for that, so the numbers of its relations and variables may differ.
//! Joins are therefore known by digests of their atoms. Two that share a digest can only make an estimate worse.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;
use hashbrown::HashMap;

use crate::program::{Argument, Atom, Program};

/// Stands for a set of atoms, whatever their order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct JoinDigest(u64);

#[derive(Clone, Default)]
pub struct Feedback {
    /// The rows that the joins which have proved wasteful are taken to have.
    pub(crate) join_rows: HashMap<JoinDigest, f64>,
    /// The rows of each recursive relation, by its name.
    pub(crate) relation_rows: HashMap<String, f64>,
    /// For each rule's whole join, the order of its atoms in the running plan.
    pub(crate) orders: HashMap<JoinDigest, Vec<JoinDigest>>,
    /// The wasteful joins of the running plan.
    pub(crate) wasteful: Vec<JoinDigest>,
}

impl Feedback {
    /// Whether the running plan has a join with far more rows than it seems to need.
    pub fn shows_waste(&self) -> bool {
        !self.wasteful.is_empty()
    }
}

impl JoinDigest {
    pub(crate) fn of_atom(program: &Program, atom: &Atom) -> Self {
        let argument = |argument: &Argument| {
            (argument.constant(), argument.variable().map(|it| program.label(it)))
        };
        let name = atom.relation().map(|relation| &program[relation].name);
        Self(
            FixedState::default()
                .hash_one((name, Vec::from_iter(atom.arguments.iter().map(argument)))),
        )
    }

    /// The digest of the atoms of all the parts.
    pub(crate) fn of_all(parts: impl IntoIterator<Item = Self>) -> Self {
        Self(parts.into_iter().fold(0, |sum, part| sum.wrapping_add(part.0)))
    }
}
