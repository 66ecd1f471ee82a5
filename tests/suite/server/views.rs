//! Named views, and their streams of changes.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use serde_json::json;

use super::REACH;
use super::client::{QUERY, Replica, Server, TURTLE, eventually};

fn random_edit(random: &mut fastrand::Rng) -> String {
    let verb = if random.u8(..5) < 2 { "INSERT" } else { "DELETE" };
    format!("{verb} DATA {{ :n{} :next :n{} }}", random.u8(..7), random.u8(..7))
}

#[test]
fn a_view_is_created_read_replaced_and_dropped() {
    let server = Server::new("");
    server.define("reach", REACH).is(201);
    server.update("INSERT DATA { :a :next :b . :b :next :c }").is(204);
    assert_eq!(server.view("reach").rows(), [":a :b", ":a :c", ":b :c"]);
    let listed = &server.views()[0];
    assert_eq!(
        (&listed["name"], &listed["state"], &listed["rows"]),
        (&json!("reach"), &json!("live"), &json!(3))
    );
    assert!(
        listed["memoryBytes"].as_u64() > Some(0)
            && listed["query"].as_str().unwrap().ends_with(REACH)
    );

    server.define("reach", "SELECT (NOW() AS ?now) {}").says(400, "NOW");
    server.define("reach", "SELECT {").says(400, "reach:2:8");
    server.define("a%22b", REACH).says(400, "name");
    assert_eq!(server.view("reach").rows().len(), 3);

    let (mut events, mut replica) = (server.subscribe("reach", None), Replica::default());
    replica.catch_up(&mut events);
    server.define("reach", "SELECT ?a { ?a :next [] } ORDER BY DESC(?a)").is(200);
    assert_eq!(events.map(|event| event.name).collect::<Vec<_>>(), ["error"]);
    // The id is that of the view before, so it must not resume.
    assert_eq!(replica.catch_up(&mut server.subscribe("reach", replica.last_event)), ["initial"]);
    assert_eq!(server.view("reach").text(), "?a\n<x:b>\n<x:a>\n");

    server.send("DELETE /views/reach", &[], "").is(204);
    server.view("reach").is(404);
    eventually(|| server.metric("dataflows") == 0.0);
}

#[test]
fn events_have_the_agreed_bodies() {
    let server = Server::new("");
    server.update("INSERT DATA { :a :p 1, 2 }").is(204);
    server.define("subjects", "SELECT ?s { ?s :p [] }").is(201);
    server.define("graph", "CONSTRUCT { ?s :q ?s } { ?s :p [] }").is(201);
    let binding = |name: &str| json!({ "s": { "type": "uri", "value": name } });
    let mut events = server.subscribe("subjects", None);
    let initial = events.next().unwrap();
    assert_eq!((initial.name.as_str(), initial.id), ("initial", Some(1)));
    assert_eq!(
        initial.data,
        json!({ "head": { "vars": ["s"] }, "results": { "bindings": [binding("x:a"), binding("x:a")] } })
    );
    assert!(
        humantime::parse_rfc3339(events.next().unwrap().data["timestamp"].as_str().unwrap())
            .is_ok()
    );
    server.update("INSERT DATA { :a :other 1 }").is(204);
    server.update("DELETE DATA { :a :p 1, 2 } ; INSERT DATA { :b :p 1 }").is(204);
    let update = events.next().unwrap();
    assert_eq!((update.name.as_str(), update.id), ("update", Some(3)));
    assert_eq!(
        update.data,
        json!({ "additions": [binding("x:b")], "deletions": [binding("x:a"), binding("x:a")] })
    );
    let of_graph = server.subscribe("graph", None).next().unwrap();
    assert_eq!(of_graph.data["head"]["vars"], json!(["subject", "predicate", "object"]));
}

#[test]
fn a_query_stands_for_as_long_as_its_connection() {
    let (server, mut replica) = (Server::new(""), Replica::default());
    let mut events =
        server.events("POST /sparql", &[QUERY, ("accept", "text/event-stream")], REACH);
    replica.catch_up(&mut events);
    server.update("INSERT DATA { :a :next :b }").is(204);
    replica.catch_up(&mut events);
    assert_eq!((replica.rows(), server.metric("dataflows")), (vec![":a :b".to_owned()], 1.0));
    drop(events);
    eventually(|| server.metric("dataflows") + server.metric("subscribers") == 0.0);
}

#[test]
fn views_come_and_go_while_writes_flow() {
    let (server, mut compared) = (Server::new(""), 0);
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            let mut random = fastrand::Rng::with_seed(1);
            (0..400).for_each(|_| drop(server.update(&random_edit(&mut random)).is(204)));
        });
        while !writer.is_finished() {
            server
                .define(&format!("v{}", compared % 5), REACH)
                .says(if compared < 5 { 201 } else { 200 }, "");
            compared += 1;
        }
    });
    let expected = server.query(REACH).rows();
    assert!(compared > 1 && !expected.is_empty());
    (0..compared.min(5))
        .for_each(|number| assert_eq!(server.view(&format!("v{number}")).rows(), expected));
}

#[test]
fn a_subscriber_that_leaves_and_resumes_at_random_misses_nothing() {
    for (seed, options) in [(1, ""), (2, "--history-rows 100")] {
        let (server, is_done, mut replica) =
            (Server::new(options), AtomicBool::new(false), Replica::default());
        let text = "SELECT ?a { ?a :next+ ?b }";
        server.define("bag", text).is(201);
        let mut initials = 0;
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let mut random = fastrand::Rng::with_seed(seed);
                while !is_done.load(Relaxed) && server.try_send("GET /health", &[], "").is_ok() {
                    assert!(server.update(&random_edit(&mut random)).is(204).epoch() < 100_000);
                }
            });
            let mut random = fastrand::Rng::with_seed(!seed);
            for _ in 0..60 {
                // With a short history it may be cut off, which is one more way to leave.
                let events = server
                    .subscribe("bag", replica.last_event)
                    .take_while(|event| event.name != "error");
                for event in events.take(random.usize(1..12)) {
                    initials += usize::from(event.name == "initial");
                    replica.take_in(&event);
                }
                let until = server.get("/health").epoch() + random.u64(..20);
                eventually(|| server.get("/health").epoch() >= until);
            }
            is_done.store(true, Relaxed);
        });
        replica.catch_up(&mut server.subscribe("bag", replica.last_event));
        assert_eq!(replica.rows(), server.query(text).rows());
        assert_eq!(initials == 1, options.is_empty(), "{initials} initial events with {options:?}");
    }
}

#[test]
fn a_subscriber_that_does_not_read_stalls_no_writer_and_is_cut_off() {
    let (server, mut replica) = (Server::new("--history-rows 100"), Replica::default());
    server.define("all", "SELECT ?o { ?s ?p ?o }").is(201);
    let mut events = server.subscribe("all", None);
    replica.catch_up(&mut events);
    // More than the sockets' buffers can hold.
    let name = |number: usize| format!(":{number}{}", "x".repeat(1 << 18));
    for number in 0..100 {
        server
            .send("PUT /store?default", &[TURTLE], format!("<x:s> <x:p> <x{}> .", name(number)))
            .is(204);
    }
    let last =
        events.find(|event| event.name == "error" || (replica.take_in(event), false).1).unwrap();
    assert!(last.data["statusText"].as_str().unwrap().contains("too far behind"));
    assert_eq!(replica.catch_up(&mut server.subscribe("all", replica.last_event)), ["initial"]);
    assert!(replica.rows() == [name(99)]);
}

#[test]
#[cfg(target_os = "linux")]
fn with_nothing_to_do_every_thread_sleeps() {
    let server = Server::new("");
    server.define("reach", REACH).is(201);
    server.update("INSERT DATA { :a :next :b }").is(204);
    assert_eq!(server.view("reach").rows(), [":a :b"]);
    eventually(|| server.is_asleep());
}

#[test]
fn an_id_of_another_run_gets_the_whole_result() {
    let start = |object: &str| {
        let server = Server::new("");
        server.define("reach", REACH).is(201);
        server.update(&format!("INSERT DATA {{ :a :next {object} }}")).is(204);
        server
    };
    let first = start(":b");
    let [initial, up_to_date] =
        Vec::from_iter(first.subscribe("reach", None).take(2)).try_into().unwrap();
    assert_eq!(initial.id, Some(1));
    let token = up_to_date.token.unwrap();
    for (server, event) in [(first, "update"), (start(":c"), "initial")] {
        server.update("INSERT DATA { :x :next :y }").is(204);
        let mut events =
            server.events("GET /views/reach/changes", &[("last-event-id", &token)], "");
        assert_eq!(events.next().unwrap().name, event);
    }
}
