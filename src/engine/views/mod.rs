//! Views: standing queries whose rows are materialised, so that many clients can read them.
//!
//! One thread, the [`manager`], owns the running queries of all views, and applies their reports to
//! their [answers](answer). [`View`]s with equal queries share one answer, and so one dataflow.
//! A client holds a [`ViewReader`], through which it reads the rows, or follows the
//! recent changes in a [`history`]. A view that declares parameters has separate rows and a
//! separate history for each combination of values that is being read ([`partitions`]).
//!
//! # The life of a view
//!
//! A view goes through these [phases](ViewPhase):
//!
//! ```text
//!               first report    +--------------------+    over a limit
//! --> Starting ---------------> | Live <--> Erroring | ---------------> Stopped
//!        ^                      +--------------------+                     |
//!        +--------------------------- tried again -------------------------+
//! ```
//!
//! 1. A new view is *starting*. The manager registers its query, at once or in its turn, and
//!    readers wait.
//! 2. Each report brings it to an epoch. It is *live* if it has an answer there. If the data is
//!    inconsistent, or a recursion does not converge, readers get that error, but the dataflow goes
//!    on, and the view is live again at the first epoch that has an answer.
//! 3. A view that passes the limit on rows, time or memory is *stopped*, as is one whose query
//!    cannot be planned or whose dataflow fails. That can happen while it is starting too. Its
//!    dataflow, rows and histories are freed.
//! 4. A stopped view starts again from nothing. The manager retries it after a backoff, if the data
//!    has changed and the query had been registered. A read or a restart may
//!    [retry](ViewManagerHandle::restart_if_stopped) it sooner.
//! 5. In any phase a view can be *dropped*, which is final. Redefining a name drops the old view
//!    and adds another.
//!
//! A change of the catalog is no change of phase. The running query
//! [switches plans](super::registration), and subscribers get the difference as an ordinary update. Nor is
//! [sleep](super::sleep): readers see a sleeping view at the latest epoch.

mod answer;
mod handle;
mod history;
mod manager;
mod partitions;
mod reader;
mod view;

pub(crate) use self::answer::ViewPhase;
pub(crate) use self::handle::ViewManagerHandle;
pub(crate) use self::history::{UpdateText, ViewUpdate};
pub(crate) use self::reader::ViewReader;
pub(crate) use self::view::{View, ViewSpec};

/// The limits on the size of each view.
#[derive(Clone, Copy)]
pub(crate) struct ViewLimits {
    /// The most rows that a view may have, over all its partitions.
    pub rows: u64,
    /// How many changed rows each history keeps for subscribers that are behind.
    pub history_rows: usize,
}
