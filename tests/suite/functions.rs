//! Declared functions and aggregates, lists, templates, `LATERAL` and bound variables.

use sparflow::oxrdf::{Literal, NamedNode};
use sparflow::{Engine, ErrorKind, Functions, Query, RuleLanguage, Rules, Update};

use crate::support::{Folder, PREFIXES, ask, engine, query, text, update};

fn value(expression: &str) -> String {
    ask(&engine(""), &format!("SELECT ({expression} AS ?v) {{}}")).concat()
}

#[test]
fn lists_are_mapped_filtered_folded_sorted_and_joined() {
    let cases = [
        ("LET (?a = 2, ?b = ?a * ?a, ?a = ?b + 1) { ?a * ?b }", "20^^integer"),
        ("LET (?a = 1 / 0) { BOUND(?a) }", "false^^boolean"),
        ("JOIN(MAP(LIST(1, 2, 3), ?x -> ?x * 2), '-')", r#""2-4-6""#),
        ("MAP(LIST(1, 'a'), ?x -> ?x * 2)", "-"),
        ("JOIN(FILTER(LIST(3, 'a', 0, 5), ?x -> ?x > 1))", r#""35""#),
        ("FOLD(LIST(1, 2, 3), 10, (?rest, ?x) -> ?rest - ?x)", "4^^integer"),
        ("FOLD(LIST(), 7, (?a, ?x) -> ?x)", "7^^integer"),
        ("JOIN(SORT(LIST(10, 'b', 9, :a)), ' ')", r#""x:a 9 10 b""#),
        ("JOIN(REVERSE(SORT(LIST('bb', 'c', 'a'), ?x -> STRLEN(?x))), ' ')", r#""bb a c""#),
        ("ITEM(ITEM(LIST(1, LIST('a'@en, 2)), 2), 1)", r#""a"@en"#),
        ("ITEM(LIST(1), 0)", "-"),
        ("LENGTH(LIST(LIST(), LIST(1, 2)))", "2^^integer"),
        ("LENGTH(1)", "-"),
        (
            "JOIN(MAP(LIST(1, 2), ?x -> JOIN(MAP(LIST(3, 4), ?y -> ?x * ?y), ',')), ';')",
            r#""3,4;6,8""#,
        ),
    ];
    cases
        .into_iter()
        .for_each(|(expression, expected)| assert_eq!(value(expression), expected, "{expression}"));
}

#[test]
fn a_template_escapes_all_but_the_authors_markup() {
    let cases = [
        ("FORMAT('{:<4}|{:^5}|{:>7.2}|{{}}', 'a', 'é', 2.345)", "a   |  é  |   2.35|{}"),
        (
            "FORMAT('{:.0} {:.1} {:.2} {:.3}', -0.4, 12345678901234567890123, 1e0, 'abcd')",
            "0 12345678901234567890123.0 1.00 abc",
        ),
        (r"FORMAT('{}\n{}', 'a\nb\u001B', RAW('c\td'))", "a\\nb\\u{1b}\nc\td"),
        (
            r#"HTML('<p title="{}">{}</p>', '"\'', '<b>&')"#,
            "<p title=\"&quot;&#39;\">&lt;b&gt;&amp;</p>",
        ),
        (
            "HTML('<ul>{}</ul>', JOIN(MAP(LIST('<', 1), ?x -> HTML('<li>{}', ?x)), '<br>'))",
            "<ul><li>&lt;<br><li>1</ul>",
        ),
        ("HTML('{}', JOIN(LIST(HTML('<hr>'), '<hr>')))", "&lt;hr&gt;&lt;hr&gt;"),
        ("HTML('{}', IF(true, HTML('<hr>'), ''))", "<hr>"),
        ("HTML('{}', FORMAT('<{}>', 1))", "&lt;1&gt;"),
        ("HTML('{}', '<b>'^^<http://www.w3.org/1999/02/22-rdf-syntax-ns#HTML>)", "&lt;b&gt;"),
        (r#"HTML('<i title="{}">', RAW('"'))"#, "<i title=\"&quot;\">"),
        (r#"HTML('<a HREF = " {}">', ' java\tScript:f()')"#, "<a HREF = \" about:invalid\">"),
        (
            r#"HTML('<a href="{}?q={}">', <https://a/b>, 'x&y="')"#,
            "<a href=\"https://a/b?q=x%26y%3D%22\">",
        ),
        (
            "HTML('<style>a > b {{}}</style><!-- <a --><title>{}</title>', HTML('</title>'))",
            "<style>a > b {}</style><!-- <a --><title>&lt;/title&gt;</title>",
        ),
    ];
    for (expression, expected) in cases {
        assert_eq!(value(expression), Literal::from(expected).to_string());
    }
    let unsafe_places = [
        "<{}>",
        "<a {}>",
        "<a b={}>",
        "<a onclick='{}'>",
        "<a/onclick='{}'>",
        "<a style='{}'>",
        "<script>{}</script>",
        "<SCRIPT\\n>{}</script>",
        "<script src='{}'></script>",
        "<!-- {} -->",
        "<a href='{}:'>",
        "{}<script>",
        "{}<a b='",
    ];
    for template in unsafe_places {
        let error = Query::parse(&format!("ASK {{ FILTER(HTML(\"{template}\", 1)) }}"), None)
            .expect_err(template);
        assert!(error.to_string().contains("in this template"), "{error}");
    }
    let borrowed = "SELECT (HTML('{}', JOIN(LIST { SELECT (HTML('{}', ?none) AS ?row) {} })) AS ?v) { BIND('<b>' AS ?row) }";
    assert_eq!(ask(&engine(""), borrowed), ["\"\""]);
}

#[test]
fn a_select_body_must_give_one_row() {
    let engine = engine(":a :p 1 . :b :p 1, 2 . :c :q 3 .");
    let question = "FUNCTION :only(?s) { SELECT ?o { ?s :p ?o } }
        SELECT ?s (:only(?s) AS ?o) { VALUES ?s { :a :b :c UNDEF } } ORDER BY ?s";
    assert_eq!(ask(&engine, question), ["- -", ":a 1^^integer", ":b -", ":c -"]);
}

#[test]
fn lateral_gives_the_best_of_each_group() {
    let engine = engine(":a a :Team ; :score 1, 5, 3 . :b a :Team ; :score 2 . :c a :Team .");
    let question = "SELECT ?t ?s { ?t a :Team LATERAL { SELECT ?t ?s { ?t :score ?s } ORDER BY DESC(?s) LIMIT 2 } }";
    assert_eq!(ask(&engine, question), [":a 3^^integer", ":a 5^^integer", ":b 2^^integer"]);
}

#[test]
fn each_call_draws_its_own_random_value() {
    let question = "FUNCTION :roll() { RAND() }
        SELECT (COUNT(DISTINCT ?r) AS ?n) { VALUES ?x { 1 1 1 } BIND(:roll() AS ?r) }";
    assert_eq!(ask(&engine(""), question), ["3^^integer"]);
}

#[test]
fn a_fold_that_merges_keeps_the_order_of_a_large_group() {
    let declared = "AGGREGATE :plain(?a = '', ?x) { CONCAT(?a, STR(?x), ',') }
        AGGREGATE :merged(?a = '', ?x) { CONCAT(?a, STR(?x), ',') } MERGE (?a, ?b) { CONCAT(?a, ?b) }";
    let (engine, mut random) = (engine(""), fastrand::Rng::with_seed(1));
    let mut standing = engine
        .watch(&query(&format!("{declared} SELECT (:merged(?o) AS ?v) {{ ?s :p ?o }}")))
        .unwrap();
    standing.next_changes().unwrap();
    for verb in ["INSERT", "INSERT", "DELETE", "INSERT", "DELETE", "DELETE"] {
        let triples = String::from_iter(
            (0..300).map(|_| format!(":s{} :p {} . ", random.u8(..4), random.u8(..))),
        );
        update(&engine, &format!("{verb} DATA {{ {triples} }}")).unwrap();
        let added = standing.next_changes().unwrap().iter().find(|change| change.1 > 0).unwrap();
        assert_eq!(
            [text(&added.0)],
            *ask(&engine, &format!("{declared} SELECT (:plain(?o) AS ?v) {{ ?s :p ?o }}"))
        );
    }
}

#[test]
fn a_recursion_that_calls_a_function_has_no_round_limit() {
    let chain =
        String::from_iter((0..40).map(|at| format!("<x:{at}> <x:next> <x:{}> .\n", at + 1)));
    let function = "PREFIX : <x:> FUNCTION :exits(?n) { SELECT (COUNT(*) AS ?c) { ?n :next [] } }";
    let step = "?b FILTER(:exits(?b) = 1) }";
    let folder = Folder::new().with("d.nt", chain).with("f.rq", function);
    let folder = folder.with("r.rq", format!("PREFIX : <x:> CONSTRUCT {{ :0 :to :1 }} {{}} CONSTRUCT {{ :0 :to ?b }} {{ :0 :to ?a . ?a :next {step}"));
    let folder = folder.with("q.rq", format!("PREFIX : <x:> WITH RECURSIVE :g AS {{ CONSTRUCT {{ :0 :to ?b }}
        {{ {{ :0 :next ?b }} UNION {{ GRAPH :g {{ :0 :to ?a }} ?a :next {step} }} }} SELECT * {{ GRAPH :g {{ ?s ?p ?o }} }}"));
    for command in ["query q.rq", "infer --rules r.rq"] {
        assert_eq!(
            folder
                .run(&format!("{command} --data d.nt --functions f.rq --max-rounds 5 --count"))
                .succeeded(),
            "39\n"
        );
    }
}

#[test]
fn a_library_serves_queries_rules_and_updates() {
    let library = |text: &str| Functions::parse(&format!("{PREFIXES}{text}"), None).unwrap();
    let rules = format!(
        "{PREFIXES} CONSTRUCT {{ ?s :big true }} {{ ?s :p ?o FILTER(:quadruple(?o) > 4) }}"
    );
    let builder =
        || Engine::builder().rules(Rules::parse(&rules, RuleLanguage::Sparql, None).unwrap());
    assert!(builder().build().err().unwrap().to_string().contains("<x:quadruple>"));
    let engine = builder()
        .functions(library("FUNCTION :quadruple(?x) { :double(:double(?x)) }"))
        .functions(library(
            "FUNCTION :double(?x) { 2 * ?x } AGGREGATE :product(?a = 1, ?x) { ?a * ?x }",
        ))
        .build()
        .unwrap();
    update(
        &engine,
        "INSERT { ?s :p ?o } WHERE { VALUES (?s ?n) { (:a 1) (:b 3) } BIND(:double(?n) AS ?o) }",
    )
    .unwrap();
    assert_eq!(
        ask(&engine, "SELECT (:product(?o) AS ?n) { ?s :big true ; :p ?o }"),
        ["12^^integer"]
    );
    assert_eq!(
        ask(&engine, "FUNCTION :double(?x) { 0 } SELECT (:double(1) + :quadruple(1) AS ?n) {}"),
        ["4^^integer"]
    );
}

#[test]
fn a_bound_value_is_a_term_and_never_text() {
    let (engine, hostile) = (engine(":a :name 'x' ."), Literal::from("x' } ; DROP ALL #"));
    let insertion = Update::parse("INSERT { ?s <x:name> ?name } WHERE {}", None).unwrap();
    let insertion = insertion
        .bind("s", NamedNode::new("x:b").unwrap())
        .unwrap()
        .bind("?name", hostile.clone())
        .unwrap();
    let mut transaction = engine.transaction();
    transaction.update(&insertion).unwrap();
    transaction.commit().unwrap();
    let named = query("PARAMETERS ?name SELECT ?s { { SELECT ?s { ?s :name ?name } } }");
    assert!(engine.query(&named).err().unwrap().to_string().contains("?name needs a value"));
    assert!(engine.watch(&named).is_err());
    assert!(named.clone().bind("nmae", hostile.clone()).is_err());
    let rows = Vec::from_iter(
        engine.query(&named.bind("name", hostile).unwrap()).unwrap().rows().map(|row| text(&row)),
    );
    assert_eq!(rows, [":b"]);

    let folder = Folder::new().with("q.rq", "PREFIX : <x:> SELECT ?v {}");
    assert_eq!(folder.run("query q.rq --param v=:a").succeeded(), "?v\n<x:a>\n");
    folder.run("query q.rq --param v=1}").failed_with(&["the value of ?v:1:2"]);
}

#[test]
fn a_chain_that_doubles_meets_a_limit() {
    let chain = |length: usize, body: &str| {
        let each = (1..=length).map(|at| {
            format!("FUNCTION :f{at}(?x) {{ {} }}\n", body.replace('§', &format!(":f{}", at - 1)))
        });
        format!(
            "{PREFIXES}{} FUNCTION :f0(?x) {{ ?x }} SELECT (:f{length}('ab') AS ?v) {{}}",
            String::from_iter(each.rev())
        )
    };
    let cases = [
        (chain(80, "CONCAT(§(?x), §(?x))"), "MiB of functions"),
        (chain(80, "SELECT (COUNT(*) AS ?n) { ?x ?p ?o FILTER(§(?o) = §(?p)) }"), "limit"),
        (chain(80, "§(CONCAT(?x, ?x))"), "16 MiB"),
        (chain(80, "§(LIST(?x, ?x))"), "16 MiB"),
        (chain(9, "§(REPLACE(?x, '.', ?x))"), "16 MiB"),
        (chain(80, "LENGTH(MAP(LIST(1, 2), ?i -> §(?x)))"), "steps"),
        (chain(5000, "§(?x)"), "levels of nesting"),
    ];
    for (text, limit) in cases {
        let error =
            Query::parse(&text, None).and_then(|query| engine("").query(&query)).err().unwrap();
        assert!(error.kind() == ErrorKind::Limit && error.to_string().contains(limit), "{error}");
    }
    assert_eq!(
        engine("").query(&Query::parse(&chain(400, "§(?x)"), None).unwrap()).unwrap().len(),
        1
    );
}
