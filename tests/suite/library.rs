//! Transactions, updates and standing queries through the library.

use std::collections::BTreeSet;
use std::time::Duration;

use sparflow::oxrdf::{GraphName, Literal, NamedNode, Quad, Term};
use sparflow::{Engine, ErrorKind, Update};

use crate::support::{Bag, add_changes, ask, bag, engine, query, update};

fn node(number: usize) -> NamedNode {
    NamedNode::new_unchecked(format!("x:n{number}"))
}

fn link(from: usize, to: impl Into<Term>) -> Quad {
    Quad::new(node(from), NamedNode::new_unchecked("x:p"), to, GraphName::DefaultGraph)
}

#[test]
fn a_request_is_one_epoch_and_each_operation_sees_those_before_it() {
    let engine = engine(":a :n 1 .");
    let mut standing = engine.watch(&query("SELECT ?n { :a :n ?n }")).unwrap();
    let increment = "DELETE { :a :n ?n } INSERT { :a :n ?m } WHERE { :a :n ?n BIND(?n + 1 AS ?m) }";
    assert_eq!(
        update(&engine, &format!("{increment}; PREFIX y: <y:> {increment}; {increment}")).unwrap(),
        1
    );
    let mut rows = Bag::new();
    add_changes(&mut rows, &standing.next_changes().unwrap());
    let changes = standing.next_changes().unwrap();
    add_changes(&mut rows, &changes);
    assert_eq!((changes.iter().count(), rows), (2, Bag::from([("4^^integer".to_owned(), 1)])));
}

#[test]
fn a_request_that_fails_changes_nothing() {
    let engine = engine(":g { :a :p :b }");
    let failing = [
        ("CREATE GRAPH :g", ErrorKind::Conflict),
        ("COPY :absent TO :g", ErrorKind::Conflict),
        ("LOAD <file:///etc/hosts>", ErrorKind::Denied),
        ("LOAD <http://localhost/>", ErrorKind::Denied),
    ];
    for (operation, kind) in failing {
        let mut transaction = engine.transaction();
        let request = Update::parse(
            &format!("PREFIX : <x:> INSERT DATA {{ GRAPH :g {{ :c :p :d }} }}; {operation}"),
            None,
        )
        .unwrap();
        assert_eq!(transaction.update(&request).unwrap_err().kind(), kind);
        transaction.commit().unwrap();
        assert_eq!(ask(&engine, "SELECT ?s { GRAPH ?g { ?s ?p ?o } }"), [":a"]);
    }
}

#[test]
fn a_cleared_graph_exists_and_a_dropped_one_does_not() {
    let engine = engine(":g { :a :p :b } :h { :a :p :b }");
    update(&engine, "CLEAR GRAPH :g; DROP GRAPH :h; CREATE GRAPH :i").unwrap();
    assert_eq!(ask(&engine, "SELECT ?g { GRAPH ?g {} }"), [":g", ":i"]);
    assert!(ask(&engine, "SELECT * { GRAPH ?g { ?s ?p ?o } }").is_empty());
    update(&engine, "DROP NAMED").unwrap();
    assert!(ask(&engine, "SELECT ?g { GRAPH ?g {} }").is_empty());
}

#[test]
fn updates_make_new_blank_nodes_each_time() {
    let engine = engine("");
    for _ in 0..2 {
        update(&engine, "INSERT DATA { _:b :p 1 }; INSERT { [] :p 1 . ?n :p 1 } WHERE { VALUES ?x { 1 2 } BIND(BNODE() AS ?n) }").unwrap();
    }
    assert_eq!(ask(&engine, "SELECT (COUNT(*) AS ?n) { ?s :p 1 }"), ["10^^integer"]);
}

#[test]
fn a_deletion_retracts_the_blank_nodes_that_a_recursion_made() {
    let engine = engine("");
    let text = "WITH RECURSIVE :t AS { CONSTRUCT { ?x :to ?z . [] :records ?z } WHERE { { ?x :p ?z } UNION { GRAPH :t { ?x :to ?y } ?y :p ?z } } }
                SELECT * { GRAPH :t { ?node :records ?z } BIND(BNODE() AS ?other) }";
    let (mut standing, mut rows) = (engine.watch(&query(text)).unwrap(), Bag::new());
    standing.next_changes().unwrap();
    for (request, count) in [
        ("INSERT DATA { :a :p :b . :b :p :c }", 3),
        ("DELETE DATA { :a :p :b }", 1),
        ("CLEAR ALL", 0),
    ] {
        update(&engine, request).unwrap();
        add_changes(&mut rows, &standing.next_changes().unwrap());
        assert_eq!(rows.len(), count);
        assert_eq!(rows, bag(engine.query(&query(text)).unwrap().rows()));
    }
}

#[test]
fn only_a_recursion_that_may_not_end_has_a_round_limit() {
    let engine = Engine::builder().max_rounds(5).build().unwrap();
    let mut transaction = engine.transaction();
    (0..20).for_each(|number| transaction.insert(&link(number, node(number + 1))));
    transaction.commit().unwrap();
    let count = |step: &str| {
        let text = format!(
            "WITH RECURSIVE :t AS {{ CONSTRUCT {{ ?y :is ?v }} WHERE {{ {{ VALUES (?y ?v) {{ (:n0 0) }} }} UNION {{ GRAPH :t {{ ?x :is ?u }} ?x :p ?y {step} }} }} }} SELECT * {{ GRAPH :t {{ ?s ?p ?o }} }}"
        );
        engine.query(&query(&text)).map(|answer| answer.len()).map_err(|error| error.kind())
    };
    let unlimited = [
        "BIND(?u AS ?v)",
        "BIND(STR(?y) AS ?v)",
        "BIND(isIRI(?u) AS ?v)",
        "BIND(1 AS ?v) BIND(?u + 1 AS ?unused)",
        "OPTIONAL { ?y :q ?w } BIND(COALESCE(?w, ?u) AS ?v)",
        "BIND(1 AS ?v) FILTER NOT EXISTS { ?x :q ?w FILTER(?w > ?u) }",
    ];
    for step in unlimited {
        assert!(count(step).is_ok_and(|rows| rows >= 21), "{step}");
    }
    for step in ["BIND(?u + 1 AS ?v)", "BIND(1 AS ?v) MINUS { GRAPH :t { ?y :is 7 } }"] {
        assert_eq!(count(step), Err(ErrorKind::Limit), "{step}");
    }
}

#[test]
fn the_engine_outlives_a_query_that_runs_out_of_time() {
    let engine =
        Engine::builder().max_rounds(u32::MAX).timeout(Duration::from_millis(300)).build().unwrap();
    let endless = query(
        "WITH RECURSIVE :t AS { CONSTRUCT { :a :n ?m } WHERE { { BIND(0 AS ?m) } UNION { GRAPH :t { :a :n ?n } BIND(?n + 1 AS ?m) } } } ASK { GRAPH :t { :a :n -1 } }",
    );
    assert_eq!(engine.query(&endless).err().unwrap().kind(), ErrorKind::Timeout);
    let mut standing = engine.watch(&endless).unwrap();
    for _ in 0..2 {
        assert_eq!(standing.next_changes().err().unwrap().kind(), ErrorKind::Timeout);
    }
    assert_eq!(update(&engine, "INSERT DATA { :a :p :b }").unwrap(), 1);
}

/// Enough rows for batches to merge, operators to yield, and lookups to build their directories.
#[test]
fn a_large_closure_follows_updates() {
    const NODES: usize = 300;
    let (engine, mut random) =
        (Engine::builder().workers(3).build().unwrap(), fastrand::Rng::with_seed(1));
    let question = query("SELECT ?x (COUNT(*) AS ?n) { ?x :p+ ?y } GROUP BY ?x");
    let (mut standing, mut rows, mut edges) =
        (engine.watch(&question).unwrap(), Bag::new(), BTreeSet::new());
    standing.next_changes().unwrap();
    for changes in [600, 1, 1, 40, 3, 200, 1] {
        let mut transaction = engine.transaction();
        for _ in 0..changes {
            let edge = random
                .choice(&edges)
                .copied()
                .filter(|_| changes < 600 && random.bool())
                .unwrap_or((random.usize(..NODES), random.usize(..NODES)));
            if edges.insert(edge) {
                transaction.insert(&link(edge.0, node(edge.1)));
            } else if edges.remove(&edge) {
                transaction.remove(&link(edge.0, node(edge.1)));
            }
        }
        transaction.commit().unwrap();
        let reach = |start: usize| {
            let (mut seen, mut waiting) = (BTreeSet::new(), vec![start]);
            while let Some(from) = waiting.pop() {
                waiting.extend(
                    edges
                        .range((from, 0)..(from + 1, 0))
                        .map(|edge| edge.1)
                        .filter(|&to| seen.insert(to)),
                );
            }
            (!seen.is_empty()).then(|| (format!(":n{start} {}^^integer", seen.len()), 1))
        };
        add_changes(&mut rows, &standing.next_changes().unwrap());
        assert_eq!(rows, (0..NODES).filter_map(reach).collect());
        assert_eq!(rows, bag(engine.query(&question).unwrap().rows()));
    }
}

/// Enough rows to fill every stage of the tournaments.
#[test]
fn a_large_group_follows_the_loss_of_its_best_rows() {
    const ROWS: usize = 40_000;
    let engine = Engine::builder().workers(2).build().unwrap();
    let score = |number: usize| link(number, Literal::from(number as i64));
    let mut transaction = engine.transaction();
    (0..ROWS).for_each(|number| transaction.insert(&score(number)));
    transaction.commit().unwrap();
    let question = query(
        "SELECT * { { SELECT (MAX(?v) AS ?max) (SUM(?v) AS ?sum) { ?s :p ?v } } { SELECT ?s { ?s :p ?v } ORDER BY DESC(?v) LIMIT 2 OFFSET 3 } }",
    );
    let (mut standing, mut rows) = (engine.watch(&question).unwrap(), Bag::new());
    for last in (ROWS - 6..ROWS).rev() {
        add_changes(&mut rows, &standing.next_changes().unwrap());
        let expected = [3, 4].map(|rank| {
            (format!("{last}^^integer {}^^integer :n{}", last * (last + 1) / 2, last - rank), 1)
        });
        assert_eq!(rows, Bag::from(expected));
        let mut transaction = engine.transaction();
        transaction.remove(&score(last));
        transaction.commit().unwrap();
    }
    add_changes(&mut rows, &standing.next_changes().unwrap());
    assert_eq!(rows, bag(engine.query(&question).unwrap().rows()));
}

#[test]
fn a_query_finds_a_constant_that_a_write_brings_meanwhile() {
    let engine = engine("");
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for number in 1..=300 {
                update(&engine, &format!("INSERT DATA {{ :new{number} :p :o }}")).unwrap();
                ask(&engine, "ASK {}");
            }
        });
        while !writer.is_finished() {
            let next = engine.epoch() + 1;
            let answer = engine.query(&query(&format!("SELECT * {{ :new{next} :p ?o }}"))).unwrap();
            assert_eq!(answer.len(), u64::from(answer.epoch() >= next));
        }
    });
}
