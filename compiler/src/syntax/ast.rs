//! The syntax trees of queries and updates. In a tree, abbreviations are already expanded, IRIs are
//! resolved, and SPARQL's scoping rules have been checked.
//!
//! **The names that `Debug` prints here are part of what users have stored.** The labels of the
//! blank nodes that rules make come from a hash of a tree's `Debug` form. Renaming a struct, a
//! field or a variant that can occur in a rule or a function, or adding or moving a field, changes
//! those labels. See [`digest`](super::digest). A test pins the labels, with the files in
//! `tests/labels`.

use std::sync::Arc;

use hashbrown::HashMap;
use indexmap::IndexSet;
use oxrdf::{NamedNode, Term};

use super::RuleOrigin;
use super::functions::Declaration;
use crate::error::{Error, Location};
use crate::expression::{Aggregator, Function};

/// A variable, as an index into [`Header::variable_names`].
///
/// The parser also makes *hidden* names, which the user cannot write, for things that act as
/// variables: a blank node in a pattern, or the value of an aggregate or an `EXISTS`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(pub usize);

/// Names in order of first appearance.
pub type Names = IndexSet<Name>;

/// What the parser learns about a whole query, update, rule or function besides its tree: the names
/// that it declares, and the features that it uses.
#[derive(Debug, Default)]
pub struct Header {
    /// For each [`Name`], the identifier that the user wrote, without its `?`. A hidden name has
    /// `None`.
    pub variable_names: Vec<Option<String>>,
    /// The [`Name`] of each identifier, except for the local variables of `LET` and lambdas.
    pub variables: HashMap<String, Name>,
    /// The variables that `PARAMETERS` declares or, in a function's header, the function's
    /// parameters.
    pub parameters: Vec<Name>,
    pub prefixes: Vec<(String, String)>,
    /// The declared functions that the text calls directly, once for each call.
    pub callees: Vec<Arc<Declaration>>,
    /// The error for the first call of an unknown function. A library may have that function, and
    /// then the text must be parsed again with the library.
    pub unknown_call: Option<Error>,
    /// The name and place of the first call whose result can change while the data does not, such
    /// as `RAND` or `SERVICE`. The calls of `NOW` are in the next two fields instead.
    pub volatile_call: Option<(&'static str, Location)>,
    /// The place of the first `NOW` that a `FILTER` compares with something, which a clock can maintain.
    pub clock_comparison: Option<Location>,
    /// The places of all the other calls of `NOW`.
    pub clock_values: Vec<Location>,
    pub calls_bnode: bool,
    pub calls_service: bool,
    /// The reason why the text cannot be run although it is valid SPARQL, such as a constant
    /// regular expression that cannot be compiled.
    pub refusal: Option<Error>,
    /// The length of the text, plus that of the called function for each call. It bounds how deep
    /// later stages recurse, and so sizes their stack.
    pub text_bytes: usize,
}

impl Header {
    /// Fails if the text calls something whose value changes while the data does not, so that its answer
    /// cannot be maintained incrementally. `what` names the text in the message, as in "a rule".
    pub fn check_maintainable(&self, what: &str) -> Result<(), Error> {
        let now = self.clock_values.first().or(self.clock_comparison.as_ref());
        match (&self.volatile_call, now) {
            (Some((function, place)), _) => Err(volatile_error(what, function, place)),
            (None, Some(place)) => Err(volatile_error(what, "NOW", place)),
            (None, None) => Ok(()),
        }
    }

    /// As [`Self::check_maintainable`], for a text that may compare with `NOW` if the engine has a clock.
    pub fn check_maintainable_with(&self, what: &str, has_clock: bool) -> Result<(), Error> {
        const EXAMPLE: &str = r#"FILTER(?time > NOW() - "PT5M"^^xsd:dayTimeDuration)"#;
        let (message, place) = match (
            &self.volatile_call,
            self.clock_values.first(),
            &self.clock_comparison,
        ) {
            (Some((function, place)), ..) => return Err(volatile_error(what, function, place)),
            (_, Some(place), _) => {
                let rule = "only a FILTER that compares it by <, <=, > or >=, plus or minus one duration, can be kept right";
                (
                    format!(
                        "{what} cannot use NOW here: {rule}, as in {EXAMPLE}, and that needs --clock"
                    ),
                    place,
                )
            }
            (.., Some(place)) if !has_clock => (
                format!(
                    "{what} cannot use NOW without a clock; give --clock wall or --clock patch"
                ),
                place,
            ),
            _ => return Ok(()),
        };
        Err(Error::unsupported(message).at(place.clone()))
    }
}

fn volatile_error(what: &str, function: &str, place: &Location) -> Error {
    let message = format!(
        "{what} cannot use {function}: its value changes while the data does not, so the answer could not be kept right"
    );
    Error::unsupported(message).at(place.clone())
}

#[derive(Debug)]
pub struct SyntaxTree<T> {
    pub header: Header,
    pub body: T,
}

/// A whole query: any number of `WITH RECURSIVE` definitions, and then the query that reads them.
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
    pub form: QueryForm,
    pub dataset: Dataset,
    pub select: Select,
}

/// The query form, with the template of a `CONSTRUCT` or the nodes of a `DESCRIBE`.
#[derive(Debug)]
pub enum QueryForm {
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
    /// The `VALUES` clause after the pattern.
    pub values: Option<Values>,
    /// Each `(expression AS ?name)` of the `SELECT` clause.
    pub extensions: Vec<(Expression, Name)>,
    pub order: Vec<OrderKey>,
    pub projection: Vec<Name>,
    pub distinct: bool,
    pub offset: u64,
    pub limit: Option<u64>,
}

/// `GROUP BY` and the aggregates. With no keys, all solutions are one group.
#[derive(Debug, Default)]
pub struct Grouping {
    pub keys: Vec<(Expression, Name)>,
    pub aggregates: Vec<Aggregate>,
}

#[derive(Debug)]
pub struct Aggregate {
    /// The variable that stands for the aggregate's value in `SELECT`, `HAVING` and `ORDER BY`.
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

/// A group graph pattern, `{ … }`. Its filters apply to the whole group, wherever they are written.
#[derive(Debug, Default)]
pub struct Group {
    pub elements: Vec<Element>,
    pub filters: Vec<Expression>,
    /// The variables that the group's solutions may bind, without hidden names.
    pub in_scope: Names,
}

/// One part of a [`Group`], other than a filter.
#[derive(Debug)]
pub enum Element {
    Triple(TriplePattern),
    Path(TermPattern, PropertyPath, TermPattern),
    /// The branches of a `UNION`. A plain nested group is a union with one branch.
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
    /// The text of the pattern, with its braces, and of the declarations that it needs.
    pub pattern: String,
    pub prologue: String,
    /// The variables that the endpoint's solutions may bind.
    pub names: Vec<Name>,
    /// All the variables in the pattern, whether or not they are in scope outside it.
    pub mentioned: Names,
    pub place: Location,
}

#[derive(Debug)]
pub struct Values {
    pub names: Vec<Name>,
    /// `None` stands for `UNDEF`.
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
    /// A triple term that is no constant.
    Triple(Box<TriplePattern>),
}

impl TermPattern {
    /// The node itself or, for a triple term, all the other nodes within it.
    pub fn leaves(&self) -> impl Iterator<Item = &Self> {
        let mut waiting = smallvec::SmallVec::from_buf([self]);
        std::iter::from_fn(move || {
            loop {
                match waiting.pop()? {
                    Self::Triple(parts) => waiting.extend(parts.iter().rev()),
                    leaf => return Some(leaf),
                }
            }
        })
    }

    /// The variables among the [leaves](Self::leaves).
    pub fn variables(&self) -> impl Iterator<Item = Name> {
        self.leaves().filter_map(Self::variable)
    }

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
    /// A negated property set: one edge with any predicate but these.
    Other(Vec<NamedNode>),
    Inverse(Box<PropertyPath>),
    Sequence(Vec<PropertyPath>),
    Alternative(Vec<PropertyPath>),
    /// `step?` has `zero`, `step+` has `many`, and `step*` has both.
    Repeat {
        step: Box<PropertyPath>,
        zero: bool,
        many: bool,
    },
}

impl PropertyPath {
    /// Whether some part of the path can match with length zero, as `p?` and `p*` can.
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
    /// `EXISTS { … }`, with a hidden name for its truth value.
    Exists(Name, Box<Group>),
    /// A call of a declared function, with a hidden name for its value.
    Invoke(Name, Arc<Declaration>, Vec<Expression>),
    /// `LET`, or a call with a lambda. The names are its local variables, which are in scope only
    /// in the last operand.
    Scoped(Function, Vec<Name>, Vec<Expression>),
    /// `LIST { SELECT … }`, with a hidden name for its value, and all the variables in the
    /// subquery.
    Collect(Name, Box<Select>, Names),
}

/// One operation of an update request.
#[derive(Debug)]
pub enum UpdateOperation {
    /// All the forms of `INSERT` and `DELETE`. `INSERT DATA` and `DELETE DATA` have no pattern.
    Modify {
        delete: Vec<QuadTemplate>,
        insert: Vec<QuadTemplate>,
        pattern: Option<Box<WhereClause>>,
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
    /// `ADD`, `COPY` or `MOVE`. `None` stands for the default graph.
    Transfer {
        how: Transfer,
        from: Option<NamedNode>,
        to: Option<NamedNode>,
        silent: bool,
    },
}

/// The `WHERE` clause of an update, with the clauses that choose its dataset.
#[derive(Debug)]
pub struct WhereClause {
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

/// The graphs that `CLEAR` or `DROP` applies to.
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
