//! Libraries, and views with parameters.

use super::client::{QUERY, Replica, Server, TSV, UPDATE, eventually};
use crate::support::Folder;

const FROM_START: &str = "PARAMETERS ?start SELECT ?b { ?start :next+ ?b }";

#[test]
fn a_view_follows_its_library_and_holds_it_in_place() {
    let (folder, mut replica) = (Folder::new(), Replica::default());
    let server = Server::within(&folder, "--store db");
    server.update("INSERT DATA { :a :p 1 . :b :p 2 }").is(204);
    let view = "PARAMETERS ?s SELECT (:scaled(?o) AS ?v) { ?s :p ?o }";
    server.define("scaled", view).says(400, "<x:scaled>");
    server
        .put_functions("outer", "FUNCTION :scaled(?x) { :factor() * ?x }")
        .says(400, "outer:2:24");
    server.put_functions("inner", "FUNCTION :factor() { 10 }").says(201, "x:factor");
    server.put_functions("outer", "FUNCTION :scaled(?x) { :factor() * ?x }").is(201);
    server.put_rules("rules", "CONSTRUCT { :c :p ?v } { BIND(:factor() AS ?v) }").is(201);
    server.define("scaled", view).is(201);
    let mut events = server.events("GET /views/scaled/changes?$s=:b", &[], "");
    replica.catch_up(&mut events);
    assert_eq!(replica.rows(), ["20"]);

    server.put_functions("inner", "FUNCTION :factor() { 7 }").is(200);
    assert_eq!(
        (replica.catch_up(&mut events), replica.rows()),
        (vec!["update".to_owned()], vec!["14".to_owned()])
    );
    server.put_functions("inner", "FUNCTION :factor() { :scaled(1) }").says(409, "recurse");
    server.put_functions("outer", "FUNCTION :scaled(?x) { RAND() }").says(409, "scaled:2");
    server.put_functions("third", "FUNCTION :factor() { 1 }").says(400, "already declared");
    server.send("DELETE /functions/outer", &[], "").says(409, "<x:scaled>");
    server.send("DELETE /functions/none", &[], "").is(404);
    server.stop();

    let server = Server::within(&folder, "--store db");
    assert_eq!(server.view("scaled?$s=:c").rows(), ["49"]);
    server.get("/functions/inner").says(200, "{ 7 }");
    server.send("DELETE /views/scaled", &[], "").is(204);
    server.send("DELETE /functions/outer", &[], "").is(204);
    server.send("DELETE /functions/inner", &[], "").says(409, "rules:2");
    assert_eq!(server.json("/functions")["libraries"][0]["declares"][0], "x:factor");
}

#[test]
fn only_the_values_in_use_are_computed() {
    let (server, mut replica) = (Server::new(""), Replica::default());
    server.update("INSERT DATA { :a :next :b . :b :next :c . :x :next :y }").is(204);
    server.define("from", FROM_START).says(201, "start");
    let in_use = || (server.views()[0]["valuesInUse"].as_u64(), server.views()[0]["rows"].as_u64());
    let mut events = server.events("GET /views/from/changes?$start=%3Cx:b%3E", &[], "");
    replica.catch_up(&mut events);
    assert_eq!(server.view("from?$start=:a").rows(), [":b", ":c"]);
    eventually(|| in_use() == (Some(1), Some(1)));

    server.update("INSERT DATA { :y :next :z }").is(204);
    let epoch = server.update("INSERT DATA { :c :next :x }").is(204).epoch();
    replica.catch_up(&mut events);
    assert_eq!(
        (replica.rows(), replica.last_event),
        (server.view("from?$start=:b").rows(), Some(epoch))
    );
    drop(events);
    eventually(|| in_use() == (Some(0), Some(0)));
    assert_eq!((server.metric("dataflows"), server.get("/health").epoch()), (1.0, epoch));

    // More feeds than there are ticks between two commits.
    (0..700).for_each(|_| assert_eq!(server.view("from?$start=:y").rows(), [":z"]));
    assert_eq!(server.update("DELETE DATA { :y :next :z }").epoch(), epoch + 1);
    assert!(server.view("from?$start=:y").rows().is_empty());

    server.view("from").says(400, "?start needs a value");
    server.view("from?$start=:a&$b=:c").says(400, "?b is not a parameter");
    server.view("from?$start=:a&$start=:b").says(400, "twice");
    server.view("from?$start=a%20b").says(400, "the value of ?start");
}

#[test]
fn a_value_that_fails_does_not_spoil_the_next() {
    let server = Server::new("--max-rounds 20");
    let counting = "PARAMETERS ?last WITH RECURSIVE :g AS { CONSTRUCT { :a :n ?m }
        { { BIND(0 AS ?m) } UNION { GRAPH :g { :a :n ?n } FILTER(?n < ?last) BIND(?n + 1 AS ?m) } } }
        SELECT (COUNT(*) AS ?count) { GRAPH :g { :a :n ?n } }";
    server.define("count", counting).is(201);
    server.view("count?$last=100").says(500, "did not converge");
    assert_eq!(server.view("count?$last=3").rows(), ["4"]);
}

#[test]
fn a_query_string_binds_variables() {
    let server = Server::new("");
    server
        .send("POST /sparql?$o=%22a%7D%22", &[UPDATE], "INSERT { <x:s> <x:p> ?o } WHERE {}")
        .is(204);
    let ask = |values: &str| {
        server.send(&format!("POST /sparql?{values}"), &[QUERY, TSV], "SELECT ?o { ?s ?p ?o }")
    };
    assert_eq!(ask("$s=%3Cx:s%3E").rows(), ["\"a}\""]);
    assert!(ask("$s=1").rows().is_empty());
    ask("$t=1").says(400, "no variable ?t");
}
