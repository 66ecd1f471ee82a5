//! Shapes, reduced to a few kinds of constraint. They refer to each other by their positions in their set.

use oxrdf::Term;

use crate::expression::Function;
use crate::syntax::ast::PropertyPath;

#[derive(Default)]
pub(super) struct Shape {
    /// `None` for a helper, which stands for a part of a logical constraint and is never reported.
    pub node: Option<Term>,
    pub path: Option<PropertyPath>,
    pub targets: Vec<Target>,
    pub constraints: Vec<Constraint>,
    pub severity: Option<Term>,
    pub messages: Vec<Term>,
}

pub(super) enum Target {
    Node(Term),
    Class(Term),
    SubjectsOf(Term),
    ObjectsOf(Term),
    Select(ShapeQuery),
}

pub(super) struct Constraint {
    /// `None` if its violations are no results, as for `sh:property`.
    pub component: Option<Term>,
    pub test: Test,
}

pub(super) enum Test {
    /// A test of each value by itself, with up to two parameters.
    Value(ValueTest, Vec<Term>),
    Class(Term),
    In(Vec<Term>),
    LanguageIn(Vec<Term>),
    HasValue(Term),
    UniqueLang,
    Equals(Term),
    Disjoint(Term),
    /// `sh:lessThan` or `sh:lessThanOrEquals`.
    Ordered(Function, Term),
    /// The predicates that are allowed.
    Closed(Vec<Term>),
    /// There must be `threshold` values or more if it `is_minimum`, and else fewer. With `qualifier`, only the values
    /// that conform to that shape count.
    Count {
        qualifier: Option<usize>,
        threshold: u64,
        is_minimum: bool,
    },
    Property(usize),
    /// Each value conforms to all of these shapes.
    All(Vec<usize>),
    Either([usize; 2]),
    Not(usize),
    Sparql(Box<SparqlConstraint>),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum ValueTest {
    Datatype,
    NodeKind,
    /// The value must be in this relation to the parameter.
    Range(Function),
    /// So must the length of its text.
    Length(Function),
    Pattern,
}

pub(super) struct SparqlConstraint {
    pub query: ShapeQuery,
    /// The value of `sh:sparql`, unless the query is a component's validator.
    pub source: Option<Term>,
    /// Templates, in which `{?name}` stands for a variable.
    pub messages: Vec<Term>,
}

/// A query that is parsed when it is lowered, since it may call the functions of any library.
pub(super) struct ShapeQuery {
    pub text: String,
    /// What errors call it.
    pub name: String,
    pub prefixes: Vec<(String, String)>,
    /// The variables that are pre-bound to constants.
    pub constants: Vec<(String, Term)>,
}

pub(super) struct ShapeRule {
    pub shape: usize,
    pub conditions: Vec<usize>,
    pub conclusion: RuleConclusion,
}

pub(super) enum RuleConclusion {
    /// A predicate and an object for the focus node.
    Constant([Term; 2]),
    Construct(ShapeQuery),
}

impl Test {
    /// The shapes that the values are checked against.
    pub fn shapes(&self) -> &[usize] {
        match self {
            Self::Property(shape) | Self::Not(shape) => std::slice::from_ref(shape),
            Self::Count { qualifier, .. } => qualifier.as_slice(),
            Self::All(shapes) => shapes,
            Self::Either(shapes) => shapes,
            _ => &[],
        }
    }

    /// Whether it asks which values conform, and so negates the relation of those that fail.
    pub fn negates(&self) -> bool {
        matches!(self, Self::Not(_) | Self::Count { .. })
    }
}
