//! Reading from outside the process: `LOAD`, `SERVICE` and mirrored graphs.
//!
//! Every request goes through [`http::send`], which contacts only the URLs that a [`Permit`]
//! covers.

mod document;
mod endpoint;
mod events;
mod http;
mod mirror;
mod permit;
#[cfg(feature = "http-client")]
mod transport;

pub(crate) use self::document::{DocumentReader, fetch};
pub(crate) use self::endpoint::Endpoints;
pub(crate) use self::mirror::{Mirror, MirrorSettings, MirrorUpdate};
pub(crate) use self::permit::Permit;
