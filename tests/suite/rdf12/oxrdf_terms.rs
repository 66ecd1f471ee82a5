//! The library in a build in which oxrdf has its own variants for the terms of RDF 1.2.

use sparflow::oxrdf::{BaseDirection, GraphName, Literal, NamedNode, Quad, Term, Triple};

use crate::support::{engine, query};

#[test]
fn they_go_in_and_come_out_as_oxrdf_has_them() {
    let iri = || NamedNode::new_unchecked("x:a");
    let directed =
        Literal::new_directional_language_tagged_literal("a\n", "ar", BaseDirection::Rtl).unwrap();
    let nested = Triple::new(iri(), iri(), Triple::new(iri(), iri(), directed.clone()));
    for (term, text) in [
        (Term::from(directed), "'a\\n'@ar--rtl"),
        (nested.into(), "<<( :a :a <<( :a :a 'a\\n'@ar--rtl )>> )>>"),
    ] {
        let (engine, objects) = (engine(""), query("SELECT ?o { ?s ?p ?o }"));
        let mut standing = engine.watch(&objects).unwrap();
        standing.next_changes().unwrap();
        let mut transaction = engine.transaction();
        transaction.insert(&Quad::new(iri(), iri(), term.clone(), GraphName::DefaultGraph));
        transaction.commit().unwrap();
        let row = vec![Some(term.clone())];
        assert_eq!(Vec::from_iter(standing.next_changes().unwrap().iter()), [(row.clone(), 1)]);
        assert_eq!(
            Vec::from_iter(engine.query(&objects.bind("o", term).unwrap()).unwrap().rows()),
            [row]
        );
        assert!(!engine.query(&query(&format!("ASK {{ :a :a {text} }}"))).unwrap().is_empty());
    }
}
