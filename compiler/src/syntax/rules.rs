//! The syntax trees of rule files, in any of the three languages: `CONSTRUCT` rules, Datalog and
//! N3.
//!
//! Stored labels depend on the `Debug` form of a [`RuleForm`]. See [`digest`](super::digest).

use std::sync::Arc;

use super::RuleOrigin;
use super::ast::{Construct, Expression, Header, Name, TermPattern};
use super::notation3::Implication;
use super::tables::{Export, FactTable, Import};
use crate::error::Error;
use crate::expression::Aggregator;

#[derive(Debug, Default)]
pub struct RuleFile {
    pub rules: Vec<ParsedRule>,
    pub prefixes: Vec<(String, String)>,
    /// See [`Header::unknown_call`].
    pub unknown_call: Option<Error>,
    /// The facts of a Datalog file that has many. The first few are among the rules, so that a proof can give their lines.
    pub tables: Vec<FactTable>,
    pub imports: Vec<Import>,
    pub exports: Vec<Export>,
    /// The names that `@parameter` declares.
    pub parameters: Vec<String>,
    /// The predicates that `@output` or `@export` names.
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
#[derive(Default)]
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
    /// Each variable that equals a computed value, after the variables that it is computed from.
    pub assignments: Vec<(Name, Expression)>,
    pub aggregate: Option<Box<ClauseAggregate>>,
}

/// `#sum(value, distinct…)` or the like, in one atom of a head.
#[derive(Debug)]
pub struct ClauseAggregate {
    /// The position of that atom.
    pub atom: usize,
    pub aggregator: Aggregator,
    /// The atom's other variables, which make the groups.
    pub keys: Vec<Name>,
    pub value: Name,
    /// A value counts once for each way in which these are bound beside it.
    pub distinct: Vec<Name>,
    pub result: Name,
    /// The assignments that need the result.
    pub assignments: Vec<(Name, Expression)>,
}

impl RuleFile {
    /// The number of rules, with the facts.
    pub fn rule_count(&self) -> usize {
        self.rules.len() + self.tables.iter().map(|table| table.rows.len()).sum::<usize>()
    }
}

/// Leaves out the last two fields where they are empty, so that the digests of older rules stay as they were.
impl std::fmt::Debug for Clause {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = out.debug_struct("Clause");
        fields
            .field("head", &self.head)
            .field("positive", &self.positive)
            .field("negative", &self.negative);
        fields.field("equations", &self.equations).field("conditions", &self.conditions);
        if !self.assignments.is_empty() || self.aggregate.is_some() {
            fields.field("assignments", &self.assignments).field("aggregate", &self.aggregate);
        }
        fields.finish()
    }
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

impl ParsedRule {
    /// See [`Implication::is_query`].
    pub fn is_query(&self) -> bool {
        matches!(&self.form, RuleForm::Implication(implication) if implication.is_query)
    }
}
