//! Random shapes under random changes, against a validator that checks one node at a time.

use std::collections::BTreeSet;

use fastrand::Rng;
use sparflow::{Conclusions, Engine};

use super::seeds;
use crate::shapes::{RESULTS, shapes};
use crate::support::{Bag, add_changes, ask, query, update};

/// The nodes below this number are IRIs, and the three from it on are integers.
const IRIS: u8 = 5;
const PREDICATES: [&str; 4] = [":p", ":q", "rdf:type", "rdfs:subClassOf"];
/// A shape may refer to those of its own group, which makes cycles, but negates only those of earlier groups.
const GROUP: usize = 3;

type Graph = BTreeSet<(u8, usize, u8)>;
type Nodes = BTreeSet<u8>;

enum Path {
    Link(usize),
    Inverse(Box<Path>),
    Sequence(Box<[Path; 2]>),
    Alternative(Box<[Path; 2]>),
    Repeat(&'static str, Box<Path>),
}

/// The parameter's name, the shapes that it refers to, and its number, node or predicate.
struct Constraint(&'static str, Vec<usize>, u8);

struct Shape {
    path: Option<Path>,
    target: Option<(&'static str, u8)>,
    constraints: Vec<Constraint>,
}

fn term(node: u8) -> String {
    if node < IRIS { format!(":n{node}") } else { node.to_string() }
}

impl Path {
    fn random(random: &mut Rng, depth: u8) -> Self {
        let kind = if depth == 0 { 9 } else { random.usize(0..12) };
        let mut inner = || Self::random(random, depth - 1);
        match kind {
            0 => Self::Inverse(inner().into()),
            1 => Self::Sequence([inner(), inner()].into()),
            2 => Self::Alternative([inner(), inner()].into()),
            3..6 => {
                Self::Repeat(["zeroOrMore", "oneOrMore", "zeroOrOne"][kind - 3], inner().into())
            }
            _ => Self::Link(random.usize(0..2)),
        }
    }

    fn text(&self) -> String {
        match self {
            Self::Link(predicate) => PREDICATES[*predicate].to_owned(),
            Self::Inverse(inner) => format!("[ sh:inversePath {} ]", inner.text()),
            Self::Sequence(parts) => format!("({} {})", parts[0].text(), parts[1].text()),
            Self::Alternative(parts) => {
                format!("[ sh:alternativePath ({} {}) ]", parts[0].text(), parts[1].text())
            }
            Self::Repeat(kind, inner) => format!("[ sh:{kind}Path {} ]", inner.text()),
        }
    }

    fn values(&self, graph: &Graph, node: u8) -> Nodes {
        match self {
            Self::Link(predicate) => graph
                .iter()
                .filter(|edge| (edge.0, edge.1) == (node, *predicate))
                .map(|edge| edge.2)
                .collect(),
            Self::Inverse(inner) => {
                (0..IRIS + 3).filter(|&other| inner.values(graph, other).contains(&node)).collect()
            }
            Self::Sequence(parts) => parts[0]
                .values(graph, node)
                .into_iter()
                .flat_map(|middle| parts[1].values(graph, middle))
                .collect(),
            Self::Alternative(parts) => {
                &parts[0].values(graph, node) | &parts[1].values(graph, node)
            }
            Self::Repeat(kind, inner) => {
                let mut found = inner.values(graph, node);
                for _ in (0..IRIS + 3).filter(|_| kind.ends_with("More")) {
                    found.extend(
                        found.clone().into_iter().flat_map(|next| inner.values(graph, next)),
                    );
                }
                found.into_iter().chain(kind.starts_with("zero").then_some(node)).collect()
            }
        }
    }
}

fn is_instance(graph: &Graph, node: u8, class: u8) -> bool {
    Path::Sequence([Path::Link(2), Path::Repeat("zeroOrMore", Path::Link(3).into())].into())
        .values(graph, node)
        .contains(&class)
}

fn random_shapes(random: &mut Rng) -> Vec<Shape> {
    let has_path = Vec::from_iter((0..3 * GROUP).map(|at| at % GROUP == 0 || random.bool()));
    let shape = |at: usize| {
        let mut kinds = vec![
            "class",
            "nodeKind",
            "maxInclusive",
            "in",
            "hasValue",
            "equals",
            "disjoint",
            "node",
            "and",
            "or",
            "property",
        ];
        kinds.extend(["minCount", "maxCount", "lessThan"].into_iter().filter(|_| has_path[at]));
        kinds.extend(
            ["not", "xone", "qualifiedMinCount", "not"].into_iter().filter(|_| at >= GROUP),
        );
        let kinds = BTreeSet::from_iter(
            (0..random.usize(1..3)).map(|_| kinds[random.usize(..kinds.len())]),
        );
        let constraint = |kind| {
            let (earlier, own) = (at / GROUP * GROUP, (at / GROUP + 1) * GROUP);
            let shapes = match kind {
                "node" => vec![random.usize(..own)],
                "property" => vec![
                    random
                        .choice(Vec::from_iter((0..own).filter(|&other| has_path[other])))
                        .unwrap(),
                ],
                "and" | "or" => (0..random.usize(0..4)).map(|_| random.usize(..own)).collect(),
                "xone" => (0..random.usize(0..4)).map(|_| random.usize(..earlier)).collect(),
                "not" | "qualifiedMinCount" => vec![random.usize(..earlier)],
                _ => Vec::new(),
            };
            Constraint(kind, shapes, random.u8(0..3))
        };
        let constraints = kinds.into_iter().map(constraint).collect();
        let target = ["Node", "Class", "SubjectsOf", "ObjectsOf"]
            .get(random.usize(0..6))
            .map(|&kind| (kind, random.u8(0..2)));
        Shape { path: has_path[at].then(|| Path::random(random, 2)), target, constraints }
    };
    (0..3 * GROUP).map(shape).collect()
}

fn turtle(at: usize, shape: &Shape) -> String {
    let mut parts =
        Vec::from_iter(shape.path.iter().map(|path| format!("sh:path {}", path.text())));
    parts.extend(shape.target.map(|(kind, number)| {
        format!(
            "sh:target{kind} {}",
            if kind.ends_with("Of") {
                PREDICATES[number as usize].to_owned()
            } else {
                term(number)
            }
        )
    }));
    parts.extend(shape.constraints.iter().map(|Constraint(kind, shapes, number)| {
        let shapes = Vec::from_iter(shapes.iter().map(|shape| format!(":s{shape}"))).join(" ");
        let value = match *kind {
            "class" | "hasValue" => term(*number),
            "nodeKind" => "sh:IRI".to_owned(),
            "maxInclusive" => term(IRIS + number),
            "in" => format!("({} {})", term(*number), term(IRIS + number)),
            "equals" | "disjoint" | "lessThan" => ":q".to_owned(),
            "and" | "or" | "xone" => format!("({shapes})"),
            "minCount" | "maxCount" => number.to_string(),
            "qualifiedMinCount" => format!("{number} ; sh:qualifiedValueShape {shapes}"),
            _ => shapes,
        };
        format!("sh:{kind} {value}")
    }));
    format!(":s{at} {} .\n", parts.join(" ; "))
}

/// The kind and the value of each violation of a shape by a node, given what is known to fail.
fn violations<'s>(
    shape: &'s Shape,
    node: u8,
    graph: &Graph,
    fails: &BTreeSet<(usize, u8)>,
) -> Vec<(&'s Constraint, Option<u8>)> {
    let (values, others) = (
        shape.path.as_ref().map_or([node].into(), |path| path.values(graph, node)),
        Path::Link(1).values(graph, node),
    );
    let mut found = Vec::new();
    for constraint @ &Constraint(kind, ref shapes, number) in &shape.constraints {
        let conforming =
            |value: u8| shapes.iter().filter(|&&shape| !fails.contains(&(shape, value))).count();
        let is_broken = match kind {
            "minCount" => values.len() < number.into(),
            "maxCount" => values.len() > number.into(),
            "qualifiedMinCount" => {
                values.iter().map(|&value| conforming(value)).sum::<usize>() < number.into()
            }
            "hasValue" => !values.contains(&number),
            _ => false,
        };
        let is_faulty = |&value: &u8| match kind {
            "class" => !is_instance(graph, value, number),
            "nodeKind" => value >= IRIS,
            "maxInclusive" => !(IRIS..=IRIS + number).contains(&value),
            "in" => value != number && value != IRIS + number,
            "equals" => values.contains(&value) != others.contains(&value),
            "disjoint" => others.contains(&value),
            "lessThan" => others.iter().any(|&other| value < IRIS || value >= other),
            "node" | "and" | "property" => conforming(value) < shapes.len(),
            "or" => conforming(value) == 0,
            "not" => conforming(value) == 1,
            "xone" => conforming(value) != 1,
            _ => false,
        };
        let candidates = if kind == "equals" { &values | &others } else { values.clone() };
        found.extend(
            candidates
                .into_iter()
                .filter(is_faulty)
                .map(Some)
                .chain(is_broken.then_some(None))
                .map(|value| (constraint, value)),
        );
    }
    found
}

fn expected(shapes: &[Shape], graph: &Graph) -> BTreeSet<String> {
    let pairs = |range: std::ops::Range<usize>| {
        range.flat_map(|shape| (0..IRIS + 3).map(move |node| (shape, node)))
    };
    let mut fails = BTreeSet::new();
    for first in (0..shapes.len()).step_by(GROUP) {
        while let Some(new) = pairs(first..first + GROUP).find(|pair| {
            !fails.contains(pair) && !violations(&shapes[pair.0], pair.1, graph, &fails).is_empty()
        }) {
            fails.insert(new);
        }
    }
    let is_target = |&(shape, node): &(usize, u8)| match shapes[shape].target {
        Some(("Node", target)) => node == target,
        Some(("Class", class)) => is_instance(graph, node, class),
        Some((kind, predicate)) => graph.iter().any(|edge| {
            edge.1 == predicate as usize
                && node == if kind == "SubjectsOf" { edge.0 } else { edge.2 }
        }),
        None => false,
    };
    let (mut waiting, mut seen, mut results) = (
        Vec::from_iter(pairs(0..shapes.len()).filter(is_target)),
        BTreeSet::new(),
        BTreeSet::new(),
    );
    let text = |node: u8| term(node) + if node < IRIS { "" } else { "^^integer" };
    while let Some((shape, node)) = waiting.pop() {
        for (Constraint(kind, inner, _), value) in violations(&shapes[shape], node, graph, &fails) {
            match value.filter(|_| *kind == "property") {
                Some(value) => {
                    waiting.extend(seen.insert((inner[0], value)).then_some((inner[0], value)))
                }
                None => drop(results.insert(format!(
                    "{} :s{shape} {:?} {}",
                    text(node),
                    kind.to_lowercase(),
                    value.map_or("-".to_owned(), text)
                ))),
            }
        }
    }
    results
}

#[test]
fn the_report_follows_insertions_and_deletions() {
    let mut changes = 0;
    for seed in seeds(40) {
        let mut random = Rng::with_seed(seed);
        let model = random_shapes(&mut random);
        let text = String::from_iter(model.iter().enumerate().map(|(at, shape)| turtle(at, shape)));
        let conclusions = if seed % 2 == 0 { Conclusions::Stored } else { Conclusions::OnDemand };
        let engine = Engine::builder()
            .workers(1 + seed as usize % 3)
            .conclusions(conclusions)
            .shapes(shapes(&text))
            .build()
            .unwrap();
        let (mut standing, mut rows, mut graph) =
            (engine.watch(&query(RESULTS)).unwrap(), Bag::new(), Graph::new());
        add_changes(&mut rows, &standing.next_changes().unwrap());
        for _ in 0..10 {
            let mut request = "PREFIX rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#>".to_owned();
            for _ in 0..4 {
                let predicate = [0, 0, 1, 1, 2, 3][random.usize(..6)];
                let new = (
                    random.u8(..IRIS),
                    predicate,
                    random.u8(..if predicate < 2 { IRIS + 3 } else { 3 }),
                );
                let edge = random
                    .choice(graph.clone())
                    .filter(|_| random.usize(..30) < graph.len())
                    .unwrap_or(new);
                let verb =
                    if graph.insert(edge) || !graph.remove(&edge) { "INSERT" } else { "DELETE" };
                request += &format!(
                    " {verb} DATA {{ {} {} {} }} ;",
                    term(edge.0),
                    PREDICATES[edge.1],
                    term(edge.2)
                );
            }
            update(&engine, &request).unwrap();
            let next = standing.next_changes().unwrap();
            changes += next.iter().count();
            add_changes(&mut rows, &next);
            assert_eq!(
                BTreeSet::from_iter(rows.keys().cloned()),
                expected(&model, &graph),
                "seed {seed}\n{text}{graph:?}"
            );
        }
        assert_eq!(
            BTreeSet::from_iter(ask(&engine, RESULTS)),
            expected(&model, &graph),
            "seed {seed}"
        );
    }
    assert!(changes > 200, "the reports hardly change");
}
