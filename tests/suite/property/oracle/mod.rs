//! The specification's definitions, run as they read: nested loops, substitution, and fixpoints
//! that recompute everything in every round.

mod expressions;
mod literals;
mod paths;
mod patterns;
pub mod rules;

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};

use self::patterns::Scope;
use super::model::*;

pub type Graph = BTreeSet<Triple>;
pub type Data = BTreeSet<(Option<Value>, Triple)>;
pub type Row = Vec<Option<Value>>;
pub type Solution = BTreeMap<Variable, Value>;

#[derive(Debug, PartialEq)]
pub enum Failure {
    Diverges,
    /// The case is too large to be worth its time, or has a result that the oracle cannot compute.
    TooLarge,
}

pub const MAX_ROUNDS: usize = 25;
const MOST_STEPS: usize = 400_000;

/// An RDF dataset.
#[derive(Clone, Default, PartialEq)]
struct World {
    default: Graph,
    named: BTreeMap<Value, Graph>,
}

impl World {
    fn of(data: &Data) -> Self {
        let mut world = Self::default();
        for (name, triple) in data {
            world.graph(name).insert(triple.clone());
        }
        world
    }

    fn graph(&mut self, name: &Option<Value>) -> &mut Graph {
        name.clone().map_or(&mut self.default, |name| self.named.entry(name).or_default())
    }
}

/// The rows of the answer, in order if the query has one.
pub fn answer(query: &Query, parameters: &Solution, data: &Data) -> Result<Vec<Row>, Failure> {
    let steps = Cell::new(0);
    let World { default, mut named } = World::of(data);
    for definition in &query.definitions {
        let graph = match fixpoint(definition, &default, &named, parameters, &steps) {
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
    let scope = Scope::new(&default, &named, parameters, &steps);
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
                .chain(parameters.get(name).cloned())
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
    parameters: &Solution,
    steps: &Cell<usize>,
) -> Result<Graph, Failure> {
    let stated = named.get(&definition.graph).cloned().unwrap_or_default();
    let round = |branches: &[&Group], graph: &Graph| -> Graph {
        let mut named = named.clone();
        named.insert(definition.graph.clone(), graph.clone());
        let scope = Scope::new(default, &named, parameters, steps);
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
    fn in_expression(expression: &Expression, graph: &Value, is_active: bool) -> usize {
        let count = |part| in_expression(part, graph, is_active);
        match expression {
            Expression::Exists(group) => reads(group, graph, is_active),
            Expression::Listed(select, _) => reads(&select.pattern, graph, is_active),
            Expression::Invoke(function, arguments) => {
                let own = function.body.as_ref().map_or_else(
                    |select| reads(&select.pattern, graph, false),
                    |body| in_expression(body, graph, false),
                );
                own + arguments.iter().map(count).sum::<usize>()
            }
            Expression::Infix(_, left, right) | Expression::Let(_, left, right) => {
                count(left) + count(right)
            }
            Expression::Call(_, arguments) => arguments.iter().map(count).sum(),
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
        | Element::Lateral(inner)
        | Element::Select(Select { pattern: inner, .. }) => count(inner),
        Element::Graph(name, inner) => {
            reads(inner, graph, !matches!(name, Node::Constant(other) if other != graph))
        }
        Element::Filter(expression) | Element::Bind(expression, _) => {
            in_expression(expression, graph, is_active)
        }
        Element::Values(..) => 0,
    });
    each.sum()
}
