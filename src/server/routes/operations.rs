//! `/health`, `/remotes` and `/backup`: routes for those who operate the server.

use std::io::{self, Seek};

use axum::http::StatusCode;
use axum::response::Response;
use serde::Serialize;

use crate::connectors::Mirror;
use crate::server::ServerState;
use crate::server::error::{HttpError, HttpResult};
use crate::server::response::{json_response, rfc3339, run_streaming};

pub(super) async fn health(server: ServerState) -> HttpResult<&'static str> {
    server
        .database
        .check()
        .map(|()| "ok\n")
        .map_err(|error| HttpError::new(StatusCode::SERVICE_UNAVAILABLE, error))
}

/// A mirrored graph, as `GET /remotes` lists it.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct MirrorDescription<'a> {
    error: Option<String>,
    graph: &'a str,
    heard_at: Option<String>,
    source: String,
    state: &'static str,
}

fn describe(mirror: &Mirror) -> MirrorDescription<'_> {
    let status = mirror.status();
    let state = if status.staleness.is_some() {
        "stale"
    } else if status.is_streamed {
        "live"
    } else {
        "polled"
    };
    MirrorDescription {
        error: status.staleness,
        graph: mirror.graph.as_str(),
        heard_at: status.confirmed_at.map(rfc3339),
        source: mirror.source(),
        state,
    }
}

pub(super) async fn remotes(server: ServerState) -> Response {
    let mirrors: Vec<_> = server.database.mirrors.iter().map(|mirror| describe(mirror)).collect();
    json_response(StatusCode::OK, &mirrors)
}

pub(super) async fn backup(server: ServerState) -> HttpResult {
    let no_store = || {
        HttpError::new(
            StatusCode::NOT_FOUND,
            "this server has no --store; GET /store gives all its quads",
        )
    };
    let store = server.database.store.clone().ok_or_else(no_store)?;
    run_streaming(move |responder| {
        let busy =
            || HttpError::new(StatusCode::SERVICE_UNAVAILABLE, "another backup is being made");
        let _only_one = server.backup_lock.try_lock().ok_or_else(busy)?;
        let (mut file, epoch) = store.back_up()?;
        responder.send("application/octet-stream".to_owned(), epoch, |out| {
            file.rewind()?;
            io::copy(&mut file, out)?;
            Ok(())
        })
    })
    .await
}
