//! The files that are built into the binary: the console, and the description of the routes.

use axum::extract::Path;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};

use crate::server::problem::{Problem, Reply};

/// The page can run only its own scripts, reach only its own server, and make no text into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
require-trusted-types-for 'script'; trusted-types 'none'";

macro_rules! files {
    ($($name:literal)*) => { [$(($name, include_str!(concat!("../../../console/src/", $name)))),*] };
}

const FILES: &[(&str, &str)] = &files!(
    "answer.js" "catalogue.js" "data.js" "diagram.js" "dom.js" "editor.js" "examples.js"
    "explain.js" "main.js" "query.js" "reading.js" "server.js" "syntax.js"
    "icon.svg" "style.css"
);

/// Whether a path leads to these files. They hold no data, so they need no token.
pub(crate) fn is_built_in(path: &str) -> bool {
    matches!(path, "/" | "/openapi.json") || path.starts_with("/console/")
}

fn reply(content_type: &str, text: &'static str) -> Response {
    let headers = [
        (header::CONTENT_TYPE, format!("{content_type}; charset=utf-8")),
        (header::CONTENT_SECURITY_POLICY, POLICY.to_owned()),
        (header::CACHE_CONTROL, "no-cache".to_owned()),
    ];
    (headers, text).into_response()
}

pub(super) async fn page() -> Response {
    reply("text/html", include_str!("../../../console/src/index.html"))
}

pub(super) async fn file(Path(name): Path<String>) -> Reply {
    let found = FILES.iter().find(|file| file.0 == name);
    let (_, text) =
        found.ok_or_else(|| Problem::new(StatusCode::NOT_FOUND, "there is no such file"))?;
    let content_type = match name.rsplit('.').next() {
        Some("css") => "text/css",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript",
    };
    Ok(reply(content_type, text))
}

pub(super) async fn description() -> Response {
    reply("application/json", include_str!("../openapi.json"))
}
