//! The time and the memory that work may take, and the measuring of the process's memory.

mod budget;
pub(crate) mod memory;

pub(crate) use self::budget::Budget;
