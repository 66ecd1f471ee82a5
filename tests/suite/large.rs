//! Inputs that are large enough for operators to yield, to sort in the background, and to hand a search
//! over. The answers are known by arithmetic.

use sparflow::Engine;
use sparflow::oxrdf::{GraphName, NamedNode, Quad};

use crate::support::{Bag, add_changes, ask, query};

fn edge(from: u32, predicate: &str, to: u32) -> Quad {
    let iri = |name: String| NamedNode::new_unchecked(format!("x:{name}"));
    let (from, to) = (iri(format!("n{from}")), iri(format!("n{to}")));
    Quad::new(from, iri(predicate.to_owned()), to, GraphName::DefaultGraph)
}

fn engine_with(edges: impl Iterator<Item = Quad>) -> Engine {
    let engine = Engine::builder().workers(2).build().unwrap();
    let mut transaction = engine.transaction();
    edges.for_each(|edge| transaction.insert(&edge));
    transaction.commit().unwrap();
    engine
}

#[test]
fn a_search_that_starts_thin_and_grows_wide_finds_each_row_once() {
    // A chain of 100 leads to a hub with 40,000 spokes, each of which leads back to the start.
    let chain = (0..100).map(|at| edge(at, "p", at + 1));
    let spokes = (1000..41_000).flat_map(|spoke| [edge(100, "p", spoke), edge(spoke, "p", 0)]);
    let apart =
        [edge(500, "p", 501), edge(0, "start", 0), edge(7, "start", 50), edge(8, "start", 500)];
    let engine = engine_with(chain.chain(spokes).chain(apart));
    assert_eq!(ask(&engine, "SELECT (COUNT(*) AS ?n) { :n0 :p+ ?to }"), ["40101^^integer"]);
    let by_start =
        "SELECT ?from (COUNT(*) AS ?n) { [] :start ?from . ?from :p+ ?to } GROUP BY ?from";
    assert_eq!(
        ask(&engine, by_start),
        [":n0 40101^^integer", ":n50 40101^^integer", ":n500 1^^integer"]
    );
}

#[test]
fn commits_that_arrive_while_a_view_is_being_built_are_all_reported() {
    // Each of 1,500 members pairs with each, which is over a million rows for each worker to arrange.
    let engine = engine_with((0..1500).map(|member| edge(member, "in", 9999)));
    let pairs =
        "SELECT (COUNT(*) AS ?n) { SELECT DISTINCT ?a ?b { ?a :in ?group . ?b :in ?group } }";
    let mut standing = engine.watch(&query(pairs)).unwrap();
    for member in 0..3 {
        let mut transaction = engine.transaction();
        transaction.remove(&edge(member, "in", 9999));
        transaction.commit().unwrap();
    }
    let mut rows = Bag::new();
    for members in [1500, 1499, 1498, 1497] {
        add_changes(&mut rows, &standing.next_changes().unwrap());
        assert_eq!(rows, [(format!("{}^^integer", members * members), 1)].into());
    }
}
