//! The accept loop: the limit on connections, their timeouts, and graceful shutdown.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use hyper_util::service::TowerToHyperService;
use sparflow_compiler::error::Result;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};
use tokio_io_timeout::TimeoutStream;

use super::HttpServer;

/// How long a client may take to send a request's head, or may leave a reply unread.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(60);
/// How long a connection that is over the limit is waited for.
const BEYOND_LIMIT_TIMEOUT: Duration = Duration::from_secs(1);
/// How long requests may go on after the signal to stop.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(5);

const TOO_MANY_CONNECTIONS: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nconnection: close\r\nretry-after: 1\r\n\
content-type: text/plain\r\ncontent-length: 65\r\n\r\nthe server is at its limit on connections; see --max-connections\n";

/// Serves connections until the signal to stop, and then gives open requests a moment to finish.
pub(super) async fn accept(
    listener: std::net::TcpListener,
    routes: Router,
    server: &Arc<HttpServer>,
) -> Result<()> {
    listener.set_nonblocking(true)?;
    let listener = TcpListener::from_std(listener)?;
    let connections = GracefulShutdown::new();
    let mut signal = std::pin::pin!(stop_signal()?);
    tracing::info!("listening on http://{}", listener.local_addr()?);
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            () = &mut signal => break,
        };
        match accepted {
            Ok((socket, _))
                if server.counters.connections.load(Relaxed)
                    >= server.settings.max_connections as u64 =>
            {
                drop(tokio::spawn(serve_beyond_limit(socket, routes.clone())))
            }
            Ok((socket, _)) => {
                // An event must not wait for the acknowledgement of the one before.
                socket.set_nodelay(true).ok();
                let mut socket = TimeoutStream::new(socket);
                socket.set_write_timeout(Some(CLIENT_TIMEOUT));
                let service = TowerToHyperService::new(routes.clone());
                let connection = http1::Builder::new()
                    .timer(TokioTimer::new())
                    .header_read_timeout(CLIENT_TIMEOUT)
                    .serve_connection(TokioIo::new(Box::pin(socket)), service);
                let connection = connections.watch(connection);
                let guard = ConnectionGuard::new(server);
                tokio::spawn(async move {
                    connection
                        .await
                        .unwrap_or_else(|cause| tracing::debug!("a connection ended: {cause}"));
                    drop(guard);
                });
            }
            Err(cause) => {
                // Most likely there are no file descriptors left, and trying again at once would spin.
                tracing::warn!("cannot accept a connection: {cause}");
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
    tracing::info!("stopping");
    drop(listener);
    server.is_stopping.send_replace(true);
    timeout(SHUTDOWN_GRACE, connections.shutdown()).await.ok();
    Ok(())
}

/// Counts one connection as open until the guard is dropped.
struct ConnectionGuard(Arc<HttpServer>);

impl ConnectionGuard {
    fn new(server: &Arc<HttpServer>) -> Self {
        server.counters.connections.fetch_add(1, Relaxed);
        Self(Arc::clone(server))
    }
}

impl Drop for ConnectionGuard {
    fn drop(&mut self) {
        self.0.counters.connections.fetch_sub(1, Relaxed);
    }
}

/// Answers a connection that is over the limit. Those who watch the server must be able to tell a
/// busy one from a broken one, so they get one quick request.
async fn serve_beyond_limit(socket: TcpStream, routes: Router) {
    let mut start = [0; 16];
    let length = timeout(BEYOND_LIMIT_TIMEOUT, socket.peek(&mut start))
        .await
        .map_or(0, Result::unwrap_or_default);
    let target = start[..length].split(|byte| b" ?".contains(byte)).nth(1);
    if !matches!(target, Some(b"/health" | b"/metrics")) {
        return refuse_connection(socket).await;
    }
    let connection = http1::Builder::new()
        .keep_alive(false)
        .serve_connection(TokioIo::new(socket), TowerToHyperService::new(routes));
    timeout(5 * BEYOND_LIMIT_TIMEOUT, connection).await.ok();
}

async fn refuse_connection(mut socket: TcpStream) {
    // Closing with the request unread would reset the connection, and lose the reply.
    let refuse = async {
        socket.write_all(TOO_MANY_CONNECTIONS).await?;
        socket.shutdown().await?;
        tokio::io::copy(&mut socket, &mut tokio::io::sink()).await
    };
    timeout(BEYOND_LIMIT_TIMEOUT, refuse).await.ok();
}

/// Installs the signal handlers at once, and returns a future that ends at SIGTERM or SIGINT.
#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    Ok(async { tokio::signal::ctrl_c().await.unwrap_or_default() })
}
