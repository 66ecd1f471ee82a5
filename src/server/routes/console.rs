//! The static files that are built into the binary: the web console, and the OpenAPI description.

use axum::extract::Path;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};

use crate::server::error::{HttpError, HttpResult};

/// The console's Content Security Policy. The page can run only its own scripts, reach only its own
/// server, and turn no text into markup.
const CONSOLE_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
require-trusted-types-for 'script'; trusted-types 'none'";

macro_rules! files {
    ($($name:literal)*) => { [$(($name, include_str!(concat!("../../../console/src/", $name)))),*] };
}

const FILES: &[(&str, &str)] = &files!(
    "answer.js" "catalogue.js" "data.js" "diagram.js" "dom.js" "editor.js" "examples.js"
    "explain.js" "main.js" "query.js" "reading.js" "server.js" "streams.js" "syntax.js" "validation.js"
    "icon.svg" "style.css"
);

/// Whether a path is that of a built-in file. These hold no data, so they need no token.
pub(crate) fn is_built_in(path: &str) -> bool {
    matches!(path, "/" | "/openapi.json") || path.starts_with("/console/")
}

fn file_response(content_type: &str, text: &'static str) -> Response {
    let headers = [
        (header::CONTENT_TYPE, format!("{content_type}; charset=utf-8")),
        (header::CONTENT_SECURITY_POLICY, CONSOLE_POLICY.to_owned()),
        (header::CACHE_CONTROL, "no-cache".to_owned()),
    ];
    (headers, text).into_response()
}

pub(super) async fn page() -> Response {
    file_response("text/html", include_str!("../../../console/src/index.html"))
}

pub(super) async fn file(Path(name): Path<String>) -> HttpResult {
    let found = FILES.iter().find(|(file_name, _)| *file_name == name);
    let (_, text) =
        found.ok_or_else(|| HttpError::new(StatusCode::NOT_FOUND, "there is no such file"))?;
    let content_type = match name.rsplit('.').next() {
        Some("css") => "text/css",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript",
    };
    Ok(file_response(content_type, text))
}

pub(super) async fn openapi() -> Response {
    file_response("application/json", include_str!("../openapi.json"))
}
