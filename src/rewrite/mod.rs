//! Rewrites that keep a program's answer and make it cheaper. Each is written once, for every
//! language that lowers to a program.

mod cycles;
mod demand;
mod facts;
mod fixpoints;
mod hoist;
mod inline;
mod prune;
mod restrict;
mod seeds;
mod shortcut;
mod sieve;
mod specialise;
mod transitivity;

pub(crate) use self::cycles::isolate_cycles;
pub(crate) use self::hoist::hoist;
pub(crate) use self::transitivity::last_link;
use crate::program::Program;

/// The rewrites that need to know nothing of the data.
pub(crate) fn rewrite(program: &mut Program) {
    fixpoints::make_least(program);
    tighten(program);
    shortcut::shortcut(program);
    sieve::sieve(program);
    demand::push_demand(program);
    transitivity::linearise(program);
    // Demand for a constant leaves it in a column of every row, and this takes it out.
    tighten(program);
    facts::gather_facts(program);
}

/// Those of them that suit any engine, and leave the rules easy to read.
pub(crate) fn simplify(program: &mut Program) {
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
