//! The syntax trees of rule files.

use std::sync::Arc;

use super::Origin;
use super::ast::{Construct, Expression, Header, Node};
use super::notation3::Implication;
use crate::error::Error;

#[derive(Debug, Default)]
pub(crate) struct RuleFile {
    pub rules: Vec<WrittenRule>,
    pub prefixes: Vec<(String, String)>,
    /// See [`Header::unknown_call`].
    pub unknown_call: Option<Error>,
    /// The predicates that `@output` names.
    pub outputs: Vec<Arc<str>>,
}

#[derive(Debug)]
pub(crate) struct WrittenRule {
    /// Each rule has its own names.
    pub header: Header,
    pub origin: Arc<Origin>,
    /// Whether `@filter` stands before it.
    pub is_marked: bool,
    pub form: RuleForm,
}

#[derive(Debug)]
pub(crate) enum RuleForm {
    Construct(Box<Construct>),
    Clause(Clause),
    Implication(Arc<Implication>),
}

/// A rule of Datalog. One without a head is a constraint.
#[derive(Debug, Default)]
pub(crate) struct Clause {
    pub head: Vec<Fact>,
    pub positive: Vec<Fact>,
    pub negative: Vec<Fact>,
    /// Pairs of terms that are the same.
    pub equations: Vec<[Node; 2]>,
    pub conditions: Vec<Expression>,
}

/// `predicate(argument, …)`. A [`Node::Fresh`] is an existential variable.
pub(crate) struct Fact {
    pub predicate: Arc<str>,
    pub arguments: Vec<Node>,
    /// Where in the file it stands.
    pub offset: usize,
}

/// The predicate of the default graph.
pub(crate) const TRIPLE: &str = "triple";

/// The place is left out, so that a rule reads the same wherever it stands.
impl std::fmt::Debug for Fact {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{}{:?}", self.predicate, self.arguments)
    }
}
