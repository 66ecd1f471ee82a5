//! `sparflow translate`

use std::io::Write;

use clap::Args;

use super::arguments::QueryText;
use super::standard_output;
use crate::error::Result;
use crate::translate::{Target, translate};

#[derive(Args)]
pub(super) struct TranslateOptions {
    #[command(flatten)]
    query: QueryText,
    /// The language of the rules
    #[arg(long, value_name = "LANGUAGE", ignore_case = true)]
    to: Target,
}

pub(super) fn run(options: &TranslateOptions) -> Result<()> {
    let (rules, mut out) =
        (options.query.with_text(|text| translate(text, options.to))?, standard_output());
    out.write_all(rules.as_bytes())?;
    Ok(out.flush()?)
}
