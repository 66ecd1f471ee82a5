//! A shapes graph, indexed by subject, and the errors that point into it.

use std::fmt::Display;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use indexmap::{IndexMap, IndexSet};
use oxrdf::vocab::{rdf, rdfs, xsd};
use oxrdf::{BlankNode, NamedNode, NamedNodeRef, Term};

use crate::error::{Error, Result};
use crate::syntax::digest;

const SHACL: &str = "http://www.w3.org/ns/shacl#";
pub(super) const OWL_IMPORTS: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("http://www.w3.org/2002/07/owl#imports");
/// A query may use these without declaring them.
const USUAL_PREFIXES: [(&str, &str); 5] = [
    ("owl", "http://www.w3.org/2002/07/owl#"),
    ("rdf", "http://www.w3.org/1999/02/22-rdf-syntax-ns#"),
    ("rdfs", "http://www.w3.org/2000/01/rdf-schema#"),
    ("sh", SHACL),
    ("xsd", "http://www.w3.org/2001/XMLSchema#"),
];

/// The triples of one document, in the order of its text.
#[derive(Clone, Debug)]
pub struct ShapesDocument {
    pub name: String,
    pub triples: Arc<[[Term; 3]]>,
}

/// A term of SHACL's vocabulary.
pub fn sh(name: &str) -> Term {
    NamedNode::new_unchecked([SHACL, name].concat()).into()
}

/// The name of a term within SHACL's vocabulary, if it is in that.
pub(super) fn local_name(term: &Term) -> Option<&str> {
    if let Term::NamedNode(iri) = term { iri.as_str().strip_prefix(SHACL) } else { None }
}

pub(super) fn is_iri(term: &Term, iri: NamedNodeRef<'_>) -> bool {
    term.as_ref() == iri.into()
}

pub(super) fn text_of(term: &Term) -> Option<&str> {
    if let Term::Literal(literal) = term { Some(literal.value()) } else { None }
}

pub(super) fn string_of(term: &Term) -> Option<&str> {
    text_of(term).filter(|_| has_datatype(term, xsd::STRING))
}

pub(super) fn has_datatype(term: &Term, datatype: NamedNodeRef<'_>) -> bool {
    matches!(term, Term::Literal(literal) if literal.datatype() == datatype)
}

pub(super) struct ShapesGraph {
    /// For each subject, the position of the first file that has it, and its predicates and objects.
    subjects: IndexMap<Term, (usize, Vec<(Term, Term)>)>,
    files: Vec<String>,
    pub prefixes: Vec<(String, String)>,
}

impl ShapesGraph {
    /// Blank nodes are numbered in the order of the text, so that a report is the same on every run. `name` keeps them
    /// apart from those of other graphs.
    pub fn new(name: &str, documents: &[ShapesDocument]) -> Self {
        let (mut labels, scope) = (HashMap::new(), digest(name));
        let mut subjects = IndexMap::<Term, (usize, Vec<_>)>::new();
        let mut triples = HashSet::new();
        for (file, document) in documents.iter().enumerate() {
            for triple in document.triples.iter() {
                let triple = triple.each_ref().map(|term| {
                    let count = labels.len();
                    let new =
                        || BlankNode::new_unchecked(format!("shape{}-{count}", &scope[..8])).into();
                    if term.is_blank_node() {
                        labels.entry((file, term)).or_insert_with(new)
                    } else {
                        term
                    }
                    .clone()
                });
                if triples.insert(triple.clone()) {
                    let [subject, predicate, object] = triple;
                    subjects
                        .entry(subject)
                        .or_insert((file, Vec::new()))
                        .1
                        .push((predicate, object));
                }
            }
        }
        let files = documents.iter().map(|document| document.name.clone()).collect();
        let mut graph = Self { subjects, files, prefixes: Vec::new() };
        let usual = USUAL_PREFIXES.map(|(prefix, iri)| (prefix.to_owned(), iri.to_owned()));
        let declared = graph.subjects().flat_map(|subject| graph.declarations(subject));
        graph.prefixes =
            Vec::from_iter(IndexMap::<_, _>::from_iter(usual.into_iter().chain(declared)));
        graph
    }

    pub fn subjects(&self) -> impl Iterator<Item = &Term> {
        self.subjects.keys()
    }

    pub fn triples(&self) -> impl Iterator<Item = [&Term; 3]> {
        self.subjects.iter().flat_map(|(subject, (_, own))| {
            own.iter().map(move |(predicate, object)| [subject, predicate, object])
        })
    }

    pub fn properties(&self, node: &Term) -> &[(Term, Term)] {
        self.subjects.get(node).map_or(&[], |(_, properties)| properties)
    }

    pub fn objects(&self, node: &Term, predicate: NamedNodeRef<'_>) -> Vec<&Term> {
        self.properties(node)
            .iter()
            .filter(|(own, _)| is_iri(own, predicate))
            .map(|(_, object)| object)
            .collect()
    }

    /// The values of a property of SHACL's vocabulary.
    pub fn values(&self, node: &Term, property: &str) -> Vec<&Term> {
        self.properties(node)
            .iter()
            .filter(|(own, _)| local_name(own) == Some(property))
            .map(|(_, object)| object)
            .collect()
    }

    /// The value of a property that may have at most one.
    pub fn value(&self, node: &Term, property: &str) -> Result<Option<&Term>> {
        match self.values(node, property)[..] {
            [_, _, ..] => Err(self.fault(node, property, "may have only one value")),
            ref values => Ok(values.first().copied()),
        }
    }

    pub fn required(&self, node: &Term, property: &str) -> Result<&Term> {
        self.value(node, property)?.ok_or_else(|| self.fault(node, property, "is missing"))
    }

    /// Whether a Boolean property is `true`. SHACL does not count `"1"` as that.
    pub fn flag(&self, node: &Term, property: &str) -> Result<bool> {
        match self.value(node, property)? {
            Some(value) if !has_datatype(value, xsd::BOOLEAN) => {
                Err(self.misfit(node, property, "true or false", value))
            }
            value => Ok(value.and_then(text_of) == Some("true")),
        }
    }

    /// The items of a list, or `None` if the node is no well-formed one.
    pub fn list<'g>(&'g self, mut cell: &'g Term) -> Option<Vec<&'g Term>> {
        let mut items = Vec::new();
        while !is_iri(cell, rdf::NIL) {
            let ([first], [rest]) =
                (&self.objects(cell, rdf::FIRST)[..], &self.objects(cell, rdf::REST)[..])
            else {
                return None;
            };
            // A list that has more cells than the graph has subjects runs in a circle.
            cell = Some(*rest).filter(|_| items.len() < self.subjects.len())?;
            items.push(*first);
        }
        Some(items)
    }

    /// Some nodes, and all that a predicate leads to from them.
    pub fn closure<'g>(
        &'g self,
        start: Vec<&'g Term>,
        predicate: NamedNodeRef<'_>,
    ) -> IndexSet<&'g Term> {
        let (mut found, mut next) = (IndexSet::from_iter(start), 0);
        while let Some(&node) = found.get_index(next) {
            found.extend(self.objects(node, predicate));
            next += 1;
        }
        found
    }

    /// The classes of a node, with their superclasses.
    pub fn classes(&self, node: &Term) -> IndexSet<&Term> {
        self.closure(self.objects(node, rdf::TYPE), rdfs::SUB_CLASS_OF)
    }

    /// Whether a node is an instance of a class of SHACL's vocabulary.
    pub fn is_a(&self, node: &Term, class: &str) -> bool {
        self.classes(node).into_iter().any(|own| local_name(own) == Some(class))
    }

    /// The prefixes that a node has with `sh:declare`.
    pub fn declarations(&self, node: &Term) -> impl Iterator<Item = (String, String)> {
        self.values(node, "declare").into_iter().filter_map(|declaration| {
            let text =
                |property| Some(text_of(self.values(declaration, property).first()?)?.to_owned());
            Some((
                text("prefix")?,
                text("namespace").filter(|iri| oxiri::Iri::parse(iri.as_str()).is_ok())?,
            ))
        })
    }

    pub fn file_of(&self, node: &Term) -> &str {
        self.files
            .get(self.subjects.get(node).map_or(0, |(file, _)| *file))
            .map_or("shapes", String::as_str)
    }

    /// What an error calls a node. A blank one goes by its path, and by the nearest named node that leads to it.
    pub fn describe(&self, node: &Term) -> String {
        if !node.is_blank_node() {
            return node.to_string();
        }
        let owners = std::iter::successors(Some(node), |&inner| {
            self.triples().find(|triple| triple[2] == inner).map(|triple| triple[0])
        });
        let owner = owners.take(16).find(|owner| !owner.is_blank_node());
        let path = self.values(node, "path").into_iter().find(|path| path.is_named_node());
        let path = path.map_or(String::new(), |path| format!(" with the path {path}"));
        format!(
            "a blank node{path}{}",
            owner.map_or(String::new(), |owner| format!(" under {owner}"))
        )
    }

    pub fn fault(&self, node: &Term, property: &str, problem: impl Display) -> Error {
        Error::syntax(format!("sh:{property} of {} {problem}", self.describe(node)))
            .in_file(self.file_of(node))
    }

    pub fn misfit(&self, node: &Term, property: &str, expected: &str, value: &Term) -> Error {
        let found =
            if value.is_blank_node() { String::new() } else { format!(", and not {value}") };
        self.fault(node, property, format!("must be {expected}{found}"))
    }

    pub fn unsupported(&self, node: &Term, property: &str, how: &str) -> Error {
        Error::unsupported(format!(
            "sh:{property}{how} is not supported, and {} has it",
            self.describe(node)
        ))
        .in_file(self.file_of(node))
    }
}
