//! Conditional requests (RFC 9110, section 13): `ETag`, `If-Match` and `If-None-Match`.
//!
//! A tag is `"RUN-EPOCH-FORMAT"`, and says that the client has the resource as it was at that epoch.
//! It matches for as long as the resource has not changed since. So a write to another graph does
//! not spoil it, and a tag that came with one format guards a write in any other.

use axum::http::{HeaderName, StatusCode, header};

use super::error::{HttpError, HttpResult};
use super::request::IncomingRequest;

#[derive(Clone)]
pub(super) struct Preconditions {
    run: String,
    if_match: Option<String>,
    if_none_match: Option<String>,
}

/// What a condition is tested against.
#[derive(Clone, Copy)]
pub(super) enum ResourceState {
    Absent,
    /// It exists, and has no tags.
    Untagged,
    UnchangedSince(u64),
}

impl ResourceState {
    pub fn untagged(exists: bool) -> Self {
        if exists { Self::Untagged } else { Self::Absent }
    }
}

impl Preconditions {
    pub fn of(request: &IncomingRequest) -> Self {
        let list = |name: HeaderName| request.header_list(name);
        Self {
            run: request.server.run.clone(),
            if_match: list(header::IF_MATCH),
            if_none_match: list(header::IF_NONE_MATCH),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.if_match.is_none() && self.if_none_match.is_none()
    }

    pub fn tag(&self, version: u64, media_type: &str) -> String {
        format!("\"{}-{version}-{media_type}\"", self.run)
    }

    /// Fails with 412 unless a write may go ahead.
    pub fn check_write(&self, state: ResourceState) -> HttpResult<()> {
        self.check_match(state)?;
        if self.is_listed_as_unwanted(state, None) {
            return Err(failed("If-None-Match"));
        }
        Ok(())
    }

    /// Fails with 412 if `If-Match` is false. Otherwise tells whether the client has the resource in
    /// this format already.
    pub fn is_cached(&self, version: u64, media_type: &str) -> HttpResult<bool> {
        let state = ResourceState::UnchangedSince(version);
        self.check_match(state).map(|()| self.is_listed_as_unwanted(state, Some(media_type)))
    }

    fn check_match(&self, state: ResourceState) -> HttpResult<()> {
        let has_match =
            |list: &String| list.split(',').any(|tag| self.matches(tag.trim(), state, None));
        if self.if_match.as_ref().is_none_or(has_match) { Ok(()) } else { Err(failed("If-Match")) }
    }

    fn is_listed_as_unwanted(&self, state: ResourceState, media_type: Option<&str>) -> bool {
        let mut tags = self.if_none_match.iter().flat_map(|list| list.split(','));
        tags.any(|tag| self.matches(tag.trim().trim_start_matches("W/"), state, media_type))
    }

    fn matches(&self, tag: &str, state: ResourceState, media_type: Option<&str>) -> bool {
        match (state, &tag.trim_matches('"').splitn(3, '-').collect::<Vec<_>>()[..]) {
            (ResourceState::Absent, _) => false,
            (ResourceState::UnchangedSince(version), &[run, epoch, format]) => {
                run == self.run
                    && epoch.parse().is_ok_and(|epoch: u64| epoch >= version)
                    && media_type.is_none_or(|wanted| wanted == format)
            }
            _ => tag == "*",
        }
    }
}

fn failed(header: &str) -> HttpError {
    HttpError::new(
        StatusCode::PRECONDITION_FAILED,
        format!("the condition in {header} is false, so nothing was done"),
    )
}
