//! The parser's state, and the small steps that every grammar rule takes.

mod expression;
mod group;
mod query;
mod term;
mod triples;
mod update;

use std::fmt::Display;
use std::sync::Arc;

use hashbrown::HashMap;
use indexmap::IndexMap;
use oxiri::Iri;

use super::ast::{Aggregate, Header, Name, Operation, RecursiveQuery, Request};
use super::lexer::{Lexer, Token};
use crate::error::{Error, Place, Result};
use crate::limits;

pub(crate) fn parse_query(text: &str, base: Option<&str>) -> Result<Request<RecursiveQuery>> {
    parse(text, base, Parser::recursive_query)
}

pub(crate) fn parse_update(text: &str, base: Option<&str>) -> Result<Request<Vec<Operation>>> {
    parse(text, base, Parser::update)
}

fn parse<'a, T>(
    text: &'a str,
    base: Option<&str>,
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
        lexer: Lexer { text: text.trim_start_matches('\u{FEFF}'), position: 0 },
        token: Token::End,
        start: 0,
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
    /// The token that is looked at, and where it starts.
    token: Token<'a>,
    start: usize,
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
        if rest.starts_with("<<") {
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
