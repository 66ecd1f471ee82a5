//! What the planner does, read off `explain --analyze`. Rows are counted, and never seconds.

use crate::support::{Folder, PREFIXES};

const CHAIN: usize = 2000;

struct Plan(String);

impl Plan {
    /// The plans for one answer and for a standing query, on a chain and on films with one cast.
    fn both(query: &str) -> [Self; 2] {
        let chain = (0..CHAIN).map(|n| format!(":n{n} :next :n{} ; :kind :k{} .\n", n + 1, n / 10));
        let films = (0..300).map(|n| format!(":film :actor :a{n} .\n"));
        let folder = Folder::new()
            .with("d.ttl", PREFIXES.to_owned() + &chain.chain(films).collect::<String>())
            .with("q.rq", format!("{PREFIXES}{query}"));
        ["", " --standing"].map(|mode| {
            Self(folder.run(&format!("explain q.rq --data d.ttl --analyze{mode}")).succeeded())
        })
    }

    /// The most rows that any operator produced.
    fn most_rows(&self) -> usize {
        let rows = self.0.lines().filter_map(|line| {
            line.split_once(" ms")?.0.split_whitespace().nth_back(1)?.parse().ok()
        });
        rows.max().unwrap()
    }

    fn in_loop(&self, words: &[&str]) -> usize {
        let body = self
            .0
            .lines()
            .skip_while(|line| !line.contains("loop:"))
            .take_while(|line| !line.contains("leave"));
        body.filter(|line| words.iter().any(|word| line.contains(word))).count()
    }
}

fn recursive(step: &str, question: &str) -> String {
    format!(
        "WITH RECURSIVE :t AS {{ CONSTRUCT {{ ?x :to ?z }} WHERE {{ {{ ?x :next ?z }} UNION {{ {step} }} }} }} SELECT * {{ GRAPH :t {{ {question} }} }}"
    )
}

/// The whole closure has two million rows.
#[test]
fn constants_and_bound_variables_reach_into_recursion() {
    let steps = [
        "GRAPH :t { ?x :to ?y } ?y :next ?z",
        "?x :next ?y GRAPH :t { ?y :to ?z }",
        "GRAPH :t { ?x :to ?y . ?y :to ?z }",
    ];
    let mut queries: Vec<_> = steps
        .iter()
        .flat_map(|step| {
            [":n1800 :to ?z", "?x :to :n200"].map(|question| recursive(step, question))
        })
        .collect();
    let patterns = [
        "?x :next* :n200",
        "?x :kind :k198 ; :next+ ?y",
        "VALUES ?y { :n100 :n50 } ?x :next* ?y",
        "?x :next+ ?y FILTER(?x = :n1900)",
        ":n1900 :next ?x OPTIONAL { ?x :next+ ?y }",
    ];
    queries.extend(patterns.map(|pattern| format!("SELECT * {{ {pattern} }}")));
    for query in queries {
        for plan in Plan::both(&query) {
            assert!(plan.most_rows() < 1000, "{query}\n{}", plan.0);
        }
    }
}

#[test]
fn co_stars_are_reached_without_building_their_pairs() {
    for plan in Plan::both("SELECT * { :a0 (^:actor/:actor)+ ?x }") {
        assert!(plan.most_rows() < 1000, "{}", plan.0);
    }
}

/// Each run of ten has 55 pairs, which the rule as written derives 165 times.
#[test]
fn transitivity_with_a_carried_column_derives_each_pair_once() {
    let body = "{ ?x :next ?z ; :kind ?k } UNION { GRAPH :t { ?x ?k ?y . ?y ?k ?z } }";
    for plan in Plan::both(&format!(
        "WITH RECURSIVE :t AS {{ CONSTRUCT {{ ?x ?k ?z }} WHERE {{ {body} }} }} SELECT * {{ GRAPH :t {{ ?x ?k ?z }} }}"
    )) {
        assert_eq!(plan.most_rows(), CHAIN / 10 * 55, "{}", plan.0);
    }
}

#[test]
fn a_join_that_adds_no_rows_is_done_before_the_loop() {
    let body = "{ ?x :next ?z ; :kind ?k } UNION { GRAPH :t { ?x ?k ?y } ?y :next ?z ; :kind ?k }";
    for plan in Plan::both(&format!(
        "WITH RECURSIVE :t AS {{ CONSTRUCT {{ ?x ?k ?z }} WHERE {{ {body} }} }} SELECT * {{ GRAPH :t {{ ?x ?k ?z }} }}"
    )) {
        assert_eq!(plan.in_loop(&["join", "look up", "keep if"]), 1, "{}", plan.0);
    }
}

#[test]
fn joins_start_from_the_constant_and_make_no_cross_product() {
    for plan in Plan::both("SELECT * { ?a :next ?b . ?c :next ?d . ?b :next ?c . ?d :next :n9 }") {
        assert_eq!(plan.most_rows(), 1, "{}", plan.0);
    }
}

#[test]
fn a_standing_join_reads_the_indexes_of_the_store() {
    let folder =
        Folder::new().with("q.rq", format!("{PREFIXES}SELECT ?a ?c {{ ?a :p ?b . ?b :q ?c }}"));
    let expected = [
        "   operator                       reads  gives",
        "1  shared index of :p by object          ?b ?a",
        "2  shared index of :q by subject         ?b ?c",
        "3  join on ?b                     1 2    ?a ?c = the answer",
    ];
    assert_eq!(
        folder.run("explain q.rq --standing").succeeded().lines().collect::<Vec<_>>(),
        expected
    );
}
