//! No plan falls off a cliff: the rows that its operators make grow with the data and the answer, and no faster.
//!
//! Random queries and rule sets run at two sizes of data. The answers are at most linear in the data, and a careless
//! plan for any of them is quadratic. Rows are counted, and never seconds.

use fastrand::Rng;
use serde_json::Value;

use super::seeds;
use crate::support::{Folder, PREFIXES};

const SIZES: [usize; 2] = [200, 800];
/// The data grows four times, and a quadratic plan sixteen times.
const MOST_GROWTH: f64 = 5.5;
/// The operators may make this many rows for each triple and each row of the answer.
const MOST_ROWS_EACH: f64 = 40.0;

/// A chain of nodes, with a few that are marked near its end. Each node also has a part, as in an ontology.
fn data(nodes: usize) -> String {
    let marked = ":start :at :m1 , :m2 ; :text 'x:m1' . :m1 :rank 1 ; :alias :m2 . :m2 :rank 2 . :part :below :part .";
    let name = |n: usize| if n + 4 > nodes { format!(":m{}", nodes - n) } else { format!(":n{n}") };
    let node = |n: usize| {
        let (node, next, half) = (name(n), name(n + 1), n % 2);
        format!(
            "{node} :next {next} ; :half :h{half} ; :code 'C{n}' ; :tag 'c{n}' ; :number {n} ; :size {n}.0 ; :part :b{n} .\n\
             :b{n} a :B{n} . :S{n} :on :part ; :some :B{n} .\n"
        )
    };
    format!("{PREFIXES}{marked}\n{}", String::from_iter((0..nodes).map(node)))
}

/// Ways to give `?x` a few values.
const BINDINGS: [&str; 13] = [
    "VALUES ?x { :m1 :m2 } USE",
    "USE FILTER(?x IN (:m1, :m2))",
    "USE FILTER(?x = :m1 || :m2 = ?x || sameTerm(?x, :m3))",
    "USE FILTER(?x = :m1 && ?y != :m0 || ?x = :m2)",
    "BIND(IRI(CONCAT('x:', 'm2')) AS ?x) USE",
    ":start :text ?t BIND(IRI(?t) AS ?x) USE",
    ":start :at ?x . USE",
    ":start :at ?x OPTIONAL { USE }",
    ":m1 :rank ?r OPTIONAL { :m1 :alias ?x } USE",
    "{ SELECT DISTINCT ?x { :start :at ?x } } USE",
    "{ SELECT ?x { ?x :rank ?r } ORDER BY ?r LIMIT 1 } USE",
    "{ SELECT (MAX(?n) AS ?x) { :start :at ?n } } USE",
    "{ :start :at ?x } UNION { ?x :rank 2 } USE",
];

/// Patterns that are quadratic unless they get the values of `?x`.
const USES: [&str; 9] = [
    "?x :next+ ?y",
    "?x :next* ?y",
    "?x (:next|:alias)+/:half ?y",
    "GRAPH :reach { ?x :to ?y }",
    "{ SELECT DISTINCT ?x ?y { ?x :next+ ?y } }",
    "{ SELECT ?x (COUNT(*) AS ?y) { ?x :next+ ?z } GROUP BY ?x }",
    "{ SELECT ?x (MIN(?z) AS ?y) (COUNT(?z) AS ?c) { ?x :next* ?z } GROUP BY ?x }",
    "{ SELECT ?x (COUNT(?z) AS ?y) { ?x :half ?h . ?z :half ?h } GROUP BY ?x }",
    "?x :half ?y FILTER EXISTS { ?x :next+ :m0 }",
];
const REACH: &str = "WITH RECURSIVE :reach AS { CONSTRUCT { ?a :to ?c } WHERE { { ?a :next ?c } UNION { GRAPH :reach { ?a :to ?b } ?b :next ?c } } }";

fn query_with_demand(random: &mut Rng, seed: u64) -> String {
    let pattern =
        BINDINGS[seed as usize % BINDINGS.len()].replace("USE", random.choice(USES).unwrap());
    let prologue = if pattern.contains(":reach") { REACH } else { "" };
    format!(
        "{prologue} {} {{ {pattern} }}",
        random.choice(["SELECT *", "SELECT *", "DESCRIBE ?x ?y"]).unwrap()
    )
}

fn join_by_filter(random: &mut Rng) -> String {
    let (left, right, test) = random
        .choice([
            (":code", ":code", "?u = ?v"),
            (":number", ":size", "?u = ?v"),
            (":number", ":size", "?u + 1 = ?v"),
            (":code", ":tag", "LCASE(?u) = ?v"),
            (":code", ":tag", "sameTerm(UCASE(?v), STR(?u))"),
        ])
        .unwrap();
    let (left, right) = (format!("?a {left} ?u ."), format!("?b {right} ?v ."));
    let patterns = [
        format!("{left} {right} FILTER({test})"),
        format!("{left} ?a :next ?c . ?d :next ?b . {right} FILTER({test} && ?a != ?d)"),
        format!("{left} OPTIONAL {{ {right} FILTER({test}) }}"),
        format!("{left} FILTER NOT EXISTS {{ {right} FILTER({test}) }}"),
    ];
    format!("SELECT * {{ {} }}", random.choice(patterns).unwrap())
}

/// A classifier for existential restrictions, whose longest rule can be joined on a column with one value.
fn classifier(random: &mut Rng) -> String {
    let mut body = vec!["link(?x, ?r, ?c)", "is(?c, ?d)", "some(?y, ?s, ?d)"];
    body.push(random.choice(["triple(?r, <x:below>, ?s)", "below(?r, ?s)"]).unwrap());
    body.extend(random.bool().then_some("triple(?x, <x:half>, ?h)"));
    random.shuffle(&mut body);
    format!(
        "is(?x, ?c) :- triple(?x, <http://www.w3.org/1999/02/22-rdf-syntax-ns#type>, ?c) .
         some(?y, ?s, ?d) :- triple(?y, <x:on>, ?s), triple(?y, <x:some>, ?d) .
         below(?r, ?s) :- triple(?r, <x:below>, ?s) .
         below(?r, ?t) :- below(?r, ?s), below(?s, ?t) .
         link(?x, <x:part>, ?y) :- triple(?x, <x:part>, ?y) .
         link(?x, ?r, ?c) :- is(?x, ?y), some(?y, ?r, ?c) .
         is(?x, ?y) :- {} .
         triple(?x, <x:in>, ?y) :- is(?x, ?y) .",
        body.join(", ")
    )
}

fn check(query: &str, rules: Option<&str>, sizes: [usize; 2], is_standing: bool) {
    let options = format!(
        "{}{}",
        if rules.is_some() { " --rules r.rls" } else { "" },
        if is_standing { " --standing" } else { "" }
    );
    let [small, large] = sizes.map(|nodes| {
        let folder = Folder::new()
            .with("d.ttl", data(nodes))
            .with("q.rq", format!("{PREFIXES}{query}"))
            .with("r.rls", rules.unwrap_or(""));
        let plan = folder
            .run(&format!("explain q.rq --data d.ttl --analyze --format json{options}"))
            .succeeded();
        let plan: Value = plan.parse().unwrap();
        let rows = Vec::from_iter(
            plan["operators"].as_array().unwrap().iter().map(|it| it["rows"].as_f64().unwrap()),
        );
        let (made, triples) = (rows.iter().sum::<f64>(), 10.0 * nodes as f64);
        assert!(
            made > 0.0 && made < MOST_ROWS_EACH * triples,
            "{made} rows on {nodes} nodes for {query}{options}\n{rules:?}"
        );
        made
    });
    assert!(
        large < MOST_GROWTH * small,
        "{small} rows and then {large} for {query}{options}\n{rules:?}"
    );
}

#[test]
fn demand_reaches_recursions_and_aggregates_from_any_binding() {
    for seed in seeds(39) {
        let mut random = Rng::with_seed(seed);
        check(&query_with_demand(&mut random, seed), None, SIZES, random.bool());
    }
}

#[test]
fn a_filter_for_equal_values_is_a_join() {
    for seed in seeds(12) {
        let mut random = Rng::with_seed(seed);
        check(&join_by_filter(&mut random), None, SIZES, random.bool());
    }
}

#[test]
fn a_recursion_does_not_join_on_a_column_with_one_value() {
    for seed in seeds(6) {
        // A standing plan trusts no statistics of fewer than a thousand rows.
        check(
            "SELECT * { ?x :in ?y }",
            Some(&classifier(&mut Rng::with_seed(seed))),
            [1000, 4000],
            seed % 2 == 0,
        );
    }
}
