//! Demand: deriving only those rows of a relation that its readers can use.
//!
//! # Idea
//!
//! Evaluated bottom-up, a relation is derived whole, however little of it a query reads. A demand
//! rewrite adds a *demand relation* (a magic set), which holds the values that readers look for. It
//! then joins the rules that derive the relation with a *guard*, which is an atom of the demand
//! relation. Demand is defined by ordinary rules, so a standing query maintains it like any other
//! relation.
//!
//! The columns for which there are values are the *adornment*. Finding those values in the other
//! atoms of the reader's body is *sideways information passing*. Its result is a *seed*, a rule
//! that derives demand.
//!
//! # Invariant
//!
//! Every row that can contribute to the answer is in demand, and so is every premise of a row that
//! is in demand. Readers keep all their own joins and tests. So too much demand costs time, and
//! never changes the answer.
//!
//! # Example
//!
//! ```text
//! answer(y)  :- manager(x), path(x, y).
//! path(x, y) :- edge(x, y).
//! path(x, z) :- path(x, y), edge(y, z).
//! ```
//!
//! The first rule binds `x` before it reads `path`, so only the paths that start at a manager are
//! needed:
//!
//! ```text
//! demand(x)   :- manager(x).                 the seed, for the adornment "first column"
//! path'(x, y) :- demand(x), edge(x, y).      a guarded rule
//! path'(x, z) :- path'(x, y), edge(y, z).
//! answer(y)   :- manager(x), path'(x, y).
//! ```
//!
//! # The kinds of demand
//!
//! | Kind | Applies to | Where |
//! |---|---|---|
//! | Specialisation | Constants in an atom. They go into the rules, with no demand relation. | [`specialise`](super::specialise) |
//! | Magic sets | One atom, which gets a restricted copy of its relation | [`worth`] and [`pushdown`] pick the atoms, and [`magic_sets`] makes the copies |
//! | Triple demand | A recursive relation of triples of all predicates, such as that of an entailment regime. All readers share it. | [`triple_demand`] |
//! | Procedures | N3's backward rules that compute with their arguments | `lower/notation3` |
//! | Decorrelation | A pattern that depends on outer solutions, as in `EXISTS` | `lower`, and `Program::parameterise` |
//!
//! The first three are optimisations, and run in the order specialisation, triple demand, magic
//! sets. Triple demand and magic sets both find their seeds with [`sideways`].
//!
//! The last two are part of lowering, because such a rule or pattern may have no finite meaning
//! until its arguments are bound. So N3's backward rules are adorned as they are lowered. Lowering
//! marks such demand relations as [`Role::Guard`](crate::program::Role::Guard). A backward rule
//! that needs no argument is lowered as a plain rule, and is left to the rewrites here.

mod magic_sets;
mod pushdown;
mod sideways;
mod triple_demand;
mod worth;

pub(super) use self::pushdown::push_demand;
pub(super) use self::triple_demand::{recursive_triples, restrict_triples};
