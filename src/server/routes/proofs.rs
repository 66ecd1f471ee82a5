//! `/why`: the proof of a triple.

use axum::http::StatusCode;
use sparflow_compiler::proof::NO_PROOF;
use sparflow_compiler::syntax::SourceText;

use crate::engine::Query;
use crate::formats::output::write_proof;
use crate::server::error::{HttpError, HttpResult};
use crate::server::media::FOR_PROOFS;
use crate::server::request::IncomingRequest;
use crate::server::response::run_streaming;

pub(super) async fn why(request: IncomingRequest) -> HttpResult {
    let offer = request.accept().negotiate(FOR_PROOFS)?;
    run_streaming(move |responder| {
        let database = &request.server.database;
        let parameters = &request.parameters;
        let base = request.url()?;
        let text = parameters
            .at_most_one("triple")?
            .ok_or_else(|| HttpError::bad_request("`triple` is missing"))?;
        let query = match (parameters.at_most_one("view")?, parameters.at_most_one("query")?) {
            (Some(_), Some(_)) => {
                return Err(HttpError::bad_request("give `view` or `query`, and not both"));
            }
            (Some(name), _) => Some(super::views::find(&request, name)?.spec.query.clone()?),
            (_, query) => {
                query.map(|query| Query::parse(query, Some(base.as_str()))).transpose()?
            }
        };
        let bind = |query| parameters.bindings().into_iter().try_fold(query, Query::bind_text);
        let query = query.map(bind).transpose()?;
        let triple = SourceText { text, base: Some(base.as_str()), name: "triple" };
        let (proof, epoch) =
            database.engine.why(triple, query.as_ref(), responder.cancellation.clone())?;
        let proof = proof.ok_or_else(|| HttpError::new(StatusCode::NOT_FOUND, NO_PROOF))?;
        responder
            .send(offer.content_type(), epoch, |out| Ok(write_proof(&proof, offer.format, out)?))
    })
    .await
}
