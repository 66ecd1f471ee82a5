//! Views: standing queries whose rows are materialised, so that many clients can read them.

mod answers;
mod history;
mod manager;
mod reader;
mod view;

pub(crate) use self::manager::ViewManagerHandle;
pub(crate) use self::reader::ViewReader;
pub(crate) use self::view::{View, ViewPhase};

#[derive(Clone, Copy)]
pub(crate) struct ViewLimits {
    /// The most rows that a view may have.
    pub rows: u64,
    /// How many changed rows of each view are kept for subscribers that are behind.
    pub history_rows: usize,
}
