//! Reading data, patches and query text, as people really save them.

mod blocks;
mod decode;
mod documents;
mod encoder;
mod expansion;
mod lines;
mod load;
mod patch;
mod plain;
mod read_set;
mod sniff;
mod source;

pub(crate) use self::decode::read_text;
pub(crate) use self::load::{Loader, Repairs};
pub(crate) use self::patch::{PatchReader, PatchRow};
pub(crate) use self::read_set::ReadSet;
pub use self::source::Source;
pub(crate) use self::source::{file_url, format_named, parse_file};
