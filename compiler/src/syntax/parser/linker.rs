//! Links calls to declared functions, by parsing each declaration when it is first needed.
//!
//! # Idea
//!
//! Declarations may come in any order, yet a call can be parsed only when its callee is known: the
//! callee says whether the call is an aggregate, how many arguments it takes, and what it adds to
//! the caller's size. So there are two passes. The first reads only the IRI of each declaration,
//! saves a parser that is positioned at its keyword, and skips the body by counting brackets. The
//! second runs the saved parsers. When one of them meets a call of a declaration that is still
//! skipped, it parses that declaration first, and then goes on.
//!
//! # Invariant
//!
//! Each declaration is parsed once, and is finished only after all that it calls. The declarations
//! that are in progress form a chain in which each calls the next, so a call of any of them is a
//! recursion, and is refused.
//!
//! # Example
//!
//! ```text
//! FUNCTION :f(?x) { :g(?x) + 1 }
//! FUNCTION :g(?x) { ?x * 2 }
//!
//!                     :f            :g
//! first pass          skipped       skipped
//! start :f            in progress   skipped
//! :f calls :g         in progress   in progress     a call of :f here would be refused
//! :g ends             in progress   parsed
//! :f ends             parsed        parsed
//! ```

use std::sync::Arc;

use indexmap::IndexMap;
use oxrdf::NamedNode;

use super::{Parser, SourceText};
use crate::error::{Error, Result};
use crate::expression::Datatype;
use crate::limits;
use crate::syntax::RuleOrigin;
use crate::syntax::functions::{Declaration, Library};
use crate::syntax::lexer::{Dialect, Lexer, Token};

/// The functions that a text can call. There is one linker, which is moved into the parser of a
/// declaration while that parser runs, and moved back afterwards.
#[derive(Default)]
pub(super) struct Linker<'a> {
    pub library: Option<&'a Library>,
    /// The text's own declarations, which shadow those of the library.
    declared: IndexMap<NamedNode, LinkEntry<'a>>,
    /// The declarations that are being parsed, outermost first. Each calls the next.
    in_progress: Vec<NamedNode>,
}

struct LinkEntry<'a> {
    origin: Arc<RuleOrigin>,
    state: LinkState<'a>,
}

enum LinkState<'a> {
    /// Not parsed yet. The parser's current token is the declaration's keyword.
    Skipped(Box<Parser<'a>>),
    InProgress,
    Parsed(Arc<Declaration>),
}

/// Parses texts that hold only declarations, which may call each other across texts. Also returns
/// the error for the first call of a function that none of them declares.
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
                // A syntax error in a body may have unbalanced its brackets and misled the
                // skipping, so such an error is reported first.
                return Err(linker.parse_all().err().unwrap_or(error).in_file(text.name));
            }
        }
        let library = linker.parse_all()?;
        let unknown = library.values().find_map(|declared| declared.header.unknown_call.clone());
        Ok((library, unknown))
    })
}

impl Linker<'_> {
    /// Parses every declaration that is still skipped, and returns all the text's declarations.
    pub fn parse_all(&mut self) -> Result<Library> {
        let mut library = Library::new();
        for iri in Vec::from_iter(self.declared.keys().cloned()) {
            if let Some(declaration) = self.find(&iri, 0)? {
                library.insert(iri, declaration);
            }
        }
        Ok(library)
    }

    /// The declaration of `iri`, which is parsed now if it was skipped. Returns `None` if it is
    /// unknown or in progress. `depth` is the nesting depth of the call: the body counts on from
    /// there, so the limit on nesting also bounds the stack that a chain of calls takes.
    fn find(&mut self, iri: &NamedNode, depth: usize) -> Result<Option<Arc<Declaration>>> {
        let Some((at, _, LinkEntry { origin, state })) = self.declared.get_full_mut(iri) else {
            return Ok(self.library.and_then(|library| library.get(iri)).cloned());
        };
        let origin = Arc::clone(origin);
        let state = std::mem::replace(state, LinkState::InProgress);
        let declaration = match state {
            LinkState::Parsed(declaration) => declaration,
            LinkState::InProgress => return Ok(None),
            LinkState::Skipped(mut parser) => {
                self.in_progress.push(iri.clone());
                parser.linker = std::mem::take(self);
                parser.depth = depth;
                parser.max_depth = depth;
                let parsed =
                    parser.declaration(origin).map_err(|error| error.in_file(parser.source_name));
                *self = parser.linker;
                self.in_progress.pop();
                Arc::new(parsed?)
            }
        };
        self.declared[at].state = LinkState::Parsed(Arc::clone(&declaration));
        Ok(Some(declaration))
    }
}

impl Parser<'_> {
    /// Registers the declaration at the current token with the linker, and moves past it.
    pub(super) fn skip_declaration(&mut self) -> Result<()> {
        // Each saved parser has a copy of the prefixes, so those count towards the limit on size.
        self.count_parts(1 + self.prefixes.len() / 64)?;
        let lexer = Lexer { position: self.token_start, ..self.lexer };
        let mut parser = Parser::new(lexer, self.source_name, self.base.clone());
        parser.prefixes.clone_from(&self.prefixes);
        parser.advance()?;
        let origin = self.origin();
        self.advance()?;
        let start = self.token_start;
        let iri = self.iri()?;
        if Datatype::of(iri.as_ref()).is_some() {
            return Err(self.error(start, format!("{iri} is a cast, and cannot be declared")));
        }
        if let Some(LinkEntry { origin: other, .. }) = self.linker.declared.get(&iri) {
            return Err(self.error(start, format!("{iri} is already declared, at {other}")));
        }
        self.linker
            .declared
            .insert(iri, LinkEntry { origin, state: LinkState::Skipped(Box::new(parser)) });
        // Only brackets are counted here. Syntax errors are found when the declaration is parsed.
        let mut open_brackets = 0;
        loop {
            match self.advance()? {
                Token::Symbol("(" | "{") => open_brackets += 1,
                Token::Symbol("}") if open_brackets <= 1 && !self.at("MERGE") => return Ok(()),
                Token::Symbol(")" | "}") => open_brackets -= 1,
                Token::End => return Ok(()),
                _ => {}
            }
        }
    }

    /// Resolves a call of `iri` at the offset `start`, and adds the callee's size and effects to
    /// the caller's. Returns `None` if the function is unknown.
    pub(super) fn callee(
        &mut self,
        iri: &NamedNode,
        start: usize,
    ) -> Result<Option<Arc<Declaration>>> {
        if let Some(first) = self.linker.in_progress.iter().position(|caller| caller == iri) {
            let cycle =
                self.linker.in_progress[first + 1..].iter().chain([iri]).map(ToString::to_string);
            let cycle = Vec::from_iter(cycle).join(", which calls ");
            return Err(
                self.error(start, format!("functions cannot recurse, but {iri} calls {cycle}"))
            );
        }
        let Some(callee) = self.linker.find(iri, self.depth)? else { return Ok(None) };
        self.check_depth(self.depth + callee.depth)?;
        self.count_parts(callee.parts)?;
        self.called_bytes += callee.header.text_bytes;
        if self.called_bytes > limits::CALLED_BYTES {
            let what = "MiB of functions, each counted once for every way in which it is called";
            return Err(self.over_limit(limits::CALLED_BYTES >> 20, what));
        }
        if self.header.volatile_call.is_none()
            && let Some((function, _)) = &callee.header.volatile_call
        {
            self.header.volatile_call = Some((function, self.place(start)));
        }
        if !callee.header.clock_values.is_empty() {
            let place = self.place(start);
            self.header.clock_values.push(place);
        }
        if self.header.clock_comparison.is_none() && callee.header.clock_comparison.is_some() {
            self.header.clock_comparison = Some(self.place(start));
        }
        let header = &mut self.header;
        header.text_bytes += callee.header.text_bytes;
        header.calls_bnode |= callee.header.calls_bnode;
        header.calls_service |= callee.header.calls_service;
        header.callees.push(Arc::clone(&callee));
        Ok(Some(callee))
    }
}
