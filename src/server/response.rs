//! Building responses, and running a handler's blocking work off the async threads.
//!
//! Queries and serialisers block, so they run on tokio's blocking pool. With [`run_streaming`],
//! their output reaches the client in chunks through a bounded channel, so a large result is never
//! held as text, and a slow client slows the serialiser.

use std::io::{self, Write};
use std::time::SystemTime;

use axum::body::{Body, Bytes};
use axum::http::{HeaderName, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use sparflow_compiler::error::Result;
use tokio::sync::{mpsc, oneshot};
use tokio_stream::wrappers::ReceiverStream;

use super::error::{HttpError, HttpResult};
use super::media::FormatOffer;
use crate::engine::Query;
use crate::formats::ResultRows;
use crate::formats::output::write_results;
use crate::resources::{CancelOnDrop, Cancellation};

pub(super) const EPOCH_HEADER: HeaderName = HeaderName::from_static("sparflow-epoch");
/// How much of a streamed body is buffered before it is sent.
pub(super) const CHUNK_BYTES: usize = 64 << 10;

pub(super) fn with_epoch(epoch: u64, response: impl IntoResponse) -> Response {
    ([(EPOCH_HEADER, epoch.to_string())], response).into_response()
}

/// A response of indented JSON. Members come in the order of the fields, which the types of the
/// responses keep sorted by their JSON names.
pub(super) fn json_response(status: StatusCode, body: &impl Serialize) -> Response {
    let text = serde_json::to_string_pretty(body).expect("a response has only strings as keys");
    (status, [(header::CONTENT_TYPE, "application/json")], text + "\n").into_response()
}

/// A time as JSON responses and events have it.
pub(super) fn rfc3339(time: SystemTime) -> String {
    humantime::format_rfc3339_millis(time).to_string()
}

fn handler_panicked<E>(_: E) -> HttpError {
    HttpError::new(
        StatusCode::INTERNAL_SERVER_ERROR,
        "the request failed; this is a bug in sparflow",
    )
}

/// Runs `work` on the blocking pool. A panic becomes a 500 response.
pub(super) async fn run_blocking<T: Send + 'static>(
    work: impl FnOnce() -> HttpResult<T> + Send + 'static,
) -> HttpResult<T> {
    tokio::task::spawn_blocking(work).await.map_err(handler_panicked)?
}

/// Runs `work` on the blocking pool, and returns as soon as it has begun a response through the
/// [`StreamingResponder`], or has failed. The work may go on writing the body after that.
pub(super) async fn run_streaming(
    work: impl FnOnce(&mut StreamingResponder) -> HttpResult<()> + Send + 'static,
) -> HttpResult {
    let cancel_on_drop = CancelOnDrop(Cancellation::default());
    let (head, reply) = oneshot::channel();
    let mut responder = StreamingResponder {
        cancellation: cancel_on_drop.0.clone(),
        entity_tag: None,
        head: Some(head),
    };
    tokio::task::spawn_blocking(move || {
        if let (Err(error), Some(head)) = (work(&mut responder), responder.head.take()) {
            head.send(Err(error)).ok();
        }
    });
    reply.await.map_err(handler_panicked)?
}

/// The means by which the work of [`run_streaming`] sends its response.
pub(super) struct StreamingResponder {
    /// Fires when the handler ends: if the client disconnects, or once the response has begun.
    pub cancellation: Cancellation,
    /// The `ETag` of the response, if it has one.
    pub entity_tag: Option<String>,
    /// Takes the response to the waiting handler. It is `None` once the response has begun.
    head: Option<oneshot::Sender<HttpResult>>,
}

impl StreamingResponder {
    /// Begins a response. Its body is either whole, or fed by the caller.
    pub fn begin(&mut self, epoch: u64, response: impl IntoResponse) {
        let tag = self.entity_tag.take().map(|tag| [(header::ETAG, tag)]);
        if let Some(head) = self.head.take() {
            head.send(Ok(with_epoch(epoch, (tag, response)))).ok();
        }
    }

    pub fn send_rows(
        &mut self,
        query: &Query,
        rows: &ResultRows,
        epoch: u64,
        offer: FormatOffer,
    ) -> HttpResult<()> {
        self.send(offer.content_type(), epoch, |out| {
            write_results(query.result_header(), rows, offer.format, out)
        })
    }

    /// Responds with the body that `write` produces. A short body is sent whole, with its length.
    /// If a long one fails midway, the connection is broken off, so that the client cannot take the
    /// part for the whole.
    pub fn send(
        &mut self,
        content_type: String,
        epoch: u64,
        write: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> HttpResult<()> {
        let mut out = ChunkWriter {
            responder: self,
            content_type,
            epoch,
            buffer: Vec::new(),
            body_sender: None,
        };
        let written = write(&mut out);
        let last = Bytes::from(std::mem::take(&mut out.buffer));
        match out.body_sender.take() {
            Some(body_sender) => {
                drop(body_sender.blocking_send(written.map(|()| last).map_err(io::Error::other)))
            }
            None => {
                written?;
                out.start_response(last.into());
            }
        }
        Ok(())
    }
}

/// Buffers a body, and begins a streamed response when the first chunk is full.
struct ChunkWriter<'a> {
    responder: &'a mut StreamingResponder,
    content_type: String,
    epoch: u64,
    buffer: Vec<u8>,
    /// Takes the chunks once the reply has begun.
    body_sender: Option<mpsc::Sender<io::Result<Bytes>>>,
}

impl ChunkWriter<'_> {
    fn start_response(&mut self, body: Body) {
        self.responder
            .begin(self.epoch, ([(header::CONTENT_TYPE, self.content_type.clone())], body));
    }
}

impl Write for ChunkWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.buffer.extend_from_slice(bytes);
        if self.buffer.len() >= CHUNK_BYTES {
            let body_sender = self.body_sender.take().unwrap_or_else(|| {
                let (body_sender, chunks) = mpsc::channel(2);
                self.start_response(Body::from_stream(ReceiverStream::new(chunks)));
                body_sender
            });
            let chunk = std::mem::replace(&mut self.buffer, Vec::with_capacity(2 * CHUNK_BYTES));
            self.body_sender
                .insert(body_sender)
                .blocking_send(Ok(chunk.into()))
                .map_err(|_| io::ErrorKind::BrokenPipe)?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The whole response with some rows, if that is short to write.
pub(super) fn short_response(
    query: &Query,
    rows: &ResultRows,
    epoch: u64,
    offer: FormatOffer,
) -> Option<Response> {
    let mut body = BoundedBuffer(Vec::new());
    write_results(query.result_header(), rows, offer.format, &mut body).ok()?;
    Some(with_epoch(epoch, ([(header::CONTENT_TYPE, offer.content_type())], body.0)))
}

/// A body that is short enough to be sent whole. Writing more than that to it fails.
struct BoundedBuffer(Vec<u8>);

impl Write for BoundedBuffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.0.len() + bytes.len() >= CHUNK_BYTES {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
