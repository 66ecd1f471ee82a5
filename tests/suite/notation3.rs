//! N3's rules, and translations.

use std::collections::BTreeSet;

use sparflow::{Engine, RuleLanguage, Rules};

use crate::rules::lines;
use crate::support::{Bag, Folder, PREFIXES, add_changes, ask, query, update};

pub fn with_prefixes(rules: &str) -> String {
    let built_ins = ["log", "math", "string", "list", "time"]
        .map(|name| format!("@prefix {name}: <http://www.w3.org/2000/10/swap/{name}#> . "));
    format!("{}{PREFIXES}{rules}", built_ins.concat())
}

fn engine(rules: &str) -> Engine {
    let rules = Rules::parse(&with_prefixes(rules), RuleLanguage::Notation3, None)
        .unwrap_or_else(|error| panic!("{error}"));
    Engine::builder().workers(2).rules(rules).build().unwrap_or_else(|error| panic!("{error}"))
}

/// Checks a query's rows after each update, both as they are followed and as they are computed anew.
fn follow(rules: &str, question: &str, steps: &[(&str, &[&str])]) {
    let engine = engine(rules);
    let (mut standing, mut rows) = (engine.watch(&query(question)).unwrap(), Bag::new());
    add_changes(&mut rows, &standing.next_changes().unwrap());
    for (request, expected) in steps {
        update(&engine, request).unwrap();
        add_changes(&mut rows, &standing.next_changes().unwrap());
        assert_eq!(ask(&engine, question), *expected, "{request}");
        assert_eq!(
            BTreeSet::from_iter(rows.keys().map(String::as_str)),
            BTreeSet::from_iter(expected.iter().copied()),
            "{request}"
        );
    }
}

const FIBONACCI: &str = "0 :fib 0 . { 1 :fib 1 } <= true .
    { ?n :fib ?f } <= { ?n math:greaterThan 1 . (?n 1)!math:difference :fib ?a . (?n 2)!math:difference :fib ?b . (?a ?b) math:sum ?f } .";

#[test]
fn a_backward_rule_computes_with_the_arguments_of_a_rule_or_a_query() {
    let steps: &[(_, &[_])] = &[
        (
            "INSERT DATA { :a :n 10 . :b :n 80 }",
            &[":a 55^^integer", ":b 23416728348467685^^integer"],
        ),
        (
            "DELETE DATA { :b :n 80 } ; INSERT DATA { :c :n 1 }",
            &[":a 55^^integer", ":c 1^^integer"],
        ),
    ];
    follow(
        &format!("{FIBONACCI} {{ ?x :n [ :fib ?f ] }} => {{ ?x :f ?f }} ."),
        "SELECT * { ?x :f ?f }",
        steps,
    );
    follow(FIBONACCI, "SELECT ?x ?f { ?n :fib ?f . ?x :n ?n }", steps);
    let error =
        engine(FIBONACCI).query(&query("SELECT * { ?n :fib ?f }")).err().unwrap().to_string();
    assert!(error.contains("the backward rule for <x:fib> at rules:3 needs a value"), "{error}");
}

#[test]
fn a_backward_rule_takes_lists_apart() {
    let rules = "{ (() ?done) :reversed ?done } <= true .
        { (?list ?done) :reversed ?all } <= { ?list list:first ?x ; list:rest ?rest . ((?x) ?done) list:append ?more . (?rest ?more) :reversed ?all } .
        { ?x :items ?list . (?list ()) :reversed ?back . ?back list:iterate (?at ?item) } => { ?item :fromEnd ?at } .";
    follow(
        rules,
        "SELECT * { ?item :fromEnd ?at }",
        &[
            (
                "INSERT DATA { :a :items (:p :q :r) }",
                &[":p 2^^integer", ":q 1^^integer", ":r 0^^integer"],
            ),
            ("DELETE WHERE { ?cell ?link :q }", &[]),
        ],
    );
}

#[test]
fn a_concluded_list_is_spelt_out_in_triples() {
    follow(
        "{ ?x :p ?y } => { ?x :pair (?y (1 'é -_%'@fr)) } .",
        "PREFIX rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> SELECT ?y ?a ?b { ?x :pair (?y (?a ?b)) }",
        &[
            ("INSERT DATA { :a :p :b }", &[":b 1^^integer \"é -_%\"@fr"]),
            ("DELETE DATA { :a :p :b }", &[]),
        ],
    );
}

#[test]
fn negation_sees_the_whole_data_and_the_values_around_it() {
    let rules = "{ ?x :age ?age . ?scope log:notIncludes { ?y :age ?other . ?other math:greaterThan ?age } } => { ?x a :Eldest } .
        { ?x a :Eldest . [] log:includes { ?x :age [] } . [] log:notIncludes { ?x a :Retired } } => { ?x a :Chief } .";
    follow(
        rules,
        "SELECT * { ?x a :Chief }",
        &[
            ("INSERT DATA { :a :age 30 . :b :age 40 }", &[":b"]),
            ("INSERT DATA { :b a :Retired }", &[]),
            ("DELETE DATA { :b :age 40 }", &[":a"]),
        ],
    );
}

#[test]
fn a_rule_that_concludes_false_is_a_constraint() {
    let engine = engine("{ ?x :age ?age . ?age math:lessThan 0 } => false .");
    update(&engine, "INSERT DATA { :a :age -1 }").unwrap();
    let error = engine.query(&query("ASK {}")).err().unwrap().to_string();
    assert!(error.contains("constraint at rules:2, with :a :age -1"), "{error}");
}

#[test]
fn what_is_no_rdf_is_printed_only_as_n3() {
    let folder = Folder::new().with(
        "r.n3",
        with_prefixes(
            "{ ('%05.1f|%-3s|%d%%' 2.26 'a' 7) string:format ?text } => { ?text :is :made } .",
        ),
    );
    assert_eq!(lines(folder.run("infer --rules r.n3 --format n3")), ["002.3|a  |7% :is :made"]);
    let run = folder.run("infer --rules r.n3");
    assert!(run.out.is_empty() && run.err.contains("--format n3"), "{run:?}");
}

#[test]
fn what_cannot_be_run_is_refused_at_its_place() {
    // `§` marks the place.
    let cases = [
        ("{ ?x :p ?y } => { { ?y :q ?z } §=> { ?x :q ?z } } .", "rules that make rules"),
        ("{ <x:d> §log:semantics ?f } => { :a :b :c } .", "log:semantics fetches a document"),
        ("{ ?x :p ?y . ?y §time:localTime ?t } => { ?x :q ?t } .", "the built-in time:localTime"),
        (":a :says §{ :b :c :d } .", "formulas as terms"),
        (
            "{ :a :says ?f . ?f §log:includes { :b :c :d } } => { :a :b :c } .",
            "anything but the whole data",
        ),
        ("§@forAll :x .", "@forAll"),
        ("{ (?x { ?x :p 1 } ?l) §log:collectAllIn { :a :p 1 } } => { :a :b ?l } .", "whole data"),
        ("{ (?y { ?x :p 1 } ?l) §log:collectAllIn [] } => { :a :b ?l } .", "gives no value"),
        ("{ ({ ?x :p 1 }) §log:forAllIn [] } => { :a :b :c } .", "a list of two formulas"),
        ("§{ (?x { ?x :p [] } ?l) log:collectAllIn [] } => { :a :p ?l } .", "log:collectAllIn"),
        ("{ (?x 1) §math:sum ?y } => { :a :b ?y } .", "math:sum needs a value"),
        ("§{ :a :b :c } => { :a :b ?y } .", "?y is in the conclusion"),
        ("{ ?x :p ?y . ?y §string:matches '(' } => { ?x :q ?y } .", "regular expression"),
    ];
    for (text, cause) in cases {
        let run = Folder::new()
            .with("r.n3", with_prefixes(&text.replace('§', "")))
            .run("infer --rules r.n3");
        run.failed_with(&[&format!("r.n3:2:{}: ", text.find('§').unwrap() + 1), cause]);
    }
}

#[test]
fn a_translation_is_one_rule_or_is_refused_by_name() {
    let translate = |text: &str, target| {
        Folder::new()
            .with("q.rq", format!("{PREFIXES}{text}"))
            .run(&format!("translate q.rq --to {target}"))
    };
    assert_eq!(
        translate("CONSTRUCT { ?x :q ?y } { ?x :p ?y }", "n3").succeeded(),
        "@prefix : <x:> .\n\n{ ?x :p ?y } => { ?x :q ?y } .\n"
    );
    let several = "CONSTRUCT { ?x :q ?y } { { ?x :p ?y } UNION { ?x :r ?y } } CONSTRUCT { ?x a :C } { ?x :q [] MINUS { ?x :p [] } }";
    let rules = translate(several, "n3").succeeded();
    assert_eq!(rules.matches("=>").count(), 2);
    let folder =
        Folder::new().with("r.n3", rules).with("d.ttl", format!("{PREFIXES}:a :p :b . :c :r :d ."));
    assert_eq!(
        lines(folder.run("infer --rules r.n3 --data d.ttl")),
        [":a :q :b", ":c :q :d", ":c a :C"]
    );
    for (text, target, cause) in [
        ("SELECT (COUNT(*) AS ?n) { ?s :p ?o }", "n3", "the aggregate COUNT"),
        ("SELECT * { ?s :p ?o } LIMIT 1", "n3", "LIMIT"),
        ("SELECT * { GRAPH ?g { ?s :p ?o } }", "n3", "a named graph"),
        ("SELECT * { ?s :p ?o BIND(MD5(?o) AS ?h) }", "n3", "MD5"),
        ("SELECT * { ?s :p ?o BIND(?o + 1 AS ?h) }", "datalog", "a computation with +"),
    ] {
        translate(text, target).failed_with(&[cause, "cannot be translated"]);
    }
}

#[test]
fn arithmetic_gives_the_values_that_eye_does() {
    let cases = [
        ("('2026-03-01T09:00:00Z'^^xsd:dateTime 'PT1H'^^xsd:duration) math:sum", "1772359200"),
        ("('2026-03-01'^^xsd:date '2026-02-01'^^xsd:date) math:difference", "2419200"),
        ("('PT2H'^^xsd:duration 2) math:product", "14400"),
        (
            "(2 200) math:exponentiation",
            "1606938044258990275541962092341162602522202993782792835301376",
        ),
        ("(-10000000000000000001 10000000000000000000) math:integerQuotient", "-2"),
        ("(-1000000000000000000000000000000000000001 7) math:remainder", "0"),
        (
            "'2026-03-01'^^xsd:date math:lessThan '2026-03-02T09:00:00Z'^^xsd:dateTime . 1 log:equalTo",
            "1",
        ),
    ];
    for (premise, value) in cases {
        let engine = engine(&format!("{{ {premise} ?r }} => {{ :a :is ?r }} ."));
        assert_eq!(
            ask(&engine, "SELECT ?r { :a :is ?r }"),
            [format!("{value}^^integer")],
            "{premise}"
        );
    }
    let endless = engine("{ (2 1000000000) math:exponentiation ?r } => { :a :is ?r } .");
    assert!(
        endless.query(&query("ASK { :a :is ?r }")).err().unwrap().to_string().contains("digits")
    );
}

#[test]
fn a_built_in_that_could_never_hold_is_refused_by_name() {
    let cases = [
        ("(1 2 3) math:difference ?r", "math:difference of anything but a list of 2"),
        ("1 math:sum ?r", "math:sum of anything but a list"),
        ("((1) 2) math:sum ?r", "math:sum of a list that holds a list"),
        ("('a' 'b') string:contains true", "string:contains of a list"),
        ("1 math:negation (?r)", "math:negation with a list after it"),
        ("?s log:notIncludes { (1 2) math:lessThan 3 }", "math:lessThan of a list"),
        (
            "(1 2) <http://www.w3.org/2007/rif-builtin-predicate#numeric-less-than> true",
            "numeric-less-than",
        ),
        ("(1 2) <https://www.w3.org/2000/10/swap/math#sum> ?r", "swap/math#sum"),
    ];
    for (premise, name) in cases {
        let text = with_prefixes(&format!("{{ ?a :p ?b . {premise} }} => {{ :a :is :b }} ."));
        let message = Rules::parse(&text, RuleLanguage::Notation3, None).unwrap_err().to_string();
        assert!(message.contains(name), "{message}");
    }
    let of_constants = engine("{ (1) math:floor ?r } => { :a :is ?r } .");
    assert!(ask(&of_constants, "SELECT ?r { :a :is ?r }").is_empty());
}

#[test]
fn infer_leaves_out_facts_but_not_the_lists_that_conclusions_share_with_them() {
    let rules = with_prefixes(":a :has (1 2) . :b :has (3) . { :a :has ?l } => { :c :has ?l } .");
    let run = Folder::new().with("r.n3", rules).run("infer --rules r.n3 --format nt");
    let triples = run.succeeded();
    assert_eq!(triples.lines().count(), 5, "{triples}");
    assert!(triples.contains("\"2\"") && !triples.contains("\"3\""), "{triples}");
}

#[test]
fn infer_prints_the_answers_of_queries_or_the_strings() {
    let rules = with_prefixes(
        ":a :p (1) . :b :hidden 2 . { ?x :p ?y . ('la' 'st') string:concatenation ?text } => { ?x :q 3 . 10 log:outputString ?text } . 9 log:outputString 'first, ' .
        { ?x :p ?l ; :q ?n } log:query { ?x :p ?l . ?x :answer ?n } .",
    );
    let folder = Folder::new().with("r.n3", rules);
    let answers = folder.run("infer --rules r.n3 --format nt").succeeded();
    let predicates =
        BTreeSet::from_iter(answers.lines().map(|line| line.split(' ').nth(1).unwrap()));
    let [first, rest] = ["first", "rest"]
        .map(|link| format!("<http://www.w3.org/1999/02/22-rdf-syntax-ns#{link}>"));
    assert_eq!(predicates, BTreeSet::from(["<x:p>", "<x:answer>", &first, &rest]));
    assert_eq!(answers.lines().count(), 4);
    assert_eq!(folder.run("infer --rules r.n3 --strings").succeeded(), "first, last");
    assert!(
        ask(&engine("{ :a :p 1 } log:query { :a :q 1 } . :a :p 1 ."), "SELECT * { ?x :q ?y }")
            .is_empty()
    );
}
