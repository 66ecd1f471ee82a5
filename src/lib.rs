//! Incremental view maintenance for RDF: recursive SPARQL whose answers stay right as triples are
//! inserted and deleted.
//!
//! ```
//! use sparflow::{Engine, Query, Update};
//!
//! let engine = Engine::builder().build()?;
//! let query = Query::parse("SELECT ?y { <urn:a> <urn:next>+ ?y }", None)?;
//! let mut reachable = engine.watch(&query)?;
//! assert!(reachable.next_changes()?.is_empty());
//!
//! let mut transaction = engine.transaction();
//! let links = "INSERT DATA { <urn:a> <urn:next> <urn:b> . <urn:b> <urn:next> <urn:c> }";
//! transaction.update(&Update::parse(links, None)?)?;
//! transaction.commit()?;
//! assert_eq!(reachable.next_changes()?.iter().count(), 2);
//! # Ok::<(), sparflow::Error>(())
//! ```

mod cli;
mod engine;
mod error;
mod expression;
mod input;
mod limits;
mod lower;
mod output;
mod plan;
mod program;
mod proof;
mod reasoning;
mod remote;
mod rewrite;
mod server;
mod service;
mod store;
mod syntax;
mod terms;
mod translate;

pub use oxrdf;
pub use oxrdfio::RdfFormat;

pub use self::cli::run_command_line;
pub use self::engine::{
    Answer, Changes, Engine, EngineBuilder, Query, QueryKind, StandingQuery, Transaction, Update,
};
pub use self::error::{Error, ErrorKind};
pub use self::input::Source;
pub use self::reasoning::{Entailment, Functions, RuleLanguage, Rules};
