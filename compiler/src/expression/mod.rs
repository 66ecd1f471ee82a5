//! SPARQL's values, functions and aggregates.
//!
//! Dataflows see only ids, so whatever needs the term behind an id is computed here. A plan holds a
//! list of [`Computation`]s: each is a [`Formula`], an [`Aggregator`] or another function of a
//! group. [`Computations`] turns that list into the closures that the workers call.
//!
//! - `evaluator` walks a formula for one row. It passes most calls to `strict`, which dispatches to
//!   `number`, `text`, `temporal`, `list` and the like. All of these work on a `Value`.
//! - `aggregate` has the standard aggregates, with exact sums in `sum`. `fold` and `treap` have the
//!   aggregates that users declare.
//! - `order` defines the one total order of terms, and `skolem` makes blank nodes.
//! - `clock` finds the times at which a comparison with `NOW()` changes.
//!
//! An evaluation error in SPARQL's sense is `None`. Every result depends only on the arguments and
//! the [`Environment`], because a retraction cancels a row only if it computes the same row again.

mod aggregate;
mod cast;
mod clock;
mod compare;
mod computation;
mod context;
mod data_values;
mod datatype;
mod evaluator;
mod fold;
mod format;
mod formula;
mod function;
mod html;
mod join_key;
mod list;
mod long_number;
mod nemo;
mod notation3;
mod number;
mod order;
mod selection;
mod skolem;
mod sort;
mod sparql12;
mod strict;
mod sum;
mod temporal;
mod text;
mod treap;
mod value;
mod xpath_pattern;
mod xpath_regex;

pub use self::aggregate::Aggregator;
pub use self::clock::{parse_clock_time, parse_day_time_duration, show_clock_time};
pub use self::computation::{Computation, Computations, Environment};
pub use self::datatype::Datatype;
pub use self::evaluator::evaluate_constant;
pub use self::fold::Fold;
pub use self::format::{Escaping, Layout, Markup};
pub use self::formula::Formula;
pub use self::function::Function;
pub use self::html::{HoleContext, HtmlScanner};
pub use self::join_key::JoinKey;
pub use self::nemo::{NemoFunction, is_writable_iri, normalised};
pub use self::notation3::{BuiltIn, BuiltInInput};
pub use self::order::SortColumn;
pub use self::selection::OrderedTerms;
pub use self::skolem::null_placeholder;
pub use self::sort::sorted_rows;
pub use self::xpath_regex::check_pattern;
