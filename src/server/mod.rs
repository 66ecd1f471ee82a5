//! The HTTP interface.

mod access;
mod connections;
pub(crate) mod database;
mod events;
mod media;
mod problem;
mod request;
mod response;
mod routes;

use std::net::TcpListener;
use std::sync::Arc;

use sparflow_compiler::error::Result;
use tokio::sync::watch;

pub(crate) use self::access::Access;
use self::routes::operations::Counters;
use crate::server::database::Database;

pub(crate) struct ServerSettings {
    pub access: Access,
    pub body_bytes: u64,
    pub connections: usize,
}

/// What every handler can reach.
struct Server {
    service: Database,
    settings: ServerSettings,
    counters: Counters,
    is_stopping: watch::Sender<bool>,
}

type State = axum::extract::State<Arc<Server>>;

/// Serves until the process is told to stop.
pub(crate) fn serve(
    listener: TcpListener,
    service: Database,
    settings: ServerSettings,
) -> Result<()> {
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
    let served = runtime.block_on(connections::accept(listener, routes::router(&server), &server));
    runtime.shutdown_background();
    served.and(server.service.stop())
}
