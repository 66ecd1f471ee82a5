//! Where sparflow is known to differ from spargebra and spareval, and why.
//!
//! Each difference has an example that must still differ in the way given, so an entry cannot
//! outlive its cause. Sections are those of SPARQL 1.1 Query, unless another document is named.

use regex::Regex;

use super::{PROLOGUE, answer, dataset, engine, lines, reference, sparflow_queries, syntax_errors};

#[derive(Clone, Copy, PartialEq)]
enum RefusedBy {
    Sparflow,
    Spargebra,
}

struct SyntaxDifference {
    name: &'static str,
    reason: &'static str,
    example: &'static str,
    refused_by: RefusedBy,
    /// A regular expression that recognises the difference in a request followed by its refusal.
    sign: &'static str,
}

const SYNTAX: &[SyntaxDifference] = &[
    SyntaxDifference {
        name: "dots-in-local-names",
        reason: "PN_LOCAL (rule 169) may have any number of inner dots. spargebra takes one.",
        example: "ASK { ?s ?p :a.b.c }",
        refused_by: RefusedBy::Spargebra,
        sign: r":\w+\.\w+\.\w",
    },
    SyntaxDifference {
        name: "renamed-group-key",
        reason: "GroupCondition (rule 20) binds its variable, which section 11.2 lets the query \
            project.",
        example: "SELECT ?y { ?x ?p ?o } GROUP BY ( ?x AS ?y )",
        refused_by: RefusedBy::Spargebra,
        sign: r"GROUP BY \( \?\w+ AS",
    },
    SyntaxDifference {
        name: "prologue-between-operations",
        reason: "Update (rule 29) has a prologue before each operation.",
        example: "CLEAR ALL ; PREFIX y: <y:> CLEAR GRAPH y:g",
        refused_by: RefusedBy::Spargebra,
        sign: "; PREFIX",
    },
    SyntaxDifference {
        name: "upper-case-boolean",
        reason: "Section 19.8 matches every keyword but `a` in any letter case.",
        example: "ASK { FILTER ( TRUE ) }",
        refused_by: RefusedBy::Spargebra,
        sign: r"\bTRUE\b",
    },
    SyntaxDifference {
        name: "space-before-arguments",
        reason: "Section 19.3 allows white space between any two tokens. spargebra allows none \
            after CONCAT or COALESCE.",
        example: "ASK { FILTER COALESCE ( 1 ) }",
        refused_by: RefusedBy::Spargebra,
        sign: r"\b(CONCAT|COALESCE)\s+\(",
    },
    SyntaxDifference {
        name: "comment-in-empty-brackets",
        reason: "Section 19.4 treats a comment as white space, so one may stand inside ANON or \
            NIL.",
        example: "ASK { ?s ?p [ # note\n ] }",
        refused_by: RefusedBy::Spargebra,
        sign: r"[\[(] # note\n [\])]",
    },
    SyntaxDifference {
        name: "repeated-projection",
        reason: "The projection is a set of variables (section 18.2.4.4), so naming one twice is \
            no error.",
        example: "SELECT ?a ?a { }",
        refused_by: RefusedBy::Spargebra,
        // In a subquery, spargebra's message does not name the cause.
        sign: r"Duplicated variable name|SELECT (DISTINCT )?(\?\w+ )*(\?a (\?\w+ )*\?a|\?b (\?\w+ )*\?b|\?n \?n|\?s \?s) ",
    },
    SyntaxDifference {
        name: "brackets-in-bound",
        reason: "Rule 121 wants a bare variable in BOUND. sparflow also takes one in brackets, so \
            here it is more lenient than the standard.",
        example: "ASK { FILTER BOUND ( ( ?m ) ) }",
        refused_by: RefusedBy::Spargebra,
        sign: r"BOUND \( \( \?\w+ \) \)",
    },
    SyntaxDifference {
        name: "keyword-before-colon",
        reason: "Section 19.8 takes the longest token, so `FROM:g` is one prefixed name. \
            spargebra reads a keyword and `:g`.",
        example: "ASK FROM:g { }",
        refused_by: RefusedBy::Sparflow,
        sign: "(found|prefix) `([A-Z]+|a|true)(xsd)?:",
    },
    SyntaxDifference {
        name: "keywords-run-together",
        reason: "sparflow reads a whole word as one token, and so wants a space after a keyword. \
            Section 19.3 asks for one only where two tokens would read as one, so here \
            sparflow is stricter than the standard.",
        example: "ASK { } LIMIT1",
        refused_by: RefusedBy::Sparflow,
        sign: r"found `(SELECT|CONSTRUCT|ASK|FROM|FILTER|NOT|GROUP|ORDER|BY|LIMIT|OFFSET|UNDEF|INSERT|DELETE|USING|CLEAR|DROP|CREATE|COPY|MOVE|SILENT|DEFAULT|TO)[A-Z0-9]|\bGROUPBY\b",
    },
    SyntaxDifference {
        name: "arity-of-casts",
        reason: "A cast takes one argument (section 17.5). sparflow says so at once, and \
            spargebra leaves it to evaluation.",
        example: "ASK { FILTER xsd:integer ( ) }",
        refused_by: RefusedBy::Sparflow,
        sign: "a cast takes 1 argument",
    },
    SyntaxDifference {
        name: "triples-without-a-dot",
        reason: "TriplesTemplate (rule 52) needs a dot between two subjects. In an update, \
            spargebra does without.",
        example: "DELETE WHERE { ?a :p ?b ?b :p ?c }",
        refused_by: RefusedBy::Sparflow,
        sign: r"(?s)(DELETE|INSERT).*expected `\}`, but found",
    },
    SyntaxDifference {
        name: "misplaced-aggregate",
        reason: "Note 14 of section 19.8 allows aggregates only in SELECT, HAVING and ORDER BY.",
        example: "SELECT ?a { } GROUP BY ?a ( SUM ( ?n ) )",
        refused_by: RefusedBy::Sparflow,
        sign: "an aggregate can stand only in",
    },
];

struct AnswerDifference {
    name: &'static str,
    reason: &'static str,
    data: &'static str,
    query: &'static str,
    /// sparflow's rows, in sorted order. Each ends with `;`, and a blank node is `_`.
    rows: &'static str,
}

const ANSWERS: &[AnswerDifference] = &[
    AnswerDifference {
        name: "respelt-number",
        reason: "STR gives the lexical form (section 17.4.2.5). spareval keeps only the value.",
        data: ":a :p 01 .",
        query: "SELECT ( STR ( ?n ) AS ?s ) { :a :p ?n }",
        rows: r#"?s="01";"#,
    },
    AnswerDifference {
        name: "spelling-of-doubles",
        reason: "Arithmetic gives values, and not lexical forms. sparflow writes a value as XPath \
            casts it to a string.",
        data: "",
        query: "SELECT ( 1e6 * 10 AS ?n ) { }",
        rows: "?n=1.0E7^^double;",
    },
    AnswerDifference {
        name: "decimal-product",
        reason: "A product of decimals is exact. spareval makes it an error if it has more than 18 \
            digits after the point.",
        data: "",
        query: "SELECT ( ( 1 / 3 ) * ( 1 / 3 ) AS ?n ) { }",
        rows: "?n=0.111111111111111110888888888888888889^^decimal;",
    },
    AnswerDifference {
        name: "max-with-unbound",
        reason: "Section 18.5.1.6 defines MAX by ORDER BY, in which no value comes lowest.",
        data: "",
        query: "SELECT ( MAX ( ?n ) AS ?m ) { VALUES ?n { 1 UNDEF } }",
        rows: "?m=1^^integer;",
    },
    AnswerDifference {
        name: "count-of-errors",
        reason: "COUNT leaves out the errors of its argument (section 18.5.1.2). spareval gives \
            no count.",
        data: "",
        query: "SELECT ( COUNT ( 1 / ?n ) AS ?m ) { VALUES ?n { 1 0 } }",
        rows: "?m=1^^integer;",
    },
    AnswerDifference {
        name: "group-concat-of-numbers",
        reason: "Section 18.5.1.7 uses CONCAT, which takes only strings. sparflow extends \
            GROUP_CONCAT to the STR of any value.",
        data: "",
        query: "SELECT ( GROUP_CONCAT ( ?n ) AS ?m ) { VALUES ?n { 1 } }",
        rows: r#"?m="1";"#,
    },
    AnswerDifference {
        name: "group-concat-of-tags",
        reason: "Section 18.5.1.7 concatenates with a simple literal, which drops the language \
            tag.",
        data: "",
        query: r#"SELECT ( GROUP_CONCAT ( ?n ) AS ?m ) { VALUES ?n { "a"@en } }"#,
        rows: r#"?m="a";"#,
    },
    AnswerDifference {
        name: "graph-around-subquery",
        reason: "Section 18.6 joins the graph's name to whatever the inner pattern gives. \
            spareval binds it only in triple patterns, so a subquery hides it.",
        data: ":g { :a :p :b }",
        query: "SELECT * { GRAPH ?g { SELECT ?a { ?a :p ?b } } }",
        rows: "?a=<a> ?g=<g>;",
    },
    AnswerDifference {
        name: "graph-around-values",
        reason: "As for a subquery: VALUES has no triple pattern in which spareval could bind the \
            graph.",
        data: ":g { :a :p :b }",
        query: "SELECT * { GRAPH ?g { VALUES ?a { 1 } } }",
        rows: "?a=1^^integer ?g=<g>;",
    },
    AnswerDifference {
        name: "graph-around-minus",
        reason: "The graph's variable is not bound inside the pattern (section 18.6), so the two \
            sides of this MINUS share none.",
        data: ":g { :a :p :b }",
        query: "SELECT ?a ?b { GRAPH ?g { ?a :p ?b MINUS { ?c :p ?d } } }",
        rows: "?a=<a> ?b=<b>;",
    },
    AnswerDifference {
        name: "minus-in-exists",
        reason: "EXISTS substitutes constants for the outer variables (section 18.6), so the two \
            sides of this MINUS share none.",
        data: ":a :p :b .",
        query: "SELECT * { ?a :p ?b FILTER EXISTS { ?a :p ?c MINUS { ?d :p ?e } } }",
        rows: "?a=<a> ?b=<b>;",
    },
    AnswerDifference {
        name: "duplicates-of-alternatives",
        reason: "Section 18.4 makes an alternative a union, which keeps duplicates.",
        data: ":a :p :b ; :q :b .",
        query: "SELECT * { ?a :p | :q ?b }",
        rows: "?a=<a> ?b=<b>;?a=<a> ?b=<b>;",
    },
    AnswerDifference {
        name: "duplicates-of-negated-links",
        reason: "Section 18.4 defines a negated property set as a set of solutions. spareval \
            gives one for each triple.",
        data: ":a :p :b ; :q :b .",
        query: "SELECT * { ?a ! :r ?b }",
        rows: "?a=<a> ?b=<b>;",
    },
    AnswerDifference {
        name: "zero-length-constant",
        reason: "By section 18.4, an empty path leads from a constant to itself, even if the \
            graph lacks it.",
        data: "",
        query: "SELECT * { :a :p * ?b }",
        rows: "?b=<a>;",
    },
    AnswerDifference {
        name: "duplicates-of-merged-graphs",
        reason: "Several FROM clauses give an RDF merge (section 13.2.1), which is a set of \
            triples.",
        data: ":g { :a :p :b } :h { :a :p :b }",
        query: "SELECT * FROM :g FROM :h { ?a :p ?b }",
        rows: "?a=<a> ?b=<b>;",
    },
    AnswerDifference {
        name: "order-of-iris",
        reason: "Section 17.3 has no `<=` for IRIs, so it is an error. spareval finds any term \
            equal to itself first.",
        data: "",
        query: "SELECT ( :a <= :a AS ?t ) { }",
        rows: ";",
    },
    AnswerDifference {
        name: "tagged-strings",
        reason: "Section 17.2.2 gives any plain literal an effective boolean value, with or \
            without a language tag.",
        data: "",
        query: r#"SELECT ( IF ( "a"@en , 1 , 2 ) AS ?t ) { }"#,
        rows: "?t=1^^integer;",
    },
    AnswerDifference {
        name: "more-datatypes",
        reason: "Section 17.3.1 allows operators on more datatypes. sparflow has dates and \
            durations, and spareval has them only with an optional feature.",
        data: "",
        query: r#"SELECT ( "2020-01-01"^^xsd:date < "2020-01-02"^^xsd:date AS ?t ) { }"#,
        rows: "?t=true^^boolean;",
    },
    AnswerDifference {
        name: "describe-without-solutions",
        reason: "Section 16.4 leaves DESCRIBE to the engine. sparflow describes an IRI that the \
            query names even if the pattern has no solution.",
        data: ":a :p :b .",
        query: "DESCRIBE :a { ?s :q ?o }",
        rows: "?object=<b> ?predicate=<p> ?subject=<a>;",
    },
];

impl SyntaxDifference {
    fn explains(&self, request: &str, errors: &[Option<String>; 2]) -> bool {
        match (self.refused_by, errors) {
            (RefusedBy::Sparflow, [Some(message), None])
            | (RefusedBy::Spargebra, [None, Some(message)]) => {
                Regex::new(self.sign).unwrap().is_match(&format!("{request}\n{message}"))
            }
            _ => false,
        }
    }
}

/// The name of the known difference for which only one parser refuses a request, if there is one.
pub fn explain(request: &str, errors: &[Option<String>; 2]) -> Option<&'static str> {
    SYNTAX.iter().find(|known| known.explains(request, errors)).map(|known| known.name)
}

#[test]
fn each_known_difference_of_syntax_remains() {
    for known in SYNTAX {
        let is_update = ["CLEAR", "DELETE"].iter().any(|word| known.example.starts_with(word));
        let errors = syntax_errors(known.example, is_update);
        assert_eq!(
            explain(known.example, &errors),
            Some(known.name),
            "{}\n{errors:?}",
            known.reason
        );
    }
}

#[test]
fn each_known_difference_of_answers_remains() {
    let label = Regex::new("_:[0-9a-f]+").unwrap();
    let shown = |rows: &[_]| {
        let mut lines = Vec::from_iter(
            lines(rows)
                .iter()
                .map(|line| label.replace_all(line.trim(), "_").replace("http://e/", "") + ";"),
        );
        lines.sort();
        lines.concat()
    };
    for AnswerDifference { name, reason, data, query, rows } in ANSWERS {
        let (data, text) = (dataset(data), format!("{PROLOGUE}{query}"));
        for (way, parsed) in sparflow_queries(&text) {
            let found = answer(&engine(&data), &parsed.unwrap()).unwrap();
            // The algebra of a DESCRIBE binds the IRIs that it names in each solution.
            let rows = if way == "converted" && query.starts_with("DESCRIBE") { "" } else { *rows };
            assert_eq!(shown(&found), rows, "{name}, {way}: {reason}");
        }
        assert_ne!(shown(&reference::answer(&text, &data)), *rows, "{name} is gone");
    }
}

#[test]
fn the_grammar_cites_only_known_differences() {
    let comments = include_str!("grammar.txt").lines().filter(|line| line.starts_with('#'));
    let names = SYNTAX.iter().map(|known| known.name).chain(ANSWERS.iter().map(|known| known.name));
    let names = Vec::from_iter(names);
    for cited in comments.flat_map(|line| line.split('[').skip(1)) {
        assert!(names.contains(&cited.split(']').next().unwrap()), "{cited}");
    }
}
