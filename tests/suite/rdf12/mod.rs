//! Triple terms and base directions: in every format, in rules, in proofs, and at their limits.

#[cfg(feature = "rdf-12")]
mod generated;
#[cfg(feature = "rdf-12")]
mod oxrdf_terms;

use sparflow::oxrdf::{GraphName, NamedNode, Quad, Triple};
use sparflow::{Engine, ErrorKind, Query, rdf12};

use crate::documents::{read, source};
use crate::support::{Folder, PREFIXES, ask, engine, query, update};

const DATA: &str = r#"VERSION "1.2"
    :a :knows _:b ~ :r {| :says "x & \"y\"\r"@ar--rtl |} .
    << :a :age 7 ~ :q >> :cites <<( _:b :p <<( :a a "< > )>>"@en--ltr )>> )>> ."#;
const EVERYTHING: &str = "CONSTRUCT WHERE { ?s ?p ?o }";

fn folder(question: &str) -> Folder {
    Folder::new()
        .with("d.ttl", format!("{PREFIXES}{DATA}"))
        .with("q.rq", format!("{PREFIXES}{question}"))
}

/// `<<( :a :p <<( :a :p … 1 )>> )>>`
fn nested(depth: usize) -> String {
    format!("{}\"1\"{}", "<<( <x:a> <x:p> ".repeat(depth), " )>>".repeat(depth))
}

#[test]
fn every_graph_format_reads_back_what_it_wrote() {
    let folder = folder(EVERYTHING);
    let expected = folder.run("query q.rq --data d.ttl --format nt").succeeded();
    assert_eq!(expected.lines().count(), 5);
    assert!(expected.contains("<<( _:b <x:p> <<( <x:a> <http://www.w3.org/1999/02/22-rdf-syntax-ns#type> \"< > )>>\"@en--ltr )>> )>> ."));
    for format in ["nt", "nq", "ttl", "trig", "rdf", "jsonld"] {
        let written = folder.run(&format!("query q.rq --data d.ttl --format {format}")).succeeded();
        for options in ["", " --lenient"] {
            let again = folder.pipe(
                &format!("query q.rq --data - --data-format {format} --format nt{options}"),
                &written,
            );
            assert_eq!(again.succeeded(), expected, "{written}");
        }
    }
    let patch = folder.run("watch q.rq --data d.ttl --format patch").succeeded();
    let replayed =
        folder.with("p.rdfp", &patch).run("watch q.rq --updates p.rdfp --format patch").succeeded();
    assert!(replayed.ends_with(&patch), "{replayed}");
}

#[test]
fn results_write_them_as_the_specifications_do() {
    let folder = folder("SELECT ?t { VALUES ?t { <<( :a :p 'x,\"'@ar--rtl )>> } }");
    let expected = [
        ("tsv", r#"<<( <x:a> <x:p> "x,\""@ar--rtl )>>"#),
        ("table", r#"<<( :a :p "x,\""@ar--rtl )>>"#),
        ("csv", r#""<<( x:a x:p ""x,"""""" )>>""#),
        (
            "json",
            r#"{"type":"triple","value":{"subject":{"type":"uri","value":"x:a"},"predicate":{"type":"uri","value":"x:p"},"object":{"type":"literal","value":"x,\"","xml:lang":"ar","its:dir":"rtl"}}}"#,
        ),
        (
            "xml",
            r#"<triple><subject><uri>x:a</uri></subject><predicate><uri>x:p</uri></predicate><object><literal xml:lang="ar" xmlns:its="http://www.w3.org/2005/11/its" its:version="2.0" its:dir="rtl">x,&quot;</literal></object></triple>"#,
        ),
    ];
    for (format, term) in expected {
        let written = folder.run(&format!("query q.rq --format {format}")).succeeded();
        assert!(written.contains(term), "{written}");
    }
}

#[test]
fn a_blank_node_in_a_triple_term_belongs_to_its_document() {
    let folder = folder("SELECT ?b { :a :knows ?b ~ :r }");
    assert_eq!(folder.run("query q.rq --data d.ttl --data d.ttl").succeeded(), "?b\n_:b\n_:d2_b\n");
}

#[test]
fn a_triple_term_is_no_iri() {
    let engine = engine(":a :p <<( :a :p 1 )>>, <<( :a :p 1.0 )>>, :z, 'z' .");
    let functions = "SELECT ?iri ?str ?link { :a :p ?t FILTER isTRIPLE(?t) BIND(isIRI(?t) AS ?iri) BIND(STR(?t) AS ?str) BIND(IRI(?t) AS ?link) } LIMIT 1";
    assert_eq!(ask(&engine, functions), ["false^^boolean - -"]);
    assert_eq!(ask(&engine, "SELECT ?o { :a :p ?o FILTER isIRI(?o) }"), [":z"]);
    assert_eq!(ask(&engine, "SELECT ?o { :a :p ?o } ORDER BY ?o LIMIT 2"), [":z", "\"z\""]);
    assert_eq!(ask(&engine, "SELECT ?o { :a :p ?o FILTER(?o IN (<<( :a :p 01 )>>)) }").len(), 2);
    assert_eq!(ask(&engine, "SELECT * { :a :p ?x, ?y FILTER(?x = ?y) }").len(), 6);
    assert!(
        ask(&engine, "CONSTRUCT { ?t :p :o . :s ?t :o } { :a :p ?t FILTER isTRIPLE(?t) }")
            .is_empty()
    );

    let iri = || NamedNode::new_unchecked("x:a");
    let term = rdf12::triple_term(&Triple::new(iri(), iri(), iri())).unwrap().to_string();
    let mut transaction = engine.transaction();
    transaction.insert(&Quad::new(
        NamedNode::new_unchecked(&term[1..term.len() - 1]),
        iri(),
        iri(),
        GraphName::DefaultGraph,
    ));
    assert!(transaction.commit().unwrap_err().to_string().contains("only be an object"));
}

#[test]
fn what_sparql_11_allows_keeps_its_meaning() {
    let engine = engine("");
    assert_eq!(
        ask(&engine, "SELECT ?b { BIND(COALESCE(1<<x:a>, 'no order') AS ?b) }"),
        ["\"no order\""]
    );
    let truths = "SELECT ?v { VALUES ?v { 'a'@en 'z'^^xsd:integer 1 } FILTER(?v || !?v) }";
    assert_eq!(ask(&engine, truths).len(), 3);
    assert_eq!(ask(&engine, &format!("VERSION '1.2' {truths}")), ["1^^integer"]);
}

#[test]
fn nesting_has_a_limit_in_every_syntax() {
    for (depth, is_allowed) in [(100, true), (101, false), (50_000, false)] {
        let line = format!("<x:a> <x:p> {} .", nested(depth));
        let engine = engine("");
        let outcomes = [
            read(source(line.clone(), "nt")).map(drop),
            read(source(line.clone(), "ttl")).map(drop),
            update(&engine, &format!("INSERT DATA {{ {line} }}")).map(drop),
            Query::parse(&format!("ASK {{ {} }}", line.replace("\"1\"", "?x")), None).map(drop),
        ];
        for outcome in outcomes {
            assert_eq!(
                outcome.err().map(|error| error.kind()),
                (!is_allowed).then_some(ErrorKind::Limit)
            );
        }
    }
    let engine = engine(&format!(":a :p {} .", nested(100)));
    assert!(ask(&engine, "SELECT * { :a :p ?o {| ?q ?r |} }").is_empty());
    let error =
        update(&engine, "INSERT { :b :p <<( :a :p ?o )>> } WHERE { :a :p ?o }").unwrap_err();
    assert!(error.to_string().contains("100 levels"), "{error}");
}

#[test]
fn a_recursion_that_builds_deeper_terms_is_stopped() {
    let endless = query(
        "WITH RECURSIVE :g AS { CONSTRUCT { :a :p <<( :a :p ?o )>> } WHERE { { BIND(1 AS ?o) } UNION { GRAPH :g { :a :p ?o } } } }
        SELECT ?o { GRAPH :g { :a :p ?o } }",
    );
    for (rounds, cause) in [(20, "rounds"), (1000, "100 levels")] {
        let error =
            Engine::builder().max_rounds(rounds).build().unwrap().query(&endless).err().unwrap();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn rules_read_and_make_them_and_a_proof_shows_how() {
    let rules = "CONSTRUCT { ?s ?p ?o } { << ?s ?p ?o >> :cites ?any }
        CONSTRUCT { ?s :adult false ~ :derived } { ?s :age ?n FILTER(?n < 18) }";
    let folder = folder("SELECT ?t { :derived ?p ?t }").with("r.rq", format!("{PREFIXES}{rules}"));
    let options = ["--data", "d.ttl", "--rules", "r.rq"];
    assert!(
        folder
            .run(&format!("query q.rq {}", options.join(" ")))
            .succeeded()
            .contains("<<( <x:a> <x:adult> \"false\"")
    );
    let triple =
        ":derived <http://www.w3.org/1999/02/22-rdf-syntax-ns#reifies> <<( :a :adult false )>>";
    let proof =
        crate::support::run_in(folder.0.path(), &[&["why", triple], &options[..]].concat(), b"")
            .succeeded();
    assert!(proof.contains("<<( :a :age 7 )>>  [stated]"), "{proof}");
}

#[test]
fn lenient_mode_skips_only_the_broken_statement() {
    let text = format!(
        "{PREFIXES}:a :p :b {{| :q '>' |}} .\n<< :a :p >> :q :r .\n:c :p <<( :a :p <x:a b> )>> .\n"
    );
    assert_eq!(read(source(text.clone(), "trig").lenient()).unwrap().len(), 4);
    assert!(
        read(source(text, "trig"))
            .unwrap_err()
            .to_string()
            .starts_with("data:3:10: expected an object")
    );
}
