//! Writing spargebra's algebra as SPARQL text, so that it takes the same path as any other query.
//!
//! The parser then checks scopes and limits, and links calls to the catalog's functions.
//! spargebra's own `Display` cannot serve here. It is made for the trees that its parser builds,
//! and changes the meaning of others: a `Filter` on one side of a `Join` comes to cover both.
//!
//! Algebra can hold terms that were made without checks. Each is checked before it is written, so
//! no term can be read back as syntax.

mod expression;
mod pattern;
mod request;

use std::fmt::{Display, Write};

use hashbrown::HashMap;
use oxrdf::{BlankNode, Literal, NamedNode, Variable};
use spargebra::term::{GroundTerm, NamedNodePattern, TermPattern};

pub use self::request::{query_text, update_text};
use crate::error::{Error, Result};
use crate::limits;
use crate::terms::rdf12::checked_tag;

#[derive(Default)]
struct AlgebraWriter {
    text: String,
    /// The number in the label of each blank node of the current query or update operation.
    blank_nodes: HashMap<BlankNode, usize>,
    blank_node_count: usize,
    depth: usize,
    has_graph_pattern: bool,
}

impl AlgebraWriter {
    /// Appends some syntax, and a space.
    fn put(&mut self, syntax: impl Display) {
        write!(self.text, "{syntax} ").expect("a string takes any text");
    }

    /// Writes something between brackets. All recursion passes through here, which bounds it.
    fn enclosed(
        &mut self,
        open: &str,
        close: &str,
        inside: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        if self.depth == limits::NESTING {
            let message = format!("the algebra nests deeper than the limit of {}", limits::NESTING);
            return Err(Error::limit(message));
        }
        self.depth += 1;
        self.put(open);
        inside(self)?;
        self.put(close);
        self.depth -= 1;
        Ok(())
    }

    fn separated<T>(
        &mut self,
        separator: &str,
        items: impl IntoIterator<Item = T>,
        mut write: impl FnMut(&mut Self, T) -> Result<()>,
    ) -> Result<()> {
        for (at, item) in items.into_iter().enumerate() {
            if at > 0 {
                self.put(separator);
            }
            write(self, item)?;
        }
        Ok(())
    }

    fn iri(&mut self, iri: &NamedNode) -> Result<()> {
        check_iri(iri.as_str())?;
        self.put(iri);
        Ok(())
    }

    fn literal(&mut self, literal: &Literal) -> Result<()> {
        check_iri(literal.datatype().as_str())?;
        literal.language().map(checked_tag).transpose()?;
        self.put(literal);
        Ok(())
    }

    fn variable(&mut self, variable: &Variable) -> Result<()> {
        let name = variable.as_str();
        Variable::new(name).map_err(|_| Error::syntax(format!("`{name}` is no variable name")))?;
        self.put(variable);
        Ok(())
    }

    fn blank_node(&mut self, node: &BlankNode) {
        let number = *self.blank_nodes.entry_ref(node).or_insert_with(|| {
            self.blank_node_count += 1;
            self.blank_node_count
        });
        self.put(format_args!("_:b{number}"));
    }

    fn iri_or_variable(&mut self, name: &NamedNodePattern) -> Result<()> {
        match name {
            NamedNodePattern::NamedNode(iri) => self.iri(iri),
            NamedNodePattern::Variable(variable) => self.variable(variable),
        }
    }

    fn term(&mut self, term: &TermPattern) -> Result<()> {
        match term {
            TermPattern::NamedNode(iri) => self.iri(iri),
            TermPattern::Literal(literal) => self.literal(literal),
            TermPattern::Variable(variable) => self.variable(variable),
            TermPattern::BlankNode(node) => {
                self.blank_node(node);
                Ok(())
            }
            #[allow(
                unreachable_patterns,
                reason = "spargebra's `sparql-12` feature adds a variant"
            )]
            _ => Err(Error::unsupported(
                "triple terms are not supported in algebra; give the query as text",
            )),
        }
    }

    fn ground_term(&mut self, term: &GroundTerm) -> Result<()> {
        self.term(&oxrdf::Term::from(term.clone()).into())
    }

    fn triple(
        &mut self,
        subject: &TermPattern,
        predicate: &NamedNodePattern,
        object: &TermPattern,
    ) -> Result<()> {
        self.term(subject)?;
        self.iri_or_variable(predicate)?;
        self.term(object)?;
        self.put(".");
        Ok(())
    }
}

fn check_iri(iri: &str) -> Result<()> {
    match oxiri::Iri::parse(iri) {
        Ok(_) => Ok(()),
        Err(cause) => Err(Error::syntax(format!("`{iri}` is no absolute IRI: {cause}"))),
    }
}
