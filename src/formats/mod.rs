//! Reading and writing the formats that users have: RDF documents, patches, results and plans.
//!
//! Nothing here knows of an engine. [`input`] turns bytes into quads of ids, and [`output`] turns
//! [`ResultRows`] back into bytes.

mod durations;
pub(crate) mod input;
pub(crate) mod names;
pub(crate) mod output;
mod rows;

pub(crate) use self::durations::parse_duration;
pub use self::rows::QueryKind;
pub(crate) use self::rows::{ResultHeader, ResultRows};
