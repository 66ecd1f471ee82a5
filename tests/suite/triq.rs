//! Existential rules, their classes, and modules.

use crate::rules::lines;
use crate::support::{Folder, PREFIXES};

fn folder(data: &str, rules: &str) -> Folder {
    Folder::new()
        .with("d.ttl", format!("{PREFIXES}{data}"))
        .with("r.rls", format!("@prefix : <x:> . {rules}"))
}

fn answers(folder: Folder, query: &str, options: &str) -> Vec<String> {
    let run = folder
        .with("q.rq", format!("{PREFIXES}{query}"))
        .run(&format!("query q.rq --data d.ttl {options}"));
    lines(run).into_iter().filter(|line| !line.starts_with('?')).collect()
}

#[test]
fn explain_names_the_class_and_what_rules_out_a_smaller_one() {
    let class = |rules: &str| folder("", rules).run("explain r.rls").succeeded();
    // The paper's Examples 1 and 4 differ in their third rule.
    let common = "t(?y, ?x, !w) :- p(?x, ?y), s(?y, ?z) .\np(!w, ?z) :- t(?x, ?y, ?z) .\n";
    assert_eq!(
        class(&format!("{common}q(?x, !z) :- p(?x, ?y), ~r(?x) .")),
        "r.rls is TriQ\n  not plain Datalog: r.rls:1 invents !w\n  \
         not TriQ-Lite: r.rls:3 uses ?x more than once, and it may hold an invented value\n  Its chase runs under --max-rounds.\n"
    );
    assert_eq!(
        class(&format!("{common}q(?x, !z) :- s(?x, ?y), ~r(?x), ~r(?y) .")),
        "r.rls is TriQ-Lite\n  not plain Datalog: r.rls:1 invents !w\n"
    );
    assert_eq!(
        class("triple(?x, :p, ?y) :- triple(?x, :q, ?y), ~triple(?x, :r, ?y) ."),
        "r.rls is plain Datalog\n"
    );
    let none = class("p(!x) :- s(?y) .\nq(?a, ?b) :- p(?a), p(?b) .");
    assert!(
        none.starts_with("r.rls is in none")
            && none.contains("not TriQ: r.rls:2 has no atom with all of ?a, ?b"),
        "{none}"
    );
    assert!(
        class("p(?x) :- s(?x), ~q(?x) . q(?x) :- p(?x) .")
            .contains("not TriQ: r.rls:1 negates q through a cycle")
    );
}

const ANCESTRY: &str =
    "person(?x) :- triple(?x, :is, :person) . triple(?x, :parent, !y), person(!y) :- person(?x) .";

#[test]
fn a_longer_query_sees_further_into_an_infinite_chase() {
    let ask = |pattern: &str| {
        answers(
            folder(":a :is :person . :b :is :person .", ANCESTRY),
            &format!("SELECT * {{ {pattern} }}"),
            "--rules r.rls --max-rounds 2",
        )
    };
    assert_eq!(
        ask(&format!("?x {} :parent [] {}", ":parent [ ".repeat(30), "]".repeat(30))),
        [":a", ":b"]
    );
    assert!(ask("?x :parent ?y").is_empty());
    assert!(
        ask(":a :parent [ :parent _:p ] . :b :parent [ :parent _:p ] . ?x :is :person").is_empty()
    );
    assert!(ask("_:p :parent _:p . ?x :is :person").is_empty());
    assert_eq!(ask("?x :parent _:p . ?y :parent _:p"), [":a\t:a", ":b\t:b"]);
}

#[test]
fn constraints_and_answer_rules_may_join_on_invented_values() {
    let infer = |more: &str| {
        folder(":a :is :person .", &format!("{ANCESTRY}\n{more}"))
            .run("infer --data d.ttl --rules r.rls --output old")
    };
    let old = "old(?x, ?z) :- triple(?x, :parent, ?y), triple(?y, :parent, ?u), triple(?u, :parent, _), triple(?z, :parent, ?y) . @output old .";
    assert_eq!(lines(infer(old)), [":a\t:a", "?c1\t?c2"]);
    infer(&format!("{old}\nfalse :- triple(?x, :parent, ?x) .")).succeeded();
    infer(&format!(
        "{old}\nfalse :- triple(:a, :parent, ?y), triple(?y, :parent, ?z), person(?z) ."
    ))
    .failed_with(&["inconsistent", "r.rls:3", ":a :parent"]);
    infer("").failed_with(&["no @output names old"]);
}

#[test]
fn any_other_chase_runs_under_the_round_limit() {
    let rules = format!(
        "{ANCESTRY} triple(?x, :parent, ?z) :- triple(?x, :parent, ?y), triple(?y, :parent, ?z) ."
    );
    folder(":a :is :person .", &rules)
        .run("infer --data d.ttl --rules r.rls --max-rounds 20")
        .failed_with(&["did not converge"]);
}

#[test]
fn a_module_sees_only_the_named_outputs_of_the_one_before() {
    let second = "@prefix : <x:> . triple(?x, :passed, ?y) :- link(?x, ?y) . triple(?x, :leaked, true) :- hidden(?x) . triple(?y, :saw, ?x) :- triple(?x, :p, ?y) .";
    let first = "link(?x, ?y), link(?x, !n), hidden(?x) :- triple(?x, :p, ?y) . @output link .";
    let ask = |query| {
        answers(
            folder(":a :p :b .", first).with("s.rls", second),
            query,
            "--module r.rls --module s.rls",
        )
    };
    assert_eq!(ask("SELECT * { ?s ?p ?o }"), [":a\t:passed\t:b"]);
    assert_eq!(ask("SELECT * { { ?s :passed [] } UNION { ?s :p [] } }"), [":a"]);
    let on_rules = folder(":a :q :b .", "triple(?y, :r, ?x) :- triple(?x, :p, ?y) .")
        .with("r.rq", "CONSTRUCT { ?x <x:p> ?y } { ?x <x:q> ?y }");
    assert_eq!(answers(on_rules, "SELECT ?x { ?x :r [] }", "--rules r.rq --module r.rls"), [":b"]);
}

#[test]
fn axioms_outside_the_profile_are_counted() {
    let data = "PREFIX owl: <http://www.w3.org/2002/07/owl#> :p a owl:TransitiveProperty . :a owl:sameAs :b .
        :C owl:equivalentClass [ owl:onProperty :p ; owl:someValuesFrom :D ], [ owl:onProperty :q ; owl:someValuesFrom owl:Thing ] .";
    let run = folder(data, "").run("query -e ASK{} --data d.ttl --entailment owl2ql");
    assert!(run.err.starts_with("3 axioms are outside OWL 2 QL"), "{run:?}");
    assert_eq!(
        folder(":a :p :b .", "").run("query -e ASK{} --data d.ttl --entailment owl2ql").err,
        ""
    );
}

#[test]
fn names_and_numbers_are_read_as_nemo_reads_them() {
    let cases = [
        ("@base <x:ns#> . q(a) . p(?x) :- <x:ns#q>(?x) .", "<x:ns#a>"),
        ("@base <x:> . triple(a, b, 1) . p(?o) :- triple(a, b, ?o), ~q(?o) .", "1"),
        ("<q>(+01) . r(1) . p(?x) :- q(?x), r(?x), ?x<2,?x>0 .", "1"),
        ("contains(a, 1) . p(?x) :- contains(a, ?x) .", "1"),
    ];
    let run = |text: &str| {
        crate::support::Folder::new()
            .with("r.rls", format!("{text} @output p ."))
            .run("infer --rules r.rls --output p")
    };
    for (text, fact) in cases {
        assert_eq!(run(text).succeeded(), format!("?c1\n{fact}\n"), "{text}");
    }
    run("q(a) . p(?x) :- q(?x), isIRI(?x) .").failed_with(&["r.rls:1:24", "isIri"]);
}
