//! The grammar of N3. It reads each statement into triples whose nodes may be lists and formulas,
//! and [`implications`](super::implications) then turns those triples into rules and facts.

use hashbrown::HashMap;
use oxrdf::vocab::rdf;
use oxrdf::{NamedNode, Term};
use sha2::{Digest, Sha256};

use super::Parser;
use crate::error::Result;
use crate::expression::BuiltIn;
use crate::syntax::ast::Name;
use crate::syntax::lexer::Token;
use crate::syntax::rules::RuleFile;

pub(super) const IMPLIES: &str = "http://www.w3.org/2000/10/swap/log#implies";
pub(super) const IMPLIED_BY: &str = "http://www.w3.org/2000/10/swap/log#isImpliedBy";
pub(super) const QUERY: &str = "http://www.w3.org/2000/10/swap/log#query";
const SAME_AS: &str = "http://www.w3.org/2002/07/owl#sameAs";

/// A subject, predicate or object, as it is written.
#[derive(Clone)]
pub(super) enum N3Node {
    Term(Term),
    Variable(Name),
    /// A blank node inside a formula. One outside any formula is a `Term`.
    Blank(Name),
    List(Vec<N3Node>),
    /// `{ … }`, with the byte offset at which it starts.
    Formula(std::rc::Rc<[N3Statement]>, usize),
}

pub(super) struct N3Statement {
    pub triple: [N3Node; 3],
    /// The byte offset of the verb, for errors.
    pub offset: usize,
}

impl N3Statement {
    /// The name of the verb, such as `math:sum`, if it is in a namespace of built-ins.
    pub fn built_in_name(&self) -> Option<String> {
        let N3Node::Term(Term::NamedNode(verb)) = &self.triple[1] else { return None };
        BuiltIn::name_of(verb.as_str())
    }
}

/// The document or the formula that is being read. Each has its own blank node labels.
#[derive(Default)]
struct N3Scope<'a> {
    statements: Vec<N3Statement>,
    labels: HashMap<&'a str, N3Node>,
    /// For the document only: a hash of its text, and the number of its blank nodes so far.
    /// Together they make labels that are the same on every run, and differ from those of other
    /// documents.
    document: Option<(String, usize)>,
}

impl<'a> Parser<'a> {
    /// `( Directive | Triples '.' )*`
    pub(super) fn notation3(&mut self) -> Result<RuleFile> {
        let digest =
            Sha256::digest(self.lexer.text)[..8].iter().map(|byte| format!("{byte:02x}")).collect();
        let mut file = RuleFile::default();
        let mut scope = N3Scope { document: Some((digest, 0)), ..N3Scope::default() };
        // In N3 the empty prefix stands for `<#>` unless it is declared.
        if let Ok(own) = self.resolve("#") {
            self.prefixes.insert("", own.into_string());
        }
        while self.token != Token::End {
            let origin = self.origin();
            if self.n3_statement(&mut scope)? {
                self.expect(".")?;
            }
            self.add_implications(std::mem::take(&mut scope.statements), &origin, &mut file)?;
        }
        Ok(file)
    }

    /// Reads a directive or some triples, and returns whether a dot should follow. None follows the
    /// SPARQL-style `PREFIX` and `BASE`.
    fn n3_statement(&mut self, scope: &mut N3Scope<'a>) -> Result<bool> {
        match self.token {
            Token::Language("prefix") => self.advance().and_then(|_| self.declare_prefix())?,
            Token::Language("base") => self.advance().and_then(|_| self.declare_base())?,
            Token::Language(keyword) => {
                return Err(self.unsupported(self.token_start, format!("@{keyword} is")));
            }
            _ if self.at("PREFIX") || self.at("BASE") => return self.prologue().map(|()| false),
            _ => {
                let subject = self.n3_path(scope)?;
                if !self.at(".") && !self.at("}") {
                    self.n3_properties(&subject, scope)?;
                }
            }
        }
        Ok(true)
    }

    /// `Verb ObjectList ( ';' ( Verb ObjectList )? )*`
    fn n3_properties(&mut self, subject: &N3Node, scope: &mut N3Scope<'a>) -> Result<()> {
        loop {
            let offset = self.token_start;
            let (verb, is_inverse) = self.n3_verb(scope)?;
            self.separated(",", |parser| {
                let mut triple = [subject.clone(), verb.clone(), parser.n3_path(scope)?];
                if is_inverse {
                    triple.reverse();
                }
                parser.n3_add(triple, offset, scope)
            })?;
            let mut continues = false;
            while self.eat(";")? {
                continues = true;
            }
            if !continues || [".", "]", "}"].iter().any(|end| self.at(end)) {
                return Ok(());
            }
        }
    }

    fn n3_add(
        &mut self,
        triple: [N3Node; 3],
        offset: usize,
        scope: &mut N3Scope<'a>,
    ) -> Result<()> {
        scope.statements.push(N3Statement { triple, offset });
        self.count_parts(1)
    }

    /// Reads a verb, and returns with it whether it is inverted, as `is p of` and `<- p` are.
    fn n3_verb(&mut self, scope: &mut N3Scope<'a>) -> Result<(N3Node, bool)> {
        let iri = match self.token {
            Token::Word("a") => rdf::TYPE.as_str(),
            Token::Symbol("=") => SAME_AS,
            Token::Symbol("=>") => IMPLIES,
            Token::Symbol("<=") => IMPLIED_BY,
            Token::Word("is") => {
                self.advance()?;
                let verb = self.n3_path(scope)?;
                self.expect("of")?;
                return Ok((verb, true));
            }
            Token::Symbol("<") if self.lexer.text[self.token_start..].starts_with("<-") => {
                self.advance()?;
                self.expect("-")?;
                return Ok((self.n3_path(scope)?, true));
            }
            _ => {
                self.eat("has")?;
                return Ok((self.n3_path(scope)?, false));
            }
        };
        self.advance().map(|_| (N3Node::Term(NamedNode::new_unchecked(iri).into()), false))
    }

    /// `Node ( ( '!' | '^' ) Node )*`
    ///
    /// `a!p` stands for a new blank node `b` with `a p b`, and `a^p` for one with `b p a`.
    fn n3_path(&mut self, scope: &mut N3Scope<'a>) -> Result<N3Node> {
        let mut end = self.n3_node(scope)?;
        while self.at("!") || self.at("^") {
            let is_inverse = self.advance()? == Token::Symbol("^");
            let offset = self.token_start;
            let verb = self.n3_node(scope)?;
            let next = self.n3_blank(scope);
            let mut triple = [std::mem::replace(&mut end, next.clone()), verb, next];
            if is_inverse {
                triple.reverse();
            }
            self.n3_add(triple, offset, scope)?;
        }
        Ok(end)
    }

    fn n3_node(&mut self, scope: &mut N3Scope<'a>) -> Result<N3Node> {
        let start = self.token_start;
        if let Token::Blank(label) = self.token {
            self.advance()?;
            let new = self.n3_blank(scope);
            Ok(scope.labels.entry(label).or_insert(new).clone())
        } else if self.at_variable() {
            self.variable().map(N3Node::Variable)
        } else if self.eat("[")? {
            let node = if self.eat("id")? {
                N3Node::Term(self.iri()?.into())
            } else {
                self.n3_blank(scope)
            };
            if !self.at("]") {
                self.nested(|parser| parser.n3_properties(&node, scope))?;
            }
            self.expect("]").map(|()| node)
        } else if self.eat("(")? {
            let mut items = Vec::new();
            while !self.eat(")")? {
                self.count_parts(1)?;
                items.push(self.nested(|parser| parser.n3_path(scope))?);
            }
            Ok(if items.is_empty() { N3Node::Term(rdf::NIL.into()) } else { N3Node::List(items) })
        } else if self.eat("{")? {
            let mut inner = N3Scope::default();
            while !self.eat("}")? {
                if self.nested(|parser| parser.n3_statement(&mut inner))? && !self.at("}") {
                    self.expect(".")?;
                }
            }
            Ok(N3Node::Formula(inner.statements.into(), start))
        } else if self.at_constant() {
            self.constant().map(N3Node::Term)
        } else {
            Err(self.expected("a term, a variable, a list or a formula"))
        }
    }

    fn n3_blank(&mut self, scope: &mut N3Scope<'a>) -> N3Node {
        let Some((digest, count)) = &mut scope.document else {
            return N3Node::Blank(self.hidden_name());
        };
        *count += 1;
        N3Node::Term(oxrdf::BlankNode::new_unchecked(format!("f{digest}-{count}")).into())
    }
}
