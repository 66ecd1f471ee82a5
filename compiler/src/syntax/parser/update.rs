//! SPARQL Update.

use oxrdf::NamedNode;

use super::Parser;
use super::triples::BlockKind;
use crate::error::Result;
use crate::syntax::ast::{
    Dataset, Element, GraphTarget, Group, QuadTemplate, Select, TermPattern, Transfer,
    UpdateOperation, WhereClause,
};
use crate::syntax::lexer::Token;

impl Parser<'_> {
    /// `Update ::= Declarations ( Update1 ( ';' Update )? )?`
    pub(super) fn update(&mut self) -> Result<Vec<UpdateOperation>> {
        let mut operations = Vec::new();
        self.declarations(true)?;
        loop {
            self.prologue()?;
            if self.token == Token::End {
                return Ok(operations);
            }
            // Each operation is planned by itself, so each has the whole allowance.
            (self.parts, self.called_bytes) = (0, 0);
            operations.push(self.operation()?);
            if !self.eat(";")? && self.token != Token::End {
                return Err(self.expected("`;` or the end"));
            }
        }
    }

    fn operation(&mut self) -> Result<UpdateOperation> {
        let transfers =
            [("ADD", Transfer::Add), ("COPY", Transfer::Copy), ("MOVE", Transfer::Move)];
        if let Some((_, how)) = transfers.into_iter().find(|(keyword, _)| self.at(keyword)) {
            self.advance()?;
            let silent = self.eat("SILENT")?;
            let from = self.graph_or_default()?;
            self.expect("TO")?;
            Ok(UpdateOperation::Transfer { how, from, to: self.graph_or_default()?, silent })
        } else if self.eat("LOAD")? {
            let silent = self.eat("SILENT")?;
            let source = self.iri()?;
            let graph = if self.eat("INTO")? { Some(self.graph_reference()?) } else { None };
            Ok(UpdateOperation::Load { source, graph, silent })
        } else if self.eat("CREATE")? {
            Ok(UpdateOperation::Create {
                silent: self.eat("SILENT")?,
                graph: self.graph_reference()?,
            })
        } else if self.at("CLEAR") || self.at("DROP") {
            let drop = self.at("DROP");
            self.advance()?;
            Ok(UpdateOperation::Clear { drop, silent: self.eat("SILENT")?, graphs: self.graphs()? })
        } else if self.at("WITH") || self.at("INSERT") || self.at("DELETE") {
            self.modify()
        } else {
            Err(self.expected("an update operation"))
        }
    }

    fn graph_reference(&mut self) -> Result<NamedNode> {
        self.expect("GRAPH")?;
        self.iri()
    }

    fn graph_or_default(&mut self) -> Result<Option<NamedNode>> {
        if self.eat("DEFAULT")? {
            return Ok(None);
        }
        self.eat("GRAPH")?;
        self.iri().map(Some)
    }

    /// `GraphRefAll ::= GraphRef | 'DEFAULT' | 'NAMED' | 'ALL'`
    fn graphs(&mut self) -> Result<GraphTarget> {
        Ok(if self.eat("DEFAULT")? {
            GraphTarget::One(None)
        } else if self.eat("NAMED")? {
            GraphTarget::Named
        } else if self.eat("ALL")? {
            GraphTarget::All
        } else {
            GraphTarget::One(Some(self.graph_reference()?))
        })
    }

    /// `InsertData | DeleteData | DeleteWhere | Modify`
    fn modify(&mut self) -> Result<UpdateOperation> {
        let with = if self.eat("WITH")? { Some(self.iri()?) } else { None };
        let mut delete = Vec::new();
        let mut insert = Vec::new();
        let deletes = self.eat("DELETE")?;
        if deletes {
            if with.is_none() && self.eat("DATA")? {
                return Ok(UpdateOperation::Modify {
                    delete: self.quads(BlockKind::DeleteData)?,
                    insert,
                    pattern: None,
                });
            }
            if with.is_none() && self.eat("WHERE")? {
                delete = self.quads(BlockKind::DeleteTemplate)?;
                let pattern =
                    Some(clause(None, Dataset::default(), self.delete_where_pattern(&delete)?));
                return Ok(UpdateOperation::Modify { delete, insert, pattern });
            }
            delete = self.quads(BlockKind::DeleteTemplate)?;
        }
        if !deletes || self.at("INSERT") {
            self.expect("INSERT")?;
            if with.is_none() && !deletes && self.eat("DATA")? {
                return Ok(UpdateOperation::Modify {
                    delete,
                    insert: self.quads(BlockKind::InsertData)?,
                    pattern: None,
                });
            }
            insert = self.quads(BlockKind::Template)?;
        }
        for quad in delete.iter_mut().chain(&mut insert).filter(|quad| quad.graph.is_none()) {
            quad.graph = with.clone().map(|graph| TermPattern::Term(graph.into()));
        }
        let dataset = self.dataset("USING")?;
        self.expect("WHERE")?;
        // A pattern's labels are its own, while those of INSERT DATA are the whole request's.
        let data_labels = std::mem::take(&mut self.blank_nodes);
        let pattern = Some(clause(with, dataset, self.group()?));
        self.blank_nodes = data_labels;
        Ok(UpdateOperation::Modify { delete, insert, pattern })
    }

    /// `'{' TriplesTemplate? ( 'GRAPH' VarOrIri '{' TriplesTemplate? '}' '.'? TriplesTemplate? )* '}'`
    fn quads(&mut self, kind: BlockKind) -> Result<Vec<QuadTemplate>> {
        let mut block = self.block(kind);
        let mut quads = Vec::new();
        self.expect("{")?;
        loop {
            self.triples(&mut block)?;
            quads.extend(block.take_triples().map(|triple| QuadTemplate { graph: None, triple }));
            if !self.eat("GRAPH")? {
                self.expect("}")?;
                return Ok(quads);
            }
            let graph =
                if self.at_variable() { self.node(&mut block)? } else { self.variable_or_iri()? };
            self.expect("{")?;
            self.triples(&mut block)?;
            quads.extend(
                block
                    .take_triples()
                    .map(|triple| QuadTemplate { graph: Some(graph.clone()), triple }),
            );
            self.expect("}")?;
            self.eat(".")?;
        }
    }

    /// The pattern that `DELETE WHERE` abbreviates.
    fn delete_where_pattern(&self, quads: &[QuadTemplate]) -> Result<Group> {
        let mut pattern = Group::default();
        for QuadTemplate { graph, triple } in quads.iter().cloned() {
            let mut element = Element::Triple(triple);
            if let Some(graph) = graph {
                let mut inner = Group::default();
                self.add_element(&mut inner, element)?;
                element = Element::Graph(graph, inner);
            }
            self.add_element(&mut pattern, element)?;
        }
        Ok(pattern)
    }
}

fn clause(with: Option<NamedNode>, dataset: Dataset, pattern: Group) -> Box<WhereClause> {
    let projection = pattern.in_scope.iter().copied().collect();
    Box::new(WhereClause {
        with,
        dataset,
        select: Select { pattern, projection, ..Select::default() },
    })
}
