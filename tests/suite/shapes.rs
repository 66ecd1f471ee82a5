//! SHACL: recursion, ill-formed shapes, the report as a graph, and `sparflow validate`.

use std::io::Cursor;

use sparflow::{Engine, Entailment, RdfFormat, Shapes, Source};

use crate::support::{Folder, PREFIXES, ask, update};

pub const SH: &str = "PREFIX sh: <http://www.w3.org/ns/shacl#>\n";
/// The focus node, the shape, the component's name in lower case, and the value of each result.
pub const RESULTS: &str = "PREFIX sh: <http://www.w3.org/ns/shacl#>
    SELECT DISTINCT ?focus ?shape ?kind ?value FROM <urn:sparflow:validation> {
        ?result sh:focusNode ?focus ; sh:sourceShape ?shape ; sh:sourceConstraintComponent ?component
        OPTIONAL { ?result sh:value ?value }
        BIND(LCASE(STRBEFORE(STRAFTER(STR(?component), '#'), 'Constraint')) AS ?kind)
    }";

pub fn shapes(text: &str) -> Shapes {
    Shapes::read(Source::reader(Cursor::new([SH, PREFIXES, text].concat()), RdfFormat::Turtle))
        .unwrap()
}

#[test]
fn cyclic_data_conforms_until_something_on_the_cycle_is_broken() {
    let recursions = [
        "sh:node :Named",
        "sh:qualifiedValueShape :Named ; sh:qualifiedMinCount 1",
        "sh:not [ sh:not :Named ]",
    ];
    for recursion in recursions {
        let text = format!(
            ":Named sh:targetNode :a ; sh:property :name, :friend . :name sh:path :name ; sh:minCount 1 .
            :friend sh:path :knows ; {recursion} . :Stranger sh:targetNode :a ; sh:not :Named ."
        );
        let engine = Engine::builder().workers(2).shapes(shapes(&text)).build().unwrap();
        let faulty = || {
            Vec::from_iter(
                ask(&engine, RESULTS).iter().map(|row| row.split(' ').nth(1).unwrap().to_owned()),
            )
        };
        update(&engine, "INSERT DATA { :a :knows :b ; :name 1 . :b :knows :c ; :name 2 . :c :knows :a ; :name 3 }").unwrap();
        assert_eq!(faulty(), [":Stranger"], "{recursion}");
        update(&engine, "DELETE DATA { :c :name 3 }").unwrap();
        assert_eq!(faulty(), [":friend"], "{recursion}");
    }
}

#[test]
fn the_report_covers_conclusions_and_is_read_only_by_name() {
    let text = ":S sh:targetObjectsOf :owns ; sh:class :Thing ;
        sh:rule [ sh:subject sh:this ; sh:predicate :is ; sh:object :owned ] . :T sh:targetSubjectsOf :is ; sh:in () .";
    let builder =
        Engine::builder().entailment(Entailment::Rdfs).union_default_graph().shape_rules();
    let engine = builder.shapes(shapes(text)).build().unwrap();
    update(&engine, "INSERT DATA { GRAPH :g { :a :owns :b } }").unwrap();
    assert_eq!(ask(&engine, RESULTS), [":b :S \"class\" :b", ":b :T \"in\" :b"]);
    update(&engine, "INSERT DATA { :owns <http://www.w3.org/2000/01/rdf-schema#range> :Thing }")
        .unwrap();
    assert_eq!(ask(&engine, RESULTS), [":b :T \"in\" :b"]);
    assert_eq!(ask(&engine, "SELECT DISTINCT ?g { GRAPH ?g { ?s ?p ?o } }"), [":g"]);
    assert!(ask(&engine, &format!("{SH}SELECT * {{ ?result sh:focusNode ?node }}")).is_empty());
}

#[test]
fn an_ill_formed_shape_is_refused_with_its_file_and_property() {
    let cases = [
        (
            "sh:property [ sh:path :p ; sh:minCount 'one' ]",
            "sh:minCount of a blank node with the path <x:p> under <x:S>",
        ),
        ("sh:maxCount 1", "sh:maxCount of <x:S> needs a sh:path"),
        ("sh:datatype xsd:int, xsd:long", "sh:datatype of <x:S> may have only one value"),
        ("sh:pattern '('", "sh:pattern"),
        ("sh:in :nothing", "sh:in of <x:S> must be a list"),
        ("sh:property [ sh:path _:p ] . _:p sh:inversePath _:p", "refers to itself"),
        ("sh:sparql [ sh:select 'SELECT $this {' ]", "sh:select of a blank node under <x:S>"),
        ("sh:sparql [ sh:select 'SELECT $this { FILTER(NOW() > 1) }' ]", "NOW"),
        ("sh:expression true", "sh:expression is not supported"),
        ("sh:path :p ; sh:qualifiedValueShape :S ; sh:qualifiedMinCount 4", "on a cycle of shapes"),
    ];
    for (properties, cause) in cases {
        let folder = Folder::new()
            .with("s.ttl", format!("{SH}{PREFIXES}:S sh:targetNode :a ; {properties} ."));
        folder.run("validate --shapes s.ttl").failed_with(&["s.ttl", cause]);
    }
}

#[test]
fn validate_tells_what_to_mend_and_exits_with_3() {
    let text = ":S sh:targetNode :a ; sh:property [ sh:path (:p [ sh:zeroOrMorePath :q ]) ; sh:maxInclusive 1 ] ;
        sh:sparql [ sh:select 'SELECT $this ?n { $this <x:p> ?n }' ; sh:message '{$this} has {?n}' ] ;
        <http://www.w3.org/2002/07/owl#imports> :more .";
    let folder =
        Folder::new().with("s.ttl", [SH, PREFIXES, text].concat()).with("d.ttl", "<x:a> <x:p> 2 .");
    let run = folder.run("validate --shapes s.ttl --data d.ttl --format table");
    assert_eq!((run.status, run.err.matches("<x:more>").count()), (Some(3), 1), "{run:?}");
    let lines = Vec::from_iter(
        run.out.lines().map(|line| Vec::from_iter(line.split_whitespace()).join(" ")),
    );
    assert_eq!(
        lines[1..3],
        [
            "<x:a> <x:a> sh:Violation x:a has 2 s.ttl",
            "<x:a> <x:p>/(<x:q>*) 2 sh:Violation fails sh:maxInclusive 1 s.ttl"
        ]
    );
    let verdict =
        "_:validation-report<http://www.w3.org/ns/shacl#conforms>false<urn:sparflow:validation>";
    let proof = folder.run(&format!("why {verdict} --shapes s.ttl --data d.ttl")).succeeded();
    assert!(proof.contains("<x:a> <x:p> 2"), "{proof}");
    assert!(folder.run("validate --shapes s.ttl").succeeded().contains("sh:conforms true"));
}
