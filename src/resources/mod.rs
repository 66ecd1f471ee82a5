//! The time and the memory that work may take, and the measuring of the process's memory.

mod allowance;
mod blame;
mod budget;
mod cgroup;
pub(crate) mod memory;

pub(crate) use self::allowance::{Allowance, CancelOnDrop, Cancellation};
pub(crate) use self::budget::Budget;
