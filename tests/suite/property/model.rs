//! Queries and data as the generator and the oracle see them. Nothing here comes from the engine.

use std::fmt::{self, Display};
use std::rc::Rc;

use sparflow::oxrdf::vocab::{rdf, xsd};
use sparflow::oxrdf::{BlankNode, Literal, NamedNode, Term};

/// An RDF term. Its derived order serves only for sets; `oracle::literals` has that of `ORDER BY`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Value {
    Blank(String),
    /// A name under the prefix `x:`, or a whole IRI if it starts with `http:`.
    Iri(String),
    /// An integer in its canonical form.
    Integer(i64),
    Boolean(bool),
    Text(String),
    /// A string and its language tag.
    Tagged(String, String),
    /// Any other literal, as it is written.
    Typed(XsdType, String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum XsdType {
    Integer,
    Decimal,
    Double,
    DateTime,
    Date,
}

/// The name of the IRI that stands for `rdf:type`.
pub const TYPE: &str = "type";

pub type Variable = String;
pub type Triple = [Value; 3];

#[derive(Clone, Debug, PartialEq)]
pub enum Node {
    Variable(Variable),
    Constant(Value),
}

#[derive(Clone, Debug)]
pub enum Path {
    Link(Value),
    /// A link by any predicate but this one.
    Other(Value),
    Inverse(Box<Path>),
    Sequence(Box<Path>, Box<Path>),
    Alternative(Box<Path>, Box<Path>),
    /// A path with the modifier `?`, `*` or `+`.
    Repeat(Box<Path>, char),
}

#[derive(Clone, Debug)]
pub enum Expression {
    Node(Node),
    Infix(&'static str, Box<Expression>, Box<Expression>),
    Call(&'static str, Vec<Expression>),
    In(Variable, Vec<Value>),
    Exists(Group),
    Invoke(Rc<Function>, Vec<Expression>),
    Let(Variable, Box<Expression>, Box<Expression>),
    /// The length of a subquery's list, or else one of its items.
    Listed(Box<Select>, Option<usize>),
}

#[derive(Debug)]
pub struct Function {
    pub name: String,
    pub parameters: Vec<Variable>,
    pub body: Result<Expression, Select>,
}

#[derive(Clone, Debug)]
pub enum Element {
    Triple([Node; 3]),
    Path(Node, Path, Node),
    Union(Vec<Group>),
    Optional(Group),
    Minus(Group),
    Lateral(Group),
    Graph(Node, Group),
    Filter(Expression),
    Bind(Expression, Variable),
    Values(Vec<Variable>, Vec<Vec<Option<Value>>>),
    Select(Select),
}

#[derive(Clone, Debug, Default)]
pub struct Group(pub Vec<Element>);

#[derive(Clone, Debug)]
pub struct Aggregate {
    pub function: &'static str,
    pub distinct: bool,
    pub argument: Option<Variable>,
    pub result: Variable,
}

#[derive(Clone, Debug, Default)]
pub struct Select {
    pub pattern: Group,
    /// The projected variables. If there are aggregates, these are also the grouping keys.
    pub variables: Vec<Variable>,
    pub aggregates: Vec<Aggregate>,
    pub having: Option<Expression>,
    pub distinct: bool,
    /// The keys of `ORDER BY`, each with whether it descends. They cover the projection whenever
    /// there is a `LIMIT` or an `OFFSET`, so that the rows taken are determined.
    pub order: Vec<(Variable, bool)>,
    pub offset: usize,
    pub limit: Option<usize>,
}

#[derive(Clone, Debug, Default)]
pub struct Dataset {
    pub default: Vec<Value>,
    pub named: Vec<Value>,
}

#[derive(Clone, Debug)]
pub struct Definition {
    pub graph: Value,
    pub template: Vec<[Node; 3]>,
    pub body: Group,
    pub max_recursion: Option<usize>,
}

#[derive(Clone, Debug)]
pub struct Rule {
    /// The networked graph that the rule defines. A rule of a rule file has none.
    pub graph: Option<Value>,
    pub template: Vec<[Node; 3]>,
    pub body: Group,
}

#[derive(Clone, Debug)]
pub enum Form {
    Select(Select),
    Ask(Group),
    Construct(Vec<[Node; 3]>, Group),
    Describe(Variable, Group),
}

#[derive(Clone, Debug)]
pub struct Query {
    pub functions: Vec<Rc<Function>>,
    pub definitions: Vec<Definition>,
    pub dataset: Dataset,
    pub form: Form,
}

impl Value {
    pub fn iri(name: impl Display) -> Self {
        Self::Iri(name.to_string())
    }

    pub fn typed(datatype: XsdType, text: &str) -> Self {
        Self::Typed(datatype, text.to_owned())
    }

    /// What `STR` gives. A blank node has none.
    pub fn lexical_form(&self) -> Option<String> {
        match self.term() {
            Term::NamedNode(iri) => Some(iri.into_string()),
            Term::Literal(literal) => Some(literal.value().to_owned()),
            _ => None,
        }
    }

    /// The IRI of a literal's datatype.
    pub fn datatype(&self) -> Option<Self> {
        Literal::try_from(self.term()).ok().map(|literal| Self::iri(literal.datatype().as_str()))
    }

    pub fn is_resource(&self) -> bool {
        matches!(self, Self::Iri(_) | Self::Blank(_))
    }

    pub fn term(&self) -> Term {
        match self {
            Self::Blank(label) => BlankNode::new(label).unwrap().into(),
            Self::Iri(name) if name == TYPE => rdf::TYPE.into(),
            Self::Iri(iri) if iri.starts_with("http:") => NamedNode::new(iri).unwrap().into(),
            Self::Iri(name) => NamedNode::new(format!("x:{name}")).unwrap().into(),
            Self::Integer(value) => Literal::from(*value).into(),
            Self::Boolean(value) => Literal::from(*value).into(),
            Self::Text(text) => Literal::from(text.as_str()).into(),
            Self::Tagged(text, tag) => {
                Literal::new_language_tagged_literal(text, tag).unwrap().into()
            }
            Self::Typed(datatype, text) => {
                let datatype = match datatype {
                    XsdType::Integer => xsd::INTEGER,
                    XsdType::Decimal => xsd::DECIMAL,
                    XsdType::Double => xsd::DOUBLE,
                    XsdType::DateTime => xsd::DATE_TIME,
                    XsdType::Date => xsd::DATE,
                };
                Literal::new_typed_literal(text, datatype).into()
            }
        }
    }
}

impl Select {
    pub fn projection(&self) -> Vec<Variable> {
        self.variables
            .iter()
            .chain(self.aggregates.iter().map(|aggregate| &aggregate.result))
            .cloned()
            .collect()
    }
}

impl Group {
    /// The group with its negations taken out. If they are all at its top level or in its unions,
    /// the result has every solution that the group has.
    pub fn without_negation(&self) -> Self {
        let relaxed = self.0.iter().filter_map(|element| match element {
            Element::Filter(Expression::Call("!", _)) | Element::Minus(_) => None,
            Element::Optional(inner) => {
                Some(Element::Union(vec![Self::default(), inner.without_filters()]))
            }
            Element::Union(branches) => {
                Some(Element::Union(branches.iter().map(Self::without_negation).collect()))
            }
            other => Some(other.clone()),
        });
        Self(relaxed.collect())
    }

    fn without_filters(&self) -> Self {
        Self(
            self.0
                .iter()
                .filter(|element| !matches!(element, Element::Filter(_)))
                .cloned()
                .collect(),
        )
    }

    pub fn in_scope(&self) -> Vec<Variable> {
        let of = |nodes: &[&Node]| -> Vec<_> {
            nodes
                .iter()
                .filter_map(
                    |node| if let Node::Variable(name) = node { Some(name.clone()) } else { None },
                )
                .collect()
        };
        let mut all: Vec<_> = (self.0.iter())
            .flat_map(|element| match element {
                Element::Triple([subject, predicate, object]) => of(&[subject, predicate, object]),
                Element::Path(start, _, end) => of(&[start, end]),
                Element::Union(branches) => branches.iter().flat_map(Self::in_scope).collect(),
                Element::Optional(inner) | Element::Lateral(inner) => inner.in_scope(),
                Element::Graph(name, inner) => [of(&[name]), inner.in_scope()].concat(),
                Element::Bind(_, name) => vec![name.clone()],
                Element::Values(names, _) => names.clone(),
                Element::Select(select) => select.projection(),
                Element::Minus(_) | Element::Filter(_) => Vec::new(),
            })
            .collect();
        all.sort();
        all.dedup();
        all
    }
}

fn joined(items: impl IntoIterator<Item: Display>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

fn template(triples: &[[Node; 3]]) -> String {
    joined(triples.iter().map(|triple| joined(triple, " ")), " . ")
}

impl Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Iri(name) if name != TYPE => write!(out, ":{name}"),
            Self::Integer(value) => value.fmt(out),
            other => other.term().fmt(out),
        }
    }
}

impl Display for Node {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Variable(name) => name.fmt(out),
            Self::Constant(value) => value.fmt(out),
        }
    }
}

impl Display for Path {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Link(predicate) => predicate.fmt(out),
            Self::Other(predicate) => write!(out, "!{predicate}"),
            Self::Inverse(path) => write!(out, "(^{path})"),
            Self::Sequence(first, second) => write!(out, "({first}/{second})"),
            Self::Alternative(first, second) => write!(out, "({first}|{second})"),
            Self::Repeat(path, sign) => write!(out, "({path}{sign})"),
        }
    }
}

impl Display for Expression {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Node(node) => node.fmt(out),
            Self::Infix(operator, left, right) => write!(out, "({left} {operator} {right})"),
            Self::Call(function, arguments) => {
                write!(out, "{function}({})", joined(arguments, ", "))
            }
            Self::In(name, members) => write!(out, "({name} IN ({}))", joined(members, ", ")),
            Self::Exists(group) => write!(out, "EXISTS {group}"),
            Self::Invoke(function, arguments) => {
                write!(out, "{}({})", function.name, joined(arguments, ", "))
            }
            Self::Let(name, value, body) => write!(out, "LET ({name} = {value}) {{ {body} }}"),
            Self::Listed(select, item) => {
                let list = format!("LIST {{ {} }}", select.text(&Dataset::default()));
                match item {
                    Some(item) => write!(out, "ITEM(MAP({list}, ?i -> ?i), {})", item + 1),
                    None => write!(out, "FOLD({list}, 0, (?n, ?i) -> ?n + 1)"),
                }
            }
        }
    }
}

impl Display for Element {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Triple(triple) => joined(triple, " ").fmt(out),
            Self::Path(start, path, end) => write!(out, "{start} {path} {end}"),
            Self::Union(branches) => joined(branches, " UNION ").fmt(out),
            Self::Optional(group) => write!(out, "OPTIONAL {group}"),
            Self::Minus(group) => write!(out, "MINUS {group}"),
            Self::Lateral(group) => write!(out, "LATERAL {group}"),
            Self::Graph(name, group) => write!(out, "GRAPH {name} {group}"),
            Self::Filter(condition) => write!(out, "FILTER({condition})"),
            Self::Bind(expression, name) => write!(out, "BIND({expression} AS {name})"),
            Self::Values(names, rows) => {
                let cell = |cell: &Option<Value>| {
                    cell.as_ref().map_or("UNDEF".to_owned(), Value::to_string)
                };
                let rows =
                    rows.iter().map(|row| format!("({})", joined(row.iter().map(cell), " ")));
                write!(out, "VALUES ({}) {{ {} }}", names.join(" "), joined(rows, " "))
            }
            Self::Select(select) => write!(out, "{{ {} }}", select.text(&Dataset::default())),
        }
    }
}

impl Display for Group {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{{ {} }}", joined(&self.0, " . "))
    }
}

impl Display for Aggregate {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let call = format!(
            "{}({}{})",
            self.function,
            if self.distinct { "DISTINCT " } else { "" },
            self.argument.as_deref().unwrap_or("*")
        );
        write!(out, "({call} AS {})", self.result)
    }
}

impl Select {
    fn text(&self, dataset: &Dataset) -> String {
        let distinct = if self.distinct { "DISTINCT" } else { "" };
        let mut text = format!(
            "SELECT {distinct} {} {} {dataset} {}",
            self.variables.join(" "),
            joined(&self.aggregates, " "),
            self.pattern
        );
        if !self.aggregates.is_empty() && !self.variables.is_empty() {
            text += &format!(" GROUP BY {}", self.variables.join(" "));
        }
        text.extend(self.having.iter().map(|condition| format!(" HAVING({condition})")));
        if !self.order.is_empty() {
            let keys = self.order.iter().map(|(name, descending)| {
                format!("{}({name})", if *descending { "DESC" } else { "ASC" })
            });
            text += &format!(" ORDER BY {}", joined(keys, " "));
        }
        text.extend(self.limit.map(|limit| format!(" LIMIT {limit}")));
        text.extend((self.offset > 0).then(|| format!(" OFFSET {}", self.offset)));
        text
    }
}

impl Display for Dataset {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.default.iter().try_for_each(|graph| write!(out, "FROM {graph} "))?;
        self.named.iter().try_for_each(|graph| write!(out, "FROM NAMED {graph} "))
    }
}

impl Display for Rule {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            out,
            "PREFIX : <x:> CONSTRUCT {{ {} }} WHERE {}",
            template(&self.template),
            self.body
        )
    }
}

impl Display for Query {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "PREFIX : <x:> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>")?;
        for function in &self.functions {
            let body = function
                .body
                .as_ref()
                .map_or_else(|select| select.text(&Dataset::default()), Expression::to_string);
            writeln!(
                out,
                "FUNCTION {}({}) {{ {body} }}",
                function.name,
                function.parameters.join(", ")
            )?;
        }
        if !self.functions.is_empty() {
            let fold = r#"(?a = "", ?x) { CONCAT(?a, STR(?x), ";") }"#;
            writeln!(
                out,
                "AGGREGATE :fold{fold} AGGREGATE :merged{fold} MERGE (?a, ?b) {{ CONCAT(?a, ?b) }}"
            )?;
        }
        for Definition { graph, template: triples, body, max_recursion } in &self.definitions {
            let bound =
                max_recursion.map(|rounds| format!("MAXRECURSION {rounds}")).unwrap_or_default();
            writeln!(
                out,
                "WITH RECURSIVE {graph} AS {{ CONSTRUCT {{ {} }} WHERE {body} }} {bound}",
                template(triples)
            )?;
        }
        let dataset = &self.dataset;
        match &self.form {
            Form::Select(select) => select.text(dataset).fmt(out),
            Form::Ask(pattern) => write!(out, "ASK {dataset} {pattern}"),
            Form::Construct(triples, pattern) => {
                write!(out, "CONSTRUCT {{ {} }} {dataset} {pattern}", template(triples))
            }
            Form::Describe(name, pattern) => write!(out, "DESCRIBE {name} {dataset} {pattern}"),
        }
    }
}
