//! The parser's entry points and state, and the helpers that every grammar rule uses.
//!
//! Each submodule adds the methods for one part of the grammar to [`Parser`], and a method's
//! comment gives its production. By convention `at…` tests the current token, `eat` consumes the
//! token if it matches, and `expect` fails unless it matches.
//!
//! The parser also enforces the [`limits`] on nesting and size, so that later stages can recurse
//! over a tree safely.

mod datalog;
mod declarations;
mod expression;
mod group;
mod implications;
mod linker;
mod lists;
mod markup;
mod notation3;
mod query;
mod rules;
mod scoped_premises;
mod select;
mod template;
mod term;
mod triple_terms;
mod triples;
mod update;

use std::fmt::Display;
use std::sync::Arc;

use hashbrown::HashMap;
use indexmap::IndexMap;
use oxiri::Iri;
use oxrdf::Term;

use self::linker::Linker;
pub use self::linker::parse_library;
use super::RuleOrigin;
use super::ast::{Aggregate, Header, Name, RecursiveQuery, SyntaxTree, UpdateOperation};
use super::functions::Library;
use super::lexer::{Dialect, Lexer, Token};
use super::rules::RuleFile;
use crate::error::{Error, Location, Result};
use crate::expression::Markup;
use crate::limits;

/// A text to parse.
#[derive(Clone, Copy)]
pub struct SourceText<'a> {
    pub text: &'a str,
    /// The IRI against which relative IRIs are resolved.
    pub base: Option<&'a str>,
    /// What errors and proofs call the text, such as the name of its file.
    pub name: &'a str,
}

pub fn parse_query(text: SourceText<'_>, library: &Library) -> Result<SyntaxTree<RecursiveQuery>> {
    parse_with_library(text, library, Parser::recursive_query)
}

/// As [`parse_query`], for a text that may use `prefixes` without declaring them.
pub fn parse_query_with<'a>(
    text: SourceText<'a>,
    library: &'a Library,
    prefixes: &'a [(String, String)],
) -> Result<SyntaxTree<RecursiveQuery>> {
    parse_with_library(text, library, |parser| parser.with_prefixes(prefixes).recursive_query())
}

/// The number of bytes that come before the first token after a query's prologue.
pub fn prologue_length(text: SourceText<'_>) -> Result<usize> {
    let mut parser = Parser::start(text, Dialect::Sparql)?;
    parser.prologue().map(|()| parser.token_start)
}

pub fn parse_update(
    text: SourceText<'_>,
    library: &Library,
) -> Result<SyntaxTree<Vec<UpdateOperation>>> {
    parse_with_library(text, library, Parser::update)
}

pub fn parse_construct_rules(text: SourceText<'_>, library: &Library) -> Result<RuleFile> {
    parse_with_library(text, library, |parser| parser.construct_rules(true)).map(into_rule_file)
}

/// Parses the one `CONSTRUCT` query of an `ng:definedBy` statement. That query must mean the same
/// on every server, so it cannot call a library's functions.
pub fn parse_defined_by(text: SourceText<'_>) -> Result<RuleFile> {
    let file = parse(text, Dialect::Sparql, |parser| parser.construct_rules(false))?;
    if let Some(error) = file.body.unknown_call {
        return Err(error);
    }
    Ok(into_rule_file(file))
}

/// Parses Datalog. `parameters` has values, as text, for names that `@parameter` may declare.
pub fn parse_datalog(text: SourceText<'_>, parameters: &[(String, String)]) -> Result<RuleFile> {
    let read = |has_nemo_numbers| {
        let program = parse(text, Dialect::Datalog, |parser| {
            parser.has_nemo_numbers = has_nemo_numbers;
            parser.datalog(false, parameters)
        });
        program.map(into_rule_file)
    };
    // The directives may come after the numbers. The guess is wrong only if a comment or a string has them.
    let guess = ["@import", "@export"].iter().any(|directive| text.text.contains(directive));
    let file = read(guess)?;
    if guess && file.imports.is_empty() && file.exports.is_empty() { read(false) } else { Ok(file) }
}

/// Parses the built-in rules of the entailment regimes. They are Datalog in which a body may also
/// have SPARQL's `FILTER`.
pub fn parse_built_in_rules(text: SourceText<'_>) -> Result<RuleFile> {
    parse(text, Dialect::Datalog, |parser| parser.datalog(true, &[])).map(into_rule_file)
}

pub fn parse_notation3(text: SourceText<'_>) -> Result<RuleFile> {
    parse(text, Dialect::Notation3, Parser::notation3).map(into_rule_file)
}

/// Parses one triple without variables, and perhaps its graph. The text may use `prefixes` without
/// declaring them.
pub fn parse_statement<'a>(
    text: SourceText<'a>,
    prefixes: &'a [(String, String)],
) -> Result<SyntaxTree<([Term; 3], Option<Term>)>> {
    parse(text, Dialect::Sparql, |parser| parser.with_prefixes(prefixes).statement())
}

/// Parses one term, with `prefixes` as in [`parse_statement`].
pub fn parse_term<'a>(text: SourceText<'a>, prefixes: &'a [(String, String)]) -> Result<Term> {
    Ok(parse(text, Dialect::Sparql, |parser| parser.with_prefixes(prefixes).ground_term())?.body)
}

fn into_rule_file(tree: SyntaxTree<RuleFile>) -> RuleFile {
    RuleFile { prefixes: tree.header.prefixes, ..tree.body }
}

fn parse_with_library<'a, T>(
    text: SourceText<'a>,
    library: &'a Library,
    rule: impl FnOnce(&mut Parser<'a>) -> Result<T>,
) -> Result<SyntaxTree<T>> {
    parse(text, Dialect::Sparql, |parser| {
        parser.linker.library = Some(library);
        rule(parser)
    })
}

/// Parses a whole text with the grammar rule `rule`, on a stack that is deep enough for it.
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
            variables.into_iter().map(|(identifier, name)| (identifier.to_owned(), name)).collect();
        Ok(SyntaxTree { header, body })
    };
    limits::with_deep_stack(text.text.len(), parse).map_err(|error: Error| error.in_file(text.name))
}

struct Parser<'a> {
    lexer: Lexer<'a>,
    /// See [`SourceText::name`].
    source_name: &'a str,
    /// The origin of the previous rule. The next origin counts its lines on from this one, so that
    /// a file is scanned only once.
    last_origin: Option<Arc<RuleOrigin>>,
    /// The current token: the one token of lookahead, which is not consumed yet.
    token: Token<'a>,
    /// The byte offset at which the current token starts.
    token_start: usize,
    /// The byte offset at which the previous token ends.
    previous_end: usize,
    base: Option<Iri<Arc<str>>>,
    /// Whether the text has declared `VERSION "1.2"`, or a version after that.
    is_sparql_12: bool,
    /// Whether Datalog's numbers are read as Nemo reads them, so that they match those of its imports.
    has_nemo_numbers: bool,
    prefixes: IndexMap<&'a str, String>,
    header: Header,
    /// The variable that each identifier refers to at this point of the text.
    variables: HashMap<&'a str, Name>,
    /// For each blank node label of a pattern or of `INSERT DATA`, its name and the number of its
    /// block of triples. SPARQL forbids using one label in two blocks.
    blank_nodes: HashMap<&'a str, (Name, usize)>,
    block_count: usize,
    /// The aggregates of the current `SELECT` so far, or `None` where no aggregate is allowed.
    aggregates: Option<Vec<Aggregate>>,
    linker: Linker<'a>,
    /// The value of each `$name` of Datalog.
    constants: HashMap<&'a str, Term>,
    /// Every occurrence of a variable so far, in order. The variables of a construct are those that
    /// were appended while it was parsed.
    variable_uses: Vec<Name>,
    /// The variables of `LET` and lambdas, each with the [`markup`] of its value.
    locals: HashMap<Name, Markup>,
    /// The current depth of nesting.
    depth: usize,
    /// The greatest depth so far, counting the bodies of called functions.
    max_depth: usize,
    /// The size of the current query, operation or rule, towards [`limits::PARTS`].
    parts: usize,
    /// The bytes of the functions called so far, once for each call, towards
    /// [`limits::CALLED_BYTES`].
    called_bytes: usize,
}

impl<'a> Parser<'a> {
    /// A parser whose current token is the first of the text.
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

    /// A parser that has no current token until [`Parser::advance`] is called.
    fn new(lexer: Lexer<'a>, name: &'a str, base: Option<Iri<Arc<str>>>) -> Self {
        Self {
            lexer,
            source_name: name,
            last_origin: None,
            token: Token::End,
            token_start: 0,
            previous_end: 0,
            base,
            is_sparql_12: false,
            has_nemo_numbers: false,
            prefixes: IndexMap::new(),
            header: Header::default(),
            variables: HashMap::new(),
            blank_nodes: HashMap::new(),
            block_count: 0,
            aggregates: None,
            linker: Linker::default(),
            constants: HashMap::new(),
            variable_uses: Vec::new(),
            locals: HashMap::new(),
            depth: 0,
            max_depth: 0,
            parts: 0,
            called_bytes: 0,
        }
    }

    fn with_prefixes(&mut self, prefixes: &'a [(String, String)]) -> &mut Self {
        self.prefixes.extend(prefixes.iter().map(|(name, iri)| (name.as_str(), iri.clone())));
        self
    }

    fn expect_end(&self) -> Result<()> {
        if self.token == Token::End { Ok(()) } else { Err(self.expected("the end")) }
    }

    /// Consumes the current token, and returns it.
    fn advance(&mut self) -> Result<Token<'a>> {
        self.previous_end = self.lexer.position;
        let (next, start) = self.lexer.next()?;
        self.token_start = start;
        Ok(std::mem::replace(&mut self.token, next))
    }

    /// Whether the current token is this symbol, or this keyword in any letter case.
    fn at(&self, text: &str) -> bool {
        match self.token {
            Token::Symbol(symbol) => symbol == text,
            Token::Word(word) => word.eq_ignore_ascii_case(text),
            _ => false,
        }
    }

    /// Consumes the current token if it is this symbol or keyword, and returns whether it was.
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

    /// The error for a current token that is not `what` the grammar needs here.
    fn expected(&self, what: impl Display) -> Error {
        let rest = &self.lexer.text[self.token_start..];
        if self.token == Token::End {
            let end = self.lexer.text.trim_end().len();
            return self.error(end, format!("expected {what}, but the text ends here"));
        }
        if rest.starts_with("<<") && self.lexer.dialect == Dialect::Notation3 {
            return self.unsupported(self.token_start, "triple terms in N3 rules are");
        }
        let found: String =
            self.lexer.text[self.token_start..self.lexer.position].chars().take(40).collect();
        self.error(self.token_start, format!("expected {what}, but found `{found}`"))
    }

    /// The error "`subject` not supported". The subject ends with its verb, as in "maps are".
    fn unsupported(&self, offset: usize, subject: impl Display) -> Error {
        Error::unsupported(format!("{subject} not supported")).at(self.place(offset))
    }

    fn over_limit(&self, limit: usize, what: &str) -> Error {
        Error::limit(format!("the query is over the limit of {limit} {what}"))
            .at(self.place(self.token_start))
    }

    /// Enters one more level of nesting. The caller restores `depth` afterwards.
    fn deepen(&mut self) -> Result<()> {
        self.depth += 1;
        self.check_depth(self.depth)
    }

    /// Records that the tree reaches `depth`, and fails if that is over the limit.
    fn check_depth(&mut self, depth: usize) -> Result<()> {
        self.max_depth = self.max_depth.max(depth);
        if depth > limits::NESTING {
            return Err(self.over_limit(limits::NESTING, "levels of nesting"));
        }
        Ok(())
    }

    /// Parses with `rule`, one level of nesting deeper.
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

    /// Allocates a name that the user cannot write. The order of these calls is part of the
    /// [`digest`](super::digest) of a rule, and must not change.
    fn hidden_name(&mut self) -> Name {
        self.header.variable_names.push(None);
        Name(self.header.variable_names.len() - 1)
    }

    /// The identifier that the user wrote for a variable, or `None` for a hidden name.
    fn identifier(&self, name: Name) -> Option<&str> {
        self.header.variable_names[name.0].as_deref()
    }

    fn next_block_number(&mut self) -> usize {
        self.block_count += 1;
        self.block_count
    }
}
