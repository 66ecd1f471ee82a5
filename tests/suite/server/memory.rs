//! Terms and rows that are reclaimed.

use super::client::{PATCH, Replica, Server, eventually};

/// Rows of a patch, with long literals.
fn rows(code: char, numbers: std::ops::Range<usize>) -> String {
    numbers.map(|number| format!("{code} <x:s{number}> <x:p> \"{number:x<500}\" .\n")).collect()
}

#[test]
fn stated_and_computed_terms_go_when_nothing_has_them() {
    let (server, mut replica) = (Server::new("--history-rows 3000"), Replica::default());
    let text = "SELECT ?s (STRLEN(?upper) AS ?n) { { SELECT DISTINCT ?s (UCASE(?o) AS ?upper) { ?s :p ?o } } FILTER(?s != :late) }";
    server.define("lengths", text).is(201);
    server.define("constant", "SELECT ?o { :late :unseen ?o }").is(201);
    let mut events = server.subscribe("lengths", None);
    for round in 0..40 {
        let patch = rows('A', 500 * (round + 1)..500 * (round + 2))
            + &rows('D', 500 * round..500 * (round + 1));
        let epoch = server.send("PATCH /store", &[PATCH], patch).is(204).epoch();
        while replica.last_event < Some(epoch) {
            replica.catch_up(&mut events);
        }
    }
    assert_eq!((replica.rows().len(), replica.rows()), (500, server.query(text).rows()));
    assert!(
        server.metric("terms") < 25_000.0,
        "of the 60,000 terms, {} are kept",
        server.metric("terms")
    );
    server.update("INSERT DATA { :late :unseen :value }").is(204);
    assert_eq!(server.view("constant").rows(), [":value"]);
}

#[test]
fn triple_terms_are_freed_like_any_other() {
    let server = Server::new("--history-rows 10");
    server.define("parts", "SELECT ?o { ?s :p <<( :a :b ?o )>> }").is(201);
    let rows = |code| {
        rows(code, 0..30_000)
            .replace("<x:p> ", "<x:p> <<( <x:a> <x:b> ")
            .replace(" .\n", " )>> .\n")
    };
    server.send("PATCH /store", &[PATCH], rows('A')).is(204);
    assert_eq!(server.view("parts").rows().len(), 30_000);
    // A collection at rest then counts these terms as live, so that their size alone no longer calls for the next.
    std::thread::sleep(std::time::Duration::from_secs(2));
    server.send("PATCH /store", &[PATCH], rows('D')).is(204);
    eventually(|| server.metric("terms") < 1000.0);
}

#[test]
fn a_bulk_deletion_is_freed_with_no_further_write() {
    let server = Server::new("--history-rows 10");
    server.define("all", "SELECT DISTINCT ?o { ?s :p ?o }").is(201);
    server.send("PATCH /store", &[PATCH], rows('A', 0..30_000)).is(204);
    assert_eq!(server.view("all").rows().len(), 30_000);
    server.update("DELETE { ?s :p ?o } WHERE { ?s :p ?o FILTER(?s != :s7) }").is(204);
    let view_bytes = || server.views()[0]["memoryBytes"].as_f64().unwrap();
    eventually(|| {
        server.metric("terms") < 10.0 && server.metric("index_bytes") + view_bytes() < 10_000.0
    });
    assert_eq!(server.view("all").rows(), [format!("\"{:x<500}\"", 7)]);
}

#[test]
fn a_deletion_that_a_stuck_view_held_up_is_freed_afterwards() {
    let server = Server::new("--history-rows 10 --max-rounds 4000000000");
    let endless = "WITH RECURSIVE :g AS { CONSTRUCT { :count :is ?n } WHERE {
        { :start :is ?n } UNION { GRAPH :g { :count :is ?before } BIND(?before + 1 AS ?n) } } }
        SELECT * { GRAPH :g { :count :is ?n } }";
    server.define("endless", endless).is(201);
    server.update("INSERT DATA { :start :is 0 }").is(204);
    for code in ['A', 'D'] {
        server.send("PATCH /store", &[PATCH], rows(code, 0..30_000)).is(204);
    }
    // This write tries to collect, and gives up.
    server.update("DELETE DATA { :start :is 0 }").is(204);
    // The collection at rest gets its turns too.
    std::thread::sleep(std::time::Duration::from_secs(3));
    assert!(server.metric("terms") > 60_000.0);
    server.send("DELETE /views/endless", &[], "").is(204);
    eventually(|| server.metric("terms") < 10.0);
}
