//! The syntax trees of rule files, in any of the three languages: `CONSTRUCT` rules, Datalog and
//! N3.
//!
//! Stored labels depend on the `Debug` form of a [`RuleForm`]. See [`digest`](super::digest).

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
    /// The bases that were in force at those directives, so that a user can give a bare name.
    pub bases: Vec<String>,
    /// The error for the first rule that can never match, as for want of a built-in. Earlier
    /// versions accepted such rules, so they may be in a store, where they are only warned of.
    pub idle_rule: Option<Error>,
}

#[derive(Debug)]
pub struct ParsedRule {
    /// Each rule numbers its own variables.
    pub header: Header,
    pub origin: Arc<RuleOrigin>,
    /// Whether `@filter` is written before the rule.
    pub has_filter_directive: bool,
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
    /// The atoms of the body that are not negated.
    pub positive: Vec<DatalogAtom>,
    /// The atoms of the body that have `~`.
    pub negative: Vec<DatalogAtom>,
    /// The two sides of each `=` in the body, which must be the same term.
    pub equations: Vec<[TermPattern; 2]>,
    /// The other comparisons and tests of the body.
    pub conditions: Vec<Expression>,
}

/// `predicate(argument, …)`. A [`TermPattern::Fresh`] is an existential variable.
pub struct DatalogAtom {
    pub predicate: Arc<str>,
    pub arguments: Vec<TermPattern>,
    /// The byte offset of the atom in the file, for errors.
    pub offset: usize,
}

/// The Datalog predicate whose facts are the triples of the default graph.
pub const TRIPLE: &str = "triple";

/// Leaves out the offset, so that moving a rule in its file does not change its digest.
impl std::fmt::Debug for DatalogAtom {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{}{:?}", self.predicate, self.arguments)
    }
}
