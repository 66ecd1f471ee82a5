//! `sparflow query`

use std::io::Write;

use super::arguments::QueryOptions;
use super::watchdog::Watchdog;
use super::{formats, standard_output};
use crate::error::Result;
use crate::output::write_results;

pub(super) fn run(options: &QueryOptions) -> Result<()> {
    let watchdog = Watchdog::start(&options.engine)?;
    let query = options.query.parse()?;
    let format = formats::for_answer(options.format, query.kind());
    let mut builder = options.engine.builder().only_for(&query)?;
    options.data.load(&mut builder)?;
    // The program ends next, which frees the memory sooner than dropping it piece by piece.
    let engine = std::mem::ManuallyDrop::new(builder.build()?);
    let mut out = standard_output();
    watchdog.timed(|| {
        if options.count {
            writeln!(out, "{}", engine.count(&query)?)?;
        } else {
            write_results(&query, &engine.query(&query)?.rows, format, &mut out)?;
        }
        Ok(out.flush()?)
    })
}
