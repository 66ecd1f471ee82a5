//! The grammar of N3. What its triples mean is left to [`implications`](super::implications).

use hashbrown::HashMap;
use oxrdf::vocab::rdf;
use oxrdf::{NamedNode, Term};
use sha2::{Digest, Sha256};

use super::Parser;
use crate::error::Result;
use crate::syntax::ast::Name;
use crate::syntax::lexer::Token;
use crate::syntax::rules::RuleFile;

pub(super) const IMPLIES: &str = "http://www.w3.org/2000/10/swap/log#implies";
pub(super) const IMPLIED_BY: &str = "http://www.w3.org/2000/10/swap/log#isImpliedBy";
const SAME_AS: &str = "http://www.w3.org/2002/07/owl#sameAs";

#[derive(Clone)]
pub(super) enum Part {
    Term(Term),
    Variable(Name),
    /// One inside a formula. Any other is a term.
    Blank(Name),
    List(Vec<Part>),
    /// With where it starts.
    Formula(std::rc::Rc<[Statement]>, usize),
}

pub(super) struct Statement {
    pub triple: [Part; 3],
    /// Where its verb stands.
    pub offset: usize,
}

/// The document, or a formula.
#[derive(Default)]
struct Context<'a> {
    statements: Vec<Statement>,
    labels: HashMap<&'a str, Part>,
    /// For the document: what tells its blank nodes from those of others, and how many it has.
    document: Option<(String, usize)>,
}

impl<'a> Parser<'a> {
    /// `( Directive | Triples '.' )*`
    pub(super) fn notation3(&mut self) -> Result<RuleFile> {
        let digest =
            Sha256::digest(self.lexer.text)[..8].iter().map(|byte| format!("{byte:02x}")).collect();
        let (mut file, mut context) =
            (RuleFile::default(), Context { document: Some((digest, 0)), ..Context::default() });
        if let Ok(own) = self.resolve("#") {
            self.prefixes.insert("", own.into_string());
        }
        while self.token != Token::End {
            let origin = self.origin();
            if self.n3_statement(&mut context)? {
                self.expect(".")?;
            }
            self.add_implications(std::mem::take(&mut context.statements), &origin, &mut file)?;
        }
        Ok(file)
    }

    /// Tells whether it is of a kind that ends with a dot.
    fn n3_statement(&mut self, context: &mut Context<'a>) -> Result<bool> {
        match self.token {
            Token::Language("prefix") => self.advance().and_then(|_| self.declare_prefix())?,
            Token::Language("base") => self.advance().and_then(|_| self.declare_base())?,
            Token::Language(keyword) => {
                return Err(self.unsupported(self.start, format!("@{keyword} is")));
            }
            _ if self.at("PREFIX") || self.at("BASE") => return self.prologue().map(|()| false),
            _ => {
                let subject = self.n3_path(context)?;
                if !self.at(".") && !self.at("}") {
                    self.n3_properties(&subject, context)?;
                }
            }
        }
        Ok(true)
    }

    /// `Verb ObjectList ( ';' ( Verb ObjectList )? )*`
    fn n3_properties(&mut self, subject: &Part, context: &mut Context<'a>) -> Result<()> {
        loop {
            let offset = self.start;
            let (verb, is_inverse) = self.n3_verb(context)?;
            self.separated(",", |parser| {
                let mut triple = [subject.clone(), verb.clone(), parser.n3_path(context)?];
                if is_inverse {
                    triple.reverse();
                }
                parser.n3_add(triple, offset, context)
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
        triple: [Part; 3],
        offset: usize,
        context: &mut Context<'a>,
    ) -> Result<()> {
        context.statements.push(Statement { triple, offset });
        self.count_parts(1)
    }

    /// With whether it runs from the object to the subject.
    fn n3_verb(&mut self, context: &mut Context<'a>) -> Result<(Part, bool)> {
        let iri = match self.token {
            Token::Word("a") => rdf::TYPE.as_str(),
            Token::Symbol("=") => SAME_AS,
            Token::Symbol("=>") => IMPLIES,
            Token::Symbol("<=") => IMPLIED_BY,
            Token::Word("is") => {
                self.advance()?;
                let verb = self.n3_path(context)?;
                return self.expect("of").map(|()| (verb, true));
            }
            Token::Symbol("<") if self.lexer.text[self.start..].starts_with("<-") => {
                self.advance()?;
                return self.expect("-").and_then(|()| Ok((self.n3_path(context)?, true)));
            }
            _ => return self.eat("has").and_then(|_| Ok((self.n3_path(context)?, false))),
        };
        self.advance().map(|_| (Part::Term(NamedNode::new_unchecked(iri).into()), false))
    }

    /// `Part ( ( '!' | '^' ) Part )*`
    fn n3_path(&mut self, context: &mut Context<'a>) -> Result<Part> {
        let mut end = self.n3_part(context)?;
        while self.at("!") || self.at("^") {
            let (is_inverse, offset) = (self.advance()? == Token::Symbol("^"), self.start);
            let (verb, next) = (self.n3_part(context)?, self.n3_blank(context));
            let mut triple = [std::mem::replace(&mut end, next.clone()), verb, next];
            if is_inverse {
                triple.reverse();
            }
            self.n3_add(triple, offset, context)?;
        }
        Ok(end)
    }

    fn n3_part(&mut self, context: &mut Context<'a>) -> Result<Part> {
        let start = self.start;
        if let Token::Blank(label) = self.token {
            self.advance()?;
            let new = self.n3_blank(context);
            Ok(context.labels.entry(label).or_insert(new).clone())
        } else if self.at_variable() {
            self.variable().map(Part::Variable)
        } else if self.eat("[")? {
            let node = if self.eat("id")? {
                Part::Term(self.iri()?.into())
            } else {
                self.n3_blank(context)
            };
            if !self.at("]") {
                self.nested(|parser| parser.n3_properties(&node, context))?;
            }
            self.expect("]").map(|()| node)
        } else if self.eat("(")? {
            let mut items = Vec::new();
            while !self.eat(")")? {
                self.count_parts(1)?;
                items.push(self.nested(|parser| parser.n3_path(context))?);
            }
            Ok(if items.is_empty() { Part::Term(rdf::NIL.into()) } else { Part::List(items) })
        } else if self.eat("{")? {
            let mut inner = Context::default();
            while !self.eat("}")? {
                if self.nested(|parser| parser.n3_statement(&mut inner))? && !self.at("}") {
                    self.expect(".")?;
                }
            }
            Ok(Part::Formula(inner.statements.into(), start))
        } else if self.at_constant() {
            self.constant().map(Part::Term)
        } else {
            Err(self.expected("a term, a variable, a list or a formula"))
        }
    }

    fn n3_blank(&mut self, context: &mut Context<'a>) -> Part {
        let Some((digest, count)) = &mut context.document else {
            return Part::Blank(self.hidden_name());
        };
        *count += 1;
        Part::Term(oxrdf::BlankNode::new_unchecked(format!("f{digest}-{count}")).into())
    }
}
