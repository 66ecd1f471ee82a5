//! What passes a limit fails alone.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::client::{Server, TURTLE, eventually};
use super::{REACH, endless_query};

/// It counts for ever if `:next` has a cycle.
pub const DISTANCES: &str = "
    WITH RECURSIVE :distance AS {
        CONSTRUCT { ?b :at ?n } WHERE {
            { :a :next ?b BIND(1 AS ?n) } UNION { GRAPH :distance { ?a :at ?m } ?a :next ?b BIND(?m + 1 AS ?n) }
        }
    }
    SELECT ?b ?n { GRAPH :distance { ?b :at ?n } }";

#[test]
fn a_view_that_passes_a_limit_fails_alone_and_recovers() {
    let options =
        [("--max-rounds 20", "20 rounds"), ("--max-rounds 2000000000 --timeout 2s", "time")];
    for (options, reason) in options {
        let server = Server::new(options);
        server.define("distances", DISTANCES).is(201);
        server.define("reach", REACH).is(201);
        server.update("INSERT DATA { :a :next :b }").is(204);
        let mut events = server.subscribe("distances", None);
        assert_eq!(events.next().unwrap().name, "initial");
        server.update("INSERT DATA { :b :next :a }").is(204);
        assert!(events.last().unwrap().data["statusText"].as_str().unwrap().contains(reason));
        assert!(server.view("distances").status >= 500);
        let listed = &server.views()[0];
        assert!(
            listed["state"] == "failed" && listed["error"].as_str().unwrap().contains(reason),
            "{listed}"
        );
        assert_eq!(server.view("reach").rows().len(), 4);
        server.update("DELETE DATA { :b :next :a } ; INSERT DATA { :b :next :c }").is(204);
        assert_eq!(server.view("distances").rows(), [":b 1", ":c 2"]);
    }
}

#[test]
fn a_view_with_too_many_rows_comes_back_by_itself() {
    let server = Server::new("--max-view-rows 2");
    server.define("reach", REACH).is(201);
    server.update("INSERT DATA { :a :next :b . :b :next :c }").is(204);
    server.view("reach").says(500, "--max-view-rows");
    server.send("POST /views/reach/restart", &[], "").is(200);
    eventually(|| server.views()[0]["state"] == "failed" && server.metric("dataflows") == 0.0);
    server.update("DELETE DATA { :b :next :c }").is(204);
    eventually(|| server.metric("view_up{view=\"reach\"}") == 1.0);
    assert_eq!(server.view("reach").rows(), [":a :b"]);
}

#[test]
fn a_query_ends_at_the_time_limit() {
    let server = Server::new("--timeout 2s");
    server.query(&endless_query()).says(503, "--timeout");
    server
        .update(&format!("INSERT {{ :a :b ?n }} WHERE {{ {} }}", endless_query()))
        .says(503, "--timeout");
    eventually(|| server.metric("dataflows") == 0.0);
    assert!(server.triples().is_empty());
}

#[test]
fn a_query_whose_client_has_gone_is_stopped() {
    let (server, text) = (Server::new("--timeout 1h"), endless_query());
    let mut socket = TcpStream::connect(server.address()).unwrap();
    let head = "POST /sparql HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/sparql-query";
    write!(socket, "{head}\r\ncontent-length: {}\r\n\r\n{text}", text.len()).unwrap();
    eventually(|| server.metric("dataflows") == 1.0);
    server.update("INSERT DATA { :a :b :c }").is(204);
    assert_eq!(server.triples().len(), 1);
    drop(socket);
    eventually(|| server.metric("dataflows") == 0.0);
}

#[test]
fn an_update_whose_client_has_gone_changes_nothing() {
    let server = Server::new("--timeout 1h");
    let send = |text: &str| {
        let mut socket = TcpStream::connect(server.address()).unwrap();
        let head =
            "POST /sparql HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/sparql-update";
        write!(socket, "{head}\r\ncontent-length: {}\r\n\r\n{text}", text.len()).unwrap();
        socket
    };
    let endless = endless_query();
    let running = send(&format!(
        "INSERT DATA {{ <x:a> <x:p> 1 }} ; INSERT {{ <x:a> <x:p> ?n }} WHERE {{ {endless} }}"
    ));
    eventually(|| server.metric("dataflows") == 1.0);
    let connections = server.metric("connections");
    let queued = send("INSERT DATA { <x:a> <x:p> 2 }");
    eventually(|| server.metric("connections") == connections + 1.0);
    drop(queued);
    eventually(|| server.metric("connections") == connections);
    drop(running);
    assert_eq!(server.update("INSERT DATA { :a :p 3 }").epoch(), 1);
    assert_eq!(server.triples(), [":a :p 3"]);
}

#[test]
fn a_body_is_limited_before_and_after_decompression() {
    let (server, long) =
        (Server::new("--max-body 1KB"), format!("<x:a> <x:b> <x:c> .\n{}", " ".repeat(5000)));
    server.send("PUT /store?default", &[TURTLE], &long).says(413, "--max-body");
    server
        .send("PUT /store?default", &[TURTLE], zstd::encode_all(long.as_bytes(), 1).unwrap())
        .is(413);
    assert!(server.triples().is_empty());
}

#[test]
fn connections_beyond_the_limit_are_turned_away() {
    let server = Server::new("--max-connections 2");
    let connect = || TcpStream::connect(server.address()).unwrap();
    let (held, mut reply) = ([connect(), connect()], String::new());
    connect().read_to_string(&mut reply).unwrap();
    let (head, body) = reply.split_once("\r\n\r\n").unwrap();
    assert!(
        head.starts_with("HTTP/1.1 503")
            && head.contains(&format!("content-length: {}", body.len())),
        "{reply}"
    );
    drop(held);
    eventually(|| server.get("/health").status == 200);
}

#[test]
fn the_memory_of_a_query_that_took_too_much_is_given_back() {
    let server = Server::new("--memory-limit 200MB");
    let data: String = (0..20_000).map(|number| format!("<x:s{number}> <x:p> <x:o> .\n")).collect();
    server.send("PUT /store?default", &[TURTLE], data).is(204);
    let long_texts = format!(
        "SELECT ?text {{ ?a :p ?o BIND(CONCAT(STR(?a), '{}') AS ?text) }}",
        "x".repeat(50_000)
    );
    for text in ["SELECT DISTINCT ?a ?b { ?a :p ?o . ?b :p ?o }", &long_texts] {
        server.query(text).says(500, "--memory-limit");
        eventually(|| server.metric("resident_bytes") < 150e6);
    }
    assert_eq!(server.triples().len(), 20_000);
}

#[test]
fn those_who_watch_the_server_are_answered_beyond_the_limit() {
    let server = Server::new("--max-connections 1");
    let _held = TcpStream::connect(server.address()).unwrap();
    server.get("/views").says(503, "--max-connections");
    server.get("/health").is(200);
    assert_eq!(server.metric("connections"), 1.0);
}

fn numbered_triples(range: std::ops::Range<usize>, padding: usize) -> String {
    range.map(|number| format!("<x:s{number}> <x:p> \"{number:padding$}\" .\n")).collect()
}

#[test]
fn over_the_memory_limit_insertions_are_refused_and_deletions_are_not() {
    let server = Server::new("--memory-limit 100MB");
    let post = |batch: usize| {
        server.send(
            "POST /store?default",
            &[TURTLE],
            numbered_triples(2000 * batch..2000 * (batch + 1), 2000),
        )
    };
    let (accepted, refusal) =
        (0..100).map(|batch| (batch, post(batch))).find(|(_, reply)| reply.status != 204).unwrap();
    refusal.says(413, "--memory-limit");
    let count = || server.query("SELECT (COUNT(*) AS ?n) { ?s ?p ?o }").rows();
    assert_eq!(count(), [(2000 * accepted).to_string()]);
    server.update("DELETE WHERE { ?s ?p ?o }").is(204);
    assert_eq!(count(), ["0"]);
    eventually(|| post(0).status == 204);
}

#[test]
fn deleting_a_few_long_literals_makes_room_in_a_full_server() {
    let server = Server::new("--memory-limit 150MB");
    let post = |at: usize| {
        server.send(
            "POST /store?default",
            &[TURTLE],
            numbered_triples(40 * at..40 * (at + 1), 50_000),
        )
    };
    let refused = (0..200).find(|&at| post(at).status != 204).unwrap();
    server.update("DELETE WHERE { ?s ?p ?o }").is(204);
    assert!(refused > 5);
    eventually(|| server.metric("terms") < 40.0);
    eventually(|| post(refused).status == 204);
}

#[test]
fn the_view_that_takes_the_memory_is_stopped_and_no_other() {
    let server = Server::new("--memory-limit 200MB");
    server.define("count", "SELECT (COUNT(DISTINCT ?s) AS ?n) { ?s :p ?o }").is(201);
    server.define("pairs", "SELECT DISTINCT ?a ?b { ?a :p [] . ?b :p [] }").is(201);
    server.send("PUT /store?default", &[TURTLE], numbered_triples(0..20_000, 0)).is(204);
    server.view("pairs").says(500, "--memory-limit");
    assert_eq!(server.views()[0]["error"], serde_json::Value::Null);
    assert_eq!(server.view("count").rows(), ["20000"]);
}

#[test]
fn the_time_limit_covers_a_whole_update_and_its_planning() {
    let server = Server::new("--timeout 300ms");
    // Each operation is quick, and there are too many.
    let operations =
        vec!["INSERT { :a :p 1 } WHERE { ?s :p+ ?o FILTER NOT EXISTS { ?o :q ?s } }"; 3000];
    server.update(&operations.join(";")).says(503, "--timeout");
    let join = |branch: usize| {
        String::from_iter((0..900).map(|at| format!("?v{at} :p{branch} ?v{} . ", at + 1)))
    };
    let branches = Vec::from_iter((0..20).map(|branch| format!("{{ {} }}", join(branch))));
    let text = format!("PREFIX : <x:> ASK {{ {} }}", branches.join(" UNION "));
    server.send("POST /plan", &[super::client::QUERY], text).says(503, "--timeout");
}
