//! Queries that cost what they return. The interpreter's steps and the operators' rows are counted, and never seconds.

use sparflow::{Engine, Entailment, RdfFormat, Source};

use crate::support::{Folder, PREFIXES, ask, engine, query, update};

/// People in departments of a hundred.
fn people(count: usize) -> String {
    let person = |n: usize| {
        format!(
            ":p{n} a :Person ; :name 'n{n}' ; :in :d{} ; :boss :p{} ; :home [ :city :c{} ] .\n",
            n / 100,
            n / 2,
            n % 7
        )
    };
    let schema = ":Person <http://www.w3.org/2000/01/rdf-schema#subClassOf> :Agent .\n".to_owned();
    PREFIXES.to_owned() + &schema + &String::from_iter((0..count).map(person))
}

fn steps(folder: &Folder, question: &str, options: &str) -> usize {
    let arguments =
        ["explain", "-e", &format!("{PREFIXES}{question}"), "--data", "d.ttl", "--analyze"]
            .map(str::to_owned);
    let arguments =
        Vec::from_iter(arguments.iter().map(String::as_str).chain(options.split_whitespace()));
    let run = crate::support::run_in(folder.0.path(), &arguments, b"");
    let steps = run
        .err
        .split_once("interprets it in ")
        .and_then(|(_, rest)| rest.split(' ').next()?.parse().ok());
    steps.unwrap_or_else(|| panic!("{question} needs a dataflow: {run:?}"))
}

#[test]
fn a_lookup_takes_few_steps_among_many_triples() {
    let folder = Folder::new().with("d.ttl", people(3000));
    let optionals = String::from_iter(
        (0..8).map(|n| format!("OPTIONAL {{ ?s :q{n} ?o{n} }} OPTIONAL {{ ?s :name ?n{n} }}")),
    );
    let cases = [
        ("SELECT * { ?s ?p :p77 }", "", 200),
        ("SELECT * { ?s :name ?n FILTER(?n = 'n5') }", "", 50),
        ("SELECT * { BIND(IRI(CONCAT('x:p', '999')) AS ?x) ?x :boss* ?y }", "", 1000),
        ("DESCRIBE ?x { ?x :name 'n42' }", "", 1000),
        ("ASK { ?a :in ?d . ?b :in ?d FILTER(?a != ?b) }", "", 100),
        ("SELECT * { :p9 :in ?d FILTER EXISTS { ?x :boss+ :p1 } }", "", 200),
        (
            "SELECT * { VALUES ?d { :d1 } { SELECT ?d (COUNT(*) AS ?n) { ?x :in ?d } GROUP BY ?d } }",
            "",
            500,
        ),
        (&format!("SELECT * {{ ?s :boss :p7 {optionals} }}"), "", 10_000),
        ("SELECT * { ?a :in ?d . ?b :in ?d } LIMIT 5", "--unordered-limit", 100),
        ("SELECT * { ?a :in ?d . ?b :in ?d } LIMIT 5", "", 3000),
        ("SELECT * { :p7 a ?class }", "--entailment owl2rl --conclusions stored", 500),
    ];
    for (question, options, most) in cases {
        let taken = steps(&folder, question, options);
        assert!(taken < most, "{question} {options} takes {taken} steps");
    }
}

#[test]
fn a_dataflow_stops_once_an_ask_or_an_unordered_limit_has_its_rows() {
    let source = Source::reader(std::io::Cursor::new(people(1000)), RdfFormat::Turtle);
    let builder = Engine::builder()
        .workers(2)
        .entailment(Entailment::Owl2Rl)
        .without_interpreter()
        .unordered_limit();
    let engine = builder.load(source).unwrap().build().unwrap();
    // The whole join has a million million rows.
    let pattern = "{ ?a :name ?w . ?b :name ?x . ?c :name ?y . ?d :name ?z FILTER(CONCAT(?w, ?x) != CONCAT(?y, ?z)) }";
    assert_eq!(engine.query(&query(&format!("ASK {pattern}"))).unwrap().len(), 1);
    assert_eq!(
        engine.query(&query(&format!("SELECT * {pattern} LIMIT 7 OFFSET 3"))).unwrap().len(),
        7
    );
}

#[test]
fn a_node_among_many_predicates_is_found_before_and_after_its_index_is_built() {
    let engine =
        engine(&String::from_iter((0..3000).map(|n| format!(":s{} :p{n} :o{} . ", n / 2, n / 2))));
    for _ in 0..2 {
        assert_eq!(ask(&engine, "SELECT * { :s7 ?p ?o }"), [":p14 :o7", ":p15 :o7"]);
        assert_eq!(ask(&engine, "SELECT * { ?s ?p :o8 }"), [":s8 :p16", ":s8 :p17"]);
    }
    update(&engine, "DELETE DATA { :s7 :p14 :o7 } ; INSERT { ?s ?p :o8 } WHERE { ?s ?p :o7 }")
        .unwrap();
    assert_eq!(ask(&engine, "SELECT * { :s7 ?p ?o }"), [":p15 :o7", ":p15 :o8"]);
}

#[test]
fn values_that_are_equal_but_different_terms_are_joined_once() {
    let values = "1, 01, 1.0, 1e0, '1'^^xsd:float, 0.1, 0.1e0, '0.1'^^xsd:float, 16777217, '16777216'^^xsd:float, 16777216e0, \
        'NaN'^^xsd:double, '1', '1'@en, :one, true, '1'^^xsd:boolean, '1'^^:unknown, 'P1D'^^xsd:duration, 'PT24H'^^xsd:dayTimeDuration";
    let data = format!("{PREFIXES}:a :p {values} . :b :q {values} .");
    let [joined, tested] =
        [Engine::builder().without_interpreter(), Engine::builder().without_optimiser()].map(
            |builder| {
                let source = Source::reader(std::io::Cursor::new(data.clone()), RdfFormat::Turtle);
                let engine = builder.load(source).unwrap().build().unwrap();
                ["?x = ?y", "?x + 0 = ?y", "STR(?x) = STR(?y)", "sameTerm(?x * 1, ?y)"].map(
                    |test| {
                        ask(
                            &engine,
                            &format!("SELECT ?x ?y {{ ?a :p ?x . ?b :q ?y FILTER({test}) }}"),
                        )
                    },
                )
            },
        );
    assert_eq!(joined, tested);
    assert!(
        joined[0].contains(&"0.1^^decimal 0.1^^float".to_owned())
            && !joined[0].contains(&"0.1e0^^double 0.1^^float".to_owned())
    );
}
