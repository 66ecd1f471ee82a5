//! The SPARQL 1.1 Graph Store Protocol, and RDF Patch.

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
use crate::formats::input::{PatchReader, PatchRow, Source, format_named};
use crate::server::Server;
use crate::server::media::{FOR_DATASETS, MediaType, negotiate, offers};
use crate::server::problem::{Problem, Reply};
use crate::server::request::Incoming;
use crate::server::response::{at_epoch, blocking, streaming};

pub(super) fn routes() -> MethodRouter<Arc<Server>> {
    get(read).put(write).post(write).patch(write).delete(remove)
}

/// What a request is about.
#[derive(Clone)]
enum Target {
    Dataset,
    /// A named graph, or the default one.
    Graph(Option<NamedNode>),
}

fn target(request: &Incoming) -> Reply<Target> {
    let mut graphs: Vec<_> = request.parameters.iris("graph")?.into_iter().map(Some).collect();
    graphs.extend(request.parameters.all("default").map(|_| None));
    if request.head.uri.path() != "/store" {
        graphs.push(Some(request.url()?));
    }
    match (graphs.pop(), graphs.is_empty()) {
        (graph, true) => Ok(graph.map_or(Target::Dataset, Target::Graph)),
        _ => Err(Problem::bad_request("a request can name only one graph")),
    }
}

fn no_such_graph() -> Problem {
    Problem::new(StatusCode::NOT_FOUND, "there is no such graph")
}

async fn read(request: Incoming) -> Reply {
    let target = target(&request)?;
    let formats =
        if let Target::Dataset = target { FOR_DATASETS } else { offers(QueryKind::Graph) };
    let offer = negotiate(request.header(header::ACCEPT), formats)?;
    streaming(move |responder| {
        // The graph's name goes in as the dataset, and so never becomes query text.
        let (pattern, name) = match &target {
            Target::Dataset => ("?graph { { ?subject ?predicate ?object } UNION { GRAPH ?graph { ?subject ?predicate ?object } } }", None),
            Target::Graph(name) => ("{ ?subject ?predicate ?object }", name.as_ref()),
        };
        let dataset = Dataset { default: name.cloned().into_iter().collect(), named: Vec::new() };
        let query = Query::parse_over(&format!("SELECT ?subject ?predicate ?object {pattern}"), None, "graph", &dataset)?.without_inference();
        let engine = &request.server.service.engine;
        let answer = engine.query_unless(&query, responder.cancellation.clone())?;
        if name.is_some_and(|_| answer.is_empty()) && !engine.has_graph(name)? {
            return Err(no_such_graph());
        }
        responder.send_rows(&query, &answer.rows, answer.epoch(), offer)
    })
    .await
}

async fn remove(request: Incoming) -> Reply {
    request.check_may_write()?;
    let Target::Graph(name) = target(&request)? else {
        return Err(Problem::bad_request("name a graph with ?graph=IRI or ?default"));
    };
    let (existed, epoch) = (request.server.service)
        .write(move |transaction| {
            let graph = transaction.graph_id(name.as_ref());
            let existed = transaction.has_graph(graph)?;
            if existed {
                transaction.empty(Some(graph), true, true)?;
                transaction.seal()?;
            }
            Ok(existed)
        })
        .await?;
    if existed { Ok(at_epoch(epoch, StatusCode::NO_CONTENT)) } else { Err(no_such_graph()) }
}

async fn write(request: Incoming) -> Reply {
    request.check_may_write()?;
    let (mut target, method) = (target(&request)?, &request.head.method);
    let essence = request.content_type().map(|media| media.essence).unwrap_or_default();
    match (matches!(&*essence, "application/rdf-patch" | "text/rdf-patch"), method) {
        (true, &Method::POST | &Method::PATCH) => return patch(request, target).await,
        (false, &Method::POST | &Method::PUT) => {}
        _ => {
            return Err(unsupported(
                "PATCH takes only application/rdf-patch, and PUT takes only RDF",
            ));
        }
    }
    let (mut sources, replaces) = (documents(&request).await?, method == Method::PUT);
    let mut location = None;
    if matches!(target, Target::Dataset)
        && !sources
            .iter()
            .all(|source| source.format.is_some_and(|format| format.supports_datasets()))
    {
        if replaces {
            return Err(Problem::bad_request(
                "name a graph with ?graph=IRI or ?default, or send a format that can hold a dataset",
            ));
        }
        let name = NamedNode::new_unchecked(format!(
            "{}/{:032x}",
            request.url()?.as_str(),
            rand::random::<u128>()
        ));
        location = Some([(header::LOCATION, name.as_str().to_owned())]);
        target = Target::Graph(Some(name));
    }
    if let Target::Graph(Some(name)) = &target {
        sources = sources
            .into_iter()
            .map(|source| source.graph(name.clone()).base(name.clone()))
            .collect();
    }
    let written = request.server.service.write(move |transaction| {
        let graph = if let Target::Graph(name) = &target {
            Some(transaction.graph_id(name.as_ref()))
        } else {
            None
        };
        let existed = graph.map_or(Ok(true), |graph| transaction.has_graph(graph))?;
        if replaces {
            transaction.empty(graph, true, true)?;
        }
        sources.into_iter().try_for_each(|source| transaction.load(source))?;
        transaction.seal().map(|_| existed)
    });
    let (existed, epoch) = written.await.map_err(Problem::in_request)?;
    Ok(at_epoch(
        epoch,
        (if existed { StatusCode::NO_CONTENT } else { StatusCode::CREATED }, location, ()),
    ))
}

fn unsupported(message: &str) -> Problem {
    Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, message)
}

fn source(request: &Incoming, name: &str, bytes: Bytes) -> Reply<Source> {
    let mut source = Source::stream(name, Cursor::new(bytes)).base(request.url()?);
    source.most_bytes = request.server.settings.body_bytes;
    Ok(source)
}

/// The body, or each part of a form.
async fn documents(request: &Incoming) -> Reply<Vec<Source>> {
    let unknown = || {
        unsupported(
            "the Content-Type must be that of Turtle, N-Triples, N-Quads, TriG, N3, RDF/XML, JSON-LD or RDF Patch",
        )
    };
    let content_type = request.header(header::CONTENT_TYPE).ok_or_else(unknown)?;
    let Ok(boundary) = multer::parse_boundary(content_type) else {
        let format = format_named(&MediaType::parse(content_type).essence).ok_or_else(unknown)?;
        return Ok(vec![source(request, "body", request.bytes().await?)?.format(format)]);
    };
    let mut form = multer::Multipart::new(
        tokio_stream::once(Ok::<_, Infallible>(request.bytes().await?)),
        boundary,
    );
    let mut sources = Vec::new();
    while let Some(part) = form.next_field().await.map_err(Problem::bad_request)? {
        let name = part.file_name().or(part.name()).unwrap_or("part").to_owned();
        // Browsers and curl seldom know the type of an RDF file, so its name comes first.
        let format = Source::file(&name)
            .format
            .or_else(|| format_named(part.content_type()?.essence_str()))
            .ok_or_else(unknown)?;
        sources.push(
            source(request, &name, part.bytes().await.map_err(Problem::bad_request)?)?
                .format(format),
        );
    }
    Ok(sources)
}

/// The whole patch is read first, so that a fault anywhere in it changes nothing.
async fn patch(request: Incoming, target: Target) -> Reply {
    let source = source(&request, "patch", request.bytes().await?)?;
    let read = move || {
        let (mut patch, mut transactions) = (PatchReader::open(source)?, Vec::new());
        while let Some(rows) = patch.next_transaction()? {
            transactions.push(rows);
        }
        if !patch.has_transactions {
            transactions = vec![transactions.into_iter().flatten().collect()];
        }
        if let Target::Graph(Some(name)) = target {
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
    let transactions = blocking(move || read().map_err(Problem::in_request)).await?;
    let written = request.server.service.write(move |transaction| {
        transactions.iter().try_for_each(|rows| {
            transaction.apply(rows);
            transaction.seal().map(drop)
        })
    });
    Ok(at_epoch(written.await?.1, StatusCode::NO_CONTENT))
}
