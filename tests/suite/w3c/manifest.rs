//! Reading the suites' manifests, and other RDF that describes a test.

use std::path::{Path, PathBuf};

use oxrdfio::{RdfFormat, RdfParser};
use sparflow::oxrdf::vocab::rdf;
use sparflow::oxrdf::{Quad, Term};
use url::Url;

/// A small graph whose predicates are looked up by their local names.
pub struct Description(pub Vec<Quad>);

pub fn path_of(iri: &Term) -> PathBuf {
    Url::parse(&text_of(iri)).unwrap().to_file_path().unwrap()
}

/// An IRI without its brackets, or a literal's value.
pub fn text_of(term: &Term) -> String {
    match term {
        Term::NamedNode(iri) => iri.as_str().to_owned(),
        Term::Literal(literal) => literal.value().to_owned(),
        other => other.to_string(),
    }
}

pub fn local_name(term: &Term) -> String {
    text_of(term).rsplit('#').next().unwrap().to_owned()
}

impl Description {
    pub fn read(path: &Path) -> Self {
        let format =
            RdfFormat::from_extension(path.extension().unwrap().to_str().unwrap()).unwrap();
        let parser = RdfParser::from_format(format)
            .with_base_iri(Url::from_file_path(path).unwrap())
            .unwrap()
            .rename_blank_nodes();
        Self(parser.for_slice(&std::fs::read(path).unwrap()).map(Result::unwrap).collect())
    }

    /// The objects of a predicate, for one subject or for any.
    pub fn all(&self, subject: Option<&Term>, predicate: &str) -> Vec<Term> {
        let matches = |quad: &&Quad| {
            quad.predicate.as_str().rsplit('#').next() == Some(predicate)
                && subject.is_none_or(|subject| subject.as_ref() == quad.subject.as_ref().into())
        };
        self.0.iter().filter(matches).map(|quad| quad.object.clone()).collect()
    }

    pub fn one(&self, subject: &Term, predicate: &str) -> Option<Term> {
        self.all(Some(subject), predicate).pop()
    }

    pub fn members(&self, subject: Option<&Term>, predicate: &str) -> Vec<Term> {
        let cells = |list: Term| {
            std::iter::successors(Some(list), |cell| self.one(cell, "rest"))
                .take_while(|cell| *cell != rdf::NIL.into())
        };
        self.all(subject, predicate)
            .into_iter()
            .flat_map(cells)
            .filter_map(|cell| self.one(&cell, "first"))
            .collect()
    }
}

/// Shows each test of a manifest and of those that it includes, with a name such as `sparql11/bind/bind01`.
pub fn each_test(path: &Path, visit: &mut impl FnMut(&str, &Description, &Term)) {
    let manifest = Description::read(path);
    for included in manifest.members(None, "include") {
        each_test(&path_of(&included), visit);
    }
    let folders: Vec<_> =
        path.iter().rev().skip(1).take(2).map(|part| part.to_str().unwrap()).collect();
    for test in manifest.members(None, "entries") {
        visit(&format!("{}/{}/{}", folders[1], folders[0], local_name(&test)), &manifest, &test);
    }
}
