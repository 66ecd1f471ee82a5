//! Content negotiation: parsing `Content-Type` and `Accept`, and choosing a response's format.

use axum::http::StatusCode;
use mediatype::{MediaType, MediaTypeList, ReadParams};
use oxrdfio::{JsonLdProfileSet, RdfFormat};
use sparesults::QueryResultsFormat;

use super::error::{HttpError, HttpResult};
use crate::formats::QueryKind;
use crate::formats::output::{PlanFormat, ProofFormat, ResultFormat};

/// A `Content-Type`, or one item of an `Accept`. Its texts are in lower case.
pub(super) struct MediaRange {
    /// The type and subtype without parameters, such as `text/csv` or `text/*`.
    pub essence: String,
    pub charset: Option<String>,
    /// The parameter `q`. Zero means that the client refuses the type.
    quality: f32,
}

impl MediaRange {
    pub fn parse(text: &str) -> Self {
        MediaType::parse(text).map_or_else(|_| Self::parse_malformed(text), Self::from_well_formed)
    }

    /// Parses an `Accept` header.
    fn parse_list(text: &str) -> Vec<Self> {
        MediaTypeList::new(text)
            .map(|item| item.map(Self::from_well_formed))
            .collect::<Result<_, _>>()
            .unwrap_or_else(|_| text.split(',').map(Self::parse).collect())
    }

    fn from_well_formed(media_type: MediaType<'_>) -> Self {
        Self::new(&media_type.essence().to_string(), |wanted| {
            let (_, value) =
                media_type.params().find(|(name, _)| name.as_str().eq_ignore_ascii_case(wanted))?;
            Some(value.unquoted_str().to_ascii_lowercase())
        })
    }

    /// Makes the best of text that breaks the grammar of media types. Real clients send such text:
    /// Java's default `Accept` has the item `*; q=.2`.
    fn parse_malformed(text: &str) -> Self {
        let (essence, parameters) = text.split_once(';').unwrap_or((text, ""));
        Self::new(essence.trim(), |wanted| {
            let mut pairs = parameters.split(';').filter_map(|pair| pair.split_once('='));
            let (_, value) = pairs.find(|(name, _)| name.trim().eq_ignore_ascii_case(wanted))?;
            Some(value.trim().trim_matches('"').to_ascii_lowercase())
        })
    }

    fn new(essence: &str, parameter: impl Fn(&str) -> Option<String>) -> Self {
        Self {
            essence: essence.to_ascii_lowercase(),
            charset: parameter("charset"),
            quality: parameter("q")
                .and_then(|quality| quality.parse().ok())
                .filter(|quality: &f32| *quality <= 1.0)
                .unwrap_or(1.0),
        }
    }

    /// How specifically this range matches a type, if it matches: for `text/csv`, the range
    /// `text/csv` has 2, `text/*` has 1, and `*/*` has 0.
    fn specificity(&self, offered: &str) -> Option<u8> {
        match self.essence.strip_suffix('*') {
            _ if self.essence == offered => Some(2),
            Some("*/" | "") => Some(0),
            Some(kind) => offered.starts_with(kind).then_some(1),
            None => None,
        }
    }
}

/// A media type that the server can respond with, and the format that it then writes.
#[derive(Clone, Copy)]
pub(super) struct FormatOffer<Format = ResultFormat> {
    pub media_type: &'static str,
    pub format: Format,
}

const fn solutions(media_type: &'static str, format: QueryResultsFormat) -> FormatOffer {
    FormatOffer { media_type, format: ResultFormat::Solutions(format) }
}

const fn graph(media_type: &'static str, format: RdfFormat) -> FormatOffer {
    FormatOffer { media_type, format: ResultFormat::Graph(format) }
}

const JSON_LD: RdfFormat = RdfFormat::JsonLd { profile: JsonLdProfileSet::empty() };

// Each list is in the order of preference, so its first offer is the default.
const FOR_SOLUTIONS: &[FormatOffer] = &[
    solutions("application/sparql-results+json", QueryResultsFormat::Json),
    solutions("application/sparql-results+xml", QueryResultsFormat::Xml),
    solutions("text/tab-separated-values", QueryResultsFormat::Tsv),
    FormatOffer { media_type: "text/csv", format: ResultFormat::GuardedCsv },
    solutions("application/json", QueryResultsFormat::Json),
    solutions("application/xml", QueryResultsFormat::Xml),
    FormatOffer { media_type: "text/plain", format: ResultFormat::Table },
];

const FOR_GRAPHS: &[FormatOffer] = &[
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

pub(super) const FOR_DATASETS: &[FormatOffer] = &[
    graph("application/n-quads", RdfFormat::NQuads),
    graph("application/trig", RdfFormat::TriG),
    graph("application/ld+json", JSON_LD),
];

pub(super) const FOR_PROOFS: &[FormatOffer<ProofFormat>] = &[
    FormatOffer { media_type: "text/plain", format: ProofFormat::Text },
    FormatOffer { media_type: "application/json", format: ProofFormat::Json },
    FormatOffer { media_type: "text/vnd.graphviz", format: ProofFormat::Dot },
];

pub(super) const FOR_PLANS: &[FormatOffer<PlanFormat>] = &[
    FormatOffer { media_type: "text/plain", format: PlanFormat::Text },
    FormatOffer { media_type: "application/json", format: PlanFormat::Json },
    FormatOffer { media_type: "text/vnd.graphviz", format: PlanFormat::Dot },
];

pub(super) fn offers(kind: QueryKind) -> &'static [FormatOffer] {
    if kind == QueryKind::Graph { FOR_GRAPHS } else { FOR_SOLUTIONS }
}

impl<Format> FormatOffer<Format> {
    pub fn content_type(self) -> String {
        let charset = if self.media_type.starts_with("text/") { "; charset=utf-8" } else { "" };
        format!("{}{charset}", self.media_type)
    }
}

/// The formats that a client takes, from its `Accept` header.
pub(super) struct Accept(Vec<MediaRange>);

impl Accept {
    /// An empty header takes anything.
    pub fn parse(text: &str) -> Self {
        Self(MediaRange::parse_list(if text.trim_matches([' ', ',']).is_empty() {
            "*/*"
        } else {
            text
        }))
    }

    /// A type's quality and specificity, by the most specific range that matches it.
    fn rank(&self, media_type: &str) -> Option<(f32, u8)> {
        let ranks =
            self.0.iter().filter_map(|range| Some((range.quality, range.specificity(media_type)?)));
        ranks
            .max_by(|left, right| left.1.cmp(&right.1).then(left.0.total_cmp(&right.0)))
            .filter(|(quality, _)| *quality > 0.0)
    }

    /// Chooses the offer that the client prefers, or fails with 406.
    ///
    /// The highest quality wins, then the more specific match, and then the earlier offer. So
    /// `text/*` gives TSV, the first text format, and `text/*, text/csv` gives CSV.
    pub fn negotiate<Format: Copy>(
        &self,
        offers: &[FormatOffer<Format>],
    ) -> HttpResult<FormatOffer<Format>> {
        let ranked = offers.iter().filter_map(|&offer| Some((self.rank(offer.media_type)?, offer)));
        let best = ranked.reduce(|best, next| if next.0 > best.0 { next } else { best });
        best.map(|(_, offer)| offer).ok_or_else(|| {
            let offered: Vec<_> = offers.iter().map(|offer| offer.media_type).collect();
            HttpError::new(
                StatusCode::NOT_ACCEPTABLE,
                format!("this can be had only as {}", offered.join(", ")),
            )
        })
    }

    /// Whether the client asks for server-sent events by name, and prefers none of the offers.
    pub fn prefers_events_to(&self, offers: &[FormatOffer]) -> bool {
        let Some((quality, 2)) = self.rank("text/event-stream") else { return false };
        offers
            .iter()
            .filter_map(|offer| self.rank(offer.media_type))
            .all(|other| other.0 <= quality)
    }
}
