//! What operators need: logs, health, metrics and backups.

use std::io::{self, Seek};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use parking_lot::Mutex;
use serde_json::json;

use super::console;
use crate::engine::views::ViewPhase;
use crate::resources::memory::resident_bytes;
use crate::server::problem::{Problem, Reply};
use crate::server::response::{EPOCH, as_json, streaming};
use crate::server::{Server, State};

#[derive(Default)]
pub(crate) struct Counters {
    pub connections: AtomicU64,
    pub subscribers: AtomicU64,
    /// By the first digit of the status.
    replies: [AtomicU64; 6],
    microseconds: AtomicU64,
    /// Held while a backup is made, so that only one takes room on the disk.
    backup: Mutex<()>,
}

/// Logs and counts a request, and gives its reply an epoch if its handler did not.
pub(super) async fn observe(server: State, request: Request, next: Next) -> Response {
    // The query string is left out of the log, since it may hold a token.
    let (start, method, path) =
        (Instant::now(), request.method().clone(), request.uri().path().to_owned());
    let mut response = next.run(request).await;
    let (status, elapsed) = (response.status().as_u16(), start.elapsed());
    server.counters.replies.get(usize::from(status / 100)).map(|count| count.fetch_add(1, Relaxed));
    server.counters.microseconds.fetch_add(elapsed.as_micros() as u64, Relaxed);
    if status >= 500 {
        tracing::warn!(%method, path, status, ?elapsed, "request failed");
    } else {
        tracing::debug!(%method, path, status, ?elapsed, "request");
    }
    if !matches!(status, 401 | 403) && !console::is_built_in(&path) {
        response.headers_mut().entry(EPOCH).or_insert_with(|| server.service.engine.epoch().into());
        if let stale @ 1.. = stale_graphs(&server) {
            response.headers_mut().insert("sparflow-stale", stale.into());
        }
    }
    response
}

pub(super) async fn health(server: State) -> Reply<&'static str> {
    server
        .service
        .engine
        .check()
        .map(|()| "ok\n")
        .map_err(|error| Problem::new(StatusCode::SERVICE_UNAVAILABLE, error))
}

pub(super) async fn remotes(server: State) -> Response {
    let all = server.service.mirrors.iter().map(|mirror| {
        let status = mirror.status();
        let state = match status {
            _ if status.staleness.is_some() => "stale",
            _ if status.is_followed => "live",
            _ => "polled",
        };
        json!({
            "graph": mirror.graph.as_str(),
            "source": mirror.source(),
            "state": state,
            "error": status.staleness,
            "heardAt": status.confirmed.map(|time| humantime::format_rfc3339_millis(time).to_string()),
        })
    });
    as_json(StatusCode::OK, &all.collect())
}

fn stale_graphs(server: &Server) -> u64 {
    server.service.mirrors.iter().filter(|mirror| mirror.status().staleness.is_some()).count()
        as u64
}

pub(super) async fn metrics(server: State) -> Response {
    let (counters, engine, mut text) = (&server.counters, &server.service.engine, String::new());
    let mut add = |name: &str, help: &str, samples: Vec<(String, f64)>| {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        text += &format!("# HELP sparflow_{name} {help}\n# TYPE sparflow_{name} {kind}\n");
        text.extend(
            samples.iter().map(|(labels, value)| format!("sparflow_{name}{labels} {value}\n")),
        );
    };
    let one = |value: u64| vec![(String::new(), value as f64)];
    add("epoch", "The epoch of the latest write.", one(engine.epoch()));
    add("resident_bytes", "The memory that the process holds.", one(resident_bytes().unwrap_or(0)));
    add(
        "index_bytes",
        "The memory of the indexes of the stated quads.",
        one(engine.index_bytes() as u64),
    );
    let (terms, term_bytes) = engine.dictionary().size();
    add("terms", "The terms in memory.", one(terms as u64));
    add("term_bytes", "About the memory of those.", one(term_bytes as u64));
    add("dataflows", "Views and queries that are running.", one(engine.dataflows() as u64));
    add("connections", "Open connections.", one(counters.connections.load(Relaxed)));
    add("subscribers", "Open streams of changes.", one(counters.subscribers.load(Relaxed)));
    add("stale_graphs", "Mirrored graphs whose sources are down.", one(stale_graphs(&server)));
    let broken =
        engine.compiled_catalog().definitions().filter(|definition| definition.2.is_some()).count();
    add("broken_definitions", "Definitions of graphs that are left out.", one(broken as u64));
    let by_class = (2..6).map(|class| {
        (format!("{{status=\"{class}xx\"}}"), counters.replies[class].load(Relaxed) as f64)
    });
    add("requests_total", "Replies, by the class of their status.", by_class.collect());
    add(
        "request_seconds_total",
        "The time until replies began.",
        vec![(String::new(), counters.microseconds.load(Relaxed) as f64 / 1e6)],
    );
    // A view's name has no character that a label would need to escape.
    let views: Vec<_> = server
        .service
        .views()
        .iter()
        .map(|view| (format!("{{view=\"{}\"}}", view.name), view.status()))
        .collect();
    let each = |value: &dyn Fn(usize) -> f64| {
        (0..views.len()).map(|at| (views[at].0.clone(), value(at))).collect()
    };
    add(
        "view_up",
        "Whether a view has an answer.",
        each(&|at| f64::from(matches!(views[at].1.phase, ViewPhase::Live))),
    );
    add("view_rows", "A view's rows.", each(&|at| views[at].1.rows as f64));
    add(
        "view_bytes",
        "The memory of a view's indexes, rows and history.",
        each(&|at| views[at].1.bytes as f64),
    );
    add(
        "view_lag_epochs",
        "How far a view is behind the writes.",
        each(&|at| engine.epoch().saturating_sub(views[at].1.epoch) as f64),
    );
    add(
        "view_update_seconds",
        "How long a view took over its latest epoch.",
        each(&|at| views[at].1.latency.as_secs_f64()),
    );
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text).into_response()
}

pub(super) async fn backup(server: State) -> Reply {
    let no_store = || {
        Problem::new(
            StatusCode::NOT_FOUND,
            "this server has no --store; GET /store gives all its quads",
        )
    };
    let store = server.service.store.clone().ok_or_else(no_store)?;
    streaming(move |responder| {
        let busy = || Problem::new(StatusCode::SERVICE_UNAVAILABLE, "another backup is being made");
        let _only_one = server.counters.backup.try_lock().ok_or_else(busy)?;
        let (mut file, epoch) = store.back_up()?;
        responder.send("application/octet-stream".to_owned(), epoch, |out| {
            Ok(file.rewind().and_then(|()| io::copy(&mut file, out)).map(drop)?)
        })
    })
    .await
}
