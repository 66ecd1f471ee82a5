//! `sparflow infer`

use std::io::{self, IsTerminal, Write};

use clap::Args;
use oxrdf::Variable;

use super::arguments::Setup;
use super::formats::{self, AnswerFormat};
use super::watchdog::Watchdog;
use super::{standard_output, wrong_usage};
use crate::engine::{Heading, QueryKind};
use crate::error::{Error, Result};
use crate::output::{ResultFormat, write_results};
use crate::reasoning::Inference;
use crate::terms::DEFAULT_GRAPH;

#[derive(Args)]
pub(super) struct InferOptions {
    /// Print the stated triples too
    #[arg(long)]
    all: bool,
    /// Print the triples that negation through a cycle leaves neither true nor false
    #[arg(long, conflicts_with = "all")]
    unknown: bool,
    /// How to print them [default: trig on a terminal, else nq; without named graphs, those are ttl and nt]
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
            "there is nothing to infer with; give --rules, --entailment or --networked-graphs",
        );
    }
    let default = if io::stdout().is_terminal() { AnswerFormat::Trig } else { AnswerFormat::Nq };
    let format = formats::for_answer(options.format.or(Some(default)), QueryKind::Graph);
    let wanted = match options {
        InferOptions { unknown: true, .. } => Inference::Unknown,
        InferOptions { all: true, .. } => Inference::All,
        _ => Inference::New,
    };
    let watchdog = Watchdog::start(&options.setup.engine)?;
    let (engine, mut out) = (options.setup.engine(None)?, standard_output());
    watchdog.timed(|| {
        let rows = engine.infer(wanted)?;
        if options.count {
            writeln!(out, "{}", rows.total())?;
            return Ok(out.flush()?);
        }
        let has_graphs = rows.updates.iter().any(|(row, _)| row[3] != DEFAULT_GRAPH);
        if let (ResultFormat::Graph(format), true) = (format, has_graphs)
            && !format.supports_datasets()
        {
            let message = format!(
                "{} cannot hold named graphs; use --format trig, nq or jsonld",
                format.name()
            );
            return Err(Error::unsupported(message));
        }
        let names = &["subject", "predicate", "object", "graph"][..3 + usize::from(has_graphs)];
        let variables = names.iter().copied().map(Variable::new_unchecked).collect();
        let heading = Heading {
            kind: QueryKind::Graph,
            variables,
            prefixes: engine.theory().axioms.prefixes(),
        };
        write_results(&heading, &rows, format, &mut out)?;
        Ok(out.flush()?)
    })
}
