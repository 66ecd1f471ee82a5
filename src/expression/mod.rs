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

pub(crate) use self::aggregate::Aggregator;
pub(crate) use self::computation::{Computation, Computations, Environment};
pub(crate) use self::datatype::Datatype;
pub(crate) use self::fold::Fold;
pub(crate) use self::format::{Escaping, Layout, Markup};
pub(crate) use self::formula::Formula;
pub(crate) use self::function::Function;
pub(crate) use self::html::{Hole, HtmlScanner};
pub(crate) use self::invention::any_invention;
pub(crate) use self::notation3::{BuiltIn, Input};
pub(crate) use self::order::{SortColumn, sorted_rows};
pub(crate) use self::pattern::check_pattern;
