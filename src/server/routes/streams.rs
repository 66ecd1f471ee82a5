//! `/streams`: the clock, and the state of each source and sink.

use axum::http::StatusCode;
use axum::response::Response;
use serde_json::{Value, json};
use sparflow_compiler::expression::show_clock_time;

use crate::engine::Clock;
use crate::server::ServerState;
use crate::server::response::json_response;

pub(super) async fn describe(server: ServerState) -> Response {
    let engine = &server.database.engine;
    let clock = engine.clock().map(|kind| {
        json!({
            "kind": if kind == Clock::Wall { "wall" } else { "patch" },
            "now": engine.now().map(show_clock_time),
            "expiringQuads": engine.expiring_quads(),
        })
    });
    let sources = server.streams.sources.iter().map(|source| {
        let status = source.status();
        let partitions = status
            .partitions
            .iter()
            .map(|(number, it)| json!({ "partition": number, "offset": it.next, "end": it.end }));
        json!({
            "url": source.address.to_string(),
            "state": status.state(),
            "error": status.error().map(ToString::to_string),
            "lag": status.lag(),
            "messages": status.applied,
            "skipped": status.skipped,
            "partitions": Value::from_iter(partitions),
        })
    });
    let sinks = server.streams.sinks.iter().map(|sink| {
        let status = sink.status();
        json!({
            "view": sink.view,
            "url": sink.target.to_string(),
            "state": status.state(),
            "error": status.error().map(ToString::to_string),
            "lag": status.lag(engine.epoch()),
            "messages": status.messages,
            "epoch": status.epoch,
        })
    });
    json_response(
        StatusCode::OK,
        &json!({ "clock": clock, "sources": Value::from_iter(sources), "sinks": Value::from_iter(sinks) }),
    )
}
