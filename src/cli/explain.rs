//! `sparflow explain`

use std::io::Write;

use sparflow_compiler::error::Result;
use sparflow_compiler::reasoning::RuleLanguage;
use sparflow_dataflows::plan::Mode;

use super::arguments::ExplainOptions;
use super::watchdog::Watchdog;
use super::{standard_output, wrong_usage};
use crate::engine::Workload;
use crate::formats::output::{PlanFormat, write_plan};

pub(super) fn run(mut options: ExplainOptions) -> Result<()> {
    let is_datalog = |path: &mut std::path::PathBuf| {
        RuleLanguage::of_path(path).is_ok_and(|language| language == RuleLanguage::Datalog)
    };
    options.setup.reasoning.rules.extend(options.query.file.take_if(is_datalog));
    let (watchdog, mut out) = (Watchdog::start(options.setup.engine.budget())?, standard_output());
    if options.query.file.is_none() && options.query.text.is_none() {
        let verdicts = options.setup.builder()?.0.only_for(Workload::Anything)?.catalog.verdicts();
        if verdicts.is_empty() {
            wrong_usage(
                "there is nothing to explain; give a query, or Datalog with --rules or --module",
            );
        }
        verdicts.iter().try_for_each(|verdict| writeln!(out, "{verdict}"))?;
        return Ok(out.flush()?);
    }
    let query = options.parameters.bind(options.query.parse()?)?;
    let engine = options.setup.engine(Workload::Query(&query))?;
    let mode = if options.standing { Mode::Standing } else { Mode::OneShot };
    let (compiled, readings) = watchdog.timed(|| engine.explain(&query, mode, options.analyze))?;
    if options.format == PlanFormat::Text {
        engine
            .compiled_catalog()
            .catalog
            .verdicts()
            .iter()
            .try_for_each(|verdict| writeln!(out, "{verdict}\n"))?;
    }
    write_plan(
        query.prefixes(),
        &compiled,
        readings.as_deref(),
        engine.dictionary(),
        options.format,
        &mut out,
    )?;
    Ok(out.flush()?)
}
