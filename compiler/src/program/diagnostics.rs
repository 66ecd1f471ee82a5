//! What a program keeps for proofs and error messages: where its rules were written, and what its
//! constraints forbid.

use std::sync::Arc;

use sparflow_dataflows::plan::Operand;

use super::RelationId;
use crate::error::ErrorKind;
use crate::syntax::RuleOrigin;
use crate::terms::Id;

/// What the rows of a relation state.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum FactKind {
    /// A triple of this graph.
    Triple(Id),
    /// A fact of this Datalog predicate.
    Fact(Arc<str>),
}

/// The written rule that a rule of the program stands for.
#[derive(Clone, Debug)]
pub struct Citation {
    pub origin: Arc<RuleOrigin>,
    pub conclusion: FactKind,
}

/// A relation that must be empty. While it has a row, the program has no answer.
#[derive(Clone, Debug)]
pub struct Constraint {
    pub relation: RelationId,
    pub violation: Arc<Violation>,
}

/// How to word the error when the relation of a [`Constraint`] has a row.
#[derive(Debug)]
pub struct Violation {
    pub kind: ErrorKind,
    pub text: String,
    /// The facts to show after the text, made from a row of the relation.
    pub facts: Vec<(FactKind, Vec<Operand>)>,
    pub prefixes: Vec<(String, String)>,
    /// If there are any, the relation spells out one violation of a stored constraint. Each row is a
    /// position and a cell. Cell 0 picks from this list, and the others are that constraint's row.
    pub stored: Vec<Arc<Violation>>,
}

impl Violation {
    pub fn inconsistent(
        origin: &RuleOrigin,
        facts: Vec<(FactKind, Vec<Operand>)>,
        prefixes: &[(String, String)],
    ) -> Arc<Self> {
        let text = format!("the data is inconsistent: it violates the constraint at {origin}");
        let plain = Self::without_facts(ErrorKind::Inconsistent, text);
        Arc::new(Self { facts, prefixes: prefixes.to_vec(), ..plain })
    }

    pub fn without_facts(kind: ErrorKind, text: String) -> Self {
        Self { kind, text, facts: Vec::new(), prefixes: Vec::new(), stored: Vec::new() }
    }
}
