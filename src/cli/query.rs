//! `sparflow query`, which answers a query once.

use std::io::Write;

use sparflow_compiler::error::Result;

use super::arguments::QueryOptions;
use super::watchdog::Watchdog;
use super::{formats, standard_output};
use crate::engine::Workload;
use crate::formats::output::write_results;

pub(super) fn run(options: &QueryOptions) -> Result<()> {
    let watchdog = Watchdog::start(options.setup.engine.budget())?;
    let query = options.parameters.bind(options.query.parse()?)?;
    query.check_is_bound()?;
    let format = formats::for_answer(options.format, query.kind());
    let engine = options.setup.engine(Workload::Query(&query))?;
    let mut out = standard_output();
    watchdog.timed(|| {
        if options.count {
            writeln!(out, "{}", engine.count(&query)?)?;
        } else {
            write_results(query.result_header(), &engine.query(&query)?.rows, format, &mut out)?;
        }
        Ok(out.flush()?)
    })
}
