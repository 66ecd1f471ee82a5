//! Which conclusions a server stores, and what becomes of those that it cannot.

use serde_json::json;

use super::client::{Replica, Server, eventually};
use crate::support::Folder;

const RULES: &str = "CONSTRUCT { ?x :ancestor ?y } { ?x :parent ?y }
CONSTRUCT { ?x :ancestor ?z } { ?x :ancestor ?y . ?y :parent ?z }
CONSTRUCT { ?y :child ?x } { ?x :parent ?y }";

#[test]
fn what_is_stored_is_shown_and_shared() {
    let server = Server::new("");
    server.update("INSERT DATA { :a :parent :b . :b :parent :c }").is(204);
    server.put_rules("kin", RULES).is(201);
    assert_eq!(
        server.json("/rules")["conclusions"]["stored"],
        json!([{"graph": null, "triples": 5}])
    );
    server.define("pairs", "SELECT * { ?x :ancestor ?y }").is(201);
    server.update("DELETE DATA { :b :parent :c }").is(204);
    assert_eq!(server.view("pairs").rows(), [":a :b"]);
    assert_eq!(server.metric("stored_triples"), 2.0);
    let plan = server.get("/views/pairs/plan").text();
    assert!(plan.contains("stored conclusions") && !plan.contains("loop"), "{plan}");
    server.send("DELETE /rules/kin", &[], "").is(204);
    assert_eq!(server.metric("stored_bytes"), 0.0);

    let on_demand = Server::new("--conclusions on-demand --entailment rdfs");
    assert_eq!(on_demand.json("/rules")["conclusions"]["stored"], json!([]));
}

#[test]
fn a_part_that_outgrows_its_room_goes_on_demand_unseen_by_subscribers() {
    let server = Server::new("--memory-limit 160MB");
    server.put_rules("kin", RULES).is(201);
    let nearest = "SELECT ?y { :n19998 :ancestor ?y . ?y :child [] }";
    server.define("nearest", nearest).is(201);
    let (mut events, mut replica) = (server.subscribe("nearest", None), Replica::default());
    replica.catch_up(&mut events);
    let chain = String::from_iter((0..20_000).map(|n| format!(":n{n} :parent :n{} . ", n + 1)));
    server.update(&format!("INSERT DATA {{ {chain} }}")).is(204);
    assert_eq!(replica.catch_up(&mut events), ["update"]);
    assert_eq!(replica.rows(), [":n19999", ":n20000"]);
    assert_eq!(server.query(nearest).rows(), replica.rows());
    let conclusions = &server.json("/rules")["conclusions"];
    assert_eq!(conclusions["stored"][0]["triples"], 20_000);
    assert_eq!(conclusions["onDemand"][0]["predicate"], "x:ancestor");
    eventually(|| server.metric("dataflows") == 2.0);
}

#[test]
fn an_endless_rule_or_chase_fails_only_the_queries_that_need_all_of_it() {
    let chase = "triple(?x, <x:mother>, !y), person(!y) :- person(?x) . person(<x:a>) .";
    let server =
        Server::within(&Folder::new().with("r.rls", chase), "--rules r.rls --max-rounds 20");
    server
        .put_rules(
            "kin",
            &format!("{RULES} CONSTRUCT {{ ?x :n ?m }} {{ ?x :n ?n BIND(?n + 1 AS ?m) }}"),
        )
        .is(201);
    server.define("numbers", "SELECT ?n { :a :n ?n }").is(201);
    server.update("INSERT DATA { :a :n 0 ; :parent :b }").is(204);
    server.view("numbers").says(500, "did not converge");
    assert_eq!(server.query("SELECT * { ?x :ancestor ?y ; :mother/:mother [] }").rows(), [":a :b"]);
    assert_eq!(server.metric("on_demand_parts"), 2.0);
    assert_eq!(server.metric("stored_triples"), 2.0);
    server.update("DELETE DATA { :a :n 0 }").is(204);
    assert_eq!(server.view("numbers").rows(), [""; 0]);
}
