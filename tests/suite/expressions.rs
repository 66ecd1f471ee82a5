//! Functions and aggregates where the W3C's suites say little.

use crate::support::{Bag, add_changes, ask, engine, query, update};

/// Each line is an expression, `→`, and its value. `-` is an error.
const VALUES: &str = r#"
1 - 2 - 3 → -4^^integer
12 / 2 / 3 → 2^^decimal
5 -1 * 2 → 3^^integer
STR(-01) → "-01"
(1/3) * (1/3) → 0.111111111111111110888888888888888889^^decimal
1 / 0 → -
-1e0 / 0 → -INF^^double
9223372036854775807 + 1 → 9223372036854775808^^integer
170141183460469231731687303715884105727 + 1 → 170141183460469231731687303715884105728^^integer
1 / 1048576 → 0.00000095367431640625^^decimal
1 / 3000000000000 → 0.000000000000333333333333333333^^decimal
xsd:decimal(1e-30) → 0.000000000000000000000000000001^^decimal
xsd:integer(-1e40) → -10000000000000000303786028427003666890752^^integer
xsd:negativeInteger("1000000000000000000000000000000000000000") → -
ROUND(-1000000000000000000000000.5) → -1000000000000000000000000^^decimal
IF(0.00000000000000000001, 1, 0) → 1^^integer
FORMAT("{:.1}", -999999999999999999999999.96) → "-1000000000000000000000000.0"
0.1 = 0.1e0 → true^^boolean
0.1 + 0.2 → 0.3^^decimal
0.1e0 + 0.2e0 → 0.30000000000000004^^double
1e21 * 1 → 1.0E21^^double
1.00000000000000000000001 > 0 → true^^boolean
"NaN"^^xsd:double = "NaN"^^xsd:double → false^^boolean
"NaN"^^xsd:double <= 1 → false^^boolean
isNumeric("inf"^^xsd:double) → false^^boolean
isNumeric("300"^^xsd:byte) → false^^boolean
ROUND(-2.5) → -2^^decimal
ROUND(0.49999999999999994e0) → 0^^double
CEIL(-0.5) → 0^^decimal
xsd:integer(" 42 ") → 42^^integer
xsd:integer(-2.9e0) → -2^^integer
xsd:integer("INF"^^xsd:double) → -
xsd:int("7") → 7^^int
xsd:byte(200) → -
xsd:decimal(0.1e0) → 0.1^^decimal
xsd:boolean("yes") → -
CONCAT ("a"@en, "b"@en) → "ab"@en
CONCAT("a"@en, "b", "c"@en) → "abc"
SUBSTR("añb", 0, 3) → "añ"
SUBSTR("abc", 2, -1) → ""
STRLANG("a", "not a tag") → -
IRI("not an iri") → -
REPLACE("abc", "(b)", "[$1\\$$2]") → "a[b$]c"
REPLACE("ab", "(a)", "$1x") → "axb"
REPLACE("abc", "x*", "-") → -
REPLACE("a.c", ".", "$", "q") → "a$c"
REGEX("b", "^[a-c-[b]]$") → false^^boolean
REGEX("1", "^[^a-z-[0-9]]$") → false^^boolean
REGEX("e", "^[a-z-[a-f-[e]]]$") → true^^boolean
REGEX("-,&", "^[+--&&]+$") → true^^boolean
REGEX("λ", "^[\\p{IsGreek}-[α]]\\P{IsLatin-1Supplement}?$") → true^^boolean
REGEX("a", "\\p{Lu}", "i") → false^^boolean
REGEX("Q", "[^q]|[a-z-[q]]", "i") → false^^boolean
REGEX("x-1", "^\\i\\c{1,300}$") → true^^boolean
REGEX("A b", "(?i)^[^b]\\b [\\x41-\\x42]") → true^^boolean
REGEX("a#b", "a # b", "x") → true^^boolean
REGEX("a", CONCAT("(")) → -
2 IN (1/0, 2) → true^^boolean
2 NOT IN (1/0, 3) → -
?unbound NOT IN () → true^^boolean
"2020-01-31T00:00:00Z"^^xsd:dateTime + "P1M"^^xsd:yearMonthDuration → 2020-02-29T00:00:00Z^^dateTime
"2020-03-01"^^xsd:date - "2020-02-28"^^xsd:date → P2D^^dayTimeDuration
"2020-03-01"^^xsd:date - "P1D"^^xsd:duration → 2020-02-29^^date
"23:00:00"^^xsd:time + "PT2H"^^xsd:dayTimeDuration → 01:00:00^^time
"PT36H"^^xsd:dayTimeDuration - "P1D"^^xsd:dayTimeDuration → PT12H^^dayTimeDuration
"PT24H"^^xsd:duration = "P1D"^^xsd:dayTimeDuration → true^^boolean
"P1M"^^xsd:duration < "P30D"^^xsd:duration → -
"2020-01-01T12:00:00+01:00"^^xsd:dateTime = "2020-01-01T11:00:00Z"^^xsd:dateTime → true^^boolean
"2020-01-01T12:00:00"^^xsd:dateTime < "2020-01-01T13:00:00Z"^^xsd:dateTime → -
"1999"^^xsd:gYear < "2000"^^xsd:gYear → true^^boolean
YEAR("2020-03-01"^^xsd:date) → 2020^^integer
xsd:date("2020-03-01T10:00:00Z"^^xsd:dateTime) → 2020-03-01Z^^date
xsd:dateTime("2020-03-01"^^xsd:date) → 2020-03-01T00:00:00^^dateTime
xsd:yearMonthDuration("P1Y2M3D"^^xsd:duration) → P1Y2M^^yearMonthDuration
ADJUST("2020-01-01T12:00:00Z"^^xsd:dateTime, "-PT5H"^^xsd:dayTimeDuration) → 2020-01-01T07:00:00-05:00^^dateTime
:a.b.c → :a.b.c
"#;

#[test]
fn each_expression_has_its_value() {
    let engine = engine("");
    for (expression, value) in VALUES.trim().lines().map(|line| line.split_once(" → ").unwrap()) {
        assert_eq!(
            ask(&engine, &format!("SELECT ({expression} AS ?v) {{}}")),
            [value],
            "{expression}"
        );
    }
}

#[test]
fn each_aggregate_has_its_value() {
    let cases = [
        ("SUM(?v)", "1e30 1e0 -1e30", "1^^double"),
        ("SUM(?v)", "1 -2.50", "-1.5^^decimal"),
        ("SUM(?v)", "'1.5'^^xsd:float 1", "2.5^^float"),
        ("SUM(?v)", "'INF'^^xsd:double '-INF'^^xsd:double", "NaN^^double"),
        ("SUM(?v)", "1 'a'", "-"),
        ("SUM(DISTINCT ?v)", "1 1 01", "2^^integer"),
        ("AVG(?v)", "1 2 2", "1.666666666666666666^^decimal"),
        ("AVG(?v)", "", "0^^integer"),
        ("MIN(?v)", "10 9.5 1.1e1", "9.5^^decimal"),
        ("MAX(?v)", "9007199254740993 9007199254740992 UNDEF", "9007199254740993^^integer"),
        ("COUNT(?v)", "UNDEF 1 1", "2^^integer"),
        ("GROUP_CONCAT(?v; SEPARATOR='|')", "10 9 9 :a", "\"x:a|9|9|10\""),
    ];
    let engine = engine("");
    for (aggregate, values, result) in cases {
        assert_eq!(
            ask(&engine, &format!("SELECT ({aggregate} AS ?r) {{ VALUES ?v {{ {values} }} }}")),
            [result],
            "{aggregate} of {values}"
        );
    }
}

#[test]
fn equal_values_are_ordered_by_the_next_key() {
    let rows = ask(
        &engine(""),
        "SELECT ?k { VALUES (?v ?k) { (1 :c) (1.0 :a) (01 :d) (1e0 :b) (-1 :e) } } ORDER BY DESC(?v) ?k",
    );
    assert_eq!(rows, [":a", ":b", ":c", ":d", ":e"]);
}

#[test]
fn grouping_can_rename_and_later_columns_can_use_earlier_ones() {
    let rows = ask(
        &engine(":a :p 1, 2 ."),
        "SELECT ?k (COUNT(*) AS ?n) (?n * 2 AS ?m) { ?s :p ?o } GROUP BY (?s AS ?k)",
    );
    assert_eq!(rows, [":a 2^^integer 4^^integer"]);
}

#[test]
fn equal_solutions_draw_different_random_values_and_keep_them() {
    let pattern = "VALUES ?x { 1 1 1 } BIND(STRUUID() AS ?u) OPTIONAL { ?u :p ?never } BIND(RAND() AS ?r) FILTER(0 <= ?r && ?r < 1)";
    let counts = "(COUNT(*) AS ?n) (COUNT(DISTINCT ?u) AS ?us) (COUNT(DISTINCT ?r) AS ?rs) (COUNT(DISTINCT NOW()) AS ?nows)";
    assert_eq!(
        ask(&engine(""), &format!("SELECT {counts} {{ {pattern} }}")),
        ["3^^integer 3^^integer 3^^integer 1^^integer"]
    );
}

#[test]
fn what_cannot_be_computed_fails_the_query() {
    let long = "9".repeat(100_001);
    let cases = [
        (format!("{long} + 1"), "100000 digits"),
        (format!("SUM({long})"), "100000 digits"),
        (r#"REGEX("aa", CONCAT("(a)", "\\1"))"#.to_owned(), "backreferences"),
    ];
    let engine = engine("");
    for (expression, cause) in cases {
        let outcome = engine.query(&query(&format!("SELECT ({expression} AS ?v) {{}}")));
        assert!(outcome.err().unwrap().to_string().contains(cause));
    }
    assert_eq!(ask(&engine, &format!("SELECT ({long} > {long}.1 AS ?v) {{}}")), ["false^^boolean"]);
}

#[test]
fn equal_solutions_get_blank_nodes_of_their_own() {
    let questions = [
        "SELECT DISTINCT ?b { [] :price ?p BIND(BNODE() AS ?b) }",
        "SELECT DISTINCT ?b { { SELECT ?p { ?x :price ?p } } BIND(BNODE('n') AS ?b) BIND(BNODE('n') AS ?c) FILTER(?b = ?c) }",
        "SELECT DISTINCT (BNODE('n') AS ?b) { { ?x :price 5 } UNION { [] :price 6 } }",
        "CONSTRUCT { [] :amount ?p } { [] :price ?p }",
        "CONSTRUCT { ?b :amount ?p } { { SELECT ?p { ?x :price ?p } } BIND(BNODE() AS ?b) }",
    ];
    for question in questions {
        let engine = engine(":a :price 5 . :b :price 5 .");
        let (mut standing, mut rows) = (engine.watch(&query(question)).unwrap(), Bag::new());
        add_changes(&mut rows, &standing.next_changes().unwrap());
        let steps = [
            ("INSERT DATA { :c :price 5, 6 . :d :price 6 }", 5),
            ("DELETE DATA { :a :price 5 . :c :price 6 }", 3),
        ];
        for (request, count) in steps {
            update(&engine, request).unwrap();
            add_changes(&mut rows, &standing.next_changes().unwrap());
            assert_eq!(rows.len(), count, "{question}");
            assert_eq!(rows, ask(&engine, question).into_iter().map(|row| (row, 1)).collect());
        }
    }
}
