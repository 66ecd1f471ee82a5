//! The parser's state, and the small steps that every grammar rule takes.

mod datalog;
mod declarations;
mod expression;
mod group;
mod implications;
mod lists;
mod markup;
mod notation3;
mod query;
mod rules;
mod select;
mod template;
mod term;
mod triples;
mod update;

use std::fmt::Display;
use std::sync::Arc;

use hashbrown::HashMap;
use indexmap::IndexMap;
use oxiri::Iri;
use oxrdf::Term;

use self::declarations::Linker;
pub use self::declarations::parse_library;
use super::RuleOrigin;
use super::ast::{Aggregate, Header, Name, Operation, RecursiveQuery, SyntaxTree};
use super::functions::Library;
use super::lexer::{Dialect, Lexer, Token};
use super::rules::RuleFile;
use crate::error::{Error, Location, Result};
use crate::expression::Markup;
use crate::limits;

/// What to parse.
#[derive(Clone, Copy)]
pub struct SourceText<'a> {
    pub text: &'a str,
    pub base: Option<&'a str>,
    /// What errors and proofs call it.
    pub name: &'a str,
}

pub fn parse_query(text: SourceText<'_>, library: &Library) -> Result<SyntaxTree<RecursiveQuery>> {
    parse_calling(text, library, Parser::recursive_query)
}

pub fn parse_update(text: SourceText<'_>, library: &Library) -> Result<SyntaxTree<Vec<Operation>>> {
    parse_calling(text, library, Parser::update)
}

pub fn parse_construct_rules(text: SourceText<'_>, library: &Library) -> Result<RuleFile> {
    parse_calling(text, library, |parser| parser.construct_rules(true)).map(with_prefixes)
}

/// The one `CONSTRUCT` query of an `ng:definedBy` statement. It must mean the same on every
/// server, so it has no library.
pub fn parse_definition(text: SourceText<'_>) -> Result<RuleFile> {
    let file = parse(text, Dialect::Sparql, |parser| parser.construct_rules(false))?;
    file.body.unknown_call.clone().map_or_else(|| Ok(with_prefixes(file)), Err)
}

pub fn parse_datalog(text: SourceText<'_>) -> Result<RuleFile> {
    parse(text, Dialect::Datalog, |parser| parser.datalog(false)).map(with_prefixes)
}

/// Datalog in which a body may also have SPARQL's `FILTER`.
pub fn parse_built_in(text: SourceText<'_>) -> Result<RuleFile> {
    parse(text, Dialect::Datalog, |parser| parser.datalog(true)).map(with_prefixes)
}

pub fn parse_notation3(text: SourceText<'_>) -> Result<RuleFile> {
    parse(text, Dialect::Notation3, Parser::notation3).map(with_prefixes)
}

/// One triple and perhaps its graph, with some prefixes declared beforehand.
pub fn parse_statement<'a>(
    text: SourceText<'a>,
    prefixes: &'a [(String, String)],
) -> Result<SyntaxTree<([Term; 3], Option<Term>)>> {
    parse(text, Dialect::Sparql, |parser| parser.with_prefixes(prefixes).statement())
}

/// One term, as in [`parse_statement`].
pub fn parse_term<'a>(text: SourceText<'a>, prefixes: &'a [(String, String)]) -> Result<Term> {
    Ok(parse(text, Dialect::Sparql, |parser| parser.with_prefixes(prefixes).stored_term())?.body)
}

fn with_prefixes(request: SyntaxTree<RuleFile>) -> RuleFile {
    RuleFile { prefixes: request.header.prefixes, ..request.body }
}

fn parse_calling<'a, T>(
    text: SourceText<'a>,
    library: &'a Library,
    rule: impl FnOnce(&mut Parser<'a>) -> Result<T>,
) -> Result<SyntaxTree<T>> {
    parse(text, Dialect::Sparql, |parser| {
        parser.linker.library = Some(library);
        rule(parser)
    })
}

fn parse<'a, T>(
    text: SourceText<'a>,
    dialect: Dialect,
    rule: impl FnOnce(&mut Parser<'a>) -> Result<T>,
) -> Result<SyntaxTree<T>> {
    let parse = || {
        let mut parser = Parser::start(text, dialect)?;
        let body = rule(&mut parser)?;
        parser.expect_end()?;
        let Parser { mut header, prefixes, variables, .. } = parser;
        header.prefixes = prefixes.into_iter().map(|(name, iri)| (name.to_owned(), iri)).collect();
        header.variables =
            variables.into_iter().map(|(spelling, name)| (spelling.to_owned(), name)).collect();
        Ok(SyntaxTree { header, body })
    };
    limits::with_deep_stack(text.text.len(), parse).map_err(|error: Error| error.in_file(text.name))
}

struct Parser<'a> {
    lexer: Lexer<'a>,
    name: &'a str,
    /// Lines are counted on from here.
    last_origin: Option<Arc<RuleOrigin>>,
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
    linker: Linker<'a>,
    /// Each variable that has been read, once for each time.
    seen: Vec<Name>,
    /// The variables of `LET` and lambdas, each with where its value can stand unescaped.
    locals: HashMap<Name, Markup>,
    depth: usize,
    deepest: usize,
    parts: usize,
    /// The bytes of the functions that have been called, once for each call.
    expanded: usize,
}

impl<'a> Parser<'a> {
    /// It looks at the first token.
    fn start(SourceText { text, base, name }: SourceText<'a>, dialect: Dialect) -> Result<Self> {
        if text.len() > limits::QUERY_BYTES {
            let limit = limits::QUERY_BYTES >> 20;
            return Err(Error::limit(format!("the text is over the limit of {limit} MiB")));
        }
        let base = base.map(|base| {
            let iri = Iri::parse(Arc::from(base));
            iri.map_err(|cause| {
                Error::syntax(format!("the base <{base}> is not a valid IRI: {cause}"))
            })
        });
        let lexer = Lexer { dialect, text: text.trim_start_matches('\u{FEFF}'), position: 0 };
        let mut parser = Self::new(lexer, name, base.transpose()?);
        parser.header.text_bytes = text.len();
        parser.advance()?;
        Ok(parser)
    }

    fn new(lexer: Lexer<'a>, name: &'a str, base: Option<Iri<Arc<str>>>) -> Self {
        Self {
            lexer,
            name,
            last_origin: None,
            token: Token::End,
            start: 0,
            previous_end: 0,
            base,
            prefixes: IndexMap::new(),
            header: Header::default(),
            variables: HashMap::new(),
            blank_nodes: HashMap::new(),
            blocks: 0,
            aggregates: None,
            linker: Linker::default(),
            seen: Vec::new(),
            locals: HashMap::new(),
            depth: 0,
            deepest: 0,
            parts: 0,
            expanded: 0,
        }
    }

    fn with_prefixes(&mut self, prefixes: &'a [(String, String)]) -> &mut Self {
        self.prefixes.extend(prefixes.iter().map(|(name, iri)| (name.as_str(), iri.clone())));
        self
    }

    fn expect_end(&self) -> Result<()> {
        if self.token == Token::End { Ok(()) } else { Err(self.expected("the end")) }
    }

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

    fn place(&self, offset: usize) -> Location {
        Location::at(self.lexer.text, offset)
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
        self.reach(self.depth)
    }

    fn reach(&mut self, depth: usize) -> Result<()> {
        self.deepest = self.deepest.max(depth);
        if depth > limits::NESTING {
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
        self.header.variable_names.push(None);
        Name(self.header.variable_names.len() - 1)
    }

    fn spelling(&self, name: Name) -> Option<&str> {
        self.header.variable_names[name.0].as_deref()
    }

    fn new_block(&mut self) -> usize {
        self.blocks += 1;
        self.blocks
    }
}
