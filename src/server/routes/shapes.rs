//! `/shapes` and `/validation`: listing, reading, defining and removing shapes graphs, and their report.

use std::collections::BTreeMap;

use axum::extract::Path;
use axum::http::StatusCode;
use oxrdf::Term;
use oxrdfio::RdfFormat;
use serde::Serialize;
use sparflow_compiler::shapes::{NamedShapes, REPORT_GRAPH, SHAPES_NAME, ShapeSet, sh};

use super::catalog::{self, CatalogWrite};
use crate::engine::{Query, parse_named_shapes};
use crate::formats::QueryKind;
use crate::server::ServerState;
use crate::server::error::{HttpError, HttpResult};
use crate::server::media::offers;
use crate::server::request::{IncomingRequest, check_name};
use crate::server::response::{json_response, run_blocking, run_streaming, with_epoch};

/// The body of `GET /shapes`.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ShapesListing<'a> {
    /// The one graph of the files that the server was started with, if there are any.
    files: Option<ShapesDescription<'a>>,
    /// The graphs that clients have defined.
    shapes_graphs: Vec<ShapesDescription<'a>>,
}

#[derive(Serialize)]
struct ShapesDescription<'a> {
    enforced: bool,
    name: Option<&'a str>,
    /// The number of results of each severity. One of SHACL's own goes by its local name.
    #[serde(skip_serializing_if = "Option::is_none")]
    results: Option<BTreeMap<String, u64>>,
    shapes: usize,
}

fn describe(set: &ShapeSet, is_enforced: bool) -> ShapesDescription<'_> {
    ShapesDescription {
        enforced: is_enforced,
        name: set.name.as_deref(),
        results: None,
        shapes: set.shape_count(),
    }
}

fn no_such_shapes() -> HttpError {
    HttpError::new(StatusCode::NOT_FOUND, "there is no such shapes graph")
}

pub(super) async fn list(server: ServerState) -> HttpResult {
    let engine = server.database.engine.clone();
    run_blocking(move || {
        let counts = format!(
            "SELECT ?name ?severity (COUNT(*) AS ?count) FROM {REPORT_GRAPH}
            {{ ?result {} ?severity OPTIONAL {{ ?result {SHAPES_NAME} ?name }} }} GROUP BY ?name ?severity",
            sh("resultSeverity")
        );
        let counts = engine.query(&Query::parse(&counts, None)?)?;
        let text = |cell: &Option<Term>| match cell.as_ref()? {
            Term::NamedNode(iri) => Some(iri.as_str().trim_start_matches("http://www.w3.org/ns/shacl#").to_owned()),
            Term::Literal(literal) => Some(literal.value().to_owned()),
            _ => None,
        };
        let with_results = |set, is_enforced| {
            let description = describe(set, is_enforced);
            let own = counts.rows().filter(|row| text(&row[0]).as_deref() == description.name);
            let found = own.filter_map(|row| Some((text(&row[1])?, text(&row[2])?.parse().ok()?)));
            let none = ["Violation", "Warning", "Info"].map(|severity| (severity.to_owned(), 0));
            ShapesDescription { results: Some(none.into_iter().chain(found).collect()), ..description }
        };
        let catalog = &engine.compiled_catalog().catalog;
        let listing = ShapesListing {
            files: catalog.fixed_shapes.as_deref().map(|set| with_results(set, false)),
            shapes_graphs: catalog.named_shapes.values().map(|named| with_results(&named.set, named.is_enforced)).collect(),
        };
        Ok(with_epoch(counts.epoch(), json_response(StatusCode::OK, &listing)))
    })
    .await
}

pub(super) async fn read(Path(name): Path<String>, server: ServerState) -> HttpResult {
    let compiled = server.database.engine.compiled_catalog();
    let shapes = compiled.catalog.named_shapes.get(&name).ok_or_else(no_such_shapes)?;
    Ok(catalog::source_response(&shapes.media_type, &shapes.text))
}

pub(super) async fn define(Path(name): Path<String>, request: IncomingRequest) -> HttpResult {
    request.check_may_write()?;
    check_name(&name, "a shapes graph")?;
    let is_enforced = request.parameters.switch("enforce")?.unwrap_or(false);
    let format =
        request.content_type().and_then(|media| RdfFormat::from_media_type(&media.essence));
    let unknown = || {
        HttpError::new(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            "the Content-Type must be that of an RDF format, such as text/turtle",
        )
    };
    let media_type = format.ok_or_else(unknown)?.media_type();
    let shapes = catalog::parse_body(&request, &name, move |source| {
        parse_named_shapes(source, media_type, is_enforced)
    })
    .await?;
    Ok(set(&request, name, Some(shapes.clone()))
        .await?
        .put_response(&describe(&shapes.set, is_enforced)))
}

pub(super) async fn remove(Path(name): Path<String>, request: IncomingRequest) -> HttpResult {
    request.check_may_write()?;
    set(&request, name, None).await?.delete_response().ok_or_else(no_such_shapes)
}

async fn set(
    request: &IncomingRequest,
    name: String,
    shapes: Option<NamedShapes>,
) -> HttpResult<CatalogWrite> {
    catalog::write(request, shapes, move |transaction, shapes| {
        transaction.set_shapes(&name, shapes)
    })
    .await
}

pub(super) async fn report(request: IncomingRequest) -> HttpResult {
    let offer = request.accept().negotiate(offers(QueryKind::Graph))?;
    run_streaming(move |responder| {
        let engine = &request.server.database.engine;
        let query = format!("PREFIX sh: <http://www.w3.org/ns/shacl#> CONSTRUCT FROM {REPORT_GRAPH} WHERE {{ ?s ?p ?o }}");
        let query = Query::parse(&query, None)?;
        let answer = engine.query_cancellable(&query, responder.cancellation.clone())?;
        // The graph is empty only if there are no shapes, and then the data conforms.
        let rows = if answer.is_empty() { &engine.validation_report()? } else { &answer.rows };
        responder.send_rows(&query, rows, answer.epoch(), offer)
    })
    .await
}
