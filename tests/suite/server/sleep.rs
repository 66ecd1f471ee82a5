//! Many views: those that writes do not concern sleep, and equal ones share a dataflow.

use std::collections::BTreeSet;

use super::REACH;
use super::client::{QUERY, Replica, Server, eventually};
use crate::support::PREFIXES;

const NODES: u8 = 40;
const SHAPES: [&str; 5] = [
    "SELECT ?b { NODE :p ?a . ?a :q ?b }",
    "SELECT ?b { NODE :p+/:q ?b }",
    "SELECT (COUNT(*) AS ?b) { ?a :p NODE }",
    "SELECT ?b { NODE :p ?b FILTER NOT EXISTS { ?b :q [] } }",
    "SELECT ?b { NODE :r ?b }",
];
/// The rule that the last shape reads, in two versions.
const RULES: [&str; 2] =
    ["CONSTRUCT { ?a :r ?c } { ?a :p ?b . ?b :q ?c }", "CONSTRUCT { ?a :r ?c } { ?c :q ?a }"];

#[derive(Default)]
struct Model {
    edges: BTreeSet<(char, u8, u8)>,
    rule: Option<usize>,
}

impl Model {
    fn step(&self, predicate: char, from: u8) -> impl Iterator<Item = u8> {
        self.edges.range((predicate, from, 0)..(predicate, from, NODES)).map(|edge| edge.2)
    }

    fn before(&self, predicate: char, to: u8) -> impl Iterator<Item = u8> {
        (0..NODES).filter(move |&from| self.edges.contains(&(predicate, from, to)))
    }

    fn answer(&self, shape: usize, node: u8) -> Vec<String> {
        let two_steps = || self.step('p', node).flat_map(|middle| self.step('q', middle));
        let nodes: Vec<u8> = match (shape, self.rule) {
            (0, _) => two_steps().collect(),
            (1, _) => {
                let (mut reached, mut waiting) = (BTreeSet::new(), vec![node]);
                while let Some(next) = waiting.pop() {
                    waiting.extend(self.step('p', next).filter(|&to| reached.insert(to)));
                }
                reached.into_iter().flat_map(|middle| self.step('q', middle)).collect()
            }
            (2, _) => return vec![self.before('p', node).count().to_string()],
            (3, _) => self.step('p', node).filter(|&to| self.step('q', to).count() == 0).collect(),
            (_, None) => Vec::new(),
            (_, Some(0)) => BTreeSet::from_iter(two_steps()).into_iter().collect(),
            (_, Some(_)) => self.before('q', node).collect(),
        };
        let mut rows = Vec::from_iter(nodes.iter().map(|node| format!(":n{node}")));
        rows.sort();
        rows
    }

    /// Inserts or deletes an edge at random, and returns the update that does the same.
    fn edit(&mut self, random: &mut fastrand::Rng) -> String {
        let new = (if random.bool() { 'p' } else { 'q' }, random.u8(..NODES), random.u8(..NODES));
        let is_full = random.usize(..150) < self.edges.len();
        let edge = random.choice(&self.edges).filter(|_| is_full).copied().unwrap_or(new);
        let verb = if self.edges.remove(&edge) { "DELETE" } else { "INSERT" };
        self.edges.extend((verb == "INSERT").then_some(edge));
        format!("{verb} DATA {{ :n{} :{} :n{} }}", edge.1, edge.0, edge.2)
    }
}

/// Holds 200 views, a view with a parameter and some subscribers to a model, under random writes.
pub fn views_sleep_and_wake(server: &Server, seed: u64) {
    let (mut random, mut model) = (fastrand::Rng::with_seed(seed), Model::default());
    let views = Vec::from_iter((0..SHAPES.len()).flat_map(|it| (0..NODES).map(move |n| (it, n))));
    let name = |(shape, node): (usize, u8)| format!("v{shape}-{node}");
    let by_node = format!("PARAMETERS ?node {}", SHAPES[1].replace("NODE", "?node"));
    server.define("by-node", &by_node).is(201);
    server.update(&Vec::from_iter((0..50).map(|_| model.edit(&mut random))).join(";")).is(204);
    for &view in &views {
        server
            .define(&name(view), &SHAPES[view.0].replace("NODE", &format!(":n{}", view.1)))
            .is(201);
    }
    let followed = random.choose_multiple(views.iter().copied(), 12);
    let mut subscribers = Vec::from_iter(followed.into_iter().map(|view| {
        let (mut events, mut replica) = (server.subscribe(&name(view), None), Replica::default());
        replica.catch_up(&mut events);
        (view, events, replica)
    }));
    eventually(|| server.metric("awake_queries") == 0.0);
    assert!(server.metric("dataflows") < 150.0, "no view hibernates");

    for round in 0..150 {
        let before = Vec::from_iter(views.iter().map(|view| model.answer(view.0, view.1)));
        let epoch = if round % 50 == 20 {
            let rule = *model.rule.insert(round / 50 % 2);
            server.put_rules("r", RULES[rule]).epoch()
        } else {
            server.update(&model.edit(&mut random)).is(204).epoch()
        };
        for (&view, before) in views.iter().zip(before) {
            let expected = model.answer(view.0, view.1);
            if expected != before || random.u8(..50) == 0 || round == 149 {
                let reply = server.view(&name(view));
                assert_eq!(reply.epoch(), epoch);
                assert_eq!(reply.rows(), expected, "seed {seed}, round {round}, view {view:?}");
            }
        }
        for (view, events, replica) in &mut subscribers {
            while replica.rows() != model.answer(view.0, view.1) {
                let event = events.next().unwrap();
                assert!(event.name != "update" || event.id == Some(epoch), "{event:?} at {epoch}");
                replica.take_in(&event);
            }
        }
        if round % 15 == 0 {
            let node = random.u8(..NODES);
            let reply = server.view(&format!("by-node?$node=:n{node}"));
            assert_eq!(reply.rows(), model.answer(1, node), "seed {seed}, round {round}");
        }
    }
}

#[test]
fn many_views_follow_random_writes() {
    views_sleep_and_wake(&Server::new(""), 1);
    views_sleep_and_wake(&Server::new("--conclusions on-demand"), 2);
}

#[test]
fn a_write_wakes_only_the_views_that_have_its_keys() {
    let server = Server::new("");
    server.update("INSERT DATA { :a :sequel :b . :b :actor :x . :x :name 1 }").is(204);
    server.define("names", "SELECT ?name { :a :sequel+/:actor/:name ?name }").is(201);
    let mut events = server.subscribe("names", None);
    Replica::default().catch_up(&mut events);
    eventually(|| server.metric("sleeping_queries") == 1.0);

    let epoch = server.update("INSERT DATA { :c :sequel :a ; :actor :y . :y :name 2 }").epoch();
    assert_eq!(server.metric("awake_queries"), 0.0);
    assert_eq!(server.view("names").epoch(), epoch);
    assert_eq!(server.views()[0]["epoch"], epoch);

    let epoch = server.update("INSERT DATA { :b :sequel :c }").epoch();
    assert_eq!(server.view("names").rows(), ["1", "2"]);
    assert_eq!(events.next().unwrap().id, Some(epoch));
}

#[test]
fn a_view_that_hibernates_keeps_its_parameter_values_and_computed_keys() {
    let server = Server::new("");
    server.update(r#"INSERT DATA { :a :id "7" }"#).is(204);
    let computed = r#"?node :id ?id BIND(IRI(CONCAT("x:item", ?id)) AS ?item) ?item :price ?price"#;
    server.define("price", &format!("PARAMETERS ?node SELECT ?price {{ {computed} }}")).is(201);
    let mut events = server.events("GET /views/price/changes?$node=:a", &[], "");
    let mut replica = Replica::default();
    replica.catch_up(&mut events);
    eventually(|| server.metric("sleeping_queries") == 1.0);
    for number in 0..130 {
        server.define(&format!("v{number}"), &format!("ASK {{ :n{number} :p [] }}")).is(201);
    }
    eventually(|| server.metric("dataflows") == 128.0);
    // A long literal that is never stored has the unused terms collected.
    let terms = server.metric("term_bytes");
    server.update(&format!("DELETE DATA {{ :a :b '{}' }}", "x".repeat(5 << 20))).is(204);
    eventually(|| server.metric("term_bytes") < terms + 1e6);

    server.update("INSERT DATA { :other :price 4 }").is(204);
    server.update("INSERT DATA { :item7 :price 5 }").is(204);
    replica.catch_up(&mut events);
    assert_eq!(replica.rows(), ["5"]);
}

#[test]
fn equal_queries_share_a_dataflow_until_the_last_has_gone() {
    let server = Server::new("");
    server.define("one", REACH).is(201);
    server.define("two", "select ?a ?b where { ?a <x:next>+ ?b } # the same").is(201);
    let headers = [QUERY, ("accept", "text/event-stream")];
    let mut subscribers = [
        server.subscribe("two", None),
        server.events("POST /sparql", &headers, REACH),
        server.events("POST /sparql", &headers, &format!("{PREFIXES}{REACH}")),
    ]
    .map(|events| (events, Replica::default()));
    subscribers.iter_mut().for_each(|(events, replica)| drop(replica.catch_up(events)));
    assert_eq!(server.metric("dataflows"), 1.0);

    let mut dropped = server.subscribe("one", None);
    Replica::default().catch_up(&mut dropped);
    server.send("DELETE /views/one", &[], "").is(204);
    assert_eq!(dropped.map(|event| event.name).collect::<Vec<_>>(), ["error"]);
    server.update("INSERT DATA { :a :next :b . :b :next :c }").is(204);
    for (mut events, mut replica) in subscribers {
        assert_eq!(replica.catch_up(&mut events), ["update"]);
        assert_eq!(replica.rows(), [":a :b", ":a :c", ":b :c"]);
    }
    server.send("DELETE /views/two", &[], "").is(204);
    eventually(|| server.metric("dataflows") == 0.0);
}

#[test]
fn queries_that_differ_only_in_their_context_share_nothing() {
    let server = Server::new("");
    server.put_rules("r", "CONSTRUCT { ?s :p :derived } { ?s :p :stated }").is(201);
    server.update("INSERT DATA { :a :p :stated . :b :p :b . GRAPH :g { :a :p :named } }").is(204);
    for name in ["one", "two"] {
        server.define(name, "SELECT ?iri { BIND(<#it> AS ?iri) }").is(201);
        server.view(name).says(200, &format!("/views/{name}#it"));
    }
    let text = format!("{PREFIXES} SELECT ?o {{ ?s :p ?o }}");
    let mut open = Vec::new();
    for (parameters, expected) in [
        ("", &[":b", ":derived", ":stated"][..]),
        ("infer=false", &[":b", ":stated"]),
        ("$s=:b", &[":b"]),
        ("default-graph-uri=x:g", &[":named"]),
    ] {
        let headers = [QUERY, ("accept", "text/event-stream")];
        let mut events = server.events(&format!("POST /sparql?{parameters}"), &headers, &text);
        let mut replica = Replica::default();
        replica.catch_up(&mut events);
        assert_eq!(replica.rows(), expected);
        open.push(events);
    }
}
