//! The HTTP server of `sparflow serve`.
//!
//! A request passes through these modules in turn:
//!
//! 1. [`connections`] accepts its connection.
//! 2. [`access`] checks its host, origin and token.
//! 3. A handler in [`routes`] reads it with [`request`], [`forwarding`] and [`conditions`], and
//!    picks a format with [`media`].
//! 4. The handler queries or writes the [`database`], which knows nothing of HTTP.
//! 5. The result goes out through [`response`], or through [`events`] for a subscription. A
//!    failure is an [`error::HttpError`].
//!
//! Beside the requests, [`streams`] runs the sources and the [`sinks`].

mod access;
mod conditions;
mod connections;
pub(crate) mod database;
mod error;
mod events;
mod forwarding;
mod media;
mod request;
mod response;
mod routes;
mod sinks;
mod streams;

use std::net::TcpListener;
use std::sync::Arc;

use parking_lot::Mutex;
use sparflow_compiler::error::Result;
use tokio::sync::watch;

pub(crate) use self::access::AccessPolicy;
use self::routes::metrics::ServerCounters;
pub(crate) use self::sinks::Sink;
pub(crate) use self::streams::Streams;
use crate::server::database::Database;

pub(crate) struct ServerSettings {
    pub access: AccessPolicy,
    /// The size limit of a request's body.
    pub max_body_bytes: u64,
    /// The most connections that may be open at once.
    pub max_connections: usize,
}

/// What every handler can reach.
struct HttpServer {
    database: Arc<Database>,
    streams: Streams,
    settings: ServerSettings,
    counters: ServerCounters,
    /// A random token for this run. Epochs can repeat after a restart or a restore, so whatever
    /// names one to a client, to be sent back later, has this beside it.
    run: String,
    /// Held while a backup is made, so that only one takes room on the disk.
    backup_lock: Mutex<()>,
    /// Becomes true at the signal to stop, which ends every event stream.
    is_stopping: watch::Sender<bool>,
}

/// The extractor by which a handler gets the [`HttpServer`].
type ServerState = axum::extract::State<Arc<HttpServer>>;

/// Serves until the process is told to stop.
pub(crate) fn serve(
    listener: TcpListener,
    database: Database,
    streams: Streams,
    settings: ServerSettings,
) -> Result<()> {
    // The usual soft limit of 1,024 open files would be reached before a higher limit on connections.
    if let Err(cause) = rlimit::increase_nofile_limit(settings.max_connections as u64 + 1024) {
        tracing::warn!("cannot raise the limit on open files: {cause}");
    }
    // Each connection may hold one thread while its query runs or its answer is written.
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        .max_blocking_threads(settings.max_connections + 8)
        .build()?;
    let database = Arc::new(database);
    runtime.spawn(streams.start(&database)?);
    let server = Arc::new(HttpServer {
        database,
        streams,
        settings,
        counters: ServerCounters::default(),
        run: format!("{:016x}", rand::random::<u64>()),
        backup_lock: Mutex::default(),
        is_stopping: watch::Sender::new(false),
    });
    let served = runtime.block_on(connections::accept(listener, routes::router(&server), &server));
    let stopped = server.database.stop();
    runtime.block_on(server.streams.drain(&server.database));
    runtime.shutdown_background();
    served.and(stopped)
}
