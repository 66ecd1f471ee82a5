//! Syntax trees. Abbreviations are expanded, IRIs resolved, and scoping rules checked.

use std::sync::Arc;

use hashbrown::HashMap;
use indexmap::IndexSet;
use oxrdf::{NamedNode, Term};

use super::RuleOrigin;
use super::functions::Declaration;
use crate::error::{Error, Location};
use crate::expression::{Aggregator, Function};

/// A variable, or something that acts as one: a blank node in a pattern, or the value of an
/// aggregate or an `EXISTS`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(pub usize);

/// Names in order of first appearance.
pub type Names = IndexSet<Name>;

/// What a whole text declares or uses.
#[derive(Debug, Default)]
pub struct Header {
    /// How each [`Name`] is spelt, if it is a variable that the user wrote.
    pub variable_names: Vec<Option<String>>,
    /// Its variables, but for those of `LET` and lambdas.
    pub variables: HashMap<String, Name>,
    /// Those that `PARAMETERS` declares.
    pub parameters: Vec<Name>,
    pub prefixes: Vec<(String, String)>,
    /// The declared functions that it calls itself.
    pub callees: Vec<Arc<Declaration>>,
    /// Its first call of an unknown function. With a library that has that, it must be parsed again.
    pub unknown_call: Option<Error>,
    /// The first call whose result can change while the data does not.
    pub volatile_call: Option<(&'static str, Location)>,
    pub calls_bnode: bool,
    pub calls_service: bool,
    /// Why the text, though valid, cannot be run.
    pub refusal: Option<Error>,
    /// With the text of a function counted for each call.
    pub text_bytes: usize,
}

impl Header {
    /// Fails if the text cannot be kept up to date. `what` is the text, with its article.
    pub fn check_maintainable(&self, what: &str) -> Result<(), Error> {
        let Some((function, place)) = &self.volatile_call else { return Ok(()) };
        let message = format!(
            "{what} cannot use {function}: its value changes while the data does not, so the answer could not be kept right"
        );
        Err(Error::unsupported(message).at(place.clone()))
    }
}

#[derive(Debug)]
pub struct SyntaxTree<T> {
    pub header: Header,
    pub body: T,
}

#[derive(Debug)]
pub struct RecursiveQuery {
    pub definitions: Vec<GraphDefinition>,
    pub query: MainQuery,
}

/// `WITH RECURSIVE graph AS { CONSTRUCT template WHERE … } MAXRECURSION k`
#[derive(Debug)]
pub struct GraphDefinition {
    pub graph: NamedNode,
    pub origin: Arc<RuleOrigin>,
    pub body: Construct,
    pub max_recursion: Option<u64>,
}

#[derive(Debug)]
pub struct Construct {
    pub template: Vec<TriplePattern>,
    pub dataset: Dataset,
    pub select: Select,
}

#[derive(Debug)]
pub struct MainQuery {
    pub form: Form,
    pub dataset: Dataset,
    pub select: Select,
}

#[derive(Debug)]
pub enum Form {
    Select,
    Ask,
    Construct(Vec<TriplePattern>),
    Describe(Vec<TermPattern>),
}

/// The `FROM` or `USING` clauses.
#[derive(Clone, Debug, Default)]
pub struct Dataset {
    pub default: Vec<NamedNode>,
    pub named: Vec<NamedNode>,
}

impl Dataset {
    pub fn is_empty(&self) -> bool {
        self.default.is_empty() && self.named.is_empty()
    }
}

/// A pattern and its solution modifiers, with the fields in the order in which they apply.
#[derive(Debug, Default)]
pub struct Select {
    pub pattern: Group,
    pub grouping: Option<Grouping>,
    pub having: Vec<Expression>,
    pub values: Option<Values>,
    pub extensions: Vec<(Expression, Name)>,
    pub order: Vec<OrderKey>,
    pub projection: Vec<Name>,
    pub distinct: bool,
    pub offset: u64,
    pub limit: Option<u64>,
}

#[derive(Debug, Default)]
pub struct Grouping {
    pub keys: Vec<(Expression, Name)>,
    pub aggregates: Vec<Aggregate>,
}

#[derive(Debug)]
pub struct Aggregate {
    pub result: Name,
    pub aggregator: AggregateFunction,
    pub distinct: bool,
    /// Absent for `COUNT(*)`.
    pub argument: Option<Expression>,
}

#[derive(Debug)]
pub enum AggregateFunction {
    BuiltIn(Aggregator),
    Declared(Arc<Declaration>),
}

#[derive(Debug)]
pub struct OrderKey {
    pub expression: Expression,
    pub descending: bool,
}

/// `{ … }`
#[derive(Debug, Default)]
pub struct Group {
    pub elements: Vec<Element>,
    pub filters: Vec<Expression>,
    /// The user's variables that its solutions may bind.
    pub in_scope: Names,
}

#[derive(Debug)]
pub enum Element {
    Triple(TriplePattern),
    Path(TermPattern, PropertyPath, TermPattern),
    /// With one branch, a nested group.
    Union(Vec<Group>),
    Optional(Group),
    Minus(Group),
    Lateral(Group),
    Graph(TermPattern, Group),
    Bind(Expression, Name),
    Values(Values),
    Select(Box<Select>),
    Service(Box<Service>),
}

#[derive(Debug)]
pub struct Service {
    pub endpoint: TermPattern,
    pub is_silent: bool,
    /// A whole query that asks for the pattern's solutions.
    pub query: String,
    /// The variables that those may bind.
    pub names: Vec<Name>,
    /// All the variables in the pattern.
    pub mentioned: Names,
    pub place: Location,
}

#[derive(Debug)]
pub struct Values {
    pub names: Vec<Name>,
    pub rows: Vec<Vec<Option<Term>>>,
}

/// Subject, predicate and object.
pub type TriplePattern = [TermPattern; 3];

#[derive(Clone, Debug, PartialEq)]
pub enum TermPattern {
    Term(Term),
    Variable(Name),
    /// A blank node of a template, which stands for a new node.
    Fresh(Name),
}

impl TermPattern {
    pub fn variable(&self) -> Option<Name> {
        match self {
            Self::Variable(name) => Some(*name),
            _ => None,
        }
    }
}

#[derive(Clone, Debug)]
pub enum PropertyPath {
    Link(NamedNode),
    /// Any one link but these.
    Other(Vec<NamedNode>),
    Inverse(Box<PropertyPath>),
    Sequence(Vec<PropertyPath>),
    Alternative(Vec<PropertyPath>),
    /// `?`, `*` or `+`.
    Repeat {
        step: Box<PropertyPath>,
        zero: bool,
        many: bool,
    },
}

impl PropertyPath {
    /// Whether some part of it can match without a link.
    pub fn has_empty_step(&self) -> bool {
        match self {
            Self::Link(_) | Self::Other(_) => false,
            Self::Inverse(path) => path.has_empty_step(),
            Self::Sequence(paths) | Self::Alternative(paths) => {
                paths.iter().any(Self::has_empty_step)
            }
            Self::Repeat { step, zero, .. } => *zero || step.has_empty_step(),
        }
    }
}

#[derive(Debug)]
pub enum Expression {
    Constant(Term),
    Variable(Name),
    Call(Function, Vec<Expression>),
    /// The name stands for its truth.
    Exists(Name, Box<Group>),
    /// A call of a declared function. The name stands for its value.
    Invoke(Name, Arc<Declaration>, Vec<Expression>),
    /// `LET`, or a call with a lambda. Only the last operand sees the names.
    Scoped(Function, Vec<Name>, Vec<Expression>),
    /// `LIST { SELECT … }`, with a name for its value, and all the variables in it.
    Collect(Name, Box<Select>, Names),
}

#[derive(Debug)]
pub enum Operation {
    /// All the forms of `INSERT` and `DELETE`. Those with `DATA` have no pattern.
    Modify {
        delete: Vec<QuadTemplate>,
        insert: Vec<QuadTemplate>,
        pattern: Option<Box<Where>>,
    },
    Load {
        source: NamedNode,
        graph: Option<NamedNode>,
        silent: bool,
    },
    Create {
        graph: NamedNode,
        silent: bool,
    },
    /// `CLEAR`, or `DROP`.
    Clear {
        graphs: GraphTarget,
        drop: bool,
        silent: bool,
    },
    Transfer {
        how: Transfer,
        from: Option<NamedNode>,
        to: Option<NamedNode>,
        silent: bool,
    },
}

#[derive(Debug)]
pub struct Where {
    /// The graph of a `WITH` clause.
    pub with: Option<NamedNode>,
    pub dataset: Dataset,
    pub select: Select,
}

#[derive(Clone, Debug)]
pub struct QuadTemplate {
    /// Absent for the default graph.
    pub graph: Option<TermPattern>,
    pub triple: TriplePattern,
}

#[derive(Debug)]
pub enum GraphTarget {
    /// A named graph, or the default one.
    One(Option<NamedNode>),
    Named,
    All,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Transfer {
    Add,
    Copy,
    Move,
}
