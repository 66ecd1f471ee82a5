//! What a program says to people: where its rules come from, and what its constraints forbid.

use std::sync::Arc;

use sparflow_dataflows::plan::Source;

use super::RelationId;
use crate::error::ErrorKind;
use crate::syntax::Origin;
use crate::terms::Id;

/// What the rows of a relation state.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Statement {
    /// A triple of this graph.
    Triple(Id),
    /// A fact of this Datalog predicate.
    Fact(Arc<str>),
}

/// The written rule that a rule of the program stands for.
#[derive(Clone, Debug)]
pub(crate) struct Citation {
    pub origin: Arc<Origin>,
    pub conclusion: Statement,
}

/// A relation that must be empty. While it has a row, the program has no answer.
#[derive(Clone, Debug)]
pub(crate) struct Constraint {
    pub relation: RelationId,
    pub complaint: Arc<Complaint>,
}

#[derive(Debug)]
pub(crate) struct Complaint {
    pub kind: ErrorKind,
    pub text: String,
    /// The facts to show after the text, made from a row of the relation.
    pub facts: Vec<(Statement, Vec<Source>)>,
    pub prefixes: Vec<(String, String)>,
}

impl Complaint {
    pub fn inconsistent(
        origin: &Origin,
        facts: Vec<(Statement, Vec<Source>)>,
        prefixes: &[(String, String)],
    ) -> Arc<Self> {
        let text = format!("the data is inconsistent: it violates the constraint at {origin}");
        Arc::new(Self { kind: ErrorKind::Inconsistent, text, facts, prefixes: prefixes.to_vec() })
    }
}
