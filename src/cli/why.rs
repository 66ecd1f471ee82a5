//! `sparflow why`, which prints a proof of a triple.

use std::io::Write;
use std::path::{Path, PathBuf};

use clap::Args;
use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_compiler::proof::NO_PROOF;
use sparflow_compiler::syntax::SourceText;

use super::arguments::{ParameterOptions, SetupOptions};
use super::formats::{PROOF_FORMATS, one_of};
use super::standard_output;
use super::watchdog::Watchdog;
use crate::engine::{Query, Workload};
use crate::formats::input::file_url;
use crate::formats::output::{ProofFormat, write_proof};
use crate::resources::Cancellation;

#[derive(Args)]
#[command(mut_arg("param", |param| param.requires("query")))]
pub(super) struct WhyOptions {
    /// The triple to prove, written as in SPARQL, and optionally followed by the name of its graph.
    /// It can use the prefixes of the rules and the query
    triple: String,
    /// A query whose WITH RECURSIVE graphs may hold the triple
    #[arg(long, value_name = "FILE")]
    query: Option<PathBuf>,
    #[command(flatten)]
    parameters: ParameterOptions,
    /// How to print the proof
    #[arg(long, value_name = "F", default_value = "text", value_parser = one_of(PROOF_FORMATS))]
    format: ProofFormat,
    #[command(flatten)]
    setup: SetupOptions,
}

pub(super) fn run(options: &WhyOptions) -> Result<()> {
    let watchdog = Watchdog::start(options.setup.engine.budget())?;
    let query = options
        .query
        .as_ref()
        .map(|path| options.parameters.bind(Query::from_file(path)?))
        .transpose()?;
    let engine = options.setup.engine(Workload::Anything)?;
    let base = file_url(Path::new("."));
    let triple = SourceText { text: &options.triple, base: base.as_deref(), name: "TRIPLE" };
    let (proof, _) =
        watchdog.timed(|| engine.why(triple, query.as_ref(), Cancellation::default()))?;
    let proof = proof.ok_or_else(|| Error::new(ErrorKind::Conflict, NO_PROOF))?;
    let mut out = standard_output();
    write_proof(&proof, options.format, &mut out)?;
    Ok(out.flush()?)
}
