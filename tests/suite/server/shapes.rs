//! Shapes on a running server: their routes, and enforcing them.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::client::{Replica, Reply, Server, TURTLE, UPDATE};
use crate::shapes::{RESULTS, SH};
use crate::support::{Folder, PREFIXES};

const ONE_OWNER: &str = ":S sh:targetSubjectsOf :owner ; sh:property :one, :named . :one sh:path :owner ; sh:maxCount 1 .
    :named sh:path :name ; sh:minCount 1 ; sh:severity sh:Warning .";

fn put(server: &Server, name: &str, text: &str) -> Reply {
    server.send(&format!("PUT /shapes/{name}"), &[TURTLE], [SH, PREFIXES, text].concat())
}

#[test]
fn a_view_of_the_report_follows_the_data_and_the_shapes() {
    let server = Server::new("");
    server.get("/validation").says(200, "true");
    server.update("INSERT DATA { :a :owner 1, 2 }").is(204);
    server.define("faults", RESULTS).is(201);
    put(&server, "owners", ONE_OWNER).is(201);
    assert_eq!(server.view("faults").rows().len(), 2);
    let listed = &server.json("/shapes")["shapesGraphs"][0];
    assert_eq!(listed["results"], serde_json::json!({ "Violation": 1, "Warning": 1, "Info": 0 }));
    put(&server, "owners", &ONE_OWNER.replace("maxCount 1", "maxCount 'x'"))
        .says(400, "owners: sh:maxCount");
    put(&server, "owners", &ONE_OWNER.replace("maxCount 1", "maxCount 2")).is(200);
    assert_eq!(server.view("faults").rows().len(), 1);
    server.get("/shapes/owners").says(200, "maxCount 2");
    server.get("/validation").says(200, "MinCountConstraintComponent");
    server.send("DELETE /shapes/owners", &[], "").is(204);
    assert!(server.view("faults").rows().is_empty());
}

#[test]
fn only_a_write_that_adds_a_violation_is_refused() {
    let folder = Folder::new();
    let server = Server::within(&folder, "--store db");
    server.update("INSERT DATA { :old :owner 1, 2 }").is(204);
    put(&server, "owners?enforce=true", ONE_OWNER).is(201);
    put(&server, "loose", ":L sh:targetSubjectsOf :owner ; sh:in () .").is(201);
    let epoch = server.update("INSERT DATA { :a :owner 1 . :old :owner 3 }").is(204).epoch();
    let refusal =
        server.update("INSERT DATA { :a :owner 1, 2 . :b :name 1 }").says(422, "focusNode> <x:a>");
    assert_eq!(
        oxttl::TurtleParser::new().for_slice(&refusal.text()).map(Result::unwrap).count(),
        10
    );
    // The refused write had a triple that was there already, and undoing it must leave that.
    server.update("INSERT DATA { :a :owner 3 }").is(422);
    let patch = "TX .\nA <x:c> <x:owner> 1 .\nTC .\nTX .\nA <x:c> <x:owner> 2 .\nTC .\n";
    server.send("PATCH /store", &[super::client::PATCH], patch).is(422);
    assert_eq!(server.update("INSERT DATA { :c :owner 3 }").is(204).epoch(), epoch + 1);
    server.stop();
    let server = Server::within(&folder, "--store db");
    server.update("INSERT DATA { :c :owner 1 }").is(422);
    server.update("DELETE DATA { :c :owner 3 } ; INSERT DATA { :c :owner 1 }").is(204);
    put(&server, "owners", ONE_OWNER).is(200);
    server.update("INSERT DATA { :c :owner 2 }").is(204);
}

#[test]
fn among_racing_writers_and_kills_no_refused_write_is_seen_or_kept() {
    const SHARED: &str =
        "SELECT ?x { { ?x :owner ?a, ?b FILTER(?a < ?b) } UNION { ?x :is :last } }";
    let (folder, mut accepted) = (Folder::new(), Vec::new());
    for round in 0..4 {
        let server = Server::within(&folder, "--store db");
        if round == 0 {
            put(&server, "owners?enforce=true", ONE_OWNER).is(201);
            server.define("shared", SHARED).is(201);
        }
        let triples = server.triples();
        assert!(
            accepted
                .iter()
                .all(|triple: &String| triples.iter().any(|kept| kept.starts_with(triple)))
        );
        assert!(server.query(SHARED).rows().is_empty());
        let (mut events, is_killed) = (server.subscribe("shared", None), AtomicBool::new(false));
        Replica::default().catch_up(&mut events);
        let write = |writer: usize| {
            let mut own = Vec::new();
            for thing in 0..40 {
                if round > 0 && thing == 30 && !is_killed.swap(true, Relaxed) {
                    server.signal("KILL");
                }
                let triple = format!(":r{round}t{thing} :owner {writer}");
                let Ok(reply) = server.try_send(
                    "POST /sparql",
                    &[UPDATE],
                    format!("{PREFIXES}INSERT DATA {{ {triple} }}"),
                ) else {
                    break;
                };
                assert!(matches!(reply.status, 204 | 422), "{}", reply.text());
                own.extend((reply.status == 204).then(|| format!(":r{round}t{thing} :owner")));
            }
            own
        };
        let before = accepted.len();
        std::thread::scope(|scope| {
            accepted.extend(
                [0, 1, 2, 3]
                    .map(|writer| scope.spawn(move || write(writer)))
                    .into_iter()
                    .flat_map(|writer| writer.join().unwrap()),
            )
        });
        // The kill may cut off the reply to each of the three other writers.
        assert!(
            (27..=40).contains(&(accepted.len() - before)),
            "each thing gets one owner: {accepted:?}"
        );
        if round == 0 {
            server.update("INSERT DATA { :marker :is :last } ").is(204);
            let first = events.find(|event| event.name == "update").unwrap();
            assert!(first.data.to_string().contains("x:marker"), "{}", first.data);
            server.update("DELETE DATA { :marker :is :last } ").is(204);
            server.stop();
        }
    }
}

#[test]
fn the_report_follows_a_function_that_a_shape_calls() {
    let server = Server::new("");
    server.update("INSERT DATA { :a :size 2 }").is(204);
    server.put_functions("limits", "FUNCTION :most() { 1 }").is(201);
    let select = "SELECT $this { $this <x:size> ?size FILTER(?size > <x:most>()) }";
    put(&server, "sizes", &format!(":S sh:targetNode :a ; sh:sparql [ sh:select {select:?} ] ."))
        .is(201);
    server.define("faults", RESULTS).is(201);
    assert_eq!(server.view("faults").rows().len(), 1);
    server.put_functions("limits", "FUNCTION :most() { 2 }").is(200);
    assert!(server.view("faults").rows().is_empty());
}
