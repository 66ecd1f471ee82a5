//! From syntax trees to programs.
//!
//! A pattern becomes a [`Fragment`](fragment::Fragment): a union of rule bodies. Bodies grow for as
//! long as they can, so that the planner sees whole joins, and a fragment becomes a relation only
//! where it is read twice, or as a whole.

mod conditions;
mod convergence;
mod dataset;
mod exists;
mod forms;
mod fragment;
mod group;
mod join;
mod paths;
mod recursion;
mod select;
mod table;

use hashbrown::HashSet;

use self::dataset::{ActiveGraph, Graphs};
use self::exists::Outer;
pub(crate) use self::forms::{Shape, lower_query, lower_where};
use self::recursion::Recursion;
use crate::program::{Argument, Program};
use crate::syntax::ast::{Header, Name};
use crate::terms::Dictionary;

struct Lowering<'a> {
    program: Program,
    dictionary: &'a Dictionary,
    header: &'a Header,
    /// How many names there are, the parser's included.
    names: usize,
    /// The names that carry a [`Scope`]. They join only where they are identical, bound or not.
    context_names: HashSet<Name>,
    graphs: Graphs,
    recursion: Recursion,
    /// How many places have made blank nodes or random values.
    places: u32,
}

/// What surrounds a pattern. A pattern under `GRAPH ?g`, or inside `EXISTS`, is evaluated for all
/// graphs or outer solutions at once, with hidden columns that tell which a row belongs to.
#[derive(Clone, Copy, Default)]
struct Scope<'s> {
    graph: ActiveGraph,
    outer: Option<&'s Outer>,
}

impl Scope<'_> {
    /// The names of the hidden columns.
    fn context(self) -> Vec<Name> {
        let outer =
            self.outer.into_iter().flat_map(|outer| outer.values.iter().map(|value| value.carrier));
        self.graph.carrier().into_iter().chain(outer).collect()
    }
}

impl<'a> Lowering<'a> {
    fn new(header: &'a Header, dictionary: &'a Dictionary) -> Self {
        Self {
            program: Program::default(),
            dictionary,
            header,
            names: header.spellings.len(),
            context_names: HashSet::new(),
            graphs: Graphs::default(),
            recursion: Recursion::default(),
            places: 0,
        }
    }

    fn hidden_name(&mut self) -> Name {
        self.names += 1;
        Name(self.names - 1)
    }

    fn context_name(&mut self) -> Name {
        let name = self.hidden_name();
        self.context_names.insert(name);
        name
    }

    /// How the user wrote it, if they did.
    fn spelling(&self, name: Name) -> Option<&'a str> {
        self.header.spellings.get(name.0)?.as_deref()
    }

    /// A new variable to hold the value of `name`.
    fn variable(&mut self, name: Name) -> Argument {
        match self.spelling(name) {
            Some(spelling) => self.program.variable(spelling),
            None => self.program.variable(&format!("_{}", name.0)),
        }
    }
}
