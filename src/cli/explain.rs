//! `sparflow explain`, which prints the plan of a query and the class of each Datalog program.

use std::io::Write;

use sparflow_compiler::error::Result;
use sparflow_compiler::reasoning::RuleLanguage;
use sparflow_dataflows::plan::Mode;

use super::arguments::ExplainOptions;
use super::watchdog::Watchdog;
use super::{exit_with_usage_error, print_to_stderr, standard_output};
use crate::engine::Workload;
use crate::formats::output::{PlanFormat, write_plan};

pub(super) fn run(mut options: ExplainOptions) -> Result<()> {
    let is_datalog = |path: &mut std::path::PathBuf| {
        RuleLanguage::of_path(path).is_ok_and(|language| language == RuleLanguage::Datalog)
    };
    // A Datalog file that is given in place of the query is treated as `--rules`.
    options.setup.reasoning.rules.extend(options.query.file.take_if(is_datalog));
    let watchdog = Watchdog::start(options.setup.engine.budget())?;
    let mut out = standard_output();
    if options.query.file.is_none() && options.query.text.is_none() {
        let (builder, _) = options.setup.builder()?;
        let verdicts = builder.restrict_to(Workload::Anything)?.catalog.describe_language_classes();
        if verdicts.is_empty() {
            exit_with_usage_error(
                "there is nothing to explain; give a query, or Datalog with --rules or --module",
            );
        }
        verdicts.iter().try_for_each(|verdict| writeln!(out, "{verdict}"))?;
        return Ok(out.flush()?);
    }
    let query = options.parameters.bind(options.query.parse()?)?;
    let engine = options.setup.engine_with_clock(Workload::Query(&query), options.clock.kind)?;
    let mode = if options.standing { Mode::Standing } else { Mode::OneShot };
    let (compiled, metrics) = watchdog.timed(|| engine.explain(&query, mode, options.analyze))?;
    if options.format == PlanFormat::Text {
        for verdict in engine.compiled_catalog().catalog.describe_language_classes() {
            writeln!(out, "{verdict}\n")?;
        }
    }
    write_plan(
        query.prefixes(),
        &compiled,
        metrics.as_deref(),
        engine.dictionary(),
        options.format,
        &mut out,
    )?;
    out.flush()?;
    if options.analyze
        && !options.standing
        && let Some(steps) = watchdog.timed(|| engine.interpreter_steps(&query))?
    {
        print_to_stderr(format!(
            "note: `query` needs no dataflow for this, and interprets it in {steps} steps"
        ));
    }
    Ok(())
}
