//! rec-SPARQL, SPARQL Update and rule files, from text to syntax trees.
//!
//! The parser descends with one token of lookahead and never backtracks, so its time is linear
//! and an error points at the first token that cannot be right.

pub mod ast;
pub mod functions;
mod inspection;
mod lexer;
pub mod notation3;
mod origin;
mod parser;
pub mod rules;

pub use self::origin::RuleOrigin;
pub use self::parser::{
    SourceText, parse_built_in, parse_construct_rules, parse_datalog, parse_definition,
    parse_library, parse_notation3, parse_query, parse_statement, parse_term, parse_update,
};

/// A name for a tree that does not depend on its prefixes, comments or places.
pub fn digest(tree: impl std::fmt::Debug) -> String {
    use sha2::{Digest, Sha256};
    Sha256::digest(format!("{tree:?}")).iter().map(|byte| format!("{byte:02x}")).collect()
}
