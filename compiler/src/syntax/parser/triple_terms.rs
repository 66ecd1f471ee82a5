//! The grammar of triple terms, and of the abbreviations for statements about statements, which are expanded here:
//!
//! ```text
//! << :a :p :b ~ :r >> :source :s         :r rdf:reifies <<( :a :p :b )>> .  :r :source :s
//! :a :p :b ~ :r {| :source :s |}         the same, and :a :p :b
//! ```
//!
//! Where no *reifier* such as `:r` is written, it is a blank node.

use oxrdf::Term;

use super::Parser;
use super::triples::{PredicateOrPath, TriplesBlock};
use crate::error::{ErrorKind, Result};
use crate::expression::Function;
use crate::limits;
use crate::syntax::ast::{Expression, TermPattern, TriplePattern};
use crate::syntax::lexer::Token;
use crate::terms::rdf12::{REIFIES, TripleTerm, too_deep};

impl<'a> Parser<'a> {
    /// `'<<(' subject predicate object ')>>'`, where `part` reads each of the three, given its position.
    fn triple_term_parts<T>(
        &mut self,
        mut part: impl FnMut(&mut Self, usize) -> Result<T>,
    ) -> Result<[T; 3]> {
        self.expect("<<(")?;
        let parts =
            self.nested(|parser| Ok([part(parser, 0)?, part(parser, 1)?, part(parser, 2)?]))?;
        self.expect(")>>")?;
        Ok(parts)
    }

    /// A triple term whose subject and object are read by `term`.
    pub(super) fn constant_triple_term(
        &mut self,
        term: fn(&mut Self) -> Result<Term>,
    ) -> Result<Term> {
        let start = self.token_start;
        let [subject, predicate, object] = self.triple_term_parts(|parser, at| {
            if at == 1 { Ok(parser.predicate_iri()?.into()) } else { term(parser) }
        })?;
        TripleTerm::build(subject.as_ref(), predicate.as_ref(), object.as_ref())
            .map_err(|error| error.at(self.place(start)))
    }

    /// `iri | RDFLiteral | NumericLiteral | BooleanLiteral | TripleTermData`
    pub(super) fn constant_or_triple_term(&mut self) -> Result<Term> {
        if self.at("<<(") {
            self.constant_triple_term(Self::constant_or_triple_term)
        } else {
            self.constant()
        }
    }

    /// `ExprTripleTerm`
    pub(super) fn triple_term_expression(&mut self) -> Result<Expression> {
        let parts = self.triple_term_parts(|parser, at| match at {
            _ if parser.at_variable() => Ok(Expression::Variable(parser.variable()?)),
            0 => Ok(Expression::Constant(parser.iri()?.into())),
            1 => Ok(Expression::Constant(parser.predicate_iri()?.into())),
            _ if parser.at("<<(") => parser.triple_term_expression(),
            _ => Ok(Expression::Constant(parser.constant()?)),
        })?;
        Ok(Expression::Call(Function::Triple, parts.into()))
    }

    /// `TripleTerm`
    pub(super) fn triple_term(&mut self, block: &mut TriplesBlock<'a>) -> Result<TermPattern> {
        let start = self.token_start;
        let parts = self.triple_term_parts(|parser, at| match at {
            _ if parser.at("<<") => Err(parser.expected("a term or a variable")),
            _ => parser.triple_part(at, block),
        })?;
        self.term_of(parts, start, block)
    }

    /// `ReifiedTriple ::= '<<' subject Verb object Reifier? '>>'`. Returns the reifier.
    pub(super) fn reified_triple(&mut self, block: &mut TriplesBlock<'a>) -> Result<TermPattern> {
        let start = self.token_start;
        self.expect("<<")?;
        let triple = self.nested(|parser| {
            Ok([
                parser.triple_part(0, block)?,
                parser.triple_part(1, block)?,
                parser.triple_part(2, block)?,
            ])
        })?;
        let reifier = self.reifier(triple, start, block)?;
        self.expect(">>")?;
        Ok(reifier)
    }

    pub(super) fn at_annotation(&self) -> bool {
        self.at("~") || self.at("{|")
    }

    /// `Annotation ::= ( Reifier | '{|' PropertyListNotEmpty '|}' )*`, after the object of a triple.
    pub(super) fn annotations(
        &mut self,
        triple: &TriplePattern,
        block: &mut TriplesBlock<'a>,
    ) -> Result<()> {
        while self.at_annotation() {
            let reifier = self.reifier(triple.clone(), self.token_start, block)?;
            if self.eat("{|")? {
                self.nested(|parser| parser.properties(&reifier, block))?;
                self.expect("|}")?;
            }
        }
        Ok(())
    }

    /// `( '~' VarOrReifierId? )?`. Adds the triple that says what it reifies.
    fn reifier(
        &mut self,
        triple: TriplePattern,
        start: usize,
        block: &mut TriplesBlock<'a>,
    ) -> Result<TermPattern> {
        let is_named = self.eat("~")?
            && (self.at_variable()
                || self.at_iri()
                || self.at("[")
                || matches!(self.token, Token::Blank(_)));
        let reifier = if is_named {
            self.triple_part(0, block)?
        } else {
            self.blank_node(None, start, block)?
        };
        let term = self.term_of(triple, start, block)?;
        self.add_triple(
            reifier.clone(),
            PredicateOrPath::Node(TermPattern::Term(REIFIES.into())),
            term,
            block,
        )?;
        Ok(reifier)
    }

    /// The node at one position of a triple in angle brackets. It cannot be a list, or have properties.
    fn triple_part(
        &mut self,
        position: usize,
        block: &mut TriplesBlock<'a>,
    ) -> Result<TermPattern> {
        let start = self.token_start;
        if position == 1 && !self.at_variable() {
            Ok(TermPattern::Term(self.predicate_iri()?.into()))
        } else if self.eat("[")? {
            self.expect("]")?;
            self.blank_node(None, start, block)
        } else if self.at("(") {
            Err(self.error(start, "a list cannot be in a triple term"))
        } else if position == 0 {
            self.subject(block)
        } else {
            self.node(block)
        }
    }

    /// The term of a triple. In a pattern or a template it may be one that no data can have.
    fn term_of(
        &mut self,
        triple: TriplePattern,
        start: usize,
        block: &TriplesBlock<'_>,
    ) -> Result<TermPattern> {
        if let [
            TermPattern::Term(subject),
            TermPattern::Term(predicate),
            TermPattern::Term(object),
        ] = &triple
        {
            match TripleTerm::build(subject.as_ref(), predicate.as_ref(), object.as_ref()) {
                Ok(term) => return Ok(TermPattern::Term(term)),
                Err(error) if error.kind() == ErrorKind::Limit => {
                    return Err(error.at(self.place(start)));
                }
                Err(_) => {}
            }
        }
        let nested = std::iter::successors(Some(&triple), |outer| match &outer[2] {
            TermPattern::Triple(inner) => Some(&**inner),
            _ => None,
        });
        if nested.count() > limits::TRIPLE_NESTING {
            return Err(too_deep().at(self.place(start)));
        }
        // An annotation copies its triple, so all the parts count each time.
        let term = TermPattern::Triple(Box::new(triple));
        self.count_parts(if block.kind.is_data() { 0 } else { term.leaves().count() / 2 })?;
        Ok(term)
    }
}
