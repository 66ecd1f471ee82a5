//! The HTTP interface.

mod access;
mod connections;
mod console;
mod events;
mod functions;
mod graph_store;
mod media;
mod operations;
mod plans;
mod problem;
mod request;
mod response;
mod rules;
mod sparql;
mod views;

use std::net::TcpListener;
use std::sync::Arc;

use axum::Router;
use axum::http::StatusCode;
use axum::middleware::from_fn_with_state;
use axum::routing::{get, post};
use tokio::sync::watch;

pub(crate) use self::access::Access;
use self::operations::Counters;
use self::problem::Problem;
use crate::error::Result;
use crate::service::Service;

pub(crate) struct Settings {
    pub access: Access,
    pub body_bytes: u64,
    pub connections: usize,
}

/// What every handler can reach.
struct Server {
    service: Service,
    settings: Settings,
    counters: Counters,
    is_stopping: watch::Sender<bool>,
}

type State = axum::extract::State<Arc<Server>>;

/// Serves until the process is told to stop.
pub(crate) fn serve(listener: TcpListener, service: Service, settings: Settings) -> Result<()> {
    // Each connection may hold one thread while its query runs or its answer is written.
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        .max_blocking_threads(settings.connections + 8)
        .build()?;
    let server = Arc::new(Server {
        service,
        settings,
        counters: Counters::default(),
        is_stopping: watch::Sender::new(false),
    });
    let served = runtime.block_on(connections::accept(listener, routes(&server), &server));
    runtime.shutdown_background();
    served.and(server.service.stop())
}

fn routes(server: &Arc<Server>) -> Router {
    Router::new()
        .route("/", get(console::page))
        .route("/console/{file}", get(console::file))
        .route("/openapi.json", get(console::description))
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
        .route("/why", get(rules::why))
        .route("/remotes", get(operations::remotes))
        .route("/backup", get(operations::backup))
        .route("/health", get(operations::health))
        .route("/metrics", get(operations::metrics))
        .fallback(|| async {
            Problem::new(StatusCode::NOT_FOUND, "there is no such route; /openapi.json lists them")
        })
        .method_not_allowed_fallback(|| async {
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, "this route does not take that method")
        })
        .layer(from_fn_with_state(Arc::clone(server), access::guard))
        .layer(from_fn_with_state(Arc::clone(server), operations::observe))
        .with_state(Arc::clone(server))
}
