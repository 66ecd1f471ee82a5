//! `/metrics`, in Prometheus's text format, and the middleware that counts and logs requests.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use axum::extract::Request;
use axum::http::header;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::console;
use crate::engine::views::ViewPhase;
use crate::resources::memory::resident_bytes;
use crate::server::response::EPOCH_HEADER;
use crate::server::{HttpServer, ServerState};

#[derive(Default)]
pub(crate) struct ServerCounters {
    pub connections: AtomicU64,
    pub subscribers: AtomicU64,
    /// The number of responses, indexed by the first digit of the status.
    replies: [AtomicU64; 6],
    /// The total time from the arrival of requests to the start of their responses.
    microseconds: AtomicU64,
}

/// The middleware that logs and counts a request. It also adds the header `sparflow-epoch` if the
/// handler did not, and `sparflow-stale` if any mirror is stale. A client that was refused, or that
/// needed no token because it asked for a built-in file, is given neither.
pub(super) async fn observe(server: ServerState, request: Request, next: Next) -> Response {
    let start = Instant::now();
    let method = request.method().clone();
    // The query string is left out of the log, since it may hold a token.
    let path = request.uri().path().to_owned();
    let mut response = next.run(request).await;
    let status = response.status().as_u16();
    let elapsed = start.elapsed();
    if let Some(count) = server.counters.replies.get(usize::from(status / 100)) {
        count.fetch_add(1, Relaxed);
    }
    server.counters.microseconds.fetch_add(elapsed.as_micros() as u64, Relaxed);
    if status >= 500 {
        tracing::warn!(%method, path, status, ?elapsed, "request failed");
    } else {
        tracing::debug!(%method, path, status, ?elapsed, "request");
    }
    if !matches!(status, 401 | 403) && !console::is_built_in(&path) {
        response
            .headers_mut()
            .entry(EPOCH_HEADER)
            .or_insert_with(|| server.database.engine.epoch().into());
        if let stale @ 1.. = stale_graphs(&server) {
            response.headers_mut().insert("sparflow-stale", stale.into());
        }
    }
    response
}

fn stale_graphs(server: &HttpServer) -> u64 {
    server.database.mirrors.iter().filter(|mirror| mirror.status().staleness.is_some()).count()
        as u64
}

/// The text of a scrape, while it is being written.
#[derive(Default)]
struct Exposition(String);

impl Exposition {
    /// Adds a metric with one sample and no labels.
    fn single(&mut self, name: &str, help: &str, value: f64) {
        self.family(name, help, [("", value)]);
    }

    /// Adds several metrics, each given by its name and help, that have the same sets of labels.
    fn families<const N: usize>(
        &mut self,
        metrics: [(&str, &str); N],
        samples: &[(String, [u64; N])],
    ) {
        for (at, (name, help)) in metrics.into_iter().enumerate() {
            self.family(
                name,
                help,
                samples.iter().map(|(labels, values)| (labels.as_str(), values[at] as f64)),
            );
        }
    }

    /// Adds a metric with a sample for each set of labels, such as `{view="a"}`. The metric is a
    /// counter if its name ends in `_total`, and otherwise a gauge.
    fn family<'a>(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = (&'a str, f64)>,
    ) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        self.0 += &format!("# HELP sparflow_{name} {help}\n# TYPE sparflow_{name} {kind}\n");
        for (labels, value) in samples {
            self.0 += &format!("sparflow_{name}{labels} {value}\n");
        }
    }
}

/// A label's value, in quotes.
fn quoted(value: impl ToString) -> String {
    format!(
        "\"{}\"",
        value.to_string().replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n")
    )
}

fn add_streams(server: &HttpServer, out: &mut Exposition) {
    let sources = server.streams.sources.iter().map(|source| {
        let (status, labels) = (source.status(), format!("{{source={}}}", quoted(&source.address)));
        (
            labels,
            [
                u64::from(status.state() == "live"),
                u64::from(status.state() == "stopped"),
                status.lag(),
                status.applied,
                status.skipped,
            ],
        )
    });
    let of_sources = [
        ("source_up", "Whether a source is connected, and applies its messages."),
        ("source_stopped", "Whether a source has stopped for good, at a bad or a lost message."),
        ("source_lag_messages", "The messages that are known to be waiting."),
        ("source_messages_total", "The messages that have been applied."),
        ("source_skipped_total", "The messages that --lenient has skipped."),
    ];
    out.families(of_sources, &Vec::from_iter(sources));
    let sinks = server.streams.sinks.iter().map(|sink| {
        let (status, labels) = (
            sink.status(),
            format!("{{view={},sink={}}}", quoted(&sink.view), quoted(&sink.target)),
        );
        (
            labels,
            [
                u64::from(status.state() == "live"),
                status.lag(server.database.engine.epoch()),
                status.messages,
            ],
        )
    });
    let of_sinks = [
        ("sink_up", "Whether a sink's view has an answer, and its target takes messages."),
        ("sink_lag_epochs", "How far a sink is behind the writes."),
        ("sink_messages_total", "The messages that have arrived."),
    ];
    out.families(of_sinks, &Vec::from_iter(sinks));
}

pub(super) async fn scrape(server: ServerState) -> Response {
    let counters = &server.counters;
    let engine = &server.database.engine;
    let (terms, term_bytes) = engine.dictionary().size();
    let broken =
        engine.compiled_catalog().definitions().filter(|(_, _, error)| error.is_some()).count();
    let (_, conclusions) = engine.conclusions();
    let [awake, asleep] = engine.standing_query_counts();
    let mut out = Exposition::default();
    for (name, help, value) in [
        ("epoch", "The epoch of the latest write.", engine.epoch()),
        ("resident_bytes", "The memory that the process holds.", resident_bytes().unwrap_or(0)),
        (
            "index_bytes",
            "The memory of the indexes of the stated quads.",
            engine.index_bytes() as u64,
        ),
        (
            "stored_triples",
            "The triples that are stored with the conclusions.",
            conclusions.graphs.iter().map(|graph| graph.1).sum(),
        ),
        (
            "stored_bytes",
            "The memory of those, and of the dataflow that maintains them.",
            conclusions.bytes() as u64,
        ),
        (
            "on_demand_parts",
            "Parts of graphs that could not be stored.",
            conclusions.on_demand.len() as u64,
        ),
        ("terms", "The terms in memory.", terms as u64),
        ("term_bytes", "About the memory of those.", term_bytes as u64),
        ("dataflows", "Views and queries that are running.", engine.dataflow_count() as u64),
        ("awake_queries", "Distinct standing queries that are told of each write.", awake as u64),
        ("sleeping_queries", "Those that no recent write has affected.", asleep as u64),
        ("connections", "Open connections.", counters.connections.load(Relaxed)),
        ("subscribers", "Open streams of changes.", counters.subscribers.load(Relaxed)),
        ("stale_graphs", "Mirrored graphs whose sources are down.", stale_graphs(&server)),
        ("expiring_quads", "Quads that are waiting to expire.", engine.expiring_quads() as u64),
        ("broken_definitions", "Definitions of graphs that are left out.", broken as u64),
    ] {
        out.single(name, help, value as f64);
    }

    let classes = [2, 3, 4, 5].map(|class| (format!("{{status=\"{class}xx\"}}"), class));
    let by_class = classes
        .iter()
        .map(|(labels, class)| (labels.as_str(), counters.replies[*class].load(Relaxed) as f64));
    out.family("requests_total", "Replies, by the class of their status.", by_class);
    let seconds = counters.microseconds.load(Relaxed) as f64 / 1e6;
    out.single("request_seconds_total", "The time until replies began.", seconds);

    // A view's name has no character that a label would need to escape.
    let views: Vec<_> = server
        .database
        .views()
        .iter()
        .map(|view| (format!("{{view=\"{}\"}}", view.spec.name), view.status()))
        .collect();
    let views = || views.iter().map(|(labels, status)| (labels.as_str(), status));
    let is_up =
        views().map(|(labels, view)| (labels, f64::from(matches!(view.phase, ViewPhase::Live))));
    out.family("view_up", "Whether a view has an answer.", is_up);
    let rows = views().map(|(labels, view)| (labels, view.rows as f64));
    out.family("view_rows", "A view's rows.", rows);
    let bytes = views().map(|(labels, view)| (labels, view.bytes as f64));
    out.family("view_bytes", "The memory of a view's indexes, rows and history.", bytes);
    let lag =
        views().map(|(labels, view)| (labels, engine.epoch().saturating_sub(view.epoch) as f64));
    out.family("view_lag_epochs", "How far a view is behind the writes.", lag);
    let latency = views().map(|(labels, view)| (labels, view.latency.as_secs_f64()));
    out.family("view_update_seconds", "How long a view took over its latest epoch.", latency);
    add_streams(&server, &mut out);

    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], out.0).into_response()
}
