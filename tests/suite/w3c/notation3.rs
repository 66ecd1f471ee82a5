//! The reasoner tests of the N3 community group.
//!
//! Point `SPARFLOW_N3_SUITE` at the `tests/N3Tests` folder of <https://github.com/w3c/N3>.

use std::collections::{BTreeSet, HashMap};
use std::path::PathBuf;

use oxttl::n3::{N3Parser, N3Quad, N3Term};
use sparflow::oxrdf::vocab::{rdf, xsd};

use super::manifest::{Description, local_name, path_of};
use crate::support::Folder;

const BASE: &str = "https://w3c.github.io/N3/tests/N3Tests/";

const INCLUDES: &str = "log:includes on anything but the whole data";
const FORMULAS: &str = "formulas as terms";

/// The tests that do not pass, each with the unsupported feature that its refusal must name.
const REFUSED: [(&str, &str); 19] = [
    ("cwm_includes_bnode", INCLUDES),
    ("cwm_includes_builtins", INCLUDES),
    ("cwm_includes_t1", INCLUDES),
    ("cwm_includes_t3", INCLUDES),
    ("cwm_includes_t6", INCLUDES),
    ("cwm_includes_conclusion_simple", FORMULAS),
    ("cwm_includes_t4", FORMULAS),
    ("cwm_unify_unify1", FORMULAS),
    ("cwm_includes_conclusion", "log:semantics fetches a document"),
    ("cwm_includes_t10", "log:semantics fetches a document"),
    ("cwm_includes_t11", "log:semantics fetches a document"),
    ("log_content", "log:content fetches a document"),
    ("cwm_includes_quantifiers_limited", "@forSome"),
    ("cwm_unify_unify2", "@forAll"),
    ("log_parsedAsN3", "@forAll"),
    ("cwm_includes_conjunction", "the built-in log:conjunction"),
    ("cwm_string_roughly", "the built-in string:containsRoughly"),
    ("cwm_string_uriEncode", "the built-in string:encodeForURI"),
    ("cwm_supports_simple", "the built-in log:supports"),
];
const PASSING: usize = 70;

/// Each triple outside the formulas, with its lists written out, its numbers by their values, and
/// its blank nodes unnamed, so that two documents can be compared as sets of lines.
fn triples(text: &str, base: &str) -> BTreeSet<String> {
    let parser =
        N3Parser::new().with_base_iri(base).unwrap().with_prefix("", format!("{base}#")).unwrap();
    let quads = parser
        .for_slice(text)
        .map(Result::unwrap)
        .filter(|quad| quad.graph_name.is_default_graph());
    let is_cell = |quad: &N3Quad| {
        [rdf::FIRST, rdf::REST].iter().any(|link| quad.predicate == N3Term::from(*link))
    };
    let (cells, others): (Vec<_>, Vec<_>) = quads.partition(is_cell);
    let cells: HashMap<_, _> = cells
        .iter()
        .map(|cell| ((&cell.subject, cell.predicate == N3Term::from(rdf::FIRST)), &cell.object))
        .collect();
    let is_rule = |quad: &&N3Quad| quad.predicate.to_string().ends_with("log#implies>");
    let triple = |quad: &N3Quad| {
        [&quad.subject, &quad.predicate, &quad.object].map(|term| term_text(term, &cells)).join(" ")
    };
    others.iter().filter(|quad| !is_rule(quad)).map(triple).collect()
}

fn term_text(term: &N3Term, cells: &HashMap<(&N3Term, bool), &N3Term>) -> String {
    match (term, [true, false].map(|is_first| cells.get(&(term, is_first)))) {
        (_, [Some(first), Some(rest)]) => {
            format!("({} {})", term_text(first, cells), term_text(rest, cells))
        }
        (N3Term::BlankNode(_), _) => "[]".to_owned(),
        (N3Term::Literal(number), _)
            if [xsd::DECIMAL, xsd::DOUBLE].contains(&number.datatype()) =>
        {
            format!("{}^^{}", number.value().parse::<f64>().unwrap(), number.datatype())
        }
        _ => term.to_string(),
    }
}

#[test]
#[ignore = "needs SPARFLOW_N3_SUITE"]
fn each_test_passes_or_is_refused_by_name() {
    let suite = PathBuf::from(
        std::env::var_os("SPARFLOW_N3_SUITE").expect("SPARFLOW_N3_SUITE names the suite's folder"),
    );
    let suite = suite.canonicalize().unwrap();
    let manifest = Description::read(&suite.join("manifest-reasoner.ttl"));
    let (mut passed, mut refused, mut faults) = (0, BTreeSet::new(), Vec::new());
    for quad in manifest.0.iter().filter(|quad| quad.predicate.as_str().ends_with("#action")) {
        let test = quad.subject.clone().into();
        let [(input, base), (result, result_base)] = ["action", "result"].map(|predicate| {
            let path = path_of(&manifest.one(&test, predicate).unwrap());
            (
                std::fs::read_to_string(&path).unwrap(),
                format!("{BASE}{}", path.strip_prefix(&suite).unwrap().display()),
            )
        });
        let rules = format!("@base <{base}> . @prefix : <#> . {input}");
        let is_text = result_base.ends_with(".txt");
        let output = if is_text { "--strings" } else { "--format n3" };
        let run = Folder::new().with("r.n3", rules).run(&format!("infer --rules r.n3 {output}"));
        if let Some((name, feature)) = REFUSED.into_iter().find(|row| row.0 == local_name(&test)) {
            let message = run.err.lines().next().unwrap_or_default();
            let names_feature = message.starts_with("r.n3:")
                && message.contains(feature)
                && message.ends_with(" not supported");
            if run.status != Some(1) || !names_feature {
                faults.push(format!("{name} is listed as refused for {feature}, but gave {run:?}"));
            }
            refused.insert(name);
            continue;
        }
        // The expected file may leave out what the input states, and has the input's own names.
        let stated = triples(&input, &base);
        let [found, expected] = [(&run.out, BASE), (&result, &base)].map(|(text, base)| {
            if is_text { BTreeSet::from([text.clone()]) } else { &triples(text, base) - &stated }
        });
        if run.status == Some(0) && found == expected {
            passed += 1;
        } else {
            faults.push(format!(
                "{}: {} lacks {:?}, adds {:?}",
                local_name(&test),
                run.err,
                &expected - &found,
                &found - &expected
            ));
        }
    }
    println!("N3: {passed} pass and {} are refused", refused.len());
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert_eq!(
        refused,
        BTreeSet::from(REFUSED.map(|row| row.0)),
        "a listed test is not in the suite"
    );
    assert_eq!(passed, PASSING, "the suite has other tests than this list was made for");
}
