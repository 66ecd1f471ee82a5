//! The routes of plans.

use axum::extract::Path;
use axum::http::header;
use sparflow_dataflows::plan::Mode;

use super::views;
use crate::engine::Query;
use crate::formats::output::write_plan;
use crate::server::media::{FOR_PLANS, negotiate};
use crate::server::problem::{Problem, Reply};
use crate::server::request::Incoming;
use crate::server::response::streaming;

/// The plan that a query would have as a view, or if it cannot stand, for one answer.
pub(super) async fn of_query(request: Incoming) -> Reply {
    let offer = negotiate(request.header(header::ACCEPT), FOR_PLANS)?;
    let (text, base) = (request.text().await?, request.url()?);
    streaming(move |responder| {
        let query = Query::parse(&text, Some(base.as_str())).map_err(Problem::in_request)?;
        let query = request.parameters.bindings().into_iter().try_fold(query, Query::bind_text)?;
        let engine = &request.server.service.engine;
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

/// The plan that a view is running, with its figures so far.
pub(super) async fn of_view(Path(name): Path<String>, request: Incoming) -> Reply {
    let offer = negotiate(request.header(header::ACCEPT), FOR_PLANS)?;
    let view = views::find(&request, &name)?;
    streaming(move |responder| {
        let (query, (compiled, metrics)) = (view.query.clone()?, view.dataflow()?);
        let (engine, readings) =
            (&request.server.service.engine, Vec::from_iter(metrics.operators()));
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
