//! `/plan` and `/views/{name}/plan`: the plans of queries and of running views.

use axum::extract::Path;
use sparflow_dataflows::plan::Mode;

use super::views;
use crate::engine::Query;
use crate::formats::output::write_plan;
use crate::server::error::{HttpError, HttpResult};
use crate::server::media::FOR_PLANS;
use crate::server::request::IncomingRequest;
use crate::server::response::run_streaming;

/// Responds with the plan that a query would have as a view. A query that cannot be maintained gets
/// its one-shot plan.
pub(super) async fn of_query(request: IncomingRequest) -> HttpResult {
    let offer = request.accept().negotiate(FOR_PLANS)?;
    let (text, base) = (request.text().await?, request.url()?);
    run_streaming(move |responder| {
        let query = Query::parse(&text, Some(base.as_str())).map_err(HttpError::in_request)?;
        let query = request.parameters.bindings().into_iter().try_fold(query, Query::bind_text)?;
        let engine = &request.server.database.engine;
        let mode = if query.check_maintainable(&engine.compiled_catalog()).is_ok() {
            Mode::Standing
        } else {
            Mode::OneShot
        };
        let (compiled, _) = engine.explain(&query, mode, false)?;
        responder.send(offer.content_type(), engine.epoch(), |out| {
            Ok(write_plan(
                query.prefixes(),
                &compiled,
                None,
                engine.dictionary(),
                offer.format,
                out,
            )?)
        })
    })
    .await
}

/// Responds with the plan that a view is running, and its operators' metrics so far.
pub(super) async fn of_view(Path(name): Path<String>, request: IncomingRequest) -> HttpResult {
    let offer = request.accept().negotiate(FOR_PLANS)?;
    let view = views::find(&request, &name)?;
    run_streaming(move |responder| {
        let query = view.spec.query.clone()?;
        let (compiled, metrics) = view.dataflow()?;
        let engine = &request.server.database.engine;
        let readings = Vec::from_iter(metrics.operators());
        responder.send(offer.content_type(), engine.epoch(), |out| {
            Ok(write_plan(
                query.prefixes(),
                &compiled,
                Some(&readings),
                engine.dictionary(),
                offer.format,
                out,
            )?)
        })
    })
    .await
}
