//! `/sparql`: queries and updates, by the SPARQL 1.1 Protocol. A query whose client accepts
//! `text/event-stream` becomes a subscription.

use std::sync::Arc;
use std::time::Duration;

use axum::http::StatusCode;
use axum::response::Response;
use oxrdf::NamedNode;
use sparflow_compiler::interrupt::hurried;
use sparflow_compiler::reasoning::Entailment;
use sparflow_compiler::syntax::ast::Dataset;

use crate::engine::{Engine, Query, Update};
use crate::formats::QueryKind;
use crate::server::conditions::{Preconditions, ResourceState};
use crate::server::error::{HttpError, HttpResult};
use crate::server::events;
use crate::server::media::{Accept, offers};
use crate::server::request::IncomingRequest;
use crate::server::response::{run_blocking, run_streaming, short_response, with_epoch};

/// The query that answers a GET without `query`. It constructs the endpoint's service description,
/// with the endpoint's URL as its base. `REGIME` is replaced by the IRI of the entailment regime.
const SERVICE_DESCRIPTION: &str = "
    PREFIX sd: <http://www.w3.org/ns/sparql-service-description#>
    PREFIX formats: <http://www.w3.org/ns/formats/>
    CONSTRUCT {
        <#service> a sd:Service ;
            sd:endpoint <> ;
            sd:supportedLanguage sd:SPARQL10Query, sd:SPARQL11Query, sd:SPARQL11Update ;
            sd:feature sd:EmptyGraphs ;
            sd:defaultEntailmentRegime <REGIME> ;
            sd:resultFormat formats:SPARQL_Results_JSON, formats:SPARQL_Results_XML, formats:SPARQL_Results_CSV,
                formats:SPARQL_Results_TSV, formats:Turtle, formats:N-Triples, formats:RDF_XML, formats:JSON-LD .
    } WHERE {}";

/// A query is first tried, and an update first parsed, on the thread that received it, if its text is no longer than this.
const SHORT_QUERY_BYTES: usize = 4 << 10;
/// How long that attempt may take.
const SMALL_QUERY_TIME: Duration = Duration::from_millis(1);

pub(super) async fn get(request: IncomingRequest) -> HttpResult {
    if request.parameters.all("update").next().is_some() {
        return Err(HttpError::new(
            StatusCode::METHOD_NOT_ALLOWED,
            "an update must be sent with POST",
        ));
    }
    let description = || {
        let regime = request.server.database.engine.compiled_catalog().catalog.entailment;
        SERVICE_DESCRIPTION.replace(
            "REGIME",
            regime.map_or("http://www.w3.org/ns/entailment/Simple", Entailment::iri),
        )
    };
    let (text, base) = match request.parameters.at_most_one("query")? {
        Some(text) => (text.to_owned(), request.url()?),
        None => (description(), request.public_url()?),
    };
    query(request, text, base).await
}

pub(super) async fn post(mut request: IncomingRequest) -> HttpResult {
    let essence = request.content_type().map(|media| media.essence).unwrap_or_default();
    let (mut direct_query, mut direct_update) = (None, None);
    match essence.as_str() {
        "application/sparql-query" => direct_query = Some(request.text().await?),
        "application/sparql-update" => {
            request.check_may_write()?;
            direct_update = Some(request.text().await?);
        }
        "application/x-www-form-urlencoded" => {
            let form = request.bytes().await?;
            request.parameters.add(&form)?;
        }
        _ => {
            let message = "the Content-Type must be application/sparql-query, application/sparql-update or application/x-www-form-urlencoded";
            return Err(HttpError::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, message));
        }
    }
    let texts = |name, direct: Option<String>| {
        request.parameters.all(name).map(str::to_owned).chain(direct).collect::<Vec<_>>()
    };
    let mut queries = texts("query", direct_query);
    let mut updates = texts("update", direct_update);
    match (queries.len(), updates.len()) {
        (1, 0) => {
            let base = request.url()?;
            query(request, queries.remove(0), base).await
        }
        (0, 1) => update(request, updates.remove(0)).await,
        _ => Err(HttpError::bad_request("a request must hold exactly one `query` or one `update`")),
    }
}

async fn query(request: IncomingRequest, text: String, base: NamedNode) -> HttpResult {
    let dataset = Dataset {
        default: request.parameters.dataset_graphs("default-graph-uri")?,
        named: request.parameters.dataset_graphs("named-graph-uri")?,
    };
    let infers = request.parameters.switch("infer")?.unwrap_or(true);
    let has_unordered_limits = request.parameters.switch("unordered-limit")?.unwrap_or(false);
    let server = Arc::clone(&request.server);
    let parameters = request.parameters.clone();
    let is_short = text.len() <= SHORT_QUERY_BYTES;
    let parse = move || {
        let query = Query::parse_over(&text, Some(base.as_str()), "query", &dataset)
            .and_then(|query| parameters.bindings().into_iter().try_fold(query, Query::bind_text))
            .map_err(HttpError::in_request)?;
        let query = if has_unordered_limits { query.unordered_limit() } else { query };
        Ok::<_, HttpError>(if infers { query } else { query.without_inference() })
    };
    let accept = request.accept();
    if [QueryKind::Solutions, QueryKind::Graph]
        .into_iter()
        .all(|kind| accept.prefers_events_to(offers(kind)))
    {
        let anonymous_view = run_blocking(move || {
            server.database.register_anonymous(parse()?).map_err(HttpError::in_request)
        })
        .await?;
        let reader = request.server.database.reader(Arc::clone(&anonymous_view.view), &[])?;
        return Ok(events::subscribe(&request, reader, None, Some(anonymous_view)));
    }
    // Handing a lookup to another thread, and its answer back, would take longer than answering it.
    let attempt = || small_response(&server.database.engine, &parse().ok()?, &accept);
    if is_short && let Ok(Some(response)) = hurried(attempt) {
        return Ok(response);
    }
    run_streaming(move |responder| {
        let query = parse()?;
        let offer = accept.negotiate(offers(query.kind()))?;
        let answer =
            server.database.engine.query_cancellable(&query, responder.cancellation.clone())?;
        responder.send_rows(&query, &answer.rows, answer.epoch(), offer)
    })
    .await
}

/// The whole response to a query, if that is quick to answer and short to write.
fn small_response(engine: &Engine, query: &Query, accept: &Accept) -> Option<Response> {
    let offer = accept.negotiate(offers(query.kind())).ok()?;
    let answer = engine.query_at_once(query, SMALL_QUERY_TIME)?;
    short_response(query, &answer.rows, answer.epoch(), offer)
}

async fn update(request: IncomingRequest, text: String) -> HttpResult {
    request.check_may_write()?;
    let dataset = Dataset {
        default: request.parameters.dataset_graphs("using-graph-uri")?,
        named: request.parameters.dataset_graphs("using-named-graph-uri")?,
    };
    let base = request.url()?;
    let parameters = request.parameters.clone();
    let is_short = text.len() <= SHORT_QUERY_BYTES;
    let parse = move || {
        Update::parse_over(&text, Some(base.as_str()), "update", &dataset)
            .and_then(|update| {
                parameters.bindings().into_iter().try_fold(update, Update::bind_text)
            })
            .map_err(HttpError::in_request)
    };
    let update = match is_short.then(|| hurried(&parse)) {
        Some(Ok(parsed)) => parsed?,
        _ => run_blocking(parse).await?,
    };
    let (conditions, lifetime) = (Preconditions::of(&request), request.lifetime()?);
    let written = request.server.database.update(update.has_pattern(), move |transaction| {
        conditions.check_write(ResourceState::UnchangedSince(transaction.version(None)))?;
        lifetime.map_or(Ok(()), |span| transaction.expire_after(span))?;
        transaction.update(&update)?;
        Ok::<_, HttpError>(transaction.seal()?)
    });
    let (_, epoch) = written.await?;
    Ok(with_epoch(epoch, StatusCode::NO_CONTENT))
}
