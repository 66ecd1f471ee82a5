//! Rule files and entailment, where a case needs more than random rules give.

use std::path::Path;

use crate::support::{Folder, PREFIXES, Run, run_in};

const SCHEMA: &str = "PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> PREFIX owl: <http://www.w3.org/2002/07/owl#> ";

pub fn folder(data: &str, rules: &str) -> Folder {
    Folder::new()
        .with("d.trig", format!("{SCHEMA}{PREFIXES}{data}"))
        .with("r.rq", format!("{SCHEMA}{PREFIXES}{rules}"))
}

/// Sorted, with `:a` for `<x:a>` and `7` for that integer.
pub fn lines(run: Run) -> Vec<String> {
    let text = run.succeeded().replace("^^<http://www.w3.org/2001/XMLSchema#integer>", "");
    let text = text
        .replace("<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>", "a")
        .replace("<x:", ":")
        .replace(['>', '"'], "");
    let mut lines: Vec<_> =
        text.lines().map(|line| line.trim_end_matches(" .").to_owned()).collect();
    lines.sort();
    lines
}

fn infer(data: &str, rules: &str, options: &str) -> Run {
    folder(data, rules).run(format!("infer --data d.trig --rules r.rq {options}").trim_end())
}

#[test]
fn infer_prints_what_is_new_or_marked() {
    let rules = "CONSTRUCT { ?x :q ?y } { ?x :p ?y } ; CONSTRUCT { ?y :r ?x } { ?x :q ?y } .";
    let data = ":a :p :b . :a :q :b . :c :p :d . :g { :e :p :f }";
    assert_eq!(lines(infer(data, rules, "")), [":b :r :a", ":c :q :d", ":d :r :c"]);
    assert_eq!(lines(infer(data, &format!("@filter {rules}"), "")), [":c :q :d"]);
    assert_eq!(lines(infer(data, rules, "--all --count")), ["7"]);
    infer(data, rules, "--all --format nt").failed_with(&["cannot hold named graphs"]);
}

#[test]
fn an_aggregate_may_read_other_predicates_and_classes() {
    let rules = "CONSTRUCT { ?x a :Hub } { { SELECT ?x { ?x :link ?y . ?y a :Node } GROUP BY ?x HAVING(COUNT(*) > 1) } }
        CONSTRUCT { ?y a :Node } { ?x :link ?y }
        CONSTRUCT { ?y a :Reached } { ?x a :Reached ; :link ?y FILTER EXISTS { SELECT ?y { ?y :link ?z } GROUP BY ?y HAVING(COUNT(*) = 1) } }";
    let found = lines(infer(":a a :Reached ; :link :b, :c . :b :link :c .", rules, ""));
    assert_eq!(found, [":a a :Hub", ":b a :Node", ":b a :Reached", ":c a :Node"]);
    let cycle = format!("{rules}\nCONSTRUCT {{ ?x a :Node }} {{ ?x a :Hub }}");
    infer("", &cycle, "").failed_with(&[
        "r.rq:2:1: the aggregate COUNT",
        "r.rq:2 derives <x:Hub>, from which r.rq:5 derives <x:Node>",
    ]);
    infer("", "CONSTRUCT { ?x :p ?y } { ?y :p ?x } LIMIT 1", "")
        .failed_with(&["LIMIT or OFFSET is on a cycle"]);
}

#[test]
fn an_optional_that_nothing_tests_is_no_negation() {
    let rules = "CONSTRUCT { ?m :in :a ; :phoneAtA ?p } { ?m :in :b OPTIONAL { ?m :phoneAtB ?p } }
        CONSTRUCT { ?m :in :c ; :phoneAtB ?p } { ?m :in :a OPTIONAL { ?m :phone ?p } }";
    let data = ":ann :in :b ; :phone 1 .";
    assert_eq!(
        lines(infer(data, rules, "")),
        [":ann :in :a", ":ann :in :c", ":ann :phoneAtA 1", ":ann :phoneAtB 1"]
    );
    assert!(lines(infer(data, rules, "--unknown")).is_empty());
}

#[test]
fn rules_that_invent_values_run_under_the_round_limit() {
    let counting = |condition: &str| {
        format!("CONSTRUCT {{ :a :n ?m }} {{ :a :n ?n BIND(?n + 1 AS ?m) {condition} }}")
    };
    assert_eq!(lines(infer(":a :n 0 .", &counting("FILTER(?m < 30)"), "--count")), ["29"]);
    for condition in ["", "FILTER NOT EXISTS { :a :n -1 }"] {
        infer(":a :n 0 .", &counting(condition), "--max-rounds 50").failed_with(&[
            "<x:n>",
            "did not converge",
            "50 rounds",
        ]);
    }
    assert_eq!(
        lines(infer(":a :n 0 .", &counting("FILTER(?m < 3 && NOT EXISTS { :a :n -1 })"), "")),
        [":a :n 1", ":a :n 2"]
    );
    infer(":a a :P .", "CONSTRUCT { ?x :parent [ a :P ] } { ?x a :P }", "")
        .failed_with(&["did not converge"]);

    // A value that feeds no further invention sets no limit.
    let chain: String = (0..40).map(|at| format!(":n{at} :next :n{} . ", at + 1)).collect();
    let rules = "CONSTRUCT { ?y :reached true ; :label ?l } { ?x :reached true ; :next ?y BIND(STR(?y) AS ?l) }";
    assert_eq!(
        lines(infer(&format!(":n0 :reached true . {chain}"), rules, "--max-rounds 5 --count")),
        ["80"]
    );
}

#[test]
fn a_blank_node_belongs_to_its_rule_and_solution() {
    let (data, rule) = (":a :p :b, :c .", "CONSTRUCT { ?x :tie [] } { ?x :p ?y }");
    let nodes = lines(infer(data, rule, "--workers 1"));
    assert_eq!(nodes.len(), 2);
    let more = lines(infer(
        data,
        &format!("CONSTRUCT {{ ?x :tie [] }} {{ ?y ^:p ?x }} # another\n{rule}"),
        "--workers 3",
    ));
    assert!(more.len() == 4 && nodes.iter().all(|node| more.contains(node)), "{nodes:?} {more:?}");
}

#[test]
fn rules_and_entailment_feed_each_other_and_give_valid_rdf() {
    let data = ":Dog rdfs:subClassOf :Pet . :Pampered rdfs:subClassOf :Happy . :name rdfs:range :Name .
        :rex a :Dog ; :name 'Rex' . :owns rdfs:subPropertyOf [ owl:inverseOf :ownedBy ] . :ann :owns :rex .";
    let folder = folder(
        data,
        "CONSTRUCT { ?x a :Pampered } { ?x a :Pet ; :ownedBy [] FILTER NOT EXISTS { ?x a :Stray } }",
    );
    let all = folder.run("infer --data d.trig --rules r.rq --entailment owl2rl").succeeded();
    assert!(all.contains("<x:rex> <http://www.w3.org/1999/02/22-rdf-syntax-ns#type> <x:Happy>"));
    let count =
        Folder::new().with("all.nt", &all).run("query -e SELECT*{?s?p?o} --data all.nt --count");
    assert_eq!(lines(count), [all.lines().count().to_string()]);
}

/// The rows that all operators of a query's plan have made.
fn work(folder: &Folder, query: &str, options: &str) -> usize {
    let arguments =
        format!("explain -e {} --data d.trig --analyze {options}", query.replace(' ', "\t"));
    let plan = folder.run(&arguments).succeeded();
    let rows = plan.lines().filter_map(|line| {
        line.split_once(" ms ")?.0.split_whitespace().nth_back(1)?.parse::<usize>().ok()
    });
    rows.sum()
}

#[test]
fn a_query_derives_only_what_it_needs() {
    let classes = (2..64).map(|class| format!(":C{class} rdfs:subClassOf :C{} . ", class / 2));
    let data: String =
        classes.chain((0..6400).map(|at| format!(":i{at} a :C{} . ", 32 + at % 32))).collect();
    let folder = folder(&data, "CONSTRUCT { ?x a ?d } { ?c rdfs:subClassOf ?d . ?x a ?c }");
    for options in [
        "--rules r.rq",
        "--entailment rdfs",
        "--entailment owl2rl",
        "--entailment owl2rl --standing",
    ] {
        let all = work(&folder, "SELECT * { ?x a ?c }", options);
        for query in ["SELECT * { ?x a <x:C32> }", "SELECT * { <x:i7> a ?c }"] {
            let part = work(&folder, query, options);
            assert!(part > 0 && 10 * part < all, "{query} {options}: {part} of {all}");
        }
    }
}

#[test]
fn watch_reports_an_inconsistent_epoch_and_goes_on() {
    let folder = folder(":a :p :b . :p a owl:IrreflexiveProperty .", "")
        .with("q.rq", "SELECT ?o { ?s <x:p> ?o }");
    let patch = "A <x:c> <x:p> <x:c> .\nA <x:a> <x:p> <x:d> .\n";
    let watch = |patch: &str, options: &str| {
        folder
            .pipe(&format!("watch q.rq --data d.trig --entailment owl2rl --count{options}"), patch)
    };
    let mended = watch(&format!("{patch}D <x:c> <x:p> <x:c> .\n"), "");
    assert!(
        mended.err.contains("epoch 1: the data is inconsistent")
            && mended.err.contains("(prp-irp)"),
        "{mended:?}"
    );
    assert_eq!(mended.succeeded(), "1\ninconsistent\ninconsistent\n2\n");
    watch(patch, "").failed_with(&["the last epoch has no answer"]);
    assert_eq!(watch(patch, " --allow-inconsistent").succeeded(), "1\n2\n3\n");
}

#[test]
fn a_fault_in_a_rule_file_has_its_place() {
    // `§` marks the place.
    let cases = [
        ("rq", "CONSTRUCT {} {} §SELECT * {}", "expected `CONSTRUCT`"),
        ("rq", "CONSTRUCT { ?s ?p ?r } { ?s ?p ?o BIND(§RAND() AS ?r) }", "a rule cannot use RAND"),
        ("rq", "CONSTRUCT {} { §SERVICE <x:s> {} }", "a rule cannot use SERVICE"),
        ("rls", "p(?x, §?y) :- q(?x) .", "?y must also stand in a positive atom"),
        ("rls", "p(?x) :- q(?x), ~r(?y), ~§s(?y) .", "?y must also stand"),
        ("rls", "p(?x) :- q(?x), §?y < 3 .", "?y must also stand"),
        ("rls", "p(1) . q(?x) :- §p(?x, ?y) .", "the arity of `p` is 2 here, but 1 before"),
        ("rls", "§triple(1, 2) .", "takes 3 arguments"),
        ("rls", "p(?x) :- q(§!x) .", "only in a head"),
        ("rls", "p(?x) :- q(?x) §r(?x) .", "expected `.`"),
        ("rls", "§@import p :- csv{} .", "p.csv"),
        ("rls", "p(?y) :- q(?x), ?y = §LENGTH(?x) .", "LENGTH"),
    ];
    for (extension, text, cause) in cases {
        let (name, column) = (format!("r.{extension}"), text.find('§').unwrap() + 1);
        let run =
            Folder::new().with(&name, text.replace('§', "")).run(&format!("infer --rules {name}"));
        run.failed_with(&[&format!("{name}:1:{column}: "), cause]);
    }
    Folder::new()
        .with("r.txt", "")
        .run("infer --rules r.txt")
        .failed_with(&["r.txt", "language", ".rq"]);
}

/// An update can store a blank node that a rule made, so its label must never change. The label
/// is a hash of the rule's syntax tree, and so renaming a part of that tree fails this test.
/// `labels.tsv` was written by the first release.
#[test]
fn the_blank_nodes_of_rules_keep_their_released_labels() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/labels");
    let query = "SELECT ?from (MIN(?node) AS ?n) { ?node <x:from> ?from } GROUP BY ?from";
    let files = ["--data", "data.trig", "--rules", "rules.rq", "--rules", "rules.n3"];
    let run = run_in(&folder, &[&["query", "-e", query], &files[..]].concat(), b"");
    assert_eq!(run.succeeded(), include_str!("../labels/labels.tsv"));
}
