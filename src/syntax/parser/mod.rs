//! The parser's state, and the small steps that every grammar rule takes.

mod datalog;
mod expression;
mod group;
mod implications;
mod notation3;
mod query;
mod rules;
mod term;
mod triples;
mod update;

use std::fmt::Display;
use std::sync::Arc;

use hashbrown::HashMap;
use indexmap::IndexMap;
use oxiri::Iri;
use oxrdf::Term;

use super::Origin;
use super::ast::{Aggregate, Header, Name, Operation, RecursiveQuery, Request};
use super::lexer::{Dialect, Lexer, Token};
use super::rules::RuleFile;
use crate::error::{Error, Place, Result};
use crate::limits;

/// What to parse.
#[derive(Clone, Copy)]
pub(crate) struct Text<'a> {
    pub text: &'a str,
    pub base: Option<&'a str>,
    /// What errors and proofs call it.
    pub name: &'a str,
}

pub(crate) fn parse_query(text: Text<'_>) -> Result<Request<RecursiveQuery>> {
    parse(text, Dialect::Sparql, Parser::recursive_query)
}

pub(crate) fn parse_update(text: Text<'_>) -> Result<Request<Vec<Operation>>> {
    parse(text, Dialect::Sparql, Parser::update)
}

pub(crate) fn parse_construct_rules(text: Text<'_>) -> Result<RuleFile> {
    parse(text, Dialect::Sparql, |parser| parser.construct_rules(true)).map(with_prefixes)
}

/// The one `CONSTRUCT` query of an `ng:definedBy` statement.
pub(crate) fn parse_definition(text: Text<'_>) -> Result<RuleFile> {
    parse(text, Dialect::Sparql, |parser| parser.construct_rules(false)).map(with_prefixes)
}

pub(crate) fn parse_datalog(text: Text<'_>) -> Result<RuleFile> {
    parse(text, Dialect::Datalog, |parser| parser.datalog(false)).map(with_prefixes)
}

/// Datalog in which a body may also have SPARQL's `FILTER`.
pub(crate) fn parse_built_in(text: Text<'_>) -> Result<RuleFile> {
    parse(text, Dialect::Datalog, |parser| parser.datalog(true)).map(with_prefixes)
}

pub(crate) fn parse_notation3(text: Text<'_>) -> Result<RuleFile> {
    parse(text, Dialect::Notation3, Parser::notation3).map(with_prefixes)
}

/// One triple and perhaps its graph, with some prefixes declared beforehand.
pub(crate) fn parse_statement<'a>(
    text: Text<'a>,
    prefixes: &'a [(String, String)],
) -> Result<Request<([Term; 3], Option<Term>)>> {
    parse(text, Dialect::Sparql, |parser| {
        parser.prefixes.extend(prefixes.iter().map(|(name, iri)| (name.as_str(), iri.clone())));
        parser.statement()
    })
}

fn with_prefixes(request: Request<RuleFile>) -> RuleFile {
    RuleFile { prefixes: request.header.prefixes, ..request.body }
}

fn parse<'a, T>(
    text: Text<'a>,
    dialect: Dialect,
    rule: impl FnOnce(&mut Parser<'a>) -> Result<T>,
) -> Result<Request<T>> {
    parse_whole(text, dialect, rule).map_err(|error| error.in_file(text.name))
}

fn parse_whole<'a, T>(
    Text { text, base, name }: Text<'a>,
    dialect: Dialect,
    rule: impl FnOnce(&mut Parser<'a>) -> Result<T>,
) -> Result<Request<T>> {
    if text.len() > limits::QUERY_BYTES {
        return Err(Error::limit(format!(
            "the text is over the limit of {} MiB",
            limits::QUERY_BYTES >> 20
        )));
    }
    let base = base.map(|base| {
        let iri = Iri::parse(Arc::from(base));
        iri.map_err(|cause| Error::syntax(format!("the base <{base}> is not a valid IRI: {cause}")))
    });
    let mut parser = Parser {
        lexer: Lexer { dialect, text: text.trim_start_matches('\u{FEFF}'), position: 0 },
        name,
        last_origin: None,
        token: Token::End,
        start: 0,
        previous_end: 0,
        base: base.transpose()?,
        prefixes: IndexMap::new(),
        header: Header { text_bytes: text.len(), ..Header::default() },
        variables: HashMap::new(),
        blank_nodes: HashMap::new(),
        blocks: 0,
        aggregates: None,
        depth: 0,
        parts: 0,
    };
    limits::with_deep_stack(text.len(), || {
        parser.advance()?;
        let body = rule(&mut parser)?;
        if parser.token != Token::End {
            return Err(parser.expected("the end"));
        }
        parser.header.prefixes =
            parser.prefixes.into_iter().map(|(name, iri)| (name.to_owned(), iri)).collect();
        Ok(Request { header: parser.header, body })
    })
}

struct Parser<'a> {
    lexer: Lexer<'a>,
    name: &'a str,
    /// Lines are counted on from here.
    last_origin: Option<Arc<Origin>>,
    /// The token that is looked at, and where it starts.
    token: Token<'a>,
    start: usize,
    /// Where the token before it ends.
    previous_end: usize,
    base: Option<Iri<Arc<str>>>,
    prefixes: IndexMap<&'a str, String>,
    header: Header,
    variables: HashMap<&'a str, Name>,
    /// Each label of a pattern or of `INSERT DATA`, with the block of triples that it belongs to.
    blank_nodes: HashMap<&'a str, (Name, usize)>,
    blocks: usize,
    /// Collects the aggregates, where they are allowed.
    aggregates: Option<Vec<Aggregate>>,
    depth: usize,
    parts: usize,
}

impl<'a> Parser<'a> {
    /// Moves on, and returns the token that was looked at.
    fn advance(&mut self) -> Result<Token<'a>> {
        self.previous_end = self.lexer.position;
        let (next, start) = self.lexer.next()?;
        self.start = start;
        Ok(std::mem::replace(&mut self.token, next))
    }

    /// Whether the token is this symbol, or this keyword in any letter case.
    fn at(&self, text: &str) -> bool {
        match self.token {
            Token::Symbol(symbol) => symbol == text,
            Token::Word(word) => word.eq_ignore_ascii_case(text),
            _ => false,
        }
    }

    fn eat(&mut self, text: &str) -> Result<bool> {
        let found = self.at(text);
        if found {
            self.advance()?;
        }
        Ok(found)
    }

    fn expect(&mut self, text: &str) -> Result<()> {
        if self.eat(text)? { Ok(()) } else { Err(self.expected(format!("`{text}`"))) }
    }

    /// One or more items with a separator between them.
    fn separated<T>(
        &mut self,
        separator: &str,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(separator)? {
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn place(&self, offset: usize) -> Place {
        Place::at(self.lexer.text, offset)
    }

    fn error(&self, offset: usize, message: impl Display) -> Error {
        self.lexer.error(offset, message)
    }

    fn expected(&self, what: impl Display) -> Error {
        let rest = &self.lexer.text[self.start..];
        if self.token == Token::End {
            let end = self.lexer.text.trim_end().len();
            return self.error(end, format!("expected {what}, but the text ends here"));
        }
        if rest.starts_with("<<") && self.lexer.dialect != Dialect::Datalog {
            return self.unsupported(self.start, "triple terms (SPARQL 1.2) are");
        }
        let found: String =
            self.lexer.text[self.start..self.lexer.position].chars().take(40).collect();
        self.error(self.start, format!("expected {what}, but found `{found}`"))
    }

    /// The subject ends with its verb.
    fn unsupported(&self, offset: usize, subject: impl Display) -> Error {
        Error::unsupported(format!("{subject} not supported")).at(self.place(offset))
    }

    fn over_limit(&self, limit: usize, what: &str) -> Error {
        Error::limit(format!("the query is over the limit of {limit} {what}"))
            .at(self.place(self.start))
    }

    fn deepen(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth > limits::NESTING {
            return Err(self.over_limit(limits::NESTING, "levels of nesting"));
        }
        Ok(())
    }

    fn nested<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let depth = self.depth;
        self.deepen()?;
        let result = rule(self);
        self.depth = depth;
        result
    }

    fn count_parts(&mut self, count: usize) -> Result<()> {
        self.parts += count;
        if self.parts > limits::PARTS {
            return Err(self.over_limit(limits::PARTS, "patterns, groups and clauses"));
        }
        Ok(())
    }

    /// A name that the user cannot write.
    fn hidden_name(&mut self) -> Name {
        self.header.spellings.push(None);
        Name(self.header.spellings.len() - 1)
    }

    fn spelling(&self, name: Name) -> Option<&str> {
        self.header.spellings[name.0].as_deref()
    }

    fn new_block(&mut self) -> usize {
        self.blocks += 1;
        self.blocks
    }
}
