//! `/store`: the SPARQL 1.1 Graph Store Protocol, and RDF Patch.

use std::convert::Infallible;
use std::io::Cursor;
use std::sync::Arc;

use axum::body::Bytes;
use axum::http::{Method, StatusCode, header};
use axum::routing::{MethodRouter, get};
use oxrdf::NamedNode;
use sparflow_compiler::syntax::ast::Dataset;

use crate::engine::Query;
use crate::formats::QueryKind;
use crate::formats::input::{PatchReader, PatchRow, Source, parse_format_name};
use crate::server::HttpServer;
use crate::server::error::{HttpError, HttpResult};
use crate::server::media::{FOR_DATASETS, MediaRange, negotiate, offers};
use crate::server::request::IncomingRequest;
use crate::server::response::{run_blocking, run_streaming, with_epoch};

const ALL_TRIPLES: &str = "SELECT ?subject ?predicate ?object { ?subject ?predicate ?object }";
const ALL_QUADS: &str = "SELECT ?subject ?predicate ?object ?graph \
    { { ?subject ?predicate ?object } UNION { GRAPH ?graph { ?subject ?predicate ?object } } }";

pub(super) fn routes() -> MethodRouter<Arc<HttpServer>> {
    get(read).put(write).post(write).patch(write).delete(remove)
}

/// What a request reads or writes.
#[derive(Clone)]
enum GraphStoreTarget {
    Dataset,
    /// A named graph, or the default one.
    Graph(Option<NamedNode>),
}

/// A request names a graph with `?graph=IRI`, with `?default`, or by a path below `/store`, in
/// which case its URL is the name. If it names none, it is about the whole dataset.
fn target(request: &IncomingRequest) -> HttpResult<GraphStoreTarget> {
    let mut graphs: Vec<_> = request.parameters.iris("graph")?.into_iter().map(Some).collect();
    graphs.extend(request.parameters.all("default").map(|_| None));
    if request.head.uri.path() != "/store" {
        graphs.push(Some(request.url()?));
    }
    if graphs.len() > 1 {
        return Err(HttpError::bad_request("a request can name only one graph"));
    }
    Ok(graphs.pop().map_or(GraphStoreTarget::Dataset, GraphStoreTarget::Graph))
}

fn no_such_graph() -> HttpError {
    HttpError::new(StatusCode::NOT_FOUND, "there is no such graph")
}

async fn read(request: IncomingRequest) -> HttpResult {
    let target = target(&request)?;
    let formats = if let GraphStoreTarget::Dataset = target {
        FOR_DATASETS
    } else {
        offers(QueryKind::Graph)
    };
    let offer = negotiate(request.header(header::ACCEPT), formats)?;
    run_streaming(move |responder| {
        // The graph's name goes in as the dataset, and so never becomes query text.
        let (text, name) = match &target {
            GraphStoreTarget::Dataset => (ALL_QUADS, None),
            GraphStoreTarget::Graph(name) => (ALL_TRIPLES, name.as_ref()),
        };
        let dataset = Dataset { default: name.cloned().into_iter().collect(), named: Vec::new() };
        let query = Query::parse_over(text, None, "graph", &dataset)?.without_inference();
        let engine = &request.server.database.engine;
        let answer = engine.query_cancellable(&query, responder.cancellation.clone())?;
        if name.is_some() && answer.is_empty() && !engine.has_graph(name)? {
            return Err(no_such_graph());
        }
        responder.send_rows(&query, &answer.rows, answer.epoch(), offer)
    })
    .await
}

async fn remove(request: IncomingRequest) -> HttpResult {
    request.check_may_write()?;
    let GraphStoreTarget::Graph(name) = target(&request)? else {
        return Err(HttpError::bad_request("name a graph with ?graph=IRI or ?default"));
    };
    let (existed, epoch) = request
        .server
        .database
        .write(move |transaction| {
            let graph = transaction.graph_id(name.as_ref());
            let existed = transaction.has_graph(graph)?;
            if existed {
                transaction.clear_graphs(Some(graph), true, true)?;
                transaction.seal()?;
            }
            Ok(existed)
        })
        .await?;
    if existed { Ok(with_epoch(epoch, StatusCode::NO_CONTENT)) } else { Err(no_such_graph()) }
}

/// Handles PUT, which replaces the target, POST, which adds to it, and PATCH.
async fn write(request: IncomingRequest) -> HttpResult {
    request.check_may_write()?;
    let mut target = target(&request)?;
    let method = &request.head.method;
    let essence = request.content_type().map(|media| media.essence).unwrap_or_default();
    match (matches!(&*essence, "application/rdf-patch" | "text/rdf-patch"), method) {
        (true, &Method::POST | &Method::PATCH) => return patch(request, target).await,
        (false, &Method::POST | &Method::PUT) => {}
        _ => {
            return Err(unsupported_media_type(
                "PATCH takes only application/rdf-patch, and PUT takes only RDF",
            ));
        }
    }
    let mut sources = read_documents(&request).await?;
    let replaces = method == Method::PUT;
    let mut location = None;
    if matches!(target, GraphStoreTarget::Dataset)
        && !sources
            .iter()
            .all(|source| source.format.is_some_and(|format| format.supports_datasets()))
    {
        if replaces {
            return Err(HttpError::bad_request(
                "name a graph with ?graph=IRI or ?default, or send a format that can hold a dataset",
            ));
        }
        // Triples that are posted to the store itself go into a new graph, as the protocol says.
        let name = NamedNode::new_unchecked(format!(
            "{}/{:032x}",
            request.url()?.as_str(),
            rand::random::<u128>()
        ));
        location = Some([(header::LOCATION, name.as_str().to_owned())]);
        target = GraphStoreTarget::Graph(Some(name));
    }
    if let GraphStoreTarget::Graph(Some(name)) = &target {
        sources = sources
            .into_iter()
            .map(|source| source.graph(name.clone()).base(name.clone()))
            .collect();
    }
    let written = request.server.database.write(move |transaction| {
        let graph = if let GraphStoreTarget::Graph(name) = &target {
            Some(transaction.graph_id(name.as_ref()))
        } else {
            None
        };
        let existed = graph.map_or(Ok(true), |graph| transaction.has_graph(graph))?;
        if replaces {
            transaction.clear_graphs(graph, true, true)?;
        }
        sources.into_iter().try_for_each(|source| transaction.load(source))?;
        transaction.seal().map(|_| existed)
    });
    let (existed, epoch) = written.await.map_err(HttpError::in_request)?;
    Ok(with_epoch(
        epoch,
        (if existed { StatusCode::NO_CONTENT } else { StatusCode::CREATED }, location, ()),
    ))
}

fn unsupported_media_type(message: &str) -> HttpError {
    HttpError::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, message)
}

fn body_source(request: &IncomingRequest, name: &str, bytes: Bytes) -> HttpResult<Source> {
    let mut source = Source::stream(name, Cursor::new(bytes)).base(request.url()?);
    source.max_bytes = request.server.settings.max_body_bytes;
    Ok(source)
}

/// The RDF documents of a request: its body, or each part of a multipart form.
async fn read_documents(request: &IncomingRequest) -> HttpResult<Vec<Source>> {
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
    Ok(sources)
}

/// Applies an RDF Patch, with an epoch for each of its transactions. The whole patch is parsed
/// first, so that an error anywhere in it changes nothing. If the target is a named graph, the rows
/// that name no graph go there.
async fn patch(request: IncomingRequest, target: GraphStoreTarget) -> HttpResult {
    let source = body_source(&request, "patch", request.bytes().await?)?;
    let read = move || {
        let (mut patch, mut transactions) = (PatchReader::open(source)?, Vec::new());
        while let Some(rows) = patch.next_transaction()? {
            transactions.push(rows);
        }
        if !patch.has_transactions {
            transactions = vec![transactions.into_iter().flatten().collect()];
        }
        if let GraphStoreTarget::Graph(Some(name)) = target {
            let quads = transactions
                .iter_mut()
                .flatten()
                .map(|(PatchRow::Add(quad) | PatchRow::Delete(quad))| quad);
            quads
                .filter(|quad| quad.graph_name.is_default_graph())
                .for_each(|quad| quad.graph_name = name.clone().into());
        }
        Ok(transactions)
    };
    let transactions = run_blocking(move || read().map_err(HttpError::in_request)).await?;
    let written = request.server.database.write(move |transaction| {
        transactions.iter().try_for_each(|rows| {
            transaction.apply_patch_rows(rows);
            transaction.seal().map(drop)
        })
    });
    Ok(with_epoch(written.await?.1, StatusCode::NO_CONTENT))
}
