//! Plans that prove wasteful are replaced, and no reader can tell.

use std::ops::Range;

use serde_json::Value;
use sparflow::{Engine, RuleLanguage, Rules};

use super::client::{Replica, Server, eventually};
use crate::support::{Bag, Folder, PREFIXES, add_changes, ask, query, update};

/// Without statistics it joins its first two patterns first.
const PATTERN: &str = "?a :in ?g . ?b :within ?g . ?b :rare ?c";

/// Everyone is in one group, so those two have a pair for every two people.
fn people(numbers: Range<usize>) -> String {
    format!(
        "INSERT DATA {{ {} }}",
        String::from_iter(numbers.map(|n| format!(":a{n} :in :g . :b{n} :within :g . ")))
    )
}

fn most_rows(plan: &Value) -> u64 {
    plan["operators"]
        .as_array()
        .unwrap()
        .iter()
        .map(|operator| operator["rows"].as_u64().unwrap())
        .max()
        .unwrap()
}

#[test]
fn a_view_whose_data_has_changed_shape_gets_a_new_plan() {
    let server = Server::new("");
    server.update("INSERT DATA { :b0 :rare :c . :b1 :rare :d }").is(204);
    server.define("v", &format!("SELECT ?a ?c {{ {PATTERN} }}")).is(201);
    server
        .define(
            "w",
            &format!("PARAMETERS ?group SELECT ?a ?c {{ {} }}", PATTERN.replace("?g", "?group")),
        )
        .is(201);
    let mut streams = ["/views/v/changes", "/views/w/changes?$group=:g"].map(|path| {
        let (mut events, mut replica) =
            (server.events(&format!("GET {path}"), &[], ""), Replica::default());
        replica.catch_up(&mut events);
        (events, replica)
    });
    let mut write = |request: &str| {
        let epoch = server.update(request).is(204).epoch();
        let expected = server.query(&format!("SELECT ?a ?c {{ {PATTERN} }}")).rows();
        for (events, replica) in &mut streams {
            assert_eq!(replica.catch_up(events), ["update"]);
            assert_eq!((replica.last_event, replica.rows()), (Some(epoch), expected.clone()));
        }
    };
    (0..16).for_each(|step| write(&people(step * 50..step * 50 + 50)));
    let plan = |view: &str| {
        server
            .send(&format!("GET /views/{view}/plan"), &[("accept", "application/json")], "")
            .is(200)
            .text()
            .parse()
            .unwrap()
    };
    let mut next = 800..;
    eventually(|| {
        write(&format!("INSERT DATA {{ :a{} :in :g }}", next.next().unwrap()));
        ["v", "w"].iter().all(|view| most_rows(&plan(view)) < 100_000)
            && server.metric("dataflows") == 2.0
    });
    write("DELETE DATA { :b0 :rare :c }");
}

/// The old plan would need a hundred million rows for this one epoch.
#[test]
fn a_plan_that_is_stuck_in_one_write_is_overtaken() {
    let rule = format!("{PREFIXES} CONSTRUCT {{ ?a :sees ?c }} WHERE {{ {PATTERN} }}");
    let stored = Engine::builder().rules(Rules::parse(&rule, RuleLanguage::Sparql, None).unwrap());
    for (builder, pattern) in [
        (Engine::builder(), PATTERN),
        (stored.conclusions(sparflow::Conclusions::Stored), "?a :sees ?c"),
    ] {
        let engine = builder.workers(2).build().unwrap();
        let question = format!("SELECT ?c (COUNT(*) AS ?n) {{ {pattern} }} GROUP BY ?c");
        let (mut standing, mut rows) = (engine.watch(&query(&question)).unwrap(), Bag::new());
        add_changes(&mut rows, &standing.next_changes().unwrap());
        let steps = [
            (
                "INSERT DATA { :b0 :rare :c . :b0 :within :g . :a0 :in :g }".to_owned(),
                ":c 1^^integer",
            ),
            (people(0..10_000), ":c 10000^^integer"),
            ("DELETE DATA { :a0 :in :g }".to_owned(), ":c 9999^^integer"),
        ];
        for (request, expected) in steps {
            let epoch = update(&engine, &request).unwrap();
            let changes = standing.next_changes().unwrap();
            add_changes(&mut rows, &changes);
            assert_eq!(
                (changes.epoch(), Vec::from_iter(rows.keys().cloned())),
                (epoch, vec![expected.to_owned()])
            );
            assert_eq!(ask(&engine, &question), [expected]);
        }
    }
}

/// Nothing is known of the values of a column that holds predicates, so only running the rule shows that it has one.
#[test]
fn a_one_shot_query_starts_again_with_a_better_order() {
    let rules = "is(?x, ?c) :- triple(?x, <x:is>, ?c) .
        some(?y, ?s, ?d) :- triple(?y, ?s, <x:restriction>), triple(?y, <x:some>, ?d) .
        link(?x, <x:on>, ?c) :- triple(?x, <x:part>, ?c) .
        link(?x, ?s, ?c) :- is(?x, ?y), some(?y, ?s, ?c) .
        is(?x, ?y) :- link(?x, ?s, ?c), is(?c, ?d), some(?y, ?s, ?d) .
        triple(?x, <x:in>, ?y) :- is(?x, ?y) .";
    let data = (0..10_000).map(|n| {
        format!(":a{n} :part :b{n} . :b{n} :is :B{n} . :S{n} :on :restriction ; :some :B{n} .\n")
    });
    let folder = Folder::new()
        .with("r.rls", rules)
        .with("d.ttl", PREFIXES.to_owned() + &String::from_iter(data))
        .with("q.rq", "SELECT * { ?x <x:in> ?y }");
    assert_eq!(folder.run("query q.rq --data d.ttl --rules r.rls --count").succeeded(), "20000\n");
    let plan =
        folder.run("explain q.rq --data d.ttl --rules r.rls --analyze --format json").succeeded();
    assert!(most_rows(&plan.parse().unwrap()) <= 40_000);
}
