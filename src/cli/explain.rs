//! `sparflow explain`

use std::io::Write;

use sparflow_dataflows::plan::Mode;

use super::arguments::ExplainOptions;
use super::standard_output;
use super::watchdog::Watchdog;
use crate::error::Result;
use crate::output::write_plan;

pub(super) fn run(options: &ExplainOptions) -> Result<()> {
    let watchdog = Watchdog::start(&options.setup.engine)?;
    let query = options.query.parse()?;
    let engine = options.setup.engine(Some(&query))?;
    let mode = if options.standing { Mode::Standing } else { Mode::Once };
    let (compiled, readings) = watchdog.timed(|| engine.explain(&query, mode, options.analyze))?;
    let mut out = standard_output();
    write_plan(
        &query,
        &compiled,
        readings.as_deref(),
        engine.dictionary(),
        options.format,
        &mut out,
    )?;
    Ok(out.flush()?)
}
