//! The routes of rule sets and proofs.

use axum::extract::Path;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use oxrdf::Term;
use serde_json::{Value, json};
use sparflow_compiler::proof::NO_PROOF;
use sparflow_compiler::reasoning::{Entailment, RuleLanguage, RuleSet};
use sparflow_compiler::syntax::SourceText;

use crate::engine::Query;
use crate::formats::output::write_proof;
use crate::server::State;
use crate::server::media::{FOR_PROOFS, negotiate};
use crate::server::problem::{Problem, Reply};
use crate::server::request::{Incoming, check_name};
use crate::server::response::{as_json, at_epoch, blocking, streaming};

fn no_such_rules() -> Problem {
    Problem::new(StatusCode::NOT_FOUND, "there is no such rule set")
}

fn describe(rules: &RuleSet) -> Value {
    let rules = rules.parsed();
    json!({ "name": rules.name, "type": rules.language.media_type(), "rules": rules.file.rules.len() })
}

pub(super) async fn list(server: State) -> Response {
    let (compiled_catalog, dictionary) =
        (server.service.engine.compiled_catalog(), server.service.engine.dictionary());
    let text = |id| match dictionary.term(id)? {
        Term::NamedNode(iri) => Some(iri.into_string()),
        Term::Literal(literal) => Some(literal.value().to_owned()),
        node @ Term::BlankNode(_) => Some(node.to_string()),
    };
    let definitions = compiled_catalog.definitions().map(|(graph, query, error)| {
        json!({ "graph": text(graph), "query": text(query), "error": error.map(ToString::to_string) })
    });
    let all = json!({
        "entailment": compiled_catalog.catalog.entailment.map(Entailment::name),
        "files": compiled_catalog.catalog.fixed.iter().map(describe).collect::<Value>(),
        "ruleSets": compiled_catalog.catalog.named.values().map(describe).collect::<Value>(),
        "definitions": definitions.collect::<Value>(),
    });
    as_json(StatusCode::OK, &all)
}

pub(super) async fn read(Path(name): Path<String>, server: State) -> Reply {
    let compiled_catalog = server.service.engine.compiled_catalog();
    let rules = compiled_catalog.catalog.named.get(&name).ok_or_else(no_such_rules)?.parsed();
    let content_type = format!("{}; charset=utf-8", rules.language.media_type());
    Ok(([(header::CONTENT_TYPE, content_type)], rules.text.clone()).into_response())
}

pub(super) async fn define(Path(name): Path<String>, request: Incoming) -> Reply {
    request.check_may_write()?;
    check_name(&name, "a rule set")?;
    let language =
        request.content_type().and_then(|media| RuleLanguage::of_media_type(&media.essence));
    let language = language.ok_or_else(|| {
        let known: Vec<_> = RuleLanguage::media_types().collect();
        Problem::new(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            format!("the Content-Type must be one of {}", known.join(", ")),
        )
    })?;
    let (text, base) = (request.text().await?, request.url()?);
    let rules = blocking(move || {
        RuleSet::parse(SourceText { text: &text, base: Some(base.as_str()), name: &name }, language)
            .map_err(Problem::in_request)
    })
    .await?;
    let description = describe(&rules);
    let written = request.server.service.write(move |transaction| {
        let existed = transaction.set_rules(&rules.parsed().name, Some(rules.clone()))?;
        transaction.seal().map(|_| existed)
    });
    let (existed, epoch) = written.await.map_err(Problem::in_request)?;
    Ok(at_epoch(
        epoch,
        as_json(if existed { StatusCode::OK } else { StatusCode::CREATED }, &description),
    ))
}

pub(super) async fn remove(Path(name): Path<String>, request: Incoming) -> Reply {
    request.check_may_write()?;
    let written = request.server.service.write(move |transaction| {
        let existed = transaction.set_rules(&name, None)?;
        if existed {
            transaction.seal()?;
        }
        Ok(existed)
    });
    let (existed, epoch) = written.await?;
    if existed { Ok(at_epoch(epoch, StatusCode::NO_CONTENT)) } else { Err(no_such_rules()) }
}

pub(super) async fn why(request: Incoming) -> Reply {
    let offer = negotiate(request.header(header::ACCEPT), FOR_PROOFS)?;
    streaming(move |responder| {
        let (service, parameters, base) =
            (&request.server.service, &request.parameters, request.url()?);
        let text = parameters
            .at_most_one("triple")?
            .ok_or_else(|| Problem::bad_request("`triple` is missing"))?;
        let query = match (parameters.at_most_one("view")?, parameters.at_most_one("query")?) {
            (Some(_), Some(_)) => {
                return Err(Problem::bad_request("give `view` or `query`, and not both"));
            }
            (Some(name), _) => Some(super::views::find(&request, name)?.query.clone()?),
            (_, query) => {
                query.map(|query| Query::parse(query, Some(base.as_str()))).transpose()?
            }
        };
        let bind = |query| parameters.bindings().into_iter().try_fold(query, Query::bind_text);
        let query = query.map(bind).transpose()?;
        let triple = SourceText { text, base: Some(base.as_str()), name: "triple" };
        let (proof, epoch) =
            service.engine.why(triple, query.as_ref(), responder.cancellation.clone())?;
        let proof = proof.ok_or_else(|| Problem::new(StatusCode::NOT_FOUND, NO_PROOF))?;
        responder
            .send(offer.content_type(), epoch, |out| Ok(write_proof(&proof, offer.format, out)?))
    })
    .await
}
