//! What the regimes conclude, and what they refuse, whether conclusions are stored or derived on demand.

use std::io::Cursor;

use sparflow::{
    Conclusions, Engine, EngineBuilder, Entailment, ErrorKind, RdfFormat, RuleLanguage, Rules,
    Source,
};

use crate::support::{Folder, PREFIXES, ask, query, update};

const VOCABULARY: &str = "PREFIX owl: <http://www.w3.org/2002/07/owl#> PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> \
    PREFIX rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> ";

fn in_both_ways(
    data: &str,
    configure: impl Fn(EngineBuilder) -> EngineBuilder,
    check: impl Fn(&Engine),
) {
    for conclusions in [Conclusions::Stored, Conclusions::OnDemand] {
        let source =
            Source::reader(Cursor::new(format!("{PREFIXES}{VOCABULARY}{data}")), RdfFormat::TriG);
        let builder = Engine::builder().workers(2).conclusions(conclusions).load(source).unwrap();
        check(&configure(builder).build().unwrap());
    }
}

fn owl(builder: EngineBuilder) -> EngineBuilder {
    builder.entailment(Entailment::Owl2Rl)
}

fn rules(text: &str) -> Rules {
    Rules::parse(&format!("{PREFIXES}{text}"), RuleLanguage::Sparql, None).unwrap()
}

fn change(engine: &Engine, request: &str) {
    update(engine, &format!("{VOCABULARY}{request}")).unwrap();
}

fn error_of(engine: &Engine) -> Option<sparflow::Error> {
    engine.query(&query("ASK {}")).err()
}

#[test]
fn a_literal_is_in_the_datatypes_that_have_its_value() {
    let cases = [
        ("xsd:decimal", "1, 1.5, '2'^^xsd:byte", "1e0, '1'"),
        ("xsd:integer", "1.0, 123456789012345678901234567890123456789012", "1.5, 'x'^^xsd:integer"),
        ("xsd:unsignedByte", "0, 255", "256, -1"),
        ("xsd:negativeInteger", "-1", "0"),
        ("xsd:double", "1e0, 'NaN'^^xsd:double", "1, '1'^^xsd:float"),
        ("xsd:string", "'a', 'a'^^xsd:token, 'a@'^^rdf:PlainLiteral", "'a'@en, 'a'^^xsd:anyURI"),
        ("rdf:PlainLiteral", "'a', 'a'@en", "1"),
        ("xsd:token", "'a b'", "' a', 'a  b', 'a\\tb'"),
        ("xsd:language", "'en-GB'", "'en_GB', ''"),
        ("xsd:NCName", "'a.b'", "'a:b', '1a'"),
        ("xsd:NMTOKEN", "'1:a'", "'a b'"),
        ("xsd:boolean", "'1'^^xsd:boolean", "1"),
        ("xsd:hexBinary", "'0aF1'^^xsd:hexBinary", "'0'^^xsd:hexBinary, 'AA=='^^xsd:base64Binary"),
        (
            "xsd:dateTimeStamp",
            "'2026-01-01T00:00:00Z'^^xsd:dateTime",
            "'2026-01-01T00:00:00'^^xsd:dateTime",
        ),
        ("rdf:XMLLiteral", "'<a/>'^^rdf:XMLLiteral", "'<a/>'"),
    ];
    let mut data = String::new();
    for (at, (datatype, members, others)) in cases.iter().enumerate() {
        data += &format!(
            "[ owl:onProperty :p{at} ; owl:someValuesFrom {datatype} ] rdfs:subClassOf :Matched . "
        );
        for (class, values) in [(":Member", members), (":Other", others)] {
            data.extend(
                values.split(", ").map(|value| format!("[] a {class} ; :p{at} {value} . ")),
            );
        }
    }
    in_both_ways(&data, owl, |engine| {
        let misjudged = "SELECT ?p ?v { { ?x a :Member MINUS { ?x a :Matched } } UNION { ?x a :Other, :Matched } ?x ?p ?v FILTER isLiteral(?v) }";
        assert_eq!(ask(engine, misjudged), [""; 0]);
    });
}

#[test]
fn rules_compare_literals_by_value_and_answers_keep_their_spelling() {
    let data =
        ":id a owl:InverseFunctionalProperty . :a :id 01 ; :name 'A' . :b :id 1.0 . :c :id 1e0 .
        [ owl:onProperty :size ; owl:hasValue 2 ] rdfs:subClassOf :Pair . :d :size '2'^^xsd:int .
        :K owl:hasKey (:k1 :k2 :k3 :k4) . :e a :K ; :k1 1 ; :k2 2 ; :k3 3 ; :k4 4 ; :name 'E' .
        :f a :K ; :k1 01 ; :k2 2 ; :k3 3 ; :k4 4.0 . :g a :K ; :k1 1 ; :k2 2 ; :k3 3 ; :k4 5 .
        :J owl:hasKey (:k1) . :h a :J ; :k1 7 ; :name 'H' . :i a :J ; :k1 +7 .";
    in_both_ways(data, owl, |engine| {
        assert_eq!(ask(engine, "SELECT ?x { ?x :name [] }"), [":a", ":b", ":e", ":f", ":h", ":i"]);
        assert_eq!(ask(engine, "SELECT ?x { ?x a :Pair }"), [":d"]);
        assert_eq!(ask(engine, "SELECT (STR(?v) AS ?s) { :g :k1 ?v }").len(), 1);
    });
}

#[test]
fn an_inconsistency_names_its_stated_causes_for_as_long_as_they_stay() {
    let cases = [
        (
            ":p rdfs:range xsd:integer . :q rdfs:subPropertyOf :p .",
            ":a :q 'x'",
            "dt-not-type",
            "subPropertyOf",
        ),
        (
            ":p a owl:FunctionalProperty . :a :p 1, 01 .",
            ":a :p 1e0",
            "dt-diff",
            "FunctionalProperty",
        ),
        (
            ":p owl:propertyDisjointWith :q . :r rdfs:subPropertyOf :q . :a :p 1 .",
            ":a :r 1.0",
            "prp-pdw",
            "subPropertyOf",
        ),
        (
            ":C rdfs:subClassOf [ owl:onProperty :p ; owl:maxCardinality 0 ] . :a a :C .",
            ":a :p :b",
            "cls-maxc1",
            "owl:maxCardinality 0",
        ),
        (
            ":m a owl:InverseFunctionalProperty . :a owl:differentFrom :b ; :m 1 .",
            ":b :m 1",
            "eq-diff1",
            "InverseFunctional",
        ),
    ];
    for (data, cause, rule, premise) in cases {
        in_both_ways(data, owl, |engine| {
            let mut standing = engine.watch(&query("ASK {}")).unwrap();
            standing.next_changes().unwrap();
            change(engine, &format!("INSERT DATA {{ {cause} }}"));
            for error in [error_of(engine).expect(data), standing.next_changes().err().expect(data)]
            {
                let message = error.to_string();
                let (violation, causes) = message.split_once("stated triples").expect(&message);
                assert!(violation.contains(rule) && causes.contains(premise), "{message}");
            }
            change(engine, &format!("DELETE DATA {{ {cause} }}"));
            assert!(standing.next_changes().is_ok() && error_of(engine).is_none());
        });
    }
}

#[test]
fn an_aggregate_under_a_regime_fails_only_while_the_schema_puts_it_on_a_cycle() {
    let counting =
        "CONSTRUCT { ?d :size ?n } { SELECT ?d (COUNT(*) AS ?n) { ?d :member [] } GROUP BY ?d }
        CONSTRUCT { :all :total ?n } { SELECT (SUM(?m) AS ?n) { [] :measure ?m } }";
    let data = ":head rdfs:subPropertyOf :member . :size rdfs:subPropertyOf :measure ; rdfs:domain :Staffed .
        :sales :head :ann ; :member :bob . :legal :member :cy .";
    in_both_ways(
        data,
        |builder| builder.entailment(Entailment::Rdfs).rules(rules(counting)),
        |engine| {
            assert_eq!(ask(engine, "SELECT ?n { :all :total ?n }"), ["3^^integer"]);
            change(engine, "DELETE DATA { :legal :member :cy }");
            assert_eq!(
                ask(engine, "SELECT ?d ?n { ?d a :Staffed . :all :total ?n }"),
                [":sales 2^^integer"]
            );
            change(engine, "INSERT DATA { :size rdfs:subPropertyOf :member }");
            assert!(error_of(engine).unwrap().to_string().contains("is on a cycle"));
            change(engine, "DELETE DATA { :size rdfs:subPropertyOf :member }");
            assert_eq!(ask(engine, "SELECT ?n { :sales :size ?n }"), ["2^^integer"]);
        },
    );
    let cyclic = rules("CONSTRUCT { :a :p ?n } { SELECT (COUNT(*) AS ?n) { ?s :p ?o } }");
    let refusal =
        Engine::builder().entailment(Entailment::Rdfs).rules(cyclic).build().err().unwrap();
    assert_eq!(refusal.kind(), ErrorKind::Unsupported);
}

#[test]
fn a_union_default_graph_has_each_triple_once_and_writes_are_unchanged() {
    let data = ":a :p :b . :g { :a :p :b, :c } :h { :a :p :c . :p rdfs:subPropertyOf :q }";
    let setups: [&dyn Fn(EngineBuilder) -> EngineBuilder; 2] =
        [&|builder| builder.rules(rules("CONSTRUCT { ?s :q ?o } { ?s :p ?o }")), &owl];
    for setup in setups {
        in_both_ways(
            data,
            |builder| setup(builder).union_default_graph(),
            |engine| {
                assert_eq!(ask(engine, "SELECT ?o { :a :p ?o ; :q ?o }"), [":b", ":c"]);
                assert_eq!(ask(engine, "SELECT ?o { GRAPH ?g { :a :q ?o } }"), [""; 0]);
                change(engine, "DELETE WHERE { :a :p ?o } ; DROP GRAPH :g");
                assert_eq!(ask(engine, "SELECT ?o { :a :q ?o }"), [":c"]);
            },
        );
    }
    let folder = Folder::new().with("d.trig", format!("{PREFIXES}{VOCABULARY}{data}"));
    let warning = |options: &str| {
        folder.run(&format!("query -e ASK{{}} --data d.trig --entailment rdfs{options}")).err
    };
    assert!(warning("").contains("--union-default-graph"));
    assert_eq!(warning(" --union-default-graph"), "");
}

#[test]
fn an_update_sees_the_conclusions_of_its_own_earlier_operations() {
    in_both_ways(":a :p :b .", owl, |engine| {
        change(
            engine,
            "INSERT DATA { :p owl:inverseOf :q } ; INSERT { ?x :seen ?y } WHERE { ?x :q ?y }",
        );
        change(engine, "INSERT { ?x :again ?y } WHERE { ?x :q ?y }");
        assert_eq!(ask(engine, "SELECT * { ?x :seen ?y ; :again ?y }"), [":b :a"]);
    });
}

#[test]
fn a_regime_has_operators_only_for_the_axioms_in_use() {
    let operators = |schema: &str| {
        let folder = Folder::new()
            .with("d.ttl", format!("{PREFIXES}{VOCABULARY}:a :p :b ; a :C . {schema}"));
        folder
            .run("explain -e ASK{?s?p?o} --data d.ttl --entailment owl2rl")
            .succeeded()
            .lines()
            .count()
    };
    let (plain, with_equality) = (
        operators(":C rdfs:subClassOf :D ."),
        operators(":C rdfs:subClassOf :D ; owl:hasKey (:p) ."),
    );
    assert!(3 * plain < 2 * with_equality, "{plain} and {with_equality}");
}

#[test]
fn the_vocabulary_keeps_its_meaning_when_it_is_equal_to_other_terms() {
    let data = ":Unique owl:sameAs owl:FunctionalProperty . :isA owl:sameAs rdf:type . :under owl:sameAs rdfs:subClassOf .
        :p :isA :Unique . :a :p :b, :c . :b :isA :A . :A :under :B . :B :under :C . :Car a owl:Class ; owl:sameAs :Auto .";
    in_both_ways(data, owl, |engine| {
        assert_eq!(ask(engine, "SELECT ?x { ?x :isA :C . :A :under :C }"), [":b", ":c"]);
        assert_eq!(ask(engine, "SELECT ?c { :Car :under ?c FILTER(?c = :Auto) }"), [":Auto"]);
    });
}

#[test]
fn an_ontology_that_allows_no_individual_is_inconsistent() {
    for data in [
        "owl:Thing rdfs:subClassOf :A, :B . :A owl:disjointWith :B .",
        ":p a owl:ReflexiveProperty, owl:IrreflexiveProperty .",
    ] {
        in_both_ways(
            data,
            |builder| builder.entailment(Entailment::Owl2Ql),
            |engine| {
                assert_eq!(
                    error_of(engine).map(|error| error.kind()),
                    Some(ErrorKind::Inconsistent)
                );
            },
        );
    }
}
