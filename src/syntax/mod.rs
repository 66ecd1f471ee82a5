//! rec-SPARQL and SPARQL Update, from text to syntax trees.
//!
//! The parser descends with one token of lookahead and never backtracks, so its time is linear
//! and an error points at the first token that cannot be right.

pub(crate) mod ast;
mod lexer;
mod parser;

pub(crate) use self::parser::{parse_query, parse_update};
