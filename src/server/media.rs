//! Media types, and choosing one that the client accepts.

use axum::http::StatusCode;
use oxrdfio::{JsonLdProfileSet, RdfFormat};
use sparesults::QueryResultsFormat;

use super::problem::{Problem, Reply};
use crate::formats::QueryKind;
use crate::formats::output::{PlanFormat, ProofFormat, ResultFormat};

/// A `Content-Type`, or one item of an `Accept`. Its texts are in lower case.
pub(super) struct MediaType {
    pub essence: String,
    pub charset: Option<String>,
    quality: f32,
}

impl MediaType {
    pub fn parse(text: &str) -> Self {
        let text = text.to_ascii_lowercase();
        let parameter = |name: &str| {
            let mut pairs = text.split(';').skip(1).filter_map(|pair| pair.split_once('='));
            pairs
                .find(|pair| pair.0.trim() == name)
                .map(|pair| pair.1.trim().trim_matches('"').to_owned())
        };
        Self {
            essence: text.split(';').next().unwrap_or_default().trim().to_owned(),
            charset: parameter("charset"),
            quality: parameter("q").and_then(|quality| quality.parse().ok()).unwrap_or(1.0),
        }
    }

    /// How closely this range names a type, if it covers it.
    fn closeness(&self, offered: &str) -> Option<u8> {
        match self.essence.strip_suffix('*') {
            _ if self.essence == offered => Some(2),
            Some("*/" | "") => Some(0),
            Some(kind) => offered.starts_with(kind).then_some(1),
            None => None,
        }
    }
}

/// A way to write an answer.
#[derive(Clone, Copy)]
pub(super) struct Offer<Format = ResultFormat> {
    media_type: &'static str,
    pub format: Format,
}

const fn solutions(media_type: &'static str, format: QueryResultsFormat) -> Offer {
    Offer { media_type, format: ResultFormat::Solutions(format) }
}

const fn graph(media_type: &'static str, format: RdfFormat) -> Offer {
    Offer { media_type, format: ResultFormat::Graph(format) }
}

const JSON_LD: RdfFormat = RdfFormat::JsonLd { profile: JsonLdProfileSet::empty() };

/// In each list, the first is the default.
const FOR_SOLUTIONS: &[Offer] = &[
    solutions("application/sparql-results+json", QueryResultsFormat::Json),
    solutions("application/sparql-results+xml", QueryResultsFormat::Xml),
    solutions("text/tab-separated-values", QueryResultsFormat::Tsv),
    Offer { media_type: "text/csv", format: ResultFormat::GuardedCsv },
    solutions("application/json", QueryResultsFormat::Json),
    solutions("application/xml", QueryResultsFormat::Xml),
    Offer { media_type: "text/plain", format: ResultFormat::Table },
];

const FOR_GRAPHS: &[Offer] = &[
    graph("text/turtle", RdfFormat::Turtle),
    graph("application/n-triples", RdfFormat::NTriples),
    graph("application/rdf+xml", RdfFormat::RdfXml),
    graph("application/ld+json", JSON_LD),
    graph("application/n-quads", RdfFormat::NQuads),
    graph("application/trig", RdfFormat::TriG),
    graph("text/n3", RdfFormat::Turtle),
    graph("text/plain", RdfFormat::NTriples),
    solutions("application/sparql-results+json", QueryResultsFormat::Json),
];

pub(super) const FOR_DATASETS: &[Offer] = &[
    graph("application/n-quads", RdfFormat::NQuads),
    graph("application/trig", RdfFormat::TriG),
    graph("application/ld+json", JSON_LD),
];

pub(super) const FOR_PROOFS: &[Offer<ProofFormat>] = &[
    Offer { media_type: "text/plain", format: ProofFormat::Text },
    Offer { media_type: "application/json", format: ProofFormat::Json },
    Offer { media_type: "text/vnd.graphviz", format: ProofFormat::Dot },
];

pub(super) const FOR_PLANS: &[Offer<PlanFormat>] = &[
    Offer { media_type: "text/plain", format: PlanFormat::Text },
    Offer { media_type: "application/json", format: PlanFormat::Json },
    Offer { media_type: "text/vnd.graphviz", format: PlanFormat::Dot },
];

pub(super) fn offers(kind: QueryKind) -> &'static [Offer] {
    if kind == QueryKind::Graph { FOR_GRAPHS } else { FOR_SOLUTIONS }
}

impl<Format> Offer<Format> {
    pub fn content_type(self) -> String {
        let charset = if self.media_type.starts_with("text/") { "; charset=utf-8" } else { "" };
        format!("{}{charset}", self.media_type)
    }
}

pub(super) fn negotiate<Format: Copy>(
    accept: Option<&str>,
    offers: &[Offer<Format>],
) -> Reply<Offer<Format>> {
    let ranges: Vec<_> = accept
        .filter(|accept| !accept.trim().is_empty())
        .unwrap_or("*/*")
        .split(',')
        .map(MediaType::parse)
        .collect();
    let rated = offers.iter().rev().filter_map(|&offer| {
        let (closeness, range) = ranges
            .iter()
            .filter_map(|range| Some((range.closeness(offer.media_type)?, range)))
            .max_by_key(|found| found.0)?;
        (range.quality > 0.0).then_some((range.quality, closeness, offer))
    });
    rated
        .max_by(|left, right| left.0.total_cmp(&right.0).then(left.1.cmp(&right.1)))
        .map(|best| best.2)
        .ok_or_else(|| {
            let offered: Vec<_> = offers.iter().map(|offer| offer.media_type).collect();
            Problem::new(
                StatusCode::NOT_ACCEPTABLE,
                format!("this can be had only as {}", offered.join(", ")),
            )
        })
}

pub(super) fn wants_events(accept: Option<&str>) -> bool {
    accept
        .unwrap_or_default()
        .split(',')
        .map(MediaType::parse)
        .any(|range| range.essence == "text/event-stream" && range.quality > 0.0)
}
