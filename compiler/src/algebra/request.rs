//! Whole queries and updates, with their datasets and templates.

use oxiri::Iri;
use oxrdf::Term;
use spargebra::algebra::{GraphPattern, GraphTarget, QueryDataset};
use spargebra::term::{
    GraphName, GraphNamePattern, GroundQuad, GroundQuadPattern, NamedNodePattern, Quad, QuadPattern,
};
use spargebra::{GraphUpdateOperation, Query, Update};

use super::{AlgebraWriter, check_iri};
use crate::error::{Error, Result};
use crate::limits::with_deep_stack;
use crate::terms::DEFAULT_GRAPH_IRI;

/// The text of a query that has the meaning of some algebra.
pub fn query_text(query: &Query) -> Result<String> {
    let mut writer = AlgebraWriter::default();
    with_deep_stack(usize::MAX, || writer.query(query))?;
    Ok(writer.text)
}

/// The text of an update that has the meaning of some algebra.
pub fn update_text(update: &Update) -> Result<String> {
    let mut writer = AlgebraWriter::default();
    writer.base(update.base_iri.as_ref())?;
    with_deep_stack(usize::MAX, || {
        writer.separated(";", &update.operations, AlgebraWriter::operation)
    })?;
    Ok(writer.text)
}

impl AlgebraWriter {
    fn query(&mut self, query: &Query) -> Result<()> {
        let (Query::Select { dataset, pattern, base_iri }
        | Query::Construct { dataset, pattern, base_iri, .. }
        | Query::Describe { dataset, pattern, base_iri }
        | Query::Ask { dataset, pattern, base_iri }) = query;
        let dataset = dataset.as_ref();
        self.base(base_iri.as_ref())?;
        match query {
            Query::Select { .. } => {
                self.select(pattern, |writer| writer.dataset("FROM", dataset))?;
                return self.check_named_graphs(dataset);
            }
            Query::Construct { template, .. } => {
                self.put("CONSTRUCT {");
                for triple in template {
                    self.triple(&triple.subject, &triple.predicate, &triple.object)?;
                }
                self.put("}");
            }
            Query::Describe { .. } => self.put("DESCRIBE *"),
            Query::Ask { .. } => self.put("ASK"),
        }
        self.where_clause("FROM", dataset, pattern)
    }

    fn operation(&mut self, operation: &GraphUpdateOperation) -> Result<()> {
        self.blank_nodes.clear();
        self.has_graph_pattern = false;
        match operation {
            GraphUpdateOperation::InsertData { data } => {
                self.quads("INSERT DATA", data.iter().map(inserted_quad), false)
            }
            GraphUpdateOperation::DeleteData { data } => {
                self.quads("DELETE DATA", data.iter().map(deleted_quad), false)
            }
            GraphUpdateOperation::DeleteInsert { delete, insert, using, pattern } => {
                // `WITH` alone replaces the default graph and leaves all named graphs visible.
                let with = using.as_ref().and_then(|using| match &using.default[..] {
                    [graph] if using.named.is_none() => Some(graph),
                    _ => None,
                });
                if let Some(graph) = with {
                    self.put("WITH");
                    self.iri(graph)?;
                }
                self.quads("DELETE", delete.iter().map(deleted_pattern), with.is_some())?;
                self.quads("INSERT", insert.iter().cloned(), with.is_some())?;
                self.where_clause("USING", using.as_ref().filter(|_| with.is_none()), pattern)
            }
            GraphUpdateOperation::Load { silent, source, destination } => {
                self.keyword("LOAD", *silent);
                self.iri(source)?;
                if let GraphName::NamedNode(graph) = destination {
                    self.put("INTO GRAPH");
                    self.iri(graph)?;
                }
                Ok(())
            }
            GraphUpdateOperation::Create { silent, graph } => {
                self.keyword("CREATE", *silent);
                self.put("GRAPH");
                self.iri(graph)
            }
            GraphUpdateOperation::Clear { silent, graph } => self.emptying("CLEAR", *silent, graph),
            GraphUpdateOperation::Drop { silent, graph } => self.emptying("DROP", *silent, graph),
        }
    }

    fn keyword(&mut self, keyword: &str, is_silent: bool) {
        self.put(keyword);
        if is_silent {
            self.put("SILENT");
        }
    }

    fn emptying(&mut self, keyword: &str, is_silent: bool, target: &GraphTarget) -> Result<()> {
        self.keyword(keyword, is_silent);
        if let GraphTarget::NamedNode(graph) = target {
            check_iri(graph.as_str())?;
        }
        self.put(target);
        Ok(())
    }

    /// Writes a block of quads. After `WITH`, the default graph must be named to be meant.
    fn quads(
        &mut self,
        keyword: &str,
        quads: impl Iterator<Item = QuadPattern>,
        follows_with: bool,
    ) -> Result<()> {
        self.put(format_args!("{keyword} {{"));
        for QuadPattern { subject, predicate, object, graph_name } in quads {
            let graph: Option<NamedNodePattern> = match graph_name {
                GraphNamePattern::NamedNode(iri) => Some(iri.into()),
                GraphNamePattern::Variable(variable) => Some(variable.into()),
                GraphNamePattern::DefaultGraph => {
                    follows_with.then(|| DEFAULT_GRAPH_IRI.into_owned().into())
                }
            };
            if let Some(graph) = graph {
                self.put("GRAPH");
                self.iri_or_variable(&graph)?;
                self.enclosed("{", "}", |writer| writer.triple(&subject, &predicate, &object))?;
            } else {
                self.triple(&subject, &predicate, &object)?;
            }
        }
        self.put("}");
        Ok(())
    }

    fn base(&mut self, base: Option<&Iri<String>>) -> Result<()> {
        if let Some(base) = base {
            check_iri(base)?;
            self.put(format_args!("BASE <{base}>"));
        }
        Ok(())
    }

    fn where_clause(
        &mut self,
        keyword: &str,
        dataset: Option<&QueryDataset>,
        pattern: &GraphPattern,
    ) -> Result<()> {
        self.dataset(keyword, dataset)?;
        self.put("WHERE");
        self.group(pattern)?;
        self.check_named_graphs(dataset)
    }

    /// Writes the clauses of a dataset. `keyword` is `FROM` or `USING`.
    fn dataset(&mut self, keyword: &str, dataset: Option<&QueryDataset>) -> Result<()> {
        let Some(QueryDataset { default, named }) = dataset else { return Ok(()) };
        let named = named.as_deref().unwrap_or_default();
        if default.is_empty() && named.is_empty() {
            return Err(Error::unsupported("a dataset that lists no graph is not supported"));
        }
        for (graphs, qualifier) in [(&default[..], ""), (named, " NAMED")] {
            for graph in graphs {
                self.put(format_args!("{keyword}{qualifier}"));
                self.iri(graph)?;
            }
        }
        Ok(())
    }

    /// Refuses `GRAPH` over a dataset that has its own default graph and all named graphs. SPARQL
    /// cannot say that: once a dataset is given, only the named graphs that it lists are visible.
    fn check_named_graphs(&self, dataset: Option<&QueryDataset>) -> Result<()> {
        if self.has_graph_pattern && dataset.is_some_and(|dataset| dataset.named.is_none()) {
            return Err(Error::unsupported(
                "GRAPH over a dataset that does not list its named graphs is not supported",
            ));
        }
        Ok(())
    }
}

fn inserted_quad(quad: &Quad) -> QuadPattern {
    let Quad { subject, predicate, object, graph_name } = quad.clone();
    QuadPattern {
        subject: subject.into(),
        predicate: predicate.into(),
        object: object.into(),
        graph_name: graph_name.into(),
    }
}

fn deleted_quad(quad: &GroundQuad) -> QuadPattern {
    let GroundQuad { subject, predicate, object, graph_name } = quad.clone();
    inserted_quad(&Quad {
        subject: subject.into(),
        predicate,
        object: Term::from(object),
        graph_name,
    })
}

fn deleted_pattern(quad: &GroundQuadPattern) -> QuadPattern {
    let GroundQuadPattern { subject, predicate, object, graph_name } = quad.clone();
    QuadPattern { subject: subject.into(), predicate, object: object.into(), graph_name }
}
