//! Writing answers, changes and plans.

mod changes;
mod json;
mod plans;
mod results;
mod table;

pub(crate) use self::changes::{ChangeFormat, ChangeWriter};
pub(crate) use self::json::write_binding;
pub(crate) use self::plans::{PlanFormat, write_plan};
pub(crate) use self::results::{ResultFormat, write_results};
