//! `FUNCTION`, `AGGREGATE` and `PARAMETERS`.
//!
//! Declarations are first skipped, and each is parsed when it is first called. So they may stand in
//! any order, and a call of one that is still being parsed is a recursion.

use std::sync::Arc;

use indexmap::IndexMap;
use oxrdf::NamedNode;

use super::{Parser, SourceText};
use crate::error::{Error, Result};
use crate::expression::{Datatype, Markup};
use crate::limits;
use crate::syntax::ast::{Expression, Name, Select};
use crate::syntax::functions::{Declaration, FunctionBody, Library};
use crate::syntax::lexer::{Dialect, Lexer, Token};
use crate::syntax::{RuleOrigin, digest};

/// The functions that a parser can call. It is handed to each parser of a declaration in turn.
#[derive(Default)]
pub(super) struct Linker<'a> {
    pub library: Option<&'a Library>,
    /// They hide those of the library.
    own: IndexMap<NamedNode, (Arc<RuleOrigin>, State<'a>)>,
    /// Each calls the next.
    open: Vec<NamedNode>,
}

enum State<'a> {
    /// With a parser that looks at its keyword.
    Skipped(Box<Parser<'a>>),
    Open,
    Parsed(Arc<Declaration>),
}

/// Texts that hold only declarations, which may call each other. With them comes the first call
/// of a function that none has.
pub fn parse_library(texts: &[SourceText<'_>]) -> Result<(Library, Option<Error>)> {
    limits::with_deep_stack(texts.iter().map(|text| text.text.len()).sum(), || {
        let mut linker = Linker::default();
        for &text in texts {
            let skip = || {
                let mut parser = Parser {
                    linker: std::mem::take(&mut linker),
                    ..Parser::start(text, Dialect::Sparql)?
                };
                parser.skip_declarations(false)?;
                let rest =
                    (parser.token != Token::End).then(|| parser.expected("FUNCTION or AGGREGATE"));
                Ok((parser.linker, rest))
            };
            let rest;
            (linker, rest) = { skip }().map_err(|error: Error| error.in_file(text.name))?;
            if let Some(error) = rest {
                // A fault in a body may be what threw the skipping off.
                return Err(linker.parse_all().err().unwrap_or(error).in_file(text.name));
            }
        }
        let library = linker.parse_all()?;
        let unknown = library.values().find_map(|own| own.header.unknown_call.clone());
        Ok((library, unknown))
    })
}

impl Linker<'_> {
    fn parse_all(&mut self) -> Result<Library> {
        let names = Vec::from_iter(self.own.keys().cloned());
        let parsed = names.into_iter().map(|iri| Ok(self.find(&iri, 0)?.map(|found| (iri, found))));
        parsed.filter_map(Result::transpose).collect()
    }

    /// `depth` is that of the call.
    fn find(&mut self, iri: &NamedNode, depth: usize) -> Result<Option<Arc<Declaration>>> {
        let Some((at, _, (origin, state))) = self.own.get_full_mut(iri) else {
            return Ok(self.library.and_then(|library| library.get(iri)).cloned());
        };
        let (origin, state) = (Arc::clone(origin), std::mem::replace(state, State::Open));
        let declaration = match state {
            State::Parsed(declaration) => declaration,
            State::Open => return Ok(None),
            State::Skipped(mut parser) => {
                self.open.push(iri.clone());
                (parser.linker, parser.depth, parser.deepest) =
                    (std::mem::take(self), depth, depth);
                let parsed = parser.declaration(origin).map_err(|error| error.in_file(parser.name));
                *self = parser.linker;
                self.open.pop();
                Arc::new(parsed?)
            }
        };
        self.own[at].1 = State::Parsed(Arc::clone(&declaration));
        Ok(Some(declaration))
    }
}

impl Parser<'_> {
    /// `Declarations ::= Prologue ( ( Function | Fold | 'PARAMETERS' Var+ ) Prologue )*`
    pub(super) fn declarations(&mut self, takes_parameters: bool) -> Result<()> {
        self.skip_declarations(takes_parameters)?;
        for own in self.linker.parse_all()?.values() {
            self.header.unknown_call =
                self.header.unknown_call.take().or(own.header.unknown_call.clone());
        }
        Ok(())
    }

    fn skip_declarations(&mut self, takes_parameters: bool) -> Result<()> {
        loop {
            self.prologue()?;
            if takes_parameters && self.eat("PARAMETERS")? {
                while self.header.parameters.is_empty() || self.at_variable() {
                    let name = self.new_parameter(&self.header.parameters.clone())?;
                    self.header.parameters.push(name);
                }
            } else if self.at("FUNCTION") || self.at("AGGREGATE") {
                self.skip_declaration()?;
            } else {
                self.parts = 0;
                return Ok(());
            }
        }
    }

    fn skip_declaration(&mut self) -> Result<()> {
        // Each keeps a copy of the prefixes.
        self.count_parts(1 + self.prefixes.len() / 64)?;
        let lexer = Lexer { position: self.start, ..self.lexer };
        let mut parser = Parser::new(lexer, self.name, self.base.clone());
        parser.prefixes.clone_from(&self.prefixes);
        parser.advance()?;
        let origin = self.origin();
        self.advance()?;
        let (start, iri) = (self.start, self.iri()?);
        if Datatype::of(iri.as_ref()).is_some() {
            return Err(self.error(start, format!("{iri} is a cast, and cannot be declared")));
        }
        if let Some((other, _)) = self.linker.own.get(&iri) {
            return Err(self.error(start, format!("{iri} is already declared, at {other}")));
        }
        self.linker.own.insert(iri, (origin, State::Skipped(Box::new(parser))));
        // What is malformed is found when the declaration is parsed.
        let mut open = 0;
        loop {
            match self.advance()? {
                Token::Symbol("(" | "{") => open += 1,
                Token::Symbol("}") if open <= 1 && !self.at("MERGE") => return Ok(()),
                Token::Symbol(")" | "}") => open -= 1,
                Token::End => return Ok(()),
                _ => {}
            }
        }
    }

    /// The function or aggregate of a call, whose size and effects count as the caller's.
    pub(super) fn callee(
        &mut self,
        iri: &NamedNode,
        start: usize,
    ) -> Result<Option<Arc<Declaration>>> {
        if let Some(first) = self.linker.open.iter().position(|open| open == iri) {
            let cycle = self.linker.open[first + 1..].iter().chain([iri]).map(ToString::to_string);
            let cycle = Vec::from_iter(cycle).join(", which calls ");
            return Err(
                self.error(start, format!("functions cannot recurse, but {iri} calls {cycle}"))
            );
        }
        let Some(callee) = self.linker.find(iri, self.depth)? else { return Ok(None) };
        self.reach(self.depth + callee.depth)?;
        self.count_parts(callee.parts)?;
        self.expanded += callee.header.text_bytes;
        if self.expanded > limits::CALLED_BYTES {
            let what = "MiB of functions, each counted once for every way in which it is called";
            return Err(self.over_limit(limits::CALLED_BYTES >> 20, what));
        }
        let volatile =
            callee.header.volatile_call.as_ref().filter(|_| self.header.volatile_call.is_none());
        if let Some((function, _)) = volatile {
            self.header.volatile_call = Some((function, self.place(start)));
        }
        let header = &mut self.header;
        header.text_bytes += callee.header.text_bytes;
        header.calls_bnode |= callee.header.calls_bnode;
        header.calls_service |= callee.header.calls_service;
        header.callees.push(Arc::clone(&callee));
        Ok(Some(callee))
    }

    fn declaration(&mut self, origin: Arc<RuleOrigin>) -> Result<Declaration> {
        let (start, is_aggregate) = (self.start, self.at("AGGREGATE"));
        self.advance()?;
        let iri = self.iri()?;
        let (parameters, body) = if is_aggregate { self.fold(start)? } else { self.function()? };
        let (reads_data, draws, markup) = match &body {
            FunctionBody::Expression(body) => (body.reads_data(), body.draws(), self.markup(body)),
            FunctionBody::Select(select) => (true, false, self.selected_markup(select)),
            FunctionBody::Fold { .. } => (false, false, Markup::NONE),
        };
        let mut header = std::mem::take(&mut self.header);
        header.text_bytes += self.previous_end - start;
        header.refusal.clone().map_or(Ok(()), Err)?;
        Ok(Declaration {
            digest: digest((&parameters, &body)),
            depth: self.deepest - self.depth,
            parts: self.parts + if reads_data { 4 } else { 0 },
            iri,
            origin,
            header,
            parameters,
            body,
            reads_data,
            draws,
            markup,
        })
    }

    /// `Function ::= 'FUNCTION' iri '(' ( Var ( ',' Var )* )? ')' '{' ( Expression | SubSelect ) '}'`
    fn function(&mut self) -> Result<(Vec<Name>, FunctionBody)> {
        let mut parameters = Vec::new();
        self.expect("(")?;
        while !self.at(")") && (parameters.is_empty() || self.eat(",")?) {
            parameters.push(self.new_parameter(&parameters)?);
        }
        self.expect(")")?;
        self.header.parameters.clone_from(&parameters);
        self.expect("{")?;
        let body = if self.at("SELECT") {
            FunctionBody::Select(Box::new(self.one_column()?))
        } else {
            FunctionBody::Expression(self.closed_expression(&parameters)?)
        };
        self.expect("}")?;
        Ok((parameters, body))
    }

    /// `Fold ::= 'AGGREGATE' iri '(' Var '=' Expression ',' Var ')' '{' Expression '}'
    /// ( 'MERGE' '(' Var ',' Var ')' '{' Expression '}' )?`
    fn fold(&mut self, start: usize) -> Result<(Vec<Name>, FunctionBody)> {
        let second_and_body = |parser: &mut Self, first: Name| {
            parser.expect(",")?;
            let names = vec![first, parser.new_parameter(&[first])?];
            parser.expect(")")?;
            parser.expect("{")?;
            let body = parser.closed_expression(&names)?;
            parser.expect("}").map(|()| (names, body))
        };
        self.expect("(")?;
        let so_far = self.variable()?;
        self.expect("=")?;
        let initial = self.closed_expression(&[])?;
        let (parameters, step) = second_and_body(self, so_far)?;
        let mut merge = None;
        if self.eat("MERGE")? {
            self.expect("(")?;
            let first = self.variable()?;
            merge = Some(second_and_body(self, first)?);
        }
        let is_impure = |part: &Expression| part.reads_data() || part.needs_solution();
        if is_impure(&initial) || is_impure(&step) || merge.iter().any(|merge| is_impure(&merge.1))
        {
            let subject =
                "an AGGREGATE that reads the data, or makes blank nodes or random values, is";
            return Err(self.unsupported(start, subject));
        }
        Ok((parameters, FunctionBody::Fold { initial, step, merge }))
    }

    fn new_parameter(&mut self, earlier: &[Name]) -> Result<Name> {
        let (start, name) = (self.start, self.variable()?);
        self.check_unassigned(name, earlier.contains(&name), start)?;
        self.check_width(earlier.len() + 1)?;
        Ok(name)
    }

    /// An expression that has no other variables, but for those of its own patterns.
    fn closed_expression(&mut self, parameters: &[Name]) -> Result<Expression> {
        let (start, body, mut stray) = (self.start, self.expression()?, None);
        body.walk(&mut |part| match part {
            Expression::Variable(name)
                if !parameters.contains(name) && !self.locals.contains_key(name) =>
            {
                stray = stray.or(self.spelling(*name));
            }
            _ => {}
        });
        stray.map_or(Ok(body), |spelling| {
            Err(self.error(start, format!("?{spelling} is not a parameter")))
        })
    }

    pub(super) fn one_column(&mut self) -> Result<Select> {
        let (start, aggregates) = (self.start, self.aggregates.take());
        self.count_parts(1)?;
        let select = self.nested(Self::subselect)?;
        self.aggregates = aggregates;
        match select.projection.len() {
            1 => Ok(select),
            columns => {
                Err(self.error(start, format!("this SELECT must have 1 column, not {columns}")))
            }
        }
    }

    /// Whether a variable has its value from outside the query that it stands in.
    pub(super) fn is_given(&self, name: Name) -> bool {
        self.header.parameters.contains(&name) || self.locals.contains_key(&name)
    }
}
