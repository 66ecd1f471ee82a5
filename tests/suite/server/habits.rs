//! What RFC 9110 lets clients and proxies do: lists, codings, conditions and forwarding.

use std::io::Write;

use super::client::{PATCH, QUERY, Server, TSV, TURTLE, UPDATE};

#[test]
fn accept_is_one_list_with_weights() {
    let server = Server::new("");
    let cases: [(&[&str], &str); 3] = [
        (
            &["text/boolean", "application/sparql-results+xml;q=0.8"],
            "application/sparql-results+xml",
        ),
        (&["text/csv;q=0.2", "application/json;q=0.5, */*;q=0.1"], "application/json"),
        (&["text/event-stream;q=0.1, text/csv"], "text/csv"),
    ];
    for (lines, chosen) in cases {
        let headers = Vec::from_iter(lines.iter().map(|line| ("accept", *line)));
        let reply =
            server.send("GET /sparql?default-graph-uri=&query=ASK%7B%7D", &headers, "").is(200);
        assert!(reply.header("content-type").unwrap().starts_with(chosen), "{reply:?}");
    }
}

#[test]
fn any_body_may_be_encoded_within_the_limit() {
    let server = Server::new("--max-body 1KB");
    let deflated = |text: &str| {
        let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(text.as_bytes()).unwrap();
        encoder.finish().unwrap()
    };
    let send = |coding, body: &[u8]| {
        server.send("POST /sparql", &[UPDATE, ("content-encoding", coding)], body)
    };
    let update = "INSERT DATA { <x:a> <x:p> 1 }";
    send("deflate", &deflated(update)[..20]).says(400, "cut short");
    send("br", update.as_bytes()).says(415, "`br`");
    send("deflate", &deflated(&format!("{update}{}", " ".repeat(5000)))).says(413, "--max-body");
    assert!(server.triples().is_empty());
    send("deflate, ZSTD", &zstd::encode_all(&deflated(update)[..], 1).unwrap()).is(204);
    assert_eq!(server.triples(), [":a :p 1"]);
}

#[test]
fn a_body_that_is_not_whole_replaces_nothing() {
    let server = Server::new("");
    server.update("INSERT DATA { :a :p 1 }").is(204);
    let cut = r#"<RDF xmlns="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><Description><value>1"#;
    for body in [cut, ""] {
        server
            .send("PUT /store?default", &[("content-type", "application/rdf+xml")], body)
            .says(400, "cut short");
    }
    server
        .send("PUT /store", &[("content-type", "multipart/form-data; boundary=x")], "--x--\r\n")
        .is(400);
    server.send("PUT /store?default", &[TURTLE, ("content-range", "bytes 0-0/100")], " ").is(400);
    assert_eq!(server.triples(), [":a :p 1"]);
}

#[test]
fn a_write_can_depend_on_the_state_that_the_client_saw() {
    let server = Server::new("");
    let put = |condition, object: u8| {
        server.send("PUT /store?graph=x:g", &[TURTLE, condition], format!("<x:a> <x:p> {object} ."))
    };
    let tag = || server.get("/store?graph=x:g").is(200).header("etag").unwrap().to_owned();
    put(("if-match", "*"), 0).is(412);
    put(("if-none-match", "*"), 1).is(201);
    put(("if-none-match", "*"), 2).is(412);

    let first = tag();
    server.update("INSERT DATA { :elsewhere :p 1 }").is(204);
    assert_eq!(tag(), first);
    server.send("GET /store?graph=x:g", &[("if-none-match", &first)], "").is(304);
    server
        .send(
            "GET /store?graph=x:g",
            &[("if-none-match", &first), ("accept", "application/n-triples")],
            "",
        )
        .is(200);
    let (weak, list) = (format!("W/{first}"), format!("\"other\", {first}"));
    put(("if-match", &weak), 3).is(412);
    put(("if-match", &list), 4).is(204);

    let stale = ("if-match", first.as_str());
    put(stale, 5).is(412);
    server.send("DELETE /store?graph=x:g", &[stale], "").is(412);
    server.send("PATCH /store?graph=x:g", &[PATCH, stale], "A <x:a> <x:p> 6 .").is(412);
    server.send("POST /sparql", &[UPDATE, stale], "DROP ALL").is(412);
    assert_eq!(server.query("SELECT ?o FROM :g { ?s ?p ?o }").rows(), ["4"]);
    server.send("DELETE /store?graph=x:g", &[("if-match", &tag())], "").is(204);

    for (path, text) in [("views/v", "ASK {}"), ("rules/r", "CONSTRUCT { <x:a> <x:p> 1 } WHERE {}")]
    {
        for status in [201, 412] {
            server.send(&format!("PUT /{path}"), &[QUERY, ("if-none-match", "*")], text).is(status);
        }
        server.send(&format!("DELETE /{path}"), &[stale], "").is(412);
        server.get(&format!("/{path}")).is(200);
    }
}

#[test]
fn of_concurrent_writes_with_one_tag_just_one_wins() {
    let server = Server::new("");
    let tag = server.get("/store?default").header("etag").unwrap().to_owned();
    let statuses: Vec<_> = std::thread::scope(|scope| {
        let post = || {
            server.send("POST /store?default", &[TURTLE, ("if-match", &tag)], "[] <x:p> 1 .").status
        };
        Vec::from_iter((0..8).map(|_| scope.spawn(post)))
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .collect()
    });
    assert_eq!(statuses.iter().filter(|&&status| status != 412).collect::<Vec<_>>(), [&204]);
}

#[test]
fn links_behind_a_proxy_are_the_client_s() {
    let server = Server::new("");
    let old = [
        ("x-forwarded-proto", "https"),
        ("x-forwarded-host", "e.example, inner"),
        ("x-forwarded-prefix", "/db/"),
    ];
    let standard = [("forwarded", "for=1.2.3.4;Proto=https;host=\"e.example\", proto=http")];
    server.send("PUT /store/earlier", &[TURTLE], "<x:a> <x:p> 1 .").is(201);
    for (headers, root) in
        [(&old[..], "https://e.example/db"), (&standard[..], "https://e.example")]
    {
        server.send("GET /sparql", headers, "").says(200, &format!("<{root}/sparql>"));
        let posted =
            server.send("POST /store", &[headers, &[TURTLE]].concat(), "<x:a> <x:p> 2 .").is(201);
        let location = posted.header("location").unwrap();
        server
            .send(&format!("GET {}", location.strip_prefix(root).unwrap()), headers, "")
            .says(200, "2");
        let query = format!("SELECT ?o FROM <{location}> {{ ?s ?p ?o }}");
        let from_the_console = [headers, &[QUERY, TSV, ("origin", "https://e.example")]].concat();
        assert_eq!(server.send("POST /sparql", &from_the_console, query).rows(), ["2"]);
        server.send("GET /store/earlier", headers, "").says(200, "1");
    }
}
