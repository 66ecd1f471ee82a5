//! The W3C's tests of the syntaxes of RDF 1.1 and 1.2: N-Triples, N-Quads, Turtle, TriG and RDF/XML.

use std::path::{Path, PathBuf};

use oxrdfio::{RdfFormat, RdfParser};
use sparflow::Source;
use sparflow::oxrdf::NamedNode;

use super::manifest::{each_test, local_name, path_of};
use crate::documents::{canonical, read};

const BASE: &str = "https://w3c.github.io/rdf-tests/rdf";

/// Each suite, with how many tests pass of 1.1, and of 1.2.
const SUITES: [(&str, RdfFormat, [usize; 2]); 5] = [
    ("rdf-n-triples", RdfFormat::NTriples, [70, 69]),
    ("rdf-n-quads", RdfFormat::NQuads, [87, 68]),
    ("rdf-turtle", RdfFormat::Turtle, [313, 103]),
    ("rdf-trig", RdfFormat::TriG, [356, 60]),
    ("rdf-xml", RdfFormat::RdfXml, [166, 31]),
];

/// The tests that fail, each with the reason.
const EXCEPTIONS: &[(&str, &str)] = &[(
    "ntriples-langdir-bad-5",
    "RDF 1.1 allows a literal to have the datatype rdf:dirLangString, and stores may hold one",
)];

fn passes(kind: &str, source: Source, result: Option<PathBuf>) -> Result<(), String> {
    match (read(source), result) {
        (Ok(_), _) if kind.contains("Negative") => Err("it was accepted".to_owned()),
        (Err(_), _) if kind.contains("Negative") => Ok(()),
        (Err(error), _) => Err(error.to_string()),
        (Ok(_), None) => Ok(()),
        (Ok(found), Some(result)) => {
            let text = std::fs::read(result).unwrap();
            let parser = RdfParser::from_format(RdfFormat::NQuads).lenient();
            let expected = canonical(parser.for_slice(&text).map(Result::unwrap));
            if found == expected { Ok(()) } else { Err(format!("{found:?} is not {expected:?}")) }
        }
    }
}

#[test]
#[ignore = "needs SPARFLOW_RDF_SUITE"]
fn each_syntax_test_of_rdf_11_passes() {
    run_suites("rdf11", SUITES.map(|suite| suite.2[0]));
}

#[cfg(feature = "rdf-12")]
#[test]
#[ignore = "needs SPARFLOW_RDF_SUITE"]
fn each_syntax_test_of_rdf_12_passes_or_is_listed() {
    run_suites("rdf12", SUITES.map(|suite| suite.2[1]));
}

fn run_suites(version: &str, expected_counts: [usize; 5]) {
    let suite = std::env::var_os("SPARFLOW_RDF_SUITE")
        .expect("SPARFLOW_RDF_SUITE names the suite's folder");
    let suite = Path::new(&suite).canonicalize().unwrap();
    let (mut faults, mut counts) = (Vec::new(), Vec::new());
    for (folder, format, _) in SUITES {
        let mut passed = 0;
        each_test(
            &suite.join(version).join(folder).join("manifest.ttl"),
            &mut |name, manifest, test| {
                let path = path_of(&manifest.one(test, "action").unwrap());
                // The manifests of 1.2 include those of 1.1.
                if !path.starts_with(suite.join(version)) {
                    return;
                }
                let mut source = Source::reader(std::fs::File::open(&path).unwrap(), format);
                // The line-based formats have no base. Given one, sparflow resolves against it and warns.
                if !matches!(format, RdfFormat::NTriples | RdfFormat::NQuads) {
                    let base = format!("{BASE}/{}", path.strip_prefix(&suite).unwrap().display());
                    source = source.base(NamedNode::new(base).unwrap());
                }
                let kind = local_name(&manifest.one(test, "type").unwrap());
                let outcome =
                    passes(&kind, source, manifest.one(test, "result").as_ref().map(path_of));
                match (outcome, EXCEPTIONS.iter().any(|exception| name.ends_with(exception.0))) {
                    (Ok(()), false) => passed += 1,
                    (Ok(()), true) => faults.push(format!("{name} is listed, but passes")),
                    (Err(fault), false) => faults.push(format!("{name}: {fault}")),
                    (Err(_), true) => {}
                }
            },
        );
        println!("{folder}: {passed} pass");
        counts.push(passed);
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert_eq!(counts, expected_counts, "the suites have other tests than expected");
}
