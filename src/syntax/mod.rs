//! rec-SPARQL, SPARQL Update and rule files, from text to syntax trees.
//!
//! The parser descends with one token of lookahead and never backtracks, so its time is linear
//! and an error points at the first token that cannot be right.

pub(crate) mod ast;
mod lexer;
pub(crate) mod notation3;
mod origin;
mod parser;
pub(crate) mod rules;

pub(crate) use self::origin::Origin;
pub(crate) use self::parser::{
    Text, parse_built_in, parse_construct_rules, parse_datalog, parse_definition, parse_notation3,
    parse_query, parse_statement, parse_update,
};
