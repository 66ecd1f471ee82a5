//! `sparflow infer`, which prints the triples or the Datalog facts that the rules derive.

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use clap::Args;
use oxrdf::{Term, Variable};
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::expression::sorted_rows;
use sparflow_compiler::reasoning::{CompiledCatalog, InferenceScope, RuleLanguage};
use sparflow_compiler::terms::{DEFAULT_GRAPH, Kinds};

use super::arguments::SetupOptions;
use super::exports::{all_exports, write_exports};
use super::formats::{self, AnswerFormat};
use super::watchdog::Watchdog;
use super::{exit_with_usage_error, print_to_stderr, standard_output};
use crate::engine::{Engine, Workload};
use crate::formats::output::{ResultFormat, write_results};
use crate::formats::{QueryKind, ResultHeader, ResultRows};

#[derive(Args)]
pub(super) struct InferOptions {
    /// Print the stated triples too
    #[arg(long)]
    all: bool,
    /// Print the triples that are neither true nor false, because they depend on a cycle through
    /// negation
    #[arg(long, conflicts_with = "all")]
    unknown: bool,
    /// Print the facts of this Datalog predicate as a table. An @output or @export must name it
    #[arg(long, value_name = "PREDICATE", conflicts_with_all = ["all", "unknown"])]
    output: Option<String>,
    /// Print only the strings of N3's log:outputString, in the order of their subjects
    #[arg(long, conflicts_with_all = ["all", "unknown", "output", "export_dir", "format", "count"])]
    strings: bool,
    /// Write the files that @export names into this folder, and print nothing else
    #[arg(long, value_name = "DIR", conflicts_with_all = ["all", "unknown", "output", "format", "count"])]
    export_dir: Option<PathBuf>,
    /// Let an export replace a file that exists
    #[arg(long, requires = "export_dir")]
    overwrite: bool,
    /// How to print the results [default: trig on a terminal and nq in a pipe; with --output, the
    /// same as for `query`]
    #[arg(long, value_name = "F")]
    format: Option<AnswerFormat>,
    /// Print only the number of results
    #[arg(long)]
    count: bool,
    #[command(flatten)]
    setup: SetupOptions,
}

impl InferOptions {
    fn scope(&self) -> InferenceScope {
        match self {
            Self { unknown: true, .. } => InferenceScope::Unknown,
            Self { all: true, .. } => InferenceScope::All,
            _ => InferenceScope::New,
        }
    }
}

/// N3 rules can conclude triples that are not RDF, such as one whose subject is a literal.
fn allows_any_term(engine: &Engine) -> bool {
    let catalog = &engine.compiled_catalog().catalog;
    catalog.has(RuleLanguage::Notation3) && catalog.entailment.is_none()
}

pub(super) fn run(options: &InferOptions) -> Result<()> {
    if options.setup.reasoning.is_empty() && !options.all {
        exit_with_usage_error(
            "there is nothing to infer with; give --rules, --module, --entailment, --shape-rules or --networked-graphs",
        );
    }
    let default = if io::stdout().is_terminal() { AnswerFormat::Trig } else { AnswerFormat::Nq };
    let (kind, workload, requested) = match &options.output {
        Some(predicate) => (QueryKind::Solutions, Workload::Output(predicate), options.format),
        None => (QueryKind::Graph, Workload::Anything, options.format.or(Some(default))),
    };
    let format = formats::for_answer(requested, kind);
    let watchdog = Watchdog::start(options.setup.engine.budget())?;
    let engine = options.setup.engine(workload)?;
    let mut out = standard_output();
    if options.export_dir.is_none()
        && options.output.is_none()
        && all_exports(&engine.compiled_catalog().catalog).next().is_some()
    {
        print_to_stderr(
            "note: exports are written only under --export-dir, and --output prints one",
        );
    }
    watchdog.timed(|| {
        if let Some(folder) = &options.export_dir {
            return write_exports(&engine, folder, options.overwrite, &mut out);
        }
        if options.strings {
            return write_strings(&engine, &mut out);
        }
        let (rows, names) = match &options.output {
            Some(predicate) if options.count => {
                let count = engine.count_derived(|catalog| catalog.output(predicate))?;
                return Ok(writeln!(out, "{count}")?);
            }
            Some(predicate) => {
                let rows = engine.derive(|catalog| catalog.output(predicate))?;
                let names = (1..=rows.updates.width()).map(|column| format!("c{column}")).collect();
                (rows, names)
            }
            // Otherwise some rows may have to be left out, with a warning.
            None if options.count && !allows_any_term(&engine) => {
                let program = |catalog: &CompiledCatalog| {
                    catalog.inference(options.scope(), Kinds::TRIPLE, engine.dictionary())
                };
                return Ok(writeln!(out, "{}", engine.count_derived(program)?)?);
            }
            None => inferred_triples(&engine, options, format)?,
        };
        if options.count {
            return Ok(writeln!(out, "{}", rows.total())?);
        }
        let kind = if names.is_empty() { QueryKind::Boolean } else { kind };
        let variables = names.into_iter().map(Variable::new_unchecked).collect();
        let prefixes = engine.compiled_catalog().catalog.prefixes();
        write_results(&ResultHeader { kind, variables, prefixes }, &rows, format, &mut out)
    })?;
    Ok(out.flush()?)
}

fn write_strings(engine: &Engine, out: &mut dyn Write) -> Result<()> {
    let rows = engine.derive(|catalog| catalog.output_strings(engine.dictionary()))?;
    let pairs = Vec::from_iter(rows.updates.iter().map(|(row, _)| row));
    for at in sorted_rows(pairs.len(), |at| pairs[at], &[], usize::MAX, &rows.dictionary) {
        match rows.dictionary.term(pairs[at][1]) {
            Some(Term::Literal(text)) => write!(out, "{}", text.value())?,
            other => other.map_or(Ok(()), |term| write!(out, "{term}"))?,
        }
    }
    Ok(())
}

/// The triples to print, and the names of their columns. The graph is among the names only if some
/// triple is in a named graph.
fn inferred_triples(
    engine: &Engine,
    options: &InferOptions,
    format: ResultFormat,
) -> Result<(ResultRows, Vec<String>)> {
    let allows_any_term = allows_any_term(engine);
    let kinds = if allows_any_term { [Kinds::NAMED; 3] } else { Kinds::TRIPLE };
    let mut rows =
        engine.derive(|catalog| catalog.inference(options.scope(), kinds, engine.dictionary()))?;
    if allows_any_term && format != ResultFormat::Notation3 {
        let before = rows.total();
        rows.retain(|row| Kinds::TRIPLE.iter().zip(row).all(|(kinds, &id)| kinds.has(id)));
        if rows.total() < before {
            print_to_stderr(format!(
                "{} of the conclusions are not RDF, and are left out; --format n3 prints them",
                before - rows.total()
            ));
        }
    }
    let has_graphs = rows.updates.iter().any(|(row, _)| row[3] != DEFAULT_GRAPH);
    let triples_only_format = match format {
        ResultFormat::Graph(format) => (!format.supports_datasets()).then(|| format.name()),
        format => (format == ResultFormat::Notation3).then_some("N3"),
    };
    if let Some(name) = triples_only_format.filter(|_| has_graphs && !options.count) {
        return Err(Error::unsupported(format!(
            "{name} cannot hold named graphs; use --format trig, nq or jsonld"
        )));
    }
    let names = &["subject", "predicate", "object", "graph"][..3 + usize::from(has_graphs)];
    Ok((rows, names.iter().map(ToString::to_string).collect()))
}
