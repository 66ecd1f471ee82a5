//! `/functions`: listing, reading, defining and removing libraries of functions.

use axum::extract::Path;
use axum::http::StatusCode;
use axum::response::Response;
use serde::Serialize;
use sparflow_compiler::reasoning::{Catalog, FunctionFile};

use super::catalog::{self, CatalogWrite};
use crate::server::ServerState;
use crate::server::error::{HttpError, HttpResult};
use crate::server::request::{IncomingRequest, check_name};
use crate::server::response::json_response;

/// The body of `GET /functions`.
#[derive(Serialize)]
struct LibraryListing<'a> {
    /// The libraries that the server was started with.
    files: Vec<LibraryDescription<'a>>,
    /// The libraries that clients have defined.
    libraries: Vec<LibraryDescription<'a>>,
}

#[derive(Serialize)]
struct LibraryDescription<'a> {
    /// The IRIs of the library's functions.
    declares: Vec<&'a str>,
    name: &'a str,
}

fn describe<'a>(functions: &'a FunctionFile, catalog: &'a Catalog) -> LibraryDescription<'a> {
    let name = functions.text().name;
    let own = catalog.library.values().filter(|declared| *declared.origin.file == *name);
    LibraryDescription { declares: own.map(|declared| declared.iri.as_str()).collect(), name }
}

fn no_such_library() -> HttpError {
    HttpError::new(StatusCode::NOT_FOUND, "there is no such library")
}

pub(super) async fn list(server: ServerState) -> Response {
    let catalog = &server.database.engine.compiled_catalog().catalog;
    let describe = |functions| describe(functions, catalog);
    let listing = LibraryListing {
        files: catalog.fixed_functions.iter().map(describe).collect(),
        libraries: catalog.named_functions.values().map(describe).collect(),
    };
    json_response(StatusCode::OK, &listing)
}

pub(super) async fn read(Path(name): Path<String>, server: ServerState) -> HttpResult {
    let compiled = server.database.engine.compiled_catalog();
    let functions = compiled.catalog.named_functions.get(&name).ok_or_else(no_such_library)?;
    Ok(catalog::source_response("application/sparql-query", functions.text().text))
}

pub(super) async fn define(Path(name): Path<String>, request: IncomingRequest) -> HttpResult {
    request.check_may_write()?;
    check_name(&name, "a library")?;
    let functions = catalog::parse_body(&request, &name, FunctionFile::parse).await?;
    let change = set(&request, name, Some(functions.clone())).await?;
    let compiled = request.server.database.engine.compiled_catalog();
    Ok(change.put_response(&describe(&functions, &compiled.catalog)))
}

pub(super) async fn remove(Path(name): Path<String>, request: IncomingRequest) -> HttpResult {
    request.check_may_write()?;
    set(&request, name, None).await?.delete_response().ok_or_else(no_such_library)
}

/// Sets or removes a library, unless that would break a named view. Anonymous views do not count,
/// since a client that can only read must not be able to block a write.
async fn set(
    request: &IncomingRequest,
    name: String,
    functions: Option<FunctionFile>,
) -> HttpResult<CatalogWrite> {
    let view_queries: Vec<_> = request
        .server
        .database
        .views()
        .iter()
        .filter_map(|view| view.spec.query.clone().ok())
        .collect();
    let written = catalog::write(request, functions, move |transaction, functions| {
        transaction.set_functions(&name, functions, &view_queries)
    });
    written.await
}
