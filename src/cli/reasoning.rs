//! The options for rules, functions, shapes and entailment.

use std::path::PathBuf;

use clap::Args;
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::reasoning::Entailment;

use super::formats::one_of;
use crate::engine::{Conclusions, EngineBuilder, Functions, Rules, Shapes};
use crate::formats::input::Source;

#[derive(Args)]
#[command(next_help_heading = "Reasoning")]
pub(super) struct ReasoningOptions {
    /// A file of rules: SPARQL CONSTRUCT (.rq, .sparql), N3 (.n3) or Datalog (.rls). All such files
    /// together form one program; repeatable
    #[arg(long, value_name = "FILE")]
    pub rules: Vec<PathBuf>,
    /// Give a value to a name that Datalog declares with @parameter. TERM is written as in the rules; repeatable
    #[arg(long, value_name = "NAME=TERM", value_parser = name_and_term)]
    rule_param: Vec<(String, String)>,
    /// A file of FUNCTION and AGGREGATE declarations, which queries, rules and updates can call;
    /// repeatable
    #[arg(long, value_name = "FILE")]
    functions: Vec<PathBuf>,
    /// Add a Datalog program to a chain of modules. The first reads the data, and each later one
    /// reads the @output of the one before; repeatable
    #[arg(long, value_name = "FILE")]
    module: Vec<PathBuf>,
    /// A file of SHACL shapes, in any data format. Their report is the graph <urn:sparflow:validation>; repeatable
    #[arg(long, value_name = "FILE")]
    pub shapes: Vec<PathBuf>,
    /// Apply the sh:rule of the shapes too, as rules like any other
    #[arg(long)]
    shape_rules: bool,
    /// Apply this entailment regime, using the schema in the default graph
    #[arg(long, value_name = "REGIME", ignore_case = true)]
    #[arg(value_parser = one_of(Entailment::ALL.map(|regime| (regime.name(), regime))))]
    entailment: Option<Entailment>,
    /// Read the default graph as the union of itself and all the named graphs
    #[arg(long)]
    union_default_graph: bool,
    /// Whether conclusions are stored once for all queries, or derived by each. Under auto, only a
    /// server stores them
    #[arg(long, value_name = "WHERE", default_value = "auto", ignore_case = true)]
    #[arg(value_parser = one_of(Conclusions::ALL.map(|choice| (choice.name(), choice))))]
    pub conclusions: Conclusions,
    /// Evaluate the graph definitions that the data gives with ng:definedBy
    #[arg(long)]
    networked_graphs: bool,
    /// Answer even while the data violates a constraint
    #[arg(long)]
    allow_inconsistent: bool,
}

fn name_and_term(text: &str) -> Result<(String, String), &'static str> {
    let (name, term) = text.split_once('=').ok_or("expected NAME=TERM")?;
    Ok((name.trim_start_matches('$').to_owned(), term.to_owned()))
}

impl ReasoningOptions {
    /// Whether no option is given that could derive a triple.
    pub fn is_empty(&self) -> bool {
        self.rules.is_empty()
            && self.module.is_empty()
            && self.entailment.is_none()
            && !self.networked_graphs
            && !self.shape_rules
    }

    pub fn apply(&self, mut builder: EngineBuilder) -> Result<EngineBuilder> {
        let mut unused = Vec::from_iter(self.rule_param.iter().map(|(name, _)| name));
        let mut read = |path| {
            let rules = Rules::from_file_with(path, &self.rule_param);
            rules.inspect(|rules| {
                unused.retain(|name| !rules.set.parsed().file.parameters.contains(name))
            })
        };
        for path in &self.rules {
            builder = builder.rules(read(path)?);
        }
        for path in &self.functions {
            builder = builder.functions(Functions::from_file(path)?);
        }
        for path in &self.module {
            builder = builder.module(read(path)?);
        }
        if let Some(name) = unused.first() {
            return Err(Error::syntax(format!(
                "--rule-param gives ${name}, which no @parameter declares"
            )));
        }
        for path in &self.shapes {
            builder = builder.shapes(Shapes::read(Source::file(path))?);
        }
        if self.shape_rules {
            builder = builder.shape_rules();
        }
        if let Some(regime) = self.entailment {
            builder = builder.entailment(regime);
        }
        if self.networked_graphs {
            builder = builder.networked_graphs();
        }
        if self.union_default_graph {
            builder = builder.union_default_graph();
        }
        // A command has one query, which needs only some of the conclusions. A server sets this again.
        builder = builder.conclusions(match self.conclusions {
            Conclusions::Auto => Conclusions::OnDemand,
            chosen => chosen,
        });
        Ok(if self.allow_inconsistent { builder.allow_inconsistent() } else { builder })
    }
}
