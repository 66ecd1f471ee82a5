//! `/store`: the SPARQL 1.1 Graph Store Protocol, and RDF Patch.

use std::sync::Arc;

use axum::http::{Method, StatusCode, header};
use axum::routing::{MethodRouter, get};
use oxrdf::NamedNode;
use sparflow_compiler::syntax::ast::Dataset;
use sparflow_compiler::terms::Id;

use super::uploads::{body_source, read_documents, unsupported_media_type};
use crate::engine::{Query, Transaction};
use crate::formats::QueryKind;
use crate::formats::input::{PatchReader, PatchRow};
use crate::server::HttpServer;
use crate::server::conditions::{Preconditions, ResourceState};
use crate::server::error::{HttpError, HttpResult};
use crate::server::media::{FOR_DATASETS, offers};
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
async fn target(request: &IncomingRequest) -> HttpResult<GraphStoreTarget> {
    let mut graphs: Vec<_> = request.parameters.iris("graph")?.into_iter().map(Some).collect();
    graphs.extend(request.parameters.all("default").map(|_| None));
    if request.head.uri.path() != "/store" {
        graphs.push(Some(name_of_path(request).await?));
    }
    if graphs.len() > 1 {
        return Err(HttpError::bad_request("a request can name only one graph"));
    }
    Ok(graphs.pop().map_or(GraphStoreTarget::Dataset, GraphStoreTarget::Graph))
}

/// The name of the graph at the request's path, which is its URL as the client knows it. A graph
/// that was stored under the server's own URL, before a proxy said otherwise, is still found.
async fn name_of_path(request: &IncomingRequest) -> HttpResult<NamedNode> {
    let (public, own) = (request.public_url()?, request.url()?);
    if public == own {
        return Ok(own);
    }
    let engine = request.server.database.engine.clone();
    run_blocking(move || {
        Ok(if engine.has_graph(Some(&own))? && !engine.has_graph(Some(&public))? {
            own
        } else {
            public
        })
    })
    .await
}

impl GraphStoreTarget {
    fn graph(&self, transaction: &Transaction<'_>) -> Option<Id> {
        if let Self::Graph(name) = self { Some(transaction.graph_id(name.as_ref())) } else { None }
    }

    /// Tells whether the target exists, unless the conditions of a write to it are false.
    fn check(&self, conditions: &Preconditions, transaction: &Transaction<'_>) -> HttpResult<bool> {
        let graph = self.graph(transaction);
        let exists = graph.map_or(Ok(true), |graph| transaction.has_graph(graph))?;
        let state = if exists {
            ResourceState::UnchangedSince(transaction.version(graph))
        } else {
            ResourceState::Absent
        };
        conditions.check_write(state).map(|()| exists)
    }
}

fn no_such_graph() -> HttpError {
    HttpError::new(StatusCode::NOT_FOUND, "there is no such graph")
}

async fn read(request: IncomingRequest) -> HttpResult {
    let target = target(&request).await?;
    let formats = if let GraphStoreTarget::Dataset = target {
        FOR_DATASETS
    } else {
        offers(QueryKind::Graph)
    };
    let offer = request.accept().negotiate(formats)?;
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
        let version = match &target {
            GraphStoreTarget::Dataset => answer.epoch(),
            GraphStoreTarget::Graph(_) => engine.graph_version(name, answer.epoch()),
        };
        let conditions = Preconditions::of(&request);
        responder.entity_tag = Some(conditions.tag(version, offer.media_type));
        if conditions.is_cached(version, offer.media_type)? {
            responder.begin(answer.epoch(), StatusCode::NOT_MODIFIED);
            return Ok(());
        }
        responder.send_rows(&query, &answer.rows, answer.epoch(), offer)
    })
    .await
}

async fn remove(request: IncomingRequest) -> HttpResult {
    request.check_may_write()?;
    let target @ GraphStoreTarget::Graph(_) = target(&request).await? else {
        return Err(HttpError::bad_request("name a graph with ?graph=IRI or ?default"));
    };
    let conditions = Preconditions::of(&request);
    let written = request.server.database.write(move |transaction| {
        transaction.allow_headroom_to_delete();
        if !target.check(&conditions, transaction)? {
            return Err(no_such_graph());
        }
        transaction.clear_graphs(target.graph(transaction), true, true)?;
        Ok(transaction.seal()?)
    });
    Ok(with_epoch(written.await?.1, StatusCode::NO_CONTENT))
}

/// Handles PUT, which replaces the target, POST, which adds to it, and PATCH.
async fn write(request: IncomingRequest) -> HttpResult {
    request.check_may_write()?;
    let mut target = target(&request).await?;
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
    let (replaces, lifetime) = (method == Method::PUT, request.lifetime()?);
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
            request.public_url()?.as_str(),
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
    let (conditions, makes_graph) = (Preconditions::of(&request), location.is_some());
    let written = request.server.database.write(move |transaction| {
        // A condition is about the request's own target, and not the graph that a `POST` makes.
        let existed = if makes_graph { &GraphStoreTarget::Dataset } else { &target }
            .check(&conditions, transaction)?;
        if replaces {
            transaction.allow_headroom_to_delete();
            transaction.clear_graphs(target.graph(transaction), true, true)?;
        }
        lifetime.map_or(Ok(()), |span| transaction.expire_after(span))?;
        for source in sources {
            let name = source.name.clone();
            let repairs = transaction.load_with_repairs(source).map_err(HttpError::in_request)?;
            repairs
                .warnings(&name, "statement")
                .for_each(|warning| tracing::warn!("{}", warning.escape_debug()));
        }
        transaction.seal().map_err(HttpError::in_request)?;
        Ok::<_, HttpError>(existed && !makes_graph)
    });
    let (existed, epoch) = written.await?;
    Ok(with_epoch(
        epoch,
        (if existed { StatusCode::NO_CONTENT } else { StatusCode::CREATED }, location, ()),
    ))
}

/// Applies an RDF Patch, with an epoch for each of its transactions. The whole patch is parsed
/// first, so that an error anywhere in it changes nothing. If the target is a named graph, the rows
/// that name no graph go there.
async fn patch(request: IncomingRequest, target: GraphStoreTarget) -> HttpResult {
    let source = body_source(&request, "patch", request.bytes().await?)?;
    let (conditions, condition_target) = (Preconditions::of(&request), target.clone());
    let (has_clock, lifetime) =
        (request.server.database.engine.clock().is_some(), request.lifetime()?);
    let read = move || {
        let mut patch = PatchReader::open(source, has_clock)?;
        let mut transactions = patch.all_transactions()?;
        let warnings = patch
            .expiry_warning()
            .into_iter()
            .chain(patch.repairs.warnings("patch", "transaction"));
        warnings.for_each(|warning| tracing::warn!("{warning}"));
        if let GraphStoreTarget::Graph(Some(name)) = target {
            for row in transactions.iter_mut().flatten() {
                if let PatchRow::Add(quad) | PatchRow::Delete(quad) = row
                    && quad.graph_name.is_default_graph()
                {
                    quad.graph_name = name.clone().into();
                }
            }
        }
        Ok(transactions)
    };
    let transactions = run_blocking(move || read().map_err(HttpError::in_request)).await?;
    let written = request.server.database.write(move |transaction| {
        if !conditions.is_empty() {
            condition_target.check(&conditions, transaction)?;
        }
        lifetime.map_or(Ok(()), |span| transaction.expire_after(span))?;
        for rows in &transactions {
            transaction.apply_patch_rows(rows);
            transaction.seal()?;
        }
        Ok::<_, HttpError>(())
    });
    Ok(with_epoch(written.await?.1, StatusCode::NO_CONTENT))
}
