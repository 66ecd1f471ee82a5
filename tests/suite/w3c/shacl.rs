//! The W3C's SHACL test suite, and TopQuadrant's tests of the advanced features.
//!
//! Point `SPARFLOW_SHACL_SUITE` at the `data-shapes-test-suite/tests` folder of <https://github.com/w3c/data-shapes>, and
//! `SPARFLOW_SHACL_AF_SUITE` at a folder that has the tests of `function`, `rules` and `target`.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use sparflow::oxrdf::{GraphName, NamedNode, Quad, Term, Triple};
use sparflow::{Conclusions, Engine, Error, Query, Shapes, Source};

use super::manifest::{Description, local_name, path_of, text_of};
use crate::support::{Bag, add_changes, bag};

const REPORT: &str = "SELECT ?s ?p ?o FROM <urn:sparflow:validation> { ?s ?p ?o }";
const TRIPLES: &str = "SELECT ?s ?p ?o { ?s ?p ?o }";

fn suite(variable: &str) -> PathBuf {
    PathBuf::from(
        std::env::var_os(variable).unwrap_or_else(|| panic!("{variable} names the suite's folder")),
    )
    .canonicalize()
    .unwrap()
}

fn engine(shapes: &Path, conclusions: Conclusions) -> Result<Engine, Error> {
    Engine::builder()
        .workers(2)
        .conclusions(conclusions)
        .shape_rules()
        .shapes(Shapes::read(Source::file(shapes))?)
        .build()
}

fn change(engine: &Engine, quads: &[Quad], is_present: bool) {
    let mut transaction = engine.transaction();
    quads.iter().for_each(|quad| {
        if is_present { transaction.insert(quad) } else { transaction.remove(quad) }
    });
    transaction.commit().unwrap();
}

/// The triples that a query gives on all the data. On the way there and back, its standing answer must be the one-shot one.
fn answer_in_pieces(shapes: &Path, data: &[Quad], text: &str) -> Result<Description, Error> {
    let (stored, on_demand) =
        (engine(shapes, Conclusions::Stored)?, engine(shapes, Conclusions::OnDemand)?);
    let query = Query::parse(text, None)?;
    let (mut standing, mut rows, mut whole) = (stored.watch(&query)?, Bag::new(), Vec::new());
    add_changes(&mut rows, &standing.next_changes()?);
    let pieces = [0, 1, 2].map(|first| Vec::from_iter(data.iter().skip(first).step_by(3).cloned()));
    for (step, piece) in pieces.iter().chain(&pieces).enumerate() {
        [&stored, &on_demand].into_iter().for_each(|engine| change(engine, piece, step < 3));
        add_changes(&mut rows, &standing.next_changes()?);
        let answer = on_demand.query(&query)?;
        assert_eq!(rows, bag(answer.rows()), "{} at step {step}", shapes.display());
        whole = if step == 2 { answer.rows().collect() } else { whole };
    }
    let quad = |row: Vec<Option<Term>>| {
        let [subject, predicate, object] = <[_; 3]>::try_from(row).unwrap().map(Option::unwrap);
        Triple::from_terms(subject, predicate, object).unwrap().in_graph(GraphName::DefaultGraph)
    };
    Ok(Description(whole.into_iter().map(quad).collect()))
}

fn path_text(graph: &Description, path: &Term) -> String {
    let own = graph
        .0
        .iter()
        .filter(|quad| path.is_blank_node() && path.as_ref() == quad.subject.as_ref().into());
    let parts = BTreeSet::from_iter(
        own.map(|quad| format!("{} {}", quad.predicate, path_text(graph, &quad.object))),
    );
    if path.is_blank_node() {
        format!("[{}]", Vec::from_iter(parts).join("; "))
    } else {
        path.to_string()
    }
}

/// Whether a report says that the data conforms, and a line for each result. As the suite asks, a message counts only
/// if it is among the expected ones.
fn lines(graph: &Description, report: &Term, messages: &[Term]) -> Vec<String> {
    let line = |result: Term| {
        let names = [
            "focusNode",
            "value",
            "sourceShape",
            "sourceConstraint",
            "sourceConstraintComponent",
            "resultSeverity",
        ];
        let terms = names.map(|name| {
            graph
                .one(&result, name)
                .map(|term| if term.is_blank_node() { "[]".to_owned() } else { term.to_string() })
        });
        let own = graph
            .all(Some(&result), "resultMessage")
            .into_iter()
            .filter(|message| messages.contains(message));
        let path = graph.one(&result, "resultPath").map(|path| path_text(graph, &path));
        format!(
            "{terms:?} {path:?} {:?}",
            BTreeSet::from_iter(own.map(|message| message.to_string()))
        )
    };
    let mut lines = Vec::from_iter(graph.all(Some(report), "result").into_iter().map(line));
    lines.extend(graph.all(Some(report), "conforms").iter().map(text_of));
    lines.sort();
    lines
}

fn check_report(
    shapes: &Path,
    data: &Path,
    (manifest, expected): (&Description, &Term),
) -> Result<(), String> {
    let found = match (
        answer_in_pieces(shapes, &Description::read(data).0, REPORT),
        local_name(expected) == "Failure",
    ) {
        (Err(_), true) => return Ok(()),
        (found, _) => found.map_err(|error| error.to_string())?,
    };
    let report = found
        .0
        .iter()
        .find(|quad| quad.predicate.as_str().ends_with("#conforms"))
        .unwrap()
        .subject
        .clone()
        .into();
    let messages = manifest.all(None, "resultMessage");
    let (found, expected) =
        (lines(&found, &report, &messages), lines(manifest, expected, &messages));
    if found == expected {
        Ok(())
    } else {
        Err(format!("found {found:#?}, and expected {expected:#?}"))
    }
}

#[test]
#[ignore = "needs SPARFLOW_SHACL_SUITE"]
fn every_test_passes_with_its_data_in_pieces() {
    let (mut waiting, mut count, mut faults) =
        (vec![suite("SPARFLOW_SHACL_SUITE").join("manifest.ttl")], 0, Vec::new());
    while let Some(path) = waiting.pop() {
        let manifest = Description::read(&path);
        waiting.extend(manifest.all(None, "include").iter().map(path_of));
        for test in manifest.members(None, "entries") {
            let action = manifest.one(&test, "action").unwrap();
            let [shapes, data] = ["shapesGraph", "dataGraph"]
                .map(|graph| path_of(&manifest.one(&action, graph).unwrap()));
            let outcome =
                check_report(&shapes, &data, (&manifest, &manifest.one(&test, "result").unwrap()));
            faults.extend(outcome.err().map(|why| format!("{}: {why}", path.display())));
            count += 1;
        }
    }
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults.join("\n"));
    assert_eq!(count, 120, "the suite has other tests than expected");
}

#[test]
#[ignore = "needs SPARFLOW_SHACL_AF_SUITE"]
fn the_tests_of_targets_functions_and_rules_pass() {
    let suite = suite("SPARFLOW_SHACL_AF_SUITE");
    let path = suite.join("target/sparqlTarget-001.test.ttl");
    let test = Description::read(&path);
    check_report(&path, &path, (&test, &test.all(None, "expectedResult")[0])).unwrap();

    let path = suite.join("function/simpleSPARQLFunction.test.ttl");
    let test = Description::read(&path);
    let calls = Vec::from_iter(
        test.0.iter().filter(|quad| quad.predicate.as_str().ends_with("#expression")),
    );
    for call in &calls {
        let case = Term::from(call.subject.clone());
        let namespace = NamedNode::new(text_of(&case).replace(&local_name(&case), "")).unwrap();
        let query = Query::parse(
            &format!("PREFIX ex: {namespace} SELECT ({} AS ?value) {{}}", text_of(&call.object)),
            None,
        )
        .unwrap();
        let answer = engine(&path, Conclusions::Auto).unwrap().query(&query).unwrap();
        assert_eq!(Vec::from_iter(answer.rows()), [[test.one(&case, "expectedResult")]]);
    }

    let files = ["sparql", "triple"]
        .map(|kind| suite.join("rules").join(kind).read_dir().unwrap())
        .into_iter()
        .flatten();
    let files = Vec::from_iter(
        files
            .map(|entry| entry.unwrap().path())
            .filter(|path| path.to_string_lossy().ends_with(".test.ttl")),
    );
    for path in &files {
        let (test, mut data) = (Description::read(path), Description::read(path).0);
        if test.all(None, "imports").iter().any(|ontology| text_of(ontology).ends_with("/person")) {
            data.extend(Description::read(&path.with_file_name("person.ttl")).0);
        }
        let found =
            answer_in_pieces(path, &data, TRIPLES).unwrap_or_else(|error| panic!("{error}")).0;
        let new = BTreeSet::from_iter(
            found.iter().filter(|quad| !data.contains(quad)).map(Quad::to_string),
        );
        let triple = |result: Term| {
            ["subject", "predicate", "object"]
                .map(|part| test.one(&result, part).unwrap().to_string())
                .join(" ")
        };
        assert_eq!(
            new,
            test.all(None, "expectedResult").into_iter().map(triple).collect(),
            "{}",
            path.display()
        );
    }
    assert_eq!([calls.len(), files.len()], [2, 7], "the suite has other tests than expected");
}
