//! Queries, updates, graphs and patches.

use std::io::Write;

use super::client::{PATCH, QUERY, Server, TURTLE, UPDATE};

#[test]
fn results_come_in_the_format_that_is_preferred() {
    let server = Server::new("");
    server.update("INSERT DATA { :a :b :c }").is(204);
    let (select, construct) = ("SELECT * { ?s ?p ?o }", "CONSTRUCT WHERE { ?s ?p ?o }");
    for (text, accept, expected) in [
        (select, "*/*", "application/sparql-results+json"),
        (
            select,
            "text/csv;q=0.5, application/sparql-results+xml",
            "application/sparql-results+xml",
        ),
        (select, "text/html, text/*;q=0.1, text/csv;q=0", "text/tab-separated-values"),
        (construct, "*/*", "text/turtle"),
        (construct, "application/ld+json", "application/ld+json"),
        (construct, "application/rdf+xml", "application/rdf+xml"),
    ] {
        let reply =
            server.send("POST /sparql", &[QUERY, ("accept", accept)], text).says(200, "x:c");
        assert!(reply.header("content-type").unwrap().starts_with(expected), "{accept}: {reply:?}");
        assert_eq!(reply.epoch(), 1);
    }
    server.send("POST /sparql", &[QUERY, ("accept", "image/png")], select).says(406, "text/csv");
    server.get("/sparql").says(200, "sparql-service-description#");
}

#[test]
fn a_long_result_is_streamed_whole() {
    let server = Server::new("");
    let data: String =
        (0..20_000).map(|number| format!("<x:s{number}> <x:p> {number} .\n")).collect();
    server.send("PUT /store?default", &[TURTLE], data).is(204);
    let reply = server.query("SELECT * { ?s ?p ?o }");
    assert_eq!(reply.header("transfer-encoding"), Some("chunked"));
    assert_eq!(reply.rows().len(), 20_000);
}

#[test]
fn a_patch_has_an_epoch_for_each_transaction() {
    let server = Server::new("");
    let patch = "TX .\nA <x:a> <x:p> _:n .\nTC .\nTX .\nA <x:no> <x:p> <x:o> .\nTA .\nTX .\nA <x:b> <x:p> <x:o> .\nTC .\n";
    assert_eq!(server.send("PATCH /store", &[PATCH], patch).is(204).epoch(), 2);
    assert_eq!(server.triples(), [":a :p _:n", ":b :p :o"]);
    let without_transactions = "D <x:a> <x:p> _:n .\nD <x:b> <x:p> <x:o> .\n";
    assert_eq!(
        server
            .send("POST /store", &[("content-type", "text/rdf-patch")], without_transactions)
            .epoch(),
        3
    );
    assert!(server.triples().is_empty());
}

#[test]
fn a_dataset_goes_in_compressed_and_comes_out_the_same() {
    let (server, quads) = (Server::new(""), "<x:a> <x:p> \"1\" .\n<x:b> <x:p> \"2\"@en <x:g> .\n");
    server.update("INSERT DATA { GRAPH :old { :a :b :c } }").is(204);
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(quads.as_bytes()).unwrap();
    let headers = [("content-type", "application/n-quads"), ("content-encoding", "gzip")];
    server.send("PUT /store", &headers, packed.finish().unwrap()).is(204);
    assert_eq!(server.send("GET /store", &[("accept", "application/n-quads")], "").text(), quads);
}

#[test]
fn a_bad_request_says_where_and_changes_nothing() {
    let server = Server::new("");
    server.update("INSERT DATA { :a :b :c }").is(204);
    server.query("SELECT * {\n ?s ?p }").says(400, "query:3:8");
    server.query("SELECT * { SERVICE :s {} }").says(403, "--allow-service");
    server.update("CLEAR ALL ; INSERT DATA { ?v :b :c }").says(400, "update:2:");
    server.update("CLEAR ALL ; CREATE GRAPH :g ; CREATE GRAPH :g").is(409);
    server
        .send("PUT /store?default", &[TURTLE], "<x:n> <x:p> 1 .\n<x:n> <x:p> .")
        .says(400, "body:2:");
    server
        .send(
            "PATCH /store",
            &[PATCH],
            "TX .\nD <x:a> <x:b> <x:c> .\nTC .\nTX .\nA <x:a> .\nTC .\n",
        )
        .says(400, "patch:5:");
    server.send("PATCH /store", &[PATCH], "TX .\nD <x:a> <x:b> <x:c> .\n").is(400);
    server.send("PUT /store?default", &[("content-type", "image/png")], "").is(415);
    server.send("PUT /store?graph=relative", &[TURTLE], "").says(400, "absolute IRI");
    server.send("POST /sparql", &[UPDATE], b"CLEAR ALL # \xFF").says(400, "UTF-8");
    server.get("/sparql?update=CLEAR%20ALL").is(405);
    server.get("/sparql?query=ASK%7B%7D&$s=%3Cx:a%3E").says(400, "no variable ?s");
    server.send("DELETE /store", &[], "").is(400);
    server.get("/nowhere").is(404);
    assert_eq!((server.triples(), server.get("/health").epoch()), (vec![":a :b :c".to_owned()], 1));
}

#[test]
fn concurrent_updates_are_serialisable() {
    let server = Server::new("");
    server.update("INSERT DATA { :counter :is 0 }").is(204);
    let increment = "DELETE { :counter :is ?old } INSERT { :counter :is ?new } WHERE { :counter :is ?old BIND(?old + 1 AS ?new) }";
    std::thread::scope(|scope| {
        for _ in 0..6 {
            scope.spawn(|| {
                for _ in 0..25 {
                    server.update(increment).is(204);
                    // One that fails shares a commit with others, and must take none of them along.
                    server.update("CLEAR DEFAULT ; CREATE GRAPH :g ; CREATE GRAPH :g").is(409);
                }
            });
        }
    });
    assert_eq!(server.triples(), [":counter :is 150"]);
}
