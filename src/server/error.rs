//! Error responses, and the HTTP status of each kind of engine error.

use std::fmt::Display;

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use sparflow_compiler::error::{Error, ErrorKind};

pub(super) type HttpResult<T = Response> = Result<T, HttpError>;

/// A failed request. The message is sent as plain text, or as Turtle if it is the report on a refused write.
#[derive(Debug)]
pub(super) struct HttpError {
    pub status: StatusCode,
    pub message: String,
}

impl HttpError {
    pub fn new(status: StatusCode, message: impl Display) -> Self {
        Self { status, message: message.to_string() }
    }

    pub fn bad_request(message: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    /// Converts an error that the content of the request caused. Exceeding a limit is then the
    /// client's fault (413), and not the server's (500).
    pub fn in_request(error: Error) -> Self {
        match error.kind() {
            ErrorKind::Limit => Self::new(StatusCode::PAYLOAD_TOO_LARGE, error),
            _ => error.into(),
        }
    }
}

impl From<Error> for HttpError {
    fn from(error: Error) -> Self {
        let status = match error.kind() {
            ErrorKind::Syntax | ErrorKind::Unsupported => StatusCode::BAD_REQUEST,
            ErrorKind::Denied => StatusCode::FORBIDDEN,
            ErrorKind::Conflict | ErrorKind::Inconsistent => StatusCode::CONFLICT,
            ErrorKind::Invalid => StatusCode::UNPROCESSABLE_ENTITY,
            ErrorKind::Timeout => StatusCode::SERVICE_UNAVAILABLE,
            ErrorKind::Storage => StatusCode::INSUFFICIENT_STORAGE,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self::new(status, error)
    }
}

impl IntoResponse for HttpError {
    fn into_response(self) -> Response {
        let challenge = (self.status == StatusCode::UNAUTHORIZED)
            .then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
        let report = (self.status == StatusCode::UNPROCESSABLE_ENTITY)
            .then_some([(header::CONTENT_TYPE, "text/turtle; charset=utf-8")]);
        (self.status, challenge, report, self.message + "\n").into_response()
    }
}
