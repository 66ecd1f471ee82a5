//! Rewrites that keep a program's answer and make it cheaper. Each is written once, for every
//! language that lowers to a program.
//!
//! | Module | What it does |
//! |---|---|
//! | [`least_fixpoints`] | Turns an iteration that is monotone into a plain recursion |
//! | [`inline`] | Replaces an atom by the body that defines it |
//! | [`specialise`] | Splits a relation by the constants that it is read with |
//! | [`prune`] | Drops unused columns and assignments |
//! | [`hierarchy_walks`] | Gives a walk along a hierarchy a small loop of its own |
//! | [`demand`] | Derives only the rows that readers can use |
//! | [`transitivity`] | Makes a transitive rule linear |
//! | [`facts`] | Gathers facts into a table |
//! | [`representatives`] | Reads stored conclusions through the representatives of equal terms |
//! | [`value_joins`] | Turns a test for equal values into a join |
//! | [`cyclic_joins`] | Sets a cyclic join apart for the worst-case-optimal join |
//! | [`hoist`](mod@hoist) | Moves a loop-invariant join out of its loop |
//!
//! [`rewrite`] runs all but the last four, which [`compile`](crate::plan::compile) runs afterwards.
//! The first of those is needed even without the optimiser, and the others need cardinality estimates.

mod cyclic_joins;
mod demand;
mod facts;
mod hierarchy_walks;
mod hoist;
mod inline;
mod least_fixpoints;
mod prune;
mod representatives;
mod specialise;
mod transitivity;
mod value_joins;

pub use self::cyclic_joins::isolate_cycles;
pub use self::hoist::hoist;
pub use self::representatives::{expand_representatives, is_expanded};
pub use self::transitivity::{last_transitive_atom, transitive_ends};
pub use self::value_joins::join_on_values;
use crate::program::Program;

/// Applies the rewrites that need no statistics.
pub fn rewrite(program: &mut Program) {
    least_fixpoints::make_least(program);
    tighten(program);
    hierarchy_walks::extract_walks(program);
    demand::restrict_triples(program);
    demand::push_demand(program);
    transitivity::linearise(program);
    // Demand for a constant leaves that constant in a column of every row. Specialising removes it.
    tighten(program);
    facts::gather_facts(program);
}

/// Applies only the rewrites that suit any engine and leave the rules easy to read. This is for
/// programs that are translated for other reasoners.
pub fn simplify(program: &mut Program) {
    least_fixpoints::make_least(program);
    tighten(program);
    transitivity::linearise(program);
    tighten(program);
}

/// Inlines, specialises and prunes, so that nothing reads the relations, rules and columns that
/// lowering or another rewrite left needless.
fn tighten(program: &mut Program) {
    inline::inline(program);
    specialise::specialise(program);
    prune::prune(program);
    inline::inline(program);
}
