//! Subscriptions: a view's changes, as server-sent events.
//!
//! Each subscriber has a task that reads the view's history at the client's own speed, so a slow
//! client holds up no one else. A stream looks like this, without the blank line that ends each
//! event:
//!
//! ```text
//! event: initial       the whole result; left out if the client resumes with Last-Event-ID
//! id: 7
//! data: {"head":{"vars":["x"]},"results":{"bindings":[...]}}
//! event: update        one for each later epoch that changes the result
//! id: 9
//! data: {"additions":[...],"deletions":[...]}
//! event: up-to-date    the client has caught up with the writes
//! id: 9-5f1c…
//! data: {"timestamp":"..."}
//! ```
//!
//! An `error` event says why a stream ends.
//!
//! The id of `initial` and `update` is their epoch. After a restore, or a restart without a store,
//! the same epoch can stand for other data. So what follows them has an id with the token of this
//! run too, and a client that brings another run's token gets the whole result again.

mod rows_event;

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime};

use axum::body::{Body, Bytes};
use axum::http::{HeaderName, StatusCode, header};
use axum::response::{IntoResponse, Response};
use oxrdf::Variable;
use serde::Serialize;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};
use tokio_stream::wrappers::ReceiverStream;

use self::rows_event::{RowsEvent, shared_text};
use super::HttpServer;
use super::error::{HttpError, HttpResult};
use super::request::IncomingRequest;
use super::response::{CHUNK_BYTES, rfc3339, run_blocking};
use crate::engine::Query;
use crate::engine::views::{UpdateText, ViewReader, ViewUpdate};
use crate::server::database::AnonymousView;

/// The longest silence before a comment line is sent, since proxies close idle connections.
const KEEP_ALIVE: Duration = Duration::from_secs(15);

#[derive(Serialize)]
struct UpToDateEvent {
    timestamp: String,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ErrorEvent<'a> {
    status: u16,
    status_text: &'a str,
}

/// The epoch that a client's `Last-Event-ID` names, unless it is of another run.
pub(super) fn resumed_epoch(id: &str, run: &str) -> Option<u64> {
    let (epoch, token) = id.split_once('-').unwrap_or((id, run));
    epoch.parse().ok().filter(|_| token == run)
}

fn to_json(data: &impl Serialize) -> String {
    serde_json::to_string(data).expect("an event's data has only strings as keys")
}

/// Starts a subscriber's task, and returns the response whose body that task writes. An
/// `anonymous_view` is kept alive until the stream ends.
pub(super) fn subscribe(
    request: &IncomingRequest,
    reader: ViewReader,
    last_event_id: Option<u64>,
    anonymous_view: Option<AnonymousView>,
) -> Response {
    let (chunks, body) = mpsc::channel(2);
    let mut stream = EventStream {
        server: Arc::clone(&request.server),
        has_timing: request.parameters.all("timing").any(|value| value == "true"),
        chunks,
        buffer: Vec::new(),
        is_within_event: false,
        last_id: None,
        has_bare_id: false,
        last_sent: Instant::now(),
    };
    tokio::spawn(async move {
        stream.server.counters.subscribers.fetch_add(1, Relaxed);
        let Err(error) = stream.send_changes(Arc::new(reader), last_event_id).await;
        drop(anonymous_view);
        stream.server.counters.subscribers.fetch_sub(1, Relaxed);
        stream.end(&error).await;
    });
    let headers = [
        (header::CONTENT_TYPE, "text/event-stream"),
        (header::CACHE_CONTROL, "no-store"),
        (HeaderName::from_static("x-accel-buffering"), "no"),
    ];
    (headers, Body::from_stream(ReceiverStream::new(body))).into_response()
}

/// The sending end of one subscriber's stream.
struct EventStream {
    server: Arc<HttpServer>,
    /// Leads to the response's body. The channel is bounded, which gives backpressure.
    chunks: mpsc::Sender<Result<Bytes, Infallible>>,
    buffer: Vec<u8>,
    /// Whether each update says how long it took.
    has_timing: bool,
    /// Whether an event is partly written, so that no `error` event can follow.
    is_within_event: bool,
    /// The epoch of the last event with rows that the client has had.
    last_id: Option<u64>,
    /// Whether that event's id has not been followed by one with the run's token yet.
    has_bare_id: bool,
    last_sent: Instant,
}

fn unavailable(message: &str) -> HttpError {
    HttpError::new(StatusCode::SERVICE_UNAVAILABLE, message)
}

impl EventStream {
    /// Sends the view's result and then its changes. It returns only with the reason why the stream
    /// ends.
    async fn send_changes(
        &mut self,
        reader: Arc<ViewReader>,
        last_event_id: Option<u64>,
    ) -> HttpResult<Infallible> {
        let server = Arc::clone(&self.server);
        let query = reader.view.spec.query.clone()?;
        self.wait_for(server.database.wait_until_current(&reader)).await?;
        let mut epoch = match last_event_id.filter(|&id| reader.can_resume(id)) {
            Some(id) => id,
            None => self.send_initial(Arc::clone(&reader), query.variables()).await?,
        };
        self.last_id = Some(epoch);
        let mut owes_up_to_date = true;
        loop {
            // This is taken before the history is read, so that no change in between is missed.
            let changed = reader.next_change();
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
                self.send_update(update, &query).await?;
            }
            epoch = reached;
            owes_up_to_date |= !updates.is_empty();
            if owes_up_to_date && epoch >= server.database.engine.epoch() {
                owes_up_to_date = false;
                let timestamp = rfc3339(SystemTime::now());
                self.buffer_event("up-to-date", &UpToDateEvent { timestamp });
            } else if self.has_bare_id {
                // While writes keep coming there is no `up-to-date`, so the id goes by itself.
                let id = self.id_line();
                self.buffer.extend(format!("{id}\n").as_bytes());
            }
            self.flush().await?;
            // A subscriber that is up to date sleeps through the epochs that leave its rows alone.
            if owes_up_to_date {
                self.wait_for(reader.wait_for_epoch(epoch + 1)).await?;
            } else {
                self.wait_for(changed).await?;
            }
        }
    }

    /// Sends the whole result, and returns its epoch.
    async fn send_initial(
        &mut self,
        reader: Arc<ViewReader>,
        variables: &[Variable],
    ) -> HttpResult<u64> {
        let server = Arc::clone(&self.server);
        let (rows, epoch) = run_blocking(move || Ok(reader.read(&server.database.engine)?)).await?;
        self.stream_event(RowsEvent::initial(epoch, &rows, variables)).await?;
        Ok(epoch)
    }

    /// Sends an update, with the text that all its subscribers share if that is not too long.
    async fn send_update(&mut self, update: &Arc<ViewUpdate>, query: &Query) -> HttpResult<()> {
        let UpdateText::Written(text) = shared_text(update, query).await? else {
            return self.stream_event(RowsEvent::update(update, query.variables())).await;
        };
        self.is_within_event = true;
        for chunk in text.chunks(CHUNK_BYTES) {
            if self.buffer.len() >= CHUNK_BYTES {
                self.flush().await?;
            }
            self.buffer.extend(chunk);
        }
        (self.is_within_event, self.last_id, self.has_bare_id) = (false, Some(update.epoch), true);
        Ok(())
    }

    /// Sends an event a chunk at a time, as it is written.
    async fn stream_event(&mut self, mut event: RowsEvent<'_>) -> HttpResult<()> {
        self.is_within_event = true;
        while !event.write(&mut self.buffer, CHUNK_BYTES)? {
            self.flush().await?;
        }
        (self.is_within_event, self.last_id, self.has_bare_id) = (false, Some(event.id), true);
        Ok(())
    }

    /// Waits for `awaited`, and keeps the connection alive meanwhile. Fails if the client
    /// disconnects or the server stops.
    async fn wait_for(&mut self, awaited: impl Future<Output = ()>) -> HttpResult<()> {
        let mut awaited = std::pin::pin!(awaited);
        let mut is_stopping = self.server.is_stopping.subscribe();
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

    /// Adds an event that has no rows to the buffer.
    fn buffer_event(&mut self, name: &str, data: &impl Serialize) {
        let id = self.id_line();
        self.buffer.extend(format!("event: {name}\n{id}data: {}\n\n", to_json(data)).as_bytes());
    }

    /// The line that repeats the last id with the run's token, if there has been an id.
    fn id_line(&mut self) -> String {
        self.has_bare_id = false;
        self.last_id.map(|epoch| format!("id: {epoch}-{}\n", self.server.run)).unwrap_or_default()
    }

    async fn flush(&mut self) -> HttpResult<()> {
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

    async fn end(mut self, error: &HttpError) {
        if !self.is_within_event {
            let data = ErrorEvent { status: error.status.as_u16(), status_text: &error.message };
            self.buffer_event("error", &data);
            self.flush().await.ok();
        }
    }
}
