//! The compiler behind sparflow: from the text of a query or a rule to a dataflow plan.
//!
//! This crate only computes. It opens no file or socket and starts no thread, so its caller brings
//! the texts, the statistics and the answers of `SERVICE` endpoints. It is a part of `sparflow`,
//! and its interface follows that crate's needs.
//!
//! | Stage | Module | Result |
//! |---|---|---|
//! | Parse | [`syntax`] | A syntax tree |
//! | Lower | [`lower`] | A [`program`]: relations that Datalog rules define |
//! | Rewrite | [`rewrite`] | A cheaper program with the same answer |
//! | Plan | [`plan`] | Operators, join orders and loops, chosen from [`estimates`] |
//!
//! A small query skips the last two stages: [`interpret`] answers it from a snapshot of the quads.
//!
//! [`reasoning`] compiles rule sets and entailment regimes into the program that every query is
//! added to, and [`shapes`] adds the report of SHACL to that. [`proof`] extends a program so that it explains one triple, and [`translate`] writes a
//! program out for other reasoners. All stages share [`terms`], the dictionary between RDF terms
//! and ids, and [`expression`], which evaluates functions and aggregates for the workers. [`algebra`]
//! writes spargebra's algebra out as text to parse, and [`interrupt`] stops a stage that takes too
//! long.

// Items are public here only so that `sparflow` can reach them. They are documented where a name is
// not enough, and their documentation is read together with that of the private items.
#![allow(missing_docs, rustdoc::private_intra_doc_links)]

pub mod abbreviate;
pub mod algebra;
pub mod error;
pub mod estimates;
pub mod expression;
pub mod interpret;
pub mod interrupt;
pub mod limits;
pub mod lower;
pub mod plan;
pub mod program;
pub mod proof;
pub mod reasoning;
pub mod rewrite;
pub mod shapes;
pub mod syntax;
pub mod terms;
pub mod translate;
