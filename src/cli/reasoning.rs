//! The options that add to the stated triples.

use std::path::PathBuf;

use clap::Args;
use sparflow_compiler::error::Result;
use sparflow_compiler::reasoning::Entailment;

use super::formats::one_of;
use crate::engine::{EngineBuilder, Functions, Rules};

#[derive(Args)]
#[command(next_help_heading = "Reasoning")]
pub(super) struct ReasoningOptions {
    /// CONSTRUCT rules (.rq, .sparql), N3 (.n3) or Datalog (.rls); repeatable, and together one program
    #[arg(long, value_name = "FILE")]
    pub rules: Vec<PathBuf>,
    /// FUNCTION and AGGREGATE declarations, for queries, rules and updates to call; repeatable
    #[arg(long, value_name = "FILE")]
    functions: Vec<PathBuf>,
    /// A Datalog program that sees the data, or the @output of the module before; repeatable
    #[arg(long, value_name = "FILE")]
    module: Vec<PathBuf>,
    /// Draw the conclusions of the schema that the default graph holds
    #[arg(long, value_name = "REGIME", ignore_case = true)]
    #[arg(value_parser = one_of(Entailment::ALL.map(|regime| (regime.name(), regime))))]
    entailment: Option<Entailment>,
    /// Honour the ng:definedBy statements in the data
    #[arg(long)]
    networked_graphs: bool,
    /// Answer even while the data violates a constraint
    #[arg(long)]
    allow_inconsistent: bool,
}

impl ReasoningOptions {
    pub fn is_empty(&self) -> bool {
        self.rules.is_empty()
            && self.module.is_empty()
            && self.entailment.is_none()
            && !self.networked_graphs
    }

    pub fn apply(&self, mut builder: EngineBuilder) -> Result<EngineBuilder> {
        for path in &self.rules {
            builder = builder.rules(Rules::from_file(path)?);
        }
        for path in &self.functions {
            builder = builder.functions(Functions::from_file(path)?);
        }
        for path in &self.module {
            builder = builder.module(Rules::from_file(path)?);
        }
        if let Some(regime) = self.entailment {
            builder = builder.entailment(regime);
        }
        if self.networked_graphs {
            builder = builder.networked_graphs();
        }
        Ok(if self.allow_inconsistent { builder.allow_inconsistent() } else { builder })
    }
}
