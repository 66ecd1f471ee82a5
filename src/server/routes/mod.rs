//! The routes of the server: one module for each kind of resource, and the table that names them.

mod catalog;
pub(super) mod console;
mod functions;
mod graph_store;
pub(super) mod metrics;
mod operations;
mod plans;
mod proofs;
mod rules;
mod shapes;
mod sparql;
mod streams;
mod uploads;
mod views;

use std::sync::Arc;

use axum::Router;
use axum::http::StatusCode;
use axum::middleware::from_fn_with_state;
use axum::routing::{get, post};

use super::error::HttpError;
use super::{HttpServer, access};

pub(super) fn router(server: &Arc<HttpServer>) -> Router {
    Router::new()
        .route("/", get(console::page))
        .route("/console/{file}", get(console::file))
        .route("/openapi.json", get(console::openapi))
        .route("/sparql", get(sparql::get).post(sparql::post))
        .route("/store", graph_store::routes())
        .route("/store/{*graph}", graph_store::routes())
        .route("/views", get(views::list))
        .route("/views/{name}", get(views::read).put(views::define).delete(views::remove))
        .route("/views/{name}/changes", get(views::changes))
        .route("/views/{name}/restart", post(views::restart))
        .route("/views/{name}/plan", get(plans::of_view))
        .route("/plan", post(plans::of_query))
        .route("/rules", get(rules::list))
        .route("/rules/{name}", get(rules::read).put(rules::define).delete(rules::remove))
        .route("/functions", get(functions::list))
        .route(
            "/functions/{name}",
            get(functions::read).put(functions::define).delete(functions::remove),
        )
        .route("/shapes", get(shapes::list))
        .route("/shapes/{name}", get(shapes::read).put(shapes::define).delete(shapes::remove))
        .route("/validation", get(shapes::report))
        .route("/why", get(proofs::why))
        .route("/remotes", get(operations::remotes))
        .route("/streams", get(streams::describe))
        .route("/backup", get(operations::backup))
        .route("/health", get(operations::health))
        .route("/metrics", get(metrics::scrape))
        .fallback(|| async {
            HttpError::new(
                StatusCode::NOT_FOUND,
                "there is no such route; /openapi.json lists them",
            )
        })
        .method_not_allowed_fallback(|| async {
            HttpError::new(StatusCode::METHOD_NOT_ALLOWED, "this route does not take that method")
        })
        .layer(from_fn_with_state(Arc::clone(server), access::check_access))
        .layer(from_fn_with_state(Arc::clone(server), metrics::observe))
        .with_state(Arc::clone(server))
}
