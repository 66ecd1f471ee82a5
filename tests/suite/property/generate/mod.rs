//! Random queries and data, over so few terms that patterns often match.

mod literals;

use std::rc::Rc;

use fastrand::Rng;

pub use self::literals::{ARITHMETIC, COMPARISONS, TERM_FUNCTIONS, sample_literals};
use super::model::*;

pub struct Generator {
    pub random: Rng,
    /// The temporary graphs that may be read.
    graphs: Vec<Value>,
    /// How many aggregates there are so far. Each gets a variable of its own.
    aliases: usize,
    /// The functions that may be called. If there are any, queries also use the other extensions
    /// of SPARQL: `LATERAL`, `LET`, lists and declared aggregates.
    functions: Vec<Rc<Function>>,
    /// The literals that data and queries may have, besides the small integers.
    literals: Vec<Value>,
    /// How often a value is one of `literals`.
    literal_percent: u32,
    /// How often a `SELECT` has aggregates, and how often it has `ORDER BY`.
    grouped_percent: u32,
    ordered_percent: u32,
}

fn variable(name: &str) -> Node {
    Node::Variable(format!("?{name}"))
}

impl Generator {
    pub fn new(seed: u64) -> Self {
        Self {
            random: Rng::with_seed(seed),
            graphs: Vec::new(),
            aliases: 0,
            functions: Vec::new(),
            literals: sample_literals(),
            literal_percent: 12,
            grouped_percent: 30,
            ordered_percent: 20,
        }
    }

    fn chance(&mut self, percent: u32) -> bool {
        self.random.u32(0..100) < percent
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())].clone()
    }

    fn some<T>(
        &mut self,
        counts: std::ops::RangeInclusive<usize>,
        mut make: impl FnMut(&mut Self) -> T,
    ) -> Vec<T> {
        (0..self.random.usize(counts)).map(|_| make(self)).collect()
    }

    fn resource(&mut self) -> Value {
        if self.chance(6) {
            self.predicate()
        } else {
            Value::iri(format!("n{}", self.random.u8(0..6)))
        }
    }

    fn predicate(&mut self) -> Value {
        Value::iri(self.pick(&["p", "p", "p", "q", "q", "r"]))
    }

    pub fn value(&mut self) -> Value {
        if self.chance(self.literal_percent) {
            self.literals[self.random.usize(..self.literals.len())].clone()
        } else if self.chance(16) {
            Value::Integer(self.random.i64(0..4))
        } else {
            self.resource()
        }
    }

    fn stored_graph(&mut self) -> Value {
        Value::iri(self.pick(&["g0", "g0", "g1", "g1", "t0"]))
    }

    pub fn quad(&mut self) -> (Option<Value>, Triple) {
        let mut triple = [self.resource(), self.predicate(), self.value()];
        if self.chance(8) {
            triple[self.pick(&[0, 2])] = Value::Blank("b".into());
        }
        (self.chance(25).then(|| self.stored_graph()), triple)
    }

    fn name(&mut self) -> Variable {
        format!("?{}", self.pick(&["x", "x", "y", "y", "z", "w"]))
    }

    fn node(&mut self) -> Node {
        if self.chance(85) { Node::Variable(self.name()) } else { Node::Constant(self.value()) }
    }

    fn triple(&mut self) -> [Node; 3] {
        let predicate = if self.chance(12) {
            variable(self.pick(&["v", "v", "w"]))
        } else {
            Node::Constant(self.predicate())
        };
        let subject = self.node();
        let object =
            Some(self.node()).filter(|object| *object != subject).unwrap_or_else(|| self.node());
        [subject, predicate, object]
    }

    fn path(&mut self, depth: usize) -> Path {
        let inner = |this: &mut Self| Box::new(this.path(depth - 1));
        match if depth == 0 { 0 } else { self.random.u8(0..10) } {
            0 if self.chance(10) => Path::Other(self.predicate()),
            0 | 1 => Path::Link(self.predicate()),
            2 => Path::Inverse(inner(self)),
            3 | 4 => Path::Sequence(inner(self), inner(self)),
            5 => Path::Alternative(inner(self), inner(self)),
            _ => Path::Repeat(inner(self), self.pick(&['+', '+', '*', '*', '?'])),
        }
    }

    pub fn declare_functions(&mut self) {
        for number in 0..self.random.usize(1..=3) {
            let parameters = self.pick(&[&["?x"][..], &["?x"], &["?x", "?y"], &[]]);
            let body = if self.chance(60) {
                Err(self.one_column())
            } else {
                // An expression can have no variable that is not given a value.
                let others = ["?x", "?y", "?z", "?w"].into_iter().skip(parameters.len());
                let body = self.operand(2);
                Ok(others.fold(body, |body, name| {
                    let value = Expression::Node(Node::Constant(self.value()));
                    Expression::Let(name.to_owned(), Box::new(value), Box::new(body))
                }))
            };
            let parameters = parameters.iter().map(ToString::to_string).collect();
            self.functions.push(Rc::new(Function {
                name: format!(":f{number}"),
                parameters,
                body,
            }));
        }
    }

    /// A subquery with one column, in a total order, as a function's body or a list needs.
    fn one_column(&mut self) -> Select {
        let depth = self.random.usize(0..2);
        let pattern = self.group(depth);
        let mut select = self.select(pattern);
        select.aggregates.truncate(1);
        self.random.shuffle(&mut select.variables);
        select.variables.truncate(1 - select.aggregates.len());
        select.having = None;
        let descending = self.chance(50);
        select.order =
            Vec::from_iter(select.projection().into_iter().map(|name| (name, descending)));
        select
    }

    /// An operand that goes beyond SPARQL: `LET`, a list, or a call of a declared function.
    fn extended_operand(&mut self, depth: usize) -> Expression {
        match self.random.u8(0..6) {
            0 => Expression::Let(
                self.name(),
                Box::new(self.operand(depth - 1)),
                Box::new(self.operand(depth)),
            ),
            1 => Expression::Listed(
                Box::new(self.one_column()),
                self.pick(&[None, Some(0), Some(1)]),
            ),
            _ => {
                let function = self.pick(&self.functions.clone());
                let arguments =
                    function.parameters.iter().map(|_| self.operand(depth - 1)).collect();
                Expression::Invoke(function, arguments)
            }
        }
    }

    fn operand(&mut self, depth: usize) -> Expression {
        if depth > 0 && !self.functions.is_empty() && self.chance(45) {
            return self.extended_operand(depth);
        }
        match if depth == 0 { 9 } else { self.random.u8(0..10) } {
            0 | 1 => Expression::Infix(
                "+",
                Box::new(self.operand(depth - 1)),
                Box::new(Expression::Node(Node::Constant(Value::Integer(1)))),
            ),
            2 => Expression::Call("COALESCE", self.some(2..=2, |this| this.operand(depth - 1))),
            3 => Expression::Call(
                "IF",
                vec![self.condition(depth - 1), self.operand(depth - 1), self.operand(depth - 1)],
            ),
            4 if self.chance(50) => Expression::Infix(
                self.pick(&ARITHMETIC),
                Box::new(self.operand(depth - 1)),
                Box::new(self.operand(0)),
            ),
            4 => Expression::Call(self.pick(&TERM_FUNCTIONS), vec![self.operand(depth - 1)]),
            _ => Expression::Node(self.node()),
        }
    }

    fn condition(&mut self, depth: usize) -> Expression {
        let named = |this: &mut Self| Expression::Node(Node::Variable(this.name()));
        match self.random.u8(0..if depth == 0 { 6 } else { 13 }) {
            0..=2 => Expression::Infix(
                self.pick(&["=", "=", "!=", "!=", "!=", "<", "<=", ">", ">="]),
                Box::new(named(self)),
                Box::new(self.operand(depth)),
            ),
            3 => Expression::Call(self.pick(&["BOUND", "isIRI", "isLiteral"]), vec![named(self)]),
            4 => Expression::Call("sameTerm", vec![named(self), self.operand(0)]),
            5 => Expression::In(self.name(), self.some(0..=4, Self::value)),
            6 => Expression::Call("!", vec![self.condition(depth - 1)]),
            7 | 8 => Expression::Infix(
                self.pick(&["||", "||", "&&"]),
                Box::new(self.condition(depth - 1)),
                Box::new(self.condition(depth - 1)),
            ),
            9 | 10 => Expression::Call("!", vec![Expression::Exists(self.group(depth - 1))]),
            _ => Expression::Exists(self.group(depth - 1)),
        }
    }

    fn group(&mut self, depth: usize) -> Group {
        let mut group = Group::default();
        if self.chance(75) {
            group.0.push(self.pattern());
        }
        for _ in 0..self.random.usize(0..=depth.clamp(1, 2)) {
            let element = self.element(depth, &group);
            group.0.push(element);
        }
        group
    }

    /// A triple or a path, often in a temporary graph if there is one.
    fn pattern(&mut self) -> Element {
        let pattern = if self.chance(75) {
            Element::Triple(self.triple())
        } else {
            Element::Path(self.node(), self.path(3), self.node())
        };
        if self.graphs.is_empty() || self.chance(55) {
            return pattern;
        }
        Element::Graph(Node::Constant(self.pick(&self.graphs.clone())), Group(vec![pattern]))
    }

    fn element(&mut self, depth: usize, before: &Group) -> Element {
        if depth > 0 && !self.functions.is_empty() && self.chance(35) {
            let (name, inner) = (self.name(), self.group(depth - 1));
            return match self.random.u8(0..4) {
                0 => Element::Lateral(inner),
                1 => Element::Lateral(Group(vec![Element::Select(self.select(inner))])),
                _ if before.in_scope().contains(&name) => {
                    let operands = [self.extended_operand(1), self.operand(0)].map(Box::new);
                    let [left, right] = operands;
                    Element::Filter(Expression::Infix(self.pick(&["!=", "<"]), left, right))
                }
                _ => Element::Bind(self.extended_operand(1), name),
            };
        }
        match self.random.u8(0..if depth == 0 { 8 } else { 19 }) {
            0..=4 => self.pattern(),
            5 | 8 | 9 => Element::Filter(self.condition(depth)),
            6 => match self.name() {
                name if before.in_scope().contains(&name) => self.pattern(),
                name => Element::Bind(
                    if self.chance(80) { self.operand(depth + 1) } else { self.condition(depth) },
                    name,
                ),
            },
            7 => {
                let mut names = self.some(1..=2, Self::name);
                names.dedup();
                let row = |this: &mut Self| {
                    names.iter().map(|_| this.chance(80).then(|| this.value())).collect()
                };
                let rows = self.some(0..=4, row);
                Element::Values(names, rows)
            }
            10 | 11 => Element::Union(self.some(1..=3, |this| this.group(depth - 1))),
            12 | 13 => Element::Optional(self.group(depth - 1)),
            14 => Element::Minus(self.group(depth - 1)),
            15 | 16 => {
                let name = if self.chance(60) {
                    variable(self.pick(&["g", "g", "w"]))
                } else {
                    Node::Constant(self.stored_graph())
                };
                Element::Graph(name, self.group(depth - 1))
            }
            _ => {
                let pattern = self.group(depth - 1);
                Element::Select(self.select(pattern))
            }
        }
    }

    fn select(&mut self, pattern: Group) -> Select {
        let in_scope = Some(pattern.in_scope())
            .filter(|names| !names.is_empty())
            .unwrap_or(vec!["?x".to_owned()]);
        let mut select = Select { pattern, distinct: self.chance(25), ..Select::default() };
        let is_grouped = self.chance(self.grouped_percent);
        select.variables = in_scope
            .iter()
            .filter(|_| self.chance(if is_grouped { 35 } else { 80 }))
            .cloned()
            .collect();
        if is_grouped {
            select.aggregates = self.some(1..=2, |this| {
                let function = this.pick(&[
                    "COUNT",
                    "COUNT",
                    "SUM",
                    "AVG",
                    "MIN",
                    "MAX",
                    "SAMPLE",
                    "GROUP_CONCAT",
                ]);
                let is_fold = !this.functions.is_empty() && this.chance(50);
                let function = if is_fold { this.pick(&[":fold", ":merged"]) } else { function };
                let argument =
                    (function != "COUNT" || this.chance(50)).then(|| this.pick(&in_scope));
                this.aliases += 1;
                Aggregate {
                    function,
                    distinct: this.chance(30),
                    argument,
                    result: format!("?a{}", this.aliases),
                }
            });
            select.having = select.variables.first().filter(|_| self.chance(20)).map(|key| {
                Expression::Call("isIRI", vec![Expression::Node(Node::Variable(key.clone()))])
            });
        } else if select.variables.is_empty() {
            select.variables = in_scope.clone();
        }
        if self.chance(self.ordered_percent) {
            let hidden = (!is_grouped).then(|| self.pick(&in_scope));
            select.order = hidden
                .into_iter()
                .chain(select.projection())
                .map(|name| (name, self.chance(40)))
                .collect();
            (select.offset, select.limit) = (
                self.pick(&[0, 0, 1, 2]),
                self.pick(&[None, Some(0), Some(1), Some(2), Some(3), Some(5)]),
            );
        }
        select
    }

    /// One of the shapes that recursions usually have, with noise.
    fn usual_definition(&mut self, graph: &Value) -> (Vec<[Node; 3]>, Group) {
        let [x, y, z, w] = ["x", "y", "z", "w"].map(variable);
        let label = if self.chance(30) { variable("v") } else { Node::Constant(self.predicate()) };
        let start = if self.chance(20) { Node::Constant(self.resource()) } else { x };
        let own = |from: &Node, label: &Node, to: &Node| {
            Element::Graph(
                Node::Constant(graph.clone()),
                Group(vec![Element::Triple([from.clone(), label.clone(), to.clone()])]),
            )
        };
        let link = |this: &mut Self, from: &Node, to: &Node| match &label {
            Node::Variable(_) => Element::Triple([from.clone(), label.clone(), to.clone()]),
            _ if this.chance(25) => Element::Path(from.clone(), this.path(2), to.clone()),
            _ => Element::Triple([from.clone(), Node::Constant(this.predicate()), to.clone()]),
        };
        let mut branches = vec![Group(vec![link(self, &start, &y)])];
        let mut template = vec![[start.clone(), label.clone(), y.clone()]];
        let other = Node::Constant(self.predicate());
        for _ in 0..self.random.usize(1..=2) {
            let mut body = Group(match self.random.u8(0..7) {
                0 => vec![own(&start, &label, &z), link(self, &z, &y)],
                1 => vec![link(self, &start, &z), own(&z, &label, &y)],
                2 | 3 => vec![own(&start, &label, &z), own(&z, &label, &y)],
                4 => vec![link(self, &start, &z), own(&z, &label, &w), link(self, &y, &w)],
                5 => vec![own(&y, &label, &start)],
                _ => {
                    template.push([y.clone(), other.clone(), start.clone()]);
                    vec![own(&start, &other, &z), link(self, &z, &y)]
                }
            });
            if self.chance(25) {
                let noise = self.element(1, &body);
                body.0.push(noise);
            }
            branches.push(body);
        }
        (template, Group(vec![Element::Union(branches)]))
    }

    fn definition(&mut self) -> Definition {
        let graph = Value::iri(format!("t{}", self.graphs.len()));
        self.graphs.push(graph.clone());
        let (template, body) = if self.chance(70) {
            self.usual_definition(&graph)
        } else {
            let head = [variable("x"), Node::Constant(self.predicate()), variable("y")];
            let branches = vec![Group(vec![Element::Triple(head.clone())]), self.group(2)];
            let template = [vec![head], self.some(0..=2, Self::triple)].concat();
            (
                template,
                if self.chance(70) { Group(vec![Element::Union(branches)]) } else { self.group(2) },
            )
        };
        Definition {
            graph,
            template,
            body,
            max_recursion: self.chance(20).then(|| self.random.usize(1..=4)),
        }
    }

    pub fn query(&mut self, is_recursive: bool) -> Query {
        self.graphs.clear();
        let definitions =
            if is_recursive { self.some(1..=2, Self::definition) } else { Vec::new() };
        let mut pattern = self.group(if is_recursive { 1 } else { 3 });
        if let Some(last) = definitions.last() {
            let read = Element::Triple([self.node(), last.template[0][1].clone(), self.node()]);
            pattern.0.truncate(self.random.usize(0..3));
            pattern.0.push(Element::Graph(Node::Constant(last.graph.clone()), Group(vec![read])));
        }
        let mut dataset = Dataset::default();
        if self.chance(8) {
            dataset = Dataset {
                default: self.some(0..=2, Self::stored_graph),
                named: self.some(0..=2, Self::stored_graph),
            };
        }
        let form = match self.random.u8(0..20) {
            0 => Form::Ask(pattern),
            1 => Form::Describe(self.name(), pattern),
            2 | 3 => Form::Construct(self.some(1..=3, Self::triple), pattern),
            _ => Form::Select(self.select(pattern)),
        };
        Query { functions: self.functions.clone(), definitions, dataset, form }
    }
}
