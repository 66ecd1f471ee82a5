//! The RDF documents in the body of a request to `/store`.

use std::convert::Infallible;
use std::io::Cursor;

use axum::body::Bytes;
use axum::http::{StatusCode, header};

use crate::formats::input::{Source, parse_format_name};
use crate::server::error::{HttpError, HttpResult};
use crate::server::media::MediaRange;
use crate::server::request::IncomingRequest;

pub(super) fn unsupported_media_type(message: &str) -> HttpError {
    HttpError::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, message)
}

pub(super) fn body_source(
    request: &IncomingRequest,
    name: &str,
    bytes: Bytes,
) -> HttpResult<Source> {
    let mut source = Source::stream(name, Cursor::new(bytes)).base(request.url()?);
    source.max_bytes = request.server.settings.max_body_bytes;
    Ok(source)
}

/// The RDF documents of a request: its body, or each part of a multipart form.
pub(super) async fn read_documents(request: &IncomingRequest) -> HttpResult<Vec<Source>> {
    let unknown = || {
        unsupported_media_type(
            "the Content-Type must be that of Turtle, N-Triples, N-Quads, TriG, N3, RDF/XML, JSON-LD or RDF Patch",
        )
    };
    let content_type = request.header(header::CONTENT_TYPE).ok_or_else(unknown)?;
    let Ok(boundary) = multer::parse_boundary(content_type) else {
        let format =
            parse_format_name(&MediaRange::parse(content_type).essence).ok_or_else(unknown)?;
        return Ok(vec![body_source(request, "body", request.bytes().await?)?.format(format)]);
    };
    let mut form = multer::Multipart::new(
        tokio_stream::once(Ok::<_, Infallible>(request.bytes().await?)),
        boundary,
    );
    let mut sources = Vec::new();
    while let Some(part) = form.next_field().await.map_err(HttpError::bad_request)? {
        let name = part.file_name().or(part.name()).unwrap_or("part").to_owned();
        // Browsers and curl seldom know the type of an RDF file, so its name comes first.
        let format = Source::file(&name)
            .format
            .or_else(|| parse_format_name(part.content_type()?.essence_str()))
            .ok_or_else(unknown)?;
        sources.push(
            body_source(request, &name, part.bytes().await.map_err(HttpError::bad_request)?)?
                .format(format),
        );
    }
    if sources.is_empty() {
        return Err(HttpError::bad_request("the form holds no document"));
    }
    Ok(sources)
}
