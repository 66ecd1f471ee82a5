//! Choosing how to print.

use std::io::{self, IsTerminal};

use anstream::{AutoStream, ColorChoice};
use clap::ValueEnum;
use oxrdfio::{JsonLdProfileSet, RdfFormat};
use sparesults::QueryResultsFormat;

use super::wrong_usage;
use crate::engine::QueryKind;
use crate::output::{ChangeFormat, ResultFormat};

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

pub(super) fn for_answer(asked: Option<AnswerFormat>, kind: QueryKind) -> ResultFormat {
    let default = match (kind, io::stdout().is_terminal()) {
        (QueryKind::Graph, true) => AnswerFormat::Ttl,
        (QueryKind::Graph, false) => AnswerFormat::Nt,
        (_, true) => AnswerFormat::Table,
        (_, false) => AnswerFormat::Tsv,
    };
    let format = match asked.unwrap_or(default) {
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
        wrong_usage(
            "that --format is for CONSTRUCT and DESCRIBE; use table, tsv, csv, json or xml",
        );
    }
    format
}

pub(super) fn for_changes(asked: Option<WatchFormat>, kind: QueryKind) -> ChangeFormat {
    let in_pipe = if kind == QueryKind::Graph { WatchFormat::Patch } else { WatchFormat::Jsonl };
    match asked.unwrap_or(if io::stdout().is_terminal() { WatchFormat::Table } else { in_pipe }) {
        WatchFormat::Table => ChangeFormat::Table {
            is_coloured: AutoStream::choice(&io::stdout()) != ColorChoice::Never,
        },
        WatchFormat::Jsonl => ChangeFormat::JsonLines,
        WatchFormat::Patch if kind == QueryKind::Graph => ChangeFormat::Patch,
        WatchFormat::Patch => {
            wrong_usage("--format patch is for CONSTRUCT and DESCRIBE; use table or jsonl")
        }
    }
}
