//! Mirrored graphs and `SERVICE`, between servers on loopback.

use std::io::{BufRead, BufReader};
use std::net::TcpListener;

use super::client::{Server, eventually};
use super::mock::{Mock, redirect, reply, results, state};
use crate::support::{Folder, PREFIXES, command};

const NG: &str = "PREFIX ng: <http://isweb.uni-koblenz.de/ontologies/2006/11/ng#>";

#[test]
fn two_servers_define_each_other_and_let_go_of_a_deleted_fact() {
    // Each must know the other's address beforehand, and keep its own over a restart.
    let addresses = [(); 2]
        .map(|()| TcpListener::bind("127.0.0.1:0").unwrap())
        .map(|port| port.local_addr().unwrap());
    let folders = [(0, 1), (1, 0)].map(|(own, other)| {
        let query = format!(
            "PREFIX : <x:> CONSTRUCT {{ ?m :in :club }} FROM :g{other} WHERE {{ ?m :in :club }}"
        );
        Folder::new().with(
            "d.trig",
            format!("{PREFIXES}{NG} :g{own} {{ :g{own} ng:definedBy '{query}'^^ng:query }}"),
        )
    });
    let start = |own: usize| {
        let (here, there) = (addresses[own], addresses[1 - own]);
        let options = format!(
            "serve --bind {here} --store db --data d.trig --networked-graphs --remote x:g{} http://{there}/sparql",
            1 - own
        );
        Server::spawn(command(folders[own].0.path()).args(options.split(' ')))
    };
    let has =
        |server: &Server, members: &[&str]| eventually(|| server.view("members").rows() == members);
    let (first, second) = (start(0), start(1));
    for (own, server) in [&first, &second].into_iter().enumerate() {
        server.define("members", &format!("SELECT ?m FROM :g{own} {{ ?m :in :club }}")).is(201);
        eventually(|| state(server) == "live");
    }

    first.update("INSERT DATA { GRAPH :g0 { :ann :in :club } }").is(204);
    has(&second, &[":ann"]);
    first.update("DELETE DATA { GRAPH :g0 { :ann :in :club } }").is(204);
    assert!(first.view("members").rows().is_empty());
    has(&second, &[]);
    first.update("INSERT DATA { GRAPH :g1 { :eve :in :club } }").says(409, "mirror");

    second.update("INSERT DATA { GRAPH :g1 { :bob :in :club } }").is(204);
    has(&first, &[":bob"]);
    drop(second);
    eventually(|| state(&first) == "stale");
    first.stop();
    let first = start(0);
    first.update("INSERT DATA { GRAPH :g0 { :cat :in :club } }").is(204);
    let reply = first.view("members");
    assert_eq!(reply.header("sparflow-stale"), Some("1"));
    assert_eq!(reply.rows(), [":bob", ":cat"]);

    let second = start(1);
    has(&second, &[":bob", ":cat"]);
    second.update("DELETE DATA { GRAPH :g1 { :bob :in :club } }").is(204);
    has(&first, &[":cat"]);
    has(&second, &[":cat"]);
    eventually(|| first.metric("stale_graphs") == 0.0);
}

#[test]
fn another_endpoint_is_polled_and_a_bad_reply_loses_nothing() {
    let (source, elsewhere) = (Mock::new(results("<x:a> <x:p> <x:b>\n")), Mock::new(results("")));
    let server = Server::new(&format!("--remote-default x:g {} --poll-interval 10ms", source.url));
    let objects = || server.query("SELECT ?o FROM :g { ?s ?p ?o }").rows();
    eventually(|| state(&server) == "polled" && source.requests.lock().unwrap().len() > 3);
    assert_eq!((objects(), server.get("/health").epoch()), (vec![":b".to_owned()], 1));

    let cut_short =
        results("<x:a> <x:p> <x:c>\n<x:a> <x:p> <x:d>\n").replace("<x:a>\t<x:p>\t<x:d>\n", "");
    let replies = [
        (cut_short, ""),
        (results("1 <x:p> <x:c>\n"), "no triple"),
        (redirect(&elsewhere.url), "redirects"),
    ];
    for (reply, reason) in replies {
        source.answer(reply);
        eventually(|| {
            server.json("/remotes")[0]["error"].as_str().is_some_and(|error| error.contains(reason))
        });
        assert_eq!(objects(), [":b"]);
    }
    source.answer(results("<x:a> <x:p> <x:c>\n"));
    eventually(|| objects() == [":c"]);
    assert!(elsewhere.requests.lock().unwrap().is_empty());
}

#[test]
fn query_and_watch_mirror_a_graph_too() {
    let source = Server::new("--read-token r --write-token w");
    let insert = |triple: &str| {
        let headers = [super::client::UPDATE, ("authorization", "Bearer w")];
        source
            .send("POST /sparql", &headers, format!("INSERT DATA {{ GRAPH <x:g> {{ {triple} }} }}"))
            .is(204)
    };
    insert("<x:a> <x:p> []");
    let folder = Folder::new().with("q.rq", "SELECT * FROM <x:g> { ?s ?p ?o }");
    let options = format!("q.rq --count --remote x:g {}/sparql?access_token=", source.url);
    assert_eq!(folder.run(&format!("query {options}r")).succeeded(), "1\n");
    let refused = folder.run(&format!("query {options}wrong"));
    assert!(!refused.err.contains("wrong"));
    refused.failed_with(&["<x:g>", "401"]);

    let mut watch =
        command(folder.0.path()).args(format!("watch {options}r").split(' ')).spawn().unwrap();
    let mut counts = BufReader::new(watch.stdout.take().unwrap()).lines().map(Result::unwrap);
    let first = counts.next();
    insert("<x:a> <x:p> <x:c>");
    let second = counts.next();
    watch.kill().unwrap();
    watch.wait().unwrap();
    assert_eq!([first, second], ["1", "2"].map(|count| Some(count.to_owned())));
}

#[test]
fn service_asks_only_what_is_allowed() {
    let (allowed, other) = (Mock::new(results("<x:a> <x:p> _:b\n")), Mock::new(results("")));
    let server = Server::new(&format!("--allow-service {}", allowed.url));
    let ask = |silent: &str, url: &str| {
        server.query(&format!(
            "SELECT ?s {{ SERVICE {silent} <{url}> {{ ?s :p ?o FILTER :theirs(?o) }} }}"
        ))
    };
    assert_eq!(ask("", &allowed.url).rows(), [":a"]);
    assert!(!allowed.requests.lock().unwrap()[0].contains("xsd"), "it needs no other prefix");
    server
        .update(&format!(
            "INSERT {{ ?s :seen true }} WHERE {{ SERVICE <{}> {{ ?s :p ?o }} }}",
            allowed.url
        ))
        .is(204);
    assert_eq!(server.triples(), [":a :seen true"]);

    ask("", &other.url).says(403, "--allow-service");
    assert_eq!(ask("SILENT", &other.url).rows(), [""]);
    server.query(&format!("SELECT * {{ BIND(<{}> AS ?e) SERVICE ?e {{}} }}", other.url)).is(403);
    server.query("SELECT * { SERVICE ?e {} }").says(400, "must be bound");
    allowed.answer(redirect(&other.url));
    ask("", &allowed.url).says(403, &other.url);
    assert!(other.requests.lock().unwrap().is_empty());
    server
        .define("v", &format!("ASK {{ SERVICE <{}> {{}} }}", allowed.url))
        .says(400, "cannot use SERVICE");
}

#[test]
fn triple_terms_are_stored_mirrored_and_read_from_a_service() {
    let folder = Folder::new();
    let source = Server::within(&folder, "--store db");
    source.update("INSERT DATA { GRAPH :g { _:a :p 'x'@ar--rtl ~ :r } }").is(204);
    source.stop();
    let source = Server::within(&folder, "--store db");
    let url = format!("http://{}/sparql", source.address());
    let mirror = Server::new(&format!("--remote x:g {url} --allow-service {url}"));
    let annotated = "GRAPH :g { ?s :p ?o ~ :r }";
    mirror.define("v", &format!("SELECT ?o {{ {annotated} }}")).is(201);
    eventually(|| mirror.view("v").rows() == ["\"x\"@ar--rtl"]);

    let remote = "GRAPH :g { ?s :p ?o . :r ?reifies ?t }";
    for format in [
        "application/sparql-results+json",
        "application/sparql-results+xml",
        "text/tab-separated-values",
    ] {
        let text = format!("{PREFIXES}SELECT * {{ {remote} }}");
        let body = source
            .send(
                "POST /sparql",
                &[("Content-Type", "application/sparql-query"), ("Accept", format)],
                text,
            )
            .text();
        let mock = Mock::new(reply(format, &body));
        let asker = Server::new(&format!("--allow-service {}", mock.url));
        let question = format!(
            "SELECT ?o {{ SERVICE <{}> {{ {remote} }} FILTER sameTerm(?t, <<( ?s :p ?o )>>) }}",
            mock.url
        );
        assert_eq!(asker.query(&question).rows(), ["\"x\"@ar--rtl"], "{format}");
    }
    source.update("DELETE WHERE { GRAPH :g { :r ?p <<( ?s :p ?o )>> } }").is(204);
    eventually(|| mirror.view("v").rows().is_empty());
}
