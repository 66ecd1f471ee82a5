//! Queries and updates from the algebra of the `spargebra` crate.

use sparflow_compiler::algebra::{query_text, update_text};
use sparflow_compiler::error::{Error, Result};

use super::{Query, Update};

/// Converts algebra that a program has built, or that spargebra has parsed.
///
/// As in SPARQL, the answer is ordered only by an `OrderBy` that lies directly beneath the
/// outermost `Slice`, `Distinct` and `Project`, in that order. A `Slice` over any other `OrderBy`
/// chooses its rows as if there were no order. The position of an error is in the SPARQL text that
/// the algebra is written as, and its message shows that part of the text.
///
/// ```
/// use sparflow::spargebra::algebra::{GraphPattern, PropertyPathExpression};
/// use sparflow::spargebra::term::{NamedNode, Variable};
/// use sparflow::{Engine, Query, spargebra};
///
/// let next = PropertyPathExpression::from(NamedNode::new("urn:next")?);
/// let pattern = GraphPattern::Path {
///     subject: NamedNode::new("urn:a")?.into(),
///     path: PropertyPathExpression::ZeroOrMore(Box::new(next)),
///     object: Variable::new("y")?.into(),
/// };
/// let algebra = spargebra::Query::Select { pattern, dataset: None, base_iri: None };
///
/// let mut reachable = Engine::builder().build()?.watch(&Query::try_from(&algebra)?)?;
/// assert_eq!(reachable.next_changes()?.iter().count(), 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
impl TryFrom<&spargebra::Query> for Query {
    type Error = Error;

    fn try_from(algebra: &spargebra::Query) -> Result<Self> {
        Self::parse(&query_text(algebra)?, None)
    }
}

impl TryFrom<spargebra::Query> for Query {
    type Error = Error;

    fn try_from(algebra: spargebra::Query) -> Result<Self> {
        Self::try_from(&algebra)
    }
}

/// Converts the algebra of an update, in the same way as that of a [`Query`].
impl TryFrom<&spargebra::Update> for Update {
    type Error = Error;

    fn try_from(algebra: &spargebra::Update) -> Result<Self> {
        Self::parse(&update_text(algebra)?, None)
    }
}

impl TryFrom<spargebra::Update> for Update {
    type Error = Error;

    fn try_from(algebra: spargebra::Update) -> Result<Self> {
        Self::try_from(&algebra)
    }
}
