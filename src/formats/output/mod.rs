//! Writing answers, changes, plans and proofs.

mod changes;
mod json;
mod json_ld;
mod plans;
mod proofs;
mod results;
mod table;
mod tables;
mod xml;

pub(crate) use self::changes::{ChangeFormat, ChangeWriter, write_patch_terms};
pub(crate) use self::json::write_binding;
pub(crate) use self::plans::{PlanFormat, write_plan};
pub(crate) use self::proofs::{ProofFormat, write_proof};
pub(crate) use self::results::{ResultFormat, write_results};
pub(crate) use self::tables::write_table;
