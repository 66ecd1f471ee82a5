//! `LIMIT` over data that is too large to be derived whole, against a slice of the whole sorted answer.

use fastrand::Rng;
use sparflow::oxrdf::vocab::xsd;
use sparflow::oxrdf::{BlankNode, GraphName, Literal, NamedNode, Quad, Term};
use sparflow::{Engine, Query};

use super::seeds;
use crate::support::{Bag, Row, add_changes, bag, query};

const NODES: usize = 2500;

/// The projected variables, and the rest of the query before its `ORDER BY`.
const QUERIES: [(&str, &str); 16] = [
    ("?x ?y ?z", "{ ?x ?y ?z }"),
    ("?y ?z ?x", "{ ?x ?y ?z }"),
    ("?x ?y", "{ ?x :value ?y }"),
    ("?y", "{ ?x :value ?y }"),
    ("?y ?x", "{ ?x :value ?y FILTER(isNumeric(?y) && ?y > 20) }"),
    ("?z ?x", "{ ?x :value ?y BIND(STRLEN(STR(?y)) AS ?z) }"),
    ("?x", "{ ?x :kind :n1 }"),
    ("?z ?x ?y", "{ ?x :value ?y ; :kind ?z }"),
    ("?x ?z ?y", "{ ?x :next ?z . ?y :next ?z }"),
    ("?y ?x ?z", "{ ?x :kind ?z OPTIONAL { ?x :value ?y } }"),
    ("?x ?y", "{ { ?x :next ?y } UNION { ?y :value ?x } }"),
    ("?x ?y", "{ ?x :value ?y FILTER NOT EXISTS { ?x :next/:kind :n0 } }"),
    ("DISTINCT ?y", "{ ?x :value ?y }"),
    ("?x ?y", "{ ?x :next+ ?y }"),
    ("?x (COUNT(*) AS ?y)", "{ ?x ?p ?o } GROUP BY ?x"),
    ("?x ?y", "{ ?x :value ?y ; :next :n7 }"),
];

fn iri(name: impl std::fmt::Display) -> NamedNode {
    NamedNode::new_unchecked(format!("x:{name}"))
}

/// Many values tie, such as `7`, `07` and `7.0`. Paths are at most two steps long.
fn random_quad(random: &mut Rng) -> Quad {
    let (node, number) = (random.usize(..NODES), random.usize(..300));
    let value: Term = match random.u8(..7) {
        0 => Literal::new_typed_literal(format!("0{number}"), xsd::INTEGER).into(),
        1 => Literal::new_typed_literal(format!("{number}.0"), xsd::DECIMAL).into(),
        2 => Literal::from(format!("t{number}")).into(),
        3 => Literal::new_language_tagged_literal_unchecked(format!("t{number}"), "en").into(),
        4 => BlankNode::new_unchecked(format!("b{}", number % 5)).into(),
        _ => Literal::from(number as i64).into(),
    };
    let (predicate, object) = match random.u8(..5) {
        0 => ("kind", iri(format!("n{}", number % 2)).into()),
        1 if node > 50 => ("next", iri(format!("n{}", node / 8)).into()),
        _ => ("value", value),
    };
    Quad::new(iri(format!("n{node}")), iri(predicate), object, GraphName::DefaultGraph)
}

struct Slice {
    text: String,
    limited: Query,
    /// All the rows, sorted as `LIMIT` takes them.
    whole: Query,
    offset: usize,
    limit: usize,
    is_ordered: bool,
}

impl Slice {
    fn new(random: &mut Rng, (projection, pattern): (&str, &str)) -> Self {
        let variables =
            Vec::from_iter(projection.match_indices('?').map(|(at, _)| &projection[at..at + 2]));
        let key = random.choice(&variables).unwrap();
        let order = [String::new(), format!("?{}", &key[1..]), format!("DESC({key})")]
            [random.usize(..3)]
        .clone();
        let (offset, limit) =
            (random.choice([0, 0, 3, 200]).unwrap(), random.choice([1, 10, 60]).unwrap());
        let (start, is_ordered) = (format!("SELECT {projection} {pattern}"), !order.is_empty());
        let text = format!(
            "{start} {} {order} LIMIT {limit} OFFSET {offset}",
            if is_ordered { "ORDER BY" } else { "" }
        );
        let whole = query(&format!("{start} ORDER BY {order} {}", variables.join(" ")));
        Self { limited: query(&text), text, whole, offset, limit, is_ordered }
    }
}

#[test]
fn a_limit_gives_the_least_rows_under_every_executor() {
    for seed in seeds(2) {
        let mut random = Rng::with_seed(seed);
        let builder = || Engine::builder().workers(1 + seed as usize % 3);
        let engines = [builder(), builder().without_interpreter()].map(|it| it.build().unwrap());
        let slices = QUERIES.map(|parts| Slice::new(&mut random, parts));
        let mut standing =
            slices.each_ref().map(|slice| (engines[0].watch(&slice.limited).unwrap(), Bag::new()));
        for (query, rows) in &mut standing {
            add_changes(rows, &query.next_changes().unwrap());
        }
        let mut stored = Vec::new();
        for epoch in 0..4 {
            let added =
                Vec::from_iter((0..[8000, 20, 0, 900][epoch]).map(|_| random_quad(&mut random)));
            // The third epoch deletes both ends of every order, which is all that a standing query has kept.
            let is_at_an_end = |quad: &Quad| {
                let [subject, object] = [quad.subject.to_string(), quad.object.to_string()];
                subject.starts_with("<x:n10")
                    || subject.starts_with("<x:n9")
                    || object.starts_with("_:")
                    || object.starts_with("\"t9")
            };
            let removed =
                Vec::from_iter(stored.extract_if(.., |quad| {
                    epoch == 2 && is_at_an_end(quad) || random.u8(..50) == 0
                }));
            for engine in &engines {
                let mut transaction = engine.transaction();
                removed.iter().for_each(|quad| transaction.remove(quad));
                added.iter().for_each(|quad| transaction.insert(quad));
                transaction.commit().unwrap();
            }
            stored.extend(added);
            for (slice, (query, rows)) in slices.iter().zip(&mut standing) {
                let context = format!("seed {seed}, epoch {epoch}: {}", slice.text);
                let all = Vec::from_iter(engines[1].query(&slice.whole).unwrap().rows());
                let expected: Vec<Row> =
                    all.iter().skip(slice.offset).take(slice.limit).cloned().collect();
                add_changes(rows, &query.next_changes().unwrap());
                assert_eq!(*rows, bag(expected.clone()), "standing, {context}");
                for engine in &engines[..if epoch == 3 { 2 } else { 1 }] {
                    assert_eq!(
                        Vec::from_iter(engine.query(&slice.limited).unwrap().rows()),
                        expected,
                        "{context}"
                    );
                    let any =
                        bag(engine.query(&slice.limited.clone().unordered_limit()).unwrap().rows());
                    let allowed =
                        bag(if slice.is_ordered { expected.clone() } else { all.clone() });
                    assert_eq!(
                        any.values().sum::<i64>(),
                        expected.len() as i64,
                        "unordered, {context}"
                    );
                    assert!(
                        any.iter().all(|(row, copies)| allowed.get(row) >= Some(copies)),
                        "unordered, {context}"
                    );
                }
            }
        }
    }
}
