//! `sparflow infer`

use std::io::{self, IsTerminal, Write};

use clap::Args;
use oxrdf::Variable;
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::reasoning::{InferenceScope, RuleLanguage};
use sparflow_compiler::terms::{DEFAULT_GRAPH, Kinds};

use super::arguments::Setup;
use super::formats::{self, AnswerFormat};
use super::watchdog::Watchdog;
use super::{standard_output, tell, wrong_usage};
use crate::engine::{Engine, Workload};
use crate::formats::output::{ResultFormat, write_results};
use crate::formats::{QueryKind, ResultHeader, ResultRows};

#[derive(Args)]
pub(super) struct InferOptions {
    /// Print the stated triples too
    #[arg(long)]
    all: bool,
    /// Print the triples that negation through a cycle leaves neither true nor false
    #[arg(long, conflicts_with = "all")]
    unknown: bool,
    /// Print the facts of this @output predicate of Datalog, as a table
    #[arg(long, value_name = "PREDICATE", conflicts_with_all = ["all", "unknown"])]
    output: Option<String>,
    /// How to print them [default: trig on a terminal, else nq; for a table, as `query` does]
    #[arg(long, value_name = "F")]
    format: Option<AnswerFormat>,
    /// Print only their number
    #[arg(long)]
    count: bool,
    #[command(flatten)]
    setup: Setup,
}

pub(super) fn run(options: &InferOptions) -> Result<()> {
    if options.setup.reasoning.is_empty() && !options.all {
        wrong_usage(
            "there is nothing to infer with; give --rules, --module, --entailment or --networked-graphs",
        );
    }
    let default = if io::stdout().is_terminal() { AnswerFormat::Trig } else { AnswerFormat::Nq };
    let (kind, purpose, asked) = match &options.output {
        Some(predicate) => (QueryKind::Solutions, Workload::Output(predicate), options.format),
        None => (QueryKind::Graph, Workload::Anything, options.format.or(Some(default))),
    };
    let (format, watchdog) =
        (formats::for_answer(asked, kind), Watchdog::start(options.setup.engine.budget())?);
    let (engine, mut out) = (options.setup.engine(purpose)?, standard_output());
    watchdog.timed(|| {
        let (rows, names) = match &options.output {
            Some(predicate) if options.count => {
                return Ok(writeln!(
                    out,
                    "{}",
                    engine.count_derived(|compiled_catalog| compiled_catalog.output(predicate))?
                )?);
            }
            Some(predicate) => {
                let rows = engine.derive(|compiled_catalog| compiled_catalog.output(predicate))?;
                let names = (1..=rows.updates.width()).map(|column| format!("c{column}")).collect();
                (rows, names)
            }
            None => triples(&engine, options, format)?,
        };
        if options.count {
            return Ok(writeln!(out, "{}", rows.total())?);
        }
        let kind = if names.is_empty() { QueryKind::Boolean } else { kind };
        let variables = names.into_iter().map(Variable::new_unchecked).collect();
        write_results(
            &ResultHeader {
                kind,
                variables,
                prefixes: engine.compiled_catalog().catalog.prefixes(),
            },
            &rows,
            format,
            &mut out,
        )
    })?;
    Ok(out.flush()?)
}

/// With the names of their columns.
fn triples(
    engine: &Engine,
    options: &InferOptions,
    format: ResultFormat,
) -> Result<(ResultRows, Vec<String>)> {
    let wanted = match options {
        InferOptions { unknown: true, .. } => InferenceScope::Unknown,
        InferOptions { all: true, .. } => InferenceScope::All,
        _ => InferenceScope::New,
    };
    let catalog = &engine.compiled_catalog().catalog;
    let is_of_notation3 = catalog.has(RuleLanguage::Notation3) && catalog.entailment.is_none();
    let kinds = if is_of_notation3 { [Kinds::NAMED; 3] } else { Kinds::TRIPLE };
    let mut rows =
        engine.derive(|compiled_catalog| Ok(compiled_catalog.inference(wanted, kinds)))?;
    if is_of_notation3 && format != ResultFormat::Notation3 {
        let before = rows.total();
        rows.retain(|row| Kinds::TRIPLE.iter().zip(row).all(|(kinds, &id)| kinds.has(id)));
        if rows.total() < before {
            tell(format!(
                "{} of the conclusions are not RDF, and are left out; --format n3 prints them",
                before - rows.total()
            ));
        }
    }
    let has_graphs = rows.updates.iter().any(|(row, _)| row[3] != DEFAULT_GRAPH);
    let without_graphs = match format {
        ResultFormat::Graph(format) => (!format.supports_datasets()).then(|| format.name()),
        format => (format == ResultFormat::Notation3).then_some("N3"),
    };
    if let Some(name) = without_graphs.filter(|_| has_graphs && !options.count) {
        return Err(Error::unsupported(format!(
            "{name} cannot hold named graphs; use --format trig, nq or jsonld"
        )));
    }
    let names = &["subject", "predicate", "object", "graph"][..3 + usize::from(has_graphs)];
    Ok((rows, names.iter().map(ToString::to_string).collect()))
}
