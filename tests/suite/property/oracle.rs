//! The specification's definitions, run as they read: nested loops, substitution, and fixpoints
//! that recompute everything in every round.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};

use super::model::*;

pub type Graph = BTreeSet<Triple>;
pub type Data = BTreeSet<(Option<Value>, Triple)>;
pub type Row = Vec<Option<Value>>;
type Solution = BTreeMap<Variable, Value>;

#[derive(Debug, PartialEq)]
pub enum Failure {
    Diverges,
    /// The case is too large to be worth its time.
    TooLarge,
}

pub const MAX_ROUNDS: usize = 25;
const MOST_STEPS: usize = 400_000;

/// The rows of the answer, in order if the query has one.
pub fn answer(query: &Query, data: &Data) -> Result<Vec<Row>, Failure> {
    let steps = Cell::new(0);
    let mut stored: BTreeMap<Option<Value>, Graph> = BTreeMap::new();
    for (graph, triple) in data {
        stored.entry(graph.clone()).or_default().insert(triple.clone());
    }
    let default = stored.remove(&None).unwrap_or_default();
    let mut named: BTreeMap<Value, Graph> =
        stored.into_iter().map(|(name, graph)| (name.unwrap(), graph)).collect();
    for definition in &query.definitions {
        let graph = match fixpoint(definition, &default, &named, &steps) {
            // A graph that nothing reads need not converge.
            Err(Failure::Diverges) if !is_read(query, &definition.graph) => Graph::new(),
            graph => graph?,
        };
        named.insert(definition.graph.clone(), graph);
    }
    let is_temporary =
        |name: &Value| query.definitions.iter().any(|definition| definition.graph == *name);
    let Dataset { default: merged, named: listed } = &query.dataset;
    let mut default = default;
    if !merged.is_empty() || !listed.iter().all(is_temporary) {
        default = merged.iter().filter_map(|name| named.get(name)).flatten().cloned().collect();
        named.retain(|name, _| is_temporary(name) || listed.contains(name));
        for name in listed {
            named.entry(name.clone()).or_default();
        }
    }
    let scope = Scope { graph: &default, named: &named, outer: &Solution::new(), steps: &steps };
    let as_rows =
        |graph: Graph| graph.into_iter().map(|triple| triple.map(Some).to_vec()).collect();
    let rows = match &query.form {
        Form::Select(select) => scope
            .select(select)
            .iter()
            .map(|solution| scope.values(solution, &select.projection()))
            .collect(),
        Form::Ask(pattern) => scope.group(pattern).iter().take(1).map(|_| Vec::new()).collect(),
        Form::Construct(template, pattern) => as_rows(scope.construct(template, pattern)),
        Form::Describe(name, pattern) => {
            let mut described: BTreeSet<_> = scope
                .group(pattern)
                .into_iter()
                .filter_map(|mut solution| solution.remove(name))
                .collect();
            // The data has one blank node, so one step finds all that there are.
            let leads_on = |triple: &&Triple| {
                described.contains(&triple[0]) && matches!(triple[2], Value::Blank(_))
            };
            let onward: Vec<_> =
                default.iter().filter(leads_on).map(|triple| triple[2].clone()).collect();
            described.extend(onward);
            as_rows(
                default.iter().filter(|triple| described.contains(&triple[0])).cloned().collect(),
            )
        }
    };
    if steps.get() > MOST_STEPS { Err(Failure::TooLarge) } else { Ok(rows) }
}

fn fixpoint(
    definition: &Definition,
    default: &Graph,
    named: &BTreeMap<Value, Graph>,
    steps: &Cell<usize>,
) -> Result<Graph, Failure> {
    let stated = named.get(&definition.graph).cloned().unwrap_or_default();
    let round = |branches: &[&Group], graph: &Graph| -> Graph {
        let mut named = named.clone();
        named.insert(definition.graph.clone(), graph.clone());
        let scope = Scope { graph: default, named: &named, outer: &Solution::new(), steps };
        branches
            .iter()
            .flat_map(|branch| scope.construct(&definition.template, branch))
            .chain(stated.clone())
            .collect()
    };
    let Some(rounds) = definition.max_recursion else {
        let mut graph = stated.clone();
        for _ in 0..=MAX_ROUNDS {
            let next = round(&[&definition.body], &graph);
            if steps.get() > MOST_STEPS {
                return Err(Failure::TooLarge);
            }
            if next == graph {
                return Ok(graph);
            }
            graph = next;
        }
        return Err(Failure::Diverges);
    };
    let reads = |group: &Group| reads(group, &definition.graph, false);
    let (base, step): (Vec<_>, Vec<_>) =
        union_branches(&definition.body).into_iter().partition(|branch| reads(branch) == 0);
    let mut latest = round(if base.is_empty() { &step } else { &base }, &stated);
    let mut all = latest.clone();
    for _ in 1..rounds {
        latest = round(&step, if reads(&definition.body) == 1 { &latest } else { &all });
        all.extend(latest.clone());
    }
    Ok(all)
}

fn union_branches(group: &Group) -> Vec<&Group> {
    match &group.0[..] {
        [Element::Union(branches)] => branches.iter().flat_map(union_branches).collect(),
        _ => vec![group],
    }
}

fn is_read(query: &Query, graph: &Value) -> bool {
    let (Form::Select(Select { pattern, .. })
    | Form::Ask(pattern)
    | Form::Construct(_, pattern)
    | Form::Describe(_, pattern)) = &query.form;
    let later =
        query.definitions.iter().skip_while(|definition| definition.graph != *graph).skip(1);
    query.dataset.default.contains(graph)
        || later
            .map(|definition| &definition.body)
            .chain([pattern])
            .any(|group| reads(group, graph, false) > 0)
}

/// How many triple patterns read a graph. A path of more than one link counts as several.
fn reads(group: &Group, graph: &Value, is_active: bool) -> usize {
    fn in_expression(expression: &Expression, count: &dyn Fn(&Group) -> usize) -> usize {
        match expression {
            Expression::Exists(group) => count(group),
            Expression::Infix(_, left, right) => {
                in_expression(left, count) + in_expression(right, count)
            }
            Expression::Call(_, arguments) => {
                arguments.iter().map(|argument| in_expression(argument, count)).sum()
            }
            Expression::Node(_) | Expression::In(..) => 0,
        }
    }
    fn links(path: &Path) -> usize {
        match path {
            Path::Link(_) | Path::Other(_) => 1,
            Path::Inverse(path) => links(path),
            _ => 2,
        }
    }
    let count = |inner: &Group| reads(inner, graph, is_active);
    let each = group.0.iter().map(|element| match element {
        Element::Triple(_) => usize::from(is_active),
        Element::Path(_, path, _) => links(path) * usize::from(is_active),
        Element::Union(branches) => branches.iter().map(count).sum(),
        Element::Optional(inner)
        | Element::Minus(inner)
        | Element::Select(Select { pattern: inner, .. }) => count(inner),
        Element::Graph(name, inner) => {
            reads(inner, graph, !matches!(name, Node::Constant(other) if other != graph))
        }
        Element::Filter(expression) | Element::Bind(expression, _) => {
            in_expression(expression, &count)
        }
        Element::Values(..) => 0,
    });
    each.sum()
}

#[derive(Clone, Copy)]
struct Scope<'a> {
    graph: &'a Graph,
    named: &'a BTreeMap<Value, Graph>,
    /// What `EXISTS` has substituted. These variables are constants, and in no solution.
    outer: &'a Solution,
    steps: &'a Cell<usize>,
}

fn merged(left: &Solution, right: &Solution) -> Option<Solution> {
    let agree = right.iter().all(|(name, value)| left.get(name).is_none_or(|own| own == value));
    agree.then(|| left.clone().into_iter().chain(right.clone()).collect())
}

impl Scope<'_> {
    fn can_afford(&self, steps: usize) -> bool {
        self.steps.set(self.steps.get() + steps + 1);
        self.steps.get() <= MOST_STEPS
    }

    fn get(&self, solution: &Solution, node: &Node) -> Option<Value> {
        match node {
            Node::Constant(value) => Some(value.clone()),
            Node::Variable(name) => self.outer.get(name).or(solution.get(name)).cloned(),
        }
    }

    fn values(&self, solution: &Solution, names: &[Variable]) -> Row {
        names.iter().map(|name| self.get(solution, &Node::Variable(name.clone()))).collect()
    }

    /// Extends a solution so that the nodes have these values, if it can be.
    fn bind<'n>(
        &self,
        mut solution: Solution,
        pairs: impl IntoIterator<Item = (&'n Node, Value)>,
    ) -> Option<Solution> {
        for (node, value) in pairs {
            match (self.get(&solution, node), node) {
                (None, Node::Variable(name)) => drop(solution.insert(name.clone(), value)),
                (known, _) if known != Some(value) => return None,
                _ => {}
            }
        }
        Some(solution)
    }

    fn named_values(&self, solution: Solution, names: &[Variable], row: Row) -> Option<Solution> {
        let nodes: Vec<_> = names.iter().cloned().map(Node::Variable).collect();
        self.bind(solution, nodes.iter().zip(row).filter_map(|(node, value)| Some((node, value?))))
    }

    fn construct(&self, template: &[[Node; 3]], pattern: &Group) -> Graph {
        let fill = |solution: &Solution, [subject, predicate, object]: &[Node; 3]| {
            let triple = [
                self.get(solution, subject)?,
                self.get(solution, predicate)?,
                self.get(solution, object)?,
            ];
            (triple[0].is_resource() && matches!(triple[1], Value::Iri(_))).then_some(triple)
        };
        self.group(pattern)
            .iter()
            .flat_map(|solution| template.iter().filter_map(move |triple| fill(solution, triple)))
            .collect()
    }

    fn group(&self, group: &Group) -> Vec<Solution> {
        self.unfiltered(group).into_iter().filter(|solution| self.passes(group, solution)).collect()
    }

    fn passes(&self, group: &Group, solution: &Solution) -> bool {
        group.0.iter().all(|element| !matches!(element, Element::Filter(condition) if self.truth(condition, solution) != Some(true)))
    }

    fn unfiltered(&self, group: &Group) -> Vec<Solution> {
        group.0.iter().fold(vec![Solution::new()], |left, element| {
            let right = self.operand(element);
            if !self.can_afford(left.len() * right.len().max(1)) {
                return Vec::new();
            }
            let extend = |solution: Solution| -> Vec<Solution> {
                let joined = right.iter().filter_map(|other| merged(&solution, other));
                match element {
                    Element::Filter(_) => vec![solution],
                    Element::Bind(expression, name) => {
                        let value = self.evaluate(expression, &solution);
                        self.named_values(solution, std::slice::from_ref(name), vec![value])
                            .into_iter()
                            .collect()
                    }
                    Element::Minus(_) => {
                        let removes = |other: &Solution| {
                            other.keys().any(|name| solution.contains_key(name))
                                && merged(&solution, other).is_some()
                        };
                        if right.iter().any(removes) { Vec::new() } else { vec![solution] }
                    }
                    Element::Optional(inner) => {
                        let matches: Vec<_> =
                            joined.filter(|both| self.passes(inner, both)).collect();
                        if matches.is_empty() { vec![solution] } else { matches }
                    }
                    _ => joined.collect(),
                }
            };
            left.into_iter().flat_map(extend).collect()
        })
    }

    fn operand(&self, element: &Element) -> Vec<Solution> {
        let none = Solution::new;
        self.can_afford(self.graph.len() / 4);
        match element {
            Element::Triple(nodes) => self
                .graph
                .iter()
                .filter_map(|triple| self.bind(none(), nodes.iter().zip(triple.clone())))
                .collect(),
            Element::Path(start, path, end) => {
                let pairs = self.path(self.get(&none(), start), path, self.get(&none(), end));
                pairs
                    .into_iter()
                    .filter_map(|(from, to)| self.bind(none(), [(start, from), (end, to)]))
                    .collect()
            }
            Element::Union(branches) => {
                branches.iter().flat_map(|branch| self.group(branch)).collect()
            }
            Element::Optional(inner) => self.unfiltered(inner),
            Element::Minus(inner) => self.group(inner),
            Element::Graph(node, inner) => {
                let graphs = self.named.iter().filter(|(name, _)| {
                    self.get(&none(), node).is_none_or(|fixed| fixed == **name)
                });
                let each = graphs.flat_map(|(name, graph)| {
                    Scope { graph, ..*self }
                        .group(inner)
                        .into_iter()
                        .map(move |solution| (name, solution))
                });
                each.filter_map(|(name, solution)| self.bind(solution, [(node, name.clone())]))
                    .collect()
            }
            Element::Values(names, rows) => rows
                .iter()
                .filter_map(|row| self.named_values(none(), names, row.clone()))
                .collect(),
            Element::Select(select) => {
                let outer = self
                    .outer
                    .clone()
                    .into_iter()
                    .filter(|(name, _)| select.projection().contains(name))
                    .collect();
                Scope { outer: &outer, ..*self }.select(select)
            }
            Element::Filter(_) | Element::Bind(..) => Vec::new(),
        }
    }

    fn select(&self, select: &Select) -> Vec<Solution> {
        let mut solutions = self.group(&select.pattern);
        if !select.aggregates.is_empty() {
            let mut groups: BTreeMap<Row, Vec<Solution>> =
                select.variables.is_empty().then(Default::default).into_iter().collect();
            solutions.into_iter().for_each(|solution| {
                groups.entry(self.values(&solution, &select.variables)).or_default().push(solution)
            });
            let rows = groups.into_iter().map(|(key, members)| {
                key.into_iter()
                    .chain(select.aggregates.iter().map(|each| self.aggregate(each, &members)))
                    .collect()
            });
            solutions = rows
                .filter_map(|row| self.named_values(Solution::new(), &select.projection(), row))
                .collect();
            solutions.retain(|solution| {
                select.having.iter().all(|condition| self.truth(condition, solution) == Some(true))
            });
        }
        for (name, descending) in select.order.iter().rev() {
            solutions.sort_by(|left, right| {
                if *descending {
                    right.get(name).cmp(&left.get(name))
                } else {
                    left.get(name).cmp(&right.get(name))
                }
            });
        }
        solutions
            .iter_mut()
            .for_each(|solution| solution.retain(|name, _| select.projection().contains(name)));
        let mut seen = BTreeSet::new();
        solutions.retain(|solution| !select.distinct || seen.insert(solution.clone()));
        solutions.into_iter().skip(select.offset).take(select.limit.unwrap_or(usize::MAX)).collect()
    }

    fn aggregate(&self, aggregate: &Aggregate, members: &[Solution]) -> Option<Value> {
        let Some(name) = &aggregate.argument else {
            let count =
                if aggregate.distinct { BTreeSet::from_iter(members).len() } else { members.len() };
            return Some(Value::Integer(count as i64));
        };
        let mut values: Row =
            members.iter().map(|member| self.get(member, &Node::Variable(name.clone()))).collect();
        values.sort();
        if aggregate.distinct {
            values.dedup();
        }
        let sum = || {
            values
                .iter()
                .map(
                    |value| {
                        if let Some(Value::Integer(number)) = value { Some(number) } else { None }
                    },
                )
                .sum::<Option<i64>>()
        };
        let text = |value: &Option<Value>| match value.as_ref()? {
            Value::Blank(_) => None,
            Value::Iri(name) => Some(format!("x:{name}")),
            Value::Integer(number) => Some(number.to_string()),
            Value::Boolean(truth) => Some(truth.to_string()),
            Value::Text(text) => Some(text.clone()),
        };
        match aggregate.function {
            "COUNT" => Some(Value::Integer(values.iter().flatten().count() as i64)),
            "SUM" => sum().map(Value::Integer),
            "AVG" => Some(Value::Integer(sum()? / values.len().max(1) as i64)),
            "MIN" => values.first()?.clone(),
            "MAX" => values.last()?.clone(),
            "SAMPLE" => values.iter().flatten().next().cloned(),
            _ => Some(Value::Text(values.iter().map(text).collect::<Option<Vec<_>>>()?.join(" "))),
        }
    }

    /// Section 18.4. An end that is absent is a variable.
    fn path(&self, start: Option<Value>, path: &Path, end: Option<Value>) -> Vec<(Value, Value)> {
        if !self.can_afford(self.graph.len() / 4) {
            return Vec::new();
        }
        let links = |wanted: &dyn Fn(&Value) -> bool| -> BTreeSet<_> {
            self.graph
                .iter()
                .filter(|triple| wanted(&triple[1]))
                .map(|triple| (triple[0].clone(), triple[2].clone()))
                .collect()
        };
        let swapped =
            |pairs: Vec<(Value, Value)>| pairs.into_iter().map(|(from, to)| (to, from)).collect();
        let pairs: Vec<_> = match path {
            Path::Link(predicate) => links(&|other| other == predicate).into_iter().collect(),
            Path::Other(predicate) => links(&|other| other != predicate).into_iter().collect(),
            Path::Inverse(path) => swapped(self.path(end.clone(), path, start.clone())),
            Path::Alternative(first, second) => [first, second]
                .into_iter()
                .flat_map(|path| self.path(start.clone(), path, end.clone()))
                .collect(),
            Path::Sequence(first, second) => {
                let (first, second) =
                    (self.path(start.clone(), first, None), self.path(None, second, end.clone()));
                self.can_afford(first.len() * second.len() / 8);
                first
                    .iter()
                    .flat_map(|(from, via)| {
                        second
                            .iter()
                            .filter(move |next| next.0 == *via)
                            .map(move |next| (from.clone(), next.1.clone()))
                    })
                    .collect()
            }
            Path::Repeat(step, sign) if start.is_none() && end.is_some() => swapped(self.path(
                end.clone(),
                &Path::Repeat(Box::new(Path::Inverse(step.clone())), *sign),
                None,
            )),
            Path::Repeat(step, sign) => {
                let nodes = || {
                    self.graph
                        .iter()
                        .flat_map(|triple| [triple[0].clone(), triple[2].clone()])
                        .collect()
                };
                let origins: BTreeSet<_> = start.clone().map_or_else(nodes, |start| [start].into());
                let from = |origin: Value| {
                    let mut reached = BTreeSet::from_iter((*sign != '+').then(|| origin.clone()));
                    let mut waiting =
                        self.path(Some(origin.clone()), step, end.clone().filter(|_| *sign == '?'));
                    while let Some((_, next)) = waiting.pop() {
                        if reached.insert(next.clone()) && *sign != '?' {
                            waiting.extend(self.path(Some(next), step, None));
                        }
                    }
                    reached.into_iter().map(move |to| (origin.clone(), to))
                };
                origins.into_iter().flat_map(from).collect()
            }
        };
        pairs
            .into_iter()
            .filter(|(from, to)| {
                start.iter().all(|start| start == from) && end.iter().all(|end| end == to)
            })
            .collect()
    }

    fn truth(&self, expression: &Expression, solution: &Solution) -> Option<bool> {
        match self.evaluate(expression, solution)? {
            Value::Boolean(truth) => Some(truth),
            Value::Integer(number) => Some(number != 0),
            Value::Text(text) => Some(!text.is_empty()),
            _ => None,
        }
    }

    fn evaluate(&self, expression: &Expression, solution: &Solution) -> Option<Value> {
        let (value, truth) =
            (|part| self.evaluate(part, solution), |part| self.truth(part, solution));
        Some(Value::Boolean(match expression {
            Expression::Node(node) => return self.get(solution, node),
            Expression::In(_, members) if members.is_empty() => false,
            Expression::In(name, members) => {
                members.contains(&self.get(solution, &Node::Variable(name.clone()))?)
            }
            Expression::Exists(group) => {
                !Scope { outer: &merged(self.outer, solution)?, ..*self }.group(group).is_empty()
            }
            Expression::Infix(operator @ ("||" | "&&"), left, right) => {
                match ([truth(left), truth(right)], *operator == "||") {
                    (truths, decisive) if truths.contains(&Some(decisive)) => decisive,
                    ([left, right], _) => left.and(right)?,
                }
            }
            Expression::Infix(operator, left, right) => {
                match (*operator, value(left)?, value(right)?) {
                    ("=", left, right) => left == right,
                    ("!=", left, right) => left != right,
                    ("<", Value::Integer(left), Value::Integer(right)) => left < right,
                    ("<", Value::Boolean(left), Value::Boolean(right)) => !left && right,
                    ("+", Value::Integer(left), Value::Integer(right)) => {
                        return Some(Value::Integer(left + right));
                    }
                    _ => return None,
                }
            }
            Expression::Call(function, arguments) => match *function {
                "!" => !truth(&arguments[0])?,
                "BOUND" => value(&arguments[0]).is_some(),
                "isIRI" => matches!(value(&arguments[0])?, Value::Iri(_)),
                "isLiteral" => !value(&arguments[0])?.is_resource(),
                "sameTerm" => value(&arguments[0])? == value(&arguments[1])?,
                "IF" => return value(&arguments[if truth(&arguments[0])? { 1 } else { 2 }]),
                _ => return arguments.iter().find_map(value),
            },
        }))
    }
}
