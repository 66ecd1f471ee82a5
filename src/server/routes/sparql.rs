//! The SPARQL 1.1 Protocol.

use std::sync::Arc;

use axum::http::{StatusCode, header};
use sparflow_compiler::reasoning::Entailment;
use sparflow_compiler::syntax::ast::Dataset;

use crate::engine::{Query, Update};
use crate::server::events;
use crate::server::media::{negotiate, offers, wants_events};
use crate::server::problem::{Problem, Reply};
use crate::server::request::Incoming;
use crate::server::response::{at_epoch, blocking, streaming};

/// What this endpoint is, as a query whose base is the endpoint.
const DESCRIPTION: &str = "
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

pub(super) async fn get(request: Incoming) -> Reply {
    if request.parameters.all("update").next().is_some() {
        return Err(Problem::new(
            StatusCode::METHOD_NOT_ALLOWED,
            "an update must be sent with POST",
        ));
    }
    let description = || {
        let regime = request.server.service.engine.compiled_catalog().catalog.entailment;
        DESCRIPTION.replace(
            "REGIME",
            regime.map_or("http://www.w3.org/ns/entailment/Simple", Entailment::iri),
        )
    };
    let text = request.parameters.at_most_one("query")?.map_or_else(description, str::to_owned);
    query(request, text).await
}

pub(super) async fn post(mut request: Incoming) -> Reply {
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
            return Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, message));
        }
    }
    let texts = |name, direct: Option<String>| {
        request.parameters.all(name).map(str::to_owned).chain(direct).collect::<Vec<_>>()
    };
    match (
        <[_; 1]>::try_from(texts("query", direct_query)),
        <[_; 1]>::try_from(texts("update", direct_update)),
    ) {
        (Ok([text]), Err(updates)) if updates.is_empty() => query(request, text).await,
        (Err(queries), Ok([text])) if queries.is_empty() => update(request, text).await,
        _ => Err(Problem::bad_request("a request must hold exactly one `query` or one `update`")),
    }
}

async fn query(request: Incoming, text: String) -> Reply {
    let dataset = Dataset {
        default: request.parameters.iris("default-graph-uri")?,
        named: request.parameters.iris("named-graph-uri")?,
    };
    let infers = match request.parameters.at_most_one("infer")? {
        None | Some("true") => true,
        Some("false") => false,
        Some(_) => return Err(Problem::bad_request("`infer` must be `true` or `false`")),
    };
    let (server, base) = (Arc::clone(&request.server), request.url()?);
    let (is_standing, parameters) =
        (wants_events(request.header(header::ACCEPT)), request.parameters.clone());
    let parse = move || {
        let query = Query::parse_over(&text, Some(base.as_str()), "query", &dataset)
            .and_then(|query| parameters.bindings().into_iter().try_fold(query, Query::bind_text))
            .map_err(Problem::in_request)?;
        Ok::<_, Problem>(if infers { query } else { query.without_inference() })
    };
    if is_standing {
        let transient =
            blocking(move || server.service.register(parse()?).map_err(Problem::in_request))
                .await?;
        let reader = request.server.service.reader(Arc::clone(&transient.view), &[])?;
        return Ok(events::subscribe(&request, reader, None, Some(transient)));
    }
    streaming(move |responder| {
        let query = parse()?;
        let offer = negotiate(request.header(header::ACCEPT), offers(query.kind()))?;
        let answer = server.service.engine.query_unless(&query, responder.cancellation.clone())?;
        responder.send_rows(&query, &answer.rows, answer.epoch(), offer)
    })
    .await
}

async fn update(request: Incoming, text: String) -> Reply {
    request.check_may_write()?;
    let dataset = Dataset {
        default: request.parameters.iris("using-graph-uri")?,
        named: request.parameters.iris("using-named-graph-uri")?,
    };
    let (base, parameters) = (request.url()?, request.parameters.clone());
    let update = blocking(move || {
        Update::parse_over(&text, Some(base.as_str()), "update", &dataset)
            .and_then(|update| {
                parameters.bindings().into_iter().try_fold(update, Update::bind_text)
            })
            .map_err(Problem::in_request)
    })
    .await?;
    let (_, epoch) = request
        .server
        .service
        .write(move |transaction| transaction.update(&update).and_then(|()| transaction.seal()))
        .await?;
    Ok(at_epoch(epoch, StatusCode::NO_CONTENT))
}
