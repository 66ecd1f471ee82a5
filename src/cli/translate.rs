//! `sparflow translate`, which prints a query as N3 or Datalog rules.

use std::io::Write;

use clap::Args;
use sparflow_compiler::error::Result;
use sparflow_compiler::translate::{TargetLanguage, translate};

use super::arguments::QueryInput;
use super::formats::one_of;
use super::standard_output;

const LANGUAGES: [(&str, TargetLanguage); 2] =
    [("n3", TargetLanguage::N3), ("datalog", TargetLanguage::Datalog)];

#[derive(Args)]
pub(super) struct TranslateOptions {
    #[command(flatten)]
    query: QueryInput,
    /// The language of the rules
    #[arg(long, value_name = "LANGUAGE", ignore_case = true, value_parser = one_of(LANGUAGES))]
    to: TargetLanguage,
}

pub(super) fn run(options: &TranslateOptions) -> Result<()> {
    let rules = options.query.with_text(|text| translate(text, options.to))?;
    let mut out = standard_output();
    out.write_all(rules.as_bytes())?;
    Ok(out.flush()?)
}
