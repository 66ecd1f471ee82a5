//! The syntax trees of `FUNCTION` and `AGGREGATE` declarations.
//!
//! Stored labels depend on the `Debug` form of a [`FunctionBody`]. See [`digest`](super::digest).

use std::fmt;
use std::sync::Arc;

use indexmap::IndexMap;
use oxrdf::NamedNode;

use super::RuleOrigin;
use super::ast::{Expression, Header, Name, Select};
use crate::expression::Markup;

/// Functions that texts can call without declaring them.
pub type Library = IndexMap<NamedNode, Arc<Declaration>>;

/// A declared function or aggregate. A declaration is built only after all those that it calls, so
/// calls never form a cycle.
pub struct Declaration {
    pub iri: NamedNode,
    pub origin: Arc<RuleOrigin>,
    /// Each declaration numbers its own [`Name`]s, apart from those of its callers.
    pub header: Header,
    /// For an aggregate, the two parameters are the result so far and the next value.
    pub parameters: Vec<Name>,
    pub body: FunctionBody,
    /// Whether the body matches a pattern against the data.
    pub reads_data: bool,
    /// See [`Expression::is_random`].
    pub is_random: bool,
    /// The kinds of template into which the function's value can go unescaped.
    pub markup: Markup,
    /// What a call adds to the caller's depth, towards [`NESTING`](crate::limits::NESTING).
    pub(super) depth: usize,
    /// What a call adds to the caller's size, towards [`PARTS`](crate::limits::PARTS).
    pub(super) parts: usize,
    /// The [`digest`](super::digest) of the parameters and the body. It covers the functions that
    /// the body calls, so it changes whenever the meaning of a call does.
    pub digest: String,
}

#[derive(Debug)]
pub enum FunctionBody {
    Expression(Expression),
    /// A subquery with one column.
    Select(Box<Select>),
    /// An `AGGREGATE`. `merge` combines two partial results, and has its own two parameters.
    Fold {
        initial: Expression,
        step: Expression,
        merge: Option<(Vec<Name>, Expression)>,
    },
}

impl Declaration {
    /// The function's body, if it can be substituted for a call: an expression that reads no data.
    pub fn inlinable_body(&self) -> Option<&Expression> {
        match &self.body {
            FunctionBody::Expression(body) if !self.reads_data => Some(body),
            _ => None,
        }
    }

    pub fn is_aggregate(&self) -> bool {
        matches!(self.body, FunctionBody::Fold { .. })
    }
}

/// Prints only the digest, so that printing a caller does not expand every function below it once
/// for each call.
impl fmt::Debug for Declaration {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.digest)
    }
}
