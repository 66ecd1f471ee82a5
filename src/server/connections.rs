//! Accepting connections, up to a limit and until a signal.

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

use super::Server;

/// How long a client may take to send a request's head, or may leave a reply unread.
const PATIENCE: Duration = Duration::from_secs(60);
/// How long requests may go on after the signal to stop.
const GRACE: Duration = Duration::from_secs(5);

const TOO_MANY: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nconnection: close\r\nretry-after: 1\r\n\
content-type: text/plain\r\ncontent-length: 65\r\n\r\nthe server is at its limit on connections; see --max-connections\n";

pub(super) async fn accept(
    listener: std::net::TcpListener,
    routes: Router,
    server: &Arc<Server>,
) -> Result<()> {
    listener.set_nonblocking(true)?;
    let (listener, connections) = (TcpListener::from_std(listener)?, GracefulShutdown::new());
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
                    >= server.settings.connections as u64 =>
            {
                drop(tokio::spawn(turn_away(socket)))
            }
            Ok((socket, _)) => {
                // An event must not wait for the acknowledgement of the one before.
                socket.set_nodelay(true).ok();
                let mut socket = TimeoutStream::new(socket);
                socket.set_write_timeout(Some(PATIENCE));
                let service = TowerToHyperService::new(routes.clone());
                let connection = http1::Builder::new()
                    .timer(TokioTimer::new())
                    .header_read_timeout(PATIENCE)
                    .serve_connection(TokioIo::new(Box::pin(socket)), service);
                let (connection, open) = (connections.watch(connection), Open::new(server));
                tokio::spawn(async move {
                    connection
                        .await
                        .unwrap_or_else(|cause| tracing::debug!("a connection ended: {cause}"));
                    drop(open);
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
    timeout(GRACE, connections.shutdown()).await.ok();
    Ok(())
}

/// Counts a connection for as long as it lives.
struct Open(Arc<Server>);

impl Open {
    fn new(server: &Arc<Server>) -> Self {
        server.counters.connections.fetch_add(1, Relaxed);
        Self(Arc::clone(server))
    }
}

impl Drop for Open {
    fn drop(&mut self) {
        self.0.counters.connections.fetch_sub(1, Relaxed);
    }
}

async fn turn_away(mut socket: TcpStream) {
    // Closing with the request unread would reset the connection, and lose the reply.
    let refuse = async {
        socket.write_all(TOO_MANY).await?;
        socket.shutdown().await?;
        tokio::io::copy(&mut socket, &mut tokio::io::sink()).await
    };
    timeout(Duration::from_secs(1), refuse).await.ok();
}

/// Listens from now on, and ends when the process is told to stop.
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
