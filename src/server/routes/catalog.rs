//! What `/rules`, `/functions` and `/shapes` have in common. Each keeps named entries of the catalog, which
//! clients put, get and delete as source text.

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use sparflow_compiler::error::Result;
use sparflow_compiler::syntax::SourceText;

use crate::engine::Transaction;
use crate::server::conditions::{Preconditions, ResourceState};
use crate::server::error::{HttpError, HttpResult};
use crate::server::request::IncomingRequest;
use crate::server::response::{json_response, run_blocking, with_epoch};

pub(super) fn source_response(media_type: &str, text: &str) -> Response {
    let content_type = format!("{media_type}; charset=utf-8");
    ([(header::CONTENT_TYPE, content_type)], text.to_owned()).into_response()
}

/// Parses the request's body as the entry `name`, with the request's URL as its base.
pub(super) async fn parse_body<Entry: Send + 'static>(
    request: &IncomingRequest,
    name: &str,
    parse: impl FnOnce(SourceText<'_>) -> Result<Entry> + Send + 'static,
) -> HttpResult<Entry> {
    let text = request.text().await?;
    let base = request.url()?;
    let name = name.to_owned();
    run_blocking(move || {
        parse(SourceText { text: &text, base: Some(base.as_str()), name: &name })
            .map_err(HttpError::in_request)
    })
    .await
}

/// Sets an entry, or removes it if `entry` is `None`. `set` makes the change, and tells whether
/// the name had an entry. Removing an entry that does not exist makes no epoch.
pub(super) async fn write<Entry: Send + 'static>(
    request: &IncomingRequest,
    entry: Option<Entry>,
    set: impl FnOnce(&mut Transaction<'_>, Option<Entry>) -> Result<bool> + Send + 'static,
) -> HttpResult<CatalogWrite> {
    let conditions = Preconditions::of(request);
    let written = request.server.database.write(move |transaction| {
        let is_removal = entry.is_none();
        let existed = set(transaction, entry).map_err(HttpError::in_request)?;
        if existed || !is_removal {
            conditions.check_write(ResourceState::untagged(existed))?;
            transaction.seal()?;
        }
        Ok::<_, HttpError>(existed)
    });
    let (existed, epoch) = written.await?;
    Ok(CatalogWrite { existed, epoch })
}

/// The outcome of setting or removing an entry.
pub(super) struct CatalogWrite {
    existed: bool,
    epoch: u64,
}

impl CatalogWrite {
    pub fn put_response(self, description: &impl Serialize) -> Response {
        let status = if self.existed { StatusCode::OK } else { StatusCode::CREATED };
        with_epoch(self.epoch, json_response(status, description))
    }

    /// `None` if there was nothing to delete.
    pub fn delete_response(self) -> Option<Response> {
        self.existed.then(|| with_epoch(self.epoch, StatusCode::NO_CONTENT))
    }
}
