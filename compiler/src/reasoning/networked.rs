//! The definitions of Networked Graphs: statements in which a graph gives a query that feeds it.

use std::collections::BTreeMap;

use oxrdf::{NamedNodeRef, Term};
use sparflow_dataflows::Quad;

use super::{RuleLanguage, RuleSet};
use crate::error::{Error, Result};
use crate::syntax::{SourceText, parse_definition};
use crate::terms::{Dictionary, Id};

const DEFINED_BY: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("http://isweb.uni-koblenz.de/ontologies/2006/11/ng#definedBy");
const QUERY: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("http://isweb.uni-koblenz.de/ontologies/2006/11/ng#query");

/// A graph, and the object of one of its definitions.
pub(super) type DefinitionId = (Id, Id);

/// All the stated definitions, sound or not.
#[derive(Clone)]
pub struct NetworkedDefinitions {
    defined_by: Id,
    pub(super) all: BTreeMap<DefinitionId, Result<RuleSet>>,
}

impl NetworkedDefinitions {
    pub fn new(dictionary: &Dictionary) -> Self {
        Self { defined_by: dictionary.intern(DEFINED_BY), all: BTreeMap::new() }
    }

    pub fn ids(&self) -> impl Iterator<Item = Id> {
        self.all.keys().flat_map(|&(graph, object)| [graph, object]).chain([self.defined_by])
    }

    /// As they are once each quad is present or absent. Absent if they stay as they are.
    pub fn after(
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
            Ok(RuleSet::new(text, RuleLanguage::Sparql, parse_definition(text)?))
        }
        _ => Err(Error::syntax(format!("a definition must be a literal of the datatype {QUERY}"))
            .in_file(name)),
    }
}
