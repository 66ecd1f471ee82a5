//! The subcommands, the options that several of them share, and the options of `query`, `watch` and
//! `explain`.

use std::path::PathBuf;
use std::time::Duration;

use bytesize::ByteSize;
use clap::{Args, Parser, Subcommand, value_parser};
use oxrdf::NamedNode;
use oxrdfio::RdfFormat;

use super::cluster::WorkerOptions;
use super::formats::{AnswerFormat, PLAN_FORMATS, WatchFormat, one_of};
use super::infer::InferOptions;
use super::reasoning::ReasoningOptions;
use super::remotes::RemoteOptions;
use super::streams::{ClockOption, StreamOptions};
use super::translate::TranslateOptions;
use super::validate::ValidateOptions;
use super::why::WhyOptions;
use crate::formats::input::parse_format_name;
use crate::formats::output::PlanFormat;
use crate::formats::parse_duration;

/// Recursive SPARQL over RDF, answered once or kept up to date.
#[derive(Parser)]
#[command(name = "sparflow", version, after_help = "Example:\n  sparflow serve --demo")]
pub(super) struct CommandLine {
    #[command(subcommand)]
    pub command: CliCommand,
}

#[derive(Subcommand)]
pub(super) enum CliCommand {
    /// Answer a query once
    #[command(after_help = "Example:\n  sparflow query ancestors.rq --data family.ttl")]
    Query(QueryOptions),
    /// Answer a query, then print each change that the updates make to the answer
    #[command(
        after_help = "Example:\n  sparflow watch ancestors.rq --data family.ttl --updates births.rdfp"
    )]
    Watch(WatchOptions),
    /// Show the plan of a query, or which class of Datalog a program belongs to
    #[command(after_help = "Example:\n  sparflow explain ancestors.rq --data family.ttl --analyze")]
    Explain(ExplainOptions),
    /// Print what the rules derive
    #[command(after_help = "Example:\n  sparflow infer --data family.ttl --rules kinship.rq")]
    Infer(InferOptions),
    /// Show how a triple follows from the stated triples
    #[command(
        after_help = "Example:\n  sparflow why ':rex a :Animal' --data pets.ttl --rules pets.rq"
    )]
    Why(WhyOptions),
    /// Check the data against SHACL shapes. The exit status is 3 if it does not conform
    #[command(after_help = "Example:\n  sparflow validate --shapes shapes.ttl --data family.ttl")]
    Validate(ValidateOptions),
    /// Turn a query into rules for another reasoner
    #[command(after_help = "Example:\n  sparflow translate ancestors.rq --to n3")]
    Translate(TranslateOptions),
    /// Serve SPARQL, standing views, their changes and a console over HTTP
    #[command(after_help = "Example:\n  sparflow serve --store ./store --data family.ttl")]
    #[cfg(feature = "server")]
    Serve(super::serve::ServeOptions),
    /// Join a cluster, and run worker threads for its process 0
    #[command(after_help = "Example:\n  sparflow worker --cluster hosts.txt --process 1")]
    Worker(WorkerOptions),
    /// Print the script that completes sparflow's commands in a shell
    #[command(after_help = "Example:\n  source <(sparflow completions bash)")]
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
pub(super) struct QueryOptions {
    #[command(flatten)]
    pub query: QueryInput,
    #[command(flatten)]
    pub parameters: ParameterOptions,
    /// How to print the answer [default: table on a terminal and tsv in a pipe; for CONSTRUCT and
    /// DESCRIBE, ttl on a terminal and nt in a pipe]
    #[arg(long, value_name = "F")]
    pub format: Option<AnswerFormat>,
    /// Print only the number of results
    #[arg(long)]
    pub count: bool,
    #[command(flatten)]
    pub setup: SetupOptions,
}

#[derive(Args)]
pub(super) struct WatchOptions {
    #[command(flatten)]
    pub query: QueryInput,
    #[command(flatten)]
    pub parameters: ParameterOptions,
    /// A file of updates to apply: RDF Patch (.rdfp) or SPARQL Update (.ru). Use - to read RDF
    /// Patch from standard input; repeatable [default: -, unless there is a --source]
    #[arg(long, value_name = "FILE")]
    pub updates: Vec<PathBuf>,
    /// How to print the changes [default: table on a terminal; in a pipe, jsonl, or patch for
    /// CONSTRUCT and DESCRIBE]
    #[arg(long, value_name = "F")]
    pub format: Option<WatchFormat>,
    /// Print only the number of results after each epoch
    #[arg(long)]
    pub count: bool,
    #[command(flatten)]
    pub streams: StreamOptions,
    #[command(flatten)]
    pub setup: SetupOptions,
}

#[derive(Args)]
#[command(mut_arg("file", |file| file.required_unless_present_any(["rules", "module"])))]
pub(super) struct ExplainOptions {
    #[command(flatten)]
    pub query: QueryInput,
    #[command(flatten)]
    pub parameters: ParameterOptions,
    /// Run the query, and add each operator's rows, time and peak memory
    #[arg(long)]
    pub analyze: bool,
    /// Show the plan that `watch` would use, instead of the one that `query` would use
    #[arg(long)]
    pub standing: bool,
    /// How to print the plan; dot is for Graphviz
    #[arg(long, value_name = "F", default_value = "text", value_parser = one_of(PLAN_FORMATS))]
    pub format: PlanFormat,
    #[command(flatten)]
    pub clock: ClockOption,
    #[command(flatten)]
    pub setup: SetupOptions,
}

#[derive(Args)]
pub(super) struct QueryInput {
    /// The file that holds the query
    #[arg(value_name = "QUERY", required_unless_present = "text", conflicts_with = "text")]
    pub file: Option<PathBuf>,
    /// The query itself, in place of a file
    #[arg(short = 'e', value_name = "TEXT")]
    pub text: Option<String>,
    /// The base for relative IRIs in the query [default: the URL of the query's file]
    #[arg(long, value_name = "IRI", value_parser = parse_iri)]
    pub base: Option<NamedNode>,
}

#[derive(Args)]
pub(super) struct ParameterOptions {
    /// Give a variable a value before the query runs. TERM is written as in SPARQL, and can use the
    /// query's prefixes; repeatable
    #[arg(long, value_name = "NAME=TERM", value_parser = parse_binding)]
    pub param: Vec<(String, String)>,
}

/// The options from which an engine is built.
#[derive(Args)]
pub(super) struct SetupOptions {
    /// Allow LOAD and @import to read the URLs under this URL, and a server's clients the files
    /// under this folder; repeatable
    #[arg(long, value_name = "PLACE", help_heading = "Data")]
    pub allow_load: Vec<PathBuf>,
    #[command(flatten)]
    pub data: DataOptions,
    #[command(flatten)]
    pub reasoning: ReasoningOptions,
    #[command(flatten)]
    pub remotes: RemoteOptions,
    #[command(flatten)]
    pub engine: EngineOptions,
}

#[derive(Args)]
#[command(next_help_heading = "Data")]
pub(super) struct DataOptions {
    /// A file to load, or - for standard input; repeatable
    #[arg(long, value_name = "FILE")]
    pub data: Vec<PathBuf>,
    /// A file to load into a named graph; repeatable
    #[arg(long, num_args = 2, value_names = ["IRI", "FILE"])]
    pub graph: Vec<PathBuf>,
    /// The format of the data files: nt, nq, ttl, trig, n3, rdf or jsonld [default: chosen by
    /// extension]
    #[arg(long, value_name = "F", value_parser = parse_data_format)]
    pub data_format: Option<RdfFormat>,
    /// The base for relative IRIs in the data and the patches [default: each file's own URL]
    #[arg(long, value_name = "IRI", value_parser = parse_iri)]
    pub data_base: Option<NamedNode>,
    /// Keep invalid IRIs, skip what cannot be read, and report how many of each
    #[arg(long)]
    pub lenient: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Engine")]
pub(super) struct EngineOptions {
    /// Run on the cluster that this file lists, one `host:port` a line. This command is process 0,
    /// and the other processes run `sparflow worker`
    #[arg(long, value_name = "FILE")]
    pub cluster: Option<PathBuf>,
    /// Worker threads, in each process [default: one for each core]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=256))]
    pub workers: Option<u16>,
    /// The maximum number of rounds for a recursion that is not guaranteed to end
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = value_parser!(u32).range(1..))]
    pub max_rounds: u32,
    /// The time allowed for an answer or one epoch's changes, such as 30 (seconds), 500ms or 2m
    /// [default: none; 60 for serve]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    pub timeout: Option<Duration>,
    /// The memory allowed, such as 500MB or 8GiB [default: 60% of the machine's]
    #[arg(long, value_name = "SIZE")]
    pub memory_limit: Option<ByteSize>,
    /// Run queries as they are written, without optimising them. The answers are the same
    #[arg(long)]
    pub no_optimiser: bool,
    /// Run even the smallest query as a dataflow on the workers. The answers are the same
    #[arg(long)]
    pub no_interpreter: bool,
    /// Let a LIMIT without ORDER BY give the first rows that are found, in place of the least. Standing
    /// queries still give the least
    #[arg(long)]
    pub unordered_limit: bool,
}

/// Parses an absolute IRI, with or without angle brackets.
pub(super) fn parse_iri(text: &str) -> Result<NamedNode, String> {
    let bare = text.strip_prefix('<').and_then(|rest| rest.strip_suffix('>')).unwrap_or(text);
    NamedNode::new(bare).map_err(|cause| format!("it is not an absolute IRI: {cause}"))
}

fn parse_binding(text: &str) -> Result<(String, String), &'static str> {
    let (name, term) = text.split_once('=').ok_or("it has no `=`")?;
    Ok((name.to_owned(), term.to_owned()))
}

fn parse_data_format(name: &str) -> Result<RdfFormat, &'static str> {
    parse_format_name(name).ok_or("the formats are nt, nq, ttl, trig, n3, rdf and jsonld")
}
