//! Parsing: from the text of a rec-SPARQL query, an update or a rule file to a syntax tree.
//!
//! The trees are in [`ast`] (queries and updates), [`functions`] (`FUNCTION` and `AGGREGATE`),
//! [`rules`] (rule files and Datalog) and [`notation3`]. [`lower`](crate::lower) turns them into
//! programs. All the languages share one [`lexer`] and one [`parser`].
//!
//! The parser is recursive descent with one token of lookahead. It never backtracks, so its time is
//! linear and an error points at the first token that cannot be right.

pub mod ast;
mod function_file;
pub mod functions;
mod inspection;
mod lexer;
pub mod notation3;
mod origin;
mod parser;
pub mod rules;
pub mod tables;

pub use self::function_file::FunctionFile;
pub use self::origin::RuleOrigin;
pub use self::parser::{
    SourceText, parse_built_in_rules, parse_construct_rules, parse_datalog, parse_defined_by,
    parse_library, parse_notation3, parse_query, parse_query_with, parse_statement, parse_term,
    parse_update, prologue_length,
};

/// The SHA-256 of a syntax tree's `Debug` form, in hexadecimal. The tree of a rule prints no
/// prefixes, comments or places, so editing those leaves its digest as it is.
///
/// # Stored data depends on this
///
/// The labels of the blank nodes that a rule makes are derived from the rule's digest, and users
/// have stored those labels. So all that `Debug` prints for a [`RuleForm`](rules::RuleForm) or a
/// [`FunctionBody`](functions::FunctionBody) is part of what users have stored:
///
/// - the names of structs, fields and enum variants, and the order of fields, including those of
///   the types from [`expression`](crate::expression) that a tree contains;
/// - the numbers of [`Name`](ast::Name)s, and so the order in which the parser allocates them.
///
/// The names of enum types are not printed, and may change. The test
/// `the_blank_nodes_of_rules_keep_their_released_labels` pins the labels, with the files in
/// `tests/labels`.
pub fn digest(tree: impl std::fmt::Debug) -> String {
    use sha2::{Digest, Sha256};
    Sha256::digest(format!("{tree:?}")).iter().map(|byte| format!("{byte:02x}")).collect()
}
