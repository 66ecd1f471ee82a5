//! `/rules`: listing, reading, defining and removing rule sets.

use axum::extract::Path;
use axum::http::StatusCode;
use axum::response::Response;
use oxrdf::Term;
use serde::Serialize;
use sparflow_compiler::reasoning::{Entailment, RuleLanguage, RuleSet};

use super::catalog::{self, CatalogWrite};
use crate::server::ServerState;
use crate::server::error::{HttpError, HttpResult};
use crate::server::request::{IncomingRequest, check_name};
use crate::server::response::json_response;

/// The body of `GET /rules`.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct RuleListing<'a> {
    conclusions: ConclusionsDescription,
    definitions: Vec<GraphDefinitionDescription>,
    entailment: Option<&'static str>,
    /// The rule sets that the server was started with.
    files: Vec<RuleSetDescription<'a>>,
    /// The rule sets that clients have defined.
    rule_sets: Vec<RuleSetDescription<'a>>,
}

/// Which conclusions are stored. A `graph` of `None` is the default graph.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ConclusionsDescription {
    memory_bytes: usize,
    mode: &'static str,
    on_demand: Vec<OnDemandDescription>,
    stored: Vec<StoredGraphDescription>,
}

#[derive(Serialize)]
struct StoredGraphDescription {
    graph: Option<String>,
    triples: u64,
}

/// The triples of a graph, or of one predicate or class in it, that could not be stored.
#[derive(Serialize)]
struct OnDemandDescription {
    class: Option<String>,
    graph: Option<String>,
    predicate: Option<String>,
    reason: String,
}

/// A Networked Graphs definition, and why it is left out if it is broken.
#[derive(Serialize)]
struct GraphDefinitionDescription {
    error: Option<String>,
    graph: Option<String>,
    query: Option<String>,
}

#[derive(Serialize)]
struct RuleSetDescription<'a> {
    name: &'a str,
    rules: usize,
    #[serde(rename = "type")]
    media_type: &'static str,
}

fn describe(rules: &RuleSet) -> RuleSetDescription<'_> {
    let rules = rules.parsed();
    RuleSetDescription {
        name: &rules.name,
        rules: rules.file.rule_count(),
        media_type: rules.language.media_type(),
    }
}

fn no_such_rules() -> HttpError {
    HttpError::new(StatusCode::NOT_FOUND, "there is no such rule set")
}

pub(super) async fn list(server: ServerState) -> Response {
    let engine = &server.database.engine;
    let compiled = engine.compiled_catalog();
    let text = |id| match engine.dictionary().term(id)? {
        Term::NamedNode(iri) => Some(iri.into_string()),
        Term::Literal(literal) => Some(literal.value().to_owned()),
        other => Some(other.to_string()),
    };
    let definitions =
        compiled.definitions().map(|(graph, query, error)| GraphDefinitionDescription {
            error: error.map(ToString::to_string),
            graph: text(graph),
            query: text(query),
        });
    let (mode, status) = engine.conclusions();
    let stored = status
        .graphs
        .iter()
        .map(|&(graph, triples)| StoredGraphDescription { graph: text(graph), triples });
    let on_demand = status.on_demand.iter().map(|(graph, key, reason)| {
        let [_, predicate, class] = key.constants().map(|id| id.and_then(text));
        OnDemandDescription { class, graph: text(*graph), predicate, reason: reason.clone() }
    });
    let listing = RuleListing {
        conclusions: ConclusionsDescription {
            memory_bytes: status.bytes(),
            mode: mode.name(),
            on_demand: on_demand.collect(),
            stored: stored.collect(),
        },
        definitions: definitions.collect(),
        entailment: compiled.catalog.entailment.map(Entailment::name),
        files: compiled.catalog.fixed.iter().map(describe).collect(),
        rule_sets: compiled.catalog.named.values().map(describe).collect(),
    };
    json_response(StatusCode::OK, &listing)
}

pub(super) async fn read(Path(name): Path<String>, server: ServerState) -> HttpResult {
    let compiled = server.database.engine.compiled_catalog();
    let rules = compiled.catalog.named.get(&name).ok_or_else(no_such_rules)?.parsed();
    Ok(catalog::source_response(rules.language.media_type(), &rules.text))
}

pub(super) async fn define(Path(name): Path<String>, request: IncomingRequest) -> HttpResult {
    request.check_may_write()?;
    check_name(&name, "a rule set")?;
    let language =
        request.content_type().and_then(|media| RuleLanguage::of_media_type(&media.essence));
    let language = language.ok_or_else(|| {
        let known: Vec<_> = RuleLanguage::media_types().collect();
        HttpError::new(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            format!("the Content-Type must be one of {}", known.join(", ")),
        )
    })?;
    let engine = request.server.database.engine.clone();
    let rules = catalog::parse_body(&request, &name, move |source| {
        engine.with_imports(&RuleSet::parse(source, language)?)
    })
    .await?;
    rules
        .imported()
        .into_iter()
        .flat_map(|imported| &imported.warnings)
        .for_each(|warning| tracing::warn!("{warning}"));
    let change = set(&request, name, Some(rules.clone())).await?;
    Ok(change.put_response(&describe(&rules)))
}

pub(super) async fn remove(Path(name): Path<String>, request: IncomingRequest) -> HttpResult {
    request.check_may_write()?;
    set(&request, name, None).await?.delete_response().ok_or_else(no_such_rules)
}

async fn set(
    request: &IncomingRequest,
    name: String,
    rules: Option<RuleSet>,
) -> HttpResult<CatalogWrite> {
    catalog::write(request, rules, move |transaction, rules| transaction.set_rules(&name, rules))
        .await
}
