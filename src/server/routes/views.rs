//! The routes of named views.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::Path;
use axum::http::{HeaderName, StatusCode, header};
use axum::response::Response;
use serde_json::{Value, json};
use tokio::time::{Instant, timeout, timeout_at};

use crate::engine::views::{View, ViewPhase, ViewReader};
use crate::persistence::ViewDefinition;
use crate::server::events;
use crate::server::media::{negotiate, offers};
use crate::server::problem::{Problem, Reply};
use crate::server::request::{Incoming, check_name};
use crate::server::response::{as_json, at_epoch, blocking, streaming};

/// How long a reply that only describes views waits for them to catch up.
const BRIEFLY: Duration = Duration::from_secs(1);

pub(super) fn find(request: &Incoming, name: &str) -> Reply<Arc<View>> {
    request.server.service.view(name).ok_or_else(no_such_view)
}

fn reader(request: &Incoming, name: &str) -> Reply<ViewReader> {
    Ok(request.server.service.reader(find(request, name)?, &request.parameters.bindings())?)
}

fn no_such_view() -> Problem {
    Problem::new(StatusCode::NOT_FOUND, "there is no such view")
}

fn describe(view: &View) -> Value {
    let status = view.status();
    let state = match status.phase {
        ViewPhase::Starting => "starting",
        ViewPhase::Live => "live",
        ViewPhase::Faulty(_) | ViewPhase::Stopped(_) | ViewPhase::Dropped => "failed",
    };
    json!({
        "name": view.name,
        "query": view.text,
        "parameters": view.parameters(),
        "valuesInUse": status.values,
        "state": state,
        "error": status.phase.error().map(|error| error.to_string()),
        "epoch": status.epoch,
        "rows": u64::try_from(status.rows).unwrap_or(u64::MAX),
        "memoryBytes": status.bytes,
        "updatedAt": humantime::format_rfc3339_millis(status.updated).to_string(),
        "updateSeconds": status.latency.as_secs_f64(),
    })
}

pub(super) async fn list(request: Incoming) -> Response {
    let service = &request.server.service;
    let (views, epoch, deadline) =
        (service.views(), service.engine.epoch(), Instant::now() + BRIEFLY);
    for view in &views {
        timeout_at(deadline, view.reached(epoch)).await.ok();
    }
    at_epoch(epoch, as_json(StatusCode::OK, &views.iter().map(|view| describe(view)).collect()))
}

pub(super) async fn define(Path(name): Path<String>, request: Incoming) -> Reply {
    request.check_may_write()?;
    check_name(&name, "a view")?;
    if ["default-graph-uri", "named-graph-uri"]
        .iter()
        .any(|name| request.parameters.all(name).next().is_some())
    {
        return Err(Problem::bad_request("a view takes its dataset only from FROM clauses"));
    }
    if !request.parameters.bindings().is_empty() {
        return Err(Problem::bad_request(
            "a view declares PARAMETERS, and its readers give the values",
        ));
    }
    let definition =
        ViewDefinition { text: request.text().await?, base: request.url()?.into_string() };
    let server = Arc::clone(&request.server);
    let (view, is_new) =
        blocking(move || server.service.define(&name, definition).map_err(Problem::in_request))
            .await?;
    timeout(BRIEFLY, view.reached(0)).await.ok();
    Ok(as_json(if is_new { StatusCode::CREATED } else { StatusCode::OK }, &describe(&view)))
}

pub(super) async fn remove(Path(name): Path<String>, request: Incoming) -> Reply<StatusCode> {
    request.check_may_write()?;
    let existed = blocking(move || Ok(request.server.service.undefine(&name)?)).await?;
    if existed { Ok(StatusCode::NO_CONTENT) } else { Err(no_such_view()) }
}

pub(super) async fn restart(Path(name): Path<String>, request: Incoming) -> Reply {
    request.check_may_write()?;
    let view = find(&request, &name)?;
    timeout(BRIEFLY, request.server.service.restart(&view)).await.ok();
    Ok(as_json(StatusCode::OK, &describe(&view)))
}

pub(super) async fn read(Path(name): Path<String>, request: Incoming) -> Reply {
    let reader = loop {
        let reader = reader(&request, &name)?;
        request.server.service.settle(&reader).await;
        // If it was replaced meanwhile, its successor answers.
        if !reader.view.is_dropped() {
            break reader;
        }
    };
    streaming(move |responder| {
        let query = reader.view.query.clone()?;
        let offer = negotiate(request.header(header::ACCEPT), offers(query.kind()))?;
        let (rows, epoch) = reader.read(request.server.service.engine.dictionary())?;
        responder.send_rows(&query, &rows, epoch, offer)
    })
    .await
}

pub(super) async fn changes(Path(name): Path<String>, request: Incoming) -> Reply {
    let reader = reader(&request, &name)?;
    let last_event = request
        .header(HeaderName::from_static("last-event-id"))
        .and_then(|id| id.trim().parse().ok());
    Ok(events::subscribe(&request, reader, last_event, None))
}
