//! The routes of libraries.

use axum::extract::Path;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};
use sparflow_compiler::reasoning::{Catalog, FunctionFile};
use sparflow_compiler::syntax::SourceText;

use crate::server::State;
use crate::server::problem::{Problem, Reply};
use crate::server::request::{Incoming, check_name};
use crate::server::response::{as_json, at_epoch, blocking};

fn no_such_library() -> Problem {
    Problem::new(StatusCode::NOT_FOUND, "there is no such library")
}

fn describe(functions: &FunctionFile, catalog: &Catalog) -> Value {
    let name = functions.text().name;
    let own = catalog.library.values().filter(|declared| *declared.origin.file == *name);
    json!({ "name": name, "declares": own.map(|declared| declared.iri.as_str()).collect::<Value>() })
}

pub(super) async fn list(server: State) -> Response {
    let catalog = &server.service.engine.compiled_catalog().catalog;
    let describe = |functions| describe(functions, catalog);
    let all = json!({
        "files": catalog.fixed_functions.iter().map(describe).collect::<Value>(),
        "libraries": catalog.named_functions.values().map(describe).collect::<Value>(),
    });
    as_json(StatusCode::OK, &all)
}

pub(super) async fn read(Path(name): Path<String>, server: State) -> Reply {
    let compiled_catalog = server.service.engine.compiled_catalog();
    let text = compiled_catalog
        .catalog
        .named_functions
        .get(&name)
        .ok_or_else(no_such_library)?
        .text()
        .text;
    Ok(([(header::CONTENT_TYPE, "application/sparql-query; charset=utf-8")], text.to_owned())
        .into_response())
}

pub(super) async fn define(Path(name): Path<String>, request: Incoming) -> Reply {
    request.check_may_write()?;
    check_name(&name, "a library")?;
    let (text, base) = (request.text().await?, request.url()?);
    let parse = move || {
        FunctionFile::parse(SourceText { text: &text, base: Some(base.as_str()), name: &name })
    };
    let functions = blocking(move || parse().map_err(Problem::in_request)).await?;
    let (existed, epoch) =
        set(&request, functions.text().name.to_owned(), Some(functions.clone())).await?;
    let description =
        describe(&functions, &request.server.service.engine.compiled_catalog().catalog);
    Ok(at_epoch(
        epoch,
        as_json(if existed { StatusCode::OK } else { StatusCode::CREATED }, &description),
    ))
}

pub(super) async fn remove(Path(name): Path<String>, request: Incoming) -> Reply {
    request.check_may_write()?;
    let (existed, epoch) = set(&request, name, None).await?;
    if existed { Ok(at_epoch(epoch, StatusCode::NO_CONTENT)) } else { Err(no_such_library()) }
}

/// Only named views hold a change back, since a client that can only read must not.
async fn set(
    request: &Incoming,
    name: String,
    functions: Option<FunctionFile>,
) -> Reply<(bool, u64)> {
    let service = &request.server.service;
    let standing =
        Vec::from_iter(service.views().iter().filter_map(|view| view.query.clone().ok()));
    let written = service.write(move |transaction| {
        let is_removal = functions.is_none();
        let existed = transaction.set_functions(&name, functions, &standing)?;
        if existed || !is_removal {
            transaction.seal()?;
        }
        Ok(existed)
    });
    written.await.map_err(Problem::in_request)
}
