//! A view's changes, as server-sent events.

use std::convert::Infallible;
use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime};

use axum::body::{Body, Bytes};
use axum::http::{HeaderName, StatusCode, header};
use axum::response::{IntoResponse, Response};
use oxrdf::Variable;
use serde_json::json;
use sparflow_compiler::error::Error;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};
use tokio_stream::wrappers::ReceiverStream;

use super::Server;
use super::problem::{Problem, Reply};
use super::request::Incoming;
use super::response::{CHUNK_BYTES, blocking};
use crate::engine::views::ViewReader;
use crate::formats::ResultRows;
use crate::formats::output::write_binding;
use crate::server::database::AnonymousView;

/// Proxies close a connection that is silent for long.
const KEEP_ALIVE: Duration = Duration::from_secs(15);

/// A `transient` view is kept until the stream ends.
pub(super) fn subscribe(
    request: &Incoming,
    reader: ViewReader,
    last_event: Option<u64>,
    transient: Option<AnonymousView>,
) -> Response {
    let (chunks, body) = mpsc::channel(2);
    let mut stream = Stream {
        server: Arc::clone(&request.server),
        has_timing: request.parameters.all("timing").any(|value| value == "true"),
        chunks,
        buffer: Vec::new(),
        is_within_event: false,
        last_sent: Instant::now(),
    };
    tokio::spawn(async move {
        stream.server.counters.subscribers.fetch_add(1, Relaxed);
        let Err(problem) = stream.follow(Arc::new(reader), last_event).await;
        drop(transient);
        stream.server.counters.subscribers.fetch_sub(1, Relaxed);
        stream.end(&problem).await;
    });
    let headers = [
        (header::CONTENT_TYPE, "text/event-stream"),
        (header::CACHE_CONTROL, "no-store"),
        (HeaderName::from_static("x-accel-buffering"), "no"),
    ];
    (headers, Body::from_stream(ReceiverStream::new(body))).into_response()
}

struct Stream {
    server: Arc<Server>,
    chunks: mpsc::Sender<Result<Bytes, Infallible>>,
    buffer: Vec<u8>,
    /// Whether each update says how long it took.
    has_timing: bool,
    is_within_event: bool,
    last_sent: Instant,
}

fn unavailable(message: &str) -> Problem {
    Problem::new(StatusCode::SERVICE_UNAVAILABLE, message)
}

impl Stream {
    async fn follow(
        &mut self,
        reader: Arc<ViewReader>,
        last_event: Option<u64>,
    ) -> Reply<Infallible> {
        let (server, query) = (Arc::clone(&self.server), reader.view.query.clone()?);
        self.wait_for(server.service.settle(&reader)).await?;
        let mut epoch = match last_event.filter(|&id| reader.can_resume(id)) {
            Some(id) => id,
            None => self.send_initial(Arc::clone(&reader), query.variables()).await?,
        };
        let mut has_news = true;
        loop {
            let news = reader.news();
            let Some((updates, reached)) = reader.updates_since(epoch)? else {
                return Err(unavailable(
                    "this subscriber fell too far behind; connect again for the whole result",
                ));
            };
            for update in &updates {
                if self.has_timing {
                    self.buffer
                        .extend(format!("seconds: {}\n", update.latency.as_secs_f64()).as_bytes());
                }
                self.begin("update", update.epoch, r#"{"additions":["#);
                self.send_bindings(query.variables(), &update.rows, 1).await?;
                self.buffer.extend(br#"],"deletions":["#);
                self.send_bindings(query.variables(), &update.rows, -1).await?;
                self.finish("]}");
            }
            (epoch, has_news) = (reached, has_news || !updates.is_empty());
            if epoch >= server.service.engine.epoch() && std::mem::take(&mut has_news) {
                let timestamp = humantime::format_rfc3339_millis(SystemTime::now()).to_string();
                self.event("up-to-date", &json!({ "timestamp": timestamp }));
            }
            self.flush().await?;
            // Once it is up to date, it sleeps through the epochs that do not concern it.
            if has_news {
                self.wait_for(reader.reached(epoch + 1)).await?;
            } else {
                self.wait_for(news).await?;
            }
        }
    }

    async fn send_initial(
        &mut self,
        reader: Arc<ViewReader>,
        variables: &[Variable],
    ) -> Reply<u64> {
        let server = Arc::clone(&self.server);
        let (rows, epoch) =
            blocking(move || Ok(reader.read(server.service.engine.dictionary())?)).await?;
        let names = json!(variables.iter().map(Variable::as_str).collect::<Vec<_>>());
        self.begin(
            "initial",
            epoch,
            &format!(r#"{{"head":{{"vars":{names}}},"results":{{"bindings":["#),
        );
        self.send_bindings(variables, &rows, 1).await?;
        self.finish("]}}");
        Ok(epoch)
    }

    /// Writes each copy of the rows whose counts have this sign.
    async fn send_bindings(
        &mut self,
        variables: &[Variable],
        rows: &ResultRows,
        sign: i64,
    ) -> Reply<()> {
        let mut separator = &b""[..];
        for at in 0..rows.updates.len() {
            for _ in 0..sign * rows.updates.diff(at) {
                self.buffer.extend(std::mem::replace(&mut separator, b","));
                write_binding(&mut self.buffer, variables, rows.updates.row(at), &rows.dictionary)
                    .map_err(Error::from)?;
                if self.buffer.len() >= CHUNK_BYTES {
                    self.flush().await?;
                }
            }
        }
        Ok(())
    }

    /// Waits, and meanwhile keeps the connection alive and watches for a reason to end.
    async fn wait_for(&mut self, awaited: impl Future<Output = ()>) -> Reply<()> {
        let (mut awaited, mut is_stopping) =
            (std::pin::pin!(awaited), self.server.is_stopping.subscribe());
        loop {
            tokio::select! {
                biased;
                () = async { drop(is_stopping.wait_for(|stops| *stops).await) } => return Err(unavailable("the server is stopping")),
                () = self.chunks.closed() => return Err(unavailable("the client has gone")),
                () = sleep_until(self.last_sent + KEEP_ALIVE) => self.buffer.extend(b":\n\n"),
                () = &mut awaited => return Ok(()),
            }
            self.flush().await?;
        }
    }

    /// A client takes an event's id only when the event is whole, so one that is cut off resumes
    /// from the event before.
    fn begin(&mut self, name: &str, id: u64, data: &str) {
        self.is_within_event = true;
        // Writing to a vector cannot fail.
        write!(self.buffer, "event: {name}\nid: {id}\ndata: {data}").ok();
    }

    fn finish(&mut self, data: &str) {
        self.is_within_event = false;
        self.buffer.extend([data, "\n\n"].concat().as_bytes());
    }

    fn event(&mut self, name: &str, data: &serde_json::Value) {
        self.buffer.extend(format!("event: {name}\ndata: {data}\n\n").as_bytes());
    }

    async fn flush(&mut self) -> Reply<()> {
        if !self.buffer.is_empty() {
            let chunk = std::mem::take(&mut self.buffer);
            self.chunks
                .send(Ok(chunk.into()))
                .await
                .map_err(|_| unavailable("the client has gone"))?;
            self.last_sent = Instant::now();
        }
        Ok(())
    }

    async fn end(mut self, problem: &Problem) {
        if !self.is_within_event {
            self.event(
                "error",
                &json!({ "status": problem.status.as_u16(), "statusText": problem.message }),
            );
            self.flush().await.ok();
        }
    }
}
