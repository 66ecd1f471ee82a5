//! The syntax trees of rule files.

use std::sync::Arc;

use super::RuleOrigin;
use super::ast::{Construct, Expression, Header, TermPattern};
use super::notation3::Implication;
use crate::error::Error;

#[derive(Debug, Default)]
pub struct RuleFile {
    pub rules: Vec<ParsedRule>,
    pub prefixes: Vec<(String, String)>,
    /// See [`Header::unknown_call`].
    pub unknown_call: Option<Error>,
    /// The predicates that `@output` names.
    pub outputs: Vec<Arc<str>>,
}

#[derive(Debug)]
pub struct ParsedRule {
    /// Each rule has its own names.
    pub header: Header,
    pub origin: Arc<RuleOrigin>,
    /// Whether `@filter` stands before it.
    pub is_marked: bool,
    pub form: RuleForm,
}

#[derive(Debug)]
pub enum RuleForm {
    Construct(Box<Construct>),
    Clause(Clause),
    Implication(Arc<Implication>),
}

/// A rule of Datalog. One without a head is a constraint.
#[derive(Debug, Default)]
pub struct Clause {
    pub head: Vec<DatalogAtom>,
    pub positive: Vec<DatalogAtom>,
    pub negative: Vec<DatalogAtom>,
    /// Pairs of terms that are the same.
    pub equations: Vec<[TermPattern; 2]>,
    pub conditions: Vec<Expression>,
}

/// `predicate(argument, …)`. A [`TermPattern::Fresh`] is an existential variable.
pub struct DatalogAtom {
    pub predicate: Arc<str>,
    pub arguments: Vec<TermPattern>,
    /// Where in the file it stands.
    pub offset: usize,
}

/// The predicate of the default graph.
pub const TRIPLE: &str = "triple";

/// The place is left out, so that a rule reads the same wherever it stands.
impl std::fmt::Debug for DatalogAtom {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{}{:?}", self.predicate, self.arguments)
    }
}
