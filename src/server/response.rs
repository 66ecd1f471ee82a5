//! Doing work that blocks, and streaming what it writes.

use std::io::{self, Write};

use axum::body::{Body, Bytes};
use axum::http::{HeaderName, StatusCode, header};
use axum::response::{IntoResponse, Response};
use sparflow_compiler::error::Result;
use tokio::sync::{mpsc, oneshot};
use tokio_stream::wrappers::ReceiverStream;

use super::media::Offer;
use super::problem::{Problem, Reply};
use crate::engine::{Cancellation, Query};
use crate::formats::ResultRows;
use crate::formats::output::write_results;

pub(super) const EPOCH: HeaderName = HeaderName::from_static("sparflow-epoch");
pub(super) const CHUNK_BYTES: usize = 64 << 10;

pub(super) fn at_epoch(epoch: u64, response: impl IntoResponse) -> Response {
    ([(EPOCH, epoch.to_string())], response).into_response()
}

pub(super) fn as_json(status: StatusCode, value: &serde_json::Value) -> Response {
    (status, [(header::CONTENT_TYPE, "application/json")], format!("{value:#}\n")).into_response()
}

fn crashed<E>(_: E) -> Problem {
    Problem::new(StatusCode::INTERNAL_SERVER_ERROR, "the request failed; this is a bug in sparflow")
}

pub(super) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Reply<T> + Send + 'static,
) -> Reply<T> {
    tokio::task::spawn_blocking(work).await.map_err(crashed)?
}

/// Cancels the work when the handler is dropped, which happens when its client goes.
struct Interest(Cancellation);

impl Drop for Interest {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

/// Runs work that replies through a [`Responder`], and may go on writing after the reply has begun.
pub(super) async fn streaming(
    work: impl FnOnce(&mut Responder) -> Reply<()> + Send + 'static,
) -> Reply {
    let (read_set, (head, reply)) = (Interest(Cancellation::default()), oneshot::channel());
    let mut responder = Responder { cancellation: read_set.0.clone(), head: Some(head) };
    tokio::task::spawn_blocking(move || {
        if let (Err(problem), Some(head)) = (work(&mut responder), responder.head.take()) {
            head.send(Err(problem)).ok();
        }
    });
    reply.await.map_err(crashed)?
}

pub(super) struct Responder {
    pub cancellation: Cancellation,
    head: Option<oneshot::Sender<Reply>>,
}

impl Responder {
    pub fn send_rows(
        &mut self,
        query: &Query,
        rows: &ResultRows,
        epoch: u64,
        offer: Offer,
    ) -> Reply<()> {
        self.send(offer.content_type(), epoch, |out| {
            write_results(query.result_header(), rows, offer.format, out)
        })
    }

    /// A short body is sent whole, with its length. If a long one fails midway, the connection is
    /// broken off, so that the client cannot take the part for the whole.
    pub fn send(
        &mut self,
        content_type: String,
        epoch: u64,
        write: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Reply<()> {
        let mut out =
            Chunks { responder: self, content_type, epoch, buffer: Vec::new(), rest: None };
        let written = write(&mut out);
        let last = Bytes::from(std::mem::take(&mut out.buffer));
        match out.rest.take() {
            Some(rest) => {
                drop(rest.blocking_send(written.map(|()| last).map_err(io::Error::other)))
            }
            None => {
                written?;
                out.begin(last.into());
            }
        }
        Ok(())
    }
}

struct Chunks<'a> {
    responder: &'a mut Responder,
    content_type: String,
    epoch: u64,
    buffer: Vec<u8>,
    /// Takes the chunks once the reply has begun.
    rest: Option<mpsc::Sender<io::Result<Bytes>>>,
}

impl Chunks<'_> {
    fn begin(&mut self, body: Body) {
        let response =
            at_epoch(self.epoch, ([(header::CONTENT_TYPE, self.content_type.clone())], body));
        if let Some(head) = self.responder.head.take() {
            head.send(Ok(response)).ok();
        }
    }
}

impl Write for Chunks<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.buffer.extend_from_slice(bytes);
        if self.buffer.len() >= CHUNK_BYTES {
            let rest = self.rest.take().unwrap_or_else(|| {
                let (rest, chunks) = mpsc::channel(2);
                self.begin(Body::from_stream(ReceiverStream::new(chunks)));
                rest
            });
            let chunk = std::mem::replace(&mut self.buffer, Vec::with_capacity(2 * CHUNK_BYTES));
            self.rest
                .insert(rest)
                .blocking_send(Ok(chunk.into()))
                .map_err(|_| io::ErrorKind::BrokenPipe)?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
