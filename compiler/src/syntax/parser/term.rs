//! The grammar of the prologue and of single terms: IRIs, variables and literals. All the languages
//! share it.

use std::sync::Arc;

use oxiri::Iri;
use oxrdf::vocab::{rdf, xsd};
use oxrdf::{BlankNode, Literal, NamedNode, Term};

use super::Parser;
use crate::error::Result;
use crate::syntax::ast::{Name, TermPattern};
use crate::syntax::lexer::Token;
use crate::terms::DEFAULT_GRAPH_IRI;
use crate::terms::rdf12::checked_tag;

impl Parser<'_> {
    /// `Prologue ::= ( 'BASE' IRIREF | 'PREFIX' PNAME_NS IRIREF | 'VERSION' VersionSpecifier )*`
    pub(super) fn prologue(&mut self) -> Result<()> {
        loop {
            if self.eat("BASE")? {
                self.declare_base()?;
            } else if self.eat("PREFIX")? {
                self.declare_prefix()?;
            } else if self.eat("VERSION")? {
                self.declare_version()?;
            } else {
                return Ok(());
            }
        }
    }

    fn declare_version(&mut self) -> Result<()> {
        let written = &self.lexer.text[self.token_start..];
        match &self.token {
            Token::String(version)
                if !written.starts_with("\"\"\"") && !written.starts_with("'''") =>
            {
                self.is_sparql_12 = !matches!(&**version, "1.0" | "1.1");
                self.advance().map(drop)
            }
            _ => Err(self.expected("a version in quotes, such as \"1.2\"")),
        }
    }

    pub(super) fn declare_base(&mut self) -> Result<()> {
        self.base = Some(Iri::parse_unchecked(Arc::from(self.bracketed_iri()?.as_str())));
        Ok(())
    }

    pub(super) fn declare_prefix(&mut self) -> Result<()> {
        let prefix = match &self.token {
            Token::Prefixed(prefix, local) if local.is_empty() => *prefix,
            _ => return Err(self.expected("a prefix that ends with `:`")),
        };
        self.advance()?;
        let iri = self.bracketed_iri()?;
        self.prefixes.insert(prefix, iri.into_string());
        Ok(())
    }

    fn bracketed_iri(&mut self) -> Result<NamedNode> {
        match self.token {
            Token::Iri(_) => self.iri(),
            _ => Err(self.expected("an IRI in angle brackets")),
        }
    }

    pub(super) fn at_iri(&self) -> bool {
        matches!(self.token, Token::Iri(_) | Token::Prefixed(..))
    }

    /// `iri ::= IRIREF | PrefixedName`
    pub(super) fn iri(&mut self) -> Result<NamedNode> {
        let iri = match &self.token {
            // Queries written for Jena name the default graph like this.
            Token::Iri(text) if text == "Quad.defaultGraphIRI" => DEFAULT_GRAPH_IRI.into_owned(),
            Token::Iri(text) => self.resolve(text)?,
            Token::Prefixed(prefix, local) => {
                let Some(namespace) = self.prefixes.get(prefix) else {
                    return Err(self.error(
                        self.token_start,
                        format!("the prefix `{prefix}:` is not declared"),
                    ));
                };
                self.checked_iri(format!("{namespace}{local}"))?
            }
            _ => return Err(self.expected("an IRI")),
        };
        self.advance()?;
        Ok(iri)
    }

    pub(super) fn resolve(&self, text: &str) -> Result<NamedNode> {
        match self.base.as_ref().and_then(|base| base.resolve(text).ok()) {
            Some(iri) => Ok(NamedNode::new_unchecked(iri.into_inner())),
            None => self.checked_iri(text.to_owned()),
        }
    }

    pub(super) fn checked_iri(&self, text: String) -> Result<NamedNode> {
        if let Err(cause) = Iri::parse(text.as_str()) {
            let is_relative = oxiri::IriRef::parse(text.as_str()).is_ok();
            let cause = if is_relative {
                "it is relative, and there is no base".to_owned()
            } else {
                cause.to_string()
            };
            return Err(
                self.error(self.token_start, format!("<{text}> is not a valid IRI: {cause}"))
            );
        }
        Ok(NamedNode::new_unchecked(text))
    }

    pub(super) fn at_variable(&self) -> bool {
        matches!(self.token, Token::Variable(_))
    }

    pub(super) fn variable(&mut self) -> Result<Name> {
        let Token::Variable(identifier) = self.token else {
            return Err(self.expected("a variable"));
        };
        self.advance()?;
        let variable_names = &mut self.header.variable_names;
        let name = *self.variables.entry(identifier).or_insert_with(|| {
            variable_names.push(Some(identifier.to_owned()));
            Name(variable_names.len() - 1)
        });
        self.variable_uses.push(name);
        Ok(name)
    }

    /// `VarOrIri ::= Var | iri`
    pub(super) fn variable_or_iri(&mut self) -> Result<TermPattern> {
        match self.token {
            Token::Variable(_) => Ok(TermPattern::Variable(self.variable()?)),
            _ if self.at_iri() => Ok(TermPattern::Term(self.iri()?.into())),
            _ => Err(self.expected("a variable or an IRI")),
        }
    }

    pub(super) fn at_constant(&self) -> bool {
        self.at_iri()
            || self.at("true")
            || self.at("false")
            || matches!(self.token, Token::String(_) | Token::Number(..))
    }

    /// `iri | RDFLiteral | NumericLiteral | BooleanLiteral`
    pub(super) fn constant(&mut self) -> Result<Term> {
        if self.at_iri() {
            return Ok(self.iri()?.into());
        }
        if !self.at_constant() {
            return Err(self.expected("an IRI or a literal"));
        }
        let is_true = self.at("true");
        let literal = match self.advance()? {
            Token::Number(text, datatype) => Literal::new_typed_literal(text, datatype),
            Token::String(value) => self.literal(value.into_owned())?,
            _ => Literal::new_typed_literal(is_true.to_string(), xsd::BOOLEAN),
        };
        Ok(literal.into())
    }

    /// `RDFLiteral ::= String ( LANG_DIR | '^^' iri )?`
    fn literal(&mut self, value: String) -> Result<Literal> {
        if let Token::Language(tag) = self.token {
            let tag = checked_tag(tag).map_err(|error| error.at(self.place(self.token_start)))?;
            self.advance()?;
            Ok(Literal::new_language_tagged_literal_unchecked(value, tag))
        } else if self.eat("^^")? {
            Ok(Literal::new_typed_literal(value, self.iri()?))
        } else {
            Ok(Literal::new_simple_literal(value))
        }
    }

    /// Reads any term but a variable. A blank node label refers to the stored node with that very
    /// label, and `a` is `rdf:type`.
    pub(super) fn ground_term(&mut self) -> Result<Term> {
        match self.token {
            Token::Blank(label) => self.advance().map(|_| BlankNode::new_unchecked(label).into()),
            Token::Symbol("<<(") => self.constant_triple_term(Self::ground_term),
            Token::Word("a") => self.advance().map(|_| rdf::TYPE.into()),
            _ => self.constant(),
        }
    }

    /// `Prologue ( triple graph? | 'GRAPH' graph '{' triple '}' ) '.'?`, without variables.
    pub(super) fn statement(&mut self) -> Result<([Term; 3], Option<Term>)> {
        let term = Self::ground_term;
        self.prologue()?;
        let mut graph = if self.eat("GRAPH")? { Some(term(self)?) } else { None };
        if graph.is_some() {
            self.expect("{")?;
        }
        let triple = [term(self)?, term(self)?, term(self)?];
        if graph.is_some() {
            self.eat(".")?;
            self.expect("}")?;
        } else if !self.at(".") && self.token != Token::End {
            graph = Some(term(self)?);
        }
        self.eat(".")?;
        Ok((triple, graph))
    }

    /// `INTEGER`, as in `LIMIT`. A value that is too large becomes `u64::MAX`, which no real count
    /// reaches either.
    pub(super) fn unsigned_integer(&mut self) -> Result<u64> {
        match self.token {
            Token::Number(digits, _) if digits.bytes().all(|byte| byte.is_ascii_digit()) => {
                self.advance()?;
                Ok(digits.parse().unwrap_or(u64::MAX))
            }
            _ => Err(self.expected("a whole number")),
        }
    }
}
