//! Random rules that often feed and negate each other.

use fastrand::Rng;

use crate::property::generate::sample_literals;
use crate::property::model::*;

pub struct Generator {
    pub random: Rng,
    /// The networked graphs. Without any, the rules are those of a file.
    pub graphs: Vec<Value>,
    negates: bool,
    /// A triple of each rule so far, with its graph.
    heads: Vec<(Option<Value>, [Node; 3])>,
}

fn variable(name: &str) -> Node {
    Node::Variable(format!("?{name}"))
}

fn not(expression: Expression) -> Element {
    Element::Filter(Expression::Call("!", vec![expression]))
}

impl Generator {
    pub fn new(seed: u64, is_networked: bool) -> Self {
        let mut random = Rng::with_seed(seed);
        let graphs = ["g0", "g1"].map(Value::iri).into_iter().filter(|_| is_networked).collect();
        Self { negates: random.u8(0..4) > 0, random, graphs, heads: Vec::new() }
    }

    fn chance(&mut self, percent: u32) -> bool {
        self.random.u32(0..100) < percent
    }

    fn pick(&mut self, names: &[&str]) -> Value {
        Value::iri(names[self.random.usize(..names.len())])
    }

    fn graph(&mut self) -> Option<Value> {
        self.random.choice(self.graphs.clone()).filter(|_| self.chance(85))
    }

    fn resource(&mut self) -> Value {
        self.pick(&["n0", "n1", "n2", "n3", "n4", "n0", "n1", "n2", "n3", "p", "q", "A", "B", TYPE])
    }

    fn literal(&mut self) -> Value {
        let any = self.random.choice(sample_literals()).unwrap();
        if self.chance(40) { any } else { Value::Integer(self.random.i64(0..3)) }
    }

    pub fn quad(&mut self) -> (Option<Value>, Triple) {
        let triple = match self.random.u8(0..10) {
            0..=2 => [self.resource(), Value::iri(TYPE), self.pick(&["A", "A", "B", "C"])],
            3 => [self.resource(), self.pick(&["p", "q"]), self.literal()],
            _ => [self.resource(), self.pick(&["p", "p", "q", "r"]), self.resource()],
        };
        (self.graph(), triple)
    }

    fn node(&mut self, names: &[&str]) -> Node {
        if self.chance(92) {
            variable(names[self.random.usize(..names.len())])
        } else {
            Node::Constant(self.resource())
        }
    }

    fn triple(&mut self, names: &[&str]) -> [Node; 3] {
        let (subject, object) = (self.node(names), self.node(names));
        let object = if object == subject { self.node(names) } else { object };
        match self.random.u8(0..20) {
            0..=6 => [
                subject,
                Node::Constant(Value::iri(TYPE)),
                Node::Constant(self.pick(&["A", "B", "C"])),
            ],
            7 | 8 => [subject, Node::Constant(Value::iri(TYPE)), object],
            9 | 10 => [subject, self.node(names), object],
            _ => [subject, Node::Constant(self.pick(&["p", "q", "r"])), object],
        }
    }

    fn pattern(&mut self, names: &[&str]) -> Element {
        let mut graph = self.graph();
        let pattern = if let Some((own, head)) =
            self.random.choice(self.heads.clone()).filter(|_| self.chance(45))
        {
            graph = own;
            Element::Triple(
                head.map(|node| if let Node::Variable(_) = node { self.node(names) } else { node }),
            )
        } else if self.chance(8) {
            let step = Path::Link(self.pick(&["p", "q", "r"]));
            Element::Path(self.node(names), Path::Repeat(Box::new(step), '+'), self.node(names))
        } else {
            Element::Triple(self.triple(names))
        };
        let Some(graph) = graph else { return pattern };
        Element::Graph(Node::Constant(graph), Group(vec![pattern]))
    }

    fn comparison(&mut self, left: &str, right: &str) -> Element {
        let [left, right] = [left, right].map(|name| Box::new(Expression::Node(variable(name))));
        Element::Filter(Expression::Infix(
            ["!=", "!=", "=", "<"][self.random.usize(..4)],
            left,
            right,
        ))
    }

    /// Each way to say that something is absent, with and without a look at the outer solution.
    fn negation(&mut self, outer: &[&str], local: &str) -> Vec<Element> {
        let names = [outer, &[local]].concat();
        let mut inner = Group(vec![self.pattern(&names)]);
        let is_witnessed = inner.in_scope().contains(&format!("?{local}"));
        if is_witnessed && self.chance(30) {
            inner.0.push(self.comparison(local, outer[0]));
        }
        match self.random.u8(0..10) {
            0..=2 if is_witnessed => {
                vec![
                    Element::Optional(inner),
                    not(Expression::Call("BOUND", vec![Expression::Node(variable(local))])),
                ]
            }
            3 | 4 => vec![Element::Minus(inner)],
            5 => {
                inner.0.push(not(Expression::Exists(Group(vec![self.pattern(&names)]))));
                vec![not(Expression::Exists(inner))]
            }
            _ => vec![not(Expression::Exists(inner))],
        }
    }

    pub fn rule(&mut self) -> Rule {
        let (graph, mut body) =
            (self.random.choice(self.graphs.clone()), Group(vec![self.pattern(&["x", "y"])]));
        for _ in 0..self.random.usize(0..=2) {
            let element = match self.random.u8(0..10) {
                0 => Element::Union(
                    [(); 2].map(|()| Group(vec![self.pattern(&["x", "y", "z"])])).into(),
                ),
                1 => self.comparison("x", "y"),
                2 => {
                    Element::Filter(Expression::Exists(Group(vec![self.pattern(&["x", "y", "e"])])))
                }
                _ => self.pattern(&["x", "y", "z"]),
            };
            body.0.push(element);
        }
        let bound = body.in_scope();
        let mut names: Vec<_> = bound.iter().map(|name| &name[1..]).collect();
        if names.is_empty() {
            names.push("x");
        }
        let template: Vec<_> =
            (0..self.random.usize(1..=5).div_ceil(4)).map(|_| self.triple(&names)).collect();
        self.heads.push((graph.clone(), template[0].clone()));
        for local in ["u", "v"] {
            if self.negates && self.chance(if local == "u" { 55 } else { 10 }) {
                body.0.extend(self.negation(&names, local));
            }
        }
        Rule { graph, template, body }
    }

    /// From all triples to those of one resource, since each asks for other conclusions.
    pub fn query(&mut self) -> Query {
        let mut pattern =
            Group((0..self.random.usize(1..=2)).map(|_| self.pattern(&["x", "y", "z"])).collect());
        if self.chance(30) {
            let about = Element::Triple([
                Node::Constant(self.resource()),
                self.node(&["z"]),
                variable("x"),
            ]);
            pattern.0[0] = self.graph().map_or(about.clone(), |graph| {
                Element::Graph(Node::Constant(graph), Group(vec![about]))
            });
        }
        if self.chance(15) {
            pattern.0.extend(self.negation(&["x"], "u"));
        }
        let select = Select {
            variables: ["?x", "?y", "?z"].map(String::from).into(),
            pattern,
            ..Select::default()
        };
        Query {
            functions: Vec::new(),
            definitions: Vec::new(),
            dataset: Dataset::default(),
            form: Form::Select(select),
        }
    }
}
