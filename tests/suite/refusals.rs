//! Mistakes, what is not supported, and limits.

use sparflow::{Engine, ErrorKind, Query};

use crate::support::{Folder, PREFIXES, ask, engine, query};

fn refusal(text: &str) -> sparflow::Error {
    let outcome = Query::parse(&format!("{PREFIXES}{text}"), None)
        .and_then(|query| Engine::builder().build()?.watch(&query));
    outcome.err().unwrap_or_else(|| panic!("accepted: {:.200}", text))
}

#[test]
fn an_error_points_at_the_mistake() {
    // `§` marks the place.
    let cases = [
        ("SELECT ?x { ?x :p ?y §?z }", "expected `.` or `}`"),
        ("SELECT ?x { ?x :p 'é' ; §ex:q 1 }", "prefix `ex:`"),
        ("SELECT ?x { ?x :p §'open }", "never closed"),
        ("SELECT ?x { ?x :p '§\\d' }", "escape"),
        ("SELECT ?x { ?x :p ?y§", "the text ends"),
        ("SELECT ?x { ?x :p §<relative> }", "no base"),
        ("SELECT §?y (COUNT(*) AS ?n) { ?x :p ?y } GROUP BY ?x", "?y must be in GROUP BY"),
        ("SELECT ?x { ?x :p ?y BIND(1 AS §?y) }", "already in use"),
        ("SELECT ?x { FILTER(§COUNT(*) > 1) }", "aggregate"),
        ("SELECT ?x { FILTER(§STRLEN()) }", "STRLEN takes 1 argument"),
        ("WITH RECURSIVE :t AS { §SELECT * {} } ASK {}", "CONSTRUCT"),
        ("WITH RECURSIVE :t AS { CONSTRUCT {} {} } MAXRECURSION §0 ASK {}", "at least 1"),
        (
            "WITH RECURSIVE :t AS { CONSTRUCT {} {} } WITH RECURSIVE §:t AS { CONSTRUCT {} {} } ASK {}",
            "already defined",
        ),
        ("ASK { §SERVICE :s { ?s ?p ?o } }", "standing query cannot use SERVICE"),
        ("FUNCTION :f(?x) { §:f(?x) } ASK {}", "cannot recurse, but <x:f> calls <x:f>"),
        (
            "FUNCTION :f() { :g() } FUNCTION :g() { EXISTS { FILTER(§:f()) } } ASK {}",
            "<x:f> calls <x:g>, which calls <x:f>",
        ),
        ("FUNCTION :f(?x) { §:g(?x) } ASK {}", "the function <x:g> is not supported"),
        ("FUNCTION :f(?x) { ?x } ASK { FILTER §:f(1, 2) }", "takes 1 argument, not 2"),
        ("FUNCTION :f(?x) { §?x + ?y } ASK {}", "?y is not a parameter"),
        ("FUNCTION :f(?x, §?x) { ?x } ASK {}", "already in use"),
        ("FUNCTION :f(?x) { (?x §} ASK {}", "expected `)`"),
        ("FUNCTION :f() { 1 } FUNCTION §:f() { 2 } ASK {}", "already declared"),
        ("FUNCTION §xsd:integer(?x) { 1 } ASK {}", "is a cast"),
        ("FUNCTION :f() { §SELECT * { ?s ?p ?o } } ASK {}", "1 column, not 3"),
        ("FUNCTION :f() { NOW() } ASK { FILTER §:f() }", "standing query cannot use NOW"),
        ("AGGREGATE :g(?a = 0, ?x) { ?a } ASK { FILTER §:g(1) }", "an aggregate can stand only"),
        ("AGGREGATE :g(?a = 0, ?x) { ?a } SELECT (§:g(1, 2) AS ?n) {}", "takes 1 argument"),
        ("§AGGREGATE :g(?a = 0, ?x) { EXISTS { ?x ?p ?a } } ASK {}", "reads the data"),
        (
            "ASK { FILTER(MAP(LIST(1), §?x -> EXISTS { ?x ?p ?o })) }",
            "a lambda that reads the data",
        ),
        ("ASK { FILTER(FOLD(LIST(1), 0, §?x -> ?x)) }", "(?result, ?item)"),
        ("ASK { FILTER(FORMAT(§'{} {}', 1)) }", "number of holes"),
        ("ASK { FILTER(FORMAT(§'{:x}', 1)) }", "a hole is"),
        ("ASK { FILTER(HTML(§?template, 1)) }", "a string as it stands"),
        ("ASK { FILTER §:f(1) }", "the function <x:f> is not supported"),
        (r"ASK { FILTER §REGEX('a', '(a)\\1') }", "backreferences"),
        ("ASK { FILTER(§NOW()) }", "standing query cannot use NOW"),
        ("ASK { FILTER(1 < §rand()) }", "standing query cannot use RAND"),
        ("SELECT (§UUID() AS ?u) (STRUUID() AS ?s) {}", "standing query cannot use UUID"),
    ];
    for (text, cause) in cases {
        let error = refusal(&text.replace('§', ""));
        let column = text.chars().position(|character| character == '§').unwrap() + 1;
        assert_eq!(error.position(), Some((2, column)), "{error}");
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn an_error_shows_its_line() {
    let run = Folder::new().with("q.rq", "SELECT *\r\n{\t?s ?p }\r\n").run("query q.rq");
    assert_eq!(
        run.err,
        "q.rq:2:9: expected a term or a variable, but found `}`\n  { ?s ?p }\n          ^\n"
    );
}

fn nested(open: &str, core: &str, close: &str, depth: usize) -> String {
    [open.repeat(depth), core.to_owned(), close.repeat(depth)].concat()
}

fn numbered(count: usize, separator: &str, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(separator)
}

#[test]
fn a_query_past_a_limit_is_refused() {
    let filter = |expression: String| format!("ASK {{ FILTER({expression}) }}");
    let cases = [
        format!("ASK {}", nested("{", "", "}", 100_000)),
        format!("ASK {{ ?s ?p {} }}", nested("[ :p ", "1", "]", 100_000)),
        format!("ASK {{ ?s ?p {} }}", nested("(", "1", ")", 100_000)),
        format!("ASK {{ ?s {} ?o }}", nested("(", ":p", ")+", 100_000)),
        format!("ASK {}", nested("{ SELECT * ", "{}", "}", 100_000)),
        filter(nested("!(", "true", ")", 100_000)),
        filter(nested("SUBSTR(", "'a'", ", 1)", 100_000)),
        filter(nested("EXISTS { FILTER ", "(true)", "}", 100_000)),
        filter(numbered(100_000, "+", |_| "1".to_owned())),
        format!("ASK {{ {} }}", numbered(30_000, " UNION ", |_| "{}".to_owned())),
        format!("ASK {{ {} }}", numbered(2_000, " . ", |n| format!("?s :p ?v{n}"))),
        format!("ASK {{ ?s {} ?o }}", numbered(2_000, "/", |_| ":p".to_owned())),
        format!("ASK {{ }} #{}", " ".repeat(65 << 20)),
    ];
    for text in cases {
        let error = refusal(&text);
        assert!(error.kind() == ErrorKind::Limit && error.to_string().contains("limit"), "{error}");
    }
}

#[test]
fn large_generated_queries_work() {
    let engine = engine(":a :p :b . :b :p :a . :n7 :q 7 .");
    let count = |pattern: String| {
        let text = format!("SELECT (COUNT(*) AS ?n) {{ {pattern} }}");
        let first = engine.watch(&query(&text)).unwrap().next_changes().unwrap();
        assert_eq!(
            first.iter().map(|row| crate::support::text(&row.0)).collect::<Vec<_>>(),
            ask(&engine, &text)
        );
        ask(&engine, &text).concat()
    };
    assert_eq!(
        count(format!(
            "VALUES (?s ?o) {{ {} }}",
            numbered(100_000, " ", |n| format!("(:n{n} {n})"))
        )),
        "100000^^integer"
    );
    assert_eq!(count(numbered(1_000, " UNION ", |n| format!("{{ :n{n} :q ?o }}"))), "1^^integer");
    assert_eq!(
        count(format!("?s :q ?o FILTER({})", numbered(5_000, " || ", |n| format!("?o = {n}")))),
        "1^^integer"
    );
    assert_eq!(
        count(format!("?s :p ?o {}", numbered(60, " ", |n| format!("OPTIONAL {{ ?s :p ?v{n} }}")))),
        "2^^integer"
    );
    assert_eq!(count(numbered(200, " . ", |n| format!("?v{n} :p ?v{}", n + 1))), "2^^integer");
    assert_eq!(count(nested("{", "?s :p ?o", "}", 990)), "2^^integer");
    assert_eq!(count(format!("FILTER({})", nested("!(", "true", ")", 990))), "1^^integer");
    assert_eq!(
        count(format!("FILTER({} = 'b')", nested("REPLACE(", "'a'", ", 'a', 'b')", 100))),
        "1^^integer"
    );
    assert_eq!(count(format!(":a {} ?o", nested("(:p/", ":p", ")+", 30))), "2^^integer");
}

fn cross_product(factors: usize, projection: &str) -> Folder {
    let data = numbered(1000, "", |n| format!("<x:{n}> <x:p> <x:{n}> .\n"));
    let pattern = numbered(factors, " . ", |n| format!("?s{n} ?p{n} ?o{n}"));
    Folder::new().with("d.nt", data).with("q.rq", format!("SELECT {projection} {{ {pattern} }}"))
}

#[test]
fn a_query_that_explodes_ends_with_a_message() {
    for command in ["query", "watch"] {
        cross_product(4, "*")
            .run(&format!("{command} q.rq --data d.nt --memory-limit 200MB"))
            .failed_with(&["memory limit"]);
        cross_product(
            5,
            "(COUNT(DISTINCT CONCAT(STR(?s0), STR(?s1), STR(?s2), STR(?s3), STR(?s4))) AS ?n)",
        )
        .run(&format!("{command} q.rq --data d.nt --timeout 200ms"))
        .failed_with(&["time limit"]);
    }
}

#[test]
fn a_count_too_large_to_hold_is_an_error() {
    assert_eq!(
        cross_product(5, "(COUNT(*) AS ?n)")
            .run("watch q.rq --data d.nt --format table")
            .succeeded()
            .lines()
            .last(),
        Some("+ 1000000000000000")
    );
    assert_eq!(
        cross_product(7, "(COUNT(*) AS ?n)")
            .run("watch q.rq --data d.nt")
            .failed_with(&["limit of 2^56"]),
        ""
    );
}
