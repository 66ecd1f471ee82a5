//! `/views`: defining, listing, reading and subscribing to named views.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::Path;
use axum::http::{HeaderName, StatusCode};
use axum::response::Response;
use serde::Serialize;
use tokio::time::{Instant, timeout, timeout_at};

use crate::engine::views::{View, ViewPhase, ViewReader};
use crate::persistence::ViewDefinition;
use crate::server::conditions::{Preconditions, ResourceState};
use crate::server::error::{HttpError, HttpResult};
use crate::server::events;
use crate::server::media::offers;
use crate::server::request::{IncomingRequest, check_name};
use crate::server::response::{
    json_response, rfc3339, run_blocking, run_streaming, short_response, with_epoch,
};

/// How long a reply that only describes views waits for them to catch up.
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) fn find(request: &IncomingRequest, name: &str) -> HttpResult<Arc<View>> {
    request.server.database.view(name).ok_or_else(no_such_view)
}

fn reader(request: &IncomingRequest, name: &str) -> HttpResult<ViewReader> {
    Ok(request.server.database.reader(find(request, name)?, &request.parameters.bindings())?)
}

fn no_such_view() -> HttpError {
    HttpError::new(StatusCode::NOT_FOUND, "there is no such view")
}

/// A view and its status, as the JSON responses have it.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ViewDescription<'a> {
    epoch: u64,
    error: Option<String>,
    memory_bytes: usize,
    name: &'a str,
    parameters: Vec<&'a str>,
    query: &'a str,
    rows: u64,
    state: &'static str,
    update_seconds: f64,
    updated_at: String,
    values_in_use: usize,
}

fn describe(view: &View) -> ViewDescription<'_> {
    let status = view.status();
    let state = match status.phase {
        ViewPhase::Starting => "starting",
        ViewPhase::Live => "live",
        ViewPhase::Erroring(_) | ViewPhase::Stopped(_) | ViewPhase::Dropped => "failed",
    };
    ViewDescription {
        epoch: status.epoch,
        error: status.phase.error().map(|error| error.to_string()),
        memory_bytes: status.bytes,
        name: &view.spec.name,
        parameters: view.parameters(),
        query: &view.spec.text,
        rows: u64::try_from(status.rows).unwrap_or(u64::MAX),
        state,
        update_seconds: status.latency.as_secs_f64(),
        updated_at: rfc3339(status.updated),
        values_in_use: status.values_in_use,
    }
}

pub(super) async fn list(request: IncomingRequest) -> Response {
    let database = &request.server.database;
    let views = database.views();
    let epoch = database.engine.epoch();
    let deadline = Instant::now() + CATCH_UP_TIMEOUT;
    for view in &views {
        timeout_at(deadline, view.wait_for_epoch(epoch)).await.ok();
    }
    let descriptions: Vec<_> = views.iter().map(|view| describe(view)).collect();
    with_epoch(epoch, json_response(StatusCode::OK, &descriptions))
}

pub(super) async fn define(Path(name): Path<String>, request: IncomingRequest) -> HttpResult {
    request.check_may_write()?;
    check_name(&name, "a view")?;
    if ["default-graph-uri", "named-graph-uri"]
        .iter()
        .any(|name| request.parameters.all(name).any(|graph| !graph.is_empty()))
    {
        return Err(HttpError::bad_request("a view takes its dataset only from FROM clauses"));
    }
    if !request.parameters.bindings().is_empty() {
        return Err(HttpError::bad_request(
            "a view declares PARAMETERS, and its readers give the values",
        ));
    }
    let definition =
        ViewDefinition { text: request.text().await?, base: request.url()?.into_string() };
    let server = Arc::clone(&request.server);
    let conditions = Preconditions::of(&request);
    let (view, is_new) = run_blocking(move || {
        let precondition = |exists| conditions.check_write(ResourceState::untagged(exists));
        server
            .database
            .define_view(&name, definition, precondition)
            .map_err(HttpError::in_request)?
    })
    .await?;
    timeout(CATCH_UP_TIMEOUT, view.wait_for_epoch(0)).await.ok();
    Ok(json_response(if is_new { StatusCode::CREATED } else { StatusCode::OK }, &describe(&view)))
}

pub(super) async fn remove(
    Path(name): Path<String>,
    request: IncomingRequest,
) -> HttpResult<StatusCode> {
    request.check_may_write()?;
    find(&request, &name)?;
    Preconditions::of(&request).check_write(ResourceState::Untagged)?;
    let existed = run_blocking(move || Ok(request.server.database.drop_view(&name)?)).await?;
    if existed { Ok(StatusCode::NO_CONTENT) } else { Err(no_such_view()) }
}

pub(super) async fn restart(Path(name): Path<String>, request: IncomingRequest) -> HttpResult {
    request.check_may_write()?;
    let view = find(&request, &name)?;
    timeout(CATCH_UP_TIMEOUT, request.server.database.restart(&view)).await.ok();
    Ok(json_response(StatusCode::OK, &describe(&view)))
}

pub(super) async fn read(Path(name): Path<String>, request: IncomingRequest) -> HttpResult {
    let reader = loop {
        let reader = reader(&request, &name)?;
        request.server.database.wait_until_current(&reader).await;
        // If the view was replaced during the wait, the new view of that name is read instead.
        if !reader.view.is_dropped() {
            break reader;
        }
    };
    let query = reader.view.spec.query.clone()?;
    let offer = request.accept().negotiate(offers(query.kind()))?;
    // Handing a few rows to another thread, and their text back, would take longer than writing them.
    if reader.is_small()
        && let Ok((rows, epoch)) = reader.read(&request.server.database.engine)
        && let Some(response) = short_response(&query, &rows, epoch, offer)
    {
        return Ok(response);
    }
    run_streaming(move |responder| {
        let (rows, epoch) = reader.read(&request.server.database.engine)?;
        responder.send_rows(&query, &rows, epoch, offer)
    })
    .await
}

pub(super) async fn changes(Path(name): Path<String>, request: IncomingRequest) -> HttpResult {
    let reader = reader(&request, &name)?;
    let last_event_id = request
        .header(HeaderName::from_static("last-event-id"))
        .and_then(|id| events::resumed_epoch(id.trim(), &request.server.run));
    Ok(events::subscribe(&request, reader, last_event_id, None))
}
