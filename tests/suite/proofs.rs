//! `sparflow why`

use crate::rules::folder;
use crate::support::{Folder, PREFIXES, run_in};

fn why(folder: &Folder, triple: &str, options: &str) -> String {
    let arguments = ["why", triple, "--data", "d.trig"].into_iter().chain(options.split(' '));
    run_in(folder.0.path(), &Vec::from_iter(arguments), b"").succeeded()
}

#[test]
fn a_proof_is_the_smallest_and_avoids_cycles() {
    let rules = "CONSTRUCT { ?x :reaches ?y } { ?x :next ?y }
# symmetry: so that a triple can support itself
CONSTRUCT { ?y :reaches ?x } { ?x :reaches ?y }
CONSTRUCT { ?x :reaches ?z } { ?x :reaches ?y . ?y :next ?z FILTER NOT EXISTS { ?y a :Closed } }";
    let folder =
        folder(":a :next :b . :b :next :c . :a :next :x . :x :next :y . :y :next :c .", rules);
    let expected = "\
:c :reaches :a  [by r.rq:4 (symmetry)]
└─ :a :reaches :c  [by r.rq:5, since what it negates is absent]
   ├─ :a :reaches :b  [by r.rq:2]
   │  └─ :a :next :b  [stated]
   └─ :b :next :c  [stated]
";
    assert_eq!(why(&folder, ":c :reaches :a", "--rules r.rq"), expected);
    let dot = why(&folder, ":a :reaches :b .", "--rules r.rq --format dot");
    assert!(
        dot.contains(r#"n0 [label=":a :reaches :b\nby r.rq:2"];"#) && dot.contains("n1 -> n0;"),
        "{dot}"
    );
}

#[test]
fn a_proof_by_entailment_names_the_standard_rules() {
    let folder =
        folder(":barks rdfs:domain :Dog . :Dog rdfs:subClassOf :Pet . :rex :barks 'loudly' .", "");
    let proof = why(&folder, ":rex a :Pet", "--rules r.rq --entailment rdfs");
    let expected = [
        ":rex a :Pet  [by rdfs.rls:",
        "├─ :Dog rdfs:subClassOf :Pet  [stated]",
        "└─ :rex a :Dog  [by rdfs.rls:",
        "   ├─ :barks",
        "   └─ :rex :barks",
    ];
    assert!(
        proof.lines().count() == 5
            && proof.lines().zip(expected).all(|(line, start)| line.starts_with(start)),
        "{proof}"
    );
    assert!(proof.contains("(rdfs9)") && proof.contains("(rdfs2)"), "{proof}");
}

#[test]
fn aggregates_and_paths_rest_on_their_triples() {
    let rules =
        "CONSTRUCT { ?x :parts ?n } { SELECT ?x (COUNT(*) AS ?n) { ?x :has+ ?y } GROUP BY ?x }";
    let proof = why(
        &folder(":a :has :b . :b :has :c . :d :has :e .", rules),
        ":a :parts 2",
        "--rules r.rq",
    );
    assert_eq!(
        proof,
        ":a :parts 2  [by r.rq:2]\n├─ :a :has :b  [stated]\n└─ :b :has :c  [stated]\n"
    );
}

#[test]
fn a_recursive_graph_has_proofs() {
    let shortest = "WITH RECURSIVE :d AS { CONSTRUCT { ?y :far ?n } { SELECT ?y (MIN(?m) AS ?n) {
        { BIND(:a AS ?y) BIND(0 AS ?m) } UNION { GRAPH :d { ?x :far ?k } ?x :next ?y BIND(?k + 1 AS ?m) } } GROUP BY ?y } }
        WITH RECURSIVE :once AS { CONSTRUCT { :it :was :empty } { FILTER NOT EXISTS { GRAPH :once { ?s ?p ?o } } } } MAXRECURSION 2
        ASK {}";
    let folder =
        folder(":a :next :b . :b :next :a .", "").with("q.rq", format!("{PREFIXES}{shortest}"));
    let expected = "GRAPH :d { :b :far 1 }  [by q.rq:2]\n├─ GRAPH :d { :a :far 0 }  [by q.rq:2]\n└─ :a :next :b  [stated]\n";
    for triple in [":b :far 1", ":b :far 1 :d", "GRAPH :d { :b :far 1 }"] {
        assert_eq!(why(&folder, triple, "--query q.rq"), expected);
    }
    assert!(why(&folder, ":it :was :empty", "--query q.rq").contains("[by q.rq:4"));
}

#[test]
fn a_deep_proof_stays_narrow() {
    let chain: String =
        (0..3000).map(|at| format!(":C{at} rdfs:subClassOf :C{} . ", at + 1)).collect();
    let folder = folder(&format!(":x a :C0 . {chain}"), "");
    let proof = why(&folder, ":x a :C3000", "--rules r.rq --entailment rdfs");
    assert_eq!(proof.matches("[stated]").count(), 3001);
    assert!(proof.lines().all(|line| line.chars().count() < 150));
}
