//! The syntax trees of `FUNCTION` and `AGGREGATE`.

use std::fmt;
use std::sync::Arc;

use indexmap::IndexMap;
use oxrdf::NamedNode;

use super::RuleOrigin;
use super::ast::{Expression, Header, Name, Select};
use crate::expression::Markup;

/// Functions that texts can call without declaring them.
pub type Library = IndexMap<NamedNode, Arc<Declaration>>;

/// It is made after all those that it calls, so no call can come back to it.
pub struct Declaration {
    pub iri: NamedNode,
    pub origin: Arc<RuleOrigin>,
    /// Each declaration has its own names.
    pub header: Header,
    /// For an aggregate, the result so far and the next value.
    pub parameters: Vec<Name>,
    pub body: FunctionBody,
    pub reads_data: bool,
    pub draws: bool,
    /// Where its value can stand unescaped.
    pub markup: Markup,
    /// What a call adds to the nesting and to the parts of a query.
    pub(super) depth: usize,
    pub(super) parts: usize,
    /// It differs if anything differs that a call depends on.
    pub digest: String,
}

#[derive(Debug)]
pub enum FunctionBody {
    Expression(Expression),
    Select(Box<Select>),
    Fold { initial: Expression, step: Expression, merge: Option<(Vec<Name>, Expression)> },
}

impl Declaration {
    /// Its body, if that can take the place of a call.
    pub fn inlined(&self) -> Option<&Expression> {
        match &self.body {
            FunctionBody::Expression(body) if !self.reads_data => Some(body),
            _ => None,
        }
    }

    pub fn is_aggregate(&self) -> bool {
        matches!(self.body, FunctionBody::Fold { .. })
    }
}

/// The digest stands for the body, so that a chain of calls is not spelt out again and again.
impl fmt::Debug for Declaration {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.digest)
    }
}
