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
//!
//! # Features
//!
//! All are on by default. With `default-features = false`, only the library is left.
//!
//! | Feature | What it adds |
//! |---|---|
//! | `cli` | The `sparflow` command |
//! | `server` | `sparflow serve`, with its store and its console. It turns on `cli` |
//! | `http-client` | `SERVICE`, `LOAD` of a URL, mirrors and webhooks. Without it they fail with an error |
//! | `kafka` | Kafka topics as sources and sinks. It turns on `http-client` |
//! | `mimalloc` | The command's allocator, and giving the memory that it has freed back to the system |
//!
//! One more, `rdf-12`, is off. It gives oxrdf's `Term` its variants for triple terms and base directions, and answers then
//! use those. sparflow supports RDF 1.2 [without it](rdf12) too. It must be on if another crate in your build turns on
//! oxrdf's feature of that name, since Oxigraph's parsers compile only if they have it too.

// Some internals serve only the command line or the server. The full build finds what is unused.
#![cfg_attr(not(all(feature = "server", feature = "kafka")), allow(dead_code, unused_imports))]

// Each module imports only those that are listed before it.
pub mod rdf12;

mod resources;

mod formats;

mod connectors;

mod engine;

#[cfg(feature = "server")]
mod persistence;

#[cfg(feature = "server")]
mod server;

#[cfg(feature = "cli")]
mod cli;

pub use oxrdf;
pub use oxrdfio::RdfFormat;
pub use sparflow_compiler::error::{Error, ErrorKind};
pub use sparflow_compiler::reasoning::{Entailment, RuleLanguage};
pub use spargebra;

#[cfg(feature = "cli")]
pub use self::cli::run_command_line;
pub use self::engine::{
    Answer, Changes, Clock, Conclusions, Engine, EngineBuilder, Functions, Query, Rules, Shapes,
    StandingQuery, Transaction, Update,
};
pub use self::formats::QueryKind;
pub use self::formats::input::Source;
