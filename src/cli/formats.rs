//! The values of `--format`, and their defaults, which depend on the kind of query and on whether
//! standard output is a terminal.

use std::io::{self, IsTerminal};

use anstream::{AutoStream, ColorChoice};
use clap::ValueEnum;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use oxrdfio::{JsonLdProfileSet, RdfFormat};
use sparesults::QueryResultsFormat;

use super::exit_with_usage_error;
use crate::formats::QueryKind;
use crate::formats::output::{ChangeFormat, PlanFormat, ProofFormat, ResultFormat};

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum AnswerFormat {
    Table,
    Tsv,
    Csv,
    RawCsv,
    Json,
    Xml,
    Ttl,
    Nt,
    Trig,
    Nq,
    Rdf,
    Jsonld,
    N3,
}

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum WatchFormat {
    Table,
    Jsonl,
    Patch,
}

/// A parser that accepts the name of one of `choices`, and gives its value. It stands in for
/// deriving `ValueEnum`, so that the library's own types need not depend on clap.
pub(super) fn one_of<T: Copy + Send + Sync + 'static, const N: usize>(
    choices: [(&'static str, T); N],
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(choices.map(|(name, _)| name)).try_map(move |given| {
        let choice = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(&given));
        choice.map(|&(_, value)| value).ok_or("there is no such choice")
    })
}

pub(super) const PLAN_FORMATS: [(&str, PlanFormat); 4] = [
    ("text", PlanFormat::Text),
    ("dot", PlanFormat::Dot),
    ("mermaid", PlanFormat::Mermaid),
    ("json", PlanFormat::Json),
];

pub(super) const PROOF_FORMATS: [(&str, ProofFormat); 3] =
    [("text", ProofFormat::Text), ("json", ProofFormat::Json), ("dot", ProofFormat::Dot)];

/// Chooses the format of an answer. Exits if the requested one does not suit the kind of query.
pub(super) fn for_answer(requested: Option<AnswerFormat>, kind: QueryKind) -> ResultFormat {
    let default = match (kind, io::stdout().is_terminal()) {
        (QueryKind::Graph, true) => AnswerFormat::Ttl,
        (QueryKind::Graph, false) => AnswerFormat::Nt,
        (_, true) => AnswerFormat::Table,
        (_, false) => AnswerFormat::Tsv,
    };
    let format = match requested.unwrap_or(default) {
        AnswerFormat::Table => ResultFormat::Table,
        AnswerFormat::Tsv => ResultFormat::Solutions(QueryResultsFormat::Tsv),
        AnswerFormat::Csv => ResultFormat::GuardedCsv,
        AnswerFormat::RawCsv => ResultFormat::Solutions(QueryResultsFormat::Csv),
        AnswerFormat::Json => ResultFormat::Solutions(QueryResultsFormat::Json),
        AnswerFormat::Xml => ResultFormat::Solutions(QueryResultsFormat::Xml),
        AnswerFormat::Ttl => ResultFormat::Graph(RdfFormat::Turtle),
        AnswerFormat::Nt => ResultFormat::Graph(RdfFormat::NTriples),
        AnswerFormat::Trig => ResultFormat::Graph(RdfFormat::TriG),
        AnswerFormat::Nq => ResultFormat::Graph(RdfFormat::NQuads),
        AnswerFormat::N3 => ResultFormat::Notation3,
        AnswerFormat::Rdf => ResultFormat::Graph(RdfFormat::RdfXml),
        AnswerFormat::Jsonld => {
            ResultFormat::Graph(RdfFormat::JsonLd { profile: JsonLdProfileSet::empty() })
        }
    };
    if matches!(format, ResultFormat::Graph(_) | ResultFormat::Notation3)
        && kind != QueryKind::Graph
    {
        exit_with_usage_error(
            "that --format is for CONSTRUCT and DESCRIBE; use table, tsv, csv, json or xml",
        );
    }
    format
}

/// Chooses the format of `watch`. Exits if the requested one does not suit the kind of query.
pub(super) fn for_changes(requested: Option<WatchFormat>, kind: QueryKind) -> ChangeFormat {
    let in_pipe = if kind == QueryKind::Graph { WatchFormat::Patch } else { WatchFormat::Jsonl };
    match requested.unwrap_or(if io::stdout().is_terminal() { WatchFormat::Table } else { in_pipe })
    {
        WatchFormat::Table => ChangeFormat::Table {
            is_coloured: AutoStream::choice(&io::stdout()) != ColorChoice::Never,
        },
        WatchFormat::Jsonl => ChangeFormat::JsonLines,
        WatchFormat::Patch if kind == QueryKind::Graph => ChangeFormat::Patch,
        WatchFormat::Patch => exit_with_usage_error(
            "--format patch is for CONSTRUCT and DESCRIBE; use table or jsonl",
        ),
    }
}
