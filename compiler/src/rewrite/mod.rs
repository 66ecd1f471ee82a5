//! Rewrites that keep a program's answer and make it cheaper. Each is written once, for every
//! language that lowers to a program.

mod cyclic_joins;
mod demand;
mod facts;
mod fixpoints;
mod hoist;
mod inline;
mod prune;
mod shortcut;
mod specialise;
mod transitivity;

pub use self::cyclic_joins::isolate_cycles;
pub use self::hoist::hoist;
pub use self::transitivity::last_link;
use crate::program::Program;

/// The rewrites that need to know nothing of the data.
pub fn rewrite(program: &mut Program) {
    fixpoints::make_least(program);
    tighten(program);
    shortcut::shortcut(program);
    demand::restrict_triples(program);
    demand::push_demand(program);
    transitivity::linearise(program);
    // Demand for a constant leaves it in a column of every row, and this takes it out.
    tighten(program);
    facts::gather_facts(program);
}

/// Those of them that suit any engine, and leave the rules easy to read.
pub fn simplify(program: &mut Program) {
    fixpoints::make_least(program);
    tighten(program);
    transitivity::linearise(program);
    tighten(program);
}

fn tighten(program: &mut Program) {
    inline::inline(program);
    specialise::specialise(program);
    prune::prune(program);
    inline::inline(program);
}
