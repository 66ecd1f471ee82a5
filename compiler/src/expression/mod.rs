//! SPARQL's values, functions and aggregates.
//!
//! An evaluation error is `None`. Everything here is a function of its arguments and of the
//! [`Environment`], as the dataflows require.

mod aggregate;
mod cast;
mod compare;
mod computation;
mod datatype;
mod evaluate;
mod fold;
mod format;
mod formula;
mod function;
mod html;
mod invention;
mod library;
mod list;
mod notation3;
mod number;
mod order;
mod pattern;
mod run;
mod sum;
mod temporal;
mod text;
mod value;

pub use self::aggregate::Aggregator;
pub use self::computation::{Computation, Computations, Environment};
pub use self::datatype::Datatype;
pub use self::fold::Fold;
pub use self::format::{Escaping, Layout, Markup};
pub use self::formula::Formula;
pub use self::function::Function;
pub use self::html::{Hole, HtmlScanner};
pub use self::invention::any_invention;
pub use self::notation3::{BuiltIn, BuiltInInput};
pub use self::order::{SortColumn, sorted_rows};
pub use self::pattern::check_pattern;
