//! A build in which oxrdf has RDF 1.2 turned on: sparflow must compile, and refuse the new terms.

use std::io::Cursor;

use sparflow::oxrdf::{BaseDirection, GraphName, Literal, NamedNode, Quad, Term, Triple};
use sparflow::{Engine, Error, ErrorKind, Query, RdfFormat, Source};

/// Each kind of term that RDF 1.2 adds, with what an error calls it.
fn new_terms() -> [(Term, &'static str); 2] {
    let directed = Literal::new_directional_language_tagged_literal("a", "ar", BaseDirection::Rtl);
    [
        (Triple::new(iri(), iri(), iri()).into(), "triple terms"),
        (directed.unwrap().into(), "base directions"),
    ]
}

fn iri() -> NamedNode {
    NamedNode::new_unchecked("x:a")
}

#[track_caller]
fn assert_refused<T>(outcome: Result<T, Error>, name: &str) {
    let error = outcome.err().expect("it was accepted");
    assert_eq!(error.kind(), ErrorKind::Unsupported, "{error}");
    assert!(error.to_string().contains(name), "{error}");
}

#[test]
fn documents_and_patches_with_new_terms_are_refused() {
    let engine = Engine::builder().build().unwrap();
    for (term, name) in new_terms() {
        let line = format!("<x:a> <x:a> {term} .\n");
        for format in [RdfFormat::NTriples, RdfFormat::NQuads, RdfFormat::Turtle, RdfFormat::TriG] {
            let source = Source::reader(Cursor::new(line.clone()), format);
            assert_refused(engine.transaction().load(source), name);
        }
        assert_refused(engine.transaction().patch(Cursor::new(format!("A {line}"))), name);
    }
}

#[test]
fn a_new_term_fails_its_transaction_and_cannot_be_bound() {
    let engine = Engine::builder().build().unwrap();
    let everything = Query::parse("SELECT * { ?s ?p ?o }", None).unwrap();
    for (term, name) in new_terms() {
        let mut transaction = engine.transaction();
        transaction.insert(&Quad::new(iri(), iri(), iri(), GraphName::DefaultGraph));
        transaction.insert(&Quad::new(iri(), iri(), term.clone(), GraphName::DefaultGraph));
        assert_refused(transaction.commit(), name);
        assert_refused(everything.clone().bind("o", term), name);
    }
    assert!(engine.query(&everything).unwrap().is_empty());
}
