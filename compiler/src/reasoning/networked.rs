//! The definitions of Networked Graphs.
//!
//! A definition is a quad `G ng:definedBy "CONSTRUCT ..."^^ng:query` in the graph `G` itself. It
//! adds the query's triples to `G`. Definitions are data, so any commit can change them, and one
//! that is broken is left out instead of failing the commit.

use std::collections::BTreeMap;

use oxrdf::{NamedNodeRef, Term};
use sparflow_dataflows::Quad;

use super::{RuleLanguage, RuleSet};
use crate::error::{Error, Result};
use crate::syntax::{SourceText, parse_defined_by};
use crate::terms::{Dictionary, Id};

const DEFINED_BY: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("http://isweb.uni-koblenz.de/ontologies/2006/11/ng#definedBy");
const QUERY: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("http://isweb.uni-koblenz.de/ontologies/2006/11/ng#query");

/// A graph, and the object of one of its definitions.
pub(super) type DefinitionId = (Id, Id);

/// All the stated definitions, each with its rules or with the error from parsing it.
#[derive(Clone)]
pub struct NetworkedDefinitions {
    defined_by: Id,
    pub(super) all: BTreeMap<DefinitionId, Result<RuleSet>>,
}

impl NetworkedDefinitions {
    pub fn new(dictionary: &Dictionary) -> Self {
        Self { defined_by: dictionary.intern(DEFINED_BY), all: BTreeMap::new() }
    }

    /// The ids that must stay in the dictionary for as long as these definitions are in use.
    pub fn ids(&self) -> impl Iterator<Item = Id> {
        self.all.keys().flat_map(|&(graph, object)| [graph, object]).chain([self.defined_by])
    }

    /// The definitions after some changes, each of which is a quad and whether it is then present.
    /// Returns `None` if the definitions stay as they are.
    pub fn after_changes(
        &self,
        quads: impl Iterator<Item = (Quad, bool)>,
        dictionary: &Dictionary,
    ) -> Option<Self> {
        let mut changed: Option<Self> = None;
        for ([graph, subject, predicate, object], is_present) in quads {
            let id = (graph, object);
            if predicate != self.defined_by
                || subject != graph
                || self.all.contains_key(&id) == is_present
            {
                continue;
            }
            let all = &mut changed.get_or_insert_with(|| self.clone()).all;
            if is_present {
                all.insert(id, parse(id, dictionary));
            } else {
                all.remove(&id);
            }
        }
        changed
    }
}

fn parse((graph, object): DefinitionId, dictionary: &Dictionary) -> Result<RuleSet> {
    let graph = dictionary.term(graph);
    let name = graph.as_ref().map(Term::to_string).unwrap_or_default();
    let base = if let Some(Term::NamedNode(iri)) = &graph { Some(iri.as_str()) } else { None };
    match dictionary.term(object) {
        Some(Term::Literal(query)) if query.datatype() == QUERY => {
            let text = SourceText { text: query.value(), base, name: &name };
            let file = parse_defined_by(text)?;
            let verdict = file
                .rules
                .iter()
                .try_for_each(|rule| rule.header.check_maintainable("a definition"));
            verdict.map_err(|error| error.in_file(&name))?;
            Ok(RuleSet::new(text, RuleLanguage::Sparql, file))
        }
        _ => Err(Error::syntax(format!("a definition must be a literal of the datatype {QUERY}"))
            .in_file(name)),
    }
}
