//! `--clock`: windows, deadlines and expiry in a server.

use std::time::{Duration, SystemTime};

use super::client::{PATCH, Replica, Server, TURTLE, UPDATE, eventually};
use crate::support::Folder;

const RECENT: &str = "SELECT ?e { ?e :at ?t FILTER(?t > NOW() - 'PT5M'^^xsd:dayTimeDuration) }";

fn minute(number: u8) -> String {
    format!("\"2026-01-01T10:{number:02}:00Z\"^^<http://www.w3.org/2001/XMLSchema#dateTime>")
}

fn at_minute(server: &Server, number: u8, rest: &str) -> super::client::Reply {
    server.send("PATCH /store", &[PATCH], format!("H time {} .\n{rest}", minute(number)))
}

#[test]
fn any_other_use_of_now_is_refused_with_an_example() {
    let server = Server::new("--clock patch");
    for pattern in [
        "BIND(NOW() AS ?t)",
        "?e :at ?t FILTER(?t = NOW())",
        "?e :at ?t FILTER(NOW() - ?t < 'PT1M'^^xsd:duration && YEAR(NOW()) > 1)",
        "FILTER(NOW() < NOW())",
        "?e :at ?t FILTER(?t < NOW() + ?a + ?b)",
        "?e :at ?t BIND(?t < NOW() AS ?old)",
        "?e :at ?t FILTER(?t < NOW() && EXISTS { BIND(NOW() AS ?now) })",
        "?e :at ?t FILTER(?d - NOW() < ?t)",
    ] {
        server
            .define("v", &format!("SELECT * {{ {pattern} }}"))
            .says(400, "as in FILTER(?time > NOW() - ");
        server
            .put_rules("r", &format!("CONSTRUCT {{ :a :b :c }} {{ {pattern} }}"))
            .says(400, "a rule cannot use NOW here");
    }
    let server = Server::new("");
    server.define("v", RECENT).says(400, "without a clock");
    server
        .put_rules("r", "CONSTRUCT { ?e :is :old } { ?e :at ?t FILTER(?t < NOW()) }")
        .says(400, "without a clock");
    server.send("POST /store?default&expires-in=5m", &[TURTLE], "").says(400, "--clock");
}

#[test]
fn time_headers_matter_only_with_a_clock() {
    let patch = "H time 5 .\nTX .\nA <x:a> <x:p> 1 .\nTC .\nH expires 6 .\nA <x:b> <x:p> 2 .\nA <x:c> <x:p> 3 .\n";
    let watch = |options: &str| {
        Folder::new()
            .with("q.rq", "SELECT * { ?s ?p ?o }")
            .pipe(&format!("watch q.rq --count{options}"), patch)
    };
    assert_eq!(watch("").succeeded(), "0\n1\n2\n3\n");
    watch(" --clock patch").failed_with(&[":1:3: ", "takes an xsd:dateTime"]);
    assert_eq!(watch(" --clock patch --lenient").succeeded(), "0\n1\n");
}

#[test]
fn the_clock_and_the_expiries_survive_a_restart() {
    let folder = Folder::new();
    let server = Server::within(&folder, "--store db --clock patch");
    server.define("recent", RECENT).is(201);
    at_minute(
        &server,
        10,
        &format!("A <x:old> <x:at> {} .\nA <x:new> <x:at> {} .", minute(4), minute(9)),
    )
    .is(204);
    server.send("POST /store?default&expires-in=PT2M", &[TURTLE], "<x:a> <x:p> 1, 2, 3 .").is(204);
    server.send("POST /sparql?expires-in=10m", &[UPDATE], "INSERT DATA { <x:a> <x:p> 2 }").is(204);
    server.update("INSERT DATA { :a :p 3 }").is(204);
    server.send("POST /sparql?expires-in=soon", &[UPDATE], "").says(400, "expires-in");
    drop(server);
    let server = Server::within(&folder, "--store db --clock patch");
    let values = || server.query("SELECT ?o { :a :p ?o }").rows();
    at_minute(&server, 0, "").is(204);
    assert_eq!(server.json("/streams")["clock"]["now"], "2026-01-01T10:10:00Z");
    assert_eq!((server.view("recent").rows(), values().len()), (vec![":new".to_owned()], 3));
    // A write that fails moves neither the clock nor an expiry.
    server
        .send("POST /sparql", &[UPDATE], "INSERT DATA { <x:a> <x:p> 1 } ; LOAD <x:nothing>")
        .is(403);
    at_minute(&server, 12, "").is(204);
    assert_eq!(values(), ["2", "3"]);
    at_minute(&server, 20, "").is(204);
    assert_eq!(
        (server.view("recent").rows().len(), values(), server.metric("expiring_quads")),
        (0, vec!["3".to_owned()], 0.0)
    );
}

#[test]
fn shapes_refuse_a_write_but_not_what_the_time_does() {
    let server = Server::new("--clock patch");
    let shapes = "PREFIX sh: <http://www.w3.org/ns/shacl#> [] sh:targetSubjectsOf <x:is> ; sh:property [ sh:path <x:fresh> ; sh:minCount 1 ] .";
    server
        .put_rules("fresh", "CONSTRUCT { ?e :fresh true } { ?e :at ?t FILTER(?t >= NOW()) }")
        .is(201);
    server.send("PUT /shapes/s?enforce=true", &[TURTLE], shapes).is(201);
    at_minute(&server, 0, &format!("A <x:a> <x:is> 1 .\nA <x:a> <x:at> {} .", minute(5))).is(204);
    server.send("POST /store?default&expires-in=60", &[TURTLE], "<x:b> <x:fresh> true .").is(204);
    server.update("INSERT DATA { :b :is 1 }").is(204);
    at_minute(&server, 9, "A <x:c> <x:is> 1 .").is(422);
    assert_eq!(server.metric("expiring_quads"), 1.0);
    at_minute(&server, 0, &format!("A <x:c> <x:is> 1 .\nA <x:c> <x:at> {} .", minute(3))).is(204);
    at_minute(&server, 9, "").is(204);
    let faults =
        "SELECT ?x FROM <urn:sparflow:validation> { [] <http://www.w3.org/ns/shacl#focusNode> ?x }";
    assert_eq!(server.query(faults).rows(), [":a", ":b", ":c"]);
}

#[test]
fn a_wall_clock_makes_an_epoch_only_when_something_is_due() {
    let folder = Folder::new();
    let server = Server::within(&folder, "--store db --clock wall");
    server.define("late", "SELECT ?e { ?e :due ?t FILTER(?t <= NOW()) }").is(201);
    server.define("own", "PARAMETERS ?e SELECT ?t { ?e :since ?t FILTER(?t <= NOW()) }").is(201);
    let (mut events, mut replica) = (server.subscribe("late", None), Replica::default());
    let soon = humantime::format_rfc3339_seconds(SystemTime::now() + Duration::from_secs(2));
    let data = format!(
        ":soon :due '{soon}'^^xsd:dateTime ; :since '{soon}'^^xsd:dateTime . :never :due '2999-01-01T00:00:00Z'^^xsd:dateTime"
    );
    server.update(&format!("INSERT DATA {{ {data} }}")).is(204);
    server.send("POST /store?default&expires-in=1s", &[TURTLE], "<x:brief> <x:p> 1 .").is(204);
    while replica.rows() != [":soon"] {
        replica.catch_up(&mut events);
    }
    eventually(|| server.triples().len() == 3);
    assert_eq!(server.view("own?$e=:soon").rows().len(), 1);
    let state = || {
        (
            server.get("/health").epoch(),
            std::fs::read(folder.0.path().join("db/data.redb")).unwrap(),
        )
    };
    let (before, clock) = (state(), || server.json("/streams")["clock"]["now"].clone());
    for _ in 0..2 {
        let last = clock();
        eventually(|| clock() != last);
    }
    assert!(state() == before);
}
