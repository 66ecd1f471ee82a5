//! Rule sets, definitions and proofs on a running server.

use super::client::{Replica, Server, TSV};
use crate::support::Folder;

const ANCESTORS: &str = "CONSTRUCT { ?x :ancestor ?y } WHERE { ?x :parent ?y }
CONSTRUCT { ?x :ancestor ?z } WHERE { ?x :parent ?y . ?y :ancestor ?z }";
const PAIRS: &str = "SELECT * { ?x :ancestor ?y }";
const DATALOG: (&str, &str) = ("content-type", "text/x-datalog");

#[test]
fn views_follow_a_change_of_rules_in_one_epoch() {
    let server = Server::new("");
    server.update("INSERT DATA { :a :parent :b . :b :parent :c . :x :ancestor :y }").is(204);
    server.define("pairs", PAIRS).is(201);
    server.define("parents", "SELECT * { ?x :parent ?y }").is(201);
    let (mut events, mut replica) = (server.subscribe("pairs", None), Replica::default());
    replica.catch_up(&mut events);

    let mut change = |reply: super::client::Reply, expected: &[&str]| {
        assert_eq!(server.view("pairs").rows(), expected);
        assert_eq!(server.query(PAIRS).rows(), expected);
        assert_eq!(replica.catch_up(&mut events), ["update"]);
        assert_eq!(
            (replica.rows(), replica.last_event),
            (server.query(PAIRS).rows(), Some(reply.epoch()))
        );
    };
    change(server.put_rules("kin", ANCESTORS).is(201), &[":a :b", ":a :c", ":b :c", ":x :y"]);
    change(server.update("DELETE DATA { :b :parent :c }").is(204), &[":a :b", ":x :y"]);
    change(
        server.put_rules("kin", "CONSTRUCT { ?y :ancestor ?x } { ?x :parent ?y }").is(200),
        &[":b :a", ":x :y"],
    );
    change(server.send("DELETE /rules/kin", &[], "").is(204), &[":x :y"]);
    server.send("DELETE /rules/kin", &[], "").is(404);
    assert_eq!(server.view("parents").rows(), [":a :b"]);
    super::client::eventually(|| server.metric("dataflows") == 2.0);
}

#[test]
fn bad_rules_are_refused_and_the_old_ones_stay() {
    let server = Server::new("");
    server.update("INSERT DATA { :a :parent :b }").is(204);
    let epoch = server.put_rules("kin", ANCESTORS).is(201).epoch();
    server.put_rules("kin", "CONSTRUCT { ?x :p } {}").says(400, "kin:2:19");
    server
        .put_rules("kin", "CONSTRUCT { :a :at ?t } { BIND(NOW() AS ?t) }")
        .says(400, "a rule cannot use NOW");
    let counting = "CONSTRUCT { :all :parent ?n } { SELECT (COUNT(*) AS ?n) { ?x :ancestor ?y } }";
    server
        .put_rules("count", counting)
        .says(400, "count:2 derives <x:parent>, from which kin:2 derives <x:ancestor>");
    server.send("PUT /rules/kin", &[("content-type", "text/html")], "").says(415, "text/x-datalog");
    server.put_rules(".kin", ANCESTORS).is(400);
    assert_eq!(server.get("/rules/kin").says(200, ANCESTORS).epoch(), epoch);
    server.get("/rules/count").is(404);
    assert_eq!(server.query(PAIRS).rows(), [":a :b"]);
    Server::new("--read-only").put_rules("kin", ANCESTORS).is(403);
}

#[test]
fn rule_sets_outlive_a_crash_and_are_in_a_backup() {
    let folder = Folder::new().with("d.ttl", "<x:a> <x:parent> <x:b> .");
    let server = Server::within(&folder, "--store db --data d.ttl");
    server.put_rules("kin", ANCESTORS).is(201);
    server.put_rules("gone", "CONSTRUCT { :p :ancestor :q } {}").is(201);
    server
        .send(
            "PUT /rules/self",
            &[DATALOG],
            "triple(?x, <x:ancestor>, ?x) :- triple(?x, <x:parent>, _) .",
        )
        .is(201);
    server.send("DELETE /rules/gone", &[], "").is(204);
    server.define("pairs", PAIRS).is(201);
    let copy = super::durability::folder_with_store(&server.get("/backup").is(200).body);
    drop(server);
    for folder in [folder, copy] {
        let server = Server::within(&folder, "--store db");
        assert_eq!(server.view("pairs").rows(), [":a :a", ":a :b"]);
        assert_eq!(server.json("/rules")["ruleSets"][1]["type"], DATALOG.1);
    }
}

#[test]
fn updates_read_conclusions_and_the_graph_store_holds_none() {
    let server = Server::new("");
    server.update("INSERT DATA { :a :parent :b }").is(204);
    server.put_rules("tie", "CONSTRUCT { ?x :tie [ :to ?y ] } { ?x :parent ?y }").is(201);
    server.update("INSERT { ?tie :since 1990 } WHERE { :a :tie ?tie }").is(204);
    assert_eq!(
        server.query("SELECT ?to ?year { :a :tie [ :to ?to ; :since ?year ] }").rows(),
        [":b 1990"]
    );
    assert_eq!(
        server
            .send("GET /store?default", &[("accept", "application/n-triples")], "")
            .text()
            .lines()
            .count(),
        2
    );
    let stated = server.send("GET /sparql?infer=false&query=SELECT*%7B%3Fs%3Fp%3Fo%7D", &[TSV], "");
    assert_eq!((stated.rows().len(), server.triples().len()), (2, 4));
}

#[test]
fn an_inconsistency_fails_reads_until_it_is_mended() {
    let server = Server::new("--entailment owl2rl");
    server.define("plants", "SELECT * { ?x a :Plant }").is(201);
    server.update("INSERT DATA { :Dog <http://www.w3.org/2002/07/owl#disjointWith> :Plant . :rex a :Dog, :Plant }").is(204);
    for reply in [server.view("plants"), server.query("ASK {}")] {
        reply.says(409, "(cax-dw), with <x:Dog> owl:disjointWith <x:Plant> and <x:rex> a <x:Dog> and <x:rex> a <x:Plant>");
    }
    server.get("/why?triple=%3Cx:rex%3E+a+%3Cx:Dog%3E").says(200, "[stated]");
    server.update("DELETE WHERE { ?x a :Dog }").is(204);
    assert_eq!(server.view("plants").rows(), [":rex"]);
}

#[test]
fn a_broken_definition_is_listed_and_harms_nothing() {
    let server = Server::new("--networked-graphs");
    server.define("g", "SELECT ?s { GRAPH :g { ?s :in :g } }").is(201);
    let define = |verb: &str, query: &str| {
        let ng = "PREFIX ng: <http://isweb.uni-koblenz.de/ontologies/2006/11/ng#>";
        server.update(&format!("{ng} {verb} DATA {{ GRAPH :g {{ :g ng:definedBy 'PREFIX : <x:> {query}'^^ng:query }} }}")).is(204)
    };
    define("INSERT", "CONSTRUCT { :a :in :g } {}");
    let counting = "CONSTRUCT { :n :in ?n } FROM :g { SELECT (COUNT(*) AS ?n) { ?s :in ?o } }";
    for (query, reason) in
        [("SELECT * {}", "expected `CONSTRUCT`"), (counting, "COUNT is on a cycle")]
    {
        define("INSERT", query);
        assert_eq!(
            (server.view("g").rows(), server.metric("broken_definitions")),
            (vec![":a".to_owned()], 1.0)
        );
        assert!(server.json("/rules")["definitions"].to_string().contains(reason));
        define("DELETE", query);
    }
    assert_eq!(server.metric("broken_definitions"), 0.0);
}

#[test]
fn a_proof_comes_in_the_format_that_is_asked_for() {
    let server = Server::new("");
    server.update("INSERT DATA { :a :parent :b . :b :parent :c }").is(204);
    server.put_rules("kin", ANCESTORS).is(201);
    let why = |question: &str, format: &str| {
        server.send(&format!("GET /why?triple={question}"), &[("accept", format)], "")
    };
    why(":a+:ancestor+:c", "*/*").says(200, ":a :ancestor :c  [by kin:3]");
    why(":a+:ancestor+:c", "application/json").says(200, r#""line": 3"#);
    why(":a+:ancestor+:c", "text/vnd.graphviz").says(200, "digraph proof");
    why(":c+:ancestor+:a", "*/*").says(404, "no proof");
    why(":a+:ancestor", "*/*").says(400, "triple:1:");
    server
        .define(
            "v",
            "WITH RECURSIVE :t AS { CONSTRUCT { ?y :heir ?x } { ?x :ancestor ?y } } ASK {}",
        )
        .is(201);
    why(":b+:heir+:a&view=v", "*/*").says(200, "GRAPH :t { :b :heir :a }  [by v:2]");
}

#[test]
fn sent_rules_import_only_what_is_allowed_and_export_nothing() {
    let folder = Folder::new();
    std::fs::create_dir(folder.0.path().join("open")).unwrap();
    let folder = folder.with("open/t.csv", "x:a,x:b\n").with("secret.csv", "x:c,x:d\n");
    let put = |server: &Server, resource: &str| {
        let rules = format!(
            "@import t :- csv{{resource = {resource:?}}} . @export t :- csv{{}} .
            triple(?x, <x:ancestor>, ?y) :- t(?x, ?y) ."
        );
        server.send("PUT /rules/table", &[DATALOG], &rules)
    };
    put(&Server::within(&folder, ""), "open/t.csv").says(403, "--allow-load");
    let server = Server::within(&folder, "--allow-load open --store store");
    for resource in ["secret.csv", "open/../secret.csv", "http://127.0.0.1:1/t.csv"] {
        put(&server, resource).says(403, "--allow-load");
    }
    put(&server, "open/t.csv").is(201);
    assert_eq!(server.query(PAIRS).rows(), [":a :b"]);
    assert!(!folder.0.path().join("t.csv").exists());
}
